"""The Open-PSA Model Exchange Format: fault trees, parameters, house events and common-cause groups."""

from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from pathlib import Path
from typing import Any

from ftis.errors import InputError, Origin, listing, located, require_choice
from ftis.formats import common_cause
from ftis.formats.common import StandIn, blaming, nothing_known, with_stand_ins
from ftis.formats.event_trees import EventTrees
from ftis.formats.openpsa_names import (
    TOP_ATTRIBUTE,
    Definition,
    Names,
    attribute_of,
    content,
    label_of,
    members_of,
    only_child,
    refuse_unknown,
)
from ftis.formats.periodic_test import ARGUMENTS, tested_event
from ftis.formats.recovery import recovering, tree_of
from ftis.formats.xml_text import XmlNode, XmlReader
from ftis.model.elements import Element, Event, Gate
from ftis.model.expression import OPERATORS, TIME, Expression, Term, as_number, as_term, build, unwrapped
from ftis.model.tree import Tree, check_size
from ftis.model.units import parse_number

_REFERENCES = ("gate", "basic-event", "house-event", "event")
_CONNECTIVES = ("and", "or", "not", "xor", "nand", "nor", "atleast", "iff", "imply", "cardinality", "constant")
_OPERATOR_OF_TAG = {name.lower(): name for name in (*OPERATORS, TIME.operator)}
LISTED_TOPS = 40  # of each kind; a plant has hundreds
_SCALED = ("failure_rate", "probability")
_PAIRS = {"switch": "case", "histogram": "bin"}
_UNITS = ("bool", "int", "float", "hours", "hours-1", "years", "years-1", "fit", "demands")


def read(paths: list[Path], top: str | None, stand_in: StandIn = nothing_known) -> Tree:
    names = Names()
    for path in paths:
        root = XmlReader(path.parent).read(path)
        if root.tag != "opsa-mef":
            raise root.error("the root of an Open-PSA file must be <opsa-mef> or <open-psa>")
        names.collect(root)
    model = _Model(names, stand_in)
    origin = Origin(str(paths[0]))
    if top in model.event_trees.sequences and all(element.name != top for element in model.elements):
        model.add_sequence(str(top))
    return tree_of(
        top or model.top(origin),
        with_stand_ins(model.elements, stand_in, origin),
        name=paths[0].name,
        warnings=model.warnings,
        origin=origin,
    )


class _Model:
    def __init__(self, names: Names, stand_in: StandIn) -> None:
        self._stand_in = stand_in
        self.elements: list[Element] = []
        self.warnings: list[str] = []
        self._names = names
        self._parameters: dict[Definition, Term] = {}
        self._helpers = 0
        self.event_trees = EventTrees(names.event_trees)
        self._read_parameters()
        for definition in names.definitions:
            node = definition.node
            with recovering(definition.name), blaming(definition.name, node.origin):
                if definition.kind == "gate":
                    self._gate(definition.name, only_child(node, "formula"), definition, label_of(node))
                elif definition.kind == "basic-event":
                    self._basic_event(definition, only_child(node, "expression"))
                elif definition.kind == "house-event":
                    value = _truth(only_child(node, "constant")) if content(node) else 0.0
                    self.elements.append(Event(definition.name, probability=value, origin=node.origin))
                elif definition.kind == "ccf-group":
                    self._common_cause(definition)
            check_size(len(self.elements), 0, node.origin)

    def _basic_event(self, owner: Definition, expression: XmlNode) -> None:
        label, origin = label_of(owner.node), owner.node.origin
        if expression.tag == "periodic-test" and len(content(expression)) == ARGUMENTS:
            terms = [self._term(child, owner) for child in content(expression)]
            self.elements += tested_event(owner.name, lambda: self._helper_name(owner), terms, label, origin)
        else:
            fields = _event_fields(self._term(expression, owner))
            self.elements.append(Event(owner.name, **fields, label=label, origin=origin))

    def top(self, origin: Origin) -> str:
        definitions = self._names.definitions
        used = {name for element in self.elements for name in element.inputs}
        tops = [item.name for item in definitions if attribute_of(item.node, TOP_ATTRIBUTE)]
        gates = [item.name for item in definitions if item.kind == "gate"]
        # Where every gate is used there is a cycle, which the tree goes on to name.
        tops = tops or [*(name for name in gates if name not in used), *self.event_trees.names] or gates[:1]
        if not tops:
            raise InputError("the model defines no gate", origin)
        if len(tops) > 1:
            sequences = [name for name in tops if name in self.event_trees.sequences]
            kinds = {"gates": [name for name in tops if name not in sequences], "sequences": sequences}
            listed = " and ".join(f"the {kind} {listing(names, LISTED_TOPS)}" for kind, names in kinds.items() if names)
            raise InputError(f"the top could be any of {listed}; choose one with --top", origin)
        if tops[0] not in gates and tops[0] in self.event_trees.sequences:
            self.add_sequence(tops[0])
        return tops[0]

    def add_sequence(self, name: str) -> None:
        paths, node = list(self.event_trees.paths_to(name)), self.event_trees.sequences[name][0]
        owner, made, ways = Definition("gate", name, "", node), dict[int, str](), []
        if not paths:
            raise node.error("no path leads to this sequence")
        for path in paths:
            for step in path:
                if id(step) not in made:
                    made[id(step)] = self._collected(step, owner, is_alone=len(paths) == 1)
            conditions = [made[id(step)] for step in path] or [self._constant(1.0, owner)]
            self.elements.append(
                Gate(self._helper_name(owner), "and", list(dict.fromkeys(conditions)), origin=node.origin)
            )
            ways.append(self.elements[-1].name)
        self.elements.append(Gate(name, "or", ways, label=label_of(node), origin=node.origin))
        message = f'the sequence "{name}" is given its initiating event, whose frequency is not included'
        self.warnings.append(located(message, node.origin))

    def _collected(self, step: XmlNode, owner: Definition, is_alone: bool) -> str:
        if step.tag == "collect-formula":
            return self._argument(only_child(step, "formula"), owner)
        # The chances on several paths exclude each other, and no tree of independent events says that.
        if step.tag != "collect-expression" or not is_alone:
            where = "where several paths lead" if step.tag == "collect-expression" else "on a path"
            raise step.error(f'this is not supported {where} to the sequence "{owner.name}"')
        fields = _event_fields(self._term(only_child(step, "expression"), owner))
        self.elements.append(Event(self._helper_name(owner), **fields, origin=step.origin))
        return self.elements[-1].name

    def _constant(self, value: float, owner: Definition) -> str:
        self.elements.append(Event(self._helper_name(owner), probability=value, origin=owner.node.origin))
        return self.elements[-1].name

    def _read_parameters(self) -> None:
        needs: dict[Definition, list[Definition]] = {}
        for definition in self._names.definitions:
            if definition.kind == "parameter":
                nodes = list(definition.node.children)
                for node in nodes:
                    nodes += node.children
                references = [node for node in nodes if node.tag == "parameter"]
                needs[definition] = [self._names.resolve(node, definition.container) for node in references]
        try:
            ordered = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise cycle[0].node.error(f"it is in the cycle {' <- '.join(item.name for item in cycle[:9])}") from None
        for definition in ordered:
            self._check_unit(definition.node)
            with blaming(definition.name, definition.node.origin):
                term = self._term(only_child(definition.node, "expression"), definition)
                # Only a random value needs its name, to be drawn once for all its uses.
                keeps_name = isinstance(term, Expression) and (term.is_random or term.depth > 2)
                self._parameters[definition] = build("parameter", term, name=definition.name) if keeps_name else term

    def _check_unit(self, node: XmlNode) -> None:
        require_choice("the unit", unit := node.attributes.get("unit", "float"), _UNITS, node.origin)
        if unit in ("years", "years-1", "fit"):
            name = node.attributes.get("name", node.tag)
            self.warnings.append(located(f'"{name}": the unit {unit} is a label; nothing is converted', node.origin))

    def _term(self, node: XmlNode, owner: Definition) -> Term:
        if node.tag in ("float", "int"):
            return parse_number(node.need("value"), f'"{owner.name}": the value', node.origin)
        if node.tag == "bool":
            return _truth(node)
        refuse_unknown(node, [*_OPERATOR_OF_TAG, "float", "int", "bool"])
        self._check_unit(node)
        if node.tag == "parameter":
            return self._parameters[self._names.resolve(node, owner.container)]
        if node.tag == "histogram":
            reading = (
                "the bounds are values and each bin has a weight, as in SCRAM; the standard's text has it the other way"
            )
            self.warnings.append(located(f'"{owner.name}": in a histogram, {reading}', node.origin))
        arguments = []
        for child in content(node):
            parts = content(child) if child.tag == _PAIRS.get(node.tag) else [child]
            if child.tag == _PAIRS.get(node.tag) and len(parts) != 2:
                raise child.error("it needs exactly two expressions")
            for part in parts:
                arguments.append(self._term(part, owner))
        return build(_OPERATOR_OF_TAG[node.tag], *arguments)

    def _helper_name(self, owner: Definition) -> str:
        """For what a nested formula needs. No public name has a dot, and no path has a number sign after one."""
        self._helpers += 1
        return f"{owner.name}.#{self._helpers}"

    def _argument(self, node: XmlNode, owner: Definition) -> str:
        if node.tag in _REFERENCES:
            try:
                return self._names.resolve(node, owner.container).name
            except InputError:
                if node.tag != "gate" and self._stand_in(name := node.need("name")):
                    return name
                raise
        return self._gate(self._helper_name(owner), node, owner)

    def _gate(self, name: str, formula: XmlNode, owner: Definition, label: str = "") -> str:
        def add(kind: str, children: list[str], threshold: int | None = None, *, inner: bool = False) -> str:
            own_name, own_label = (self._helper_name(owner), "") if inner else (name, label)
            self.elements.append(Gate(own_name, kind, children, threshold, label=own_label, origin=formula.origin))
            return own_name

        refuse_unknown(formula, _REFERENCES + _CONNECTIVES)
        tag = formula.tag
        if tag in _REFERENCES:
            return add("or", [self._argument(formula, owner)])
        if tag == "constant":
            return add("or", [self._constant(_truth(formula), owner)])
        inputs = []
        for child in content(formula):
            inputs.append(self._argument(child, owner))
        if tag in ("iff", "imply") and len(inputs) != 2:
            raise formula.error(f"it takes exactly two arguments, not {len(inputs)}")
        if tag in ("nand", "nor", "iff"):
            return add("not", [add("xor" if tag == "iff" else tag[1:], inputs, inner=True)])
        if tag == "imply":
            return add("or", [add("not", inputs[:1], inner=True), inputs[1]])
        if tag == "atleast":
            return add("vote", inputs, _count(formula, "min"))
        if tag != "cardinality":
            return add(tag, inputs)
        fewest, most = _count(formula, "min"), _count(formula, "max")
        if fewest > most:
            raise formula.error("min is above max")
        parts = [add("vote", inputs, fewest, inner=True)] if fewest else []
        if most < len(inputs):
            parts.append(add("not", [add("vote", inputs, most + 1, inner=True)], inner=True))
        return add("and", parts or [self._constant(1.0, owner)])

    def _common_cause(self, group: Definition) -> None:
        node = group.node
        members = [self._names.resolve(member, group.container).name for member in members_of(node)]
        require_choice("the model", model := node.need("model"), common_cause.MODELS)
        factors: dict[int, Term] = {}
        distributions = []
        level = common_cause.lowest_level(model, len(members)) - 1
        for part in content(node):
            refuse_unknown(part, ["members", "distribution", "factor", "factors"])
            if part.tag == "distribution":
                distributions.append(self._term(only_child(part, "expression"), group))
            for factor in {"factor": [part], "factors": content(part)}.get(part.tag, []):
                refuse_unknown(factor, ["factor"])
                level = _count(factor, "level") if "level" in factor.attributes else level + 1
                if level in factors:
                    raise factor.error(f"level {level} is given twice")
                factors[level] = self._shared(self._term(only_child(factor, "expression"), group), group)
        if len(distributions) != 1:
            raise node.error("it needs exactly one distribution")
        total = self._shared(distributions[0], group)
        fields = _event_fields(total)
        Event(group.name, **fields, origin=node.origin)  # checks the values before they are scaled
        causes: dict[str, list[str]] = {member: [] for member in members}
        for size, share in common_cause.subset_shares(model, len(members), factors).items():
            for subset in combinations(members, size):
                name = f"{group.name}.[{' '.join(subset)}]"
                if fields.get("repair_rate"):
                    # Repaired parts meet the common cause again and again, so the factors split the rate.
                    scaled: dict[str, Any] = {
                        key: as_number(build("mul", share, as_term(fields[key]))) for key in _SCALED if fields[key]
                    }
                    self.elements.append(Event(name, **fields | scaled, origin=node.origin))
                elif isinstance(total, Expression) and (tested := unwrapped(total)).operator == "periodic-test":
                    rate, *others = tested.arguments  # and so do tested ones
                    law = build(tested.operator, build("mul", share, rate), *others)
                    self.elements.append(Event(name, **_event_fields(law), origin=node.origin))
                elif "failure_rate" in fields:
                    # A share of a probability that has rates is exactly "prone to it, and failed at those rates".
                    self.elements += [
                        Event(f"{name} share", probability=as_number(share), origin=node.origin),
                        Event(f"{name} cause", **fields, origin=node.origin),
                        Gate(name, "and", [f"{name} share", f"{name} cause"], origin=node.origin),
                    ]
                else:
                    self.elements.append(Event(name, **_event_fields(build("mul", share, total)), origin=node.origin))
                for member in subset:
                    causes[member].append(name)
        self.elements += [Gate(member, "or", names, origin=node.origin) for member, names in causes.items()]

    def _shared(self, term: Term, owner: Definition) -> Term:
        """The term with its random parts named, so that all the events of a group get the same draw."""
        if not isinstance(term, Expression) or not term.is_random or term.name:
            return term
        if term.is_timed:
            return build(term.operator, *(self._shared(argument, owner) for argument in term.arguments))
        return build("parameter", term, name=self._helper_name(owner))


def _truth(node: XmlNode) -> float:
    refuse_unknown(node, ["constant", "bool"])
    require_choice("the value", value := node.need("value").lower(), ("true", "false", "1", "0"), node.origin)
    return float(value in ("true", "1"))


def _count(node: XmlNode, attribute: str) -> int:
    if not ((text := node.need(attribute)).isdecimal() and len(text) < 10):
        raise node.error(f'{attribute} must be a whole number, not "{text[:20]}"')
    return int(text)


def _is_timed(term: Term) -> bool:
    return isinstance(term, Expression) and term.is_timed


def _time_factors(term: Term) -> list[Term] | None:
    """The factors c of a term that is c times the mission time, or None for any other term."""
    if not isinstance(term, Expression):
        return None
    if term == TIME:
        return []
    timed = [argument for argument in term.arguments if _is_timed(argument)]
    others = [argument for argument in term.arguments if not _is_timed(argument)]
    if len(timed) != 1 or (inner := _time_factors(timed[0])) is None:
        return None
    if term.operator == "div" and _is_timed(term.arguments[0]):
        return [*inner, build("div", 1.0, *others)]
    return [*inner, *others] if term.operator in ("mul", "parameter") else None


def _event_fields(term: Term) -> dict[str, Any]:
    """Rates where the expression has them, since only rates can be simulated. Otherwise the law as it stands."""
    if not isinstance(term, Expression) or not term.is_timed:
        return {"probability": as_number(term)}
    inner = unwrapped(term)
    if inner.operator in ("exponential", "GLM"):
        *values, time = inner.arguments
        if (factors := _time_factors(time)) is not None and not any(map(_is_timed, values)):
            initial, *rates = values if inner.operator == "GLM" else (0.0, values[0], 0.0)
            failure, repair = (as_number(build("mul", rate, *factors) if factors and rate else rate) for rate in rates)
            return {"probability": as_number(initial), "failure_rate": failure, "repair_rate": repair}
    return {"law": term}
