"""The method `reversed`: a curve as a sum of increments, each from runs that fail between two of the times."""

import math
from dataclasses import replace

import numpy as np

from ftis.core.arrays import Array, Stop
from ftis.core.curve import HEAVY_TAIL_WIDENING, MIN_EFFECTIVE_SAMPLES, UNSEEN, Curve, Point
from ftis.core.measures import UNRELIABILITY
from ftis.core.progress import report
from ftis.core.runner import Runner, split
from ftis.core.streams import stream_key
from ftis.core.tally import Tally, prepare_tallies
from ftis.estimation.clock_spans import clock_spans, is_reversible_with_clocks
from ftis.estimation.horizons import HOPELESS_RUNS, LARGEST_BATCH, MIN_RUNS
from ftis.estimation.problem import Problem
from ftis.estimation.spans import Span, exponential_spans
from ftis.tree.rules import negations

PILOT_RUNS, PILOT_SHARE = 200, 0.5  # enough to tell whether most failures are the first
LEAST_RUNS = 10  # in a span, for a variance of its own
LARGEST_PIECE, SMALLEST_PIECE = 4096, 300  # a smaller piece costs more to hand over than to run
# A span that adds little to its time's value gets up to this much fewer runs than its share: its error adds less still.
SMALL_SPAN_SAVING = 0.4
MOST_GROWTH = 30.0  # in one round, since the first round's variance is rough


def is_reversible(problem: Problem) -> bool:
    tree = problem.tree
    if problem.measure != UNRELIABILITY:
        return False
    if problem.has_clocks:
        return is_reversible_with_clocks(problem)
    is_plain = not (problem.has_dependence or negations(tree) or any(event.phases > 1 for event in tree.events))
    return is_plain and not problem.circuit.is_approximate


def _draw(job: tuple[Span, tuple[int, int]], stop: Stop) -> Tally:
    return job[0].draw(job[1], stop)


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
            widening = HEAVY_TAIL_WIDENING if tally.has_heavy_tail else 1
            error = math.hypot(error, widening * tally.mean[0] * math.sqrt(tally.relative_variance[0] / tally.count))
        point = Point.normal(value, math.hypot(error, (value - at_start) * math.sqrt(UNSEEN) / max(count, 1)))
        point = replace(
            point, effective_samples=float(effective), relative_variance=count * (error / value) ** 2 if value else None
        )
        points.append(point if is_whole and effective >= MIN_EFFECTIVE_SAMPLES else point.unsupported())
    return points


class Reversed:
    """The diagram gives every way to fail its own share of the runs, so no path can hide, and it needs no scouts."""

    def __init__(self, problem: Problem, runner: Runner, seed: int, samples: int | None) -> None:
        self.problem, self.runner, self.seed, self.samples = problem, runner, seed, samples
        prepare_tallies()
        spans = clock_spans(problem, runner, seed) if problem.has_clocks else exponential_spans(problem, seed)
        self.spans, expected, self.at_start = spans
        self.spans[0].prepare()
        # Runs in proportion to a span's share of its own time's value give every time about the same error.
        shares = expected / np.cumsum(expected)
        self.shares = shares * (1 - SMALL_SPAN_SAVING * (1 - shares))
        self.scale = samples / self.shares.sum() if samples else MIN_RUNS
        self.tallies, self.drawn = [Tally.empty(1) for _ in self.spans], np.zeros(len(self.spans), int)

    def is_fair(self, variance: float) -> bool:
        """Whether a pilot stays under this relative variance. One cut short passes: no time is left for a guide."""
        trial = replace(self.spans[-1], key=stream_key(self.seed, "reversed pilot"))
        parts = self.runner.map(trial.draw, split(0, PILOT_RUNS, LARGEST_PIECE), PILOT_SHARE)
        pilot = sum(parts, Tally.empty(1))
        return bool(pilot.count < PILOT_RUNS or pilot.relative_variance[0] <= variance)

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
        curve.details["diagram_nodes"] = len(self.spans[0].plan.nodes)
