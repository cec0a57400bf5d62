"""The guide: h, the chance of failing in the time left, for a state and for each of its neighbours.

One pass forward through the circuit gives the top's failure frequency in every cell, and its sum over the cells the
expected number of failures H; h is H / (1 + H). For a measure that is read at the end, h is the top's chance or
frequency itself. One pass back gives h after a change of any one leaf. A state whose chain was solved has its own h.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import FIRST_LEAF
from ftis.methods.exact.lumping import key_of
from ftis.methods.guided.tables import Guide, Solved
from ftis.methods.shared.leaf_rows import EVENT_ROWS, FAILED, FOUND, UNDRAWN, UP
from ftis.model.measures import HAS_FAILED, IS_DOWN
from ftis.process.gates import is_down
from ftis.process.queues import blocker_of, is_waiting
from ftis.process.system import FIRED, TIMER, WAITING, State, System
from ftis.process.transitions import is_found
from ftis.runtime.arrays import TINY, WIDTH, Array, padded
from ftis.runtime.compiled import inner_kernel, outlined_kernel
from ftis.runtime.hashing import place_of
from ftis.runtime.simd import load, spread, store

BLOCK = 2 * WIDTH
STEEPEST = 50.0  # the most by which log h may change over one cell; beyond it the ratio is underflow


class Workspace(NamedTuple):
    """One thread's memory for the guide. Values and adjoints have a row for each index of the circuit."""

    values: Array
    adjoints: Array
    other_values: Array  # for a neighbour that differs in several leaves
    row: Array  # the top's row in a neighbour
    chances: Array  # h at each edge
    leaf_rows: NDArray[np.int32]
    other_rows: NDArray[np.int32]
    ahead: State


def new_workspace(system: System, guide: Guide) -> Workspace:
    size = (FIRST_LEAF + len(guide.leaves) + len(guide.nodes)) * guide.row_size
    rows = np.zeros(len(guide.leaves), np.int32)
    row, chances = padded(np.zeros(guide.row_size)), padded(np.zeros(len(guide.edges)))
    values = np.empty(size), np.empty(size), np.empty(size)
    return Workspace(*values, row, chances, padded(rows), padded(rows), padded(system.initial))


@inner_kernel
def row_size_for(cells: int) -> int:
    """Cells beyond the time left are never needed, so short horizons work on short rows."""
    return (cells // WIDTH + 1) * BLOCK


@inner_kernel
def leaf_row(system: System, guide: Guide, state: State, index: int) -> int:
    leaf = guide.leaves[index]
    if leaf.event < 0:
        value = state[leaf.slot] if leaf.slot else 0
        if value == 0:
            return leaf.row
        return leaf.row + (1 if value == leaf.value else 2)
    event = system.events[leaf.event]
    row = leaf.row
    blocker = blocker_of(system, state, leaf.event)
    if blocker >= 0 and is_waiting(system, state, leaf.event):
        row += EVENT_ROWS * guide.blocker_class[blocker]
    status = state[system.dependencies[event.bernoulli].status] if event.bernoulli >= 0 else -1
    if is_down(state, leaf.event) or status == FIRED:
        return row + (FOUND if is_found(system, state, leaf.event) else FAILED)
    if event.stage and state[event.stage]:
        return leaf.slot + state[event.stage]
    return row + (UNDRAWN if status == WAITING else UP)


@outlined_kernel
def find_rows(system: System, guide: Guide, state: State, rows: NDArray[np.int32]) -> None:
    for leaf in range(len(rows)):
        rows[leaf] = leaf_row(system, guide, state, leaf)


@outlined_kernel
def forward(guide: Guide, rows: NDArray[np.int32], values: Array, size: int) -> None:
    zero, one = spread(0.0), spread(1.0)
    for block in range(0, size, BLOCK):
        store(values, block, zero)
        store(values, block + WIDTH, zero)
        store(values, size + block, one)
        store(values, size + block + WIDTH, zero)
    for leaf in range(len(rows)):
        for offset in range(0, size, WIDTH):
            store(values, (FIRST_LEAF + leaf) * size + offset, load(guide.rows, rows[leaf] * guide.row_size + offset))
    for node in range(len(guide.nodes)):
        condition, high, low = guide.nodes[node, 0] * size, guide.nodes[node, 1] * size, guide.nodes[node, 2] * size
        own = (FIRST_LEAF + len(rows) + node) * size
        for chance in range(0, size, BLOCK):
            frequency = chance + WIDTH
            holds = load(values, condition + chance)
            if_high, if_low = load(values, high + chance), load(values, low + chance)
            store(values, own + chance, holds * if_high + (one - holds) * if_low)
            inherited = holds * load(values, high + frequency) + (one - holds) * load(values, low + frequency)
            store(values, own + frequency, load(values, condition + frequency) * (if_high - if_low) + inherited)


@outlined_kernel
def backward(guide: Guide, values: Array, adjoints: Array, size: int) -> None:
    """The derivatives of the top's frequency by every Q and W. That by a W is also the top's Q by that Q."""
    first_node = FIRST_LEAF + len(guide.leaves)
    zero, one = spread(0.0), spread(1.0)
    for offset in range(0, (first_node + len(guide.nodes)) * size, WIDTH):
        store(adjoints, offset, zero)
    for block in range(0, size, BLOCK):
        store(adjoints, guide.top * size + block + WIDTH, one)
    for node in range(len(guide.nodes) - 1, -1, -1):
        condition, high, low = guide.nodes[node, 0] * size, guide.nodes[node, 1] * size, guide.nodes[node, 2] * size
        own = (first_node + node) * size
        for chance in range(0, size, BLOCK):
            frequency = chance + WIDTH
            by_chance, by_frequency = load(adjoints, own + chance), load(adjoints, own + frequency)
            holds = load(values, condition + chance)
            moved = by_frequency * load(values, condition + frequency)
            chance_gap = load(values, high + chance) - load(values, low + chance)
            frequency_gap = load(values, high + frequency) - load(values, low + frequency)
            through_gaps = by_chance * chance_gap + by_frequency * frequency_gap
            store(adjoints, condition + chance, load(adjoints, condition + chance) + through_gaps)
            store(adjoints, condition + frequency, load(adjoints, condition + frequency) + by_frequency * chance_gap)
            store(adjoints, high + chance, load(adjoints, high + chance) + by_chance * holds + moved)
            store(adjoints, high + frequency, load(adjoints, high + frequency) + by_frequency * holds)
            store(adjoints, low + chance, load(adjoints, low + chance) + by_chance * (one - holds) - moved)
            store(adjoints, low + frequency, load(adjoints, low + frequency) + by_frequency * (one - holds))


@inner_kernel
def read_state(system: System, guide: Guide, state: State, workspace: Workspace, size: int) -> None:
    find_rows(system, guide, state, workspace.leaf_rows)
    forward(guide, workspace.leaf_rows, workspace.values, size)
    backward(guide, workspace.values, workspace.adjoints, size)


@inner_kernel
def _lane(values: Array, row: int, lane: int) -> float:
    """A row's Q; or its W, from WIDTH further on."""
    return max(values[row + (lane >> 2) * BLOCK + (lane & 3)], 0.0)


@inner_kernel
def surrogate_chances(guide: Guide, values: Array, row: int, cells: int, chances: Array) -> None:
    """From a row of the top, h at each edge."""
    if guide.target != HAS_FAILED:
        for edge in range(cells + 1):
            chances[edge] = _lane(values, row if guide.target == IS_DOWN else row + WIDTH, edge)
        return
    failed, expected = min(_lane(values, row, 0), 1.0), 0.0
    chances[0] = failed
    for edge in range(1, cells + 1):
        expected += _lane(values, row + WIDTH, edge) * (guide.edges[edge] - guide.edges[edge - 1])
        chances[edge] = (failed + expected) / (1 + expected)


@inner_kernel
def failures_needed(
    system: System, guide: Guide, workspace: Workspace, state: State, rates: Array, cells: int
) -> float:
    """The sum of the working events' criticalities, at about the time when the first repair or visit is due."""
    ending, lane, size, order = 0.0, 1, row_size_for(cells), 0.0
    for event in range(len(rates)):
        ending += rates[event] if is_down(state, event) or system.events[event].role >= TIMER else 0.0
    while lane < cells and guide.edges[lane] * ending < 0.5:
        lane += 1
    for leaf in range(len(guide.leaves)):
        if guide.leaves[leaf].event >= 0 and not is_down(state, guide.leaves[leaf].event):
            own = (FIRST_LEAF + leaf) * size
            order += _lane(workspace.values, own, lane) * _lane(workspace.adjoints, own + WIDTH, lane)
    return order / max(_lane(workspace.values, guide.top * size, lane), TINY)


@outlined_kernel
def solved_chances(solved: Solved, state: State, cells: int, chances: Array) -> bool:
    """h at each edge, if this state's chain was solved."""
    row = solved.table[place_of(solved.table, solved.keys, key_of(solved.lumping, state))] if len(solved.keys) else 0
    for edge in range(cells + 1 if row else 0):
        chances[edge] = solved.chances[row, edge]
    return row != 0


@inner_kernel
def urgency(guide: Guide, chances: Array, cell: int) -> float:
    """By how much the exact h would raise the total rate: the slope of log h in the time left, over the cell."""
    width, before, after = guide.edges[cell + 1] - guide.edges[cell], chances[cell], chances[cell + 1]
    if guide.target == HAS_FAILED and chances[0] > 0:  # the surrogate takes a working top for failed, and knows nothing
        return 1 / guide.edges[cell + 1]
    if before > 0:
        return min(max(math.log(after / before), -STEEPEST), STEEPEST) / width
    # The slope is infinite here. Two mean jumps leave a seventh of the few runs that come so far without one.
    still_needed = 1 - after if guide.target == HAS_FAILED else 1.0
    return 2 * still_needed / width if after > 0 else 0.0


@inner_kernel
def top_after_one_change(guide: Guide, workspace: Workspace, leaf: int, new_row: int, size: int) -> None:
    """Into `workspace.row`. The circuit is linear in each leaf, so the derivatives give this exactly."""
    top, own, new = guide.top * size, (FIRST_LEAF + leaf) * size, new_row * guide.row_size
    for chance in range(0, size, BLOCK):
        frequency = chance + WIDTH
        chance_change = load(guide.rows, new + chance) - load(workspace.values, own + chance)
        frequency_change = load(guide.rows, new + frequency) - load(workspace.values, own + frequency)
        by_chance, by_frequency = load(workspace.adjoints, own + chance), load(workspace.adjoints, own + frequency)
        store(workspace.row, chance, load(workspace.values, top + chance) + by_frequency * chance_change)
        change = by_chance * chance_change + by_frequency * frequency_change
        store(workspace.row, frequency, load(workspace.values, top + frequency) + change)


@outlined_kernel
def top_in_state_ahead(system: System, guide: Guide, workspace: Workspace, size: int) -> None:
    """Into `workspace.row`, for `workspace.ahead`, which may differ from the present state in any way."""
    find_rows(system, guide, workspace.ahead, workspace.other_rows)
    changes, changed = 0, 0
    for leaf in range(len(workspace.leaf_rows)):
        if workspace.other_rows[leaf] != workspace.leaf_rows[leaf]:
            changes, changed = changes + 1, leaf
    # A leaf that falls can leave far less than the rounding error of a difference, so that takes a whole pass.
    row_before, row_after = (
        workspace.leaf_rows[changed] * guide.row_size,
        workspace.other_rows[changed] * guide.row_size,
    )
    if changes <= 1 and guide.rows[row_after] >= guide.rows[row_before]:
        top_after_one_change(guide, workspace, changed, workspace.other_rows[changed], size)
        return
    forward(guide, workspace.other_rows, workspace.other_values, size)
    for offset in range(0, size, WIDTH):
        store(workspace.row, offset, load(workspace.other_values, guide.top * size + offset))
