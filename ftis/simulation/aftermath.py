"""What follows the first failure, under the true rates: repairs, further failures, and the time spent down."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array
from ftis.core.compiled import inner_kernel, kernel
from ftis.core.moments import log_gamma_cdf
from ftis.core.streams import Stream, exponential, find_in_cumulative, start_stream, uniform
from ftis.dynamics.system import Scratch, System
from ftis.dynamics.transitions import is_down, next_coin, rate_of, take_transition, throw_coin

DOWN_AT_END, SHARE_DOWN, FAILURES = range(3)


@inner_kernel
def _fits(run: Any, room: float) -> float:
    """The chance that the run's slow stays take at most this long; see `moments`."""
    if room <= 0 or not run.slow_stays:
        return 1.0 if room >= 0 and not run.slow_stays else 0.0
    return math.exp(
        log_gamma_cdf(run.slow_stays, run.slow_hazard / run.slow_time * room, math.lgamma(run.slow_stays + 1.0))
    )


@kernel
def weigh_aftermath(
    system: System,
    scratch: Scratch,
    stream: Stream,
    key: np.uint64,
    first: int,
    horizon: float,
    quantity: int,
    runs: NDArray[Any],
    ends: NDArray[np.int64],
    rates: Array,
    stop: NDArray[np.int64],
) -> int:
    """Multiply each run's weight by the quantity. Being down at the very end is rare, so its slow stays are averaged
    out."""
    for index in range(len(runs)):
        run, state = runs[index], ends[index]
        if run.log_weight == -math.inf:
            continue
        start_stream(stream, key, first + index)
        span = horizon - run.time + (run.slow_time if quantity == DOWN_AT_END else 0.0)
        left, value, was_down = span, 0.0, False
        while left >= 0:
            if stop[0]:
                return index
            coin = next_coin(system, state)
            if coin >= 0:
                throw_coin(system, scratch, state, coin, uniform(stream) < system.dependencies[coin].probability)
                continue
            total = 0.0
            for event in range(len(rates)):
                total += rate_of(system, scratch, state, event)
                rates[event] = total
            stay = exponential(stream) / total
            if is_down(state, system.top):
                if quantity == DOWN_AT_END:
                    value += max(_fits(run, left) - _fits(run, left - stay), 0.0) / max(_fits(run, span), 1e-300)
                else:
                    value += (
                        min(stay, left) / horizon
                        if quantity == SHARE_DOWN
                        else 0.0
                        if was_down or (left == span and run.time == 0)
                        else 1.0
                    )
            left, was_down = left - stay, is_down(state, system.top)
            if left >= 0:
                take_transition(
                    system, scratch, state, find_in_cumulative(rates, 0, len(rates), uniform(stream) * total)
                )
        run.log_weight += math.log(value) if value > 0 else -math.inf
    return len(runs)
