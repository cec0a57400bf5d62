"""The clocks of a system: what each event's holds, what is fixed about it, and the priority queue over them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.model.derived import Outage
from ftis.model.elements import CrewOnShift
from ftis.model.laws import Law
from ftis.process.laws import EXPONENTIAL, LAW, hazard, law_row
from ftis.process.shifts import SHIFT, shift_row
from ftis.process.stress import Stress, build_stress
from ftis.process.system import BOUNDARY, OPENING, REPLACEMENT, SHIFT_START, Layout
from ftis.runtime.arrays import records
from ftis.runtime.compiled import inner_kernel

# A component had this `age` at `since`, and fails at the age `limit`. A repair began at `since`.
# Its present outage began at `onset`, while it aged at `onset_speed`, in the instant that the event `primary` opened.
# `cause` is the dependency that failed it, plus one. Its repair has the `length`, which a caller may set ahead.
# A repair that begins before `hold` is drawn so as to last until then, with the chance `held_share`; but
# far less often before `held_from`. Of a repair that was under way at time 0, so much was `done` by then.
CLOCK = records(
    "is_down stage cause primary", "age since speed limit due onset onset_speed length hold held_share held_from done"
)
# The two ranges link the events of its group whose speed can change, and the timers that visit it. A timer that
# `is_steady` visits even when nothing is down, since it resets ages. `reach` is the longest that it ages unreplaced.
# A job takes its crew's `callout` longer, and is worked on only in its `shift`, or always if that is -1. The edges of a
# shift are timers too, but one that changes only the speed of work `is_skipped`.
RULES = records(
    "keeps_age is_steady is_skipped shift group_start group_stop timers_start timers_stop", "age reach callout done"
)
UNDRAWN = -1.0


class ClockRules(NamedTuple):
    """By event of the system."""

    lives: NDArray[Any]
    repairs: NDArray[Any]
    events: NDArray[Any]
    links: NDArray[np.int32]
    stress: Stress
    idle_boundaries: int  # how many timers at the end make up a cycle that changes nothing by itself; or 0
    shifts: NDArray[Any]


def build_clock_rules(layout: Layout) -> ClockRules:
    system, events = layout.system, layout.system.events
    lives, repairs = (np.array([law_row(None, rate) for rate in events[key]], LAW) for key in ("failure", "repair"))
    rules, links = np.zeros(len(events), RULES), list[int]()
    rules["reach"] = math.inf
    for index, event in enumerate(layout.tree.events):
        lives[index] = law_row(event.life, event.failure_rate)
        rules[index]["age"], rules[index]["keeps_age"] = event.age, event.renewal == "old"
        if event.repair:
            repairs[index] = repairs[max(events[index]["partner"], index)] = law_row(event.repair)
        elif event.repair_rate:
            repairs[index] = law_row(None, event.repair_rate)
        rules["done"][max(events[index]["partner"], index)] = event.down or 0.0
    for stock in layout.tree.stocks:
        repairs[layout.orders_of[stock.name]] = law_row(stock.lead)
    for name, index in layout.countdown_of.items():
        lives[index] = law_row(Law.fixed(getattr(layout.tree[name], "delay", 0) / events[index]["phases"]))
    timers: dict[int, list[int]] = {}
    for timer, schedule in enumerate(system.schedules, len(events) - len(system.schedules)):
        members = system.links[schedule["start"] : schedule["stop"]]
        if schedule["kind"] >= OPENING:
            is_shift = schedule["kind"] >= SHIFT_START
            rules[timer]["is_skipped"] = is_shift and not events[members[0]]["is_ranked_by_shift"]
            rules[timer]["is_steady"] = not rules[timer]["is_skipped"]
            continue
        for member in members.tolist():
            timers.setdefault(member, []).append(timer)
        if schedule["kind"] == REPLACEMENT:
            rules[timer]["is_steady"] = (lives["family"][members] != EXPONENTIAL).any()
            rules["reach"][members] = np.minimum(rules["reach"][members], schedule["every"])
    for member, own in timers.items():
        rules[member]["timers_start"], rules[member]["timers_stop"] = len(links), len(links) + len(own)
        links += own
    can_slow = ((events["awake"] > 0) & (events["dormancy"] < 1)) | (events["restricted"] > 0)
    can_slow |= events["peers_stop"] > events["peers_start"]
    can_slow |= events["loads_stop"] > events["loads_start"]
    can_slow |= [isinstance(event, Outage) for event in layout.events]  # excursions read its state from its clock
    reaches: list[Any] = [(events["group"] == own, [own]) for own in np.unique(events["group"][can_slow]).tolist()]
    # The edge of a window notes no event, so its timer stands for it.
    for timer, schedule in enumerate(system.schedules, len(events) - len(system.schedules)):
        if OPENING <= schedule["kind"] <= BOUNDARY:
            reaches.append((timer, events["group"][system.links[schedule["start"] : schedule["stop"]]]))
    for changed, groups in reaches:
        rules["group_start"][changed] = len(links)
        links += np.flatnonzero(np.isin(events["group"], groups) & can_slow).tolist()
        rules["group_stop"][changed] = len(links)
    boundaries = system.schedules[system.schedules["kind"] == BOUNDARY]
    is_static = all((events["group"][system.links[own["start"] : own["stop"]]] < 0).all() for own in boundaries)
    idle = len(boundaries) if is_static and layout.timetable and layout.timetable.repeats else 0
    shifts = _add_crews(layout, rules)
    return ClockRules(lives, repairs, rules, np.array(links, np.int32), build_stress(layout), idle, shifts)


def _add_crews(layout: Layout, rules: NDArray[Any]) -> NDArray[Any]:
    """Returns their shifts."""
    shifts: list[Any] = []
    rules["shift"] = -1
    for crew in layout.tree.crews:
        parts = np.array([layout.own_node_of[name] for name in crew.members])
        jobs = np.maximum(layout.system.events["partner"][parts], parts)
        rules["callout"][jobs] = crew.callout
        if isinstance(crew, CrewOnShift):
            rules["shift"][jobs] = len(shifts)
            shifts.append(shift_row(crew.hours))
    return np.array(shifts, SHIFT)


@inner_kernel
def age_at(clock: Any, time: float) -> float:
    """Of a component without stress."""
    return clock.age + (time - clock.since) * clock.speed


@inner_kernel
def hazard_at(life: Any, clock: Any, time: float) -> float:
    """The true rate at which a component without stress fails, or ends a stage."""
    return 0.0 if clock.is_down else clock.speed * hazard(life, age_at(clock, time))


def queue_size(events: int) -> int:
    return 2 << max(events - 1, 1).bit_length()


@inner_kernel
def _choose_earlier(clocks: NDArray[Any], queue: NDArray[np.int32], place: int) -> None:
    left, right = queue[2 * place], queue[2 * place + 1]
    queue[place] = left if clocks[left].due <= clocks[right].due else right


@inner_kernel
def build_queue(clocks: NDArray[Any], queue: NDArray[np.int32]) -> None:
    """A binary tree in which each place holds the earliest event below it, and of equals the first. So place 1 is due
    next. A sentinel at infinity, the last clock, pads the priority queue."""
    leaves = len(queue) // 2
    clocks[len(clocks) - 1].due = math.inf
    for leaf in range(leaves):
        queue[leaves + leaf] = min(leaf, len(clocks) - 1)
    for place in range(leaves - 1, 0, -1):
        _choose_earlier(clocks, queue, place)


@inner_kernel
def reschedule(clocks: NDArray[Any], queue: NDArray[np.int32], event: int, due: float) -> None:
    clocks[event].due, place = due, (len(queue) // 2 + event) >> 1
    while place:
        before = queue[place]
        _choose_earlier(clocks, queue, place)
        # Nothing changes above a place that another event has held and still holds.
        place = place >> 1 if before == event or queue[place] != before else 0
