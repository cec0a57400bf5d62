"""A tree's drawing as one file."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from ftis.interface.files import write_atomically
from ftis.model.rules import uses_units
from ftis.model.tree import Tree, relevant_part
from ftis.report.drawing.sheets import Sheets
from ftis.report.drawing.svg import svg_of
from ftis.report.drawing.symbols import Group, Picture, Words, notes_of, picture_of

MARGIN, LINE, LETTER_WIDTH = 14, 16, 6.6  # in pixels
NOTE_LETTERS, NOTE_LINES = 120, 3  # about as wide as a sheet


def _lines(texts: Sequence[str], size: int) -> Picture:
    wrapper = textwrap.TextWrapper(NOTE_LETTERS, max_lines=NOTE_LINES, placeholder="…")
    texts = [line for text in texts for line in wrapper.wrap(text[: 2 * NOTE_LINES * NOTE_LETTERS]) or [""]]
    words = [Words(4, LINE * row, text, size, is_centred=False) for row, text in enumerate(texts, 1)]
    return Picture("", LETTER_WIDTH * size / 11 * max(map(len, texts)), LINE * len(texts), [Group(list(words))])


def _stacked(pictures: Sequence[Picture], caption: str) -> Picture:
    groups, top = [], float(MARGIN)
    for picture in pictures:
        for group in picture.groups:
            groups.append(
                group._replace(shapes=[own._replace(x=own.x + MARGIN, y=own.y + top) for own in group.shapes])
            )
        top += picture.height + MARGIN
    return Picture(caption, max(picture.width for picture in pictures) + 2 * MARGIN, top, groups)


def save_drawing(tree: Tree, path: Path, depth: int | None, most_sheets: int) -> tuple[Sheets, list[str]]:
    """A PDF has a page for each sheet. In the other formats the sheets stand one under another. Also returns the
    warnings."""
    tree = relevant_part(tree)
    sheets = Sheets(tree, {}, most_sheets, depth or math.inf)
    has_labels, pages = any(element.label for element in tree.elements), []
    for number, sheet in enumerate(sheets.sheets, 1):
        title = f"{tree.name}, sheet {number}: {sheet.caption}" if len(sheets.sheets) > 1 else tree.name
        pages.append([_lines([title], 13), picture_of(sheets, sheet, {}, has_labels)])
    notes = ["Times are in hours, and rates per hour."] * uses_units(tree) + list(notes_of(tree))
    notes += [f"{sheets.left_out:,} further elements are not opened here."] * bool(sheets.left_out)
    pages[0] += [_lines(notes, 11)] if notes else []
    content: str | bytes
    warnings: list[str] = []
    if path.suffix.lower() == ".svg":
        content = svg_of(_stacked([own for page in pages for own in page], tree.name), True) + "\n"
    else:
        from ftis.report.drawing.figures import pdf_of, png_of
        from ftis.report.fonts import fonts_for

        shapes = (shape for page in pages for own in page for group in own.groups for shape in group.shapes)
        families, warnings = fonts_for(shape.text for shape in shapes if isinstance(shape, Words))
        if path.suffix.lower() == ".pdf":
            content = pdf_of([_stacked(page, tree.name) for page in pages], tuple(families))
        else:
            content = png_of(_stacked([own for page in pages for own in page], tree.name), tuple(families))
    write_atomically(path, content)
    return sheets, warnings
