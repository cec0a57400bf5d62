"""The usual headers of failure data, and the units in them."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from ftis.errors import Origin, suggestion
from ftis.formats.recovery import recovering, refuse
from ftis.formats.tables.table import Table
from ftis.model.units import FULL_WIDTH, HOURS, PER_HOUR, as_rate, as_time, has_unit, rate_unit, time_unit
from ftis.runtime.arrays import Array


def _spellings(index: str, words: str) -> str:
    return f"lambda {index}|lambda{index}|λ{index}|λ {index}|{words}|{words} rate|{words} failure rate|lambda {words}"


_SAFE = {"s": "safe", "sd": "safe detected", "su": "safe undetected"}
SAFE_HEADERS = f"{'|'.join(starmap(_spellings, _SAFE.items()))}|sd|su|sff|safe failure fraction".split("|")
LIFE_RATES = ("failure_rate", "dangerous", "undetected", "detected")
# By field: the headers of the rate itself, and those of its mean time.
_RATES: dict[str, tuple[str, ...]] = {
    "failure_rate": (
        "failure rate|fail rate|lambda|λ|failure rate lambda|failure rate λ|fit|fits|fit rate|fpmh|hazard rate|afr"
        "|annualized failure rate|annualised failure rate|annual failure rate",
        "mttf|mtbf|mean time to failure|mean time between failures|mean life",
    ),
    "dangerous": (_spellings("d", "dangerous"), "mttfd|mttf d|mean time to dangerous failure"),
    "undetected": (_spellings("du", "dangerous undetected") + "|du",),
    "detected": (_spellings("dd", "dangerous detected") + "|dd",),
    "repair_rate": (
        "repair rate|mu|μ|repair rate mu|repair rate μ|restoration rate",
        "mttr|mdt|mrt|repair time|mean repair time|mean time to repair|time to repair|mean down time|restoration time"
        "|mean time to restoration",
    ),
}
_MEANINGS = {
    name: (field, bool(is_time))
    for field, both in _RATES.items()
    for is_time, names in enumerate(both)
    for name in names.split("|")
}
_YEARLY = ("afr", "annualized failure rate", "annualised failure rate", "annual failure rate")
_BRACKETED = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_OWN_UNIT = re.compile(r"^[\d.,].*(/|[a-df-zA-DF-Z])")
_TRAILING = re.compile(r"\s*(?:,|in\s)?\s*(.*)")


class RateColumn(NamedTuple):
    place: int
    field: str
    is_time: bool
    unit: float | None  # in hours, or per hour; None if the header names none
    is_percent: bool = False

    def rates(self, table: Table) -> Array:
        """NaN where the cell is empty."""
        values = figures(table, self.place, self.unit, as_time if self.is_time else as_rate)
        if self.is_percent:
            values = values / [1 if "%" in cell or has_own_unit(cell) else 100 for cell in table.cells(self.place)]
        is_life = self.is_time and self.field in LIFE_RATES
        for row in np.flatnonzero(values <= 0 if is_life else values < 0):
            wanted = "above 0" if is_life else "0 or more"
            refuse(
                table.error(f'{table.header[self.place]} must be {wanted}, not "{table.cells(self.place)[row]}"', row)
            )
        return np.divide(1, values, out=values.copy(), where=values > 0) if self.is_time else values


def figures(table: Table, place: int, unit: float | None, convert: Callable[..., Any]) -> Array:
    """In hours or per hour. A cell may have a unit of its own, which then holds in place of the column's."""
    cells, own = table.cells(place), {}
    cells = [cell.translate(FULL_WIDTH) for cell in cells]
    for row in [row for row, cell in enumerate(cells) if _OWN_UNIT.search(cell)]:
        table.require_ungrouped(re.split(r"[^\d.,]", cells[row])[0], row)
        is_decimal_comma = table.delimiter == ";" and "." not in cells[row]
        text = cells[row].replace(",", ".") if is_decimal_comma else cells[row]
        own[row] = np.nan
        with recovering():
            value = convert(text, table.header[place], Origin(table.file, table.lines[row]))
            own[row] = value if has_unit(value) else value * (unit or 1.0)
    bare = replace(table, rows=[[] if row in own else cells for row, cells in enumerate(table.rows)]) if own else table
    values = bare.numbers(place) * (unit or 1.0)
    values[list(own)] = list(own.values())
    return values


def has_own_unit(cell: str) -> bool:
    return bool(_OWN_UNIT.search(cell)) and any(letter.isalpha() and letter not in "eE" for letter in cell)


def is_rate_header(header: str) -> bool:
    return split_header(header)[0] in _MEANINGS


def plain_header(header: str) -> str:
    return " ".join(header.translate(FULL_WIDTH).casefold().replace("_", " ").split())


def split_header(header: str) -> tuple[str, str]:
    """A known name and what follows it; or else the whole."""
    plain = plain_header(header)
    if bracketed := _BRACKETED.fullmatch(plain):
        return bracketed[1].replace("-", " "), bracketed[2]
    words = plain.replace(",", " ").replace(" in ", " ").split()
    if words[1:] and words[-1] in (*HOURS, "%") and not words[-2].endswith(("per", "/")):
        return " ".join(words[:-1]).replace("-", " "), words[-1]
    for name in sorted([*_MEANINGS, *SAFE_HEADERS], key=len, reverse=True):
        if plain.replace("-", " ").startswith(name) and (rest := _TRAILING.fullmatch(plain[len(name) :])):
            unit = rest[1]
            if not unit or unit in HOURS or unit in PER_HOUR or re.match(r"1?/|per\s", unit):
                return name, unit
    return plain, ""


def column_option(header: str, meaning: str = "Test interval") -> str:
    return f"--column '{header}={meaning}'"


def with_repair_after_test(header: list[str]) -> list[str]:
    """IEC 61508 has an MTTR for detected failures and an MRT for those that a test finds. Alone, either is both."""
    names = [split_header(cell) for cell in header]
    is_mrt = [name in ("mrt", "mean repair time") for name, _ in names]
    repairs = [
        own for own, (name, _) in zip(is_mrt, names, strict=True) if _MEANINGS.get(name, "_")[0] == "repair_rate"
    ]
    if all(repairs):
        return header
    return [
        "Repair time after test" + f" ({unit})" * bool(unit) if own else cell
        for cell, own, (_, unit) in zip(header, is_mrt, names, strict=True)
    ]


def rate_columns(table: Table) -> list[RateColumn]:
    """A header that is nearly a known one is refused, since passing it over would change the answer unseen; but not if
    another column gives that figure."""
    columns, origin = [], Origin(table.file, table.header_line)
    given = {_MEANINGS[name][0] for name, _ in map(split_header, table.header) if name in _MEANINGS}
    lacking = [name for name, (field, _) in _MEANINGS.items() if field not in given]
    for place, header in enumerate(table.header):
        name, unit = split_header(header)
        if name in ("repair", "rate", "failure"):
            raise table.error(
                f'the column "{header}" could be a rate or a time; call it, say, "repair rate" or "MTTR (h)"'
            )
        if name == "pst":
            stroke, other = column_option(header, "Partial stroke interval"), column_option(header, "ignore")
            raise table.error(
                f'"{header}" could be a partial stroke test or a process safety time; say {stroke} or {other}'
            )
        if name not in _MEANINGS:
            if len(name) > 3 and name not in SAFE_HEADERS and (hint := suggestion(name, lacking, closeness=0.82)):
                raise table.error(f'unknown column "{header}"{hint} Or say what it is with {column_option(header)}')
            continue
        name = "afr" if unit == "afr" else name
        field, is_time = _MEANINGS[name]
        implied = PER_HOUR.get(name.removesuffix(" rate"))
        unit = "" if unit in _MEANINGS and unit not in PER_HOUR else unit  # as in "Failure rate (λ)"
        if name in _YEARLY and unit in ("", "%"):
            columns.append(RateColumn(place, field, False, 1 / HOURS["y"], bool(unit)))
        elif unit.startswith("%") and not is_time:
            scale = rate_unit(unit[1:].strip() or unit, f'the column "{header}"', origin)
            columns.append(RateColumn(place, field, False, scale, True))
        elif not unit:
            columns.append(RateColumn(place, field, is_time, implied))
        else:
            unit = unit if is_time or unit not in HOURS else f"/{unit}"
            scale = (time_unit if is_time else rate_unit)(unit, f'the column "{header}"', origin)
            columns.append(RateColumn(place, field, is_time, scale))
    return columns


def merged_rates(table: Table, columns: list[RateColumn]) -> dict[str, Array]:
    """By field. A row may give a rate in several columns only if they agree to a rounding of 1%."""
    merged: dict[str, Array] = {}
    for column in columns:
        rates = column.rates(table)
        known = merged.setdefault(column.field, rates)
        for row in np.flatnonzero(np.abs(rates - known) > 0.01 * known):
            what = column.field.replace("_", " ")
            refuse(
                table.error(f"{table.header[column.place]} contradicts the {what} in another column of this row", row)
            )
        merged[column.field] = np.where(np.isnan(known), rates, known)
    return merged
