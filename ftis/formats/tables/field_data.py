"""Field data: a table of lives, each failed or suspended; or of failures counted in some operating time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ftis.errors import Origin, located
from ftis.formats.tables.columns import figures, has_own_unit, split_header
from ftis.formats.tables.data_sheet import Data, table_of
from ftis.formats.tables.headers import FIELD_OF, name_column
from ftis.formats.tables.layout import IGNORED, renamed, require_columns, total_rows
from ftis.formats.tables.table import Table
from ftis.interface.files import unguarded
from ftis.model.units import HOURS, as_time, time_unit
from ftis.runtime.arrays import Array

NO_HEADER = (
    'no header was found; it needs columns such as "Part", "Hours" and "Status", or "Failures" and "Operating hours"'
)
UNNAMED = "Part"  # where no column names them
MOST_LIVES = 1_000_000  # a fit to so many takes about a minute
_MEANINGS = {
    "time": "time|life|age|ttf|time to failure|lifetime|run time|running time|running|run|duration|cycles",
    "status": "status|state|outcome|result|type|f/s",
    "has_failed": "failed|failure|event observed",
    "is_suspended": "suspended|censored|running?",
    "count": "count|quantity|qty|number|units",
}
_MEANING_OF = {word: key for key, words in _MEANINGS.items() for word in words.split("|")}
_FAILED, _SUSPENDED = (
    ("f", "fail", "failed", "failure", "broken"),
    ("s", "c", "suspended", "suspension", "censored", "running", "working", "ok", "in service", "right censored"),
)
_YES, _NO = ("1", "yes", "y", "true", "x"), ("0", "no", "n", "false")


@dataclass
class Records:
    """Of one kind of part. It has either lives, or a count of `failures` in some `exposure`."""

    origin: Origin
    failed: list[float] = field(default_factory=list)
    suspended: list[float] = field(default_factory=list)
    failures: float = 0.0
    exposure: float = 0.0


def _meaning(header: str) -> tuple[str | None, str]:
    """With its unit. A header such as "Hours" is both."""
    name, unit = split_header(header)
    if name in HOURS and len(name) > 1:
        return "time", name
    own = FIELD_OF.get(name)
    return own if own in ("failures", "exposure") else _MEANING_OF.get(name), unit


def _is_header(cells: list[str]) -> bool:
    return any(_meaning(cell)[0] in ("time", "exposure") for cell in cells)


def _has_failed(table: Table, places: Mapping[str, int]) -> list[bool]:
    key = next((key for key in ("status", "has_failed", "is_suspended") if key in places), None)
    if key is None:
        return [True] * len(table.rows)
    words = dict.fromkeys(_FAILED, True) | dict.fromkeys(_SUSPENDED, False)
    if key != "status":  # under "Status", tools disagree on what 1 means
        words |= dict.fromkeys(_YES, key == "has_failed") | dict.fromkeys(_NO, key != "has_failed")
    for row, cell in enumerate(cells := table.cells(places[key])):
        if cell.lower() not in words:
            advice = '; for 1 and 0, call the column "Failed" or "Censored"' * (cell in ("0", "1"))
            raise table.error(
                f'{table.header[places[key]]} must be failed or suspended, not "{cell[:30]}"{advice}', row
            )
    return [words[cell.lower()] for cell in cells]


def _checked(table: Table, place: int, values: Array, *, is_count: bool) -> list[float]:
    for row, value in enumerate(values.tolist()):
        if not (value >= 0 and value.is_integer() if is_count else value > 0):
            wanted = "a whole number, 0 or more" if is_count else "above 0"
            raise table.error(f'{table.header[place]} must be {wanted}, not "{table.cells(place)[row][:30]}"', row)
    return values.tolist()


def read_field_data(data: Data, columns: Mapping[str, str]) -> tuple[dict[str, Records], bool, list[str]]:
    """By name; whether the times are in hours; and the warnings."""
    table = table_of(data, lambda cells: _is_header(renamed(cells, columns)), NO_HEADER)
    require_columns(table, columns)
    named = name_column(header := renamed(table.header, columns))
    totals = set(total_rows(table, named or 0))
    kept = [row for row in range(len(table.rows)) if row not in totals]
    table = replace(
        table, header=header, rows=[table.rows[row] for row in kept], lines=[table.lines[row] for row in kept]
    )
    places, warnings = dict[str, int](), list(table.warnings)
    for place, (key, _) in enumerate(map(_meaning, header)):
        if key and place != named and places.setdefault(key, place) != place:
            raise table.error(f'the columns "{header[places[key]]}" and "{header[place]}" say the same thing')
    if not table.rows:
        raise table.error("there is no row under the header")
    if unused := [
        own
        for place, own in enumerate(header)
        if own and own.lower() != IGNORED and place not in (named, *places.values())
    ]:
        warnings.append(
            located(f"these columns are not used: {', '.join(unused)}", Origin(table.file, table.header_line))
        )
    place = places.get("exposure", places.get("time", 0))
    unit = _meaning(header[place])[1]
    scale = time_unit(unit, f'the column "{header[place]}"', Origin(table.file, table.header_line)) if unit else None
    times = _checked(table, place, figures(table, place, scale, as_time), is_count=False)
    counts = {
        key: _checked(table, places[key], table.numbers(places[key]), is_count=True)
        for key in ("failures", "count")
        if key in places
    }
    if "failures" in counts and "count" in counts:
        raise table.error(
            f'with counted failures, give the operating hours of all units together, and no "{header[places["count"]]}"'
        )
    if sum(counts.get("count", ())) > MOST_LIVES:
        raise table.error(f"the table is past the limit of {MOST_LIVES:,} lives")
    found: dict[str, Records] = {}
    names = [UNNAMED] * len(times) if named is None else list(map(unguarded, table.cells(named)))
    for row, (name, time, has_failed) in enumerate(zip(names, times, _has_failed(table, places), strict=True)):
        if not name:
            raise table.error(f'the row has figures, but nothing under "{header[named or 0]}"', row)
        own = found.setdefault(name, Records(Origin(table.file, table.lines[row])))
        if "failures" in counts:
            own.failures, own.exposure = own.failures + counts["failures"][row], own.exposure + time
        else:
            (own.failed if has_failed else own.suspended).extend([time] * (int(counts["count"][row]) if counts else 1))
    if places.keys().isdisjoint(["failures", "status", "has_failed", "is_suspended"]):
        warnings.append(
            f'{table.file}: there is no column "Status", so every life counts as a failure; '
            "leaving out the parts that still work makes lives look too short"
        )
    return found, bool(unit) or bool(np.any([has_own_unit(cell) for cell in table.cells(place)])), warnings
