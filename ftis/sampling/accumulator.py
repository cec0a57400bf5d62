"""Running sums over weighted runs, in memory that does not grow, and what they say."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.runtime.arrays import Array
from ftis.runtime.compiled import prepare
from ftis.sampling.moments import RUN, add_moments

TAIL_95, Z_95 = 0.025, 1.959963984540054  # one tail of a 95% interval, and its normal quantile
TAIL_SIZE = 200  # the largest weights that are kept for the fit of the tail
TAIL_DIVISOR, LEAST_GRID = 5, 30  # the tail is at most a fifth of the hits; both are as in Vehtari and others
FLAT_TAIL = 1e-12  # excesses this small beside the largest are rounding, and the weights are all alike
LEAST_TAIL = 10  # fewer cannot be fitted
# Past this Pareto shape a mean converges too slowly to trust (Vehtari and others). It counts only where the few
# largest runs carry this share of the variance.
HEAVY_SHAPE, FEW_RUNS, FEW_RUNS_SHARE = 0.7, 10, 0.4


def prepare_accumulators() -> None:
    prepare(add_moments, np.empty(0, RUN), np.zeros(1), 0.0, True, np.zeros((3, 1)))


def samples_for(relative_variance: float, rel_error: float) -> float:
    return relative_variance * (Z_95 / rel_error) ** 2


@dataclass(frozen=True)
class Accumulator:
    """By time: the sums of the values and of their squares, over exp(log_scale) and its square, and the hits."""

    sums: Array
    count: int = 0
    steps: int = 0
    log_scale: float = -math.inf
    largest: Array = field(default_factory=lambda: np.zeros(0))  # log-weights, rising

    @classmethod
    def empty(cls, times: int) -> "Accumulator":
        return cls(np.zeros((3, times)))

    @classmethod
    def of(cls, runs: NDArray[Any], times: Array, smooth: bool) -> "Accumulator":
        logs = np.ascontiguousarray(runs["log_weight"])
        if len(logs) > TAIL_SIZE:
            logs.partition(-TAIL_SIZE)
        largest = np.sort(logs[-TAIL_SIZE:])
        log_scale = float(largest[-1]) if len(largest) else -math.inf
        accumulator = cls(np.zeros((3, len(times))), len(runs), int(runs["steps"].sum()), log_scale, largest)
        add_moments(runs, times, log_scale, smooth, accumulator.sums)
        return accumulator

    @classmethod
    def of_scores(cls, scores: Array, log_scale: float, steps: int) -> "Accumulator":
        """From each run's value at each time, over exp(log_scale)."""
        sums = np.array([scores.sum(axis=0), (scores * scores).sum(axis=0), (scores > 0).sum(axis=0)])
        with np.errstate(divide="ignore"):
            largest = np.log(np.sort(scores[:, -1])[-TAIL_SIZE:]) + log_scale
        return cls(sums, len(scores), steps, log_scale, largest)

    def __add__(self, other: "Accumulator") -> "Accumulator":
        if not self.count:
            return other
        log_scale = max(self.log_scale, other.log_scale)
        sums = np.zeros_like(self.sums)
        for part in (self, other):
            factor = math.exp(part.log_scale - log_scale) if part.log_scale > -math.inf else 0.0
            sums += part.sums * np.array([[factor], [factor * factor], [1]])
        largest = np.sort(np.concatenate([self.largest, other.largest]))[-TAIL_SIZE:]
        return Accumulator(sums, self.count + other.count, self.steps + other.steps, log_scale, largest)

    @property
    def hits(self) -> Array:
        return self.sums[2]

    @cached_property
    def mean(self) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.exp(np.log(self.sums[0] / max(self.count, 1)) + self.log_scale)

    @cached_property
    def effective_samples(self) -> Array:
        return np.divide(self.sums[0] ** 2, self.sums[1], out=np.zeros(self.sums.shape[1]), where=self.sums[1] > 0)

    @cached_property
    def relative_variance(self) -> Array:
        """The variance of one sample over the square of the mean; infinite where nothing hit."""
        effective = self.effective_samples
        ratio = np.divide(self.count, effective, out=np.full(len(effective), math.inf), where=effective > 0)
        return np.maximum(ratio - 1, 0) * max(self.count, 2) / max(self.count - 1, 1)

    @cached_property
    def tail_shape(self) -> float | None:
        """The shape of a generalised Pareto law fitted to the largest weights. From 0.5 on, its variance is
        infinite."""
        size = int(min(self.hits[-1] / TAIL_DIVISOR, 3 * math.sqrt(self.hits[-1]), TAIL_SIZE - 1))
        if size < LEAST_TAIL:
            return None
        weights = np.exp(self.largest[-size - 1 :] - self.log_scale)
        return pareto_shape(weights[1:] - weights[0])

    @cached_property
    def has_heavy_tail(self) -> bool:
        """A heavy fit alone is often a few harmless outliers. It counts when a handful of runs set the variance."""
        if not self.hits[-1]:
            return False
        mean = self.sums[0, -1] / self.count
        spread = self.sums[1, -1] - self.count * mean * mean
        from_few = np.sum(np.maximum(np.exp(self.largest[-FEW_RUNS:] - self.log_scale) - mean, 0) ** 2)
        return bool(from_few > FEW_RUNS_SHARE * spread) and (self.tail_shape or 0.0) > HEAVY_SHAPE


def pareto_shape(excesses: Array) -> float | None:
    """Zhang and Stephens' estimate from sorted excesses. SciPy's general fit takes longer than most whole estimates."""
    quartile = excesses[len(excesses) // 4]
    if quartile <= FLAT_TAIL * excesses[-1]:
        return None
    grid = np.arange(1, 1 + LEAST_GRID + math.isqrt(len(excesses)))
    thetas = 1 / excesses[-1] + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    thetas = thetas[thetas != 0]
    shapes = np.log1p(-thetas[:, None] * excesses).mean(axis=1)
    likelihoods = len(excesses) * (np.log(-thetas / shapes) - shapes - 1)
    posterior = np.exp(likelihoods - likelihoods.max())
    return float(np.log1p(-(thetas @ posterior) / posterior.sum() * excesses).mean())
