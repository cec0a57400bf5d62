"""ftis extremes"""

from pathlib import Path
from typing import Annotated

from ftis.cli import options as shared
from ftis.cli.commands import Argument, Option
from ftis.cli.outputs import check_outputs
from ftis.cli.terminal import show


def extremes(
    data: Annotated[Path, Argument(metavar="DATA", help="A CSV file of measurements, with or without dates.")],
    column: Annotated[str | None, Option(metavar="NAME", help="The column of values, if there are several.")] = None,
    method: Annotated[str, Option(metavar="NAME", help="maxima, peaks or both.")] = "both",
    block: Annotated[str | None, Option(metavar="SIZE", help="year, month, week, day or a number of rows.")] = None,
    threshold: Annotated[float | None, Option(metavar="X", help="For the peaks.  [default: a high quantile]")] = None,
    periods: Annotated[str | None, Option(metavar="A,B,C", help="Return periods, in years.")] = None,
    levels: Annotated[str | None, Option(metavar="A,B,C", help="Levels whose chance of exceedance is wanted.")] = None,
    quantiles: Annotated[str, Option(metavar="A,B,C", help="Quantiles of one observation.")] = "0.999,0.9999",
    strength: Annotated[
        float | None, Option(metavar="X", help="Give the failure rate of a part that breaks above this.")
    ] = None,
    per_year: Annotated[
        float | None, Option(metavar="N", help="Observations per year, where there are no dates.")
    ] = None,
    date_order: Annotated[
        str | None, Option(metavar="ORDER", help="dmy or mdy, where the dates do not show it.")
    ] = None,
    json: shared.Json = False,
    plot: shared.Plot = None,
) -> None:
    """Fit the extremes of a series: return levels, exceedance probabilities, and a failure rate for a tree."""
    from ftis.report.extremes import extremes_figure, extremes_text
    from ftis.tails import extremes as fitting

    check_outputs([data], plot=plot)
    outcome = fitting.extremes(
        data,
        column=column,
        method=method,
        block=int(block) if block and block.isdecimal() else block,
        threshold=threshold,
        periods=shared.numbers_in("--periods", periods) if periods else None,
        levels=shared.numbers_in("--levels", levels) if levels else (),
        quantiles=shared.numbers_in("--quantiles", quantiles),
        strength=strength,
        per_year=per_year,
        date_order=date_order,
    )
    show(outcome.to_json() if json else extremes_text(outcome))
    if plot:
        shared.write_plot(extremes_figure(outcome), plot)
