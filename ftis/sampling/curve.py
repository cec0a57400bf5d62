"""A curve as an estimator hands it over: a point for each time, with an interval that the evidence supports."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from ftis.runtime.arrays import Array
from ftis.runtime.progress import loading
from ftis.sampling.accumulator import TAIL_95, Z_95, Accumulator

# With fewer, the mean of skewed weights is not yet normal; a heavy tail needs ten times as many.
MIN_EFFECTIVE_SAMPLES, MIN_EFFECTIVE_WITH_HEAVY_TAIL = 100, 1000
SKEWED_VARIANCE = 30.0  # relative; weights this uneven may have a heavy tail that has not shown yet
HEAVY_TAIL_WIDENING = 2.0  # the sample variance of such weights is typically a quarter of the truth
# Putting neighbours in order moves a value a little, which is no reason to call it imprecise.
PRECISION_SLACK = 1.02
# In that ordering an exact point does not move, and one without an interval moves nothing.
EXACT_WEIGHT, UNSUPPORTED_WEIGHT = 1e30, 1e-9
# Weights that are all alike do not show that a miss cannot happen, so the variance allows for a few that were not seen.
UNSEEN = 4.0


@dataclass(frozen=True)
class Point:
    value: float
    error: float
    low: float
    high: float
    is_supported: bool = True
    effective_samples: float | None = None
    relative_variance: float | None = None
    tail_shape: float | None = None
    ceiling: float = 1.0  # infinite for a frequency

    @classmethod
    def exact(cls, value: float, ceiling: float = 1.0) -> "Point":
        value = min(max(float(value), 0.0), ceiling)
        return cls(value, 0.0, value, value, ceiling=ceiling)

    @classmethod
    def normal(cls, value: float, error: float, quantile: float = Z_95, ceiling: float = 1.0) -> "Point":
        ends = (value, value - quantile * error, value + quantile * error)
        value, low, high = (min(max(float(end), 0.0), ceiling) for end in ends)
        return cls(value, float(error), low, high, ceiling=ceiling)

    @classmethod
    def unknown(cls, ceiling: float = 1.0) -> "Point":
        return cls(0.0, 0.0, 0.0, ceiling, False, 0.0, ceiling=ceiling)

    def with_error(self, error: float) -> "Point":
        wider = Point.normal(self.value, error, ceiling=self.ceiling)
        return replace(self, error=wider.error, low=min(wider.low, self.low), high=max(wider.high, self.high))

    @property
    def relative_error(self) -> float:
        """The half-width of the interval over the estimate."""
        if self.low == self.high:
            return 0.0
        return max((self.high - self.low) / 2, Z_95 * self.error) / self.value if self.value else math.inf

    def unsupported(self) -> "Point":
        """Unseen weights can only raise the value, so the interval opens upward."""
        return replace(self, high=self.ceiling, is_supported=False)


ChoiceReason = Literal[
    "asked",
    "diagram",
    "quick_chain",
    "slow_simulation",
    "common",
    "static",
    "large_static",
    "static_with_clocks",  # only in results of earlier releases
    "few_failures_matter",
    "failures_build_up",
    "rare",
]
StopReason = Literal["solved", "precise", "samples", "budget", "interrupted", "no_progress"]


@dataclass
class Curve:
    method: str
    points: list[Point]
    samples: int = 0
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    chosen_because: ChoiceReason = "asked"
    stopped_because: StopReason = "solved"
    by_phase: Array | None = None  # the last value, split by the phase in which the top is or goes down


def _error(value: float, relative_variance: float, count: int) -> float:
    return value * math.sqrt((relative_variance + UNSEEN / count) / count)


def points_of(accumulator: Accumulator, is_plain: bool, ceiling: float = 1.0) -> list[Point]:
    if not accumulator.count:
        return [Point.unknown(ceiling)] * len(accumulator.hits)
    if is_plain:
        return [binomial_point(int(hits), accumulator.count) for hits in accumulator.hits]
    is_heavy = accumulator.has_heavy_tail
    points = []
    for value, variance, effective in zip(
        accumulator.mean, accumulator.relative_variance, accumulator.effective_samples, strict=True
    ):
        if not value > 0:
            points.append(Point.unknown(ceiling))
            continue
        error = _error(value, variance, accumulator.count) * (HEAVY_TAIL_WIDENING if is_heavy else 1)
        point = replace(
            Point.normal(value, error, ceiling=ceiling),
            effective_samples=float(effective),
            relative_variance=float(variance),
        )
        is_supported = effective >= (
            MIN_EFFECTIVE_WITH_HEAVY_TAIL if is_heavy or variance > SKEWED_VARIANCE else MIN_EFFECTIVE_SAMPLES
        )
        points.append(point if is_supported else point.unsupported())
    return points


def binomial_point(hits: int, count: int) -> Point:
    """Clopper and Pearson's interval, which holds for any number of hits."""
    with loading():
        from scipy.special import betaincinv
    value = hits / count
    low = float(betaincinv(hits, count - hits + 1, TAIL_95)) if hits else 0.0
    high = float(betaincinv(hits + 1, count - hits, 1 - TAIL_95)) if hits < count else 1.0
    variance = (1 - value) / value if hits else None
    return Point(value, _error(value, variance or 0.0, count), low, high, hits > 0, float(hits), variance)


def misses_precision(error: float, asked: float) -> bool:
    return error > PRECISION_SLACK * asked


def _weight(point: Point) -> float:
    if point.low == point.high:
        return EXACT_WEIGHT
    return (point.value / point.error) ** 2 if point.error and point.is_supported else UNSUPPORTED_WEIGHT


def never_falling(points: list[Point]) -> list[Point]:
    """For rising times. Neighbours that noise has put out of order get their mean, weighted by precision."""
    blocks: list[tuple[float, float, int]] = []  # value, weight, length
    for point in points:
        block = (point.value, _weight(point), 1)
        while blocks and blocks[-1][0] > block[0]:
            value, weight, length = blocks.pop()
            share = block[1] / (weight + block[1])
            block = (value + (block[0] - value) * share, weight + block[1], length + block[2])
        blocks.append(block)
    values = [value for value, _, length in blocks for _ in range(length)]
    moved, bound = [], 1.0
    for point, value in zip(reversed(points), reversed(values), strict=True):
        shift = value - point.value
        low, high = max(point.low + shift, 0.0), min(point.high + shift, 1.0)
        if point.is_supported:
            bound = high
        else:  # a later time's upper end bounds the earlier ones
            low, high = min(point.low, value), max(min(point.high, bound), value)
        moved.append(replace(point, value=value, low=min(low, value), high=max(high, value)))
    return moved[::-1]
