"""Which of a run's failures were needed: replay them through the shared dynamics, leaving out one at a time."""

import numpy as np
from numpy.typing import NDArray

from ftis.core.compiled import kernel, outlined_kernel
from ftis.dynamics.gates import is_down
from ftis.dynamics.system import AT_START, Scratch, System
from ftis.dynamics.transitions import force_failure, next_coin, settle, start, throw_coin


@outlined_kernel
def _fails_top(system: System, scratch: Scratch, order: NDArray[np.int64], ends_down: NDArray[np.bool_]) -> bool:
    """Entries under 0 are left out. A dependency's coin fires if it did in the run, as its dependents show."""
    state = scratch.state
    start(system, scratch, state)
    for position in range(len(order) + 1):
        while next_coin(state) >= 0:
            coin = next_coin(state)
            dependency = system.dependencies[coin]
            fires = dependency.trigger != AT_START
            for link in range(dependency.start, dependency.stop):
                fires = fires and ends_down[system.links[link]]
            throw_coin(system, scratch, state, coin, fires)
        event = order[position] if position < len(order) else -1
        if event >= 0 and not is_down(state, event):
            force_failure(system, scratch, state, event)
            settle(system, scratch, state)
    return is_down(state, system.top)


@kernel
def drop_bystanders(system: System, scratch: Scratch, orders: NDArray[np.int64], ends_down: NDArray[np.bool_]) -> None:
    """Each row lists a run's failed events in order, padded with -1. Those that were not needed become -1 too."""
    for run in range(len(orders)):
        for position in range(orders.shape[1]):
            event = orders[run, position]
            if event >= 0:
                orders[run, position] = -1
                if not _fails_top(system, scratch, orders[run], ends_down[run]):
                    orders[run, position] = event
