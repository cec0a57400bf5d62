"""A curve from runs in strata: one for each span between two of the times, or for each time itself."""

import math
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from ftis.methods.problem import Problem
from ftis.runtime.arrays import Array, Stop
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner, split
from ftis.sampling.accumulator import Accumulator, prepare_accumulators
from ftis.sampling.curve import (
    HEAVY_TAIL_WIDENING,
    MIN_EFFECTIVE_SAMPLES,
    MIN_EFFECTIVE_WITH_HEAVY_TAIL,
    SKEWED_VARIANCE,
    UNSEEN,
    Curve,
    Point,
)
from ftis.sampling.precision import DOUBLING, HOPELESS_RUNS, LARGEST_BATCH

LEAST_RUNS = 10  # in a stratum, for a variance of its own
LARGEST_PIECE, SMALLEST_PIECE = 4096, 300  # a smaller piece costs more to hand over than to run
# A span that adds little to its time's value gets up to this much fewer runs than its share: its error adds less still.
SMALL_SPAN_SAVING = 0.4
KEPT_SHARE = 0.5  # of a round's runs ignore the measured deviations, which are noisy
SLIGHT_SPAN = 0.01  # of the largest; such a span gets those runs only for the times at which it counts
MOST_GROWTH = 8.0  # in one round, since the first round's variance is rough


class Stratum(Protocol):
    def prepare(self) -> None: ...

    def draw(self, piece: tuple[int, int], stop: Stop) -> Accumulator: ...


class Strata(NamedTuple):
    """One more than there are times means that the first is for time 0."""

    strata: list[Stratum]
    expected: Array  # the rough value of each
    at_start: float = 0.0  # the chance that the top is down at time 0, if it is known
    run_size: int = 1  # scenarios in a run


def _draw(job: tuple[Stratum, tuple[int, int]], stop: Stop) -> Accumulator:
    return job[0].draw(job[1], stop)


class Increments:
    def __init__(
        self, method: str, problem: Problem, runner: Runner, strata: Strata, samples: int | None, first: int
    ) -> None:
        """`first` is the number of runs for one time in the first round."""
        self.method, self.problem, self.runner, self.samples = method, problem, runner, samples
        self.strata, expected, self.at_start, self.run_size = strata
        self.is_cumulative = problem.measure.is_cumulative
        self.extra = len(self.strata) - len(problem.times)
        prepare_accumulators()
        self.strata[0].prepare()
        # Runs in proportion to a span's share of its own time's value give every time about the same error.
        totals = np.cumsum(expected) if self.is_cumulative else expected
        shares = expected / np.maximum(totals, totals[self.extra] if self.extra else 0)
        self.planned = shares * (1 - SMALL_SPAN_SAVING * (1 - shares))
        self.planned *= samples / self.planned.sum() if samples else first
        self.accumulators, self.drawn = [Accumulator.empty(1) for _ in self.strata], np.zeros(len(self.strata), int)

    def _still_wanted(self) -> Array:
        wanted = np.diff(np.round(np.cumsum(self.planned)), prepend=0) if self.samples else np.round(self.planned)
        wanted = np.maximum(wanted, 2 if self.samples else LEAST_RUNS)
        return np.clip(wanted - self.drawn, 0, max(LARGEST_BATCH // len(self.strata) // self.run_size, LEAST_RUNS))

    def _plan_more(self, growth: Array) -> None:
        # A heavy tail widens the interval only for as long as a few runs dominate, so look again soon.
        most = DOUBLING if any(accumulator.has_heavy_tail for accumulator in self.accumulators) else MOST_GROWTH
        growth = np.append([1.0] * self.extra, np.minimum(growth, most))
        if not self.is_cumulative:
            self.planned = np.maximum(self.planned, self.drawn * growth)
            return
        # Each time that is short of runs shares them among its spans by their deviations, as Neyman showed to be best.
        errors = np.array([_error(accumulator) for accumulator in self.accumulators])
        means = np.array([accumulator.mean[0] for accumulator in self.accumulators])
        own, scale, growth = growth, max(errors.max(), 1e-300), np.maximum.accumulate(growth[::-1])[::-1]
        is_slight = (means > 0) & (means < SLIGHT_SPAN * means.max())
        kept = np.where(is_slight, np.maximum.accumulate(np.where(is_slight, own, 1)[::-1])[::-1], growth)
        deviations, variances = errors / scale * np.sqrt(self.drawn), np.cumsum((errors / scale) ** 2)
        factors = np.divide(np.cumsum(deviations) * growth, variances, out=np.zeros(len(errors)), where=variances > 0)
        best = deviations * np.maximum(factors, factors[self.extra] * (np.arange(len(errors)) < self.extra))
        blended = np.maximum(self.drawn * kept * KEPT_SHARE + best * (1 - KEPT_SHARE), self.drawn * kept**KEPT_SHARE)
        self.planned = np.where(growth > 1, np.ceil(np.minimum(blended, self.drawn * MOST_GROWTH)), self.planned)

    def advance(self, growth: Array) -> bool:
        if not self._still_wanted().any():
            has_hits = any(accumulator.hits[0] for accumulator in self.accumulators)
            if self.samples or growth.max() <= 1 or (self.drawn.sum() * self.run_size > HOPELESS_RUNS and not has_hits):
                return False
            self._plan_more(growth)
        report("sampling", self.runner.share_spent())
        counts, size = self._still_wanted().astype(int), self.run_size
        jobs = [
            (index, piece)
            for index, count in enumerate(counts.tolist())
            for piece in split(
                int(self.drawn[index]), count, LARGEST_PIECE // size, 2 + 2 * (count * size // SMALLEST_PIECE // 2)
            )
        ]
        accumulators = self.runner.map(_draw, [(self.strata[index], piece) for index, piece in jobs])
        for (index, _), accumulator in zip(jobs, accumulators, strict=True):
            self.accumulators[index] += accumulator
        self.drawn += counts
        return True

    def curve(self) -> Curve:
        points, value, error, count, effective, is_whole, is_heavy = [], self.at_start, 0.0, 0, 0.0, True, False
        for index, own in enumerate(self.accumulators):
            if not self.is_cumulative:
                value, error, count, effective, is_whole, is_heavy = 0.0, 0.0, 0, 0.0, True, False
            value, error = value + float(own.mean[0]), math.hypot(error, _error(own))
            count, effective, is_whole = (
                count + own.count,
                effective + own.effective_samples[0],
                is_whole and own.count > 1,
            )
            is_heavy |= own.has_heavy_tail
            if index < self.extra:
                continue
            divisor = self.problem.times[index - self.extra] if self.problem.measure.is_mean else 1.0
            whole_error = math.hypot(error, (value - self.at_start) * math.sqrt(UNSEEN) / max(count, 1))
            variance = count * (error / value) ** 2 if value else None
            point = Point.normal(value / divisor, whole_error / divisor, ceiling=self.problem.ceiling)
            point = replace(
                point, effective_samples=float(effective), relative_variance=variance, tail_shape=own.tail_shape
            )
            is_skewed = is_heavy or (variance or 0) > SKEWED_VARIANCE
            least = MIN_EFFECTIVE_WITH_HEAVY_TAIL if is_skewed else MIN_EFFECTIVE_SAMPLES
            points.append(point if is_whole and effective >= least else point.unsupported())
        return Curve(self.method, points, sum(accumulator.count for accumulator in self.accumulators))


def _error(accumulator: Accumulator) -> float:
    if not accumulator.hits[0]:
        return 0.0
    widening = HEAVY_TAIL_WIDENING if accumulator.has_heavy_tail else 1
    return widening * float(accumulator.mean[0]) * math.sqrt(accumulator.relative_variance[0] / accumulator.count)
