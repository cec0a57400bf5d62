"""Exact answers from the decision diagram, for static trees, whose events are independent."""

from functools import partial

import numpy as np

from ftis.core.arrays import Array
from ftis.core.measures import Measure
from ftis.core.quadrature import integrals
from ftis.exact.lone import COARSE, LoneEvents
from ftis.logic.circuit import Circuit
from ftis.tree.elements import Event
from ftis.tree.expression import evaluate
from ftis.tree.model import Tree
from ftis.tree.rules import has_dependent_events, negations, recovers
from ftis.tree.walks import below

MAX_VALUES = 2_000_000  # chances held at once: 32 MB
# A formula is probed for a fall at so many even and so many geometric times. A fall of less than the last is rounding.
PROBES, EARLIEST_PROBE, ROUNDING = 1001, 1e-9, 1e-12
UNPRINTED = 1e-8  # a grid's error of this share is beyond the digits that are printed


def cases_at_once(circuit: Circuit) -> int:
    return max(MAX_VALUES // (circuit.first_node + len(circuit.nodes)), 1)


def top_at(circuit: Circuit, lone: LoneEvents, is_probability: bool, times: Array) -> Array:
    """The top's chance of being down; or the frequency with which failures take it down."""
    values = []
    for piece in np.array_split(times, -(-len(times) // cases_at_once(circuit))):
        down, up, frequency = lone.at(piece)
        chances = circuit.probabilities(down, up)
        values.append(
            chances[circuit.top, 0].copy() if is_probability else (circuit.birnbaum(chances) * frequency).sum(axis=0)
        )
    return np.concatenate(values)


def top_measure(circuit: Circuit, lone: LoneEvents, measure: Measure, times: Array) -> tuple[Array, Array]:
    """With the error that grids and quadrature leave."""

    def solve(events: LoneEvents) -> tuple[Array, Array]:
        function = partial(top_at, circuit, events, measure.is_probability)
        if not measure.is_mean:
            return function(times), np.zeros(len(times))
        values, errors = integrals(function, times, cases_at_once(circuit), lone.roughness)
        return values / times, errors / times

    values, errors = solve(lone)
    if lone.is_on_a_grid:
        errors = errors + np.abs(values - solve(LoneEvents(lone.tree, lone.horizon, COARSE))[0])
    return values, np.where(errors > UNPRINTED * values, errors, 0.0)


def has_diagram_frequency(tree: Tree) -> bool:
    """Whether only failures take the top down, and each event's have a density."""
    lacks_density = any(event.law or (event.life and event.life.family == "fixed") for event in tree.events)
    return not (lacks_density or negations(tree))


def top_chance(circuit: Circuit, down: Array, up: Array) -> Array:
    """The top's chance for each column of the events' chances."""
    step = cases_at_once(circuit)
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
    return not any(recovers(tree, event) or formula_falls(event, horizon) for event in tree.events)


def formula_falls(event: Event, horizon: float) -> bool:
    if event.law is None:
        return False
    if not event.law.operators.isdisjoint(["periodic-test", "GLM"]):
        return True
    grid = np.unique(np.concatenate([np.linspace(0, 1, PROBES), np.geomspace(EARLIEST_PROBE, 1, PROBES)])) * horizon
    values = evaluate(event.law, grid)
    return bool((np.diff(values) < -ROUNDING * values[1:]).any())
