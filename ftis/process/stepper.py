"""The stepper: the one place where the clocks of a system advance.

A step takes the event that is due first, applies it, makes its Bernoulli draws, and updates the clocks of the events
that changed. `advance` does so under the true laws, but for what a caller has forced or held. The guided sampler calls
the same three functions, with draws of its own between them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.model.visits import SAME_INSTANT
from ftis.process.clocks import CLOCK, UNDRAWN, ClockRules, age_at, build_queue, queue_size, reschedule
from ftis.process.gates import is_down, severity
from ftis.process.laws import draw_beyond, hazard, log_survival
from ftis.process.shifts import end_of_work, is_on_shift, worked_by
from ftis.process.stress import exposure_by, stress_at, time_of_exposure
from ftis.process.system import END_OF_LIST, FIXED_TIMER, JOB, MENDED, PART, REPLACED, Scratch, System, new_scratch
from ftis.process.transitions import next_bernoulli, note_change, reset_countdown, speed_of, start, take_branch
from ftis.runtime.arrays import Array, Stop, padded, records
from ftis.runtime.compiled import inner_kernel, outlined_kernel
from ftis.runtime.streams import Stream, uniform

# `pending` repairs have begun and lack a length. The last visit was that of `timer`, at the time `visit`.
# `log_ratio` is the likelihood ratio of all the biased draws.
# The top has gone down so many times, `falls`. Its `severity` last changed at `changed`, and up to then its integral is
# `down_time`.
# `quiet` counts the latest steps that were boundaries and left the top up. So many failures are `logged`.
STATUS = records(
    "is_started pending timer forced steps falls quiet logged", "now visit log_ratio changed severity down_time"
)
FAILURE = records("event", "time hazard")
AT_THE_START = -1  # in place of an event
NO_PRIMARY = -1  # for an instant that no failure has opened
SNAP = 2.0**13 + 1  # rounds a visit's time to 40 bits, so that 3 × 0.1 ties with 0.3
# A repair that is held lasts for a quarter, a half, three quarters or all of that time, with these chances. The shorter
# ones let another failure take over an outage.
HELD_SHARES = np.array([0.03, 0.03, 0.04, 0.9])
EARLY_HOLD = 0.2  # each repair that was to be held and was not raises the weight, and there may be many early ones
LEAST_LOG_LASTING = -600.0  # near the least that a double holds
UNLIMITED = 2**62


class Stepper(NamedTuple):
    """The state, the clocks, the queue and the status are views of `memory`, so a copy of that copies a run."""

    rules: ClockRules
    scratch: Scratch
    clocks: NDArray[Any]
    queue: NDArray[np.int32]
    status: NDArray[Any]
    memory: NDArray[np.int64]
    pending: NDArray[np.int32]
    chances: Array  # by dependency: if above 0, its chance in a forced instant and at the start
    failures: NDArray[Any]  # the run's first failures by the parts' own lives, as far as there is room


def new_stepper(system: System, rules: ClockRules, logged: int = 0) -> Stepper:
    events = len(system.events)
    words = len(system.initial), (events + 1) * CLOCK.itemsize // 8, queue_size(events) // 2, STATUS.itemsize // 8
    memory = padded(np.zeros(sum(words), np.int64))
    state, clocks, queue, status = np.split(memory, np.cumsum(words)[:-1])
    views = clocks.view(CLOCK), queue.view(np.int32), status.view(STATUS)
    more = padded(np.zeros(events, np.int32)), padded(np.zeros(len(system.dependencies)))
    return Stepper(rules, new_scratch(system)._replace(state=state), *views, memory, *more, np.zeros(logged, FAILURE))


@inner_kernel
def next_event(stepper: Stepper) -> tuple[int, float]:
    return int(stepper.queue[1]), stepper.clocks[stepper.queue[1]].due


@inner_kernel
def force(stepper: Stepper, event: int, time: float) -> None:
    """Make a working component fail at this time, up to which the stepper must have advanced."""
    stepper.status[0].forced = event + 1
    reschedule(stepper.clocks, stepper.queue, event, time)


@inner_kernel
def age_of(system: System, stepper: Stepper, index: int, now: float) -> float:
    clock, row, stress = stepper.clocks[index], system.events[index].stress, stepper.rules.stress
    if not row:
        return age_at(clock, now)
    return clock.age + clock.speed * max(exposure_by(stress, row, now) - exposure_by(stress, row, clock.since), 0.0)


@inner_kernel
def _end_of_life(system: System, stepper: Stepper, index: int, now: float, age: float) -> float:
    clock, row, stress = stepper.clocks[index], system.events[index].stress, stepper.rules.stress
    left = max(clock.limit - age, 0.0) / clock.speed
    return max(time_of_exposure(stress, row, exposure_by(stress, row, now) + left), now) if row else now + left


@inner_kernel
def true_hazard(system: System, stepper: Stepper, index: int, now: float) -> float:
    clock, stress = stepper.clocks[index], stress_at(stepper.rules.stress, system.events[index].stress, now)
    if clock.is_down or not clock.speed * stress:
        return 0.0
    return clock.speed * stress * hazard(stepper.rules.lives[index], age_of(system, stepper, index, now))


@inner_kernel
def apply_event(system: System, stepper: Stepper, event: int, now: float) -> None:
    """Up to its first Bernoulli draw."""
    scratch, status = stepper.scratch, stepper.status[0]
    if is_down(scratch.state, event) or system.events[event].role != PART:
        scratch.changes[event].renewed = MENDED  # it may be down again before the instant is over
    if system.events[event].role == FIXED_TIMER:
        status.timer, status.visit = event, now
    note_change(scratch, event)
    take_branch(system, scratch, scratch.state, event)


@inner_kernel
def _next_visit(schedule: Any, timer: int, status: Any, now: float) -> float:
    """Now, if this is its instant and its turn in the file has not passed."""
    periods = max(np.ceil((now * (1 - SAME_INSTANT) - schedule.first) / schedule.every), 0)
    time = schedule.first + schedule.every * periods
    if timer <= status.timer and time <= status.visit * (1 + SAME_INSTANT):
        time += schedule.every
    return max(SNAP * time - (SNAP * time - time), now)


@inner_kernel
def _update_clock(system: System, stepper: Stepper, index: int, primary: int, now: float, stream: Stream) -> bool:
    """Bring one clock in line with the state. False if it was so already."""
    scratch, clock, event, status = stepper.scratch, stepper.clocks[index], system.events[index], stepper.status[0]
    state, change, rules = scratch.state, scratch.changes[index], stepper.rules.events[index]
    # A visit that is due stays so. If it has become needless it does nothing, which is cheaper than asking each time.
    is_due = event.role == FIXED_TIMER and (rules.is_steady != 0 or (clock.speed > 0 and not change.renewed))
    speed = 1.0 if is_due else 0.0 if rules.is_skipped else speed_of(system, scratch, state, index)
    down, stage = int(is_down(state, index)), state[event.stage] if event.stage else 0
    if not change.renewed and speed == clock.speed and down == clock.is_down and stage == clock.stage:
        return False
    is_new = change.renewed != 0 or clock.is_down > down
    if is_new:
        clock.done = 0.0
    if change.renewed == REPLACED or (is_new and not rules.keeps_age):
        clock.age = 0.0
    elif not clock.is_down:
        clock.age = age_of(system, stepper, index, now)
    if is_new or down != clock.is_down or stage != clock.stage:
        clock.limit, clock.length = UNDRAWN, UNDRAWN if is_new else clock.length
    if down and (is_new or not clock.is_down):
        clock.onset, clock.cause, clock.primary = now, change.cause, primary
        clock.onset_speed = clock.speed * stress_at(stepper.rules.stress, event.stress, now)
    clock.is_down, clock.stage, clock.since, clock.speed, clock.due = down, stage, now, speed, math.inf
    if speed and event.role == FIXED_TIMER:
        clock.due = _next_visit(system.schedules[event.partner], index, status, now)
    elif speed and down and event.repair:
        stepper.pending[status.pending] = index
        status.pending += 1
    elif speed and not down:
        if clock.limit == UNDRAWN:
            clock.limit = draw_beyond(stepper.rules.lives[index], clock.age, stream)
        clock.due = _end_of_life(system, stepper, index, now, clock.age)
    return True


@inner_kernel
def note_consequences(system: System, stepper: Stepper, event: int) -> None:
    """A change can wake or block others in its group, call for a visit, free a repairer, and set a countdown."""
    scratch, links, status = stepper.scratch, stepper.rules.links, stepper.status[0]
    if event == AT_THE_START:
        status.is_started, status.pending, status.timer, status.visit = 1, 0, -1, 0.0
        for index in range(len(system.events)):
            clock, scratch.changes[index].renewed = stepper.clocks[index], 0
            clock.is_down, clock.stage, clock.age, clock.since = 0, 0, stepper.rules.events[index].age, 0.0
            clock.speed = clock.limit = UNDRAWN
            clock.done = stepper.rules.events[index].done
            note_change(scratch, index)
        return
    for index in range(system.countdowns[0], system.countdowns[1]):
        has_begun = stepper.clocks[index].speed > 0
        if is_down(scratch.state, system.events[index].partner):
            if not has_begun:
                note_change(scratch, index)
        elif has_begun:
            reset_countdown(system, scratch, scratch.state, index)
    entry = scratch.changes[len(system.events)].next
    while entry != END_OF_LIST:
        rules, event = stepper.rules.events[entry - 1], system.events[entry - 1]
        for link in range(rules.group_start, rules.group_stop):
            note_change(scratch, links[link])
        for link in range(rules.timers_start, rules.timers_stop):
            note_change(scratch, links[link])
        for place in range(min(event.servers, scratch.state[event.queue]) if event.queue else 0):
            note_change(scratch, scratch.state[event.queue + 1 + place] - 1)
        entry = scratch.changes[entry - 1].next


@inner_kernel
def update_clocks(system: System, stepper: Stepper, event: int, now: float, stream: Stream) -> None:
    """At the end of the instant that the event opened, or of the one at the start."""
    note_consequences(system, stepper, event)
    update_noted_clocks(system, stepper, event, now, stream)


@inner_kernel
def update_noted_clocks(system: System, stepper: Stepper, event: int, now: float, stream: Stream) -> None:
    scratch, status, head = stepper.scratch, stepper.status[0], stepper.scratch.changes[len(system.events)]
    primary = event if event != AT_THE_START and is_down(scratch.state, event) else NO_PRIMARY
    while head.next != END_OF_LIST:
        index = head.next - 1
        if _update_clock(system, stepper, index, primary, now, stream) and event != AT_THE_START:
            reschedule(stepper.clocks, stepper.queue, index, stepper.clocks[index].due)
        change = scratch.changes[index]
        head.next, change.next, change.renewed, change.cause = change.next, 0, 0, 0
    if event == AT_THE_START:
        build_queue(stepper.clocks, stepper.queue)
    status.now = now


@inner_kernel
def begun_repair(stepper: Stepper) -> int:
    """One of the `pending` events, whose repairs lack their lengths."""
    stepper.status[0].pending -= 1
    return stepper.pending[stepper.status[0].pending]


@inner_kernel
def _end_of_repair(stepper: Stepper, event: int, length: float) -> float:
    rules = stepper.rules.events[event]
    since = stepper.clocks[event].since
    work = rules.callout + length - stepper.clocks[event].done
    return since + work if rules.shift < 0 else end_of_work(stepper.rules.shifts[rules.shift], since, work)


@inner_kernel
def work_done(stepper: Stepper, event: int, now: float) -> float:
    """On a repair that holds a repairer. It is below 0 during the call-out."""
    rules = stepper.rules.events[event]
    since = stepper.clocks[event].since
    before = stepper.clocks[event].done - rules.callout
    if rules.shift < 0:
        return before + (now - since)
    shift = stepper.rules.shifts[rules.shift]
    return before + worked_by(shift, now) - worked_by(shift, since)


@inner_kernel
def least_length(stepper: Stepper, event: int) -> float:
    """Of a repair that has just got its repairer. It is 0, unless the repair was under way at time 0."""
    return max(stepper.clocks[event].done - stepper.rules.events[event].callout, 0.0)


@inner_kernel
def repair_hazard(stepper: Stepper, event: int, now: float) -> float:
    shift = stepper.rules.events[event].shift
    done = work_done(stepper, event, now)
    is_at_work = done >= 0 and (shift < 0 or is_on_shift(stepper.rules.shifts[shift], now))
    return hazard(stepper.rules.repairs[event], done) if is_at_work else 0.0


@inner_kernel
def set_repair(stepper: Stepper, event: int, length: float) -> None:
    reschedule(stepper.clocks, stepper.queue, event, _end_of_repair(stepper, event, length))


@inner_kernel
def set_life(system: System, stepper: Stepper, event: int, limit: float, now: float) -> None:
    """Make a working component due at this age."""
    stepper.clocks[event].limit = limit
    due = _end_of_life(system, stepper, event, now, age_of(system, stepper, event, now))
    reschedule(stepper.clocks, stepper.queue, event, due)


@inner_kernel
def restart(stepper: Stepper) -> None:
    """The next `advance` begins a run. Lengths and holds may be set before it."""
    status = stepper.status[0]
    status.is_started, status.forced, status.steps, status.now, status.log_ratio = 0, 0, 0, 0.0, 0.0
    status.falls, status.quiet, status.logged, status.changed, status.down_time = 0, 0, 0, -1.0, 0.0
    status.severity = 0.0
    for index in range(len(stepper.clocks)):
        clock = stepper.clocks[index]
        clock.length, clock.hold, clock.held_from = UNDRAWN, 0.0, 0.0


@outlined_kernel
def _draw_held(law: Any, wanted: float, share: float, status: Any, stream: Stream) -> float:
    """A part of the share whose length the law cannot reach goes to the true law."""
    target, least, steps = uniform(stream), 0.0, len(HELD_SHARES)
    for step in range(steps):
        if (
            0 <= target < share * HELD_SHARES[step]
            and log_survival(law, wanted * (step + 1) / steps) > LEAST_LOG_LASTING
        ):
            least = wanted * (step + 1) / steps
        target -= share * HELD_SHARES[step]
    length, ratio = draw_beyond(law, least, stream), 1 - share
    for step in range(steps):
        least = wanted * (step + 1) / steps
        lasting = log_survival(law, least)
        ratio += (
            share * HELD_SHARES[step] * ((length >= least) * math.exp(-lasting) if lasting > LEAST_LOG_LASTING else 1)
        )
    status.log_ratio -= math.log(ratio)
    return length


@inner_kernel
def _draw_repairs(system: System, stepper: Stepper, stream: Stream) -> None:
    status = stepper.status[0]
    while status.pending:
        event = begun_repair(stepper)
        clock = stepper.clocks[system.events[event].partner if system.events[event].role == JOB else event]
        if clock.length == UNDRAWN:
            law, wanted = stepper.rules.repairs[event], clock.hold - status.now
            share = clock.held_share * (EARLY_HOLD if status.now < clock.held_from else 1.0)
            clock.length = (
                _draw_held(law, wanted, share, status, stream)
                if wanted > 0
                else draw_beyond(law, least_length(stepper, event), stream)
            )
        set_repair(stepper, event, clock.length)


@outlined_kernel
def _skip_cycles(system: System, stepper: Stepper, until: float) -> None:
    """A whole cycle has left the top up, and so will every further one until something else is due."""
    clocks, stop, status = stepper.clocks, len(system.events), stepper.status[0]
    for timer in range(stop - stepper.rules.idle_boundaries, stop):
        reschedule(clocks, stepper.queue, timer, math.inf)
    cycle = stepper.rules.stress.starts[-1]
    skipped = max(np.floor((min(next_event(stepper)[1], until) - status.now) / cycle) - 1, 0) * cycle
    status.visit, status.quiet = status.visit + skipped, 0
    for timer in range(stop - stepper.rules.idle_boundaries, stop):
        due = _next_visit(system.schedules[system.events[timer].partner], timer, status, status.now + skipped)
        reschedule(clocks, stepper.queue, timer, due)


@outlined_kernel
def _log_failure(system: System, stepper: Stepper, event: int, now: float) -> None:
    if system.events[event].role == PART and not stepper.clocks[event].is_down:
        failure = stepper.failures[stepper.status[0].logged]
        failure.event, failure.time, failure.hazard = event, now, true_hazard(system, stepper, event, now)
        stepper.status[0].logged += 1


@outlined_kernel
def advance(
    system: System, stepper: Stepper, until: float, stops_at_top: bool, steps: int, stream: Stream, stop: Stop
) -> bool:
    """Take all that is due up to this time and at it, but at most so many steps. False if the top has stopped it."""
    scratch, status, state = stepper.scratch, stepper.status[0], stepper.scratch.state
    while steps and not (stop[0] or (status.is_started and stops_at_top and is_down(state, system.top))):
        event, now = next_event(stepper) if status.is_started else (AT_THE_START, 0.0)
        if now > until * (1 + SAME_INSTANT):
            break
        was_down = status.is_started != 0 and is_down(state, system.top)
        if event == AT_THE_START:
            start(system, scratch, state)
        else:
            if status.logged < len(stepper.failures):
                _log_failure(system, stepper, event, now)
            apply_event(system, stepper, event, now)
        while next_bernoulli(state) >= 0:
            true, given = system.dependencies[next_bernoulli(state)].probability, stepper.chances[next_bernoulli(state)]
            chance = given if given and (event == AT_THE_START or event + 1 == status.forced) else true
            fires = uniform(stream) < chance
            status.log_ratio += math.log(true / chance if fires else (1 - true) / (1 - chance)) if given else 0.0
            take_branch(system, scratch, state, int(fires))
        update_clocks(system, stepper, event, now, stream)
        _draw_repairs(system, stepper, stream)
        status.forced, status.steps, steps = status.forced * (event + 1 != status.forced), status.steps + 1, steps - 1
        status.falls += is_down(state, system.top) > was_down
        if severity(system, state) != status.severity:
            status.down_time += status.severity * (now - status.changed)
            status.changed = now
            status.severity = severity(system, state)
        is_quiet = event >= len(system.events) - stepper.rules.idle_boundaries and not is_down(state, system.top)
        status.quiet = status.quiet + 1 if is_quiet else 0
        if status.quiet > stepper.rules.idle_boundaries and steps:
            _skip_cycles(system, stepper, until)
    return not (stops_at_top and is_down(state, system.top))


@outlined_kernel
def redraw(system: System, stepper: Stepper, stream: Stream) -> None:
    """Forget when lives and repairs end, and draw that anew given their ages. Copies of a run then part ways."""
    now = stepper.status[0].now
    for index in range(len(system.events)):
        clock = stepper.clocks[index]
        clock.limit = clock.length = UNDRAWN
        if clock.speed and not clock.is_down and system.events[index].role != FIXED_TIMER:
            age = age_of(system, stepper, index, now)
            clock.limit = draw_beyond(stepper.rules.lives[index], age, stream)
            clock.due = _end_of_life(system, stepper, index, now, age)
        elif clock.speed and clock.is_down and system.events[index].repair:
            length = draw_beyond(stepper.rules.repairs[index], max(work_done(stepper, index, now), 0.0), stream)
            clock.due = max(_end_of_repair(stepper, index, length), now)
    build_queue(stepper.clocks, stepper.queue)
