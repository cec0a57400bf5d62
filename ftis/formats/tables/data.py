"""Putting a table of failure data on a tree."""

from dataclasses import replace
from typing import Any

from ftis.errors import InputError, listing, suggestion
from ftis.formats.recovery import recovering
from ftis.formats.tables.columns import LIFE_RATES
from ftis.formats.tables.data_sheet import DataSheet
from ftis.formats.tables.tests import TEST_FIELDS, Row, apply_tests
from ftis.model.elements import Element, Event, describe
from ftis.model.expression import as_number, as_term, build
from ftis.model.tree import Tree
from ftis.model.units import Stated, has_unit

_LIFE, _REPAIR = {"failure_rate", "life", "probability"}, {"repair_rate", "repair"}
BLANK = Stated(1.0, "", True, "blank")  # in place of a rate that a table is yet to give


def stand_in(sheet: DataSheet, name: str) -> dict[str, Any] | None:
    """For an event to which its file gives no life."""
    fields: dict[str, Any] = {"failure_rate": BLANK}
    with recovering():
        fields = sheet.fields(name)
    return None if _LIFE.isdisjoint(fields) else {key: fields[key] for key in fields.keys() & (_LIFE | _REPAIR)}


def _overridden(event: Event, fields: dict[str, Any], sheet: DataSheet) -> Event:
    """A life in the table takes the place of the file's whole life, and likewise a repair."""
    cleared: dict[str, Any] = {}
    if not _LIFE.isdisjoint(fields):
        cleared |= {"failure_rate": 0.0, "life": None, "probability": 0.0, "law": None}
        cleared |= {"phases": 1, "restoration": 0.0} if "failure_rate" not in fields else {}
        if event.restoration and "life" in fields:
            raise InputError(f'"{event.name}": res needs a constant failure rate', sheet.origin(sheet.rows[event.name]))
    if sheet.has_mean_life(event.name):
        # A mean life replaces the stages too, unless the row gives them or a test counts them.
        rate, stages = fields["failure_rate"], fields.get("phases", event.phases if event.interval else 1)
        if isinstance(rate, Stated):
            rate = Stated(stages * rate, rate.text, has_unit(rate), rate.source)
        elif stages > 1:
            rate = as_number(build("mul", float(stages), as_term(rate)))
        fields = fields | {"failure_rate": rate, "phases": stages}
    if not _REPAIR.isdisjoint(fields):
        cleared |= {"repair_rate": 0.0, "repair": None, "mrt": None}
    return replace(event, **cleared | fields, origin=sheet.origin(sheet.rows[event.name]))


def _with_phases(tree: Tree, event: Event, fields: dict[str, Any]) -> dict[str, Any]:
    """A header may spell a phase in another case. The file's stress in the other phases stays."""
    if "stress_in" not in fields:
        return fields
    phases = {name.casefold(): name for name in tree.mission.phases} if tree.mission else {}
    given = {
        name if name in tree else phases.get(name.casefold(), name): own for name, own in fields["stress_in"].items()
    }
    return fields | {"stress_in": dict(event.stress_in) | given}


def with_data(tree: Tree, sheet: DataSheet) -> Tree:
    elements: dict[str, Element] = dict(tree._by_name)
    rows, tested = sheet.rows_for(tree), dict[str, Row]()
    strangers = [name for name, row in rows.items() if name not in tree and row not in sheet.totals]
    warnings, living = list[str](), set[str]()
    if not any(name in tree for name in rows):
        advice = suggestion(strangers[0], elements) if strangers else ""
        raise InputError(
            f'no name under "{sheet.table.header[sheet.name_place]}" is an event of the tree{advice}', sheet.origin()
        )
    for name, row in rows.items():
        with recovering():
            if name in tree and (fields := sheet.fields(name)):
                living |= set() if _LIFE.isdisjoint(fields) else {name}
                if figures := {key: fields.pop(key) for key in TEST_FIELDS if key in fields}:
                    tested[name] = Row(figures, sheet.origin(row))
                if isinstance(element := tree[name], Event):
                    elements[name] = _overridden(element, _with_phases(tree, element, fields), sheet)
                elif fields.keys() == {"label"} and name not in tested:
                    elements[name] = replace(element, label=fields["label"])
                else:
                    raise InputError(
                        f"the {describe(element)} is no basic event, so it takes no figures", sheet.origin(row)
                    )
    if strangers:
        message = f"these rows match nothing in the tree: {listing(strangers)}{suggestion(strangers[0], elements, 0.8)}"
        warnings.append(f"{sheet.origin(sheet.rows[strangers[0]])}: {message}")
    if absent := [event.name for event in tree.events if event.name not in rows and not event.is_house]:
        warnings.append(f"{sheet.table.file}: there is no row for {listing(absent)}; the tree's own figures stand")
    lifeless = [own.name for own in tree.events if own.name in rows and own.name not in living and not own.is_house]
    if lifeless and not (_LIFE | set(LIFE_RATES)).isdisjoint(sheet.numbers):
        origin = sheet.origin(sheet.rows[lifeless[0]])
        warnings.append(f"{origin}: the row gives no life for {listing(lifeless)}; the tree's own stands")
    warnings[:0] = dict.fromkeys(sheet.warnings)
    apply_tests(tree, elements, tested)
    return replace(
        tree, elements=list(elements.values()), warnings=(*tree.warnings, *warnings), notes=(*tree.notes, *sheet.notes)
    )
