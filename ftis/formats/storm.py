"""Storm's JSON, which its graphical editor saves."""

import json
from pathlib import Path
from typing import Any

from ftis.errors import InputError, Origin, require_choice, suggestion
from ftis.formats.common import (
    blaming,
    cannot_hold,
    check_dynamic_format,
    storm_warnings,
    weibull_law,
    weibull_of,
    whole,
)
from ftis.formats.json_text import JsonObject
from ftis.formats.recovery import tree_of
from ftis.model.elements import CommonCause, Crew, Dependency, Element, Event, Gate, Restriction, Schedule, describe
from ftis.model.laws import Law
from ftis.model.lowering import without_restoration
from ftis.model.operations import Idle, LoadShare, Shift, Stock
from ftis.model.phases import Mission, Phase
from ftis.model.tree import Tree, check_size
from ftis.model.units import parse_number

_TYPES = ("and", "or", "vot", "spare", "pand", "por", "seq", "mutex", "fdep", "pdep", "be", "be_exp")
_DISTRIBUTIONS = ("exp", "exponential", "erlang", "probability", "const", "weibull", "lognormal")
_LAW_KEYS = {"weibull": ("shape", "rate"), "lognormal": ("mean", "stddev")}
_EVENT_KEYS = ("rate", "repair", "dorm", "phases", "prob", "distribution", "transient")


def read(document: JsonObject) -> Tree:
    file = document.origin.file
    if document.get("parameters"):
        raise InputError("symbolic parameters are not supported", Origin(file))
    check_size(len(document.objects("nodes")) // 2, 0, Origin(file))  # a drawing may hold a frame for each node
    nodes = [node.need("data", JsonObject) for node in document.objects("nodes")]
    nodes = [node for node in nodes if node.get("type") != "compound"]
    check_size(len(nodes), 0, Origin(file))
    names: dict[str, str] = {}
    for node in nodes:
        name = node.need("name", str)
        if (identifier := str(node.need("id", (str, int), name))) in names:
            raise InputError(f'"{name}": the id {identifier} is already that of "{names[identifier]}"', node.origin)
        names[identifier] = name
    if (top := str(document.need("toplevel", (str, int)))) not in names:
        raise InputError(f'no node has the toplevel id "{top}"', document.origin)
    elements = [_element(node, names) for node in nodes]
    return tree_of(names[top], elements, name=Path(file).name, warnings=_repair_warning(elements), origin=Origin(file))


def _repair_warning(elements: list[Element]) -> list[str]:
    repaired = any(isinstance(element, Event) and element.repair_rate for element in elements)
    return ['ftis uses the "repair" rates in Storm JSON, but Storm itself ignores them'] if repaired else []


def _number(node: JsonObject, key: str) -> float:
    return parse_number(str(node.need(key, (str, int, float), node["name"])), f'"{node["name"]}": {key}', node.origin)


def _element(node: JsonObject, names: dict[str, str]) -> Element:
    name, origin = node["name"], node.origin
    kind = node.need("type", str, name).lower()
    require_choice(f'"{name}": the type', kind, _TYPES, origin)
    if kind in ("be", "be_exp"):
        return _event(node)
    children = []
    for child in map(str, node.need("children", list, name)):
        if child not in names:
            raise InputError(f'"{name}": no node has the id "{child}"', origin)
        children.append(names[child])
    if kind in ("fdep", "pdep"):
        probability = _number(node, "probability") if kind == "pdep" else 1.0
        return Dependency(
            name, children[0] if children else "", children[1:], probability, breaks=kind == "pdep", origin=origin
        )
    if kind in ("seq", "mutex"):
        return Restriction(name, kind, children, origin=origin)
    if kind == "vot":
        return Gate(name, "vote", children, whole(_number(node, "voting")), origin=origin)
    if "inclusive" in node and not node.need("inclusive", bool, name):
        raise InputError(f'"{name}": exclusive priority gates are not supported', origin)
    return Gate(name, kind, children, origin=origin)


def _event(node: JsonObject) -> Event:
    name, origin = node["name"], node.origin
    # Editors add keys of their own, which are ignored, but a near miss of ours would change the answer unseen.
    for key in node.keys() - {*_EVENT_KEYS, "shape"}:
        meant = [known for known in _EVENT_KEYS if known not in node and sorted(known) == sorted(key.lower())]
        meant += [known for known in ("repair",) if known not in node and len(key) < 8 and suggestion(key, [known])]
        if meant:
            raise InputError(f'"{name}": unknown key "{key}"; did you mean "{meant[0]}"?', origin)
    distribution = node.get("distribution", "exp")
    require_choice(f'"{name}": the distribution', distribution, _DISTRIBUTIONS, origin)
    if "transient" in node and node.need("transient", bool, name):
        raise InputError(f'"{name}": transient faults are not supported', origin)
    optional = {"dorm": "dormancy", "repair": "repair_rate"}
    fields: dict[str, Any] = {field: _number(node, key) for key, field in optional.items() if key in node}
    if distribution == "probability":
        fields["probability"] = _number(node, "prob")
    elif distribution == "const":
        fields["probability"] = float(node.need("failed", bool, name))
    elif distribution == "weibull" and fields.get("repair_rate"):
        with blaming(name, origin):
            fields["life"] = Law.weibull(_number(node, "shape"), _number(node, "rate"))
    elif distribution == "weibull":
        fields["law"] = weibull_law(_number(node, "rate"), _number(node, "shape"), name, origin)
    elif distribution == "lognormal":
        with blaming(name, origin):
            fields["life"] = Law.lognormal(_number(node, "mean"), _number(node, "stddev"))
    else:
        fields["failure_rate"] = _number(node, "rate")
        fields["phases"] = whole(_number(node, "phases")) if distribution == "erlang" else 1
    return Event(name, **fields, origin=origin)


def write(tree: Tree) -> tuple[str, list[str]]:
    tree = without_restoration(tree)
    warnings = check_dynamic_format(tree, "Storm JSON") + _repair_warning(list(tree.elements)) + storm_warnings(tree)
    identifiers = {element.name: str(index) for index, element in enumerate(tree.elements)}
    nodes = []
    for element in tree.elements:
        data = {"id": identifiers[element.name], "name": element.name, **_fields(element)}
        if element.inputs:
            data["children"] = [identifiers[name] for name in element.inputs]
        nodes.append({"data": data, "group": "nodes"})
    document = {"toplevel": identifiers[tree.top], "nodes": nodes}
    return json.dumps(document, indent=1, ensure_ascii=False) + "\n", warnings


def _fields(element: Element) -> dict[str, Any]:
    match element:
        case Crew() | Schedule() | CommonCause() | Phase() | Mission() | Gate(kind="delay"):
            raise cannot_hold("Storm JSON", f"the {describe(element)}", element.origin)
        case Stock() | Shift() | LoadShare() | Idle() | Gate(kind="capacity"):
            raise cannot_hold("Storm JSON", f"the {describe(element)}", element.origin)
        case Event(priority=priority) if priority:
            raise cannot_hold("Storm JSON", f"the priority of the {describe(element)}", element.origin)
        case Gate(kind="vote"):
            return {"type": "vot", "voting": element.threshold}
        case Gate() | Restriction():
            return {"type": element.kind}
        case Dependency(is_probabilistic=False):
            return {"type": "fdep"}
        case Dependency():
            return {"type": "pdep", "probability": repr(float(element.probability))}
    if element.down is not None or element.out or element.untested:
        raise cannot_hold("Storm JSON", f"the present state of the {describe(element)}", element.origin)
    if element.is_stressed:
        raise cannot_hold("Storm JSON", f"the stress of the {describe(element)}", element.origin)
    for field in ("start", "repair", "age", "interval", "dc", "mrt"):
        if getattr(element, field) or element.renewal == "old":
            raise cannot_hold(
                "Storm JSON",
                f"the {field if getattr(element, field) else 'renewal'} of the {describe(element)}",
                element.origin,
            )
    values: dict[str, float | None]
    if weibull := weibull_of(element):
        distribution, values = "weibull", {"rate": weibull[0], "shape": weibull[1]}
    elif element.life:
        if element.life.location:
            raise cannot_hold("Storm JSON", f"the location of the life of the {describe(element)}", element.origin)
        if element.life.family not in _LAW_KEYS:
            raise cannot_hold(
                "Storm JSON", f"the {element.life.family} life of the {describe(element)}", element.origin
            )
        distribution, values = (
            element.life.family,
            dict(zip(_LAW_KEYS[element.life.family], element.life.parameters, strict=True)),
        )
    elif element.probability:
        distribution, values = "probability", {"prob": element.probability}
    else:
        distribution, values = "erlang" if element.phases > 1 else "exponential", {"rate": element.failure_rate}
    values |= {"dorm": element.dormancy, "repair": element.repair_rate or None}
    numbers = {key: repr(float(value)) for key, value in values.items() if value is not None}
    phases = {"phases": element.phases} if element.phases > 1 else {}
    return {"type": "be", "distribution": distribution, **numbers, **phases}
