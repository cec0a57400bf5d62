"""generate(): random trees, within a band of rarity if one is asked for."""

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ftis.errors import InputError, require_number
from ftis.generation.operated import with_operations
from ftis.generation.plants import DEFAULT_MAX_ORDER, Shape, random_tree
from ftis.interface.keywords import checked_keywords
from ftis.methods.options import checked_times
from ftis.methods.problem import Problem
from ftis.methods.shared.circuit import surrogate_of
from ftis.model.tree import Tree

# The search for a band ends after a few seconds, whatever the size.
MAX_TRIES, MAX_TRIED_EVENTS = 400, 60_000
UNIT_ORDER = 3  # failures that take a unit down, as in a plant that is to survive any two


@checked_keywords()
def generate(
    events: int,
    *,
    seed: int = 1,
    gate_mix: Sequence[float] = Shape.gate_mix,
    failure_rates: Sequence[float] = Shape.failure_rates,
    repair_rates: Sequence[float] = Shape.repair_rates,
    shared: float = Shape.shared,
    spares: float = Shape.spares,
    crews: int = Shape.crews,
    dynamic: float = Shape.dynamic,
    laws: float = Shape.laws,
    tested: float = Shape.tested,
    test_interval: float = Shape.test_interval,
    units: int = Shape.units,
    servers: int = Shape.servers,
    phases: int = Shape.phases,
    delays: float = Shape.delays,
    operations: float = 0.0,
    rarity: Sequence[float] | None = None,
    time: float = 1000.0,
) -> Tree:
    """A random tree; the same arguments give the same tree.

    `gate_mix` holds the shares of AND, OR and vote gates. Rates are log-uniform in their ranges; (0, 0) means no
    repair. `shared` is the share of gates that get an event from elsewhere, and `spares` the share of events in spare
    gates. The `crews` divide all events between them. `dynamic` is the share of the lowest gates that get a dynamic
    element, `laws` the share of events with laws, and `tested` that under staggered tests, `test_interval` apart.

    With `units`, the tree is a plant of so many units in series, with supports that they share. Each crew has so many
    `servers`. `phases` is the number of phases in a cycle, and `delays` the share of the top's inputs that are delayed.
    `operations` is the chance of each of a stock, a shift, shared load, an idle rule and a capacity gate.

    `rarity` is a band (low, high) for a rough F(`time`). That leaves out phases, delays, operations and the wait for a
    crew, so the true value can lie outside the band.
    """
    require_number("the seed", seed, 0, 2**64, whole=True)
    rates: dict[str, Any] = {"failure_rates": failure_rates, "repair_rates": repair_rates}
    shape = Shape(gate_mix=gate_mix, shared=shared, spares=spares, crews=crews, **rates)
    shape = replace(shape, dynamic=dynamic, laws=laws, tested=tested, test_interval=test_interval)
    shape = replace(shape, units=units, servers=servers, phases=phases, delays=delays)
    require_number("operations", operations, 0, 1)
    tree = with_operations(tree_in_band(events, shape, int(seed), rarity, time), operations, random.Random(int(seed)))
    return replace(tree, name=f"tree-{events}-{seed}")


def tree_in_band(events: int, shape: Shape, seed: object, rarity: Sequence[float] | None, time: float) -> Tree:
    if rarity is None:
        return random_tree(events, shape, seed, UNIT_ORDER if shape.units else DEFAULT_MAX_ORDER)
    if len(rarity) != 2:
        raise InputError("the band of rarity needs two numbers")
    require_number("the low end of the band of rarity", rarity[0], 0, 1)
    require_number("the high end of the band of rarity", rarity[1], rarity[0], 1, above=True)
    require_number("the time", checked_times(time)[0], 0, above=True)
    order, chance, seen = DEFAULT_MAX_ORDER, random.Random(repr(seed)), []
    for attempt in range(min(MAX_TRIES, max(MAX_TRIED_EVENTS // max(events, 1), 8))):
        tree = random_tree(events, replace(shape, phases=0, delays=0.0), (seed, attempt), order)
        seen.append(surrogate_of(Problem(tree, np.array([time], float))).expected_chance(time))
        if rarity[0] <= seen[-1] <= rarity[1]:
            return random_tree(events, shape, (seed, attempt), order) if shape.phases or shape.delays else tree
        order = min(max(order + chance.randint(0, 2) * (1 if seen[-1] > rarity[1] else -1), 1), events)
    found = f"{len(seen)} tries gave {min(seen):.2g} to {max(seen):.2g}"
    raise InputError(f"no tree of {events} events fell in the band of rarity ({found}); widen it, or change the size")
