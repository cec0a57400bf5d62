"""A tree as the kernels see it: records, and one vector of integers for a state.

Nodes are the events, then the gates with each after its children, then the holds. A state has its hash, a cursor into
the dependencies, the Bernoulli draw that is due, whether each node is down, each gate's count of failed children, and
then whatever the dynamic elements have to remember. A slot is a place in that vector; slot 0 doubles as "none".

Behind the tree's own events stand four other kinds. A job is the repair of a part that a visit has found, and is down
from then until it is done. An order of a stock is down while it is on its way, and its arrival is its repair.
A countdown runs while the child of a delay gate is down, and the gate is the AND of the
two. A timer's transition is a visit, or the edge of a window.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.model.derived import Timetable
from ftis.model.elements import Event
from ftis.model.tree import Tree
from ftis.runtime.arrays import Array, padded, records

State = NDArray[np.int64]
HASH, CURSOR, BERNOULLI, DOWN = 0, 1, 2, 3
STATIC, PAND, POR, SPARE = range(4)
WAITING, FIRED, SPENT = range(3)
PART, JOB, ORDER, COUNTDOWN, TIMER, FIXED_TIMER = range(6)
TEST, REPLACEMENT, INSPECTION, OPENING, CLOSING, BOUNDARY, SHIFT_START, SHIFT_END = range(8)
OWN_START, COMMON_START = 1, 2
MENDED, REPLACED = 1, 2
END_OF_LIST = -1
PLACING = 2  # while the present state is put in place
AT_START = -1  # the trigger of the dependency that stands for an event's initial probability

# `stage` and `repair_stage` are the slots of the stages that have ended. `awake`: the slot that says whether it is
# active. `partner`: a part's job, a job's part, a countdown's child or a timer's schedule; or -1. `group`: of the
# dynamic gates that can feel it, or -1. `entangled`: the guide must try its transition to know the outcome.
# `restricted`: it can be blocked. It ages as fast as the most active of its `peers`, if it has any. `stress` is its row
# of speeds, and row 0 is all ones. `recovery` is the rate at which it comes up, with the wait for a visit.
# `delay` is the whole length of a countdown.
# An event whose repair takes an item has its `stock`, and the slot that is 1 while it `lacks` one. An order has its
# stock too. `closed` is the slot of its crew's shift: 0 during it, and otherwise 1 plus the jobs that hold a repairer.
# It `is_ranked_by_shift` if a job of higher priority can pass it before the shift starts.
# Its `loads` change the speed at which it ages.
EVENT = records(
    "role phases stage repair_phases repair_stage interval awake queue servers priority bernoulli partner group "
    "entangled restricted peers_start peers_stop stress stock lacks closed is_ranked_by_shift loads_start loads_stop",
    "failure repair dormancy recovery delay",
)
# A static gate is down with `low` to `high` failed children. `memory`: the slot of a priority gate's "out of order",
# or of the child that a spare gate uses. `pairs`: under repair, a PAND's first slot for the order of two neighbours;
# or a POR's slot with a bit for each other child that is down while its first is up.
# `holder` and `wakes` are for spares: the slots of its gate and of its module.
NODE = records("kind low high children_start children_stop parents_start parents_stop memory pairs awake holder wakes")
# Links to the group's dynamic gates, children first; and to its spare gates, in the order of the file.
GROUP = records("start stop spares_start spares_stop")
# A Bernoulli draw that fails its dependents. For a failure to start, the trigger is the spare, and its being taken into
# use; for a common one, it is where the links to the dependents' outputs start.
# `pending` is the first of a slot for each dependent that is still to fail. The trigger of a shock is up again once
# none is. A part of the present state `is_known` to be down, or else may have failed unseen.
DEPENDENCY = records("trigger is_start is_shock is_known rearms start stop status pending", "probability")
# A node that follows a trigger, and so holds a dependent down through an OR.
HOLD = records("trigger node group restricted")
RESTRICTION = records("is_sequence start stop")
# The edge of a window flips the linked events, and that of a shift links to a job of its crew.
# A boundary leads from the phase `before` to the one `after`.
SCHEDULE = records("kind start stop before after", "every first")
# Slots: of the items on the shelf, and of the queue for them, which is laid out as a crew's. Then its orders' events.
STOCK = records("shelf queue orders_start orders_stop")
# A factor on the speed of ageing: `if_down` while the node `member` is down, and otherwise the entry of the system's
# `factors` at `table` plus the count of the gate `counter`, if there is one. The factors of one device multiply, and
# the last of them `ends_device`. A common failure ages as fast as the fastest of its devices.
LOAD = records("member counter table ends_device", "if_down")
# What an instant did to an event: `renewed` is MENDED or REPLACED, and `cause` the dependency that failed it, plus one.
# The events that changed form a list through `next`, which is 0 outside it. The record behind the last is its head.
CHANGE = records("renewed cause next")


class System(NamedTuple):
    events: NDArray[Any]
    nodes: NDArray[Any]
    groups: NDArray[Any]
    dependencies: NDArray[Any]
    holds: NDArray[Any]
    restrictions: NDArray[Any]
    schedules: NDArray[Any]
    links: NDArray[np.int32]  # lists of nodes, which the records address by start and stop
    keys: NDArray[np.int64]  # the hash of a state is the sum of key times value
    initial: State
    top: int
    counts: int  # plus a gate's node, the slot of its count
    starting: int  # the slot that is 1 during the first instant, in which no spare fails to start; PLACING before that
    speeds: Array  # (row of stress, phase)
    phase: int  # its slot, or 0
    countdowns: tuple[int, int]  # where they start and stop among the events
    stocks: NDArray[Any]
    loads: NDArray[Any]
    factors: Array
    shortfalls: Array  # by slot of `lost`: what each failed input adds to the shortfall; and last, the surplus, or -1
    lost: NDArray[np.int32]  # slots that count failed inputs of the top, where its shortfall is measured
    present: int  # so many dependencies at the start stand for the present state


class Scratch(NamedTuple):
    """One thread's working memory."""

    state: State
    trial: State  # for trying a failure against the restrictions
    stack: NDArray[np.int32]
    changes: NDArray[Any]


def new_scratch(system: System) -> Scratch:
    changes = padded(np.zeros(len(system.events) + 1, CHANGE))
    changes["next"][-1] = END_OF_LIST
    stack = padded(np.zeros(len(system.links) + 1, np.int32))
    return Scratch(padded(system.initial), padded(system.initial), stack, changes)


@dataclass(frozen=True)
class Layout:
    """A system with the tree that it came from."""

    tree: Tree
    system: System
    events: list[Event]  # the tree's, and then the jobs, the orders, the countdowns and the timers
    node_of: dict[str, int]  # as others see it: for a dependent that can be held down, that is an OR
    own_node_of: dict[str, int]
    bernoulli_of: dict[str, int]  # by a dependency, or by a spare that may fail to start
    recovering: frozenset[str]  # the tied elements that can come up again, or that feel one which can
    plain_spares: frozenset[str]  # gates over repaired events of their own, which are down just when an AND is
    countdown_of: dict[str, int]  # by a delay gate
    timetable: Timetable | None
    orders_of: dict[str, range]  # by a stock

    @property
    def has_repair(self) -> bool:
        return bool(self.system.events["recovery"].any())
