"""ftis monitor, ftis optimize and ftis fit"""

from pathlib import Path
from typing import Annotated, Any

from click.exceptions import Exit

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import IMPRECISE, NOT_MET, UNDECIDED, show, working
from ftis.errors import InputError
from ftis.runtime.progress import loading


def _pairs(option: str, texts: list[str] | None, default: str | None = None) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        name, mark, value = map(str.strip, text.rpartition("="))
        if not (name and value if mark else default):
            example = "Store=1" if option == "left" else "PumpB=72h"
            raise InputError(f'--{option} takes a name and a figure, as in {example}, not "{text[:60]}"')
        pairs[name if mark else value] = value if mark else str(default)
    return pairs


def _finish(found: Any, json: bool, plot: Path | None) -> None:
    show(found.to_json() if json else repr(found))
    if plot:
        shared.write_plot(found.plot(), plot)


def monitor(
    tree: shared.TreeFile,
    time: shared.MissionTime = None,
    down: Annotated[
        list[str] | None, Option(metavar="PART[=T]", help="It has failed, and so much work is done; may be repeated.")
    ] = None,
    out: Annotated[
        list[str] | None, Option(metavar="PART=T", help="It is out of service for so long; may be repeated.")
    ] = None,
    untested: Annotated[
        list[str] | None, Option(metavar="PART=T", help="The time since its last test.  [default: by its schedule]")
    ] = None,
    left: Annotated[
        list[str] | None, Option(metavar="STOCK=N", help="The items on the shelf; may be repeated.")
    ] = None,
    now: Annotated[str | None, Option(metavar="MOMENT", help="The clock of the shifts, as in 'Fri 14:00'.")] = None,
    limit: Annotated[float | None, Option(metavar="P", help="The most risk that may be added to the baseline.")] = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    rel_error: shared.RelError = 0.01,
    max_seconds: shared.MaxSeconds = 60,
    exact: shared.Exact = True,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    json: shared.Json = False,
    plot: shared.Plot = None,
    report: shared.Report = None,
) -> None:
    """Give the risk of running on as things stand, the time that a limit allows, and what to repair first."""
    names = "now", "limit", "rel_error", "max_seconds", "exact", "seed", "threads"
    options = {name: value for name, value in locals().items() if name in names}
    options |= {"down": _pairs("down", down, "0"), "out": _pairs("out", out)}
    options |= {"untested": _pairs("untested", untested), "left": _pairs("left", left)}
    check_outputs([tree, data, *(include or ())], plot=plot, report=report)
    with working():
        with loading():
            from ftis.decisions import monitor as monitoring
        loaded = shared.load_tree(tree, include, top, shared.table_in(data, column), changes)
        found = monitoring.monitor(loaded, time, **options)
        shared.write_report(report, loaded, found)
    _finish(found, json, plot)
    raise Exit(0 if found.converged else IMPRECISE)


def optimize(
    tree: shared.TreeFile,
    options: Annotated[Path, Argument(metavar="OPTIONS", help="A TOML file of options, each with its choices.")],
    time: shared.MissionTime = None,
    require: Annotated[float | None, Option(metavar="P", help="Find the cheapest design at or under this.")] = None,
    budget: Annotated[float | None, Option(metavar="COST", help="The most that a design may cost.")] = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    measure: shared.Measure = "unreliability",
    rel_error: shared.RelError = 0.01,
    max_seconds: shared.MaxSeconds = 60,
    exact: shared.Exact = True,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, or `local`.")] = None,
    json: shared.Json = False,
    plot: shared.Plot = None,
    report: shared.Report = None,
) -> None:
    """Find the cheapest design that meets a requirement, or the best within a budget.

    Exit status: 0 found; 4 no design will do; 5 a better one may be among the undecided.
    """
    names = "require", "budget", "measure", "rel_error", "max_seconds", "exact", "seed", "threads", "scheduler"
    settings = {name: value for name, value in locals().items() if name in names}
    check_outputs([tree, options, data, *(include or ())], plot=plot, report=report)
    with working():
        with loading():
            from ftis.decisions import optimize as search
        loaded = shared.load_tree(tree, include, top, shared.table_in(data, column), changes)
        found = search.optimize(loaded, options, time, **settings)
        shared.write_report(report, loaded, found)
    _finish(found, json, plot)
    raise Exit(UNDECIDED if not found.complete else 0 if found.best else NOT_MET)


def fit(
    table: Annotated[Path, Argument(metavar="TABLE", help="A CSV or xlsx table of lives, or of counted failures.")],
    law: Annotated[
        str | None, Option(metavar="NAME", help="exponential, weibull, lognormal or gamma.  [default: the best]")
    ] = None,
    column: shared.Columns = None,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="TABLE", help="Write a table that --data reads.")
    ] = None,
    json: shared.Json = False,
    plot: shared.Plot = None,
) -> None:
    """Fit laws of life and failure rates to field data, with their uncertainty."""
    check_outputs([table], table=output, plot=plot)
    with working():
        with loading():
            from ftis.decisions import fit as fitting
        found = fitting.fit(table, law=law and law.lower(), columns=shared.meanings_in(column))
    if output:
        found.save(output)
    _finish(found, json, plot)
