"""Levels: for eight windows of time, the leading term of the chance that a node of the stand-in goes down within the
window if nothing is mended. A pointed failure descends from the top by these chances."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.stand_in import (
    AND,
    BLOCKED,
    CAUSE,
    LARGE_VOTE,
    LEAF,
    MOST_CHILDREN,
    OR,
    SUM,
    VOTE,
    StandIn,
)
from ftis.runtime.arrays import Array
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel
from ftis.runtime.journal import mark
from ftis.runtime.simd import higher, load_line, lower, spread_line, store
from ftis.runtime.streams import Stream, uniform

WINDOWS = 8
# A node has three lines. The first holds its chances, which are 0 while it is down. The second says how many of its
# inputs are down (a gate counts as one); whether a failure below it is possible now; and, along its likeliest inputs,
# when the first part that is down will be back, and how many more must fail. The third is a small vote's SCALE.
DOWN, IS_LIVE, BACK, NEEDED, BACK_IF_DOWN = range(WINDOWS, WINDOWS + 5)
SCALE, STRIDE = 2 * WINDOWS, 3 * WINDOWS
LEAST_CHANCE = 1e-150  # a product of two is still a double


class Levels(NamedTuple):
    values: Array
    marks: NDArray[np.int32]
    first_line: int
    sums: Array  # working memory for a small vote, and for a choice
    shares: Array  # working memory by node and window, which is 0 between uses


def working_memory(stand_in: StandIn) -> tuple[Array, Array]:
    return np.zeros((MOST_CHILDREN + 1) * WINDOWS), np.zeros(len(stand_in.nodes) * WINDOWS)


@inner_kernel
def _bounded(chances: Any) -> Any:
    return lower(higher(chances, spread_line(LEAST_CHANCE)), spread_line(1.0))


@inner_kernel
def _power(base: Any, exponent: int) -> Any:
    total = spread_line(1.0)
    while exponent:
        if exponent & 1:
            total = _bounded(total * base)
        base = _bounded(base * base)
        exponent >>= 1
    return total


@inner_kernel
def _small_vote(stand_in: StandIn, levels: Levels, index: int, needed: int) -> Any:
    """The sum over all sets of so many working inputs."""
    node = stand_in.nodes[index]
    sums = levels.sums
    store(sums, 0, spread_line(1.0))
    for count in range(1, needed + 1):
        store(sums, count * WINDOWS, spread_line(0.0))
    for link in range(node.start, node.stop):
        own = load_line(levels.values, stand_in.links[link] * STRIDE)
        for count in range(needed, 0, -1):
            place = count * WINDOWS
            store(sums, place, load_line(sums, place) + own * load_line(sums, place - WINDOWS))
    chances = _bounded(load_line(sums, needed * WINDOWS))
    store(levels.values, index * STRIDE + SCALE, chances / _bounded(load_line(sums, (needed - 1) * WINDOWS)))
    mark(levels.marks, levels.first_line + 3 * index + 2)
    return chances


@inner_kernel
def _write(levels: Levels, index: int, chances: Any, down: float, is_live: float, back: float, needed: float) -> None:
    place = index * STRIDE
    store(levels.values, place, chances)
    levels.values[place + DOWN] = down
    levels.values[place + IS_LIVE] = is_live
    levels.values[place + BACK] = back
    levels.values[place + NEEDED] = needed
    levels.values[place + BACK_IF_DOWN] = back if down else math.inf
    mark(levels.marks, levels.first_line + 3 * index)
    mark(levels.marks, levels.first_line + 3 * index + 1)


@inner_kernel
def _update_gate(stand_in: StandIn, levels: Levels, index: int) -> None:
    node = stand_in.nodes[index]
    values = levels.values
    total = spread_line(0.0)
    counts = total
    least = spread_line(math.inf)
    largest = 0.0
    leader = -1
    for link in range(np.uint64(node.start), np.uint64(node.stop)):
        place = stand_in.links[link] * STRIDE
        total = total + load_line(values, place)
        notes = load_line(values, place + WINDOWS)
        counts = counts + notes
        least = lower(notes, least)
        own = values[np.uint64(place)]
        leader = place if own > largest else leader
        largest = max(largest, own)
    store(levels.sums, 0, counts)
    store(levels.sums, WINDOWS, least)
    down = levels.sums[DOWN - WINDOWS]
    is_live = min(levels.sums[IS_LIVE - WINDOWS], 1.0)
    back = levels.sums[BACK_IF_DOWN]
    threshold = node.stop - node.start if node.kind == AND else 1 if node.kind == OR else node.threshold
    if node.kind == CAUSE:
        down = 0.0
        back = math.inf
        total = total * spread_line(node.factor)
    elif node.kind != SUM and down >= threshold:
        _write(levels, index, spread_line(0.0), 1.0, 0.0, back, 0.0)
        return
    needed = values[leader + NEEDED] if leader >= 0 else 1.0
    back = min(back, values[leader + BACK] if leader >= 0 else math.inf)
    if node.kind == SUM:
        _write(levels, index, total, down, is_live, back, needed)
        return
    if node.kind == AND:
        total = spread_line(1.0)
        needed = 0.0
        for link in range(node.start, node.stop):
            place = stand_in.links[link] * STRIDE
            if not values[place + DOWN]:
                total = _bounded(total * load_line(values, place))
                needed += values[place + NEEDED]
                back = min(back, values[place + BACK])
    elif node.kind == VOTE:
        total = _small_vote(stand_in, levels, index, threshold - int(down))
        needed += threshold - down - 1
    elif node.kind == LARGE_VOTE:
        total = _power(_bounded(total * spread_line(stand_in.factors[node.table + int(down)])), threshold - int(down))
        needed += threshold - down - 1
    elif node.kind == BLOCKED:
        total = spread_line(0.0)
    _write(levels, index, _bounded(total), 0.0, is_live, back, needed)


@inner_kernel
def set_leaf(levels: Levels, chances: Array, event: int, is_down: bool, is_live: bool, back: float) -> None:
    own = spread_line(0.0) if is_down else load_line(chances, event * WINDOWS)
    _write(levels, event, own, 1.0 * is_down, 1.0 * is_live, back, 1.0 - is_down)


@outlined_kernel
def update_gates(stand_in: StandIn, levels: Levels, start: Any, stop: Any) -> None:
    for link in range(start, stop):
        _update_gate(stand_in, levels, stand_in.links[link])


@inner_kernel
def update_ancestors(stand_in: StandIn, levels: Levels, event: int) -> None:
    update_gates(stand_in, levels, stand_in.nodes[event].ancestors_start, stand_in.nodes[event].ancestors_stop)


@inner_kernel
def update_all_gates(stand_in: StandIn, levels: Levels) -> None:
    update_gates(stand_in, levels, np.int32(stand_in.gates_start), np.int32(len(stand_in.links)))


@inner_kernel
def _preference(levels: Levels, kind: int, gate: int, child: int) -> Any:
    """About the chance that a live child is among those that will take the gate down."""
    if kind == AND:
        return spread_line(1.0)
    own = load_line(levels.values, child * STRIDE)
    return own / (own + load_line(levels.values, gate * STRIDE + SCALE)) if kind == VOTE else own


@outlined_kernel
def descend(stand_in: StandIn, levels: Levels, window: int, stream: Stream) -> int:
    """The event of a pointed failure. The top must be live."""
    index = stand_in.top
    while stand_in.nodes[index].kind != LEAF:
        node = stand_in.nodes[index]
        total = spread_line(0.0)
        for link in range(node.start, node.stop):
            child = stand_in.links[link]
            if levels.values[child * STRIDE + IS_LIVE]:
                total = total + _preference(levels, node.kind, index, child)
            store(levels.sums, (link - node.start) * WINDOWS, total)
        target = uniform(stream) * levels.sums[(node.stop - node.start - 1) * WINDOWS + window]
        place = 0
        while levels.sums[place * WINDOWS + window] < target:
            place += 1
        index = stand_in.links[node.start + place]
    return index


@outlined_kernel
def descent_chances(stand_in: StandIn, levels: Levels, event: int, chances: Array) -> None:
    """By window, the chance that a descent ends at this live event."""
    leaf = stand_in.nodes[event]
    shares = levels.shares
    store(shares, event * WINDOWS, spread_line(1.0))
    for ancestor in range(leaf.ancestors_start, leaf.ancestors_stop):
        index = stand_in.links[ancestor]
        node = stand_in.nodes[index]
        total = spread_line(0.0)
        reaching = spread_line(0.0)
        for link in range(node.start, node.stop):
            child = stand_in.links[link]
            if levels.values[child * STRIDE + IS_LIVE]:
                own = _preference(levels, node.kind, index, child)
                total = total + own
                reaching = reaching + own * load_line(shares, child * WINDOWS)
        if levels.values[index * STRIDE + IS_LIVE]:
            store(shares, index * WINDOWS, reaching / total)
    store(chances, 0, load_line(shares, stand_in.top * WINDOWS))
    store(shares, event * WINDOWS, spread_line(0.0))
    for ancestor in range(leaf.ancestors_start, leaf.ancestors_stop):
        store(shares, stand_in.links[ancestor] * WINDOWS, spread_line(0.0))


@kernel
def fill_levels_alone(
    stand_in: StandIn, levels: Levels, chances: Array, events: NDArray[np.intp], found: Array
) -> None:
    """For each of these events, the top's chances while it alone is down."""
    top = stand_in.top * STRIDE
    for event in range(len(chances) // WINDOWS):
        set_leaf(levels, chances, event, False, True, math.inf)
    update_all_gates(stand_in, levels)
    for row in range(2 * len(events)):
        set_leaf(levels, chances, events[row // 2], row % 2 == 0, True, math.inf)
        update_ancestors(stand_in, levels, events[row // 2])
        for window in range(WINDOWS * (row % 2 == 0)):
            found[row // 2, window] = levels.values[top + window] + levels.values[top + DOWN]
