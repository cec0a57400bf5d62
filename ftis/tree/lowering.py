"""A tree in the few terms that the solvers know. What users may say in several ways becomes one of them."""

from dataclasses import replace
from typing import Any

from ftis.tree.elements import CommonCause, Crew, Dependency, Element, Event, Gate, Schedule
from ftis.tree.expression import TIME, Expression, as_number, as_term, build, unwrapped
from ftis.tree.laws import MAX_PHASES, SHAPES, Law
from ftis.tree.model import Tree, dynamic_elements, relevant_part, unused_name
from ftis.tree.walks import below


def lowered(tree: Tree) -> Tree:
    """Only what can affect the top. Lowering it again changes nothing."""
    tree = relevant_part(tree)
    if tree.common_causes:
        tree = without_common_causes(tree)
    if blind := [item for item in tree.schedules if _notices_nothing(tree, item)]:
        tree = _without_inspections(tree, blind)
    changed = {event.name: own for event in tree.events if (own := _plainer(tree, event))}
    if not changed:
        return tree
    return replace(tree, elements=[own for element in tree.elements for own in changed.get(element.name, [element])])


def _notices_nothing(tree: Tree, schedule: Schedule) -> bool:
    return schedule.kind == "inspection" and not any(getattr(tree[name], "interval", None) for name in schedule.members)


def _without_inspections(tree: Tree, blind: list[Schedule]) -> Tree:
    """Their members stay unrepaired, unless another schedule finds them; and they no longer depend on each other."""
    found = {name for item in tree.schedules if item not in blind and item.kind != "replace" for name in item.members}
    lost = {name for item in blind for name in item.members} - found
    elements = [
        replace(item, repair_rate=0.0, repair=None) if isinstance(item, Event) and item.name in lost else item
        for item in tree.elements
        if item not in blind
    ]
    return relevant_part(replace(tree, elements=elements))


def _plainer(tree: Tree, event: Event) -> list[Element]:
    if event.phases > 1 and (event.age or event.renewal == "old"):
        life = Law.gamma(event.phases, 1 / event.failure_rate) if event.failure_rate else None
        return [replace(event, failure_rate=0.0, phases=1, life=life)]
    if event.law is None:
        return []
    law = unwrapped(event.law)
    *terms, time = law.arguments or (0.0,)
    if time != TIME or any(isinstance(term, Expression) and term.is_timed for term in terms):
        return []
    values = [as_number(term) for term in terms]
    if law.operator == "Weibull" and not values[2] and SHAPES[0] <= values[1] <= SHAPES[1]:
        return [replace(event, law=None, life=Law.weibull(values[1], values[0]))]
    # A test with a repair rate of 0 never mends anything, where ours would mend at once.
    if law.operator == "periodic-test" and all(values[1:-2]):
        test = Schedule(
            unused_name(tree, f"test of {event.name}"),
            "test",
            [event.name],
            values[-2],
            first=values[-1],
            origin=event.origin,
        )
        return [
            replace(event, law=None, failure_rate=values[0], repair_rate=values[1] if len(values) == 4 else 0.0),
            test,
        ]
    return []


def _share(rate: float, share: Any) -> float:
    return as_number(build("mul", as_term(rate), share))


def without_common_causes(tree: Tree) -> Tree:
    """Each group becomes an event of its name. It holds its members down by a dependency; or, where only ordinary gates
    see a member, by an OR, which keeps the events independent."""
    watchers = [item for item in dynamic_elements(tree) if not isinstance(item, CommonCause | Crew | Schedule)]
    watched = below([item.name for item in watchers], tree._by_name).union(*tree._spares.members.values())
    elements, either = {element.name: element for element in tree.elements}, dict[str, str]()
    for group in tree.common_causes:
        members = [event for event in tree.events if event.name in group.members]
        first, beta = members[0], as_term(group.beta)
        elements[group.name] = Event(
            group.name,
            _share(first.failure_rate, beta),
            first.repair_rate,
            repair=first.repair,
            priority=max(event.priority for event in members),
            label=group.label,
            origin=group.origin,
        )
        for event in members:
            elements[event.name] = replace(event, failure_rate=_share(event.failure_rate, build("sub", 1.0, beta)))
            name = unused_name(tree, f"{event.name} or {group.name}")
            if event.name in watched:
                elements[name] = Dependency(name, group.name, [event.name], origin=group.origin)
            else:
                elements[name], either[event.name] = (
                    Gate(name, "or", [event.name, group.name], origin=group.origin),
                    name,
                )
        listing: list[Schedule | Crew] = [*tree.schedules, *tree.crews]
        for item in listing:
            shares = any if isinstance(item, Schedule) else all
            if shares(name in item.members for name in group.members):
                elements[item.name] = replace(item, members=[*elements[item.name].inputs, group.name])
    for gate in tree.gates:
        if not either.keys().isdisjoint(gate.children):
            elements[gate.name] = replace(gate, children=[either.get(child, child) for child in gate.children])
    return replace(tree, top=either.get(tree.top, tree.top), elements=list(elements.values()))


def stages_of(law: Law) -> tuple[int, float] | None:
    """How many exponential stages, and of what rate, if the law is made of such."""
    if law.family == "erlang":
        return int(law.parameters[0]), law.parameters[1]
    is_whole = law.family == "gamma" and float(law.parameters[0]).is_integer() and law.parameters[0] <= MAX_PHASES
    if is_whole or (law.family == "weibull" and law.parameters[0] == 1):
        return int(law.parameters[0]), 1 / law.parameters[1]
    return None
