"""Excel workbooks (.xlsx), through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from ftis.core.files import PathLike, read_bytes
from ftis.errors import InputError, Origin
from ftis.formats.table import SAMPLE_LINES, Table

# A table of 200,000 events is a quarter of each; and no table of rates is wider.
MOST_PACKED, MOST_UNPACKED, MOST_ROWS, MOST_COLUMNS = 32 * 2**20, 256 * 2**20, 2**20, 200
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*><f\b(?:[^>]*/>|[^<]*</f>)(?:<v\s*/>|<v></v>)?</c>')
COLUMN_WIDTH = 20


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _check_archive(archive: zipfile.ZipFile, origin: Origin) -> None:
    if sum(item.file_size for item in archive.infolist()) > MOST_UNPACKED:
        raise InputError(f"unpacked, the workbook is larger than the limit of {MOST_UNPACKED // 2**20} MB", origin)
    if any(b"<!ENTITY" in archive.read(name) for name in archive.namelist() if name.endswith((".xml", ".rels"))):
        raise InputError("the workbook declares XML entities, which no spreadsheet does", origin)


def _sheet_table(
    sheet: Any, archive: zipfile.ZipFile, file: str, is_header: Callable[[list[str]], bool]
) -> Table | None:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = enumerate(
        ([_text(value).strip() for value in row[:MOST_COLUMNS]] for row in islice(sheet.values, MOST_ROWS)), 1
    )
    if not (found := next(((line, row) for line, row in islice(rows, SAMPLE_LINES) if is_header(row)), None)):
        return None
    place = f'{file}, sheet "{sheet.title}"'
    for formula in _UNCALCULATED.finditer(archive.read(sheet._worksheet_path)):
        if int(formula[2]) > found[0] and b't="str"' not in formula[0]:
            cause = f"the cell {(formula[1] + formula[2]).decode()} has a formula but no value"
            raise InputError(f"{cause}; open the workbook in a spreadsheet and save it", Origin(place, int(formula[2])))
    body = [(line, row) for line, row in rows if any(row)]
    return Table(place, ",", found[1], found[0], [row for _, row in body], [line for line, _ in body])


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
