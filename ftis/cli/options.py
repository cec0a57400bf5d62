"""Arguments and options that several commands take."""

import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from click import BadParameter

from ftis.cli.commands import Argument, Option
from ftis.cli.terminal import say
from ftis.errors import InputError, require_number
from ftis.model.units import as_time

if TYPE_CHECKING:
    from ftis.model.tree import Tree

MAX_POINTS = 10_000  # as many as an estimate takes
_TIME_HELP = "The mission time: in the unit of the rates, or with one of s, min, h, d, w, mo and y."


def _time(text: Any) -> float:
    try:
        return as_time(text, "the time")
    except InputError as error:
        raise BadParameter(str(error)) from None


TreeFile = Annotated[Path, Argument(metavar="TREE", help="A Galileo (.dft), Open-PSA (.xml) or JSON file.")]
MissionTime = Annotated[
    float | None,
    Option("--time", metavar="T", parser=_time, help=f"{_TIME_HELP}  [default: the length of the tree's mission]"),
]
Horizon = Annotated[float, Option("--time", metavar="T", parser=_time, help=_TIME_HELP)]
Time = Annotated[float | None, Option(metavar="T", parser=_time, help=_TIME_HELP)]
Data = Annotated[Path | None, Option(metavar="TABLE", help="A CSV or xlsx table that defines or overrides events.")]
Columns = Annotated[
    list[str] | None,
    Option(
        "--column", metavar="HEADER=MEANING", help="What a column means, as in 'Every=Test interval'; may be repeated."
    ),
]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="CHANGE", help="A what-if, as in 'Pump*.lambda=x2' or Diesel.mttr=12h; may be repeated."),
]
Require = Annotated[float | None, Option(metavar="P", help="Judge against this highest value.")]
Points = Annotated[int | None, Option(metavar="K", help="Equal steps up to --time.  [default: 1]")]
TimeList = Annotated[str | None, Option(metavar="A,B,C", help="The times, in place of --time.")]
Top = Annotated[str | None, Option(metavar="NAME", help="The gate to analyse, in place of the file's top.")]
Include = Annotated[list[Path] | None, Option(metavar="FILE", help="A further file of the same Open-PSA model.")]
RelError = Annotated[float, Option(metavar="E", help="The half-width of the 95% interval over the estimate.")]
MaxSeconds = Annotated[float, Option(metavar="S", help="The time budget for each tree.")]
Seed = Annotated[int, Option(metavar="N", help="The same seed gives the same numbers.")]
Threads = Annotated[int | None, Option(metavar="N", help="Threads to use.  [default: all cores]")]
Exact = Annotated[bool, Option(help="Let the exact solvers answer where they are quickest.")]
Measure = Annotated[
    str,
    Option(
        metavar="NAME",
        help="unreliability, unavailability, mean-unavailability (PFDavg), frequency, "
        "mean-frequency (PFH) or mean-shortfall.",
    ),
]
Method = Annotated[
    str, Option(metavar="NAME", help="auto, exact, scenario, excursions, guided, reversed, splitting, constant or mc.")
]
Sil = Annotated[bool, Option("--sil", help="Speak of PFDavg, PFH and SIL bands even without tests or diagnostics.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Write a CSV file.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Write a plot (.png, .svg or .pdf).")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write an HTML report.")]
Checkpoint = Annotated[Path | None, Option(metavar="FILE", help="Networks from `ftis train`, in place of the shipped.")]
Biasing = Annotated[Path | None, Option(metavar="FILE", help="A biasing saved by `ftis refine`.")]
Force = Annotated[bool, Option("--force", help="Replace a tree that is there.")]


def numbers_in(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f'{option} takes numbers with commas between them, not "{text[:60]}"') from None


def times_from(time: float | None, points: int | None, times: str | None) -> list[float]:
    if times is not None:
        if time is not None or points is not None:
            raise InputError("give --time (with --points) or --times, not both")
        if ";" in times:
            raise InputError(f'--times takes times with commas between them, not "{times[:60]}"')
        return [as_time(part, "each of --times") for part in times.split(",")]
    if time is None:
        raise InputError("give the mission time with --time T, or several with --times A,B,C")
    count = 1 if points is None else points
    require_number("--time", time, 0)
    require_number("--points", count, 1, MAX_POINTS, whole=True)
    return [time * step / count for step in range(1, count)] + [time]


def changes_in(texts: list[str] | None) -> dict[str, str]:
    from ftis.model import changes

    return changes.changes_in(texts)


def meanings_in(columns: list[str] | None) -> dict[str, str]:
    meanings = {}
    for text in columns or ():
        header, mark, meaning = map(str.strip, text.rpartition("="))
        if not (header and mark and meaning):
            raise InputError(f"--column takes HEADER=MEANING, as in 'Every=Test interval', not \"{text[:60]}\"")
        meanings[header] = meaning
    return meanings


def table_in(data: Path | None, columns: list[str] | None) -> Any:
    from ftis.formats import data_sheet_of

    return data_sheet_of(data, meanings_in(columns))


def load_tree(path: Path, include: list[Path] | None, top: str | None, data: Any, changes: list[str] | None) -> "Tree":
    from ftis.formats import load

    return load(path, *(include or ()), top=top, data=data).changed(changes_in(changes))


def write_report(path: Path | None, tree: "Tree", found: Any) -> None:
    if path:
        from ftis.report import page

        page.write_report(path, tree, found, command=shlex.join(["ftis", *sys.argv[1:]]))


def write_plot(figure: Any, path: Path) -> None:
    from ftis.report.plots import save_figure

    for warning in save_figure(figure, path):
        say(f"warning: {path}: {warning}")
