"""Stocks, shifts, shared load, idle rules and capacity gates in Galileo."""

from typing import Any

from ftis.errors import InputError, Origin
from ftis.formats.common import blaming, whole
from ftis.formats.galileo_tokens import Token, split_call
from ftis.model.elements import Element, Gate, Idle, LoadShare, Shift, Stock
from ftis.model.laws import bound_arguments, figure_text, law_named
from ftis.model.units import parse_number

# The arguments of each, how many of them it needs, and an example.
OPERATIONS = {
    "stock": (("count", "lead", "left"), 1, "count=2,lead=6w"),
    "shift": (("from", "to", "days", "now"), 2, "from=8h,to=16h,days=5"),
    "share": (("power",), 0, ""),
    "idle": ((), 0, ""),
    "capacity": (("demand", "each"), 1, "demand=100,each=50"),
}
_NUMBERS = ("count", "left", "days", "power", "demand", "each")


def _with_capacities(inputs: list[Token], each: float | None) -> tuple[list[str], list[Any]]:
    """A:50 is one word, and "A":50 or A : 50 several."""
    pairs: list[list[str]] = []
    for token in inputs:
        is_word, is_open = token.kind == "word", bool(pairs) and pairs[-1][1:] == [""]
        name, *capacity = token.text.split(":") if is_word else [token.text]
        if len(capacity) > 1:
            raise InputError(f'a name with a colon must be quoted here, as in "{token.text.rpartition(":")[0]}":50')
        if is_word and is_open:
            pairs[-1][1] = token.text
        elif pairs and not name and len(pairs[-1]) == 1:
            pairs[-1] += capacity
        else:
            pairs.append([name, *capacity])
    for name, *given in pairs:
        if not given and each is None:
            raise InputError(f'"{name}" has no capacity; write {name}:50, or give all one with each=50')
    capacities = [parse_number(own[1], f'the capacity of "{own[0]}"', None) if own[1:] else each for own in pairs]
    return [own[0] for own in pairs], capacities


def read_operation(name: str, text: str, inputs: list[Token], origin: Origin) -> Element:
    members = [token.text for token in inputs]
    with blaming(name, origin):
        kind, placed, named = split_call(text)
        arguments, needed, example = OPERATIONS[kind]
        values = bound_arguments(kind, arguments, placed, named, ["lead~"] * (kind == "stock"))
        if missing := [key for key in arguments[:needed] if key not in values]:
            raise InputError(f'{kind} needs its "{missing[0]}", as in {kind}({example})')
        values |= {key: whole(parse_number(values[key], key, None)) for key in _NUMBERS if key in values}
        if "lead~" in values:
            if "lead" in values:
                raise InputError("stock is given its lead twice")
            values["lead"] = law_named(*split_call(values.pop("lead~")))
        if kind == "shift" and members:
            raise InputError(f"a shift has no members; give it to a crew, as in ru_f(shift={name})")
        if kind == "capacity":
            members, capacities = _with_capacities(inputs, values.get("each"))
    if kind == "capacity":
        return Gate(name, kind, members, demand=values["demand"], capacities=capacities, origin=origin)
    if kind == "shift":
        return Shift(name, values.pop("from"), values.pop("to"), **values, origin=origin)
    return {"stock": Stock, "share": LoadShare, "idle": Idle}[kind](name, members, **values, origin=origin)


def operation_keyword(element: Element) -> str | None:
    match element:
        case Stock(lead=lead):
            text = lead and (f",lead={figure_text(lead.parameters[0])}" if lead.family == "fixed" else f",lead~{lead}")
            return f"stock(count={element.count}{text or ''}{f',left={element.left}' * (element.left is not None)})"
        case Shift():
            now = f",now={figure_text(element.now)}" * bool(element.now)
            return f"shift(from={figure_text(element.start)},to={figure_text(element.end)},days={element.days}{now})"
        case LoadShare():
            return f"share(power={figure_text(element.power)})"
        case Idle():
            return "idle"
        case Gate(kind="capacity"):
            return f"capacity(demand={figure_text(element.demand)})"
    return None
