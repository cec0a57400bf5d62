"""The method `reversed`: a curve as a sum of increments, each from runs that fail between two of the times."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ftis.core.arrays import TINY, Array, Stop, new_stop, padded
from ftis.core.compiled import prepare
from ftis.core.curve import MIN_EFFECTIVE_SAMPLES, UNSEEN, Curve, Point
from ftis.core.measures import UNRELIABILITY
from ftis.core.moments import RUN
from ftis.core.progress import report
from ftis.core.runner import Runner, split
from ftis.core.streams import new_stream, stream_key
from ftis.core.tally import Tally, prepare_tallies
from ftis.dynamics.system import System, new_scratch
from ftis.estimation.horizons import HOPELESS_RUNS, LARGEST_BATCH, MIN_RUNS
from ftis.estimation.problem import Problem
from ftis.exact.diagram import MAX_VALUES
from ftis.simulation.reversal import Plan, Slate, sample_reversed
from ftis.tree.rules import negations

PILOT_RUNS, PILOT_SHARE = 200, 0.5  # enough to tell whether most failures are the first
LEAST_RUNS = 10  # in a span, for a variance of its own
LARGEST_PIECE, SMALLEST_PIECE = 4096, 300  # a smaller piece costs more to hand over than to run
EVEN_SHARE = 0.01  # of the draws goes to every cell by its width, in case the grid has missed a peak
# A span that adds little to its time's value gets up to this much fewer runs than its share: its error adds less still.
SMALL_SPAN_SAVING = 0.4
MOST_GROWTH = 30.0  # in one round, since the first round's variance is rough
# Where in a span the cells' edges lie: even steps, and finer ones at its start, where the frequency changes fastest.
_GRID = np.unique(np.concatenate([np.linspace(0, 1, 33), np.geomspace(1e-9, 1, 37)]))


def is_reversible(problem: Problem) -> bool:
    tree = problem.tree
    is_plain = not (problem.has_dependence or negations(tree) or any(event.phases > 1 for event in tree.events))
    return is_plain and problem.measure == UNRELIABILITY and not problem.circuit.is_approximate


@dataclass(frozen=True)
class _Span:
    system: System
    plan: Plan
    key: np.uint64

    def slate(self) -> Slate:
        size, events = len(self.plan.levels), len(self.system.events)
        arrays = (
            np.zeros((size, 3)),
            padded(np.zeros(size, np.int8)),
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
    logs = np.log(np.maximum(_frequencies(problem, grid), TINY))
    spans, expected = [], []
    for start, end in zip([0, *times[:-1]], times, strict=True):
        edges = np.unique(np.append(start + (end - start) * _GRID[:-1], end))
        ends = np.exp(np.interp(np.log(np.maximum(edges, grid[0])), np.log(grid), logs))
        masses = (ends[1:] + ends[:-1]) / 2 * np.diff(edges)
        shares = (1 - EVEN_SHARE) * masses / (masses.sum() or 1) + EVEN_SHARE * np.diff(edges) / (end - start)
        plan = Plan(circuit.nodes, levels, circuit.top, initial, edges, np.cumsum(shares) / shares.sum())
        spans.append(_Span(problem.layout.system, plan, stream_key(seed, "reversed", float(end))))
        expected.append(max(masses.sum(), TINY))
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


class Reversed:
    """Its weights are bounded by the exact failure frequency, so no path can hide, and it needs no witness."""

    def __init__(self, problem: Problem, runner: Runner, seed: int, samples: int | None) -> None:
        self.problem, self.runner, self.seed, self.samples = problem, runner, seed, samples
        self.spans, expected, self.at_start = _spans(problem, seed)
        first = self.spans[0]
        prepare(sample_reversed, first.system, first.plan, first.slate(), first.key, 0, np.zeros(0, RUN), new_stop())
        prepare_tallies()
        # Runs in proportion to a span's share of its own time's value give every time about the same error.
        shares = expected / np.cumsum(expected)
        self.shares = shares * (1 - SMALL_SPAN_SAVING * (1 - shares))
        self.scale = samples / self.shares.sum() if samples else MIN_RUNS
        self.tallies, self.drawn = [Tally.empty(1) for _ in self.spans], np.zeros(len(self.spans), int)

    def pilot_variance(self) -> float:
        trial = replace(self.spans[-1], key=stream_key(self.seed, "reversed pilot"))
        parts = self.runner.map(trial.draw, split(0, PILOT_RUNS, LARGEST_PIECE), PILOT_SHARE)
        return float(sum(parts, Tally.empty(1)).relative_variance[0])

    def _still_wanted(self) -> Array:
        wanted = np.diff(np.round(np.cumsum(self.scale * self.shares)), prepend=0)
        wanted = np.maximum(wanted, 2 if self.samples else LEAST_RUNS)
        return np.clip(wanted - self.drawn, 0, LARGEST_BATCH // len(self.spans))

    def advance(self, growth: Array) -> bool:
        if not self._still_wanted().any():
            is_hopeless = self.drawn.sum() > HOPELESS_RUNS and not any(tally.hits[0] for tally in self.tallies)
            if self.samples or growth.max() <= 1 or is_hopeless:
                return False
            self.scale *= min(growth.max(), MOST_GROWTH)
        report("sampling", self.runner.share_spent())
        counts = self._still_wanted().astype(int)
        jobs = [
            (index, piece)
            for index, count in enumerate(counts.tolist())
            for piece in split(int(self.drawn[index]), count, LARGEST_PIECE, 1 + count // SMALLEST_PIECE)
        ]
        tallies = self.runner.map(_draw, [(self.spans[index], piece) for index, piece in jobs])
        for (index, _), tally in zip(jobs, tallies, strict=True):
            self.tallies[index] += tally
        self.drawn += counts
        return True

    def curve(self) -> Curve:
        return Curve("reversed", _points(self.tallies, self.at_start), sum(tally.count for tally in self.tallies))

    def describe(self, curve: Curve) -> None:
        curve.details["diagram_nodes"] = len(self.problem.circuit.nodes)
