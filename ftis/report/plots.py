"""What all plots share, and the plot of failure curves."""

import io
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text

from ftis.estimation.result import Result
from ftis.interface.files import PathLike, write_atomically
from ftis.model.derived import Timetable
from ftis.report.fonts import fonts_for
from ftis.report.text import MEANINGS, has_sil, headings

MAX_LEGEND = 10  # the colours repeat after that
MOST_BANDS, PHASE_COLOURS = 120, matplotlib.colormaps["Pastel2"]  # more bands are a few pixels each


def literal(text: str, longest: int = 60) -> str:
    """A user's text, which must not be read as mathematics. A label with a leading underscore would be hidden."""
    text = text if len(text) <= longest else text[: longest - 1] + "…"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def new_figure(rows: int = 1, columns: int = 1) -> tuple[Figure, list[Any]]:
    size = (7.5, 4.5) if rows == columns == 1 else (5.2 * columns, 3.9 * rows)
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for panel in axes:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _set_fonts(figure: Figure) -> list[str]:
    """Returns the warnings."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    families, missing = fonts_for(text.get_text() for text in texts)
    for text in texts if families else ():
        text.set_fontfamily(["DejaVu Sans", *families])
    return missing


def figure_bytes(figure: Figure, format: str) -> bytes:
    buffer = io.BytesIO()
    # A browser has fonts of its own, so an SVG file leaves to it the letters that no font here has.
    settings: Any = {"svg.hashsalt": "ftis", "svg.fonttype": "none" if _set_fonts(figure) else "path"}
    with warnings.catch_warnings(), matplotlib.rc_context(settings):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=format, dpi=130)
    return buffer.getvalue()


def save_figure(figure: Figure, path: PathLike) -> list[str]:
    """Returns the warnings."""
    write_atomically(path, figure_bytes(figure, format := Path(path).suffix[1:].lower()))
    return [] if format == "svg" else _set_fonts(figure)


def draw_band(axes: Any, *columns: Any, label: str, **style: Any) -> None:
    """Places, estimates and their intervals, on a log scale. Where a value is 0, a triangle marks its bound."""
    order = np.argsort(columns[0])
    places, values, lows, highs = (np.asarray(column, float)[order] for column in columns)
    hit = values > 0
    style = {"marker": "o" if len(places) <= 25 else "", "markersize": 3.5} | style
    (line,) = axes.plot(places[hit], values[hit], label=label, **style)
    lows = np.where(lows > 0, lows, values / 100)
    if hit.sum() > 1:
        axes.fill_between(places[hit], lows[hit], highs[hit], color=line.get_color(), alpha=0.25, linewidth=0)
    else:
        axes.vlines(places[hit], lows[hit], highs[hit], color=line.get_color())
    bounded = ~hit & (highs > 0) & np.isfinite(highs)
    axes.plot(places[bounded], highs[bounded], "v", color=line.get_color(), fillstyle="none")
    if (highs > 0).any():
        axes.set_yscale("log")


def _reach(result: Result) -> Any:
    return np.abs(np.array([result.ci_low, result.ci_high]) - result.probability) * result.converged


def _timetable(result: Result) -> Timetable:
    phases = result.details.get("phases", {"names": (), "lengths": (), "repeats": False})
    return Timetable(tuple(phases["names"]), tuple(phases["lengths"]), phases["repeats"])


def _mark_phases(axes: Any, timetable: Timetable, end: float) -> None:
    """A band for each stretch; or, where they are too many to see, a word on the cycle."""
    length, count = float(timetable.starts[-1]), len(timetable.names)
    if (cycles := math.ceil(end / length)) * count > MOST_BANDS:
        note = f"{end / length:,.0f} cycles of {count} phases" if timetable.repeats else f"{count} phases"
        axes.text(0.99, 0.02, note, transform=axes.transAxes, ha="right", fontsize="small", color="dimgray")
        return
    for cycle, phase in np.ndindex(cycles, count):
        if (start := cycle * length + timetable.starts[phase]) < end:
            stop, colour = min(cycle * length + timetable.starts[phase + 1], end), PHASE_COLOURS(phase % 8)
            label = "_" if cycle or phase >= MAX_LEGEND else literal(timetable.names[phase], 24)
            axes.axvspan(start, stop, facecolor=colour, edgecolor=colour, alpha=0.55, zorder=0, label=label)


def curve_figure(results: Sequence[Result], marked: Result | None = None) -> Figure:
    """`marked` has the times that were asked, where the curve was filled in."""
    figure, (axes,) = new_figure()
    first, is_crowded = results[0], len(results) > MAX_LEGEND
    for result in results:
        label = literal(result.tree, 40) + ("" if result.converged else " (not converged)")
        style: dict[str, Any] = {"linestyle": "-" if result.converged else "--"}
        style |= {"linewidth": 0.6, "markersize": 1, "alpha": 0.6} if is_crowded else {}
        values = np.multiply(result.probability, result.supported)
        if sawtooth := result.details.get("teeth"):
            # A line between the times asked would hide the sawtooth.
            (line,) = axes.plot(sawtooth["times"], sawtooth["values"], linewidth=0.9)
            axes.errorbar(
                result.times,
                np.where(result.supported, values, np.nan),
                _reach(result),
                fmt="o",
                markersize=3.5,
                color=line.get_color(),
                label=label,
            )
            continue
        draw_band(axes, result.times, values, result.ci_low, result.ci_high, label=label, **style)
    if marked and all(marked.supported):
        axes.errorbar(marked.times, marked.probability, _reach(marked), fmt="o", markersize=5, color="C0")
    if first.requirement:
        axes.axhline(first.requirement["limit"], color="firebrick", linestyle=":", label="requirement")
    if min(first.times) > 0 and len(first.times) > 2 and np.median(first.times) < max(first.times) / 8:
        axes.set_xscale("log")
    if "phases" in first.details and all(_timetable(result) == _timetable(first) for result in results):
        _mark_phases(axes, _timetable(first), max(first.times))
    subject = literal(first.tree, 40) if len(results) == 1 else f"{len(results)} trees"
    meaning = MEANINGS[first.measure].format(literal(first.top, 30) if len(results) == 1 else "the top")
    axes.set_title(f"{subject}: {meaning}", fontsize="medium", wrap=True)
    time, symbol = headings(first.measure, first.time_unit, all(map(has_sil, results)))
    axes.set(xlabel=f"time {time}", ylabel=f"{first.measure.replace('-', ' ')} {symbol}, with 95% interval")
    if not is_crowded and (len(axes.get_legend_handles_labels()[0]) > 1 or not first.converged):
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
