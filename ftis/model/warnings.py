"""What is legal in a tree, but may not be what its author meant."""

from collections import Counter
from collections.abc import Callable, Iterator

from ftis.errors import listing, located
from ftis.model.elements import Element, Event, Gate, Idle, LoadShare, Shift, describe
from ftis.model.measures import IS_DOWN, UNRELIABILITY, Measure
from ftis.model.tree import Tree, relevant_part
from ftis.model.units import Stated
from ftis.model.walks import below
from ftis.model.workloads import crew_load, orders_on_the_way

MOST_TRIGGERS = 500  # beyond this, comparing each pair of them would take longer than the estimate
# A whole repair rate from here on, and this far above the failure rate, is more often a repair time, as in repair=24.
SLIP_RATE, SLIP_RATIO = 2.0, 1e5
BUSY_LOAD = 0.8  # from here on a failed part waits several times as long as its repair takes


def model_warnings(tree: Tree, measure: Measure = UNRELIABILITY) -> list[str]:
    used = relevant_part(tree)
    spares = [gate for gate in used.gates if gate.kind == "spare"]
    return [
        *tree.warnings,
        *_unused(tree, used),
        *_repeated_children(used),
        *(_drawn_once(used) if measure.target != IS_DOWN else ()),
        *_dormancies(used, spares),
        *_intervals(used),
        *_idle_attributes(used),
        *_restricted_stages(used),
        *_slips(used),
        *_batteries(used, spares),
        *_untested_replacements(used),
        *_busy_crews(used),
        *_short_stocks(used),
        *_idle_operations(tree, used),
        *_order_warnings(used, spares),
        *_races_for_spares(used, spares),
    ]


def _named(events: list[Event], message: str) -> list[str]:
    """One warning for all of them, at the first."""
    return (
        [located(message.replace("{}", listing([event.name for event in events])), events[0].origin)] if events else []
    )


def _unused(tree: Tree, used: Tree) -> list[str]:
    """What stands above the top was left out on purpose, by choosing that top."""
    if used is tree:
        return []
    above, inputs = {tree.top}, {name for gate in tree.gates for name in gate.children}
    for gate in tree.gates:
        above |= set() if above.isdisjoint(gate.children) else {gate.name}
    known = inputs | above
    loose = [item for item in (*tree.gates, *tree.events) if item.name not in used and item.name not in known]
    message = f'nothing uses {listing([item.name for item in loose])}, so there is no effect on "{tree.top}"'
    return [located(message, loose[0].origin)] if loose else []


def _repeated_children(tree: Tree) -> Iterator[str]:
    for gate in tree.gates:
        if len(set(gate.children)) < len(gate.children):
            twice = [name for name, count in Counter(gate.children).items() if count > 1]
            yield located(f'"{gate.name}" lists {listing(twice)} twice, which counts as once', gate.origin)


def _drawn_once(tree: Tree) -> list[str]:
    chances = [event for event in tree.events if event.is_constant and not event.is_house]
    repaired = {event.name for event in tree.events if event.name in tree._recovering and not event.is_constant}
    if not chances or not repaired:
        return []
    for gate in tree.gates:
        repaired |= set() if repaired.isdisjoint(gate.children) else {gate.name}
    joined: set[str] = set()  # what must be down together with something that is repaired
    for gate in reversed(tree.gates):
        count = sum(child in repaired for child in gate.children) if gate.failing_counts[0] > 1 else 0
        joined.update(child for child in gate.children if gate.name in joined or count > (child in repaired))
    message = "the probability of {} is drawn once for the whole mission, not at each demand, though it acts with "
    return _named(
        [event for event in chances if event.name in joined], message + "repaired parts; see start= on a spare"
    )


def _dormancies(tree: Tree, spares: list[Gate]) -> Iterator[str]:
    for child in dict.fromkeys(child for gate in spares for child in gate.children[1:]):
        if child in tree._spares.joined_to_top:
            message = f'the spare "{child}" also feeds the top through ordinary gates, so it is active from time 0'
            yield located(message, tree[child].origin)
            continue
        for name in sorted(tree._spares.members[child]):
            if isinstance(event := tree[name], Event) and event.dormancy is None and not event.is_constant:
                message = f'the spare "{name}" has no dorm, so it fails at its full rate while unused (dorm=1)'
                yield located(message, event.origin)
    in_modules = set().union(*tree._spares.members.values())
    idle = [event for event in tree.events if event.dormancy not in (None, 1) and event.name not in in_modules]
    yield from _named(idle, "dorm has no effect on {}, as only a spare can be dormant")


def _intervals(tree: Tree) -> Iterator[str]:
    watched = {name for schedule in tree.schedules if schedule.kind != "replace" for name in schedule.members}
    idle = [event for event in tree.events if event.interval and event.name not in watched]
    yield from _named(idle, "interval has no effect on {}, as no test or inspection visits there")
    for schedule in tree.schedules:
        unseen = [name for name in schedule.members if not getattr(tree[name], "interval", None)]
        if schedule.kind == "inspection" and len(unseen) == len(schedule.members):
            message = (
                f"the {describe(schedule)} can notice nothing, as no member has an interval; they are never repaired"
            )
            yield located(message, schedule.origin)
        elif schedule.kind == "inspection" and unseen:
            yield located(
                f"the {describe(schedule)} never notices {listing(unseen)}, for lack of an interval", schedule.origin
            )


def _idle_attributes(tree: Tree) -> Iterator[str]:
    """Attributes that are given, but that nothing in this tree reads."""
    ranked = {name for crew in tree.crews if crew.order == "priority" for name in crew.members}
    tested = {name for item in tree.schedules if item.kind != "replace" for name in item.members}
    rules: dict[str, Callable[[Event], object]] = {
        "age has no effect on {}, as a part with a constant rate does not wear": (
            lambda event: event.age and not (event.life or event.phases > 1)
        ),
        "renewal=old has no effect on {}, which would have to wear and be repaired": (
            lambda event: (
                event.renewal == "old" and not ((event.life or event.phases > 1) and event.name in tree._recovering)
            )
        ),
        "prio has no effect on {}, as no crew serves there by priority": (
            lambda event: event.priority and event.name not in ranked
        ),
        "stress has no effect on {}, for lack of a life": lambda event: event.is_stressed and event.is_constant,
        "stress has no effect on {}, as each phase has a stress of its own there": lambda event: (
            event.stress != 1 and tree.mission and dict(event.stress_in).keys() >= set(tree.mission.phases)
        ),
        "mrt has no effect on {}, as no test visits there": lambda event: (
            event.mrt is not None and event.name not in tested
        ),
        "res has no effect on {}, for lack of a failure rate": lambda event: (
            event.restoration and not event.failure_rate
        ),
    }
    for message, is_idle in rules.items():
        yield from _named(list(filter(is_idle, tree.events)), message)
    for group in tree.common_causes:
        if group.beta_d is not None and not any(getattr(tree[name], "dc", None) for name in group.members):
            yield located(f'beta_d has no effect in "{group.name}", as no member has a dc', group.origin)


def _restricted_stages(tree: Tree) -> list[str]:
    restricted = below([name for item in tree.restrictions for name in item.children], tree._by_name)
    return _named(
        [event for event in tree.events if event.phases > 1 and event.name in restricted],
        "a restriction blocks only the last stage of {}; to stop the earlier ones too, write fail~gamma(...)",
    )


def _batteries(tree: Tree, spares: list[Gate]) -> list[str]:
    children = [
        tree[name]
        for gate in spares
        for name in gate.children[1:]
        if gate.children[0] in tree._recovering or isinstance(tree[gate.children[0]], Gate)
    ]
    return _named(
        [event for event in children if isinstance(event, Event) and event.life and event.life.family == "fixed"],
        "the spare {} has a fixed life, which all its uses add up to; a battery that recharges is a delay(...) gate",
    )


def _untested_replacements(tree: Tree) -> list[str]:
    kinds = {
        kind: {name for item in tree.schedules if item.kind == kind for name in item.members}
        for kind in ("replace", "test", "inspection")
    }
    names = kinds["replace"] - kinds["test"] - kinds["inspection"]
    return _named(
        [
            event
            for event in tree.events
            if event.name in names and event.is_repaired and event.dc is None and not (event.life or event.phases > 1)
        ],
        "no test visits {}, so each failure is repaired at once and does not wait for the replacement; "
        "for a failure that stays hidden, give a test a coverage, or take out the repair time",
    )


def _busy_crews(tree: Tree) -> Iterator[str]:
    for crew in tree.crews:
        if len(crew.members) > crew.servers and (load := crew_load(tree, crew)) >= BUSY_LOAD:
            growth = "grows until most of its parts wait" if load > 1 else "grows long"
            message = f'the crew "{crew.name}" has a load of {load:.2g}{" within its shift" * bool(crew.shift)}'
            yield located(
                f"{message}, so its queue {growth}; check its repair times, or give it more servers", crew.origin
            )


def _short_stocks(tree: Tree) -> Iterator[str]:
    for stock in tree.stocks:
        if stock.count and (orders := orders_on_the_way(tree, stock)) >= stock.count:
            message = f'the orders of "{stock.name}" cannot keep up: {orders:.2g} items are asked for in one lead time'
            yield located(f"{message}, and it holds {stock.count}, so most repairs wait", stock.origin)


def _idle_operations(whole: Tree, tree: Tree) -> Iterator[str]:
    for shift in whole._all(Shift):
        if all(crew.shift != shift.name for crew in whole.crews):
            yield located(f'no crew works the shift "{shift.name}"; give one shift={shift.name}', shift.origin)
    for crew in tree.crews:
        if crew.shift or crew.callout:
            members = set(crew.members)
            unserved = [own for own in tree.events if own.name in members and not (own.is_repaired or own.mrt)]
            yield from _named(
                unserved, f'the shift and call-out of "{crew.name}" do not act on {{}}, for lack of a repair time'
            )
    for rule in (item for item in tree.elements if isinstance(item, LoadShare | Idle)):
        beneath = below(rule.members, tree._by_name)
        if all(event.is_constant for event in tree.events if event.name in beneath):
            yield located(f"the {describe(rule)} has no effect, as no part beneath it ages", rule.origin)


def _slips(tree: Tree) -> list[str]:
    doubtful = [
        event
        for event in tree.events
        if not isinstance(event.repair_rate, Stated) and float(event.repair_rate).is_integer()
        if event.repair_rate >= SLIP_RATE and 0 < event.failure_rate * SLIP_RATIO <= event.repair_rate
    ]
    rate = f"{doubtful[0].repair_rate:g}" if doubtful else ""
    return _named(
        doubtful, f"repair is a rate, and that of {{}} is very high; if {rate} is a repair time, write mttr={rate}"
    )


def _races_for_spares(tree: Tree, spares: list[Gate]) -> list[str]:
    """Unless any one of the waiting gates has failed the top already."""
    in_series = {tree.top}
    for gate in reversed(tree.gates):
        in_series.update(gate.children if gate.name in in_series and gate.kind == "or" else ())
    users: dict[str, list[Gate]] = {}
    for gate in spares:
        for child in gate.children:
            users.setdefault(child, []).append(gate)
    for child, gates in users.items():
        is_freed = (
            not tree._recovering.isdisjoint(below([gate.name for gate in gates], tree._by_name))
            if len(gates) > 1
            else False
        )
        if is_freed and not in_series.issuperset(gate.name for gate in gates):
            rivals = listing([gate.name for gate in gates])
            return [
                located(
                    f'the order of {rivals} matters when they wait for "{child}"; ftis takes the file\'s order',
                    gates[0].origin,
                )
            ]
    return []


def _order_warnings(tree: Tree, spares: list[Gate]) -> list[str]:
    """Events that fail at one instant do so in the order of the file, which a race between them can see."""
    together: dict[str, set[str]] = {}
    for dependency in tree.dependencies:
        together.setdefault(dependency.trigger, set()).update(dependency.dependents)
    # Triggers with an event in common can fail in the same instant, and dependents can be triggers in turn.
    reach = {trigger: below([trigger], tree._by_name) for trigger in together} if len(together) <= MOST_TRIGGERS else {}
    groups = {"events that fail at time 0": {event.name for event in tree.events if event.probability}}
    for trigger, dependents in together.items():
        linked = [other for other in reach if not reach[other].isdisjoint(reach[trigger] | dependents)]
        groups[f'the dependents of "{trigger}"'] = dependents.union(*(together[other] for other in linked))
    # The members of a common cause tie, so their order counts only where one must win.
    ties = {f'the members of "{group.name}"': set(group.members) for group in tree.common_causes}
    groups = {what: names for what, names in (groups | ties).items() if len(names) > 1}
    if not groups:
        return []
    races: list[tuple[Element, list[str]]] = [
        (gate, list(gate.children)) for gate in tree.gates if gate.kind in ("pand", "por")
    ]
    races += [(item, list(item.children)) for item in tree.restrictions if item.kind == "mutex"]
    rivals: dict[str, list[Gate]] = {}
    for gate in spares:
        for child in gate.children[1:]:
            rivals.setdefault(child, []).append(gate)
    races += [(gates[0], [gate.name for gate in gates]) for gates in rivals.values() if len(gates) > 1]
    for element, runners in races:
        reaches = [below([runner], tree._by_name) for runner in runners]
        for what, names in groups.items():
            touched = [reached & names for reached in reaches if reached & names]
            is_tie = what in ties and getattr(element, "kind", "") in ("pand", "por")
            if not is_tie and len(touched) > 1 and len(set().union(*touched)) > 1:
                message = f"the order of {what} can matter to the {describe(element)}; ftis takes the file's order"
                return [located(message, element.origin)]
    return []
