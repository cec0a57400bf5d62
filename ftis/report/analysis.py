"""An analysis as titled tables, which the terminal and the HTML report both show, and as one tidy CSV."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from ftis.core.files import csv_text
from ftis.report.text import number, table, with_error

if TYPE_CHECKING:
    from ftis.analysis.analysis import Analysis
    from ftis.analysis.dependence import Bounds
    from ftis.analysis.uncertainty import Uncertainty

TITLES = {
    "unreliability": "unreliability: failed at least once by t",
    "unavailability": "unavailability at t",
    "mean_unavailability": "mean unavailability up to t",
    "long_run_unavailability": "long-run unavailability",
    "failure_frequency": "failure frequency at t",
    "mean_failure_frequency": "mean failure frequency up to t",
    "mean_time_to_failure": "mean time to failure",
    "downtime_after_forcing": "expected downtime up to t after the forced failures",
    "cut_sets": "cut sets",
    "fussell_vesely": "Fussell–Vesely",
    "birnbaum": "Birnbaum",
    "raw": "RAW",
    "rrw": "RRW",
}
IMPORTANCE = ("probability", "birnbaum", "criticality", "fussell_vesely", "raw", "rrw")


class Section(NamedTuple):
    title: str
    header: Sequence[str]
    rows: list[list[str]]
    left: tuple[int, ...] = (0,)

    def text(self) -> str:
        return f"{self.title}\n\n{table(self.header, self.rows, self.left)}"


def _count(count: int) -> str:
    return f"{count:,}" if count < 10**18 else f"about 10^{(count.bit_length() - 1) * 0.30103:.0f}"


def analysis_sections(analysis: "Analysis", shown: int) -> list[Section]:
    rows = [
        [TITLES[name], with_error(item["value"], item["std_error"]), item["method"]]
        for name, item in analysis.measures.items()
    ]
    sections = [
        Section(f"Measures for t = {analysis.time:g}, with 95% intervals", ("measure", "value", "method"), rows, (0, 2))
    ]
    if analysis.sensitivities and analysis.sensitivities["rows"]:
        rows = [
            [row["event"], row["rate"], f"{row['value']:+.3f}", f"{row['ci_low']:+.3f} to {row['ci_high']:+.3f}"]
            for row in analysis.sensitivities["rows"][:shown]
        ]
        title = "Sensitivity of the unreliability: its change in % when a rate rises by 1%"
        sections.append(Section(title, ("event", "rate", "sensitivity", "95% interval"), rows, (0, 1)))
    if analysis.sequences:
        rows = [
            [
                f"{row['share']:.1%} ± {1.96 * row['std_error']:.1%}",
                " → ".join(row["events"]) or "(down from the start)",
            ]
            for row in analysis.sequences["rows"][:shown]
        ]
        sections.append(
            Section(
                "Most likely sequences, as shares of the unreliability", ("share", "failures, in order"), rows, (1,)
            )
        )
    if analysis.cut_sets:
        rows = [
            [number(row["probability"]), f"{row['share']:.2%}", ", ".join(row["events"]) or "(always down)"]
            for row in analysis.cut_sets["rows"][:shown]
        ]
        title = (
            f"Most probable of the {_count(analysis.cut_sets['count'])} minimal cut sets, "
            "as shares of the unavailability at t"
        )
        sections.append(Section(title, ("probability", "share", "events"), rows, (2,)))
    if analysis.importance:
        keys, form = (
            [key for key in IMPORTANCE if key in analysis.importance["rows"][0]],
            analysis.importance.get("fussell_vesely", "exact"),
        )
        rows = [[row["event"], *(number(row[key]) for key in keys)] for row in analysis.importance["rows"][:shown]]
        title = "Importance for the unavailability at t" + f" (Fussell–Vesely as the {form})" * (form != "exact")
        sections.append(Section(title, ("event", *(TITLES.get(key, key) for key in keys)), rows))
    return sections


def omissions(analysis: "Analysis") -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in analysis.omitted.items():
        by_reason.setdefault(reason, []).append(TITLES.get(name, name).partition(":")[0])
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
    }
    for name, keys in quantities.items():
        section = getattr(analysis, name) or {"rows": []}
        rows += [[name, section["measure"], analysis.top, "count", section["count"], ""]] if "count" in section else []
        for row in section["rows"]:
            subject = row.get("event") or (" > " if name == "sequences" else " & ").join(row["events"])
            labels = {key: f"{row['rate']}_rate" if "rate" in row else key for key in keys if key in row}
            rows += [
                [name, section["measure"], subject, label, row[key], row.get("std_error", "")]
                for key, label in labels.items()
            ]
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
    return sections + [Section("The events that drive the worst case", ("event", "probability", "share"), rows)] * bool(
        rows
    )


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
    title = f"{outcome.tree}: {outcome.measure} at t = {outcome.time:g}, over {outcome.draws:,} draws of the rates"
    spread = (
        f"standard deviation from the rates: {number(outcome.spread, 3)}; "
        f"from sampling, in one draw: {number(outcome.sampling_error, 2)}"
    )
    return "\n".join(
        [
            Section(title, ("", "value", "95% interval"), rows).text(),
            "",
            spread,
            *(f"warning: {text}" for text in outcome.warnings),
        ]
    )
