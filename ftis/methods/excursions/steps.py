"""One step of a path: under the true rates, or under those that the network has just given, with their ratio."""

import math
from typing import Any

from ftis.methods.excursions.features import crew_rate, time_until_back
from ftis.methods.excursions.lengths import draw_tilted, tilt_cells
from ftis.methods.excursions.levels import IS_LIVE, NEEDED, STRIDE, descend, descent_chances
from ftis.methods.excursions.model import COMMON_WINDOWS, Model
from ftis.methods.excursions.network import (
    ALPHAS,
    CLASSES,
    FIRST_AT,
    LENGTH,
    ODDS,
    OUTPUTS_AT,
    POINTED,
    POINTED_STREAMS,
    RANKS,
    VALUE,
    VALUE_SCALE,
    rough_exp,
    rough_log,
)
from ftis.methods.excursions.rate_sums import NONE, choose_among, draw_by_rate
from ftis.methods.excursions.records import DETAILS, NO_LESSON, STREAMS, Lessons
from ftis.methods.excursions.walker import Walker, end_instant, mark_clock, top_level
from ftis.model.measures import IS_FAILING
from ftis.model.visits import SAME_INSTANT
from ftis.process.gates import is_down
from ftis.process.laws import draw_beyond, hazard
from ftis.process.stepper import AT_THE_START, age_of, apply_event, begun_repair, least_length, next_event, set_repair
from ftis.process.transitions import next_bernoulli, start, take_branch
from ftis.runtime.compiled import inner_kernel
from ftis.runtime.streams import exponential, uniform

LEAST_ALPHA = 0.2  # no failure is made more than five times rarer
MOST_LOG_FACTOR = 30.0  # a higher rate would make steps too short for the digits of the time
LEAST_LOG_VALUE = -230.0  # weights and their squares stay within a double
# The floor on the value is this far under the level. Where the network's value is not clearly above it, pointed
# failures get this rate over the time that is left.
FLOOR_MARGIN, FLOOR_MATTERS, FLOOR_RATE = 0.7, 0.4, 0.5
MOST_DRIFT = 1.5  # of the weight's log while nothing happens; then the network is asked again
STALE_DRIFT = 0.3  # likewise, where a step has ended anyway
LEAST_CHANCE, MOST_RAISE = 0.02, 0.7  # of a Bernoulli draw; the network may add up to the second of what is left
START_CHANCE = 0.4  # over the number of dependencies: the least chance of a draw at time 0
SHARED_STREAM = POINTED_STREAMS - 1
# In place of the event of a step.
NOTHING, AT_THE_HORIZON = -2, -3


@inner_kernel
def _window_of(model: Model, walker: Walker, stream: int) -> int:
    return stream if stream < COMMON_WINDOWS else model.crews[walker.leading[stream - COMMON_WINDOWS]].window


@inner_kernel
def _is_open(model: Model, walker: Walker, stream: int) -> bool:
    if stream == SHARED_STREAM:
        return walker.rates[len(walker.factors)] > 0
    is_live = walker.levels.values[model.stand_in.top * STRIDE + IS_LIVE] > 0
    return is_live and stream < COMMON_WINDOWS + len(model.crews)


@inner_kernel
def _factor(walker: Walker, output: int) -> float:
    return rough_exp(min(walker.activations[OUTPUTS_AT + output], MOST_LOG_FACTOR))


@inner_kernel
def _alpha_output(walker: Walker, group: int) -> int:
    return ALPHAS + walker.ranks[group // CLASSES] * CLASSES + group % CLASSES


@inner_kernel
def read_outputs(model: Model, walker: Walker, plan: Any, path: Any) -> None:
    """The value, and the rate of each stream of failures."""
    figures = model.figures[0]
    groups = len(walker.factors)
    left = plan.horizon + plan.margin - walker.stepper.status[0].now
    back = time_until_back(model, walker)
    window = max(min(back, left), SAME_INSTANT * plan.horizon)
    path.log_value = min(max(VALUE_SCALE * walker.activations[OUTPUTS_AT + VALUE], LEAST_LOG_VALUE), 0.0)
    path.unit = path.total_rate + 1 / window
    path.tilted_rate = 0.0
    least = plan.exploration * path.total_rate / len(model.crews)
    for group in range(groups):
        walker.streams[group] = 0.0
        if walker.rates[group] > 0:
            alpha = LEAST_ALPHA + _factor(walker, _alpha_output(walker, group))
            walker.factors[group] = alpha + least / walker.rates[group]
            walker.streams[group] = alpha * walker.rates[group] + least
        path.tilted_rate += walker.streams[group]
    needed = walker.levels.values[model.stand_in.top * STRIDE + NEEDED]
    floor = top_level(model, walker, 0) + needed * rough_log(min(window / figures.shortest, 1.0)) - FLOOR_MARGIN
    has_floor = figures.has_floor != 0 and back < math.inf and plan.exploration > 0
    for stream in range(POINTED_STREAMS):
        rate = (_factor(walker, POINTED + stream) + plan.exploration) * path.unit
        if not stream and has_floor and floor > path.log_value - FLOOR_MATTERS:
            rate += FLOOR_RATE / window
        walker.streams[groups + stream] = rate if _is_open(model, walker, stream) else 0.0
        path.tilted_rate += walker.streams[groups + stream]
    if has_floor:
        path.log_value = max(path.log_value, floor)
    if plan.focus:
        path.log_value -= rough_log(1 + (left / plan.focus) ** 2)


@inner_kernel
def use_true_rates(model: Model, walker: Walker, path: Any) -> None:
    path.total_rate = 0.0
    for crew in range(len(model.crews)):
        path.total_rate += crew_rate(walker, crew)
    path.tilted_rate = path.total_rate


@inner_kernel
def _note_exposures(model: Model, walker: Walker, path: Any, details: Any, length: float) -> None:
    for group in range(len(walker.factors)):
        details[_alpha_output(walker, group) - ALPHAS] += walker.rates[group] * length
    for stream in range(POINTED_STREAMS):
        details[POINTED - ALPHAS + stream] = path.unit * length * _is_open(model, walker, stream)


@inner_kernel
def _tilted_failure(model: Model, walker: Walker, path: Any, lessons: Lessons) -> int:
    """Its weight counts every stream that could have led to the part."""
    groups = len(walker.factors)
    chosen = choose_among(walker.streams, 0, len(walker.streams), uniform(walker.stream) * path.tilted_rate)
    if groups <= chosen < groups + SHARED_STREAM:
        event = descend(model.stand_in, walker.levels, _window_of(model, walker, chosen - groups), walker.stream)
    else:
        event = draw_by_rate(model.rate_sums, walker.rates, min(chosen, groups), walker.stream)
    facts = model.parts[event]
    rate = walker.parts[event].rate
    descent_chances(model.stand_in, walker.levels, event, walker.chances)
    tilted = rate * walker.factors[facts.group]
    shared = walker.rates[facts.shared_slot] / walker.rates[groups] if facts.shared_slot != NONE else 0.0
    for stream in range(POINTED_STREAMS):
        if walker.streams[groups + stream]:
            chance = shared if stream == SHARED_STREAM else walker.chances[_window_of(model, walker, stream)]
            tilted += walker.streams[groups + stream] * chance
    path.weight *= rate / tilted
    if path.parent != NO_LESSON:
        shares = lessons.details[path.parent, STREAMS:]
        shares[_alpha_output(walker, facts.group) - ALPHAS] = rate / tilted
        from_outputs = rate * _factor(walker, _alpha_output(walker, facts.group))
        for stream in range(POINTED_STREAMS):
            if walker.streams[groups + stream]:
                chance = shared if stream == SHARED_STREAM else walker.chances[_window_of(model, walker, stream)]
                shares[RANKS * CLASSES + stream] = path.unit * chance / tilted
                from_outputs += path.unit * chance * _factor(walker, POINTED + stream)
        lessons.rows[path.parent].floor_share = max(1 - from_outputs / tilted, 0.0)
    return event


@inner_kernel
def _next_change(model: Model, walker: Walker, plan: Any, path: Any, lessons: Lessons, is_tilted: bool) -> int:
    """Moves the time on, and returns the event whose turn it is."""
    status = walker.stepper.status[0]
    event, end = next_event(walker.stepper)
    if end > plan.horizon * (1 + SAME_INSTANT):
        event = AT_THE_HORIZON
        end = plan.horizon
    excess = path.tilted_rate - path.total_rate
    length = max(end - status.now, 0.0)
    if excess * length > MOST_DRIFT:
        event = NOTHING
        length = MOST_DRIFT / excess
        end = status.now + length
    wait = exponential(walker.stream) / path.tilted_rate
    is_proposed = wait < length
    length = min(wait, length)
    status.now = min(status.now + wait, end) if is_proposed else end
    if is_tilted:
        path.weight *= math.exp(excess * length)
        path.drift += excess * length
        if path.parent != NO_LESSON:
            _note_exposures(model, walker, path, lessons.details[path.parent], length)
    if not is_proposed:
        path.is_last = event == AT_THE_HORIZON and plan.target == IS_FAILING and not plan.is_mean
        if not (path.is_last and path.tilted_rate > 0):
            return event
        # One failure, drawn by its rate, stands for the rates of all.
        path.weight *= path.tilted_rate
    if is_tilted:
        event = _tilted_failure(model, walker, path, lessons)
    else:
        group = choose_among(walker.rates, 0, len(walker.factors), uniform(walker.stream) * path.total_rate)
        event = draw_by_rate(model.rate_sums, walker.rates, group, walker.stream)
    if model.parts[event].ages:
        own = hazard(model.lives[event], age_of(model.system, walker.stepper, event, status.now))
        return event if 0 <= uniform(walker.stream) * walker.parts[event].bound < own else NOTHING
    return event


@inner_kernel
def _draw_bernoulli(model: Model, walker: Walker, path: Any, lessons: Lessons, is_tilted: bool) -> bool:
    true = model.system.dependencies[next_bernoulli(walker.stepper.scratch.state)].probability
    least = max(true, LEAST_CHANCE)
    chance = max(true, START_CHANCE / len(model.system.dependencies)) if path.is_first else true
    if is_tilted:
        chance = least + (1 - least) * MOST_RAISE / (1 + 1 / _factor(walker, ODDS))
    fires = uniform(walker.stream) < chance
    path.weight *= true / chance if fires else (1 - true) / (1 - chance)
    if is_tilted and path.parent != NO_LESSON:
        row = lessons.rows[path.parent]
        row.fired += fires
        row.missed += not fires
        row.least_chance = least if fires else row.least_chance
    return fires


@inner_kernel
def _has_passed_bound(model: Model, walker: Walker, event: int) -> bool:
    """Whether it is due only because the span of the bound on its hazard has ended."""
    clock = walker.stepper.clocks[event]
    is_due = clock.due <= walker.stepper.status[0].now
    return model.parts[event].ages != 0 and is_due and not (clock.is_down or walker.parts[event].is_drawn)


@inner_kernel
def take_step(model: Model, walker: Walker, plan: Any, path: Any, lessons: Lessons, is_tilted: bool) -> int:
    """Returns the number of `changed` events, or AT_THE_HORIZON."""
    stepper = walker.stepper
    event = (
        _next_change(model, walker, plan, path, lessons, is_tilted) if stepper.status[0].is_started else AT_THE_START
    )
    now = stepper.status[0].now
    if event < AT_THE_START:
        return 0 if event == NOTHING and not path.is_last else AT_THE_HORIZON
    if event == AT_THE_START:
        start(model.system, stepper.scratch, stepper.scratch.state)
    elif _has_passed_bound(model, walker, event):
        clock = stepper.clocks[event]
        mark_clock(walker, event)
        clock.age = clock.limit
        clock.since = now
        clock.limit = math.inf
        walker.changed[0] = event
        path.is_unchanged = abs(path.drift) < STALE_DRIFT
        return 1
    else:
        apply_event(model.system, stepper, event, now)
    while next_bernoulli(stepper.scratch.state) >= 0:
        fires = _draw_bernoulli(model, walker, path, lessons, is_tilted)
        take_branch(model.system, stepper.scratch, stepper.scratch.state, int(fires))
    path.has_moved = 1
    changed = end_instant(model, walker, event, now)
    draw_true_repairs(model, walker, is_tilted and not is_down(stepper.scratch.state, model.system.top))
    return changed


@inner_kernel
def pending_repair(walker: Walker) -> int:
    """The next event whose repair has to get a length, or NONE."""
    pending = walker.stepper.status[0].pending
    return walker.stepper.pending[pending - 1] if pending else NONE


@inner_kernel
def draw_true_repairs(model: Model, walker: Walker, is_tilted: bool) -> None:
    """Up to the first that the network is to tilt. Their events are among the changed ones already."""
    while pending_repair(walker) != NONE and not (is_tilted and model.parts[pending_repair(walker)].law != NONE):
        event = begun_repair(walker.stepper)
        least = least_length(walker.stepper, event)
        set_repair(walker.stepper, event, draw_beyond(model.rules.repairs[event], least, walker.stream))


@inner_kernel
def draw_tilted_repair(model: Model, walker: Walker, path: Any, lessons: Lessons) -> None:
    event = begun_repair(walker.stepper)
    row = model.parts[event].law
    if row == NONE:
        length = draw_beyond(model.rules.repairs[event], 0.0, walker.stream)
    else:
        outputs = walker.activations[OUTPUTS_AT + LENGTH :]
        tilt_cells(model.tables[row], outputs, walker.activations[FIRST_AT:], walker.chances)
        length, cell, ratio = draw_tilted(model.rules.repairs[event], model.edges, row, walker.chances, walker.stream)
        path.weight *= ratio
        if path.parent != NO_LESSON:
            lessons.rows[path.parent].cell = cell
            for place in range(DETAILS):
                lessons.details[path.parent, place] = model.tables[row, place]
    mark_clock(walker, event)
    set_repair(walker.stepper, event, length)
    walker.changed[0] = event
