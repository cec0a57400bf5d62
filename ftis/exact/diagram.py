"""Exact answers from the decision diagram, for static trees, whose events are independent."""

from collections.abc import Sequence

import numpy as np

from ftis.core.arrays import Array
from ftis.core.progress import loading
from ftis.core.two_state import two_state
from ftis.logic.circuit import Circuit
from ftis.tree.elements import Event
from ftis.tree.expression import evaluate
from ftis.tree.model import Tree
from ftis.tree.rules import has_dependent_events, negations
from ftis.tree.walks import below

MAX_VALUES = 8_000_000  # chances held at once: 128 MB
# A formula is probed for a fall at so many even and so many geometric times. A fall of less than the last is rounding.
PROBES, EARLIEST_PROBE, ROUNDING = 1001, 1e-9, 1e-12


def event_chances(events: Sequence[Event], times: Array) -> tuple[Array, Array]:
    """The chances of being down and of being up, shaped (event, time)."""
    values = np.array([(event.probability, event.failure_rate, event.repair_rate) for event in events], float)
    initial, failure, repair = values.T[..., None]
    down, up = two_state(initial, failure, repair, times)
    for index, event in enumerate(events):
        if event.law is not None:
            down[index] = evaluate(event.law, times)
            up[index] = 1 - down[index]
            if not (is_valid := (down[index] >= 0) & (down[index] <= 1)).all():
                value, time = down[index][~is_valid][0], times[~is_valid][0]
                raise event.error(f"its probability is {value:g} at t={time:g}, outside 0 to 1")
        elif event.phases > 1:
            if event.repair_rate:
                raise event.error("an Erlang event (phases) with repair is not supported")
            with loading():
                from scipy.special import gammainc, gammaincc
            down[index] = gammainc(event.phases, event.failure_rate * times)
            up[index] = gammaincc(event.phases, event.failure_rate * times)
    return down, up


def top_chance(circuit: Circuit, down: Array, up: Array) -> Array:
    """The top's chance for each column of the events' chances."""
    step = max(MAX_VALUES // (circuit.first_node + len(circuit.nodes)), 1)
    columns = (slice(start, start + step) for start in range(0, down.shape[1], step))
    return np.concatenate(
        [circuit.probabilities(down[:, part], up[:, part])[circuit.top, 0].copy() for part in columns]
    )


def failure_lasts(tree: Tree, horizon: float) -> bool:
    """Whether the tree is static and a failed top stays failed, so that being down at t is having failed by t."""
    if has_dependent_events(tree):
        return False
    # A negation over constants alone, such as a house event, never changes.
    negated = [tree[name] for name in below([gate.name for gate in negations(tree)], tree._by_name)]
    if any(isinstance(element, Event) and not element.is_constant for element in negated):
        return False
    return all(never_recovers(event, horizon) for event in tree.events)


def never_recovers(event: Event, horizon: float) -> bool:
    if event.law is None:
        return event.is_constant or not event.repair_rate
    if not event.law.operators.isdisjoint(["periodic-test", "GLM"]):
        return False
    grid = np.unique(np.concatenate([np.linspace(0, 1, PROBES), np.geomspace(EARLIEST_PROBE, 1, PROBES)])) * horizon
    values = evaluate(event.law, grid)
    return not (np.diff(values) < -ROUNDING * values[1:]).any()
