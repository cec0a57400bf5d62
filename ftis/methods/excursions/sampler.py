"""Histories, and the excursions that start from them.

A history follows the true laws, and scores nothing itself. From its first state and from each normal one, excursions
start. Those are tilted, split and thinned out by the value, and end in the next normal state. One loop serves both, so
that the transitions are compiled into it once.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.features import describe, is_normal, measure_trouble
from ftis.methods.excursions.levels import DOWN, STRIDE, WINDOWS
from ftis.methods.excursions.model import Model
from ftis.methods.excursions.network import INPUTS, Singles, run_network
from ftis.methods.excursions.rate_sums import NONE
from ftis.methods.excursions.records import IS_STEP, MOST_SPLITS, NO_LESSON, Findings
from ftis.methods.excursions.steps import (
    AT_THE_HORIZON,
    draw_tilted_repair,
    pending_repair,
    read_outputs,
    take_step,
    use_true_rates,
)
from ftis.methods.excursions.walker import IS_WAITING, Walker, follow_changes, mark_status, restart_walker, with_journal
from ftis.model.measures import HAS_FAILED, IS_DOWN, IS_FAILING
from ftis.model.visits import SAME_INSTANT
from ftis.process.gates import is_down, severity
from ftis.runtime.arrays import Array, Stop
from ftis.runtime.compiled import inner_kernel, kernel
from ftis.runtime.journal import has_room, pop_checkpoint, push_checkpoint, restore_checkpoint
from ftis.runtime.streams import find_in_cumulative, start_stream, uniform

# The window of a path's weight, over its aim. A narrower one would split and end paths on the noise of the value.
LEAST_EXCESS, MOST_EXCESS = 0.35, 2.0
MOST_COPIES, MOST_STARTS = 30, 3000  # from one split, and from one state of a history
LEAST_STARTS = 0.02  # on average from a state that is looked at, in case its value is far too low
# Of one round of roulette. Otherwise no path would get past a state whose value is far too low, and so none would show
# the network its mistake.
LEAST_SURVIVAL = 0.2


@inner_kernel
def _note_causes(model: Model, walker: Walker, causes: Array, score: float) -> None:
    """The parts that are down, under gates that are down all the way to the top."""
    is_cause = walker.levels.shares
    is_cause[model.stand_in.top * WINDOWS] = 1.0
    for index in range(model.stand_in.top, -1, -1):
        node = model.stand_in.nodes[index]
        if is_cause[index * WINDOWS]:
            is_cause[index * WINDOWS] = 0.0
            for link in range(node.start, node.stop):
                child = model.stand_in.links[link]
                is_cause[child * WINDOWS] += walker.levels.values[child * STRIDE + DOWN]
            if index < len(causes):
                causes[index, 0] += score
                causes[index, 1] += score * (walker.parts[index].status == IS_WAITING)


@inner_kernel
def _span_of(times: Array, time: float) -> int:
    return find_in_cumulative(times, 0, len(times), time * (1 - SAME_INSTANT))


@inner_kernel
def _score_down_time(times: Array, scores: Array, start: float, stop: float, weight: float) -> None:
    for span in range(_span_of(times, start), _span_of(times, stop) + 1):
        scores[span] += weight * max(min(stop, times[span]) - start, 0.0)
        start = max(start, times[span])


@inner_kernel
def _arrive(
    model: Model, walker: Walker, plan: Any, path: Any, troubles: Any, findings: Findings, times: Array, run: int
) -> bool:
    """Judge the state after an instant. False if the path ends in it."""
    now = walker.stepper.status[0].now
    tally = findings.tally[0]
    is_top_down = is_down(walker.stepper.scratch.state, model.system.top)
    is_new = is_top_down and not path.was_down
    is_start = is_normal(model, walker, troubles[0], troubles[1])
    path.has_moved = 0
    path.was_down = is_top_down
    if is_new and (not path.is_history or (path.is_first and plan.target == HAS_FAILED)):
        path.has_fallen = 1
        tally.hits += 1
        if plan.target == HAS_FAILED or (plan.target == IS_FAILING and (plan.is_mean or path.is_last)):
            findings.scores[run, _span_of(times, now)] += path.weight / plan.scale
        if path.parent != NO_LESSON:
            findings.lessons.rows[path.parent].score = path.weight / path.scale
            findings.lessons.rows[path.parent].end = now
        if len(findings.causes):
            _note_causes(model, walker, findings.causes, path.weight / plan.scale)
    if path.is_last or (is_top_down and plan.target == HAS_FAILED):
        return False
    if not path.is_history:
        return not is_start
    if len(findings.troubles):
        place = (
            tally.troubles if tally.troubles < len(findings.troubles) else int(uniform(walker.stream) * tally.troubles)
        )
        if place < len(findings.troubles):
            findings.troubles[place] = troubles[0]
        tally.troubles += 1
    tally.normal += is_start or path.is_first != 0
    path.looks = path.is_first != 0 or (is_start and uniform(walker.stream) < plan.look)
    return True


@inner_kernel
def _start_excursions(walker: Walker, plan: Any, path: Any, splits: NDArray[Any], tally: Any) -> None:
    """As many as bring each one's weight to its aim. The history waits as the last copy of the first split.

    The sampling is systematic: a fraction is carried on to the next state, since rounding each at random adds variance.
    """
    weight = path.weight / (1.0 if path.is_first else plan.look)
    value = weight * math.exp(path.log_value)
    expected = min(max(value / plan.scale, LEAST_STARTS), MOST_STARTS) if plan.scale < math.inf else 0.0
    count = int(path.remainder + expected)
    path.remainder += expected - count
    tally.values += value
    tally.starts += count
    path.looks = 0
    path.is_first = 0
    if count:
        push_checkpoint(walker.journal, 0)
        split = splits[0]
        path.history_weight = path.weight
        path.weight = weight / expected
        path.scale = value / expected
        split.copies = count
        split.parent = NO_LESSON
        split.weight = path.weight
        path.depth = 1
        path.used = 0
        path.steps = 0
        path.is_history = 0
        path.is_resumed = 1
        path.has_fallen = path.was_down
        split.was_down = path.was_down


@inner_kernel
def _keep_in_window(walker: Walker, plan: Any, path: Any, splits: NDArray[Any], findings: Findings) -> bool:
    """Split a path whose weight is too high, and play roulette with one whose weight is too low. False if it loses."""
    value = path.weight * math.exp(path.log_value) / path.scale
    if path.parent != NO_LESSON:
        findings.lessons.rows[path.parent].rest = value
    # Thinning out an excursion that grows without end costs variance, but no bias.
    excess = value / max(path.steps / plan.patience, 1.0) ** 4
    if not excess >= LEAST_EXCESS:
        chance = max(excess, LEAST_SURVIVAL)
        path.weight /= chance
        return uniform(walker.stream) < chance
    if excess > MOST_EXCESS and path.depth < MOST_SPLITS and has_room(walker.journal, path.used):
        copies = int(min(excess + 0.5, MOST_COPIES))
        split = splits[path.depth]
        path.weight /= copies
        split.copies = copies - 1
        split.parent = path.parent
        split.weight = path.weight
        split.value = value / copies
        split.before = path.used
        path.used = push_checkpoint(walker.journal, path.used)
        path.depth += 1
    return True


@inner_kernel
def _resume(walker: Walker, path: Any, splits: NDArray[Any]) -> None:
    """Go back to the last split, and take its next copy."""
    split = splits[path.depth - 1]
    restore_checkpoint(walker.journal)
    split.copies -= 1
    path.weight = split.weight
    path.parent = split.parent
    path.is_resumed = 1
    path.has_moved = 0
    path.is_unchanged = 0
    path.is_last = 0
    path.was_down = split.was_down
    path.has_fallen = path.was_down
    if path.depth == 1:
        path.steps = 0
        path.is_history = not split.copies
        path.weight = split.weight if split.copies else path.history_weight
    elif not split.copies:
        pop_checkpoint(walker.journal, split.before, path.used)
        path.used = split.before
        path.depth -= 1


@inner_kernel
def _open_lesson(walker: Walker, path: Any, trouble: Any, findings: Findings) -> None:
    index = findings.tally[0].lessons
    row = findings.lessons.rows[index]
    row.parent = path.parent
    row.cell = IS_STEP
    row.down = trouble.down
    row.level = trouble.first_level
    row.time = walker.stepper.status[0].now
    row.log_weight = math.log(path.weight / path.scale)
    row.floor_share = 1.0
    for place in range(INPUTS):
        findings.lessons.inputs[index, place] = walker.activations[place]
    path.parent = index
    findings.tally[0].lessons += 1


@inner_kernel
def _close_lessons(path: Any, splits: NDArray[Any], findings: Findings) -> None:
    """There is no room for more. What is still to run counts with its value."""
    for depth in range(1, path.depth):
        findings.lessons.rows[splits[depth].parent].score += splits[depth].copies * splits[depth].value
    if path.parent != NO_LESSON:
        findings.lessons.rows[path.parent].score += findings.lessons.rows[path.parent].rest
        findings.lessons.rows[path.parent].rest = 0.0


@inner_kernel
def _run_history(
    model: Model,
    walker: Walker,
    weights: Singles,
    plan: Any,
    path: Any,
    troubles: Any,
    splits: NDArray[Any],
    findings: Findings,
    times: Array,
    run: int,
    stop: Stop,
) -> bool:
    """False if it was cut short."""
    status = walker.stepper.status[0]
    lessons = findings.lessons
    goes_on = True
    while not stop[0]:
        if not goes_on:
            if path.is_history:
                return True
            _resume(walker, path, splits)
        mark_status(walker)
        measure_trouble(model, walker, troubles[0])
        repaired = pending_repair(walker)
        goes_on = (
            not path.has_moved or repaired != NONE or _arrive(model, walker, plan, path, troubles, findings, times, run)
        )
        if not goes_on:
            continue
        is_tilted = not (path.is_history or path.has_fallen or (repaired != NONE and model.parts[repaired].law == NONE))
        if is_tilted or path.looks:
            use_true_rates(model, walker, path)
            if not path.is_unchanged:
                describe(model, walker, troubles[0], troubles[1], plan.horizon + plan.margin, repaired, path.total_rate)
                run_network(weights, walker.activations, 0)
                path.drift = 0.0
            if repaired == NONE:
                read_outputs(model, walker, plan, path)
        if path.looks:
            _start_excursions(walker, plan, path, splits, findings.tally[0])
            mark_status(walker)
            is_tilted = not (path.is_history or path.has_fallen)
        if is_tilted and repaired == NONE and not path.is_resumed:
            goes_on = _keep_in_window(walker, plan, path, splits, findings)
            mark_status(walker)
            if not goes_on:
                continue
        path.is_resumed = 0
        path.is_unchanged = 0
        if is_tilted and len(lessons.rows):
            if findings.tally[0].lessons == len(lessons.rows):
                _close_lessons(path, splits, findings)
                return False
            _open_lesson(walker, path, troubles[0], findings)
        is_first = not status.is_started
        changed = 1
        if repaired != NONE:
            draw_tilted_repair(model, walker, path, lessons)
        else:
            before = status.now
            counted = severity(model.system, walker.stepper.scratch.state) / plan.scale
            if not is_tilted:
                use_true_rates(model, walker, path)
            changed = take_step(model, walker, plan, path, lessons, is_tilted)
            goes_on = changed != AT_THE_HORIZON
            path.steps += 1
            findings.tally[0].history_steps += path.is_history
            findings.tally[0].steps += not path.is_history
            if path.was_down and not path.is_history and plan.target == IS_DOWN:
                if plan.is_mean:
                    _score_down_time(times, findings.scores[run], before, status.now, path.weight * counted)
                elif not goes_on:
                    findings.scores[run, len(times) - 1] += path.weight / plan.scale
        follow_changes(model, walker, changed, plan.horizon, is_first)
    return False


@kernel
def sample_histories(
    model: Model,
    plain: Walker,
    weights: Singles,
    plans: NDArray[Any],
    paths: NDArray[Any],
    troubles: NDArray[Any],
    splits: NDArray[Any],
    findings: Findings,
    times: Array,
    key: np.uint64,
    first: int,
    stop: Stop,
) -> int:
    """Returns the number of histories that are done. `troubles` has room for that of the state, and then the limits."""
    walker = with_journal(plain)
    path = paths[0]
    for run in range(len(findings.scores)):
        start_stream(walker.stream, key, first + run)
        restart_walker(walker)
        path.is_history = 1
        path.is_first = 1
        path.has_fallen = 0
        path.was_down = 0
        path.has_moved = 0
        path.looks = 0
        path.is_unchanged = 0
        path.is_last = 0
        path.steps = 0
        path.parent = NO_LESSON
        path.weight = 1.0
        path.remainder = uniform(walker.stream)
        if not _run_history(model, walker, weights, plans[0], path, troubles, splits, findings, times, run, stop):
            return run
    return len(findings.scores)
