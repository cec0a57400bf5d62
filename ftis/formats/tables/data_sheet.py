"""A table of failure data, read into the fields of events. Nothing in it is passed over unsaid."""

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ftis.errors import InputError, Origin, listing, suggestion
from ftis.formats.common import blaming, whole
from ftis.formats.galileo_tokens import split_call
from ftis.formats.ranges import RANGE, expanded
from ftis.formats.recovery import deferring, refuse
from ftis.formats.tables.columns import (
    LIFE_RATES,
    SAFE_HEADERS,
    column_option,
    figures,
    has_own_unit,
    merged_rates,
    rate_columns,
    split_header,
    with_repair_after_test,
)
from ftis.formats.tables.diagnostics import with_diagnostics
from ftis.formats.tables.headers import (
    FIELD_OF,
    HARMLESS,
    SOUNDS_LIKE_A_RATE,
    SOUNDS_LIKE_FAILURE,
    TEXTS,
    TIMES,
    field_of,
    is_header_row,
    name_column,
)
from ftis.formats.tables.layout import IGNORED, renamed, require_columns, total_rows, with_units_in_header
from ftis.formats.tables.table import MISSING, Table, is_figure, read_table
from ftis.formats.tables.uncertain import with_uncertainty
from ftis.interface.files import PathLike, unguarded
from ftis.model.laws import Law, law_named
from ftis.model.means import repair_rate_from_mean
from ftis.model.tree import Tree, check_size
from ftis.model.units import Stated, as_rate, as_time, time_unit
from ftis.runtime.arrays import Array

Data = PathLike | Iterable[Mapping[str, Any]]  # or a DataFrame
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|DIV/0!|VALUE!|WERT!|REF!|BEZUG!|NAME\?|NUM!|NULL!)", re.IGNORECASE)
NO_HEADER = (
    'no header was found; it needs a column such as "Event" or "Tag", and one such as "Failure rate" or "MTTF (h)"'
)
LIKELY_FIT = 1.0  # a rate without a unit that is at least this large was more likely meant in FIT, or per year


def _is_quantity(cell: str) -> bool:
    for convert in (as_time, as_rate) if cell[:1].isdigit() else ():
        with suppress(InputError):
            return convert(cell, "") is not None
    return is_figure(cell)


def table_of(data: Any, is_header: Callable[[list[str]], bool], missing: str) -> Table:
    """From a CSV file, a workbook, a DataFrame or rows."""
    if isinstance(data, str | os.PathLike):
        if Path(data).suffix.lower() not in (".xlsx", ".xlsm", ".xls", ".ods"):
            return read_table(data, is_header, missing)
        from ftis.formats.tables.workbook import read_workbook

        return read_workbook(data, is_header, missing)
    if hasattr(data, "to_dict"):
        has_names = is_header(list(map(str, data.columns)))
        data = (data if has_names else data.rename_axis("event").reset_index()).to_dict("records")
    rows = list(data) if isinstance(data, Iterable) else [data]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("data must be a file, a DataFrame, or rows that each map headers to values")
    keys = list(dict.fromkeys(key for row in rows for key in row))
    if not is_header(header := list(map(str, keys))):
        raise InputError(missing, Origin("the data"))
    cells = [["" if (text := str(row.get(key))) in ("None", "nan", "<NA>") else text for key in keys] for row in rows]
    return Table("the data", ",", header, 0, cells, list(range(1, len(rows) + 1)))


class DataSheet:
    def __init__(self, data: Data, columns: Mapping[str, str] | None = None) -> None:
        """`columns` gives, for a header of the user's, the usual header that it means, or "ignore"."""
        columns = columns or {}
        table = table_of(data, lambda cells: is_header_row(renamed(cells, columns or {})), NO_HEADER)
        require_columns(table, columns)
        self.name_place, units = name_column(renamed(table.header, columns)) or 0, dict[str, float | None]()
        table = with_units_in_header(table, self.name_place)
        self.own_header = [cell or f"column {place + 1}" for place, cell in enumerate(table.header)]
        self.table = table = replace(table, header=with_repair_after_test(renamed(table.header, columns)))
        self.rates, self.places = rate_columns(table), dict[str, int]()
        self.warnings, self.notes = list(table.warnings), list[str]()
        for place, header in enumerate(table.header):
            field, unit = field_of(header), split_header(header)[1]
            if field and self.places.setdefault(field, place) != place and field not in TEXTS:
                raise table.error(f'the columns "{table.header[self.places[field]]}" and "{header}" say the same thing')
            if field in TIMES:
                units[field] = time_unit(unit, f'the column "{header}"', self.origin()) if unit else None
            elif field and field not in TEXTS and unit and "@" not in field:
                if unit != "%":
                    raise table.error(f'the column "{header}" can have no unit but %')
                units[field] = 0.01
        self.units, self.cells = units, [table.cells(place) for place in range(len(table.header))]
        self.used = {self.name_place, *self.places.values(), *(column.place for column in self.rates)}
        self.totals = set(total_rows(table, self.name_place))
        with deferring() as errors:
            self._refuse_errors()
            self.numbers = self._numbers()
            self.rows = self._rows()
        # By the row's name. A bad figure matters only to a tree that uses it.
        self.errors: dict[str, list[InputError]] = {}
        name_on = dict(zip(table.lines, self.cells[self.name_place], strict=True))
        for error in errors:
            if _SPREADSHEET_ERROR.fullmatch(name := name_on[error.origin.line if error.origin else 0]):
                refuse(error)
            self.errors.setdefault(name, []).append(error)
        self.ranges = self._ranges()
        self.rows |= {name: self.rows[own] for own, names in self.ranges.items() for name in names}
        self._account_for_columns()

    def origin(self, row: int | None = None) -> Origin:
        return Origin(self.table.file, self.table.header_line if row is None else self.table.lines[row])

    def _numbers(self) -> dict[str, Array]:
        numbers = merged_rates(self.table, self.rates)
        for field, place in self.places.items():
            if field in TIMES:
                numbers[field] = figures(self.table, place, self.units[field], as_time)
            elif field not in TEXTS:
                is_percent = np.array([cell.endswith(("%", "\uff05")) for cell in self.cells[place]], bool)
                numbers[field] = self.table.numbers(place) * np.where(is_percent, 1, self.units.get(field) or 1)
        return numbers

    def _refuse_errors(self) -> None:
        """A lookup that failed is not a figure that was left out."""
        for place in sorted(self.used - {self.places.get("label"), self.places.get("source")}):
            for row, cell in enumerate(self.cells[place]):
                if _SPREADSHEET_ERROR.fullmatch(cell):
                    refuse(self.table.error(f"{self.own_header[place]} is {cell}; correct the cell, or empty it", row))

    def _rows(self) -> dict[str, int]:
        rows: dict[str, int] = {}
        has_figures: Any = np.isfinite([*self.numbers.values(), np.full(len(self.table.rows), np.nan)]).any(axis=0)
        for row, name in enumerate(map(unguarded, self.cells[self.name_place])):
            if row in self.totals and (not name or name in rows):
                continue
            if not name and has_figures[row]:
                raise self.table.error(
                    f'the row has figures, but nothing under "{self.table.header[self.name_place]}"', row
                )
            if name and rows.setdefault(name, row) != row:
                refuse(self.table.error(f'"{name}" has a row already, on line {self.table.lines[rows[name]]}', row))
        return rows

    def _ranges(self) -> dict[str, list[str]]:
        """The names that each range stands for, but for those with a row of their own."""
        ranges, owner = dict[str, list[str]](), dict[str, str]()
        for own, row in self.rows.items():
            if RANGE.search(own):
                ranges[own] = [name for name, _ in expanded(own, {}, self.origin(row)) if name not in self.rows]
                for name in ranges[own]:
                    if owner.setdefault(name, own) != own:
                        raise self.table.error(f'"{name}" is in the range {owner[name]} already', row)
                check_size(len(owner), 0, self.origin(row))
        return ranges

    def rows_for(self, tree: Tree) -> dict[str, int]:
        """A tag that the tree has as it is written is no range."""
        unused = {name for own, names in self.ranges.items() for name in (names if own in tree else [own])}
        return {name: row for name, row in self.rows.items() if name not in unused}

    def _note_safe_failures(self, places: list[int]) -> None:
        names = listing([self.own_header[place] for place in places])
        self.notes.append(f"{self.origin()}: {names} counts safe failures, and so is not used")
        if self.numbers.keys() & set(LIFE_RATES) == {"failure_rate"}:
            self.warnings.append(
                f"{self.origin()}: all of the failure rate is taken as dangerous, though the table has {names}; "
                "if it includes those, give λD, or λDU and λDD"
            )

    def _account_for_columns(self) -> None:
        header, own = self.table.header, self.own_header
        unused = [place for place in range(len(header)) if place not in self.used and any(self.cells[place])]
        if safe := [place for place in unused if split_header(header[place])[0] in SAFE_HEADERS]:
            self._note_safe_failures(safe)
        for place in (place for place in range(len(header)) if place not in self.used):
            if header[place].strip().lower() == IGNORED or place in safe:
                continue
            if header[place] and header[place] != own[place]:
                advice = suggestion(split_header(header[place])[0], FIELD_OF)
                raise self.table.error(f'--column calls "{own[place]}" "{header[place]}", which is unknown{advice}')
            if not any(map(_is_quantity, self.cells[place])):
                continue
            # Beside a life and a repair, a rate that does not speak of failure is one of something else.
            is_complete = "repair_rate" in self.numbers and not self.numbers.keys().isdisjoint(LIFE_RATES)
            if (SOUNDS_LIKE_FAILURE if is_complete else SOUNDS_LIKE_A_RATE).search(header[place]):
                advice = f"say what it is, as in {column_option(own[place], 'Failure rate (1/h)')}, or {IGNORED} it so"
                raise self.table.error(
                    f'the column "{own[place]}" looks like failure data, but its meaning is doubtful; {advice}'
                )
            if not (HARMLESS.search(header[place]) and (header[place] or self._counts_rows(place))):
                self.warnings.append(
                    f'{self.origin()}: the figures under "{own[place]}" were NOT used. Say what they are, as in '
                    f"{column_option(own[place])}, or pass them over with {column_option(own[place], IGNORED)}"
                )
        self.notes.append(
            f"{self.origin()}: used the columns {listing([own[place] for place in sorted(self.used)], 20)}"
            + (f"; not used: {listing([own[place] for place in unused])}" if unused else "")
        )
        for column in self.rates:
            if column.field in LIFE_RATES and not column.is_time and column.unit is None:
                is_given = np.array([cell.lower() not in MISSING for cell in self.cells[column.place]], bool)
                is_bare = np.array([not has_own_unit(cell) for cell in self.cells[column.place]], bool)
                for row in np.flatnonzero(is_bare & (self.numbers[column.field] >= LIKELY_FIT) & is_given)[:1]:
                    cause = (
                        f'"{header[column.place]}" has no unit, and {self.cells[column.place][row]} is a very high rate'
                    )
                    self.warnings.append(
                        f"{self.origin(row)}: {cause}; if it is in FIT or per year, say so in the header"
                    )

    def _counts_rows(self, place: int) -> bool:
        cells = self.cells[place]
        return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))

    def has_mean_life(self, name: str) -> bool:
        """Whether the row gives its life as a mean time, which is that of all stages together."""
        lives = [column for column in self.rates if column.field == "failure_rate"]
        given = [column for column in lives if self.cells[column.place][self.rows[name]].lower() not in MISSING]
        return bool(given) and given[0].is_time

    def _text(self, field: str, row: int) -> str:
        text = unguarded(self.cells[self.places[field]][row]) if field in self.places else ""
        return "" if text.lower() in MISSING else text

    def _stated(self, field: str, row: int, source: str) -> Stated:
        columns = [(column.place, column.unit) for column in self.rates if column.field == field]
        for place, unit in columns or [(self.places[field], field in TIMES and self.units[field])]:
            if (cell := self.cells[place][row]).lower() not in MISSING:
                text = f"{self.own_header[place]}: {cell}"
                return Stated(self.numbers[field][row], text, bool(unit) or has_own_unit(cell), source)
        raise AssertionError(field)

    def fields(self, name: str) -> dict[str, Any]:
        """What the row of this name says, as fields of an event, and those of its tests."""
        if (row := self.rows.get(name)) is None:
            return {}
        for error in self.errors.get(self.cells[self.name_place][row], ()):
            refuse(error)
        origin, reference = self.origin(row), self._text("source", row)
        source = str(Origin(Path(origin.file).name, origin.line)) + f" ({reference})" * bool(reference)
        fields: dict[str, Any] = {
            field: whole(float(values[row])) if field in ("phases", "priority") else self._stated(field, row, source)
            for field, values in self.numbers.items()
            if not math.isnan(values[row])
        }
        fields = with_diagnostics(fields, origin, self.warnings)
        if stresses := {key[len("stress@") :]: fields.pop(key) for key in list(fields) if "@" in key}:
            fields["stress_in"] = stresses
        if fields.get("repair_rate") == 0 and any(own.is_time for own in self.rates if own.field == "repair_rate"):
            fields["repair_rate"] = repair_rate_from_mean(0, "")
        if "mrt" in fields and "repair_rate" not in fields and not self._text("repair", row):
            fields["repair_rate"] = repair_rate_from_mean(fields["mrt"], "")
        if math.isclose(fields.get("mrt", 0) * fields.get("repair_rate", 0), 1, rel_tol=1e-9):
            del fields["mrt"]
        fields |= {"label": label} if (label := self._text("label", row)) else {}
        weibull: dict[str, Any] = {key: fields.pop(key) for key in ("shape", "scale", "location") if key in fields}
        if weibull or self._text("life", row) or self._text("repair", row):
            with blaming(name, origin):
                fields |= {"life": law_named("weibull", (), weibull)} if weibull else {}
                fields |= {key: _law(text) for key in ("life", "repair") if (text := self._text(key, row))}
        return with_uncertainty(fields, self.cells[self.name_place][row], origin)


def _law(text: str) -> Law:
    return law_named(*split_call(text))
