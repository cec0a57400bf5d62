"""Factors on the guide's rates, which the networks, the pilots and the refiner choose.

They form one table, with a column for each event. The first rows go by the kind of the transition alone. The others
correct h for the state and the time left: a transition takes one factor from each of three groups of rows, so its log
is a sum of three terms, and the slope of the variance in each is a count that the runs can keep.
"""

import numpy as np

from ftis.process.gates import is_down
from ftis.process.queues import blocker_of
from ftis.process.system import State, System
from ftis.runtime.arrays import Array
from ftis.runtime.compiled import inner_kernel

# The kinds: a failure while the event's crew is idle (or it has none), a failure while it is busy, and a repair.
IDLE, BUSY, REPAIR, KINDS = range(4)
# The load is the number of events that are down: under a crew, its queue. Runs seldom pass the last load.
LOADS = 5
# The time left is counted in the transitions that it would hold at the true rates: hardly one, a few, or many.
FEW_STEPS, MANY_STEPS, SPANS = 0.3, 3.0, 3
# Each group has its rows for failures, and then those for repairs. The row of the exit-rate factor has a column for
# each load, and scales what the guide adds to the total rate.
BY_LOAD = KINDS
BY_SPAN = BY_LOAD + 2 * LOADS
EXIT_FACTOR = BY_SPAN + 2 * SPANS
ROWS, GROUPS = EXIT_FACTOR + 1, 3
REPAIR_ROWS = (REPAIR, *range(BY_LOAD + LOADS, BY_SPAN), *range(BY_SPAN + SPANS, EXIT_FACTOR))


@inner_kernel
def kind_of(system: System, state: State, event: int) -> int:
    if is_down(state, event):
        return REPAIR
    return BUSY if blocker_of(system, state, event) >= 0 else IDLE


@inner_kernel
def load_of(system: System, state: State) -> int:
    down = 0
    for event in range(len(system.events)):
        down += is_down(state, event)
    return min(down, LOADS - 1, len(system.events) - 1)


@inner_kernel
def span_of(true_total: float, left: float) -> int:
    return int(true_total * left > FEW_STEPS) + int(true_total * left > MANY_STEPS)


@inner_kernel
def rows_of(system: System, state: State, event: int, load: int, span: int) -> tuple[int, int, int]:
    """One of each group."""
    down = int(is_down(state, event))
    return kind_of(system, state, event), BY_LOAD + LOADS * down + load, BY_SPAN + SPANS * down + span


def whole_table(by_event: Array, exit_factor: Array) -> Array:
    """The table, from its rows for the events and a exit-rate factor for each load."""
    row = np.ones(by_event.shape[1])
    row[:LOADS] = exit_factor[: len(row)]
    return np.vstack([by_event, row])
