"""A table of failure data, read into the fields of events. Nothing in it is passed over unsaid."""

import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ftis.core.arrays import Array
from ftis.core.files import PathLike
from ftis.core.units import Stated, as_time, time_unit
from ftis.errors import InputError, Origin, listing
from ftis.formats.columns import figures, has_own_unit, is_rate_header, merged_rates, rate_columns, split_header
from ftis.formats.common import blaming, whole
from ftis.formats.galileo_tokens import split_call
from ftis.formats.table import MISSING, Table, is_figure, read_table
from ftis.tree.laws import Law, law_named

Data = PathLike | Iterable[Mapping[str, Any]]  # or a DataFrame
# Where several stand in one table, the first of these names the events.
_NAMES = (
    "event",
    "basic event",
    "event name",
    "tag",
    "tag no",
    "tag number",
    "id",
    "name",
    "component",
    "part",
    "item",
    "equipment",
)
_HEADERS = {
    "label": "description|label",
    "source": "source|reference|data source",
    "probability": "probability|prob|failure probability",
    "dormancy": "dormancy|dorm|dormancy factor",
    "start": "start|failure to start|fail to start|start failure|fts",
    "phases": "phases",
    "priority": "priority|prio",
    "shape": "shape|weibull shape",
    "scale": "scale|weibull scale|characteristic life",
    "age": "age",
    "test": "test interval|proof test interval|proof test",
    "life": "failure law|life law",
    "repair": "repair law",
}
_FIELD_OF = {header: field for field, headers in _HEADERS.items() for header in headers.split("|")}
_TEXTS, _TIMES = ("label", "source", "life", "repair"), ("scale", "age", "test")
_SOUNDS_LIKE_A_RATE = re.compile(r"rate|lambda|λ|mt[tb][fr]|\bfit\b|repair|\bpf[dh]|beta|prob", re.IGNORECASE)
NO_HEADER = (
    'no header was found; it needs a column such as "Event" or "Tag", and one such as "Failure rate" or "MTTF (h)"'
)
LIKELY_FIT = 1.0  # a rate without a unit that is at least this large was more likely meant in FIT, or per year


def _name_column(header: list[str]) -> int | None:
    plain = [split_header(cell)[0].rstrip(".:") for cell in header]
    return next((plain.index(name) for name in _NAMES if name in plain), None)


def _is_header(cells: list[str]) -> bool:
    def says_something(cell: str) -> bool:
        return split_header(cell)[0] in _FIELD_OF or is_rate_header(cell) or bool(_SOUNDS_LIKE_A_RATE.search(cell))

    has_title_form = len(list(filter(None, cells))) == 2 and cells[0].endswith(":")
    return _name_column(cells) is not None and any(map(says_something, cells)) and not has_title_form


def _table_of(data: Any) -> Table:
    if isinstance(data, str | os.PathLike):
        if Path(data).suffix.lower() not in (".xlsx", ".xlsm", ".xls", ".ods"):
            return read_table(data, _is_header, NO_HEADER)
        from ftis.formats.workbook import read_workbook

        return read_workbook(data, _is_header, NO_HEADER)
    if hasattr(data, "to_dict"):
        has_names = _name_column(list(map(str, data.columns))) is not None
        data = (data if has_names else data.rename_axis("event").reset_index()).to_dict("records")
    rows = list(data) if isinstance(data, Iterable) else [data]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("data must be a file, a DataFrame, or rows that each map headers to values")
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if not _is_header(header := list(map(str, keys))):
        raise InputError(NO_HEADER, Origin("the data"))
    cells = [["" if (text := str(row.get(key))) in ("None", "nan", "<NA>") else text for key in keys] for row in rows]
    return Table("the data", ",", header, 0, cells, list(range(1, len(rows) + 1)))


class DataSheet:
    def __init__(self, data: Data) -> None:
        self.table = table = _table_of(data)
        self.rates, self.places, self.warnings = rate_columns(table), dict[str, int](), list[str]()
        self.name_place, units = _name_column(table.header) or 0, dict[str, float | None]()
        for place, header in enumerate(table.header):
            name, unit = split_header(header)
            if (field := _FIELD_OF.get(name)) and self.places.setdefault(field, place) != place and field not in _TEXTS:
                raise table.error(f'the columns "{table.header[self.places[field]]}" and "{header}" say the same thing')
            if field in _TIMES:
                units[field] = time_unit(unit, f'the column "{header}"', self.origin()) if unit else None
            elif field and field not in _TEXTS and unit:
                if unit != "%":
                    raise table.error(f'the column "{header}" can have no unit but %')
                units[field] = 0.01
        self.units, self.cells = units, [table.cells(place) for place in range(len(table.header))]
        self.numbers: dict[str, Array] = merged_rates(table, self.rates)
        for field, place in self.places.items():
            if field in _TIMES:
                self.numbers[field] = figures(table, place, units[field], as_time)
            elif field not in _TEXTS:
                is_percent = np.array([cell.endswith("%") for cell in self.cells[place]])
                self.numbers[field] = table.numbers(place) * np.where(is_percent, 1, units.get(field) or 1)
        self.rows = self._rows()
        self._account_for_columns()

    def origin(self, row: int | None = None) -> Origin:
        return Origin(self.table.file, self.table.header_line if row is None else self.table.lines[row])

    def _rows(self) -> dict[str, int]:
        rows: dict[str, int] = {}
        has_figures: Any = np.isfinite([*self.numbers.values(), np.full(len(self.table.rows), np.nan)]).any(axis=0)
        for row, name in enumerate(self.cells[self.name_place]):
            if not name and has_figures[row]:
                raise self.table.error(
                    f'the row has figures, but nothing under "{self.table.header[self.name_place]}"', row
                )
            if name and rows.setdefault(name, row) != row:
                raise self.table.error(f'"{name}" has a row already, on line {self.table.lines[rows[name]]}', row)
        return rows

    def _account_for_columns(self) -> None:
        header, used = (
            self.table.header,
            {self.name_place, *self.places.values(), *(column.place for column in self.rates)},
        )
        unused = [place for place in range(len(header)) if place not in used and any(self.cells[place])]
        for place in unused:
            if _SOUNDS_LIKE_A_RATE.search(header[place]) and any(map(is_figure, self.cells[place])):
                advice = 'call it, say, "Failure rate (1/h)", "FIT" or "MTTR (h)", or take it out'
                raise self.table.error(
                    f'the column "{header[place]}" looks like failure data, but its meaning is doubtful; {advice}'
                )
        self.warnings.append(
            f"{self.origin()}: used the columns {listing([header[place] for place in sorted(used)], 20)}"
            + (f"; not used: {listing([header[place] or f'column {place + 1}' for place in unused])}" if unused else "")
        )
        for column in self.rates:
            if column.field == "failure_rate" and not column.is_time and column.unit is None:
                is_bare = np.array([not has_own_unit(cell) for cell in self.cells[column.place]])
                for row in np.flatnonzero(is_bare & (column.rates(self.table) >= LIKELY_FIT))[:1]:
                    cause = (
                        f'"{header[column.place]}" has no unit, and {self.cells[column.place][row]} is a very high rate'
                    )
                    self.warnings.append(
                        f"{self.origin(row)}: {cause}; if it is in FIT or per year, say so in the header"
                    )

    def _text(self, field: str, row: int) -> str:
        text = self.cells[self.places[field]][row] if field in self.places else ""
        return "" if text.lower() in MISSING else text

    def _stated(self, field: str, row: int, source: str) -> Stated:
        columns = [(column.place, column.unit) for column in self.rates if column.field == field]
        for place, unit in columns or [(self.places[field], field in _TIMES and self.units[field])]:
            if (cell := self.cells[place][row]).lower() not in MISSING:
                text = f"{self.table.header[place]}: {cell}"
                return Stated(self.numbers[field][row], text, bool(unit) or has_own_unit(cell), source)
        raise AssertionError(field)

    def fields(self, name: str) -> dict[str, Any]:
        """What the row of this name says, as fields of an event, and the interval of its `test`."""
        if (row := self.rows.get(name)) is None:
            return {}
        origin, reference = self.origin(row), self._text("source", row)
        source = str(Origin(Path(origin.file).name, origin.line)) + f" ({reference})" * bool(reference)
        fields: dict[str, Any] = {
            field: whole(float(values[row])) if field in ("phases", "priority") else self._stated(field, row, source)
            for field, values in self.numbers.items()
            if not math.isnan(values[row])
        }
        fields |= {"label": label} if (label := self._text("label", row)) else {}
        if "shape" in fields or "scale" in fields or self._text("life", row) or self._text("repair", row):
            with blaming(name, origin):
                if "shape" in fields or "scale" in fields:
                    fields["life"] = law_named(
                        "weibull", (), {key: fields.pop(key) for key in ("shape", "scale") if key in fields}
                    )
                fields |= {key: _law(text) for key in ("life", "repair") if (text := self._text(key, row))}
        return fields


def _law(text: str) -> Law:
    return law_named(*split_call(text))
