"""The JSON of ftis, which holds everything that a tree can. Its keys are the fields of the elements."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

from ftis.errors import InputError, Origin, require_choice, require_number, suggestion
from ftis.formats.common import StandIn, blaming, nothing_known, with_stand_ins
from ftis.formats.json_text import JsonObject
from ftis.formats.recovery import tree_of
from ftis.model.elements import (
    CommonCause,
    Crew,
    Dependency,
    Element,
    Event,
    Gate,
    Idle,
    LoadShare,
    Mission,
    Phase,
    Restriction,
    Schedule,
    Shift,
    Stock,
    figures_of,
)
from ftis.model.event import wears
from ftis.model.expression import Expression, Term, Uncertain, as_number, build, parameters_of
from ftis.model.laws import Law, law_named
from ftis.model.tree import Tree, check_size
from ftis.model.units import has_unit

FORMAT, FORMAT_VERSION = "ftis-tree", 4
# A tree is written in the oldest version that holds it, which earlier releases can then read.
_SINCE_VERSION_2 = {"start", "life", "repair", "age", "renewal", "interval", "breaks", "every", "rate", "beta"}
_SINCE_VERSION_3 = {
    "restoration",
    "servers",
    "stress",
    "stress_in",
    "dc",
    "delay",
    "coverage",
    "duration",
    "beta_d",
    "length",
}
_SINCE_VERSION_4 = {"mend", "mrt", "callout", "demand", "down", "out", "untested"}
_TYPES: dict[str, Any] = {
    kind.__name__.lower(): kind
    for kind in (
        Event,
        Gate,
        Dependency,
        Restriction,
        Crew,
        Schedule,
        CommonCause,
        Phase,
        Mission,
        Stock,
        Shift,
        LoadShare,
        Idle,
    )
}
_LISTS = ("children", "members", "dependents", "phases", "capacities")  # any other list is an uncertain value


def read(document: JsonObject, stand_in: StandIn = nothing_known) -> Tree:
    document.require_version(FORMAT, FORMAT_VERSION)
    document.allow_only(["format", "format_version", "top", "parameters", "elements"])
    parameters: dict[str, Term] = {}
    for name, value in (document.need("parameters", JsonObject) if "parameters" in document else {}).items():
        with blaming(name, document["parameters"].origin):
            parameters[name] = build("parameter", _term(value, parameters), name=name)
    check_size(len(document.objects("elements")), 0, Origin(document.origin.file))
    elements = [_element(item, parameters) for item in document.objects("elements")]
    file = document.origin.file
    elements = with_stand_ins(elements, stand_in, Origin(file))
    return tree_of(document.need("top", str), elements, name=Path(file).name, origin=Origin(file))


def _term(value: Any, parameters: dict[str, Term]) -> Term:
    match value:
        case ["parameter", str(name)]:
            if name not in parameters:
                raise InputError(f'the parameter "{name}" is not defined before its use{suggestion(name, parameters)}')
            return parameters[name]
        case [str(operator), *arguments]:
            return build(operator, *(_term(argument, parameters) for argument in arguments))
    require_number("a value in an expression", value)
    return float(value)


def _element(item: JsonObject, parameters: dict[str, Term]) -> Element:
    name = item.need("name", str)
    require_choice(f'"{name}": the type', item.need("type", str, name), _TYPES, item.origin)
    kind = _TYPES[item["type"]]
    fields = [field for field in dataclasses.fields(kind) if field.name != "origin"]
    item.allow_only(["type", *(field.name for field in fields)], name)
    values = {}
    for field in fields:
        if field.name in item or field.default is dataclasses.MISSING:
            value = item.need(field.name, object, name)
            with blaming(name, item.origin):
                if isinstance(value, list) and field.name == "law":
                    value = _term(value, parameters)
                elif isinstance(value, list) and field.name not in _LISTS:
                    value = as_number(_term(value, parameters))
                elif isinstance(value, JsonObject) and field.name in ("life", "repair", "lead"):
                    value = _law(value, parameters)
                elif isinstance(value, JsonObject) and field.name == "stress_in":
                    value = {key: as_number(_term(factor, parameters)) for key, factor in value.items()}
            values[field.name] = value
    return kind(**values, origin=item.origin)


def _law(item: JsonObject, parameters: dict[str, Term]) -> Law:
    given = {
        key: as_number(_term(value, parameters)) if isinstance(value, list) else value for key, value in item.items()
    }
    given.pop("family", None)
    return law_named(item.need("family", str), (), given)


def terms_of(tree: Tree) -> list[Term]:
    """The expressions that the events hold."""
    values = [value for element in tree.elements for value in figures_of(element)]
    return [getattr(value, "expression", value) for value in values if isinstance(value, Uncertain | Expression)]


def _plain(value: Any) -> Any:
    if isinstance(value, Law):
        pairs = value.figures.items()
        return {"family": value.family} | {
            name: float(part) if name == "mu" and has_unit(part) else _plain(part) for name, part in pairs
        }
    if has_unit(value) and not value.source:
        return value.text
    if isinstance(value, Uncertain):
        return _plain(value.expression)
    if isinstance(value, Expression):
        return ["parameter", value.name] if value.name else [value.operator, *map(_plain, value.arguments)]
    return value.item() if hasattr(value, "item") else value


def _fields(element: Element) -> dict[str, Any]:
    values: dict[str, Any] = {"name": element.name, "type": type(element).__name__.lower()}
    for field in dataclasses.fields(element):
        value = getattr(element, field.name)
        if field.name != "origin" and (value != field.default or isinstance(value, Uncertain)):
            is_stress = field.name == "stress_in"
            values[field.name] = {phase: _plain(own) for phase, own in value} if is_stress else _plain(value)
    if isinstance(element, Event) and values.keys().isdisjoint(["failure_rate", "probability", "law", "life"]):
        values["failure_rate"] = _plain(element.failure_rate)
    return values


def _oldest_version(tree: Tree, fields: list[dict[str, Any]]) -> int:
    has_location = any(law and law.location for event in tree.events for law in (event.life, event.repair))
    has_long_replacement = any(item.kind == "replace" and item.duration for item in tree.schedules)
    has_worn_group = any(wears(tree[name]) for group in tree.common_causes for name in group.members)
    is_new = has_location or has_long_replacement or has_worn_group
    is_new |= any(isinstance(item, Stock | Shift | LoadShare | Idle) for item in tree.elements)
    if is_new or not all(_SINCE_VERSION_4.isdisjoint(own) for own in fields):
        return 4
    if not all(_SINCE_VERSION_3.isdisjoint(own) for own in fields):
        return 3
    has_text = any(isinstance(own.get(key), str) for own in fields for key in ("failure_rate", "repair_rate"))
    holds_gates = any(isinstance(tree[name], Gate) for item in tree.dependencies for name in item.dependents)
    return 2 if has_text or holds_gates or not all(_SINCE_VERSION_2.isdisjoint(own) for own in fields) else 1


def write(tree: Tree) -> tuple[str, list[str]]:
    def encode(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    fields = list(map(_fields, tree.elements))
    lines = [
        f'"format": "{FORMAT}"',
        f'"format_version": {_oldest_version(tree, fields)}',
        f'"top": {encode(tree.top)}',
    ]
    if parameters := parameters_of(terms_of(tree)):
        lines.append(f'"parameters": {encode({name: _plain(term.arguments[0]) for name, term in parameters.items()})}')
    elements = ",\n  ".join(map(encode, fields))
    return "{\n " + ",\n ".join([*lines, f'"elements": [\n  {elements}\n ]']) + "\n}\n", []


def fingerprint(tree: Tree) -> str:
    """A hash of what the tree says, whatever file it came from and however that was laid out."""
    return hashlib.sha256(write(tree)[0].encode()).hexdigest()
