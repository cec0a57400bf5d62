"""Lumping: states that differ only by an exchange of like events get one key, and so count as one."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.model.derived import Window
from ftis.model.elements import Crew, Event, Gate, LoadShare, Schedule, Stock
from ftis.process.system import DOWN, Layout, State
from ftis.runtime.compiled import inner_kernel

# In a rough lumping, like events' rates lie within this factor of the first of them. It only has to guide runs.
ROUGH_FACTOR = 2.0

# Like events agree in every other attribute, so a new one keeps events apart. These only name an event; or the layout
# has put rates, or a row of stress, in their place.
_IRRELEVANT = {"name", "label", "origin", "devices", "found", "group"}
_IRRELEVANT |= {"life", "repair", "age", "renewal", "timetable", "speeds"}


class Lumping(NamedTuple):
    """A state's key is the sum of weight times value over its slots, where a place in a queue holds a class."""

    slots: NDArray[np.int32]
    weights: NDArray[np.int64]
    queue_slots: NDArray[np.int32]
    queue_weights: NDArray[np.int64]
    classes: NDArray[np.int64]  # by what a queue holds, which is an event plus one

    @property
    def class_sizes(self) -> NDArray[np.intp]:
        return np.bincount(self.classes[1:])[1:]


def no_lumping() -> Lumping:
    places, weights = np.zeros(0, np.int32), np.zeros(0, np.int64)
    return Lumping(places, weights, places, weights, weights)


@inner_kernel
def key_of(lumping: Lumping, state: State) -> int:
    key = 0
    for index in range(len(lumping.slots)):
        key += lumping.weights[index] * state[lumping.slots[index]]
    for index in range(len(lumping.queue_slots)):
        key += lumping.queue_weights[index] * lumping.classes[state[lumping.queue_slots[index]]]
    return key


def find_lumping(layout: Layout, *, rough: bool = False, merge: bool = True) -> Lumping:
    """The exact lumping changes no answer. A rough one also joins events of near rates, and of each queue it keeps
    only the events under repair. Without `merge`, every state keeps a key of its own."""
    system, leaders = layout.system, np.arange(len(layout.events))
    if merge:
        leaders[: len(layout.tree.events)] = _leaders(layout, rough)
        for orders in layout.orders_of.values():
            leaders[orders] = orders.start if not system.events["repair_stage"][orders].any() else orders
    weights = system.keys.copy()
    weights[DOWN : DOWN + len(leaders)] = weights[DOWN + leaders]
    is_counted = np.ones(len(weights), bool)
    is_counted[:DOWN] = is_counted[system.counts + len(leaders) : system.counts + len(system.nodes)] = False
    queue_slots: list[int] = []
    queues = system.events["queue"]
    for queue, size in zip(*np.unique(queues[queues > 0], return_counts=True), strict=True):
        is_counted[queue : queue + size + 2] = False
        queue_slots += range(queue + 1, queue + 1 + (system.events["servers"][queues == queue][0] if rough else size))
    is_counted[system.events["lacks"]] = False
    for index, stock in enumerate(system.stocks):
        size = np.count_nonzero((system.events["stock"] == index) & (system.events["lacks"] > 0))
        is_counted[stock["queue"] : stock["queue"] + size + 2] = False
        queue_slots += range(stock["queue"] + 1, stock["queue"] + 1 + size)
    slots, places = np.flatnonzero(is_counted).astype(np.int32), np.array(queue_slots, np.int32)
    return Lumping(slots, weights[slots], places, weights[places], np.append(0, leaders + 1))


def _leaders(layout: Layout, rough: bool) -> NDArray[np.int64]:
    """For each event, the first one that is like it."""
    roles: dict[str, list[Hashable]] = {event.name: [] for event in layout.tree.events}
    roles.get(layout.tree.top, []).append(("top",))
    for element in layout.tree.elements:
        is_symmetric = isinstance(element, Crew | Schedule | Stock | LoadShare) or (
            isinstance(element, Gate) and element.is_static
        )
        for position, name in enumerate(element.inputs):
            if name in roles:
                roles[name].append(element.name if is_symmetric else (element.name, position))
    passed_over = _IRRELEVANT | ({"failure_rate", "repair_rate", "priority"} if rough else set())
    firsts: dict[Hashable, list[int]] = {}
    leaders, events, records = [], layout.events[: len(layout.tree.events)], layout.system.events
    for index, event in enumerate(events):
        # Bernoulli draws, stages and jobs have slots of their own.
        if (
            event.probability
            or event.untested
            or event.down is not None
            or isinstance(event, Window)
            or event.phases > 1
            or records[index]["repair_phases"] > 1
            or records[index]["partner"] >= 0
        ):
            leaders.append(index)
            continue
        figures = [item for item in vars(event).items() if item[0] not in passed_over]
        group = firsts.setdefault((*roles[event.name], records[index]["stress"], *figures), [])
        leaders.append(next((other for other in group if _are_near(event, events[other])), index))
        if leaders[-1] == index:
            group.append(index)
    return np.array(leaders, np.int64)


def _are_near(one: Event, other: Event) -> bool:
    pairs = (one.failure_rate, other.failure_rate), (one.repair_rate, other.repair_rate)
    return all(math.isclose(*pair, rel_tol=1 - 1 / ROUGH_FACTOR) for pair in pairs)
