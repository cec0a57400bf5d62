"""What the network sees of stocks, shifts and loads. These inputs stay 0 for a system that has none."""

import math
from typing import Any

from ftis.methods.excursions.model import COMMON_INPUTS, CREW_INPUTS, LEADING_CREWS, Model
from ftis.methods.excursions.network import rough_log
from ftis.methods.excursions.rate_sums import NONE
from ftis.methods.excursions.scales import log_one_plus, scaled_log
from ftis.methods.excursions.walker import Walker
from ftis.model.operations import DAY, WEEK
from ftis.process.gates import is_down
from ftis.process.shifts import end_of_work, worked_by
from ftis.process.system import ORDER
from ftis.runtime.arrays import TINY
from ftis.runtime.compiled import inner_kernel

FIRST_INPUT = COMMON_INPUTS + LEADING_CREWS * CREW_INPUTS
SEEN_ORDERS = 64  # an order takes the first free place, so these hold all but those of a very busy stock


@inner_kernel
def _log_chance_of(count: float, mean: float) -> float:
    """Roughly, that a Poisson number of this mean reaches the count."""
    return min(count * rough_log(mean / count + TINY) + count - mean, 0.0) if count > mean else 0.0


@inner_kernel
def _most_pressed(model: Model, walker: Walker, left: float) -> int:
    state = walker.stepper.scratch.state
    chosen = 0
    highest = -math.inf
    for index in range(len(model.stocks)):
        facts = model.stocks[index]
        stock = model.system.stocks[index]
        score = state[stock.queue] + _log_chance_of(state[stock.shelf] + 1, facts.rate * min(facts.lead, left))
        chosen = index if score > highest else chosen
        highest = max(highest, score)
    return chosen


@inner_kernel
def _describe_stock(model: Model, walker: Walker, index: int, left: float, needed: float, inputs: Any) -> None:
    facts = model.stocks[index]
    stock = model.system.stocks[index]
    state = walker.stepper.scratch.state
    now = walker.stepper.status[0].now
    lead = min(facts.lead, left)
    first = math.inf
    total = 0.0
    orders = 0
    for order in range(stock.orders_start, min(stock.orders_stop, stock.orders_start + SEEN_ORDERS)):
        if is_down(state, order):
            due = walker.stepper.clocks[order].due
            own = min(due - now, left) if due < math.inf else lead
            first = min(first, own)
            total += own
            orders += 1
    first = first if orders else lead
    mean = total / orders if orders else lead
    requests = state[stock.shelf] + needed
    inputs[0] = 1.0 if stock.orders_stop > stock.orders_start else -1.0
    inputs[1] = log_one_plus(state[stock.shelf])
    inputs[2] = log_one_plus(state[stock.queue])
    inputs[3] = log_one_plus(orders)
    inputs[4] = scaled_log(first / model.figures[0].unit)
    inputs[5] = scaled_log(facts.rate * lead)
    inputs[6] = scaled_log(first / (lead + TINY))
    inputs[16] = scaled_log(mean / (lead + TINY)) * 4
    inputs[7] = max(_log_chance_of(requests, facts.rate * mean), -60.0) / 12
    inputs[8] = max(_log_chance_of(requests, facts.rate * first), -60.0) / 12


@inner_kernel
def _describe_shift(shift: Any, now: float, unit: float, failures: float, inputs: Any) -> None:
    """`failures` is their rate over the number that the top still needs."""
    done = worked_by(shift, now)
    wait = end_of_work(shift, now, 0.0) - now
    inputs[10] = scaled_log(failures * (WEEK - (shift.days - 1) * DAY - shift.length) + 1e-3) + 2
    inputs[11] = log_one_plus(wait / unit)
    inputs[12] = 1 - (worked_by(shift, now + DAY) - done) / shift.length
    inputs[13] = 1 - (worked_by(shift, now + 3 * DAY) - done) / (3 * shift.length)


@inner_kernel
def describe_operations(
    model: Model, walker: Walker, horizon: float, repaired: int, rate: float, needed: float
) -> None:
    figures = model.figures[0]
    inputs = walker.activations[FIRST_INPUT:]
    now = walker.stepper.status[0].now
    is_order = repaired != NONE and model.system.events[repaired].role == ORDER
    if len(model.stocks):
        index = model.system.events[repaired].stock if is_order else _most_pressed(model, walker, horizon - now)
        _describe_stock(model, walker, index, horizon - now, needed, inputs)
    inputs[9] = is_order
    shift = model.crews[walker.leading[0]].shift
    for place in range(10, 14):
        inputs[place] = 0.0
    if shift != NONE:
        _describe_shift(model.rules.shifts[shift], now, figures.unit, rate / needed, inputs)
    inputs[14] = 2 * scaled_log(rate / (figures.rate + TINY))
    # The log of the factor by which the failures that are needed would speed each other up, were all on one load.
    inputs[15] = min(figures.power * needed * needed / max(len(model.parts), needed) / 16, 4.0)
