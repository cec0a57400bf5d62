"""The risk as things stand, as tables and as a plot."""

from typing import Any

import numpy as np

from ftis.decisions.monitor import HIGH_FACTOR, Monitor
from ftis.report.sections import Parts, Section
from ftis.report.text import number, time_text, with_error

SHOWN_PARTS = 12


def _figure(row: dict[str, Any]) -> str:
    return with_error(row["probability"], row["std_error"]) if row["supported"] else "unknown"


def verdict_lines(found: Monitor) -> list[str]:
    if not found.limit:
        return []
    if not found.supported:
        return ["the allowed time cannot be told, as the risk is unknown"]
    if found.allowed_time is None:
        return [f"the added risk stays under the limit of {found.limit:g} for the whole time"]
    when = (
        f"after {time_text(float(f'{found.allowed_time:.3g}'), found.time_unit)}" if found.allowed_time else "at once"
    )
    return [f"the added risk reaches the limit of {found.limit:g} {when}"]


def parts_of(found: Monitor) -> Parts:
    rows = [
        ["as things stand", with_error(found.probability, found.std_error)],
        ["baseline, with nothing down or out", with_error(found.baseline, found.baseline_std_error)],
        ["added", number(found.probability - found.baseline)],
    ]
    title = f'{found.tree}: the probability that "{found.top}" occurs within {time_text(found.time, found.time_unit)}'
    sections = [
        Section(title, ("", "probability"), [[name, own if found.supported else "unknown"] for name, own in rows])
    ]
    if rows := [
        [row["name"], _figure(row), number(row["takes_away"], 3) if row["supported"] and found.supported else "unknown"]
        for row in found.repairs
    ]:
        sections.append(Section("What to bring back first", ("part", "risk once it is back", "takes away"), rows))
    why = "add more than the limit" if found.limit else f"raise the risk over {HIGH_FACTOR:g} times"
    if rows := [[row["name"], _figure(row)] for row in found.keep_in[:SHOWN_PARTS]]:
        more = f" (the first {SHOWN_PARTS} of {len(found.keep_in)})" * (len(found.keep_in) > SHOWN_PARTS)
        sections.append(
            Section(f"Do not take these out now, as each would {why}{more}", ("part", "risk if it is out"), rows)
        )
    lines = verdict_lines(found) + [f"no working part would {why} if it were taken out"] * (
        found.converged and not rows
    )
    return sections, [
        *lines,
        *(f"warning: {text}" for text in found.warnings),
        *(f"note: {text}" for text in found.notes),
    ]


def figure_of(found: Monitor) -> Any:
    from ftis.report.plots import literal, new_figure

    figure, (axes,) = new_figure()
    times, now, baseline = (np.array(found.curve[key]) for key in ("times", "probability", "baseline"))
    axes.plot(times, now, ".-", label="as things stand" + " (not converged)" * (not found.supported))
    axes.plot(times, baseline, ".-", label="baseline, with nothing down or out")
    if found.limit:
        axes.plot(times, baseline + found.limit, ":", color="firebrick", label="baseline plus the limit")
    if found.allowed_time is not None:
        allowed = time_text(float(f"{found.allowed_time:.3g}"), found.time_unit)
        axes.axvline(found.allowed_time, color="grey", linestyle="--", label=f"allowed time: {allowed}")
    axes.set(xlabel="time from now" + " (h)" * bool(found.time_unit), ylabel=f"probability of {literal(found.top)}")
    axes.set(xlim=(0, None), yscale="log" if now.any() else "linear")
    axes.legend(fontsize="small")
    return figure
