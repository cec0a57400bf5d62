"""ftis analyze, ftis uncertainty and ftis bounds"""

from pathlib import Path
from typing import Annotated

from click.exceptions import Exit

from ftis.cli import options as shared
from ftis.cli.commands import Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import IMPRECISE, say, show, working
from ftis.errors import InputError
from ftis.interface.files import write_atomically
from ftis.runtime.progress import loading


def analyze(
    tree: shared.TreeFile,
    time: shared.MissionTime = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    listed: Annotated[int, Option("--rows", metavar="N", help="The rows of each table.")] = 20,
    force: Annotated[
        list[str] | None, Option(metavar="EVENT", help="Give the downtime after this fails; may be repeated.")
    ] = None,
    rel_error: shared.RelError = 0.01,
    max_seconds: shared.MaxSeconds = 60,
    exact: shared.Exact = True,
    sil: shared.Sil = False,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    json: shared.Json = False,
    csv: shared.Csv = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Plot the way down, where failures build up.")] = None,
) -> None:
    """Say why the top occurs: cut sets, importance, sensitivities, sequences, and further measures."""
    check_outputs([tree, data, *(include or ())], csv=csv, plot=plot)
    with working():
        with loading():
            from ftis.analysis import analysis
            from ftis.report.analysis import analysis_csv, analysis_text
        outcome = analysis.analyze(
            shared.load_tree(tree, include, top, shared.table_in(data, column), changes),
            time,
            listed=listed,
            forced=force or (),
            exact=exact,
            sil=sil,
            rel_error=rel_error,
            max_seconds=max_seconds,
            seed=seed,
            threads=threads,
        )
    show(outcome.to_json() if json else analysis_text(outcome, listed))
    if csv:
        write_atomically(csv, analysis_csv(outcome))
    if plot and outcome.way_down:
        from ftis.report.way_down import way_down_figure

        shared.write_plot(way_down_figure(outcome), plot)
    elif plot:
        say(f"warning: {plot} is not written: there is a way down only where excursions give the unreliability")
    raise Exit(0 if outcome.converged else IMPRECISE)


def uncertainty(
    tree: shared.TreeFile,
    time: shared.MissionTime = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    error_factor: Annotated[
        float | None, Option(metavar="K", help="A lognormal law for each rate that has none.")
    ] = None,
    observed: Annotated[
        list[str] | None, Option(metavar="EVENT=FAILURES,TIME", help="Update a gamma prior; may be repeated.")
    ] = None,
    draws: Annotated[int, Option(metavar="N", help="Draws of the rates.")] = 1000,
    measure: shared.Measure = "unreliability",
    sil: shared.Sil = False,
    rel_error: shared.RelError = 0.05,
    max_seconds: shared.MaxSeconds = 600,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    json: shared.Json = False,
) -> None:
    """Give the mean and the quantiles of F(t) when the rates are uncertain."""
    evidence = {}
    for text in observed or ():
        name, _, figures = text.rpartition("=")
        if not name or len(values := shared.numbers_in("--observed", figures)) != 2:
            raise InputError(f'--observed takes EVENT=FAILURES,TIME, not "{text}"')
        evidence[name] = values[0], values[1]
    with working():
        with loading():
            from ftis.analysis import uncertainty as outer
            from ftis.report.analysis import uncertainty_text
        outcome = outer.uncertainty(
            shared.load_tree(tree, include, top, shared.table_in(data, column), changes),
            time,
            draws=draws,
            error_factor=error_factor,
            observed=evidence,
            measure=measure,
            sil=sil,
            rel_error=rel_error,
            max_seconds=max_seconds,
            seed=seed,
            threads=threads,
        )
    show(outcome.to_json() if json else uncertainty_text(outcome))
    raise Exit(0 if outcome.converged else IMPRECISE)


def bounds(
    tree: shared.TreeFile,
    time: shared.MissionTime = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    max_seconds: shared.MaxSeconds = 60,
    json: shared.Json = False,
) -> None:
    """Bound the chance that the top holds at a time, whatever the dependence between the events."""
    with working():
        with loading():
            from ftis.analysis import dependence
        outcome = dependence.bounds(
            shared.load_tree(tree, include, top, shared.table_in(data, column), changes), time, max_seconds=max_seconds
        )
    show(outcome.to_json() if json else str(outcome))
