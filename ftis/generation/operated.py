"""Stocks, shifts, shared load, idle rules and capacities for a generated tree."""

import math
import random
from contextlib import suppress
from dataclasses import replace

from ftis.errors import InputError
from ftis.model.elements import Element, Event, Gate, Idle, LoadShare, Shift, Stock
from ftis.model.laws import Law
from ftis.model.present import check_present
from ftis.model.rules import check_dynamics
from ftis.model.tree import Tree
from ftis.model.workloads import crew_load, requests_for

MOST_LOAD = 0.9  # a crew that a shift would load beyond this gets quicker repairs
LARGEST_SHARE = 24  # members; each change of one touches the clocks of all


def _spread(chance: random.Random, low: float, high: float) -> float:
    return float(f"{math.exp(chance.uniform(math.log(low), math.log(high))):.2g}")


def _with(tree: Tree, *changed: Element) -> Tree:
    return replace(tree, elements=list((dict(tree._by_name) | {item.name: item for item in changed}).values()))


def _mean_repair(event: Event) -> float:
    return event.repair.mean if event.repair else 1 / event.repair_rate


def _with_stock(tree: Tree, chance: random.Random, is_exact: bool) -> Tree:
    """Mostly with enough items that it seldom runs out."""
    if not (repaired := [event for event in tree.events if event.is_repaired]):
        return tree
    members = repaired if chance.random() < 0.6 else chance.sample(repaired, chance.randint(1, len(repaired)))
    names = [event.name for event in members]
    rate = requests_for(tree, Stock("Store", names, 0)) or 1.0
    lead = float(f"{min(_mean_repair(members[0]) * _spread(chance, 1, 1000), _spread(chance, 0.3, 8) / rate):.2g}")
    count = round(rate * lead + chance.uniform(0, 4) * math.sqrt(rate * lead)) + chance.choice((0, 1, 1, 2, 3))
    laws = [Law.exponential(mean=lead)] * 4 + [None, Law.erlang(2, 2 / lead)]
    laws += [] if is_exact else [Law.fixed(lead)] * 4 + [Law.lognormal(mean=lead, sigma=0.5)]
    return _with(tree, Stock("Store", names, count, chance.choice(laws)))


def _with_shift(tree: Tree, chance: random.Random, is_exact: bool) -> Tree:
    start = chance.choice((0, 6, 8, 22))
    tree = _with(
        tree, Shift("Hours", start, start + chance.choice((8, 8, 10, 12, 16, 24)), chance.choice((5, 5, 6, 7)))
    )
    for crew in tree.crews:
        events = [event for event in tree.events if event.name in crew.members and event.is_repaired]
        callout = 0.0 if is_exact or not events or chance.random() < 0.5 else _mean_repair(events[0]) / 8
        load, crew = crew_load(tree, crew), replace(crew, shift="Hours", callout=float(f"{callout:.2g}"))
        factor = min(max(load, MOST_LOAD * chance.random()) / (crew_load(tree, crew) or 1), 1.0)
        quicker = {f"{event.name}.mttr": f"x{factor:.2g}" for event in events if factor < 1}
        tree = _with(tree, replace(crew, callout=crew.callout * factor)).changed(quicker)
    return tree


def _joints(tree: Tree) -> list[Gate]:
    return [gate for gate in tree.gates if gate.kind in ("and", "vote") and len(set(gate.children)) > 1]


def _with_share(tree: Tree, chance: random.Random, _: bool) -> Tree:
    gates = [gate for gate in _joints(tree) if len(gate.children) <= LARGEST_SHARE]
    power = chance.choice((0.5, 1, 1, 2, 3))
    chosen = chance.sample(gates, chance.randint(1, len(gates))) if gates else []
    return _with(tree, *(LoadShare(f"Load of {gate.name}", gate.children, power=power) for gate in chosen))


def _with_idle(tree: Tree, chance: random.Random, _: bool) -> Tree:
    units = [gate.name for gate in tree.gates if gate.kind == "or" and gate.name != tree.top]
    return _with(tree, Idle("Stop", units if units and chance.random() < 0.7 else [tree.top]))


def _with_capacity(tree: Tree, chance: random.Random, _: bool) -> Tree:
    """It takes about as many failures as before."""
    if not (gates := _joints(tree)):
        return tree
    gate = gates[-1]
    sizes = [chance.choice((20, 30, 30, 50)) for _ in gate.children]
    demand = max(round(sum(sizes) * (1 - (gate.failing_counts[0] - 0.5) / len(sizes))), 1)
    return _with(tree, replace(gate, kind="capacity", threshold=None, demand=demand, capacities=sizes))


def _with_state(tree: Tree, chance: random.Random) -> Tree:
    event = chance.choice(tree.events)
    time = _mean_repair(event) if event.is_repaired else 100.0
    states = [replace(event, down=0.0), replace(event, out=time), replace(event, untested=10 * time)]
    check_present(changed := _with(tree, chance.choice(states)))
    return changed


def with_present_state(tree: Tree, chance: random.Random) -> Tree:
    """For up to three parts, unless the tree refuses it."""
    for _ in range(3):
        with suppress(InputError):
            tree = _with_state(tree, chance)
    return tree


def with_operations(tree: Tree, share: float, chance: random.Random, *, is_exact: bool = False) -> Tree:
    """Each kind of rule comes with this chance, unless the tree refuses it. If `is_exact`, a chain can hold them."""
    for add in _with_stock, _with_shift, _with_share, _with_idle, _with_capacity:
        if chance.random() < share and (tree.crews or add is not _with_shift):
            try:
                check_dynamics(changed := add(tree, chance, is_exact))
            except InputError:
                continue
            tree = changed
    return tree
