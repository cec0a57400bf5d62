"""One thread's copy of a system on its way: the stepper, and the sums and levels that follow it.

All that a path changes lies in one journal, so that going back to a split costs no more than the steps since.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.lengths import CELLS
from ftis.methods.excursions.levels import (
    BACK,
    DOWN,
    IS_LIVE,
    STRIDE,
    WINDOWS,
    Levels,
    set_leaf,
    update_all_gates,
    update_ancestors,
    working_memory,
)
from ftis.methods.excursions.model import Model
from ftis.methods.excursions.network import ACTIVATIONS, CLASSES, POINTED_STREAMS, RANKS, Singles, rough_log
from ftis.methods.excursions.rate_sums import NONE, set_rate
from ftis.methods.excursions.thinning import NO_BOUND, bounded_span
from ftis.process.clocks import CLOCK
from ftis.process.laws import draw_beyond
from ftis.process.stepper import (
    Stepper,
    age_of,
    new_stepper,
    note_consequences,
    restart,
    set_life,
    update_noted_clocks,
)
from ftis.process.system import END_OF_LIST, JOB, PART, Scratch
from ftis.runtime.arrays import Array, aligned, records
from ftis.runtime.compiled import inner_kernel
from ftis.runtime.journal import Journal, mark, mark_record, new_journal, watched
from ftis.runtime.streams import Stream, new_stream

IS_UP, IS_WAITING, IS_SERVED, IS_LASTING = range(4)  # the last is down, and no repair is in sight, or it lacks an item
# `rate` is that at which its failures are proposed, and `bound` that on its hazard. Where its life `is_drawn`, it fails
# when it is due. Where the stepper draws for it, the bound is minus its typical rate: those proposals are all in vain,
# but without them the network would take the part for one that cannot fail.
# `end` is that of its repair, and `gain` the log of the factor by which its failure raised the level.
PART_STATE = records("status is_drawn", "rate bound end gain")
# Its parts that are down, and under repair; the sum and the latest of the ends of those repairs; the work that waits,
# and the sum of the squares of its parts' tails.
CREW_STATE = records("down served lasting", "ends latest waiting squares")
PART_BYTES, CREW_BYTES, CLOCK_BYTES = PART_STATE.itemsize, CREW_STATE.itemsize, CLOCK.itemsize
GAIN_WINDOW = 2


class Lines(NamedTuple):
    """Where each array starts in the journal."""

    state: int
    trial: int
    clocks: int
    queue: int
    status: int
    levels: int
    rates: int
    parts: int
    crews: int


class Walker(NamedTuple):
    stepper: Stepper
    levels: Levels
    rates: Any
    parts: NDArray[Any]
    crews: NDArray[Any]
    journal: Journal
    lines: Lines
    stream: Stream
    changed: NDArray[np.int32]
    activations: Singles
    leading: NDArray[np.int32]  # the crews, by rank
    ranks: NDArray[np.int32]  # by crew
    factors: Array  # on the rate of each group
    streams: Array  # the rate of each group, and then of each stream of pointed failures
    chances: Array  # by window, or by cell of a repair's length


def new_walker(model: Model) -> Walker:
    stepper, crews, groups = new_stepper(model.system, model.rules), len(model.crews), CLASSES * len(model.crews)
    arrays = [stepper.scratch.state, stepper.scratch.trial, stepper.clocks, stepper.queue, stepper.status]
    arrays += [np.zeros(len(model.stand_in.nodes) * STRIDE), np.zeros(len(model.rate_sums.below))]
    arrays += [np.zeros(len(model.parts), PART_STATE), np.zeros(crews, CREW_STATE)]
    journal, (state, trial, clocks, queue, status, levels, rates, parts, crew_states), starts = new_journal(arrays)
    scratch, lines = stepper.scratch._replace(state=state, trial=trial), Lines(*starts)
    sizes = (len(model.parts), np.int32), (ACTIVATIONS, np.float32), (RANKS, np.int32), (crews, np.int32)
    floats = groups, groups + POINTED_STREAMS, max(CELLS, WINDOWS)
    working = [aligned(np.zeros(*size)) for size in sizes] + [aligned(np.zeros(size)) for size in floats]
    return Walker(
        stepper._replace(scratch=scratch, clocks=clocks, queue=queue, status=status, memory=journal.memory),
        Levels(levels, journal.marks, lines.levels, *map(aligned, working_memory(model.stand_in))),
        rates,
        parts,
        crew_states,
        journal,
        lines,
        new_stream(),
        *working,
    )


@inner_kernel
def with_journal(walker: Walker) -> Walker:
    """The same, with arrays that mark what is written to them."""
    own = walker.stepper
    marks = walker.journal.marks
    state = watched(own.scratch.state, marks, walker.lines.state)
    trial = watched(own.scratch.trial, marks, walker.lines.trial)
    scratch = Scratch(state, trial, own.scratch.stack, own.scratch.changes)
    queue = watched(own.queue, marks, walker.lines.queue)
    return Walker(
        Stepper(own.rules, scratch, own.clocks, queue, own.status, own.memory, own.pending, own.chances, own.failures),
        walker.levels,
        watched(walker.rates, marks, walker.lines.rates),
        walker.parts,
        walker.crews,
        walker.journal,
        walker.lines,
        walker.stream,
        walker.changed,
        walker.activations,
        walker.leading,
        walker.ranks,
        walker.factors,
        walker.streams,
        walker.chances,
    )


@inner_kernel
def mark_clock(walker: Walker, event: int) -> None:
    mark_record(walker.journal.marks, walker.lines.clocks, event, CLOCK_BYTES)


@inner_kernel
def mark_status(walker: Walker) -> None:
    mark(walker.journal.marks, walker.lines.status)
    mark(walker.journal.marks, walker.lines.status + 1)


@inner_kernel
def _follow_rate(model: Model, walker: Walker, event: int, horizon: float) -> None:
    facts = model.parts[event]
    part = walker.parts[event]
    clock = walker.stepper.clocks[event]
    if not facts.ages:
        part.bound = model.lives[event].first
    elif not clock.is_down and clock.speed > 0 and clock.limit == math.inf:
        now = walker.stepper.status[0].now
        age = age_of(model.system, walker.stepper, event, now)
        limit, bound = bounded_span(model.lives[event], facts.peak, facts.typical, age, horizon)
        life = draw_beyond(model.lives[event], age, walker.stream) if bound == NO_BOUND else math.inf
        part.bound = -facts.typical if bound == NO_BOUND else bound
        part.is_drawn = life <= limit
        set_life(model.system, walker.stepper, event, min(life, limit), now)
    rate = 0.0 if clock.is_down else facts.boost * abs(part.bound) * clock.speed
    if rate != part.rate:
        part.rate = rate
        set_rate(model.rate_sums, walker.rates, facts.slot, rate)
        if facts.shared_slot != NONE:
            set_rate(model.rate_sums, walker.rates, facts.shared_slot, rate * facts.importance)


@inner_kernel
def _count_for_crew(crew: Any, part: Any, facts: Any, sign: int) -> None:
    crew.down += sign * (part.status == IS_WAITING or part.status == IS_SERVED)
    crew.lasting += sign * (part.status == IS_LASTING)
    crew.served += sign * (part.status == IS_SERVED)
    waits = sign * (part.status == IS_WAITING)
    crew.waiting = crew.waiting + waits * facts.repair if crew.down > crew.served else 0.0
    crew.squares = crew.squares + waits * facts.tail**2 if crew.down > crew.served else 0.0
    crew.ends = crew.ends + (sign * part.end if part.status == IS_SERVED else 0.0) if crew.served else 0.0


@inner_kernel
def _follow_repair(model: Model, walker: Walker, event: int) -> None:
    """A job's repair counts as its part's."""
    row = model.system.events[event]
    job = row.partner if row.role == PART and row.partner >= 0 else event
    part = walker.parts[event]
    clock = walker.stepper.clocks[job]
    status = IS_LASTING if walker.stepper.clocks[event].is_down else IS_UP
    lacks = model.system.events[job].lacks
    if clock.is_down and model.system.events[job].repair and not (lacks and walker.stepper.scratch.state[lacks]):
        status = IS_SERVED if clock.due < math.inf else IS_WAITING
    if status != part.status or (status == IS_SERVED and clock.due != part.end):
        facts = model.parts[event]
        crew = walker.crews[facts.crew]
        mark_record(walker.journal.marks, walker.lines.crews, facts.crew, CREW_BYTES)
        _count_for_crew(crew, part, facts, -1)
        part.status = status
        part.end = clock.due
        _count_for_crew(crew, part, facts, 1)
        crew.latest = max(crew.latest, clock.due if status == IS_SERVED else 0.0)


@inner_kernel
def top_level(model: Model, walker: Walker, window: int) -> float:
    """Its log."""
    place = model.stand_in.top * STRIDE
    return 0.0 if walker.levels.values[place + DOWN] else rough_log(walker.levels.values[place + window])


@inner_kernel
def _follow(model: Model, walker: Walker, event: int, horizon: float, has_levels: bool) -> None:
    role = model.system.events[event].role
    event = model.system.events[event].partner if role == JOB else event
    part = walker.parts[event]
    if role <= JOB:
        mark_record(walker.journal.marks, walker.lines.parts, event, PART_BYTES)
        if model.parts[event].slot != NONE:
            _follow_rate(model, walker, event, horizon)
        _follow_repair(model, walker, event)
    values = walker.levels.values
    place = event * STRIDE
    is_down = walker.stepper.clocks[event].is_down != 0
    back = part.end if part.status == IS_SERVED else math.inf
    has_flipped = values[place + DOWN] != is_down
    if has_flipped or values[place + BACK] != back or values[place + IS_LIVE] != (part.rate > 0):
        set_leaf(walker.levels, model.chances, event, is_down, part.rate > 0, back)
        if has_levels:
            before = top_level(model, walker, GAIN_WINDOW)
            update_ancestors(model.stand_in, walker.levels, event)
            if has_flipped and role <= JOB:
                part.gain = top_level(model, walker, GAIN_WINDOW) - before


@inner_kernel
def follow_changes(model: Model, walker: Walker, count: int, horizon: float, is_first: bool) -> None:
    """Bring the sums and the levels in line with the clocks of so many `changed` events."""
    for place in range(count):
        _follow(model, walker, walker.changed[place], horizon, not is_first)
    if is_first:
        update_all_gates(model.stand_in, walker.levels)


@inner_kernel
def end_instant(model: Model, walker: Walker, event: int, now: float) -> int:
    """After its transitions. Returns the number of `changed` events. Repairs that have begun still lack a length."""
    stepper = walker.stepper
    note_consequences(model.system, stepper, event)
    count = 0
    entry = stepper.scratch.changes[len(model.system.events)].next
    while entry != END_OF_LIST:
        walker.changed[count] = entry - 1
        mark_clock(walker, entry - 1)
        count += 1
        entry = stepper.scratch.changes[entry - 1].next
    update_noted_clocks(model.system, stepper, event, now, walker.stream)
    return count


@inner_kernel
def restart_walker(walker: Walker) -> None:
    for line in range(len(walker.journal.marks) - 1):
        mark(walker.journal.marks, line)
    walker.journal.memory[:] = 0
    restart(walker.stepper)
