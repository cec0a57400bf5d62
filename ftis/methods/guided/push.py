"""How the Markov approximation's guide pushes a run with clocks.

The Markov approximation slows a repair by the factor ρ, so it sees the odds 1/ρ − 1 of a failure first. With clocks the
end of that repair is known. If k more failures must fit before it, the odds go with the kth power of the window that is
left, and the repair's length is drawn length-biased likewise. The rest of the Markov approximation's push is a steady
hazard.
"""

import math
from typing import Any

from numpy.typing import NDArray

from ftis.methods.guided.rates import ORDER, TRUE_RATES
from ftis.model.measures import HAS_FAILED
from ftis.process.clocks import ClockRules, age_at
from ftis.process.laws import (
    EXPONENTIAL,
    FIXED,
    draw_beyond,
    draw_length_biased,
    has_only_its_mean,
    hazard,
    log_moment,
    log_survival,
)
from ftis.process.system import FIXED_TIMER, PART, System
from ftis.runtime.arrays import Array, records
from ftis.runtime.compiled import inner_kernel, outlined_kernel
from ftis.runtime.streams import Stream, exponential, uniform

# The added hazard is `steady`, and that of `odds` which fall to 0 as the `power` of what is left of the `window`.
# `shares` is the sum of the events' shares of it. `nearest` is the time to the first repair or visit that is due, and
# `candidates` the number of parts that could fail.
PUSH = records("candidates", "steady odds power window shares nearest")
MOST_POWER = 8.0  # beyond it the draw leaves the law's own range, and the failures spread over later repairs anyway
MOST_LENGTH_BIAS, MOST_HOLD = (
    0.97,
    0.3,
)  # some lengths keep their own law; and a hold that the Markov approximation did not ask for is a guess
# A part's share follows its present hazard over its mean one. Where its life must end soon, that mean is capped at this
# many times the Markov approximation's rate; and a hazard that is infinite at age 0 raises the share by no more than
# the second.
MOST_MEAN, MOST_SCALE = 8.0, 30.0
LEAST_ODDS = 1e-6  # a window that is worth less is not worth its logarithms


@inner_kernel
def changed_rate(pool: Array, place: int, events: int, event: int) -> float:
    """The Markov approximation's, from the finished row at this place."""
    row = place + 2
    return (pool[row + event] - (pool[row + event - 1] if event else 0.0)) * pool[place] / pool[row + events - 1]


@inner_kernel
def power_of(pool: Array, entry: int, temper: float) -> float:
    return 1 + temper * (min(max(pool[entry + ORDER], 1.0), MOST_POWER) - 1)


@outlined_kernel
def _ageing_scale(law: Any, clock: Any, middle: float, rest: float, markov_rate: float) -> float:
    if law.family == FIXED:
        return 0.0
    age = age_at(clock, middle)
    mean = (log_survival(law, age) - log_survival(law, age + rest * clock.speed)) / rest
    present = clock.speed * hazard(law, age)
    return min(present / (mean if 0 < mean < MOST_MEAN * markov_rate else MOST_MEAN * markov_rate), MOST_SCALE)


@inner_kernel
def _log_window_moment(system: System, rules: ClockRules, event: int, power: float) -> float:
    record = system.events[event]
    if record.role == FIXED_TIMER:
        return power * math.log(system.schedules[record.partner].every) - math.log(power + 1)
    return log_moment(rules.repairs[event] if record.repair else rules.lives[event], power)


@inner_kernel
def plan_push(
    system: System,
    rules: ClockRules,
    clocks: NDArray[Any],
    pool: Array,
    places: tuple[int, int],
    span: tuple[float, float, float],
    target: int,
    push: Any,
    shares: Array,
) -> None:
    """For the stretch from now to its end, before the horizon: that is the `span`. `push.power` must be set."""
    (entry, place), (now, end, horizon), events = places, span, len(system.events)
    added, slowed, strongest = 0.0, 0.0, 0.0
    push.shares, push.odds, push.window, push.nearest, push.candidates = 0.0, 0.0, math.inf, math.inf, 0
    for event in range(events):
        true, clock, shares[event] = pool[entry + TRUE_RATES + event], clocks[event], 0.0
        if true == 0:
            continue
        changed = changed_rate(pool, place, events, event)
        if not clock.is_down and system.events[event].role == PART:
            push.candidates += 1
            shares[event] = max(changed - true, 0.0)
            added += shares[event]
            if shares[event] and rules.lives[event].family != EXPONENTIAL:
                rest = min(horizon - (now + end) / 2, rules.events[event].reach / 2)
                shares[event] *= _ageing_scale(rules.lives[event], clock, (now + end) / 2, rest, true)
            push.shares += shares[event]
            continue
        window = clock.due - now
        push.nearest = min(push.nearest, window)
        if target == HAS_FAILED and true > changed * (1 + LEAST_ODDS) and window > 0:
            slowed += true - changed
            odds = (true / changed - 1) * math.exp(
                push.power * math.log(window) - _log_window_moment(system, rules, event, push.power)
            )
            if odds / (1 + odds) / window > strongest:
                strongest, push.odds, push.window = odds / (1 + odds) / window, odds, window
    push.steady = max(added - slowed, 0.0) * push.shares / added if push.shares else 0.0
    push.odds = push.odds if push.shares else 0.0


@inner_kernel
def _odds_after(push: Any, stay: float) -> float:
    return push.odds * max(1 - stay / push.window, 0.0) ** push.power


@inner_kernel
def pushed_hazard(push: Any, stay: float) -> float:
    """The added hazard, summed over the stay."""
    return push.steady * stay + (math.log((1 + push.odds) / (1 + _odds_after(push, stay))) if push.odds else 0.0)


@inner_kernel
def pushed_rate(push: Any, stay: float) -> float:
    odds = _odds_after(push, stay) if push.odds else 0.0
    return push.steady + (push.power * odds / (1 + odds) / (push.window - stay) if odds else 0.0)


@inner_kernel
def pushed_stay(push: Any, stream: Stream) -> float:
    """Until the added hazard forces a failure."""
    stay = exponential(stream) / push.steady
    odds = (1 + push.odds) * uniform(stream) - 1 if push.odds else 0.0
    return min(stay, push.window * (1 - (odds / push.odds) ** (1 / push.power))) if odds > 0 else stay


@inner_kernel
def length_bias_chance(law: Any, slowing: float, left: float, target: int) -> float:
    """Of a length-biased repair; for a measure that is read at the end, of holding the part down until then."""
    if law.family == FIXED:
        return 0.0
    if target == HAS_FAILED:
        return MOST_LENGTH_BIAS * max(1 - slowing, 0.0)
    lasts = math.exp(log_survival(law, left))
    return MOST_LENGTH_BIAS * max(1 - slowing, min(math.sqrt(lasts), MOST_HOLD)) if lasts > 1e-200 else 0.0


@outlined_kernel
def draw_length(law: Any, chance: float, power: float, left: float, target: int, stream: Stream) -> tuple[float, float]:
    """A repair's length, length-biased with this chance; and the biased density there, over the law's own."""
    is_biased, power = chance > 0 and uniform(stream) < chance, 1.0 if has_only_its_mean(law) else power
    if target == HAS_FAILED:
        length = draw_length_biased(law, power, stream) if is_biased else draw_beyond(law, 0.0, stream)
        return length, math.exp(power * math.log(length) - log_moment(law, power))
    length = draw_beyond(law, left if is_biased else 0.0, stream)
    return length, math.exp(-log_survival(law, left)) if length > left else 0.0
