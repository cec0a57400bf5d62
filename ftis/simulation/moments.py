"""From runs to sums: what each run that failed by the horizon says about the earlier times.

Whether it failed by t is a noisy answer. The total time that it spent at home has a gamma law whatever else it did,
so that time can be averaged out: its part in F(t) is the chance that the stays fit before t, given that they fit
before the horizon. This is exact, and lets one horizon serve many times.
"""

import math
from typing import Any

from numpy.typing import NDArray

from ftis.compiled import inner_kernel, kernel
from ftis.simulation.outlook import Array


@inner_kernel
def log_gamma_cdf(shape: int, value: float, log_factorial: float) -> float:
    """The log of the chance that `shape` exponentials of mean 1 add up to at most `value`."""
    log_poisson = shape * math.log(value) - value - log_factorial
    total = term = 1.0
    if value < shape + 1:
        count = shape
        while term > 1e-12:
            count += 1
            term *= value / count
            total += term
        return log_poisson + math.log(total)
    count = shape - 1
    while term > 1e-12 and count > 0:
        term *= count / value
        total += term
        count -= 1
    return math.log1p(-math.exp(log_poisson) * total * shape / value)


@kernel
def add_moments(runs: NDArray[Any], times: Array, log_scale: float, smooth: bool, sums: Array) -> None:
    """Add to sums[0] and sums[1] each time's values over exp(log_scale), and their squares; to sums[2], the hits."""
    last = len(times) - 1
    for index in range(len(runs)):
        run = runs[index]
        if run.log_weight == -math.inf:
            continue
        weight = math.exp(run.log_weight - log_scale)
        is_smooth = smooth and last > 0 and run.home_stays > 0
        away, log_factorial, log_whole = run.time - run.home_time, 0.0, 0.0
        if is_smooth:
            log_factorial = math.lgamma(run.home_stays + 1.0)
            log_whole = log_gamma_cdf(
                run.home_stays, run.home_rate * max(times[last] - away, run.home_time), log_factorial
            )
        for point in range(last, -1, -1):
            value = weight
            if point < last and times[point] < (away if is_smooth else run.time):
                break
            if is_smooth and point < last:
                log_part = log_gamma_cdf(run.home_stays, run.home_rate * (times[point] - away), log_factorial)
                value *= math.exp(min(log_part - log_whole, 0.0))
            sums[0, point] += value
            sums[1, point] += value * value
            sums[2, point] += 1
