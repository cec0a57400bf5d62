"""What the network sees of a state. All inputs are free of units, and most are logarithms scaled to about ±1."""

import math
from typing import Any

from ftis.methods.excursions.levels import BACK, DOWN, NEEDED, STRIDE
from ftis.methods.excursions.model import (
    COMMON_INPUTS,
    COMMON_WINDOWS,
    CREW_INPUTS,
    LEADING_CREWS,
    LOG_REACH,
    UNLIMITED_SERVERS,
    Model,
)
from ftis.methods.excursions.network import CLASSES, RANKS, rough_log
from ftis.methods.excursions.operation_features import describe_operations
from ftis.methods.excursions.rate_sums import NONE
from ftis.methods.excursions.scales import LONGEST, MOST_LOG, log_one_plus, scaled_log
from ftis.methods.excursions.walker import Walker, top_level
from ftis.process.gates import is_down
from ftis.runtime.arrays import TINY, records
from ftis.runtime.compiled import inner_kernel

# A state is normal if none of these is above its limit: the parts that wait or are under repair, the work before the
# busiest crew, the items that the stocks are short of, and the log of the level in three windows.
TROUBLE = records("", "down work short first_level second_level third_level")
# In mean repairs. The bound on a new part's hazard can end far sooner than any repair that the network has seen.
SOONEST = 0.02
LEAST_FREE = 0.25  # repairers; it keeps the load finite while long repairs take up all of them


@inner_kernel
def _work(facts: Any, crew: Any, now: float) -> float:
    return max(crew.latest - now, 0.0) * (crew.served > 0) + crew.waiting / facts.servers


@inner_kernel
def measure_trouble(model: Model, walker: Walker, trouble: Any) -> None:
    trouble.down = 0
    trouble.work = 0
    for crew in range(len(model.crews)):
        trouble.down += walker.crews[crew].down
        trouble.work = max(trouble.work, _work(model.crews[crew], walker.crews[crew], walker.stepper.status[0].now))
    trouble.short = 0
    for stock in range(len(model.stocks)):
        state = walker.stepper.scratch.state
        trouble.down += state[model.system.stocks[stock].queue]
        trouble.short += model.stocks[stock].count - state[model.system.stocks[stock].shelf]
    trouble.first_level = top_level(model, walker, 0)
    trouble.second_level = top_level(model, walker, 1)
    trouble.third_level = top_level(model, walker, 2)


@inner_kernel
def is_normal(model: Model, walker: Walker, trouble: Any, limits: Any) -> bool:
    return (
        trouble.down <= limits.down
        and trouble.work <= limits.work
        and trouble.short <= limits.short
        and trouble.first_level <= limits.first_level
        and trouble.second_level <= limits.second_level
        and trouble.third_level <= limits.third_level
        and not is_down(walker.stepper.scratch.state, model.system.top)
    )


@inner_kernel
def crew_rate(walker: Walker, crew: int) -> float:
    total = 0.0
    for group in range(crew * CLASSES, (crew + 1) * CLASSES):
        total += walker.rates[group]
    return total


@inner_kernel
def _rank_crews(model: Model, walker: Walker, first: int) -> None:
    """By the backlog that each can expect, in parts. Ties go to the higher load."""
    scores = walker.streams
    for crew in range(len(model.crews)):
        facts = model.crews[crew]
        work = _work(facts, walker.crews[crew], walker.stepper.status[0].now) + 0.1 * facts.repair
        scores[crew] = math.inf if crew == first else walker.crews[crew].down + work * crew_rate(walker, crew)
        walker.ranks[crew] = RANKS - 1
    for rank in range(min(LEADING_CREWS, len(model.crews))):
        best = 0
        for crew in range(len(model.crews)):
            best = crew if scores[crew] > scores[best] else best
        scores[best] = -1.0
        walker.leading[rank] = best
        walker.ranks[best] = rank


@inner_kernel
def _describe_repairs(model: Model, walker: Walker, index: int, inputs: Any, span: float) -> tuple[float, float]:
    """Those that a crew has under way, and the next. Returns the time until one of its repairers is free, and how many
    of them these repairs take up on average over the span."""
    facts = model.crews[index]
    crew = walker.crews[index]
    state = walker.stepper.scratch.state
    per_unit = 1 / model.figures[0].unit
    shortest = math.inf
    short = 0.0
    medium = 0.0
    long = 0.0
    held = 0.0
    for place in range(min(facts.servers, state[facts.queue]) if facts.queue else 0):
        due = walker.stepper.clocks[state[facts.queue + 1 + place] - 1].due
        if due < math.inf:
            left = (due - walker.stepper.status[0].now) * per_unit
            shortest = min(shortest, left)
            short += min(left, 1.0)
            medium += min(left / 4, 1.0)
            long += min(left / 16, 1.0)
            held += min(left, span * per_unit)
    inputs[17] = log_one_plus(shortest) if shortest < math.inf else 0.0
    inputs[18] = 2 * short / facts.servers
    inputs[19] = 2 * medium / facts.servers
    inputs[20] = 2 * long / facts.servers
    inputs[21] = 0.0
    if facts.queue and state[facts.queue] > facts.servers:
        inputs[21] = log_one_plus(model.parts[state[facts.queue + 1 + facts.servers] - 1].tail)
    inputs[22] = log_one_plus(max(crew.squares, 0.0) / max(crew.down - crew.served, 1))
    return shortest / per_unit if crew.served == facts.servers else 0.0, held / (span * per_unit)


@inner_kernel
def _servers(model: Model, walker: Walker, index: int, needed: float) -> float:
    servers = model.crews[index].servers
    return servers if servers != UNLIMITED_SERVERS else walker.crews[index].down + needed


@inner_kernel
def _race(load: float, needed: float) -> float:
    """By the chain of counts, the log of the chance that so many failures get ahead of the repairs."""
    return min(max(scaled_log(load) * needed / 8, -8.0), 8.0)


@inner_kernel
def _describe_crew(model: Model, walker: Walker, rank: int, total_rate: float, needed: float) -> None:
    index = walker.leading[rank]
    facts = model.crews[index]
    crew = walker.crews[index]
    now = walker.stepper.status[0].now
    per_unit = 1 / model.figures[0].unit
    rate = crew_rate(walker, index) + TINY
    is_limited = facts.servers != UNLIMITED_SERVERS
    servers = _servers(model, walker, index, needed)
    load = rate * facts.repair / servers
    left = max(crew.ends / crew.served - now, 0.0) if crew.served else 0.0
    inputs = walker.activations[COMMON_INPUTS + rank * CREW_INPUTS :]
    wait, held = _describe_repairs(model, walker, index, inputs, (1 + needed / servers) * facts.repair + TINY)
    inputs[0] = scaled_log(load)
    inputs[1] = _race(load, needed)
    inputs[16] = _race(rate * facts.repair / (servers - held + LEAST_FREE), needed)
    inputs[2] = is_limited / servers
    inputs[3] = log_one_plus(crew.down)
    inputs[4] = min(crew.down / servers, 1.0)
    inputs[5] = log_one_plus(wait * per_unit)
    inputs[6] = min(wait * per_unit, 48.0) / 12
    inputs[7] = log_one_plus(max(crew.latest - now, 0.0) * per_unit * (crew.served > 0))
    inputs[8] = log_one_plus(left * per_unit)
    inputs[9] = log_one_plus(crew.waiting * per_unit / servers)
    inputs[10] = scaled_log(facts.repair * per_unit)
    inputs[11] = scaled_log(rate / total_rate)
    inputs[12] = scaled_log(walker.rates[index * CLASSES + 2] / rate) / 2
    inputs[13] = scaled_log(walker.rates[index * CLASSES + 3] / rate) / 2
    inputs[14] = (top_level(model, walker, facts.window) - top_level(model, walker, 1)) / (needed + 1)
    # The failures to be expected before the queue moves, as a share of those that are needed.
    inputs[15] = log_one_plus(8 * rate * (wait + crew.waiting / servers) / needed)


@inner_kernel
def time_until_back(model: Model, walker: Walker) -> float:
    return walker.levels.values[model.stand_in.top * STRIDE + BACK] - walker.stepper.status[0].now


@inner_kernel
def _log_direct_chance(model: Model, walker: Walker, rate: float, needed: float) -> float:
    """That the next failures are just those which the top needs. With the race against the repairs, it gives the value
    of a fleet. A network cannot work that out from the level, since it takes the factorial of the needed number."""
    log_factorial = needed * rough_log(needed) - needed + rough_log(2 * math.pi * needed) / 2
    return min(top_level(model, walker, 0) + log_factorial - needed * rough_log(rate * model.figures[0].shortest), 0.0)


@inner_kernel
def describe(
    model: Model, walker: Walker, trouble: Any, limits: Any, horizon: float, repaired: int, rate: float
) -> None:
    """Before a step; or before the repair of an event gets its length. `rate` is that of all failures."""
    figures = model.figures[0]
    inputs = walker.activations
    now = walker.stepper.status[0].now
    per_unit = 1 / figures.unit
    top = model.stand_in.top * STRIDE
    needed = max(walker.levels.values[top + NEEDED], 0.5)
    back = time_until_back(model, walker)
    total_rate = rate + TINY
    lasting = 0
    capacity = 0.0
    for crew in range(len(model.crews)):
        lasting += walker.crews[crew].lasting
        repair = model.crews[crew].repair
        capacity += _servers(model, walker, crew, needed) / repair if repair else 0.0
    inputs[0] = 1.0
    for window in range(COMMON_WINDOWS):
        level = top_level(model, walker, window)
        inputs[1 + window] = max(level, -100.0) / 20
        inputs[5 + window] = max(level / needed, -30.0) / 5
    inputs[9] = min(needed, 256.0) / 32
    inputs[10] = scaled_log(needed) * 2
    inputs[11] = 1 / needed
    inputs[12] = needed / (len(model.parts) - trouble.down + 1) * 2
    inputs[13] = back == math.inf
    inputs[14] = scaled_log(min(back * per_unit, LONGEST)) if back < math.inf else 0.0
    inputs[15] = inputs[14] * min(needed, 8.0) / 4
    inputs[16] = log_one_plus(trouble.down)
    inputs[17] = scaled_log((trouble.down + 1) / (limits.down + 1)) * 2
    inputs[18] = min(max(trouble.down - limits.down, -2.0), 4.0) / 2
    inputs[19] = scaled_log((trouble.work * per_unit + 0.25) / (limits.work * per_unit + 0.25))
    inputs[20] = log_one_plus(max(trouble.third_level - limits.third_level, 0.0))
    inputs[21] = is_normal(model, walker, trouble, limits)
    inputs[22] = scaled_log(min((horizon - now) * per_unit, 4 * LONGEST))
    inputs[23] = scaled_log(min((horizon - now) * total_rate / needed, LONGEST))
    inputs[24] = scaled_log(total_rate * figures.unit)
    inputs[25] = log_one_plus(lasting)
    inputs[26] = figures.spread / 2
    inputs[27] = figures.tail / 2
    inputs[28] = figures.shared_level / LOG_REACH + 1
    inputs[29] = scaled_log(walker.rates[len(model.crews) * CLASSES] / total_rate) / 2 + MOST_LOG / 8
    inputs[30] = walker.levels.values[top + DOWN]
    for place in range(31, 36):
        inputs[place] = 0.0
    if repaired == NONE:
        due = walker.stepper.clocks[walker.stepper.queue[1]].due
        inputs[31] = scaled_log(min(max((due - now) * per_unit, SOONEST), LONGEST))
    else:
        inputs[32] = 1.0
        inputs[33] = scaled_log(model.parts[repaired].repair * per_unit)
        inputs[34] = model.parts[repaired].spread
        row = model.system.events[repaired]
        inputs[35] = log_one_plus(max(walker.parts[repaired if row.partner < 0 else row.partner].gain, 0.0))
    inputs[36] = 1 - figures.has_floor
    inputs[37] = log_one_plus(max(trouble.second_level - limits.second_level, 0.0))
    inputs[38] = max(_log_direct_chance(model, walker, total_rate, needed), -100.0) / 20
    inputs[39] = _race(total_rate / (capacity + TINY), needed)
    _rank_crews(model, walker, NONE if repaired == NONE else model.parts[repaired].crew)
    for rank in range(min(LEADING_CREWS, len(model.crews))):
        _describe_crew(model, walker, rank, total_rate, needed)
    if figures.is_operated:
        describe_operations(model, walker, horizon, repaired, total_rate, needed)
