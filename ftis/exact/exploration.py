"""The exact chain's states and transitions, found by trying every transition of the shared dynamics."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, records
from ftis.core.compiled import kernel, outlined_kernel
from ftis.dynamics.system import HASH, Scratch, State, System
from ftis.dynamics.transitions import (
    copy_state,
    is_down,
    next_coin,
    rate_of,
    start,
    take_transition,
    throw_coin,
)

EDGE = records("source target", "rate")  # out of a state with a coin to throw, the rate is a probability
WORKING, FAILED, UNSETTLED = range(3)


class Space(NamedTuple):
    """Room for a chain. State 0 is where the top has failed, if that absorbs; the initial state is 1, or that."""

    states: NDArray[np.int64]
    kinds: NDArray[np.int8]
    depths: NDArray[np.int32]
    edges: NDArray[Any]
    table: NDArray[np.int32]  # open addressing by hash
    absorbing: bool


@outlined_kernel
def _number(system: System, space: Space, state: State, count: int, depth: int) -> int:
    """The state's number, which is `count` if it is new, or -1 if there is no room for it."""
    kind = UNSETTLED if next_coin(system, state) >= 0 else FAILED if is_down(state, system.top) else WORKING
    if kind == FAILED and space.absorbing:
        return 0
    mask = len(space.table) - 1
    place = (state[HASH] >> 20) & mask
    while space.table[place]:
        if space.states[space.table[place], HASH] == state[HASH]:
            return space.table[place]
        place = (place + 1) & mask
    if count == len(space.kinds):
        return -1
    copy_state(state, space.states[count])
    space.table[place], space.kinds[count], space.depths[count] = count, kind, depth
    return count


@kernel
def explore(system: System, scratch: Scratch, space: Space, stop: NDArray[np.int64]) -> Any:
    """Breadth first. Returns the numbers of states and edges; no states if the room or the time ran out."""
    state = scratch.state
    start(system, scratch, state)
    space.kinds[0], space.depths[0] = FAILED, 0
    count, edges, source = 1 + _number(system, space, state, 1, 0), 0, 1
    while source < count:
        before = space.states[source]
        coin = next_coin(system, before)
        for branch in range(2 if coin >= 0 else len(system.events)):
            if coin >= 0:
                rate = system.dependencies[coin].probability if branch else 1 - system.dependencies[coin].probability
                copy_state(before, state)
                throw_coin(system, scratch, state, coin, branch == 1)
            else:
                rate = rate_of(system, scratch, before, branch)
                if rate == 0:
                    continue
                copy_state(before, state)
                take_transition(system, scratch, state, branch)
            target = _number(system, space, state, count, space.depths[source] + 1)
            if target < 0 or edges == len(space.edges) or stop[0]:
                return 0, 0
            edge = space.edges[edges]
            edge.source, edge.target, edge.rate = source, target, rate
            count, edges = max(count, target + 1), edges + 1
        source += 1
    return count, edges


@kernel
def take_jumps(edges: NDArray[Any], staying: Array, vectors: Array, rewards: Array, series: Array, stop: Any) -> None:
    """Step vectors[0] by the uniformised chain, whose edges hold probabilities, and note the rewards before each
    step."""
    for step in range(len(series)):
        if stop[0]:
            return
        now, then = vectors[step & 1], vectors[1 - (step & 1)]
        for reward in range(len(rewards)):
            total = 0.0
            for state in range(len(now)):
                total += rewards[reward, state] * now[state]
            series[step, reward] = total
        for state in range(len(now)):
            then[state] = staying[state] * now[state]
        for index in range(len(edges)):
            then[edges[index].target] += edges[index].rate * now[edges[index].source]
