"""ftis estimate"""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from click import IntRange
from click.exceptions import Exit

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import (
    BAD_INPUT,
    IMPRECISE,
    NOT_MET,
    UNDECIDED,
    Display,
    output_closed,
    say,
    show,
    show_json,
    working,
)
from ftis.errors import InputError
from ftis.runtime.progress import loading

if TYPE_CHECKING:
    from collections.abc import Iterable

    from ftis.estimation.batch import Refusal
    from ftis.estimation.result import Result
    from ftis.report.result_files import ResultFiles

_BY_SEVERITY = (0, IMPRECISE, UNDECIDED, NOT_MET, BAD_INPUT)


def estimate(
    trees: Annotated[list[str], Argument(metavar="TREE...", help="Tree files, folders of them, or patterns.")],
    time: shared.MissionTime = None,
    points: shared.Points = None,
    times: shared.TimeList = None,
    top: shared.Top = None,
    include: shared.Include = None,
    data: shared.Data = None,
    column: shared.Columns = None,
    changes: shared.Changes = None,
    rel_error: shared.RelError = 0.01,
    max_seconds: shared.MaxSeconds = 60,
    samples: Annotated[int | None, Option(metavar="N", help="A fixed sample size, in place of a precision.")] = None,
    method: shared.Method = "auto",
    measure: shared.Measure = "unreliability",
    alpha: Annotated[
        float | None,
        Option(metavar="A", help="Bias the sampling of failures by this factor. The model stays as it is."),
    ] = None,
    beta: Annotated[
        float | None,
        Option(metavar="B", help="Bias the sampling of repairs by this factor. It is no common-cause factor."),
    ] = None,
    biasing: shared.Biasing = None,
    learned: Annotated[bool, Option(help="Let the networks propose the biasing.")] = True,
    checkpoint: shared.Checkpoint = None,
    adapt: Annotated[bool, Option(help="Let pilot runs update the biasing.")] = True,
    refine: Annotated[bool, Option("--refine", help="Refine the biasing with an MLP (extra: learn).")] = False,
    check: Annotated[bool, Option("--check", help="Cross-check by other methods.")] = False,
    exact: shared.Exact = True,
    require: shared.Require = None,
    sil: shared.Sil = False,
    diagram_limit: Annotated[int, Option(metavar="NODES", help="The largest decision diagram.")] = 3_000_000,
    seed: shared.Seed = 1,
    threads: shared.Threads = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, or `local`.")] = None,
    json: shared.Json = False,
    csv: shared.Csv = None,
    jsonl: Annotated[Path | None, Option(metavar="FILE", help="Write a JSON Lines file.")] = None,
    resume: Annotated[bool, Option("--resume", help="Skip the trees already in --csv or --jsonl.")] = False,
    plot: shared.Plot = None,
    report: shared.Report = None,
    title: Annotated[str, Option(metavar="TEXT", help="The report's title.", show_default=False)] = "",
    author: Annotated[str, Option(metavar="TEXT", help="The report's author.", show_default=False)] = "",
    date: Annotated[str, Option(metavar="TEXT", help="The report's date.", show_default=False)] = "",
    rows: Annotated[int, Option(metavar="N", parser=IntRange(1), help="The length of the report's rankings.")] = 10,
) -> None:
    """Estimate the probability that the top event has occurred by each time.

    Exit status: 0 done; 2 bad input; 3 precision missed or check failed; with --require, 4 not met and 5 undecided.
    """
    given = dict(locals())
    asked = None if time is None and times is None else shared.times_from(time, points, times)
    if resume and not (csv or jsonl):
        raise InputError("--resume needs the file of the earlier run, as --csv FILE or --jsonl FILE")
    with working() as display:
        with loading():
            from ftis.estimation.batch import Refusal, estimate_batch
            from ftis.formats import load
            from ftis.formats.find import Source, find_trees
            from ftis.methods.options import RELEASED_OPTIONS, checkpoint_file
            from ftis.report.result_files import ResultFiles
        files = find_trees(trees, skip=filter(None, (csv, jsonl, biasing)))
        inputs = [
            *map(str, files),
            *(include or ()),
            *filter(None, (biasing, data, checkpoint and checkpoint_file(checkpoint))),
        ]
        check_outputs(inputs, csv=csv, jsonl=jsonl, report=report, plot=plot)
        sources: list[Source] = (
            [load(str(file), *include, top=top, data=shared.table_in(data, column)) for file in files]
            if include
            else files
        )
        written, display.total = ResultFiles(csv, jsonl, resume), len(sources)
        display.further_jobs = ["guided with clocks", "causes"] * bool(report and len(sources) == 1)
        settings = {name: given[name] for name in RELEASED_OPTIONS}
        outcomes = estimate_batch(
            sources,
            asked,
            points=None if asked else points,
            top=top,
            data=None if include else shared.table_in(data, column),
            changes=shared.changes_in(changes),
            done=written.done,
            **settings,
        )
        status, kept = _show_all(outcomes, written, display, as_json=json, keeps=bool(plot or report))
        results = [outcome for outcome in kept if not isinstance(outcome, Refusal)]
        if plot and results:
            from ftis.report.plots import curve_figure

            shared.write_plot(curve_figure(results), plot)
        if report and results:
            with loading():
                from ftis.report.page import write_overview, write_report
            command = shlex.join(["ftis", *sys.argv[1:]])
            heading = {"title": title, "author": author, "date": date}
            if len(sources) > 1:
                write_overview(report, kept, command, heading)
            else:
                tree = shared.load_tree(Path(str(files[0])), include, top, shared.table_in(data, column), changes)
                write_report(report, tree, results[0], command=command, threads=threads, rows=rows, **heading)
    raise Exit(status)


def _show_all(
    outcomes: "Iterable[Result | Refusal]", written: "ResultFiles", display: Display, *, as_json: bool, keeps: bool
) -> "tuple[int, list[Result | Refusal]]":
    """Write and print each outcome as it arrives. Returns the gravest status, and the outcomes if it `keeps` them."""
    status, kept = 0, []
    for outcome in outcomes:
        written.add(outcome)
        display.finished += 1
        kept += [outcome] if keeps else []
        with display.paused():
            status = max(status, _show_one(outcome, display, as_json), key=_BY_SEVERITY.index)
        if output_closed.is_set() and not (keeps or written):
            return status, kept  # nobody is left to read the rest
    written.close()
    if display.finished < display.total:
        say(f"interrupted after {display.finished} of {display.total} trees")
    return status or IMPRECISE * (display.finished < display.total), kept


def _show_one(outcome: "Result | Refusal", display: Display, as_json: bool) -> int:
    from ftis.estimation.batch import Refusal
    from ftis.report.text import result_text

    if isinstance(outcome, Refusal):
        say(f"error: {outcome.error}")
        if as_json and display.total > 1:
            show_json(vars(outcome))
        return BAD_INPUT
    if as_json:
        show_json(outcome.to_dict())
    else:
        show("\n" * (display.finished > 1) + result_text(outcome))
    return _status_of(outcome)


def _status_of(result: "Result") -> int:
    if result.check and not result.check["agrees"]:
        return IMPRECISE
    if result.requirement and result.requirement["verdict"] != "met":
        return NOT_MET if result.requirement["verdict"] == "not met" else UNDECIDED
    return 0 if result.converged else IMPRECISE
