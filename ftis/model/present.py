"""The state at time 0: what it demands of a tree, and its lowering."""

import math
from dataclasses import replace

from ftis.model.derived import FOREVER, Outage, Wave
from ftis.model.elements import CommonFailure, Crew, CrewOnShift, Element, Event, Gate, Idle, LoadShare, Schedule, Stock
from ftis.model.event import wears
from ftis.model.expression import as_number, as_term, build
from ftis.model.ties import tied_groups
from ftis.model.tree import Tree, dynamic_elements, unused_name


def _tested(tree: Tree) -> set[str]:
    return {name for item in tree.schedules if item.kind != "replace" for name in item.members}


def _check_down(event: Event, is_tested: bool, callout: float) -> None:
    if not (event.is_repaired or event.mrt) and (event.down or is_tested):
        raise event.error("to be down and under repair, it needs a repair time, such as mttr=8h")
    is_bounded = event.repair and event.repair.family in ("fixed", "uniform") and not (is_tested and event.mrt)
    if event.repair and is_bounded and (event.down or 0) >= callout + event.repair.parameters[-1]:
        raise event.error(f"no repair of {event.repair} can still be under way after {event.down:g}")


def check_present(tree: Tree) -> None:
    tested, callouts = _tested(tree), {name: crew.callout for crew in tree.crews for name in crew.members}
    for event in tree.events:
        if event.down is not None:
            _check_down(event, event.name in tested, callouts.get(event.name, 0.0))
        if event.untested and event.name not in tested:
            raise event.error("untested is the time since its last test, but no test visits it")
        if event.untested > event.age and (wears(event) or event.law):
            raise event.error(f"it cannot have been untested for {event.untested:g}, as its age is {event.age:g}")
    for crew in tree.crews:
        if (begun := sum(bool(getattr(tree[name], "down", 0)) for name in crew.members)) > crew.servers:
            raise crew.error(f"work has been done on {begun} of its parts, but it has only {crew.servers} repairers")


def _outage_of(tree: Tree, event: Event) -> list[Element]:
    """A window holds it down. It rests beneath a gate that is down just when the window is."""
    window, holding, both, gate, rule = (
        unused_name(tree, f"{event.name} ({word})") for word in ("out", "held", "out and down", "resting", "rest")
    )
    wave, origin = Wave(0.0, event.out, FOREVER), event.origin
    return [
        Outage(window, 0.0, wave=wave, source=event.name, devices=(event.name,), origin=origin),
        CommonFailure(holding, window, [event.name], origin=origin),
        Gate(both, "and", [window, event.name], origin=origin),
        Gate(gate, "or", [window, both], origin=origin),
        Idle(rule, [gate], origin=origin),
    ]


def without_outages(tree: Tree) -> Tree:
    """It also turns each time since a test into the age gained since then."""
    if not any(event.out or event.untested for event in tree.events):
        return tree
    spares = {child for gate in tree.gates if gate.kind == "spare" for child in gate.children[1:]}
    asleep = set().union(*(tree._spares.members[name] for name in spares - set(tree._spares.joined_to_top)))
    elements: list[Element] = []
    for item in tree.elements:
        if isinstance(item, Event) and (item.out or item.untested):
            speed = item.stress * (item.dormancy if item.name in asleep and item.dormancy is not None else 1.0)
            gained = min(item.untested * speed, item.age if wears(item) else math.inf) * (item.down is None)
            elements += _outage_of(tree, item) if item.out else []
            item = replace(item, out=0.0, untested=gained)
        elements.append(item)
    return replace(tree, elements=elements)


def _plainly_down(tree: Tree, free: set[str]) -> set[str]:
    """Those whose repair goes on as if they had failed at time 0, in the order of the file."""
    excluded = _tested(tree).union(*(stock.members for stock in tree.stocks))
    down = {event.name: event for event in tree.events if event.down is not None}
    plain = {name for name, event in down.items() if name in free - excluded and not (event.down and event.repair)}
    for crew in tree.crews:
        own = down.keys() & set(crew.members)
        remembers = len(own) > 1 or crew.callout or isinstance(crew, CrewOnShift)
        if not own <= plain or (remembers and any(down[name].down for name in own)):
            plain -= own
    return plain


def with_state_as_chances(tree: Tree) -> Tree:
    """Where no order of failures can matter, the state is a probability at the start, which every method takes."""
    if not any(event.untested or event.down is not None for event in tree.events):
        return tree
    links = [own for own in dynamic_elements(tree) if not isinstance(own, Crew | Schedule | Stock | LoadShare | Idle)]
    tied = tied_groups(tree, links)
    free = {event.name for event in tree.events if event.name not in tied and event.phases == 1 and not event.law}
    plain = _plainly_down(tree, free)
    changed = {own.name: replace(own, down=None, probability=1.0) for own in tree.events if own.name in plain}
    for event in tree.events:
        if event.untested and event.name in free and not (event.life or event.probability):
            chance = build("exponential", as_term(event.failure_rate), as_term(event.untested))
            changed[event.name] = replace(event, untested=0.0, probability=as_number(chance))
    return replace(tree, elements=[changed.get(item.name, item) for item in tree.elements]) if changed else tree
