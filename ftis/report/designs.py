"""A comparison and a sweep, as text and as plots."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from ftis.analysis.designs import Comparison, Sweep
from ftis.model.integrity import band_levels
from ftis.model.units import HOURS
from ftis.report.sections import Section
from ftis.report.text import bounds_text, headings, number, time_text, with_error

LOG_SPAN = 20  # values that span more than this factor read better on a log scale


def _is_known(row: dict[str, Any]) -> bool:
    return row.get("supported", True)


def _figure(study: Comparison | Sweep, row: dict[str, Any]) -> str:
    if _is_known(row):
        return with_error(row["probability"], row["std_error"])
    return f"unknown ({bounds_text(row['ci_low'], row['ci_high'], study.measure)})"


def _with_verdicts(
    study: Comparison | Sweep, title: str, header: list[str], rows: list[list[str]], left: tuple[int, ...]
) -> Section:
    bands = [
        band_levels(study.measure, row["ci_low"], row["ci_high"]) * (study.is_safety_function and _is_known(row))
        for row in study.rows
    ]
    columns = {
        "SIL band": [" or ".join(str(level or "none") for level in levels) for levels in bands],
        f"at most {study.require or 0:g}": [row.get("verdict", "") for row in study.rows],
        "": ["NOT CONVERGED" * (not row["converged"]) for row in study.rows],
    }
    for name, cells in columns.items():
        if any(cells):
            header, rows = [*header, name], [[*row, cell] for row, cell in zip(rows, cells, strict=True)]
    return Section(f"{title} at t = {time_text(study.time, study.time_unit)}, with 95% intervals", header, rows, left)


def _ratio(row: dict[str, Any]) -> str:
    is_exact = row["ratio_low"] == row["ratio_high"]
    return number(row["ratio"]) + f" ({number(row['ratio_low'])} to {number(row['ratio_high'])})" * (not is_exact)


def _value_text(unit: str | None, value: float) -> str:
    if unit == "h":
        return time_text(float(f"{value:.5g}"), "h")
    return f"x{value:.4g}" if unit == "x" else f"{value:.5g}" + "/h" * bool(unit)


def _other_values(sweep: Sweep, row: dict[str, Any]) -> list[str]:
    return [_value_text(unit, row["across"][name]) for name, unit in (sweep.across or {}).items()]


def _lines(sweep: Sweep) -> dict[str, list[dict[str, Any]]]:
    """The rows, by what they have for the further parameters of a grid."""
    lines: dict[str, list[dict[str, Any]]] = {}
    for row in sweep.rows:
        pairs = zip(sweep.across or {}, _other_values(sweep, row), strict=True)
        lines.setdefault(", ".join(f"{name} = {value}" for name, value in pairs), []).append(row)
    return lines


def _ranking(study: Comparison) -> str:
    ranked = sorted(filter(_is_known, study.rows), key=lambda row: row["rank"])
    text = ranked[0]["design"] if ranked else "unknown"
    for before, row in pairwise(ranked):
        text += (" ≈ " if row["design"] in before["unsure_of"] else " < ") + row["design"]
    unranked = ", ".join(row["design"] for row in study.rows if not _is_known(row))
    text += "  (≈: too close to tell apart)" * ("≈" in text) + f"; not ranked: {unranked}" * bool(ranked and unranked)
    return f"ranking, best first: {text}"


def _limit(sweep: Sweep, rows: list[dict[str, Any]]) -> str:
    limits = (own for own in sweep.limits or () if own["across"] == rows[0]["across"])
    undecided = sum(row["verdict"] == "undecided" for row in rows)
    if limit := next(limits, sweep.limit):
        # Rounded toward the side that meets it, so that the printed value does too.
        value, is_below = limit["value"], limit["side"] == "below"
        step = 10.0 ** (math.floor(math.log10(abs(value) or 1)) - 3)
        value = step * (math.floor if is_below else math.ceil)(round(value / step, 6))
        side = "up to" if is_below else "from"
        text = f"the requirement is met with {sweep.parameter} {side} {_value_text(sweep.unit, value)}"
        return text + f"; at {undecided} of the values it is unknown" * (not all(map(_is_known, rows)))
    if undecided:
        return f"it is unknown whether the requirement is met at {undecided} of these {len(rows)} values" + (
            "; at the others it is not" * (undecided < len(rows))
        )
    return f"the requirement is met at {'all' if rows[0]['verdict'] == 'met' else 'none'} of these values"


def study_parts(study: Comparison | Sweep) -> tuple[Section, list[str]]:
    symbol = headings(study.measure, study.time_unit, study.is_safety_function)[1]
    if isinstance(study, Sweep):
        rows = [
            [*_other_values(study, row), _value_text(study.unit, row["value"]), _figure(study, row)]
            for row in study.rows
        ]
        header = [*(study.across or {}), study.parameter, symbol]
        section = _with_verdicts(study, f"{study.tree}: the {study.measure}", header, rows, ())
        lines = _lines(study) if study.require else {}
        notes = [f"for {name}: " * bool(name) + _limit(study, own) for name, own in lines.items()]
    else:
        rows = [
            [
                row["design"],
                _figure(study, row),
                _ratio(row) if _is_known(row) and _is_known(study.rows[0]) else "unknown",
                str(row["rank"]) if all(map(_is_known, study.rows)) else "-",
            ]
            for row in study.rows
        ]
        rows[0][2] = "baseline"
        section = _with_verdicts(
            study, f"The {study.measure}", ["design", symbol, "ratio to baseline", "rank"], rows, (0,)
        )
        notes = [_ranking(study)]
    notes += ["a figure alone does not establish a SIL"] * ("SIL band" in section.header)
    return section, notes + [f"warning: {text}" for text in study.warnings]


def study_text(study: Comparison | Sweep) -> str:
    section, notes = study_parts(study)
    return "\n".join([section.text(), *[""] * bool(notes), *notes])


def _columns(rows: Sequence[dict[str, Any]], unknown: float) -> list[list[float]]:
    values = [row["probability"] if _is_known(row) else unknown for row in rows]
    return [values, [row["ci_low"] for row in rows], [row["ci_high"] for row in rows]]


def study_figure(study: Comparison | Sweep) -> Any:
    from ftis.report.plots import draw_band, literal, new_figure

    figure, (axes,) = new_figure()
    symbol = headings(study.measure, study.time_unit, study.is_safety_function)[1]
    label = f"{study.measure.replace('-', ' ')} {symbol}, with 95% interval"
    if isinstance(study, Sweep):
        in_years = study.unit == "h" and study.rows[-1]["value"] >= 2 * HOURS["y"]
        scale, unit = (HOURS["y"], "y") if in_years else (1.0, {"x": "factor"}.get(study.unit or "", study.unit))
        places = [row["value"] / scale for row in study.rows]
        for name, rows in _lines(study).items():
            draw_band(axes, places[: len(rows)], *_columns(rows, 0.0), label=literal(name or study.tree))
        axes.set(xlabel=literal(study.parameter) + f" ({unit})" * bool(unit), ylabel=label)
        axes.set_xscale("log" if 0 < LOG_SPAN * places[0] < places[-1] else "linear")
        if axes.get_xscale() == "linear" and all(float(place).is_integer() for place in places):
            axes.locator_params(axis="x", integer=True)
        if study.limit:
            axes.axvline(
                study.limit["value"] / scale,
                color="grey",
                linestyle="--",
                label=f"limit: {study.limit['value'] / scale:.3g} {unit or ''}",
            )
    else:
        values, lows, highs = _columns(study.rows, math.nan)
        known = [value for value in values if not math.isnan(value)] or [0.0]
        reach = [
            [value - low for value, low in zip(values, lows, strict=True)],
            [high - value for value, high in zip(values, highs, strict=True)],
        ]
        axes.errorbar(values, range(len(values)), xerr=reach, fmt="o", capsize=4)
        for place, row in enumerate(study.rows):
            if not (_is_known(row) and _is_known(study.rows[0])):
                axes.text(
                    0.5, place, "unknown" * (not _is_known(row)), transform=axes.get_yaxis_transform(), ha="center"
                )
                continue
            text = f"× {number(row['ratio'], 3)}" if place else "baseline"
            axes.annotate(text, (row["probability"], place), xytext=(0, 7), textcoords="offset points", ha="center")
        axes.set_yticks(range(len(values)), [literal(row["design"], 36) for row in study.rows])
        axes.set(
            xlabel=label,
            ylim=(len(values) - 0.4, -0.7),
            xscale="log" if 0 < LOG_SPAN * min(known) < max(known) else "linear",
        )
        axes.margins(x=0.12)
        if axes.get_xscale() == "linear":
            axes.set_xlim(left=0)  # so that lengths show ratios
    if study.require:
        (axes.axhline if isinstance(study, Sweep) else axes.axvline)(
            study.require, color="firebrick", linestyle=":", label="requirement"
        )
    if study.require or getattr(study, "across", None):
        axes.legend(fontsize="small")
    axes.set_title(f"At t = {time_text(study.time, study.time_unit)}", fontsize="medium")
    return figure
