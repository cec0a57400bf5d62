"""What the kernels of `scenario` read, and the memory in which they work.

A scenario is a time, a true path through the diagram of one branch of the top, and an onset for each failure on that
path. Those failures are its members.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.process.clocks import ClockRules
from ftis.process.stepper import Stepper, new_stepper
from ftis.process.system import System
from ftis.runtime.arrays import Array, padded, records
from ftis.runtime.streams import Stream, new_stream

# The first three kinds of leaf are members: an outage that began by the event's own life; one that dates from time 0;
# and an outage of a trigger, now over, whose dependent is still down. `leaves.py` defines the others.
OWN, INITIAL, PAST, IN_ORDER, IN_USE, IS_UP, FIRED, HAD_FIRED, PRESENT_CAUSE, PAST_CAUSE, OTHER_CAUSE = range(11)
IS_OPEN, HAS_EXPIRED = 11, 12  # a window, and the countdown of a delay
# `source` is a dependency or a gate, and `other` a second event. `slot` and `least` state a condition on the state.
# `start` and `stop` address `links`. `chance` is the rough chance of a leaf that is no member. Under a delay, a
# leaf speaks of the state at `shift` before the end.
LEAF = records("kind event source other slot least start stop", "chance shift")
# A component that is dormant or blocked unless the linked events are down ages at `idle` of its speed on average, and
# owes the share `enabled` of that to outages in the pool `enablers`. Its crew is the pool `crew`. Near time 0 its
# chance of having failed grows with time to the `power`. `stress` is the mean of its stress.
COMPONENT = records("start stop enablers crew is_hidden", "idle enabled power stress")
# A span of time from which the end of a scenario is drawn. `table` names its rough chances.
CELL = records("table ending", "start width")
# The top goes down by a failure or a delay after one; or at the edge of a window or a delay after one; or it is down.
AT_A_FAILURE, AT_AN_EDGE, AT_ANY_STATE = range(3)
CHANCE, FREQUENCY = range(2)
ALONE, QUEUED = range(2)
# Paths come from a mixture of three proposals: the rough chances; those raised so that every leaf takes part; and those
# that the networks and the pilots have tuned.
ROUGH, EVEN, TUNED = range(3)

# `lasting` is the event whose outage must last to the end. It `is_idle` if what lets it age is not down before it.
# `unqueued` is the log of the chance that its outage would have lasted had it not waited for its crew.
# With the rough chance `busy_share`, a member that a test has found holds its crew for the last `busy_for`.
# `last_share` and `second_share` are its untuned chances of being drawn as the last and as the one before.
MEMBER = records(
    "leaf event lasting is_waiting is_idle cell is_forced",
    "onset rate unqueued shift busy_for busy_share last_share second_share",
)
# An auxiliary failure is one outside the path that keeps a member's crew busy, or lets a member age. It is forced
# with the probability `share`, and is to last for `lag` beyond the member's onset. `event` is -1 if none is forced.
AUXILIARY = records("member pool event is_forced is_found", "share lag total onset length")
MOST_AUXILIARIES, MOST_JOBS = 6, 48  # their weight costs 2 to the power of the first
# `log_rough` is the log of the weight that it would have if the rough chances were right. Where only the top's
# first failure counts, `last_rate` is the rough intensity of the last member, which must not have failed sooner.
# `log_wider` is the log of its density under the wide draw over that under the usual one, whichever has drawn it.
SCENARIO = records(
    "branch table ending members path auxiliaries anchors extras cells is_wide begins",
    "time start log_weight log_rough log_wider last_rate",
)
# How a replay `begins`: not at all, since the scenario is impossible; at time 0; or from the history at its `start`.
IMPOSSIBLE, AFRESH, FROM_HISTORY = range(3)
# An extra failure is one that a wide scenario forces beside its members. It is a relative of one of the `anchors`: a
# member, or a dependent that the path has down by some cause that is no member.
EXTRA = records("event is_forced", "onset")
MOST_EXTRAS = 6


class Diagrams(NamedTuple):
    """Those of all branches, numbered as one circuit."""

    leaves: NDArray[Any]
    nodes: NDArray[np.int32]
    tops: NDArray[np.int32]  # by branch
    outputs: NDArray[np.int32]  # by branch: its node in the system
    links: NDArray[np.int32]
    shifted: NDArray[np.int32]  # the leaves of each branch that have a shift, the longest first
    shifted_starts: NDArray[np.int32]  # by branch


class Outages(NamedTuple):
    """Rough laws of each event's outages. They shape the draw alone, and no weight relies on them."""

    components: NDArray[Any]
    lags: Array  # edges: 0, and then a geometric series
    lasting: Array  # (ALONE or QUEUED, event, lag cell): the chance that an outage lasts so long
    times: Array  # edges
    intensity: Array  # (event, time cell)
    pools: NDArray[np.int32]  # where each pool starts in the next two
    pool_events: NDArray[np.int32]
    pool_cumulative: Array  # (lag cell, place): outages in progress with that long to go, summed along each pool


class Relatives(NamedTuple):
    """Where a member's extra failures come from. Each kind of relation divides all events into pools."""

    shares: Array  # (event, kind): the chance of each kind, for a member that is this event
    pools: NDArray[np.int32]  # (event, kind)
    chances: Array  # (event, kind): its chance within that pool
    starts: NDArray[np.int32]  # where each pool starts in the next two
    events: NDArray[np.int32]
    cumulative: Array
    durations: Array  # by event: the mean length of an outage


class Plan(NamedTuple):
    diagrams: Diagrams
    outages: Outages
    relatives: Relatives
    wide_share: float  # of the scenarios
    shares: Array  # by proposal
    values: Array  # (proposal, table, index, CHANCE or FREQUENCY)
    branch_cumulative: Array  # (proposal, table, CHANCE or FREQUENCY, branch)
    exit_rates: Array  # (table, leaf): one over the mean age of its outages
    order_factors: Array  # by leaf
    cells: NDArray[Any]
    cumulative: Array
    wide_cumulative: Array
    target: int


class Drawn(NamedTuple):
    """By scenario."""

    scenarios: NDArray[Any]
    members: NDArray[Any]  # the latest first
    paths: NDArray[np.int32]  # twice the condition, plus one if it holds
    auxiliaries: NDArray[Any]
    extras: NDArray[Any]


class Grid(NamedTuple):
    """The cells of onsets before one time, the latest first."""

    edges: Array
    lag_cells: NDArray[np.int32]
    time_cells: NDArray[np.int32]
    masses: Array  # (two draws, member, cell)
    sums: Array  # (two draws, member, cell)


class Workspace(NamedTuple):
    """One thread's memory."""

    drawn: Drawn
    grid: Grid
    stack: NDArray[np.int32]
    masks: NDArray[np.int64]  # by event: the members that it opens
    rules: NDArray[np.int64]  # pairs of masks, of which the first should be complete first
    weights: Array
    jobs: Array  # (job, its event, its onset and then its term for each auxiliary failure)
    order: NDArray[np.int32]
    earlier: NDArray[np.int32]  # by leaf: its value at its own time, if it has a shift
    stream: Stream


# Where the cells of the earlier half of the past end, as shares of it. They narrow toward time 0.
EARLY_EDGES = np.array([0.8, 0.6, 0.45, 0.3, 0.18, 0.1, 0.04, 0.01, 0.0])


def _zeros(*shape: int, kind: Any = float) -> Any:
    return padded(np.zeros(math.prod(shape), kind)).reshape(shape)


def new_drawn(rows: int, most: tuple[int, int]) -> Drawn:
    """`most` bounds the members and the conditions of a path."""
    members, paths = _zeros(rows, most[0] + 1, kind=MEMBER), _zeros(rows, most[1] + 1, kind=np.int32)
    others = _zeros(rows, MOST_AUXILIARIES, kind=AUXILIARY), _zeros(rows, MOST_EXTRAS, kind=EXTRA)
    return Drawn(_zeros(rows, kind=SCENARIO), members, paths, *others)


def new_grid(outages: Outages, members: int) -> Grid:
    cells = len(outages.lags) + len(EARLY_EDGES) + 1
    indices = _zeros(cells, kind=np.int32), _zeros(cells, kind=np.int32)
    return Grid(_zeros(cells), *indices, _zeros(2, members + 1, cells), _zeros(2, members + 2, cells))


def new_workspace(system: System, plan: Plan, scenarios: int, most: tuple[int, int]) -> Workspace:
    (members, conditions), grid = most, new_grid(plan.outages, most[0])
    return Workspace(
        new_drawn(scenarios, most),
        grid,
        _zeros(2 * conditions + 2, kind=np.int32),
        _zeros(len(system.events), kind=np.int64),
        _zeros(len(plan.diagrams.links) + members + 1, 2, kind=np.int64),
        _zeros(max(members + 1, len(grid.edges), 2**MOST_AUXILIARIES)),
        _zeros(MOST_JOBS, 2 + MOST_AUXILIARIES),
        _zeros(scenarios, kind=np.int32),
        _zeros(len(plan.diagrams.leaves) + 1, kind=np.int32),
        new_stream(),
    )


def new_steppers(system: System, rules: ClockRules, logged: int) -> tuple[Stepper, Stepper]:
    """One for the history, and one for the replays that branch off it. A replay writes on behind the history's
    failures, so they share that list."""
    history = new_stepper(system, rules, logged)
    return history, new_stepper(system, rules)._replace(failures=history.failures)
