"""What-ifs: `Pump*.lambda` = `x2`, or `Diesel.mttr` = `12h`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

from ftis.errors import InputError, require_number, suggestion
from ftis.model.elements import (
    CommonCause,
    Crew,
    Dependency,
    Element,
    Event,
    Gate,
    LoadShare,
    Phase,
    Schedule,
    Shift,
    Stock,
    describe,
)
from ftis.model.expression import as_number, as_term, build
from ftis.model.laws import Law
from ftis.model.means import is_instant, rate_from_mean, repair_rate_from_mean
from ftis.model.units import Stated, as_rate, as_time, has_unit, parse_number

Value = float | str
_MEANS = {"mttf": "failure_rate", "mtbf": "failure_rate", "mttr": "repair_rate"}
_LAW_OF = {"failure_rate": "life", "repair_rate": "repair"}
_SHORT = {
    "lambda": "failure_rate",
    "repair": "repair_rate",
    "prob": "probability",
    "dorm": "dormancy",
    "prio": "priority",
    "res": "restoration",
}
_OWN = (
    *_SHORT.values(),
    "start",
    "age",
    "phases",
    "interval",
    "shape",
    "scale",
    "location",
    "dc",
    "mrt",
    "stress",
    "down",
    "out",
    "untested",
)
_FIELDS: dict[type, dict[str, str]] = {
    Event: _SHORT | _MEANS | dict(zip(_OWN, _OWN, strict=True)),
    Schedule: {"every": "every", "interval": "every", "first": "first", "rate": "rate"}
    | {"coverage": "coverage", "duration": "duration"},
    Phase: {"length": "length"},
    Dependency: {"prob": "probability", "probability": "probability"},
    CommonCause: {"beta": "beta", "beta_d": "beta_d"},
    Crew: {"servers": "servers", "callout": "callout", "shift": "shift"},
    Stock: {"count": "count", "lead": "lead", "left": "left"},
    Shift: {"from": "start", "to": "end", "days": "days", "now": "now"},
    LoadShare: {"power": "power"},
}
_GATE_FIELDS = {
    "delay": {"delay": "delay"},
    "vote": {"threshold": "threshold"},
    "capacity": {"demand": "demand", "each": "capacities", "capacity": "capacities"},
}
_WHOLE = ("priority", "phases", "interval", "servers", "count", "days", "threshold", "left")
_TIMES = (
    "age",
    "every",
    "first",
    "scale",
    "location",
    "mrt",
    "duration",
    "length",
    "delay",
    "callout",
    "lead",
    "from",
    "to",
    "now",
    "down",
    "out",
    "untested",
)


def takes_whole_numbers(parameter: str) -> bool:
    word = parameter.rpartition(".")[2].lower()
    return _SHORT.get(word, word) in _WHOLE and word != "interval"  # that of a schedule is a time


def changes_in(texts: Iterable[str] | None) -> dict[str, str]:
    changes: dict[str, str] = {}
    for text in texts or ():
        key, mark, value = map(str.strip, text.rpartition("="))
        if not (key and mark and value):
            raise InputError(f'a change is NAME.attribute=value, as in Pump.lambda=x2, not "{text[:60]}"')
        if changes.setdefault(key, value) != value:
            raise InputError(f"{key} is changed twice")
    return changes


def factor_in(value: Value, what: str) -> float | None:
    if not isinstance(value, str) or value.strip()[:1] not in ("x", "X", "*", "×"):
        return None
    require_number(f"the factor on {what}", factor := parse_number(value.strip()[1:], what, None), 0, above=True)
    return factor


def _times(value: Any, factor: float) -> Any:
    scaled = as_number(build("mul", as_term(value), factor))
    return (
        Stated(scaled, f"{getattr(value, 'text', f'{value:g}')} × {factor:g}", has_unit(value), "changed")
        if type(scaled) is float
        else scaled
    )


def _absolute(word: str, field: str, value: Value, what: str, stages: int = 1) -> Any:
    figure: Any
    if word in _MEANS:
        figure = repair_rate_from_mean(value, what) if word == "mttr" else rate_from_mean(value, what, None, stages)
    elif field in _TIMES or word in _TIMES:
        figure = as_time(value, what)
    elif field.endswith("rate"):
        figure = as_rate(value, what)
    else:
        figure = parse_number(value, what, None) if isinstance(value, str) else value
    require_number(what, figure)
    if field in _WHOLE:
        return int(figure) if float(figure).is_integer() else figure
    if hasattr(figure, "expression") or is_instant(figure):
        return figure
    return Stated(figure, f"{word}={value}", has_unit(figure), "changed")


def _changed_law(event: Event, word: str, field: str, value: Value, what: str) -> Event:
    key, factor = _LAW_OF.get(field, "life"), factor_in(value, what)
    law: Law | None = getattr(event, key)
    if law and (field in law.figures or (field, law.family) == ("location", "weibull")):
        new = _times(law.figures.get(field, 0.0), factor) if factor else _absolute(word, field, value, what)
        law = law._with_figures(law.figures | {field: new})
    elif law and factor and field not in ("shape", "location"):
        law = law.scaled(factor if word in _MEANS or field == "scale" else 1 / factor)
    elif law and law.family == "fixed" and word in _MEANS:
        law = Law.fixed(value)
    else:
        advice = f"its law is {law}; give a factor, such as x2" if law else "it has no law with that parameter"
        raise InputError(f"{what}: {advice}")
    return replace(event, **{key: law})  # type: ignore[arg-type]


def _changed_capacities(gate: Gate, word: str, value: Value, what: str) -> Gate:
    """All of them, or that of the input in capacity@Name."""
    chosen, factor = word.partition("@")[2], factor_in(value, what)
    if chosen and chosen not in gate.children:
        raise InputError(f'{what}: "{chosen}" is no input of "{gate.name}"{suggestion(chosen, gate.children)}')
    capacities = [
        old if chosen not in ("", child) else old * factor if factor else float(_absolute(word, "", value, what))
        for child, old in zip(gate.children, gate.capacities, strict=True)
    ]
    return replace(gate, capacities=capacities)


def _changed_lead(stock: Stock, value: Value, what: str) -> Stock:
    """A time is the new mean, and the law keeps its shape."""
    if factor := factor_in(value, what):
        if not stock.lead:
            raise InputError(f"{what} cannot take a factor; give its value")
        return replace(stock, lead=stock.lead.scaled(factor))
    require_number(what, mean := _absolute("lead", "lead", value, what), 0, above=True)
    has_shape = stock.lead and stock.lead.family != "fixed"
    return replace(stock, lead=stock.lead.scaled(mean / stock.lead.mean) if has_shape else mean)


def _changed(element: Any, word: str, value: Value) -> Element:
    what = f"{element.name}.{word}"
    if _attributes(element).get(word.partition("@")[0]) == "capacities":
        return _changed_capacities(element, word, value, what)
    if word == "lead":
        return _changed_lead(element, value, what)
    if word == "shift":
        return replace(element, shift=None if value == "none" else str(value))
    if phase := word.partition("@")[2]:
        stresses, factor = dict(element.stress_in), factor_in(value, what)
        new = _times(stresses.get(phase, element.stress), factor) if factor else _absolute(word, "stress", value, what)
        return replace(element, stress_in=stresses | {phase: new})
    field = _attributes(element)[word]
    if field in ("shape", "scale", "location") or getattr(element, _LAW_OF.get(field, ""), None):
        return _changed_law(element, word, field, value, what)
    if getattr(element, "law", None) and field in ("failure_rate", "repair_rate", "probability"):
        raise InputError(f"{what}: its probability is a formula of time; change that in its file")
    old = element.offset if field == "first" else getattr(element, field)
    if factor := factor_in(value, what):
        if old is None or field in _WHOLE:
            raise InputError(f"{what} cannot take a factor; give its value")
        new = _times(old, 1 / factor if word in _MEANS else factor)
    elif word in ("mttf", "mtbf"):
        # A mean life replaces the stages too, unless a test counts them.
        stages = element.phases if element.interval else 1
        return replace(element, failure_rate=_absolute(word, field, value, what, stages), phases=stages)
    else:
        new = _absolute(word, field, value, what)
    # Staggered visits keep their place in the period.
    more = {"first": _times(element.first, new / old)} if field == "every" and old and element.first else {}
    # A pdep stays one when its probability reaches 1.
    more |= {"breaks": element.is_probabilistic} if isinstance(element, Dependency) else {}
    return replace(element, **{field: new}, **more)


def _attributes(element: Element) -> Mapping[str, str]:
    if isinstance(element, Gate):
        return _GATE_FIELDS.get(element.kind, {})
    return next((fields for kind, fields in _FIELDS.items() if isinstance(element, kind)), {})


def changed_elements(elements: Mapping[str, Element], changes: Mapping[str, Value]) -> list[Element]:
    current = dict(elements)
    for key, value in changes.items():
        pattern, _, word = str(key).rpartition(".")
        if not pattern:
            raise InputError(f'a change is NAME.attribute=value, such as Pump.lambda=x2; "{key}" lacks the attribute')
        names = [pattern] if pattern in current else [name for name in current if fnmatchcase(name, pattern)]
        if not names:
            raise InputError(f'"{pattern}" matches nothing in the tree{suggestion(pattern, current)}')
        attribute, at, phase = word.partition("@")
        attribute = attribute.lower() if attribute.lower() in ("stress", "capacity") else word.lower()
        if not (able := [name for name in names if attribute in _attributes(current[name])]):
            known = list(dict.fromkeys(own for name in names for own in _attributes(current[name])))
            advice = suggestion(word, known) or (f"; it has {', '.join(known)}" if known else "")
            raise InputError(f'the {describe(current[names[0]])} has no attribute "{word}"{advice}')
        for name in able:
            current[name] = _changed(current[name], attribute + at + phase, value)
    return list(current.values())
