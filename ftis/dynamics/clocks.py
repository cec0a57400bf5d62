"""Clocks over the dynamics: each part's age, and the moment at which each transition is due.

A simulator takes the transition that is due first, throws the coins, and lets the clocks follow. It then gives a length
to each repair that has begun, as it may want to bias that.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import padded, records
from ftis.core.compiled import inner_kernel, outlined_kernel, section_kernel
from ftis.core.streams import Stream
from ftis.core.visits import SAME_INSTANT
from ftis.dynamics.gates import is_down
from ftis.dynamics.laws import EXPONENTIAL, LAW, draw_beyond, hazard, law_row
from ftis.dynamics.system import FIXED_TIMER, JOB, MENDED, PART, REPLACED, REPLACEMENT, Layout, Scratch, State, System
from ftis.dynamics.transitions import speed_of, take_branch

# `start` to `stop` link the events whose clocks its transition can touch. A timer that `is_steady` visits even when
# nothing is down, since it resets ages. `reach` is the longest that a part can age before it is replaced.
WORKS = records("keeps_age is_steady start stop", "age reach")
# A part had this `age` at `since`, and fails at the age `limit`. A repair began at `since`. `renewals` counts them.
DIAL = records("is_down stage renewals", "age since speed limit due")
DESK = records("pending timer", "visit")  # how many repairs lack a length; the last visit, and when it was
UNDRAWN = -1.0
SNAP = 2.0**13 + 1  # rounds a visit's time to 40 bits, so that 3 × 0.1 ties with 0.3


class Clockwork(NamedTuple):
    """By event of the system."""

    lives: NDArray[Any]
    repairs: NDArray[Any]
    works: NDArray[Any]
    links: NDArray[np.int32]


class Clocks(NamedTuple):
    """One thread's memory. The last dial is never due, and fills the tournament."""

    dials: NDArray[Any]
    winners: NDArray[np.int32]  # a tournament of the dials: place 1 is due first, and of equals the first in order
    pending: NDArray[np.int32]
    desk: NDArray[Any]


def _neighbourhoods(system: System) -> list[list[int]]:
    """Events that share a group of dynamic gates, a crew, a job or a schedule, directly or through others."""
    events, owner = system.events, list(range(len(system.events)))

    def root(event: int) -> int:
        while owner[event] != event:
            owner[event] = owner[owner[event]]
            event = owner[event]
        return event

    first: dict[tuple[str, int], int] = {}
    for index, (role, group, queue, partner) in enumerate(events[["role", "group", "queue", "partner"]].tolist()):
        others = [first.setdefault(key, index) for key in (("group", group + 1), ("crew", queue)) if key[1]]
        if role > JOB:
            others += system.links[system.schedules[partner]["start"] : system.schedules[partner]["stop"]].tolist()
        for other in others + [partner] * (role == JOB):
            owner[root(other)] = root(index)
    members: dict[int, list[int]] = {}
    for index in range(len(events)):
        members.setdefault(root(index), []).append(index)
    return list(members.values())


def build_clockwork(layout: Layout) -> Clockwork:
    system, parts = layout.system, layout.tree.events
    lives, repairs = (
        np.array([law_row(None, rate) for rate in system.events[key]], LAW) for key in ("failure", "repair")
    )
    works, links = np.zeros(len(lives), WORKS), list[int]()
    works["reach"] = math.inf
    for index, event in enumerate(parts):
        lives[index] = law_row(event.life, event.failure_rate)
        works[index]["age"], works[index]["keeps_age"] = event.age, event.renewal == "old"
        if event.repair:
            job = system.events[index]["partner"]
            repairs[job if job >= 0 else index] = law_row(event.repair)
    for timer, schedule in enumerate(system.schedules, len(lives) - len(system.schedules)):
        if schedule["kind"] == REPLACEMENT:
            members = system.links[schedule["start"] : schedule["stop"]]
            works[timer]["is_steady"] = (lives["family"][members] != EXPONENTIAL).any()
            works["reach"][members] = np.minimum(works["reach"][members], schedule["every"])
    for own in _neighbourhoods(system):
        works["start"][own], works["stop"][own] = len(links), len(links) + len(own)
        links += own
    return Clockwork(lives, repairs, works, np.array(links, np.int32))


def new_clocks(system: System) -> Clocks:
    count = len(system.events)
    seats, dials = 1 << max(count - 1, 1).bit_length(), np.zeros(count + 1, DIAL)
    dials["due"], winners = math.inf, np.full(2 * seats, count, np.int32)
    winners[seats : seats + count] = np.arange(count)
    return Clocks(padded(dials), padded(winners), padded(np.zeros(count, np.int32)), padded(np.zeros(1, DESK)))


@inner_kernel
def _play(clocks: Clocks, place: int) -> None:
    left, right = clocks.winners[2 * place], clocks.winners[2 * place + 1]
    clocks.winners[place] = left if clocks.dials[left].due <= clocks.dials[right].due else right


@inner_kernel
def _reseat(clocks: Clocks, event: int) -> None:
    place = (len(clocks.winners) // 2 + event) >> 1
    while place:
        _play(clocks, place)
        place >>= 1


@inner_kernel
def play_all(clocks: Clocks) -> None:
    for place in range(len(clocks.winners) // 2 - 1, 0, -1):
        _play(clocks, place)


@inner_kernel
def first_due(clocks: Clocks) -> int:
    return clocks.winners[1]


@inner_kernel
def _next_visit(schedule: Any, timer: int, desk: Any, now: float) -> float:
    """Now, if this is its instant and its turn in the file has not passed."""
    time = schedule.first + schedule.every * max(
        np.ceil((now * (1 - SAME_INSTANT) - schedule.first) / schedule.every), 0
    )
    if timer <= desk.timer and time <= desk.visit * (1 + SAME_INSTANT):
        time += schedule.every
    return max(SNAP * time - (SNAP * time - time), now)


@inner_kernel
def age_at(dial: Any, time: float) -> float:
    return dial.age + (time - dial.since) * dial.speed


@inner_kernel
def hazard_at(work: Clockwork, clocks: Clocks, event: int, time: float) -> float:
    """The true rate at which it fails, or ends a stage."""
    dial = clocks.dials[event]
    return 0.0 if dial.is_down else dial.speed * hazard(work.lives[event], age_at(dial, time))


@outlined_kernel
def _read(
    system: System,
    work: Clockwork,
    scratch: Scratch,
    clocks: Clocks,
    state: State,
    index: int,
    now: float,
    stream: Stream,
) -> bool:
    """Bring one dial in line with the state. False if it was so already."""
    dial, event, renewed = clocks.dials[index], system.events[index], scratch.renewed[index]
    speed = 1.0 if work.works[index].is_steady else speed_of(system, scratch, state, index)
    down, stage = int(is_down(state, index)), state[event.stage] if event.stage else 0
    if not renewed and speed == dial.speed and down == dial.is_down and stage == dial.stage:
        return False
    is_new = renewed != 0 or dial.is_down > down
    if renewed == REPLACED or (is_new and not work.works[index].keeps_age):
        dial.age = 0.0
    elif not dial.is_down:
        dial.age = age_at(dial, now)
    if is_new or down != dial.is_down or stage != dial.stage:
        dial.limit = UNDRAWN
    dial.renewals, scratch.renewed[index] = dial.renewals + is_new, 0
    dial.is_down, dial.stage, dial.since, dial.speed, dial.due = down, stage, now, speed, math.inf
    if speed and event.role == FIXED_TIMER:
        dial.due = _next_visit(system.schedules[event.partner], index, clocks.desk[0], now)
    elif speed and down and event.repair:
        clocks.pending[clocks.desk[0].pending] = index
        clocks.desk[0].pending += 1
    elif speed and not down:
        if dial.limit == UNDRAWN:
            dial.limit = draw_beyond(work.lives[index], dial.age, stream)
        dial.due = now + max(dial.limit - dial.age, 0.0) / speed
    return True


@section_kernel
def start_clocks(
    system: System, work: Clockwork, scratch: Scratch, clocks: Clocks, state: State, stream: Stream
) -> None:
    """Once the coins of time 0 are thrown."""
    clocks.desk[0].pending, clocks.desk[0].timer, clocks.desk[0].visit = 0, -1, 0.0
    for index in range(len(system.events)):
        dial, scratch.renewed[index] = clocks.dials[index], 0
        dial.is_down = dial.stage = dial.renewals = 0
        dial.age, dial.since, dial.speed, dial.limit = work.works[index].age, 0.0, UNDRAWN, UNDRAWN
        _read(system, work, scratch, clocks, state, index, 0.0, stream)
    play_all(clocks)


@inner_kernel
def strike(system: System, scratch: Scratch, clocks: Clocks, state: State, event: int, now: float) -> None:
    """The event's transition. The clocks are out of date until they `follow`."""
    if is_down(state, event) or system.events[event].role != PART:
        scratch.renewed[event] = MENDED  # it may be down again before the instant is over
    if system.events[event].role == FIXED_TIMER:
        clocks.desk[0].timer, clocks.desk[0].visit = event, now
    take_branch(system, scratch, state, event)


@section_kernel
def follow(
    system: System,
    work: Clockwork,
    scratch: Scratch,
    clocks: Clocks,
    state: State,
    event: int,
    now: float,
    stream: Stream,
) -> None:
    """After the event's transition and its coins."""
    for link in range(work.works[event].start, work.works[event].stop):
        if _read(system, work, scratch, clocks, state, work.links[link], now, stream):
            _reseat(clocks, work.links[link])


@inner_kernel
def begun_repair(clocks: Clocks) -> int:
    """One of the `pending` events, whose repairs lack their lengths."""
    clocks.desk[0].pending -= 1
    return clocks.pending[clocks.desk[0].pending]


@inner_kernel
def set_repair(clocks: Clocks, event: int, length: float) -> None:
    clocks.dials[event].due = clocks.dials[event].since + length
    _reseat(clocks, event)
