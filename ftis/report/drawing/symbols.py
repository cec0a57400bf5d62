"""The shapes and words on a sheet, in pixels from its upper left corner."""

import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ftis.model.elements import Crew, Element, Event, Gate, LoadShare, Phase, Shift, Stock, describe
from ftis.model.likeness import name_pattern
from ftis.model.rules import uses_units
from ftis.model.tree import Tree
from ftis.report.drawing.sheets import Place, Sheet, Sheets
from ftis.report.inputs import setting_of

# In pixels; and the letters that fit a box's line.
COLUMN, ROW, BOX_WIDTH, BOX_HEIGHT, LETTERS = 116, 112, 108, 40, 16
LABEL_HEIGHT, LABEL_LINES, LABEL_LETTERS = 26, 3, 22  # what the boxes of a tree with labels grow by, and then hold
# The least importance for each colour, falling.
COLOURS = ((0.5, "#f4845f"), (0.1, "#f9b872"), (0.01, "#fde3a7"), (0.0, "#ffffff"))
LINE_COLOUR, TEXT_COLOUR = "#333344", "#111122"
MOST_NOTES, NOTE_NAMES = 12, 6  # lines on the elements that have no symbol; and the names in each
# SVG paths of lines and curves alone. Symbols hang from (0, 0) and are 32 high.
_AND, _OR = "M-16 32L-16 16C-16 7-9 0 0 0C9 0 16 7 16 16L16 32Z", "M-16 33Q-16 10 0 0Q16 10 16 33Q0 22-16 33Z"
_HOUSE = "M0 0L14 10L14 28L-14 28L-14 10Z"
_SYMBOLS = {
    "and": _AND,
    "or": _OR,
    "vote": _OR,
    "capacity": _OR,
    "xor": _OR + "M-16 33L0 0L16 33",
    "pand": _AND + "M-16 32L0 0L16 32",
    "por": _OR + "M-15 24Q0 13 15 24",
    "not": "M0 0C-5 0-5 8 0 8C5 8 5 0 0 0ZM0 8L14 32L-14 32Z",
    "spare": "M-20 0L20 0L20 32L-20 32ZM-20 21L20 21M-8 21L-8 32M6 21L6 32",
    "delay": "M0 0L24 8L24 24L0 32L-24 24L-24 8Z",
    "event": "M0 0C-8 0-14 6-14 14C-14 22-8 28 0 28C8 28 14 22 14 14C14 6 8 0 0 0Z",
    "house": _HOUSE,
    "transfer": "M0 0L19 30L-19 30Z",
}


class Outline(NamedTuple):
    x: float
    y: float
    path: str
    fill: str = "none"


class Words(NamedTuple):
    x: float
    y: float
    text: str
    size: int = 11
    is_centred: bool = True
    is_value: bool = False


class Group(NamedTuple):
    """With a title for a pointer to show, and the sheet that it leads to."""

    shapes: list[Outline | Words]
    title: str = ""
    link: int = 0


class Picture(NamedTuple):
    caption: str
    width: float
    height: float
    groups: list[Group]


def _box(width: float, height: float) -> str:
    return f"M{-width / 2:g} 0L{width / 2:g} 0L{width / 2:g} {height:g}L{-width / 2:g} {height:g}Z"


def _name_lines(name: str, most: int) -> list[str]:
    """Names seldom have spaces, so lines may also break at a capital or an underscore."""
    lines = [""]
    for word in re.findall(rf"[A-Z]*[^A-Z_ ]{{0,{LETTERS - 4}}}[_ ]?", name[:200]) if len(name) > LETTERS else [name]:
        for part in textwrap.wrap(word, LETTERS, drop_whitespace=False):
            lines[-1:] = [lines[-1] + part] if len(lines[-1] + part) <= LETTERS else [lines[-1], part]
    return lines if len(lines) <= most else [*lines[: most - 1], lines[most - 1][: LETTERS - 1] + "…"]


def _figure_lines(event: Event) -> list[str]:
    life = event.life.family if event.life else f"λ={event.failure_rate:.3g}" * bool(event.failure_rate)
    mean = event.repair.mean if event.repair else event.repair_rate and 1 / event.repair_rate
    chance = f"p={event.probability:.3g}" * bool(event.probability or not (life or event.law))
    return [f"{life} {chance}".strip(), f"MTTR={mean:.3g}" * event.is_repaired]


def _symbol(element: Element, place: Place, sheet_of: Mapping[str, int]) -> tuple[str, str, list[str]]:
    """Its kind, what stands in it, and the lines under it."""
    if isinstance(element, Gate) and place.children:
        inside = {"vote": f"{element.threshold}/{len(element.children)}", "spare": "spare"}
        inside["capacity"] = f"<{element.demand or 0:.4g}"
        return element.kind, f"{element.delay:.4g}" if element.delay else inside.get(element.kind, ""), []
    if isinstance(element, Phase):
        return "house", "", [f"phase of {element.length:.3g}"]
    if isinstance(element, Event):
        return "house" if element.is_house else "event", "", _figure_lines(element)
    return "transfer", str(sheet_of.get(place.name, "…")), []


def _node(sheets: Sheets, place: Place, x: float, y: float, box: int, value: str) -> Group:
    element, count = sheets.tree[place.name], len(place.names)
    colour = next(own for least, own in COLOURS if max(map(sheets.weight.__getitem__, place.names)) >= least)
    kind, inside, below = _symbol(element, place, sheets.sheet_of)
    name = f"{count} × {name_pattern(place.names)}" if count > 1 else place.name
    lines = _name_lines(name, 2 if element.label else 3)
    words = textwrap.wrap(element.label[:500], LABEL_LETTERS, max_lines=LABEL_LINES, placeholder="…")
    first = y + box / 2 + 10 - 6 * len(lines) - 5.5 * len(words)
    shapes: list[Outline | Words] = [Outline(x + 3, y + 3, _box(BOX_WIDTH, box), colour)] * (count > 1)
    shapes += [Outline(x, y, _box(BOX_WIDTH, box), colour), Outline(x, y + box, "M0 0L0 6")]
    shapes.append(Outline(x, y + box + 6, _SYMBOLS[kind], colour))
    shapes += [Words(x, first + 12 * index, line) for index, line in enumerate(lines)]
    shapes += [Words(x, first + 12 * len(lines) + 11 * index, line, 9) for index, line in enumerate(words)]
    shapes += [Words(x, y + box + 46 + 11 * index, line, 10) for index, line in enumerate(below) if line]
    shapes += [Words(x + 42, y + box + 16, value, 10, is_value=True)] * bool(value)
    shapes += [Words(x, y + box + {"transfer": 32, "spare": 21}.get(kind, 26), inside, 10)] * bool(inside)
    link = sheets.sheet_of.get(place.name, 0) * (kind == "transfer")
    return Group(shapes, ": ".join(filter(None, (name, element.label))), link)


def picture_of(sheets: Sheets, sheet: Sheet, values: Mapping[str, str], has_labels: bool) -> Picture:
    """`values` are printed beside their gates."""
    box, groups = BOX_HEIGHT + LABEL_HEIGHT * has_labels, []
    row = ROW + box - BOX_HEIGHT
    for place in sheet.places:
        x, y = place.column * COLUMN, place.level * row + 2
        if ends := [child.column * COLUMN - x for child in place.children]:
            drops = "".join(f"M{end:g} 0L{end:g} 16" for end in ends)
            groups.append(
                Group([Outline(x, y + row - 16, f"M0 {box + 16 - row}L0 0M{ends[0]:g} 0L{ends[-1]:g} 0{drops}")])
            )
        groups.append(_node(sheets, place, x, y, box, values.get(place.name, "")))
    height = (max(place.level for place in sheet.places) + 1) * row - 6
    return Picture(sheet.caption, sheet.columns * COLUMN + 20 * bool(values), height, groups)


def _names(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= NOTE_NAMES else f"{len(names)} × {name_pattern(names)}"


def _is_operation(item: Element) -> bool:
    has_hours = isinstance(item, Crew) and bool(item.shift or item.callout)
    return has_hours or isinstance(item, Stock | Shift | LoadShare) or getattr(item, "kind", "") == "capacity"


def notes_of(tree: Tree) -> Iterator[str]:
    """The elements that act on the tree without a place in its logic."""
    further = [item for item in tree.elements if _is_operation(item) or (item.inputs and not isinstance(item, Gate))]
    for item in further[:MOST_NOTES]:
        trigger = f"{item.trigger} fails " if hasattr(item, "trigger") else ""
        names = "" if isinstance(item, Gate) else _names(list(getattr(item, "dependents", item.inputs)))
        setting = setting_of(item, " h" * uses_units(tree)) if _is_operation(item) else ""
        yield f"{describe(item)}: {trigger}{'; '.join(filter(None, (names, setting)))}"
    if len(further) > MOST_NOTES:
        yield f"and {len(further) - MOST_NOTES:,} more crews, tests, dependencies and the like"
