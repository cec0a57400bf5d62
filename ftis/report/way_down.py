"""The plot of how failures build up before the top goes down."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ftis.report.plots import literal, new_figure

if TYPE_CHECKING:
    from ftis.analysis.analysis import Analysis


def way_down_figure(analysis: "Analysis") -> Figure:
    assert analysis.way_down
    (figure, (axes,)), way = new_figure(), analysis.way_down
    before = [-time for time in way["times"]]
    axes.fill_between(before, way["low"], way["high"], step="post", alpha=0.2, label="8 in 10 of the ways down")
    axes.step(before, way["typical"], where="post", label="a typical one")
    axes.set(xlim=(before[0], 0), ylim=(0, None), ylabel="parts waiting or under repair")
    axes.set_xlabel(f"{'hours' if analysis.time_unit else 'time'} before the top goes down")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_title(f'{literal(analysis.tree)}: the way down to "{literal(analysis.top)}"')
    axes.legend(loc="upper left")
    return figure
