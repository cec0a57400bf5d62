"""The laws of lives and repairs, compiled: survival, hazard, moments, and draws given an age."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.model.laws import Law
from ftis.runtime.arrays import Array, records
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel
from ftis.runtime.streams import Stream, exponential, normal, uniform

# `first` and `second` are the parameters in the order of `Law`. A rate of 0 stands for never. Nothing ends before the
# `location`, and only the `share` of the family's hazard acts.
LAW = records("family", "first second location share")
EXPONENTIAL, WEIBULL, GAMMA, LOGNORMAL, NORMAL, UNIFORM, FIXED = range(7)
_FAMILIES = ("exponential", "weibull", "gamma", "lognormal", "normal", "uniform", "fixed")
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
FAR_TAIL = 30.0  # standard deviations, where erfc nears underflow and two terms of its expansion are exact enough
SERIES_END, MOST_TERMS = 1e-15, 5000  # the largest shape that is taken needs a few hundred
PLAIN_REJECTION = 0.5  # standard deviations; up to here a third of plain draws are beyond the age
LOG_REACH, HALVINGS = 600.0, 58  # every length that a double holds, to its last digits
NORMAL_REACH = 8.0  # standard deviations that a length-biased draw covers


def law_row(law: Law | None, rate: float = 0.0) -> tuple[float, float, float, float, int]:
    if law is None:
        return rate, 0.0, 0.0, 1.0, EXPONENTIAL
    share = law.figures.get("share", 1.0)
    if law.family == "erlang":
        return law.parameters[0], 1 / law.parameters[1], law.location, share, GAMMA
    return law.parameters[0], law.parameters[-1], law.location, share, _FAMILIES.index(law.family)


@inner_kernel
def _log_normal_tail(z: float) -> float:
    if z < 0:
        return math.log1p(-0.5 * math.erfc(-z / math.sqrt(2)))
    if z < FAR_TAIL:
        return math.log(0.5 * math.erfc(z / math.sqrt(2)))
    return -z * z / 2 - _LOG_ROOT_TWO_PI - math.log(z) + math.log1p(-1 / z**2 + 3 / z**4)


@inner_kernel
def _log_gamma_tail(shape: float, value: float) -> float:
    """By the series of the lower part, or by Lentz's continued fraction for the upper."""
    log_front = shape * math.log(value) - value - math.lgamma(shape)
    if value < shape + 1:
        total = term = 1 / shape
        while term > SERIES_END * total:
            shape += 1
            term *= value / shape
            total += term
        return math.log1p(-math.exp(log_front) * total)
    base = value + 1 - shape
    upper, lower, fraction = math.inf, 1 / base, 1 / base
    for step in range(1, MOST_TERMS):
        factor, base = step * (shape - step), base + 2
        upper, lower = base + factor / upper, 1 / (base + factor * lower)
        fraction *= upper * lower
        if abs(upper * lower - 1) < SERIES_END:
            break
    return log_front + math.log(fraction)


@inner_kernel
def _family_log_survival(law: Any, age: float) -> float:
    first, second = law.first, law.second
    if age <= 0:
        return 0.0
    if law.family == EXPONENTIAL:
        return -first * age
    if law.family == WEIBULL:
        return -((age / second) ** first)
    if law.family == GAMMA:
        return _log_gamma_tail(first, age / second)
    if law.family == LOGNORMAL:
        return _log_normal_tail((math.log(age) - first) / second)
    if law.family == NORMAL:
        return _log_normal_tail((age - first) / second) - _log_normal_tail(-first / second)
    if age >= second:
        return -math.inf
    return math.log1p(-(age - first) / (second - first)) if age > first else 0.0


@outlined_kernel
def log_survival(law: Any, age: float) -> float:
    return law.share * _family_log_survival(law, age - law.location)


@inner_kernel
def _family_hazard(law: Any, age: float) -> float:
    first, second = law.first, law.second
    if law.family == EXPONENTIAL:
        return first
    if age <= 0 or law.family == FIXED:
        return 0.0
    if law.family == WEIBULL:
        return first / age * (age / second) ** first
    if law.family == GAMMA:
        value = age / second
        return math.exp(first * math.log(value) - value - math.lgamma(first) - _log_gamma_tail(first, value)) / age
    if law.family == UNIFORM:
        return 1 / (second - age) if first <= age < second else 0.0
    z = ((math.log(age) if law.family == LOGNORMAL else age) - first) / second
    density = math.exp(-z * z / 2 - _LOG_ROOT_TWO_PI - _log_normal_tail(z)) / second
    return density / age if law.family == LOGNORMAL else density


@outlined_kernel
def hazard(law: Any, age: float) -> float:
    """A fixed life has none: it ends by its clock alone."""
    return law.share * _family_hazard(law, age - law.location)


@inner_kernel
def has_only_its_mean(law: Any) -> bool:
    """Whether its moments and its length-biased draws are exact at the power 1 alone."""
    return law.family == NORMAL or law.location > 0


@outlined_kernel
def log_moment(law: Any, power: float) -> float:
    """Of the length to this power, under the whole hazard. Only repairs need it exactly, and they have no share."""
    first, second = law.first, law.second
    if law.location:
        return power * math.log(law.location + second * math.gamma(1 + 1 / first))
    if law.family == EXPONENTIAL:
        return math.lgamma(1 + power) - power * math.log(first)
    if law.family == WEIBULL:
        return math.lgamma(1 + power / first) + power * math.log(second)
    if law.family == GAMMA:
        return math.lgamma(first + power) - math.lgamma(first) + power * math.log(second)
    if law.family == LOGNORMAL:
        return power * first + (power * second) ** 2 / 2
    if law.family == NORMAL:
        z = -first / second
        return power * math.log(first + second * math.exp(-z * z / 2 - _LOG_ROOT_TWO_PI - _log_normal_tail(z)))
    if law.family == UNIFORM:
        share = first / second
        return power * math.log(second) + math.log((1 - share ** (power + 1)) / (1 - share) / (power + 1))
    return power * math.log(first)


@outlined_kernel
def _standard_gamma(shape: float, stream: Stream) -> float:
    """Marsaglia and Tsang's method."""
    boost = uniform(stream) ** (1 / shape) if shape < 1 else 1.0
    centre = shape + (shape < 1) - 1 / 3
    while True:
        z = normal(stream)
        cube = (1 + z / math.sqrt(9 * centre)) ** 3
        if cube > 0 and -exponential(stream) < z * z / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube * boost


@inner_kernel
def _gamma_beyond(shape: float, least: float, stream: Stream) -> float:
    slope = 1 - max(shape - 1, 0.0) / least if least > shape + 1 else 0.0
    while True:
        if not slope:
            value = _standard_gamma(shape, stream)
            if value >= least:
                return value
        else:
            value = least + exponential(stream) / slope
            if -exponential(stream) < (shape - 1) * math.log(value / least) - (1 - slope) * (value - least):
                return value


@outlined_kernel
def _normal_beyond(least: float, stream: Stream) -> float:
    """Far out, by Robert's exponential envelope."""
    while True:
        if least < PLAIN_REJECTION:
            z = normal(stream)
            if z > least:
                return z
        else:
            slope = (least + math.sqrt(least * least + 4)) / 2
            z = least + exponential(stream) / slope
            if 2 * exponential(stream) > (z - slope) ** 2:
                return z


@outlined_kernel
def quantile(law: Any, cumulative_hazard: float) -> float:
    """By halving the range of its log."""
    log_length, step = 0.0, LOG_REACH / 2
    for _ in range(HALVINGS):
        log_length += step if -log_survival(law, math.exp(log_length)) < cumulative_hazard else -step
        step /= 2
    return math.exp(log_length)


@outlined_kernel
def draw_beyond(law: Any, age: float, stream: Stream) -> float:
    """A whole length, given that it is above this age."""
    first, second = law.first, law.second
    if law.family == EXPONENTIAL:
        return age + exponential(stream) / first
    if law.family == WEIBULL:
        so_far = ((age - law.location) / second) ** first if age > law.location else 0.0
        return law.location + second * (exponential(stream) / law.share + so_far) ** (1 / first)
    if law.share < 1:
        return quantile(law, exponential(stream) - log_survival(law, age))
    if law.family == GAMMA:
        return second * _gamma_beyond(first, age / second, stream)
    if law.family == LOGNORMAL:
        return math.exp(first + second * _normal_beyond((math.log(age) - first) / second, stream))
    if law.family == NORMAL:
        return first + second * _normal_beyond((age - first) / second, stream)
    low = max(first, age)
    return low + max(second - low, 0.0) * uniform(stream)


@outlined_kernel
def draw_length_biased(law: Any, power: float, stream: Stream) -> float:
    """A length from the law tilted by the length to this power, which must be 1 if it `has_only_its_mean`."""
    first, second = law.first, law.second
    if law.family == EXPONENTIAL:
        return _standard_gamma(1 + power, stream) / first
    if law.family == WEIBULL:
        # The location's part of the mean leaves the rest of the length as it is.
        is_plain = law.location > 0 and uniform(stream) * math.exp(log_moment(law, 1.0)) < law.location
        return law.location + second * _standard_gamma(1.0 if is_plain else 1 + power / first, stream) ** (1 / first)
    if law.family == GAMMA:
        return second * _standard_gamma(first + power, stream)
    if law.family == LOGNORMAL:
        return math.exp(first + power * second**2 + second * _normal_beyond(-math.inf, stream))
    while law.family == NORMAL:
        length = draw_beyond(law, 0.0, stream)
        if uniform(stream) * (first + NORMAL_REACH * second) < length:
            return length
    floor = (first / second) ** (power + 1)
    return second * (floor + (1 - floor) * uniform(stream)) ** (1 / (power + 1))


@kernel
def _tabulate(laws: NDArray[Any], ages: Array, values: Array) -> float:
    for index in range(len(ages)):
        values[0, index], values[1, index] = log_survival(laws[0], ages[index]), hazard(laws[0], ages[index])
    return math.exp(log_moment(laws[0], 1.0))


def tabulate(law: Law | None, rate: float, ages: Any) -> tuple[Array, Array, float]:
    """The log of the survival and the hazard at these ages, and the mean."""
    flat = np.array(ages, float).ravel()
    values = np.empty((2, len(flat)))
    mean = _tabulate(np.array([law_row(law, rate)], LAW), flat, values)
    return values[0].reshape(np.shape(ages)), values[1].reshape(np.shape(ages)), mean


@kernel
def _fill_quantiles(laws: NDArray[Any], hazards: Array, lengths: Array) -> None:
    for index in range(len(hazards)):
        lengths[index] = quantile(laws[0], hazards[index])


def quantiles(law: Law, hazards: Array) -> Array:
    """The lengths at which the cumulative hazard reaches these values."""
    lengths = np.empty(len(hazards))
    _fill_quantiles(np.array([law_row(law)], LAW), np.array(hazards, float), lengths)
    return lengths
