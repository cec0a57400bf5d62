"""The method `reversed`: a curve as a sum of increments, each from runs that fail between two of the times."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ftis.core.arrays import Array, Stop
from ftis.core.compiled import prepare
from ftis.core.curve import MIN_EFFECTIVE_SAMPLES, UNSEEN, Curve, Point
from ftis.core.moments import add_moments
from ftis.core.progress import report
from ftis.core.runner import split
from ftis.core.streams import new_stream, stream_key
from ftis.core.tally import Tally
from ftis.dynamics.system import System, new_scratch
from ftis.errors import InputError, TooLargeError
from ftis.estimation.horizons import LARGEST_BATCH, MIN_RUNS, WantsMore
from ftis.estimation.pilots import Pilots
from ftis.estimation.problem import Problem
from ftis.exact.diagram import MAX_VALUES
from ftis.simulation.reversal import Plan, Slate, sample_reversed
from ftis.simulation.sampler import RUN
from ftis.tree.model import Tree
from ftis.tree.rules import has_dependent_events, negations

# The circuit's size times a run's new states, from which a guided estimate takes about a second.
GUIDED_WORK, LEAST_EVENTS = 10_000, 60
MANY_TIMES, MANY_FAILURES, CURVE_WORK = 20, 2.0, 0.025
PILOT_RUNS, FAIR_VARIANCE = 200, 0.3
LEAST_RUNS, LARGEST_PIECE = 10, 4096
# Where in a span the cells' edges lie: even steps, and finer ones at its start, where the frequency changes fastest.
_GRID = np.unique(np.concatenate([np.linspace(0, 1, 33), np.geomspace(1e-9, 1, 37)]))


def is_reversible(tree: Tree) -> bool:
    return not (has_dependent_events(tree) or negations(tree) or any(event.phases > 1 for event in tree.events))


def _failures(problem: Problem) -> float:
    return float(problem.layout.system.events["failure"].sum() * problem.times[-1])


def _guided_work(problem: Problem) -> float:
    return (len(problem.tree.events) + len(problem.circuit.nodes)) * (1 + _failures(problem)) / GUIDED_WORK


def is_slow_to_guide(problem: Problem) -> bool:
    if not is_reversible(problem.tree) or problem.circuit.is_approximate:
        return False
    # Over many harmless failures, a guided run says little about the other times, and each needs runs of its own.
    if len(problem.times) >= MANY_TIMES and (_failures(problem) > MANY_FAILURES or _guided_work(problem) > CURVE_WORK):
        return True
    return len(problem.tree.events) >= LEAST_EVENTS and _guided_work(problem) > 1


@dataclass(frozen=True)
class _Span:
    system: System
    plan: Plan
    key: np.uint64

    def slate(self) -> Slate:
        size, events = len(self.plan.levels), len(self.system.events)
        arrays = (
            np.zeros((size, 3)),
            np.zeros(size + 64, np.int8)[:size],
            np.zeros((events, 2)),
            np.zeros(events, np.int32),
        )
        return Slate(new_scratch(self.system), *arrays, new_stream())

    def draw(self, piece: tuple[int, int], stop: Stop) -> Tally:
        runs = np.zeros(piece[1], RUN)
        done = sample_reversed(self.system, self.plan, self.slate(), self.key, piece[0], runs, stop)
        return Tally.of(runs[:done], self.plan.edges[-1:], False)


def _draw(job: tuple[_Span, tuple[int, int]], stop: Stop) -> Tally:
    return job[0].draw(job[1], stop)


def _frequencies(problem: Problem, times: Array) -> Array:
    circuit, parts = problem.circuit, []
    for chunk in np.array_split(times, -(-len(times) * (circuit.first_node + len(circuit.nodes)) * 4 // MAX_VALUES)):
        if len(chunk):
            chance, frequency = problem.leaf_outlooks(chunk)
            parts.append(
                (np.maximum(circuit.birnbaum(circuit.probabilities(chance, 1 - chance)), 0) * frequency).sum(axis=0)
            )
    return np.concatenate(parts)


def _spans(problem: Problem, seed: int) -> tuple[list[_Span], Array, float]:
    """A span up to each time, the expected failures in each, and the chance that the top is down at the start."""
    circuit, times = problem.circuit, problem.times
    levels = np.full(circuit.first_node + len(circuit.nodes), np.iinfo(np.int32).max, np.int32)
    conditions = circuit.nodes[:, 0].tolist()
    for start, output, order in circuit.modules:
        levels[start : output + 1] = [
            order[c] for c in conditions[start - circuit.first_node : output + 1 - circuit.first_node]
        ]
    initial = np.array([event.probability for event in problem.tree.events] + [0], float)
    grid = np.unique(np.concatenate([times[-1] * _GRID[1:], times[0] * _GRID[1::4]]))
    logs = np.log(np.maximum(_frequencies(problem, grid), 1e-305))
    spans, expected = [], []
    for start, end in zip([0, *times[:-1]], times, strict=True):
        edges = np.unique(np.append(start + (end - start) * _GRID[:-1], end))
        ends = np.exp(np.interp(np.log(np.maximum(edges, grid[0])), np.log(grid), logs))
        masses = (ends[1:] + ends[:-1]) / 2 * np.diff(edges)
        # A little goes to every cell by its width, in case the grid has missed a peak.
        shares = 0.99 * masses / (masses.sum() or 1) + 0.01 * np.diff(edges) / (end - start)
        plan = Plan(circuit.nodes, levels, circuit.top, initial, edges, np.cumsum(shares) / shares.sum())
        spans.append(_Span(problem.layout.system, plan, stream_key(seed, "reversed", float(end))))
        expected.append(max(masses.sum(), 1e-305))
    return (
        spans,
        np.array(expected),
        float(circuit.probabilities(initial[:, None], 1 - initial[:, None])[circuit.top, 0, 0]),
    )


def _points(tallies: list[Tally], at_start: float) -> list[Point]:
    points, value, error, count, effective = [], at_start, 0.0, 0, 0.0
    is_whole = True
    for tally in tallies:
        count, effective, is_whole = (
            count + tally.count,
            effective + tally.effective_samples[0],
            is_whole and tally.count > 1,
        )
        if tally.hits[0]:
            value += float(tally.mean[0])
            error = math.hypot(error, tally.mean[0] * math.sqrt(tally.relative_variance[0] / tally.count))
        point = Point.normal(value, math.hypot(error, (value - at_start) * math.sqrt(UNSEEN) / max(count, 1)))
        point = replace(
            point, effective_samples=float(effective), relative_variance=count * (error / value) ** 2 if value else None
        )
        points.append(point if is_whole and effective >= MIN_EFFECTIVE_SAMPLES else point.unsupported())
    return points


def reversed_curve(pilots: Pilots, wants_more: WantsMore | None, *, may_decline: bool) -> Curve:
    """With `may_decline`, it raises TooLargeError where few failures are the first, as the guide then does better."""
    problem, runner = pilots.problem, pilots.runner
    if not is_reversible(problem.tree) or problem.circuit.is_approximate:
        raise InputError(
            "the method reversed needs a tree of AND, OR and vote gates whose diagram fits; use --method guided"
        )
    spans, expected, at_start = _spans(problem, pilots.seed)
    prepare(
        sample_reversed,
        spans[0].system,
        spans[0].plan,
        spans[0].slate(),
        spans[0].key,
        0,
        np.zeros(0, RUN),
        np.zeros(1, np.int64),
    )
    prepare(add_moments, np.empty(0, RUN), np.zeros(1), 0.0, True, np.zeros((3, 1)))
    if may_decline:
        trial = replace(spans[-1], key=stream_key(pilots.seed, "reversed pilot"))
        pilot = sum(runner.map(trial.draw, split(0, PILOT_RUNS, LARGEST_PIECE), 0.5), Tally.empty(1))
        if pilot.relative_variance[0] > FAIR_VARIANCE * max(_guided_work(problem) / 3, 1):
            raise TooLargeError("too few failures are the first")
    # Runs in proportion to a span's share of its own time's value give every time about the same error.
    shares = expected / np.cumsum(expected)
    shares *= 1 - 0.4 * (1 - shares)
    tallies, drawn = [Tally.empty(1) for _ in spans], np.zeros(len(spans), int)
    scale, points = pilots.samples / shares.sum() if pilots.samples else MIN_RUNS, _points(tallies, at_start)
    while not runner.is_spent():
        report("sampling", runner.share_spent())
        wanted = np.maximum(
            np.diff(np.round(np.cumsum(scale * shares)), prepend=0), 2 if pilots.samples else LEAST_RUNS
        )
        counts = np.clip(wanted - drawn, 0, LARGEST_BATCH // len(spans)).astype(int)
        owners = [
            (index, piece)
            for index, count in enumerate(counts)
            for piece in split(int(drawn[index]), int(count), LARGEST_PIECE, 1 + int(count) // 300)
        ]
        for (index, _), tally in zip(
            owners, runner.map(_draw, [(spans[index], piece) for index, piece in owners]), strict=True
        ):
            tallies[index] += tally
        drawn += counts
        points = _points(tallies, at_start)
        if (drawn < wanted).any():
            continue
        is_open = any(
            not point.is_supported or (wants_more and wants_more(time, point))
            for time, point in zip(problem.times, points, strict=True)
        )
        worst = max(point.relative_error for point in points if point.is_supported) if not is_open else math.inf
        if (
            pilots.samples
            or worst <= pilots.rel_error
            or (drawn.sum() > 200_000 and not any(tally.hits[0] for tally in tallies))
        ):
            break
        scale *= 2 if is_open else min(1.05 * (worst / pilots.rel_error) ** 2, 30)
    return Curve(
        "reversed", points, sum(tally.count for tally in tallies), details={"diagram_nodes": len(problem.circuit.nodes)}
    )
