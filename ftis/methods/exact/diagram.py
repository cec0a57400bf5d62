"""Exact answers from the decision diagram, for static trees, whose events are independent."""

import math

import numpy as np

from ftis.logic.circuit import Circuit
from ftis.methods.exact.lone import COARSE, LONE, LoneEvents, require_time
from ftis.methods.exact.quadrature import Roughness, integrals, usual_nodes
from ftis.model.elements import Event
from ftis.model.expression import evaluate
from ftis.model.measures import Measure
from ftis.model.rules import lacks_bounded_hazard, negations, recovers
from ftis.model.tree import Tree
from ftis.model.visits import SAME_INSTANT
from ftis.model.walks import below
from ftis.process.timers import find_timetable
from ftis.runtime.arrays import TINY, Array

MAX_VALUES = 2_000_000  # chances held at once: 32 MB
# A formula is probed for a fall at so many even and so many geometric times. A fall of less than the last is rounding.
PROBES, EARLIEST_PROBE, ROUNDING = 1001, 1e-9, 1e-12
INSTANT, PANEL_GROWTH = 1e-7, 4.0  # as a share of the time; and from one panel after it to the next
PIECE_SECONDS = 0.2  # nominal, between two looks at the deadline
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


def _early_failures(circuit: Circuit, lone: LoneEvents, times: Array) -> tuple[Array, Roughness]:
    """A hazard that falls from infinity holds failures in instants too short for a quadrature. Returns the expected
    failures of the top in those instants by each time, and the panels that cover the rest."""
    breaks, total = [lone.roughness.breaks], np.zeros(len(times))
    skipped = []
    for start, renewed in lone.young_starts().items():
        # After a replacement, a double cannot tell times apart that lie any closer.
        width = INSTANT * (start or times[0])
        (before, _, _), (down, up, _) = lone.at(np.array([start])), lone.at(np.array([start + width]))
        for index in renewed:
            down[index], up[index] = lone.early_chances(index, start, width)
            before[index] = lone.tree.events[index].probability * (not start)
        # These events fail once at most in the instant, so the top's failures are the rise of its chance.
        earlier = down.copy()
        earlier[renewed] = before[renewed]
        total += (times > start) * (top_chance(circuit, down, up) - top_chance(circuit, earlier, 1 - earlier))[0]
        breaks.append(start + width * PANEL_GROWTH ** np.arange(np.log(times[-1] / width) / np.log(PANEL_GROWTH)))
        skipped.append((start, start + width))
    return total, Roughness(np.concatenate(breaks), lone.roughness.shortest, np.reshape(sorted(skipped), -1))


def _falls_at_tests(circuit: Circuit, lone: LoneEvents, times: Array) -> Array:
    """How often the top is expected to go down by each time because a test takes a device out of service."""
    total, waves = np.zeros(len(times)), list(lone.waves.items())
    for place, (wave, own) in enumerate(waves):
        if len(starts := wave.starts(float(times[-1]))):
            down, up, _ = lone.at(starts)
            for other, later in waves[place + 1 :]:  # those of the same instant open in turn
                is_same = other.holds(starts) & ~other.holds(starts * (1 - 4 * SAME_INSTANT) - TINY)
                same = np.ix_(np.array(later), np.flatnonzero(is_same))
                down[same], up[same] = 0.0, 1.0
            after = top_chance(circuit, down, up)
            down[own], up[own] = 0.0, 1.0
            total += (starts <= times[:, None] * (1 + SAME_INSTANT)) @ (after - top_chance(circuit, down, up))
    return total


def top_measure(
    circuit: Circuit, lone: LoneEvents, measure: Measure, times: Array, deadline: float = math.inf
) -> tuple[Array, Array]:
    """With the error that grids and quadrature leave."""

    cases = min(cases_at_once(circuit), math.ceil(PIECE_SECONDS / max(lone.seconds_per_time, TINY)))

    def solve(events: LoneEvents) -> tuple[Array, Array]:
        def function(moments: Array) -> Array:
            require_time(deadline)
            return top_at(circuit, events, measure.is_probability, moments)

        if not measure.is_mean:
            return function(times), np.zeros(len(times))
        early, roughness = (0.0, lone.roughness) if measure.is_probability else _early_failures(circuit, events, times)
        early += 0.0 if measure.is_probability else _falls_at_tests(circuit, events, times)
        values, errors = integrals(function, times, cases, roughness)
        return (values + early) / times, errors / times

    values, errors = solve(lone)
    if lone.is_on_a_grid:
        errors = errors + np.abs(values - solve(LoneEvents(lone.tree, lone.horizon, COARSE, deadline))[0])
    return values, np.where(errors > UNPRINTED * values, errors, 0.0)


def quadrature_seconds(lone: LoneEvents, measure: Measure, times: Array) -> float:
    """Nominal, for both grids."""
    return 2 * lone.seconds_per_time * (usual_nodes(times, lone.roughness) if measure.is_mean else len(times))


def has_diagram_frequency(tree: Tree) -> bool:
    """Whether only failures and tests take the top down, and each event's have a density."""
    lacks_density = any(event.law or lacks_bounded_hazard(event) for event in tree.events)
    return not (lacks_density or negations(tree) or find_timetable(tree))


def top_chance(circuit: Circuit, down: Array, up: Array) -> Array:
    """The top's chance for each column of the events' chances."""
    step = cases_at_once(circuit)
    columns = (slice(start, start + step) for start in range(0, down.shape[1], step))
    return np.concatenate(
        [circuit.probabilities(down[:, part], up[:, part])[circuit.top, 0].copy() for part in columns]
    )


def failure_lasts(tree: Tree, horizon: float) -> bool:
    """Whether the tree is static and a failed top stays failed, so that being down at t is having failed by t."""
    if not LONE.takes(tree):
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
