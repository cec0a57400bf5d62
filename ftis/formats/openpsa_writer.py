"""Writing a static tree as Open-PSA."""

import re

from lxml import etree

from ftis.formats.common import cannot_hold
from ftis.formats.native import terms_of
from ftis.formats.openpsa_names import NAME_ATTRIBUTE, TOP_ATTRIBUTE
from ftis.model.elements import Element, Event, Gate, Schedule, describe
from ftis.model.expression import TIME, Expression, Term, as_term, build, parameters_of
from ftis.model.lowering import without_restoration
from ftis.model.modes import without_modes
from ftis.model.tree import Tree, dynamic_elements

NO_RATE = 1e-300  # SCRAM refuses a GLM that never fails, and this one as good as never does


def write(tree: Tree) -> tuple[str, list[str]]:
    timed: list[Element] = [
        *(item for item in tree.schedules if item.duration),
        *(event for event in tree.events if event.is_stressed),
    ]
    for element in [tree.mission] if tree.mission else timed:
        what = "duration of the " if isinstance(element, Schedule) else "stress of the " * isinstance(element, Event)
        raise cannot_hold("Open-PSA", f"the {what}{describe(element)}", element.origin)
    for event in (own for own in tree.events if own.down is not None or own.out or own.untested):
        raise cannot_hold("Open-PSA", f"the present state of the {describe(event)}", event.origin)
    tree = without_modes(without_restoration(tree))
    for element in [*dynamic_elements(tree), *(gate for gate in tree.gates if gate.kind == "capacity")]:
        raise cannot_hold("Open-PSA", f"the {describe(element)}", element.origin)
    tests: dict[str, Schedule] = {}
    for schedule in tree.schedules:
        for name in schedule.members:
            if schedule.kind != "test" or tests.setdefault(name, schedule) is not schedule:
                what = f"the {describe(schedule)}" + f' as a second test of "{name}"' * (schedule.kind == "test")
                raise cannot_hold("Open-PSA", what, schedule.origin)
    parameters = parameters_of(terms_of(tree))
    names, parameter_names = _legal_names([item.name for item in tree.elements]), _legal_names(list(parameters))
    root = etree.Element("opsa-mef")
    holder = etree.SubElement(root, "define-fault-tree", name="System")

    def define(kind: str, name: str, legal: str, label: str = "") -> etree._Element:
        node = etree.SubElement(holder, f"define-{kind}", name=legal)
        if label := "".join(letter if letter.isprintable() else " " for letter in label).strip():
            etree.SubElement(node, "label").text = label
        notes = {NAME_ATTRIBUTE: name} if legal != name else {}
        notes |= {TOP_ATTRIBUTE: "true"} if name == tree.top and kind != "parameter" else {}
        if notes:
            attributes = etree.SubElement(node, "attributes")
            for key, value in notes.items():
                etree.SubElement(attributes, "attribute", name=key, value=value)
        return node

    for element in tree.elements:
        if isinstance(element, Gate):
            formula, children = (
                define("gate", element.name, names[element.name], element.label),
                list(dict.fromkeys(element.children)),
            )
            # SCRAM takes no connective over one input, and no vote that is an AND or an OR.
            kind = (
                element.kind
                if element.kind != "vote"
                else {len(children): "and", 1: "or"}.get(element.failing_counts[0], "atleast")
            )
            if len(children) > 1 or kind == "not":
                formula = etree.SubElement(formula, kind, {"min": str(element.threshold)} if kind == "atleast" else {})
            for child in children:
                etree.SubElement(formula, "gate" if isinstance(tree[child], Gate) else "basic-event", name=names[child])
        elif isinstance(element, Event):
            node = define("basic-event", element.name, names[element.name], element.label)
            _add_term(node, _law(element, tests.get(element.name)), parameter_names)
    for name, parameter in parameters.items():
        _add_term(define("parameter", name, parameter_names[name]), parameter.arguments[0], parameter_names)
    unused = sum(event.dormancy is not None or event.priority != 0 for event in tree.events)
    warnings = [f"dorm and prio, which have no effect in this tree, are left out of {unused} events"] if unused else []
    return '<?xml version="1.0"?>\n' + etree.tostring(root, pretty_print=True, encoding="unicode"), warnings


def _legal_names(names: list[str]) -> dict[str, str]:
    """Open-PSA allows, as far as all readers agree, ASCII letters, digits, underscores and inner hyphens."""
    legal: dict[str, str] = {}
    taken = set(names)
    for index, name in enumerate(names):
        if re.fullmatch(r"[^\W\d]\w*(-\w+)*", name, re.ASCII):
            legal[name] = name
            continue
        candidate = "_" + re.sub(r"\W", "_", name, flags=re.ASCII) + f"_{index}"
        while candidate in taken:
            candidate += "_"
        taken.add(candidate)
        legal[name] = candidate
    return legal


def _law(event: Event, test: Schedule | None) -> Term:
    is_weibull = (
        event.life is not None
        and event.life.family == "weibull"
        and not (event.is_repaired or event.age or event.probability or test)
    )
    if event.life and is_weibull:
        shape, scale = map(as_term, event.life.parameters)
        if "share" in event.life.figures:  # a share of a Weibull hazard is one of a larger scale
            scale = build("div", scale, build("pow", as_term(event.life.figures["share"]), build("div", 1.0, shape)))
        return Expression("Weibull", (scale, shape, as_term(event.life.location), TIME))
    if event.phases > 1 or event.life or event.repair or (test and (event.probability or event.law)):
        raise cannot_hold(
            "Open-PSA", f"the {'phases' if event.phases > 1 else 'laws'} of the {describe(event)}", event.origin
        )
    if test and event.failure_rate:
        figures = (event.failure_rate, *[event.repair_rate] * bool(event.repair_rate), test.period, test.offset)
        return Expression("periodic-test", (*map(as_term, figures), TIME))
    initial, failure, repair = map(as_term, (event.probability, event.failure_rate, event.repair_rate))
    if event.law is not None or event.is_constant:
        return event.law or initial
    if initial or repair:
        return Expression("GLM", (initial, failure or NO_RATE, repair, TIME))
    return Expression("exponential", (failure, TIME))


def _add_term(parent: etree._Element, term: Term, parameter_names: dict[str, str]) -> None:
    if not isinstance(term, Expression):
        etree.SubElement(parent, "float", value=repr(float(term)))
    elif term.name:
        etree.SubElement(parent, "parameter", name=parameter_names[term.name])
    else:
        node = holder = etree.SubElement(parent, term.operator)
        for index, argument in enumerate(term.arguments):
            if term.operator == "switch" and index % 2 == 0:
                holder = node if index == len(term.arguments) - 1 else etree.SubElement(node, "case")
            elif term.operator == "histogram" and index % 2 == 1:
                holder = etree.SubElement(node, "bin")
            _add_term(holder, argument, parameter_names)
