"""Excel workbooks (.xlsx), through openpyxl."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import range_boundaries

from ftis.errors import InputError, Origin, listing
from ftis.formats.tables.sheet_markup import Markup, awaits_calculation, read_markup
from ftis.formats.tables.table import SAMPLE_LINES, Table, ambiguous_among
from ftis.interface.files import PathLike, read_bytes

# A table of 200,000 events is a quarter of each; and no table of rates is wider.
MOST_PACKED, MOST_UNPACKED, MOST_ROWS, MOST_COLUMNS = 32 * 2**20, 256 * 2**20, 2**20, 200
_LITERAL = re.compile(r'"([^"]*)"|\\(.)')
COLUMN_WIDTH = 20


def _as_seen(cell: Any) -> str:
    """With all its digits, and with the per cent sign or the unit that its number format shows."""
    value = cell.value
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds() / 3600:.15g} h"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "" if value is None else str(value).strip()
    pattern = re.sub(r"\[[^]]*]", "", (cell.number_format or "").split(";")[0])
    figure = f"{100 * value:.15g}%" if "%" in _LITERAL.sub("", pattern) else str(value)
    after = re.split(r"[0#?%]|General", _LITERAL.sub(lambda match: "\0" * len(match[0]), pattern))[-1]
    unit = _LITERAL.sub(lambda match: match[1] or match[2] or "", pattern[len(pattern) - len(after) :])
    unit = re.sub(r"[_*].", "", unit).strip()
    return f"{figure} {unit}" if re.search(r"[^\W\d]|%", unit) else figure


def _check_archive(archive: zipfile.ZipFile, origin: Origin) -> None:
    if sum(item.file_size for item in archive.infolist()) > MOST_UNPACKED:
        raise InputError(f"unpacked, the workbook is larger than the limit of {MOST_UNPACKED // 2**20} MB", origin)
    if any(b"<!ENTITY" in archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".rels"))):
        raise InputError("the workbook declares XML entities, which no spreadsheet does", origin)


def _sheet_table(
    sheet: Any, archive: zipfile.ZipFile, file: str, is_header: Callable[[list[str]], bool]
) -> Table | None:
    sheet.reset_dimensions()  # some programs state them wrongly
    typed: dict[int, dict[int, str]] = {}  # by column and line: figures that are stored as text

    def seen(line: int, cells: Sequence[Any]) -> list[str]:
        for column, cell in enumerate(cells):
            if isinstance(cell.value, str) and cell.value.strip()[:1].isdigit():
                typed.setdefault(column, {})[line] = cell.value.strip()
        return list(map(_as_seen, cells))

    rows = ((line, seen(line, row[:MOST_COLUMNS])) for line, row in enumerate(islice(sheet.rows, MOST_ROWS), 1))
    if not (found := next(((line, row) for line, row in islice(rows, SAMPLE_LINES) if is_header(row)), None)):
        return None
    place, markup = f'{file}, sheet "{sheet.title}"', read_markup(archive.read(sheet._worksheet_path))
    # A program that cannot calculate stores 0 for each formula, and asks the spreadsheet to work them all out.
    has_placeholders = awaits_calculation(archive.read("xl/workbook.xml"))
    for line, cell in sorted(markup.empty_formulas + markup.zero_formulas * has_placeholders):
        if line > found[0]:
            cause = f"the cell {cell} has a formula but no value; open the workbook in a spreadsheet and save it"
            raise InputError(cause, Origin(place, line))
    body = {line: row for line, row in rows if any(row)}
    _fill_merged_cells(body, markup)
    table = Table(place, ",", found[1], found[0], list(body.values()), list(body))
    ambiguous = {column: ambiguous_among(cells) for column, cells in typed.items()}
    return replace(table, warnings=_hidden(table, markup), ambiguous=ambiguous)


def _fill_merged_cells(rows: dict[int, list[str]], markup: Markup) -> None:
    """Downward only, as a cell that is merged along its row is a heading."""
    for cells in markup.merged:
        column, first, _, last = range_boundaries(cells)
        if len(rows.get(first, ())) >= column:
            for line in filter(rows.__contains__, range(first + 1, min(last, MOST_ROWS) + 1)):
                rows[line] += [""] * (column - len(rows[line]))
                rows[line][column - 1] = rows[first][column - 1]


def _hidden(table: Table, markup: Markup) -> tuple[str, ...]:
    columns = [name for first, last in markup.hidden_columns for name in table.header[first - 1 : last] if name]
    hidden = {"rows": [str(line) for line in table.lines if line in markup.hidden_lines], "columns": columns}
    return tuple(
        f"{table.file}: these {kind} are hidden, and were read like the others: {listing(names)}"
        for kind, names in hidden.items()
        if names
    )


def read_workbook(path: PathLike, is_header: Callable[[list[str]], bool], missing: str) -> Table:
    """The one visible sheet that has such a header."""
    content, origin = io.BytesIO(read_bytes(path, MOST_PACKED)), Origin(str(path))
    try:
        with zipfile.ZipFile(content) as archive, warnings.catch_warnings(action="ignore"):
            _check_archive(archive, origin)
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            sheets = (sheet for sheet in book.worksheets if sheet.sheet_state == "visible")
            tables = [table for sheet in sheets if (table := _sheet_table(sheet, archive, str(path), is_header))]
    except InputError:
        raise
    except Exception as error:  # a damaged archive can raise anything
        raise InputError(
            f"this is no xlsx workbook, or it is damaged ({error}); save it as xlsx or CSV", origin
        ) from None
    if len(tables) > 1:
        names = " and ".join(table.file.partition(", sheet ")[2] for table in tables)
        raise InputError(f"the sheets {names} each hold failure data; hide all but one, or save it as CSV", origin)
    if not tables:
        raise InputError(missing, origin)
    return tables[0]


def workbook_bytes(rows: Iterable[Sequence[Any]], columns: int) -> bytes:
    book, buffer = openpyxl.Workbook(write_only=True), io.BytesIO()
    sheet = book.create_sheet("Events")
    sheet.freeze_panes = "B2"
    for column in range(1, columns + 1):
        sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = COLUMN_WIDTH

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        text.data_type = "s"  # or a leading = would make it a formula
        return text

    for row in rows:
        sheet.append(list(map(cell, row)))
    book.save(buffer)
    return buffer.getvalue()
