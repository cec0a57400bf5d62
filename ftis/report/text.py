"""Tables and sentences for the terminal."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ftis.errors import percent
from ftis.estimation.result import Result
from ftis.model.integrity import band_sentence
from ftis.model.units import HOURS
from ftis.sampling.accumulator import Z_95

MEANINGS = {
    "unreliability": 'the probability that "{}" has occurred by t',
    "unavailability": 'the probability that "{}" holds at t',
    "mean-unavailability": 'the mean probability that "{}" holds, from 0 to t',
    "frequency": 'the rate at which "{}" occurs at t, for the first time or not',
    "mean-frequency": 'the mean rate at which "{}" occurs, from 0 to t',
    "mean-shortfall": 'the mean share of the demand of "{}" that is not met, from 0 to t',
}
SYMBOLS = dict(zip(MEANINGS, ("F(t)", "U(t)", "PFDavg", "w(t)", "PFH", "shortfall"), strict=True))
REASONS = {
    "quick_chain": "the chains are small",
    "slow_simulation": "simulating would be slower",
    "common": "failure is common",
    "static": "the parts are independent",
    "large_static": "the parts are many and independent",
    "static_with_clocks": "the logic is static",
    "few_failures_matter": "only a few of a mission's failures matter",
    "failures_build_up": "failures have to build up",
    "rare": "failure is rare",
}
ALIKE = 0.99  # a second figure that is above this share of the first says nothing new
SHOWN_SHARES, LEAST_SHARE = 6, 0.005  # what fits a line; and what rounds to 1%
Table = tuple[Sequence[str], list[list[str]]]


def number(value: float | None, digits: int = 4) -> str:
    if value is None:
        return "-"
    if math.isinf(value):
        return "infinite"
    return f"{value:.{digits}g}" if not value or 0.01 <= abs(value) < 10**digits else f"{value:.{digits - 1}e}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = ()) -> str:
    """Columns are aligned to the right, but for those listed in `left`."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    aligned = (
        [
            cell.ljust(widths[column]) if column in left else cell.rjust(widths[column])
            for column, cell in enumerate(line)
        ]
        for line in lines
    )
    return "\n".join(("  " + "   ".join(line)).rstrip() for line in aligned)


def with_error(value: float, error: float | None) -> str:
    """A value with the half-width of its 95% interval."""
    return f"{number(value)} ± {number(Z_95 * error, 2)}" if error else number(value, 7)


def bounds_text(low: float, high: float, measure: str) -> str:
    """What is known where the runs support no interval."""
    if high < (math.inf if "frequency" in measure else 1):
        return f"at most {number(high, 3)}"
    return f"at least {number(low, 2)}" if low else "no bound"


def symbol_of(measure: str, is_safety: bool) -> str:
    """PFDavg and PFH are terms of IEC 61508, and so only for a safety function."""
    names = {} if is_safety else {"mean-unavailability": "mean U", "mean-frequency": "mean w"}
    return names.get(measure, SYMBOLS[measure])


def headings(measure: str, unit: str | None, is_safety: bool = False) -> tuple[str, str]:
    """Of the time, and of the measure."""
    symbol = symbol_of(measure, is_safety)
    return "t" + f" ({unit})" * bool(unit), symbol + f" (1/{unit})" * bool(unit and "frequency" in measure)


def has_sil(result: Result) -> bool:
    return bool(result.details.get("is_safety_function"))


def time_text(time: float, unit: str | None) -> str:
    if not unit:
        return f"{time:.8g}"
    return f"{time:,.8g} h" + f" ({time / HOURS['y']:.4g} y)" * bool(time >= HOURS["y"])


def _sil_sentence(result: Result) -> str:
    if not has_sil(result):
        return ""
    last = result.times.index(max(result.times))
    return band_sentence(result.measure, result.ci_low[last], result.ci_high[last], bool(result.time_unit))


def detected_sentence(found: Mapping[str, Any], whole: float) -> str:
    if found["value"] is not None and found["value"] > ALIKE * whole:
        return ""
    value = "up to ten times less" if found["value"] is None else number(found["value"], 4 if found["is_exact"] else 2)
    return (
        "PFH counts every dangerous failure; where one that is detected last trips the process, as IEC 61508-6 "
        f"assumes, it is {'about ' * (found['value'] is not None and not found['is_exact'])}{value}"
    )


def shares_text(shares: Mapping[str, float]) -> str:
    """The largest first."""
    ranked = sorted(shares.items(), key=lambda item: -item[1])
    shown = [f"{name} {share:.0%}" for name, share in ranked[:SHOWN_SHARES] if share >= LEAST_SHARE]
    rest = sum(share for _, share in ranked[len(shown) :])
    return ", ".join(shown + [f"the others {rest:.0%}"] * (rest >= LEAST_SHARE))


def _phase_sentences(result: Result) -> list[str]:
    phases, sentences, unit = result.details.get("phases", {}), [], result.time_unit
    if "per_cycle" in phases:
        value, cycle = result.probability[result.times.index(max(result.times))], sum(phases["lengths"])
        sentences.append(
            f"that is {number(value)} per {'hour' if unit else 'unit of time'}, "
            f"and {number(phases['per_cycle'])} per cycle of {cycle:.4g}{' h' * bool(unit)}"
        )
    if "shares" in phases:
        verb = "is down" if result.measure in ("mean-unavailability", "mean-shortfall") else "goes down"
        shares = shares_text(dict(zip(phases["names"], phases["shares"], strict=True)))
        sentences.append(f"the phase in which the top {verb}: {shares}")
    return sentences


def availability_text(shortfall: float) -> str:
    """With enough digits to show three of the shortfall's."""
    return f"{1 - shortfall:.{min(max(math.ceil(-math.log10(shortfall or 1)), 1), 12)}%}"


def context_sentences(result: Result) -> list[str]:
    """About the value at the last time."""
    if not result.supported[last := result.times.index(max(result.times))]:
        return []
    sentences, value = [_sil_sentence(result)], result.probability[last]
    if result.measure == "mean-shortfall":
        sentences.append(f"the production availability is {availability_text(value)}")
    if found := result.details.get("without_detected"):
        sentences.append(detected_sentence(found, value))
    return [*filter(None, sentences), *_phase_sentences(result)]


def curve_table(result: Result) -> Table:
    rows = []
    columns = result.times, result.probability, result.ci_low, result.ci_high, result.supported
    for time, value, low, high, is_supported in zip(*columns, strict=True):
        if low == high:
            rows.append([f"{time:.8g}", number(value, 7), "", "exact"])
        elif not (value and is_supported):
            rows.append(
                [f"{time:.8g}", "unknown" + " (no hits)" * (not value), bounds_text(low, high, result.measure), ""]
            )
        else:
            error = (high - low) / 2 / value
            rows.append(
                [
                    f"{time:.8g}",
                    number(value),
                    f"{number(low)} to {number(high)}",
                    f"±{percent(error)}" if error < 1 else "wide",
                ]
            )
    return (*headings(result.measure, result.time_unit, has_sil(result)), "95% interval", "error"), rows


def _checked_figure(method: str, found: Mapping[str, Any], index: int) -> str:
    value = found["probability"][index]
    if value and found.get("supported", [True] * (index + 1))[index] is False:
        return "unknown"
    return with_error(value, found["std_error"][index]) if value or method == "exact" else "no run failed"


def check_table(result: Result) -> Table:
    check = result.check or {}
    others = [name for name, value in check.items() if isinstance(value, Mapping)]
    rows = [
        [
            f"{time:.8g}",
            with_error(result.probability[index], result.std_error[index]) if result.supported[index] else "unknown",
        ]
        + [_checked_figure(name, check[name], index) for name in others]
        for index, time in enumerate(result.times)
    ]
    return ("t", result.method, *others), rows


def check_verdict(check: Mapping[str, Any]) -> str:
    remarks = [check["reason"]] if "reason" in check else []
    if check.get("resolution"):
        remarks.insert(0, f"an error of {check['resolution']:.1%} would have shown")
    return check["verdict"] + (f" ({'; '.join(remarks)})" if remarks else "")


def method_line(result: Result) -> str:
    details = result.details
    parts = [result.method + (f" ({details['solver']})" if "solver" in details else "")]
    if result.chosen_because in REASONS:
        parts[0] += f" as {REASONS[result.chosen_because]}"
    if details.get("biasing", "none") != "none":
        parts.append(f"biasing: {details['biasing']}")
    if result.samples:
        parts.append(f"{result.samples:,} samples")
    if effective := [value for value in result.effective_samples if value is not None]:
        parts[-1] += f" (effective: {min(effective):,.0f} or more)"
    return ", ".join([*parts, f"{result.seconds:.3g} s", "converged" if result.converged else "NOT CONVERGED"])


def result_text(result: Result, most_rows: int | None = None) -> str:
    lines, (header, rows) = [f"{result.tree}: {MEANINGS[result.measure].format(result.top)}", ""], curve_table(result)
    if most_rows and len(rows) > most_rows:
        rows = [*rows[: most_rows // 2], [f"({len(rows) - most_rows:,} more)", "", "", ""], *rows[-(most_rows // 2) :]]
    lines += [table(header, rows), "", method_line(result), *context_sentences(result)]
    if sawtooth := result.details.get("teeth"):
        cause = "phases" if "phases" in result.details else "shifts" if "has_shifts" in sawtooth else "visits"
        peak = f"{'about ' * (not sawtooth['is_exact'])}{number(sawtooth['peak'], 3)}"
        lines.append(f"U rises and falls with the {cause}; its peak is {peak}, at t={sawtooth['peak_time']:g}")
    if check := result.check:
        lines += ["", table(*check_table(result)), ""] if "false_alarm_rate" in check else []
        lines.append(f"cross-check: {check_verdict(check)}")
    if result.requirement:
        lines.append("requirement of at most {limit:g}: {verdict}".format(**result.requirement))
    lines += [f"warning: {warning}" for warning in result.warnings]
    return "\n".join([*lines, *(f"note: {note}" for note in result.notes)])
