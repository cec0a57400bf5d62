"""CSV files as spreadsheets save them: any delimiter, decimal commas, a title above the header, empty rows."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ftis.errors import InputError, Origin, suggestion
from ftis.formats.recovery import refuse
from ftis.interface.files import PathLike, read_text
from ftis.model.units import FULL_WIDTH

# A few million rows. The sample is what the separator is judged by.
MAX_TABLE_BYTES, SAMPLE_LINES = 256 * 2**20, 300
MISSING = frozenset(["", "na", "n/a", "#n/a", "#nv", "nan", "null", "none", "-", "--", "–", "?", "missing"])
_FIGURE = re.compile(r"[-+−]?[\d.,][\d\s.,:/'’eETZ+%-]*")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_NOISE = str.maketrans({"−": "-", " ": "", "\u00a0": "", "\u202f": "", "'": "", "’": ""}) | FULL_WIDTH
Expected = str | Callable[[list[str]], bool] | None


def is_figure(cell: str) -> bool:
    """A number, or a date in digits."""
    return bool(_FIGURE.fullmatch(cell.translate(FULL_WIDTH)))


def ambiguous_among(texts: Mapping[int, str]) -> dict[int, str]:
    """Of the figures that one column of a workbook holds as text, those such as 8.760. Its true numbers say nothing of
    how their author writes, so only another text can show that the mark is the decimal one."""
    figures = {line: re.split(r"[^\d.,]", text)[0] for line, text in texts.items()}
    is_known = any(
        mark in figure and not _GROUPED[mark].fullmatch(figure) for figure in figures.values() for mark in ".,"
    )
    is_open = re.compile(r"[1-9]\d{0,2}[.,]\d{3}(?![\d.,]|[eE][-+\d])").match
    return {} if is_known else {line: figure for line, figure in figures.items() if is_open(texts[line])}


@dataclass(frozen=True)
class Table:
    file: str
    delimiter: str
    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]
    warnings: tuple[str, ...] = ()
    ambiguous: Mapping[int, Mapping[int, str]] = field(
        default_factory=dict
    )  # by column and line; see `ambiguous_among`

    def error(self, cause: str, row: int | np.integer | None = None) -> InputError:
        return InputError(cause, Origin(self.file, self.header_line if row is None else self.lines[row]))

    def find(self, name: str) -> int | None:
        places = [index for index, own in enumerate(self.header) if _plain(own) == _plain(name)]
        if len(places) > 1:
            raise self.error(f'two columns are named "{name}"')
        return places[0] if places else None

    def column(self, name: str) -> int:
        if (place := self.find(name)) is None:
            raise self.error(
                f'there is no column "{name}"'
                + (suggestion(name, self.header) or f"; found {', '.join(self.header[:12])}")
            )
        return place

    def cells(self, column: int) -> list[str]:
        return [row[column].strip() if column < len(row) else "" for row in self.rows]

    def numbers(self, column: int) -> NDArray[np.float64]:
        """NaN where a value is missing."""
        cells = self.cells(column)
        for row, line in enumerate(self.lines if self.ambiguous.get(column) else ()):
            if figure := self.ambiguous[column].get(line):
                refuse(self._ambiguous(figure, figure[-4], row))
                cells[row] = ""
        given = [cell if cell.lower() not in MISSING else "nan" for cell in cells]
        try:
            values = np.array(list(map(float, given)))
            if self.delimiter != "," and any(map(_GROUPED["."].fullmatch, given[:50])):
                self._decimal_mark(given, column)
        except ValueError:
            given = [cell.translate(_NOISE) for cell in given]
            mark = self._decimal_mark(given, column)
            values = np.full(len(given), np.nan)
            for row, cell in enumerate(given):
                try:
                    values[row] = self._number(cell, mark, column, row)
                except InputError as error:
                    refuse(error)
        for row in np.flatnonzero(np.isinf(values)).tolist():
            refuse(self.error(f'{self.header[column]} must be finite, not "{cells[row]}"', row))
        return np.where(np.isinf(values), np.nan, values)

    def _decimal_mark(self, cells: Sequence[str], column: int) -> str:
        """A mark is the decimal one if some value shows that it does not group thousands."""
        shown: dict[str, int] = {}
        for row, cell in enumerate(cells):
            for mark, other in (".,", ",."):
                if mark not in shown and cell.rfind(mark) > cell.rfind(other) and not _GROUPED[mark].fullmatch(cell):
                    shown[mark] = row
        if len(shown) == 2:
            raise self.error(f"{self.header[column]} mixes decimal points and decimal commas", max(shown.values()))
        row = next((row for row, cell in enumerate(cells) if "." in cell or "," in cell), -1)
        if shown or row < 0:
            return next(iter(shown), ".")
        # 1,234 alone could be either. Between semicolons a comma is decimal; so is a point, if every value has one.
        mark = "," if "," in cells[row] else "."
        figures = [cell for cell in cells if cell != "nan"]
        is_usual = self.delimiter == ";" if mark == "," else all(cell.count(mark) == 1 for cell in figures)
        if is_usual and not self.may_group(mark, figures):
            return mark
        raise self._ambiguous(cells[row], mark, row)

    def may_group(self, mark: str, figures: Sequence[str]) -> bool:
        """Whether other cells have the other mark for decimals; or, in a file that is separated as those with decimal
        commas are, whether these figures all look like 1.500."""
        other = "." if mark == "," else ","
        decimal = re.compile(rf"[-+]?\d+\{other}\d+([eE][-+]?\d+)?%?")
        cells = (cell.strip() for row in self.rows[:SAMPLE_LINES] for cell in row)
        if any(decimal.fullmatch(cell) and not _GROUPED[other].fullmatch(cell) for cell in cells):
            return True
        return mark == "." and self.delimiter == ";" and all(cell.endswith("00") for cell in figures)

    def require_ungrouped(self, figure: str, row: int) -> None:
        if _GROUPED["."].fullmatch(figure) and self.delimiter != "," and self.may_group(".", [figure]):
            raise self._ambiguous(figure, ".", row)

    def _ambiguous(self, figure: str, mark: str, row: int) -> InputError:
        cause = f'"{figure}" is ambiguous: its "{mark}" could mark decimals or thousands; save it without grouping'
        return self.error(cause, row)

    def _number(self, cell: str, mark: str, column: int, row: int) -> float:
        whole, point, fraction = cell.removesuffix("%").partition(mark)
        if _GROUPED[other := "." if mark == "," else ","].fullmatch(whole):
            whole = whole.replace(other, "")
        try:
            return float(whole + "." * bool(point) + fraction) / (100 if cell.endswith("%") else 1)
        except ValueError:
            raise self.error(
                f'{self.header[column]} must be a number, not "{self.rows[row][column][:40]}"', row
            ) from None


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def _filled(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header_with_breaks(
    sample: list[str], delimiter: str, is_header: Callable[[list[str]], bool], first_line: tuple[int, list[str]] | None
) -> tuple[int, list[str]] | None:
    """A quoted header may run over several lines. `first_line` stands if a stray quote in a title hides the header."""
    reader = csv.reader(sample, delimiter=delimiter, skipinitialspace=True)
    with suppress(csv.Error):
        for row in reader:
            if is_header(cells := [" ".join(cell.split()) for cell in _filled(row)]):
                return reader.line_num, cells
    return first_line


def _find_header(sample: list[str], delimiter: str, expected: Expected) -> tuple[int, list[str]] | None:
    """The line before the data, and the names in it; or no names, if the data stand alone."""
    rows = [
        (line, cells)
        for line, text in enumerate(sample, 1)
        for row in csv.reader([text], delimiter=delimiter, skipinitialspace=True)
        if (cells := _filled(row))
    ]
    if callable(expected):
        return _header_with_breaks(sample, delimiter, expected, next((row for row in rows if expected(row[1])), None))
    if expected:
        return next(((line, cells) for line, cells in rows if len(cells) > 1 and expected in map(_plain, cells)), None)
    width = Counter(len(cells) for _, cells in rows[-50:]).most_common(1)[0][0] if rows else 0
    is_data = [len(cells) >= width and any(map(is_figure, cells)) for _, cells in rows]
    # Notes above the header can hold a figure too, but no run of them.
    first = next(
        (
            index
            for index in range(len(rows))
            if is_data[index]
            and all(any(map(is_figure, cells)) or cells[0].lower() in MISSING for _, cells in rows[index : index + 6])
        ),
        None,
    )
    if first is None or (width == 1) != (delimiter == "\0"):
        return None
    above = [
        (line, cells)
        for line, cells in rows[:first]
        if not any(map(is_figure, cells)) and cells[0].lower() not in MISSING - {""}
    ]
    if not above:
        return 0, [f"column {index + 1}" for index in range(width)]
    return above[-1] if len(above[-1][1]) >= width else None


def read_table(path: PathLike, expected: Expected = None, missing: str = "") -> Table:
    """The header is known by an `expected` column, or by a test of its cells, with the message for a `missing` one.
    Otherwise it is the last line of words above the figures."""
    text, file = read_text(path, MAX_TABLE_BYTES), str(path)
    sample = [line[:20_000] for line in itertools.islice(io.StringIO(text[:2_000_000]), SAMPLE_LINES)]
    try:
        for delimiter in ";\t,|\0":
            if found := _find_header(sample, delimiter, expected):
                break
        else:
            raise InputError(
                missing
                or (
                    f'no header with the column "{expected}" was found'
                    if expected
                    else "no column of numbers was found"
                ),
                Origin(file),
            )
        (header_line, header), rows, lines = found, [], []
        # One column may still be saved with the delimiters of an empty neighbour.
        body = re.sub(r"[;,\t]+$", "", text, flags=re.M) if delimiter == "\0" else text
        reader = csv.reader(
            itertools.islice(io.StringIO(body), header_line, None), delimiter=delimiter, skipinitialspace=True
        )
        for row in reader:
            if any(row) and not "".join(row).isspace():
                rows.append(row)
                lines.append(header_line + reader.line_num)
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}", Origin(file)) from None
    if delimiter == "\0":
        header, delimiter = [header[0].rstrip(";,\t").strip('"')], ";"
    table = Table(file, delimiter, header, header_line, rows, lines)
    if not rows:
        raise table.error("there are no rows under the header")
    for index, row in enumerate(rows):
        if len(row) > len(header) and len(_filled(row)) > len(header):
            hint = "; with decimal commas, separate the columns by semicolons" * (delimiter == ",")
            raise table.error(f"the row has {len(_filled(row))} cells and the header {len(header)}{hint}", index)
    return table
