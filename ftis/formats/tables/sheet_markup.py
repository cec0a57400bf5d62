"""What openpyxl's quick reader leaves out of a sheet: formulas without a value, and merged and hidden cells."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, iterparse

from openpyxl.utils import get_column_letter

_TRUE = ("1", "true")


@dataclass
class Markup:
    """A formula is known by its line and its cell's name."""

    empty_formulas: list[tuple[int, str]] = field(default_factory=list)
    zero_formulas: list[tuple[int, str]] = field(default_factory=list)
    merged: list[str] = field(default_factory=list)
    hidden_lines: set[int] = field(default_factory=set)
    hidden_columns: list[tuple[int, int]] = field(default_factory=list)


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _elements(content: bytes) -> Iterator[Element]:
    return (element for _, element in iterparse(io.BytesIO(content)))


def awaits_calculation(workbook: bytes) -> bool:
    return any(element.get("fullCalcOnLoad") in _TRUE for element in _elements(workbook))


def _note_row(markup: Markup, row: Element, line: int) -> None:
    if row.get("hidden") in _TRUE:
        markup.hidden_lines.add(line)
    for column, cell in enumerate(row, 1):
        parts = {_name(part): part.text for part in cell}
        if "f" in parts and cell.get("t") not in ("str", "inlineStr") and (parts.get("v") or "0") == "0":
            formulas = markup.zero_formulas if parts.get("v") else markup.empty_formulas
            formulas.append((line, cell.get("r") or f"{get_column_letter(column)}{line}"))


def read_markup(sheet: bytes) -> Markup:
    markup, line = Markup(), 0
    for element in _elements(sheet):
        if _name(element) == "row":
            line = int(element.get("r", line + 1))
            _note_row(markup, element, line)
            element.clear()
        elif _name(element) == "mergeCell":
            markup.merged.append(element.get("ref", "A1"))
        elif _name(element) == "col" and element.get("hidden") in _TRUE:
            markup.hidden_columns.append((int(element.get("min", 1)), int(element.get("max", 0))))
    return markup
