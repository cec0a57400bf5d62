"""An analysis as titled tables, which the terminal and the HTML report both show, and as one tidy CSV."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

from ftis.interface.files import csv_text
from ftis.model.integrity import band_levels, band_sentence, is_below_bands
from ftis.model.likeness import FEW_NAMES, names_in_words
from ftis.report.operations import operation_rows, operation_sections
from ftis.report.sections import Section
from ftis.report.text import availability_text, number, time_text, with_error
from ftis.sampling.accumulator import Z_95

if TYPE_CHECKING:
    from ftis.analysis.analysis import Analysis
    from ftis.analysis.dependence import Bounds
    from ftis.analysis.uncertainty import Uncertainty

TITLES = {
    "unreliability": "unreliability: failed at least once by t",
    "unavailability": "unavailability at t",
    "mean_unavailability": "mean unavailability up to t (PFDavg)",
    "long_run_unavailability": "long-run unavailability",
    "failure_frequency": "failure frequency at t",
    "mean_failure_frequency": "mean failure frequency up to t (PFH)",
    "mean_time_to_failure": "mean time to failure",
    "downtime_after_forcing": "expected downtime up to t after the forced failures",
    "mean_shortfall": "mean shortfall up to t",
    "long_run_shortfall": "long-run shortfall",
    "production_availability": "production availability up to t",
    "long_run_production_availability": "long-run production availability",
    "operations": "stocks, crews and downtime",
    "cut_sets": "cut sets",
    "split": "the split of the mean unavailability",
    "fussell_vesely": "Fussell–Vesely",
    "birnbaum": "Birnbaum",
    "raw": "RAW",
    "rrw": "RRW",
}
_QUANTITIES = {"failure": "failure_rate", "repair": "repair_rate"}
IMPORTANCE = ("probability", "birnbaum", "criticality", "fussell_vesely", "raw", "rrw")
MEANS = ("down", "waiting")  # a row's error is not theirs
UNKNOWN_SHARE = 0.01  # of the draws; fewer without a value move no quantile that is shown
WAY_DOWN_STEP = 12  # of its times, so that the table has a few rows
UNSHOWN = 2e-4  # an error that three decimals do not show


def _count(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"about 10^{(count.bit_length() - 1) * 0.30103:.0f}"


def _with_ties_joined(rows: list[dict[str, Any]], key: str) -> Iterator[list[str]]:
    """Like parts have one and the same share, and a row for each would crowd out all others."""
    for _, group in groupby(rows, lambda row: (row["share"], row.get("std_error"))):
        if len(tied := list(group)) > FEW_NAMES:
            yield [f"each of {names_in_words([row[key] for row in tied])}", _percent(tied[0])]
        else:
            yield from ([row[key], _percent(row)] for row in tied)


def _cut(rows: Sequence[Any], shown: int, total: int | None = None) -> str:
    """No table is cut without saying so."""
    total = len(rows) if total is None else total
    return f" (the first {min(shown, len(rows))} of {_count(total)})" * (total > min(shown, len(rows)))


def _signed(row: dict[str, Any]) -> list[str]:
    is_exact = row["std_error"] < UNSHOWN
    return [f"{row['value']:+.3f}", "" if is_exact else f"{row['ci_low']:+.3f} to {row['ci_high']:+.3f}"]


def _title(analysis: "Analysis", measure: str) -> str:
    title = TITLES[measure.replace("-", "_")]
    return title if analysis.is_safety_function else title.partition(" (PF")[0]


def _percent(row: dict[str, Any]) -> str:
    return f"{row['share']:.1%}" + f" ± {Z_95 * row['std_error']:.1%}" * bool(row["std_error"] > UNSHOWN)


def _share_sections(analysis: "Analysis", shown: int) -> Iterator[Section]:
    if split := analysis.split:
        causes, found = [cause for cause, share in split["causes"].items() if share], split["rows"]
        whole = {"subsystem": "all", "value": sum(row["value"] for row in found), "share": 1.0} | split
        rows = [
            [row["subsystem"], number(row["value"]), f"{row['share']:.1%}"]
            + [f"{row['causes'][cause]:.1%}" for cause in causes]
            for row in found[:shown] + [whole] * (len(found) > 1)
        ]
        title = f"The {_title(analysis, split['measure'])} by subsystem and by cause{_cut(found, shown)}"
        title += "; a cut set of mixed causes is shared evenly"
        yield Section(title, ("subsystem", "value", "share", *causes), rows)
    titles = {
        "crews": ("crew", "The share of the unreliability that is owed to waiting for each crew"),
        "involvement": ("event", "The share of the unreliability in which each event takes part"),
    }
    for name, (key, title) in titles.items():
        if section := getattr(analysis, name):
            rows = list(_with_ties_joined(section["rows"], key))
            yield Section(title + _cut(rows, shown), (key, "share"), rows[:shown])
    if analysis.queues:
        found = analysis.queues["rows"]
        rows = [[row["crew"], f"{row['down']:.1f}", f"{row['waiting']:.1f}", _percent(row)] for row in found[:shown]]
        title = "The parts that take the top down, by crew and on average" + _cut(found, shown)
        yield Section(title, ("crew", "down", "still waiting", "waiting, of all that are down"), rows)
    if way := analysis.way_down:
        places = [*range(0, len(way["times"]) - 1, WAY_DOWN_STEP), -1]
        rows = [
            [
                f"{abs(way['times'][place]):.3g}" if way["times"][place] else "just before",
                str(way["median"][place]),
                f"{way['low'][place]} to {way['high'][place]}",
            ]
            for place in places
        ]
        duration = time_text(float(f"{way['duration']:.2g}"), analysis.time_unit)
        title = f"The way down, which typically takes {duration}"
        yield Section(
            title, ("hours before" if analysis.time_unit else "time before", "parts out", "in 8 of 10"), rows, ()
        )


def _measure_section(analysis: "Analysis") -> Section:
    rows = []
    for name, item in analysis.measures.items():
        measure = name.replace("_failure", "").replace("_", "-")
        levels = band_levels(measure, item["ci_low"], item["ci_high"])
        is_told = analysis.is_safety_function and (analysis.time_unit or "frequency" not in name)
        band = (
            f", in the band of SIL {' or '.join(map(str, levels))}" if is_told and any(levels) and all(levels) else ""
        )
        band = ", below the band of SIL 4" if band and is_below_bands(measure, item["ci_high"]) else band
        unit = analysis.time_unit and {"frequency": " /h", "failure": " h", "forcing": " h"}.get(
            name.rpartition("_")[2]
        )
        text = with_error(item["value"], item["std_error"]) + (unit or "")
        text = availability_text(1 - item["value"]) if "production" in name else text
        rows.append([_title(analysis, name) + band, text, item["method"]])
        if name == "mean_failure_frequency" and (found := analysis.without_detected) and found["value"] is not None:
            value = number(found["value"], 7 if found["is_exact"] else 2) + (unit or "")
            title = "the same if a detected last failure trips the process, as in IEC 61508-6"
            rows.append([title, value, "exact" if found["is_exact"] else "simulation"])
    title = f"Measures for t = {time_text(analysis.time, analysis.time_unit)}, with 95% intervals"
    title += "; a figure alone does not establish a SIL" * any("SIL" in row[0] for row in rows)
    return Section(title, ("measure", "value", "method"), rows, (0, 2))


def _sensitivity_sections(analysis: "Analysis", shown: int) -> Iterator[Section]:
    found = analysis.sensitivities["rows"] if analysis.sensitivities else []
    if clear := [row for row in found if not row.get("is_noise")]:
        title = "Sensitivity of the unreliability: its change in % when a rate, a chance or a time rises by 1%" + _cut(
            clear, shown
        )
        title += f"; {len(found) - len(clear)} more cannot be told from 0" * (len(found) > len(clear))
        rows = [[row.get("words", row["event"]), row["rate"], *_signed(row)] for row in clear[:shown]]
        yield Section(title, ("event", "rate", "sensitivity", "95% interval"), rows, (0, 1))
    if analysis.intervals:
        found = sorted(analysis.intervals["rows"], key=lambda row: (row["measure"], -abs(row["value"])))
        rows = [[row["schedule"], row["measure"], *_signed(row)] for row in found[: 2 * shown]]
        title = "Sensitivity to each interval: the change in % when it is 1% longer" + _cut(found, 2 * shown)
        yield Section(title, ("schedule", "measure", "sensitivity", "95% interval"), rows, (0, 1))


def analysis_sections(analysis: "Analysis", shown: int) -> list[Section]:
    sections = [_measure_section(analysis)]
    sections += operation_sections(analysis.operations, analysis.time_unit) if analysis.operations else []
    sections += [*_share_sections(analysis, shown), *_sensitivity_sections(analysis, shown)]
    if analysis.sequences:
        found = analysis.sequences["rows"][:shown]
        rows = [
            [
                f"{row['share']:.1%} ± {Z_95 * row['std_error']:.1%}",
                " → ".join(row["words"]) or "(down from the start)",
            ]
            for row in found
        ]
        title = f"The likeliest sequences, which make up {sum(row['share'] for row in found):.1%} of the unreliability"
        title += "; a star stands for any of several like events" * any("*" in row[1] for row in rows)
        sections.append(Section(title, ("share", "failures, in order"), rows, (1,)))
    if analysis.cut_sets:
        found = analysis.cut_sets["rows"]
        rows = [
            [number(row["probability"]), f"{row['share']:.2%}", ", ".join(row["events"]) or "(always down)"]
            for row in found[:shown]
        ]
        title = f"Minimal cut sets, as shares of the {_title(analysis, analysis.cut_sets['measure'])}"
        sections.append(
            Section(
                title + _cut(found, shown, analysis.cut_sets["count"]), ("probability", "share", "events"), rows, (2,)
            )
        )
    if analysis.importance:
        found, form = analysis.importance["rows"], analysis.importance.get("fussell_vesely", "exact")
        keys = [key for key in IMPORTANCE if key in found[0]]
        rows = [[row["event"], *(number(row[key]) for key in keys)] for row in found[:shown]]
        title = f"Importance for the {_title(analysis, analysis.importance['measure'])}" + _cut(found, shown)
        title += f"; Fussell–Vesely as the {form}" * (form != "exact")
        sections.append(Section(title, ("event", *(TITLES.get(key, key) for key in keys)), rows))
    return sections


def omissions(analysis: "Analysis") -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in analysis.omitted.items():
        by_reason.setdefault(reason, []).append((_title(analysis, name) if name in TITLES else name).partition(":")[0])
    return [f"{', '.join(names)}: {reason}" for reason, names in by_reason.items()]


def analysis_text(analysis: "Analysis", shown: int) -> str:
    notes = [
        *(f"left out: {text}" for text in omissions(analysis)),
        *(f"warning: {text}" for text in analysis.warnings),
    ]
    parts = [
        f'{analysis.tree}: why "{analysis.top}" occurs',
        *map(Section.text, analysis_sections(analysis, shown)),
        "\n".join(notes),
    ]
    return "\n\n".join(filter(None, parts))


def analysis_csv(analysis: "Analysis") -> str:
    rows: list[list[Any]] = [["section", "measure", "subject", "quantity", "value", "std_error"]]
    rows += [
        ["measures", name, analysis.top, "value", item["value"], item["std_error"]]
        for name, item in analysis.measures.items()
    ]
    quantities = {
        "sensitivities": ("value",),
        "sequences": ("share",),
        "cut_sets": ("probability", "share"),
        "importance": IMPORTANCE,
        "split": ("value", "share"),
        "crews": ("share",),
        "involvement": ("share",),
        "queues": ("down", "waiting", "share"),
    }
    for name, keys in quantities.items():
        section = getattr(analysis, name) or {"rows": []}
        rows += [[name, section["measure"], analysis.top, "count", section["count"], ""]] if "count" in section else []
        for row in section["rows"]:
            subject = next((row[key] for key in ("event", "crew", "subsystem") if key in row), None)
            rows += [[name, section["measure"], subject, *pair, ""] for pair in row.get("causes", {}).items()]
            subject = subject or (" > " if name == "sequences" else " & ").join(row["events"])
            labels = {
                key: _QUANTITIES.get(row["rate"], row["rate"]) if "rate" in row else key for key in keys if key in row
            }
            rows += [
                [
                    name,
                    section["measure"],
                    subject,
                    label,
                    row[key],
                    row.get("std_error", "") if key not in MEANS else "",
                ]
                for key, label in labels.items()
            ]
    rows += [
        ["intervals", row["measure"], row["schedule"], "interval", row["value"], row["std_error"]]
        for row in (analysis.intervals["rows"] if analysis.intervals else ())
    ]
    rows += operation_rows(analysis.operations, analysis.top) if analysis.operations else []
    return csv_text([*rows, *(["omitted", name, reason, "", "", ""] for name, reason in analysis.omitted.items())])


def bounds_sections(bounds: "Bounds", shown: int = 10) -> list[Section]:
    rows = [
        [name, number(value, 6)]
        for name, value in (("least", bounds.lower), ("independent", bounds.independent), ("greatest", bounds.upper))
    ]
    sections = [
        Section(
            f"Unavailability at t = {bounds.time:g} when the dependence between events is unknown",
            ("dependence", "probability"),
            rows,
        )
    ]
    rows = [[row["event"], number(row["probability"]), f"{row['share']:.1%}"] for row in bounds.drivers[:shown]]
    return sections + [
        Section(
            "The events that drive the worst case" + _cut(bounds.drivers, shown),
            ("event", "probability", "share"),
            rows,
        )
    ] * bool(rows)


def dependence_text(bounds: "Bounds") -> str:
    sections = (section.text() for section in bounds_sections(bounds))
    return "\n\n".join([f'{bounds.tree}: "{bounds.top}"', *sections, *(f"warning: {text}" for text in bounds.warnings)])


def uncertainty_text(outcome: "Uncertainty") -> str:
    rows = [
        ["at the mean rates", number(outcome.at_mean_rates), ""],
        ["mean", number(outcome.mean), f"± {number(1.96 * outcome.mean_std_error, 2)}"],
    ]
    rows += [
        [
            f"{row['share']:.0%} quantile",
            number(row["value"]),
            f"{number(row['ci_low'], 3)} to {number(row['ci_high'], 3)}",
        ]
        for row in outcome.quantiles
    ]
    if not (is_known := outcome.unknown_draws <= UNKNOWN_SHARE * outcome.draws):
        rows = [[name, "unknown", ""] for name, *_ in rows]
    title = f"{outcome.tree}: {outcome.measure} at t = {outcome.time:g}, over {outcome.draws:,} draws of the rates"
    spread = (
        f"standard deviation from the rates: {number(outcome.spread, 3)}; "
        f"from sampling, in one draw: {number(outcome.sampling_error, 2)}"
    )
    return "\n".join(
        [
            Section(title, ("", "value", "95% interval"), rows).text(),
            "",
            *[spread] * is_known,
            *filter(
                None,
                [band_sentence(outcome.measure, outcome.quantiles[0]["value"], outcome.quantiles[-1]["value"], False)]
                * (outcome.is_safety_function and is_known),
            ),
            *(f"warning: {text}" for text in outcome.warnings),
        ]
    )
