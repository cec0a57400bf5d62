"""Arguments and options that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ftis.errors import InputError, require_number

if TYPE_CHECKING:
    from ftis.tree.model import Tree

MAX_POINTS = 10_000  # as many as an estimate takes
TreeFile = Annotated[Path, Argument(metavar="TREE", help="A Galileo (.dft), Open-PSA (.xml) or JSON file.")]
Horizon = Annotated[float, Option("--time", metavar="T", help="The mission time, in the unit of the rates.")]
Time = Annotated[float | None, Option(metavar="T", help="The mission time, in the unit of the rates.")]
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
        help="unreliability, unavailability, mean-unavailability (PFDavg), frequency or mean-frequency (PFH).",
    ),
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Write a CSV file.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Write a plot (.png, .svg or .pdf).")]
Checkpoint = Annotated[Path | None, Option(metavar="FILE", help="Networks from `ftis train`, in place of the shipped.")]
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
        return numbers_in("--times", times)
    if time is None:
        raise InputError("give the mission time with --time T, or several with --times A,B,C")
    count = 1 if points is None else points
    require_number("--time", time, 0)
    require_number("--points", count, 1, MAX_POINTS, whole=True)
    return [time * step / count for step in range(1, count)] + [time]


def load_tree(path: Path, include: list[Path] | None, top: str | None) -> "Tree":
    from ftis.formats import load

    return load(path, *(include or ()), top=top)


def write_plot(figure: Any, path: Path) -> None:
    from ftis.report.plots import save_figure

    save_figure(figure, path)
