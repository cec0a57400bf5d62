"""The changed rates of a state, worked out once and kept in a cache of bounded size.

An entry is a run of doubles: the true total rate, the true rates, and for each cell the changed total, h, and a
row. The row holds h after each event's transition until a run first jumps in that cell, and from then on the running
sums of the changed rates. An entry depends on its state alone, so the cache can never change a result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array
from ftis.core.compiled import inner_kernel, outlined_kernel, section_kernel
from ftis.dynamics.system import HASH, Scratch, State, System
from ftis.dynamics.transitions import (
    copy_state,
    is_down,
    next_coin,
    rate_of,
    take_transition,
    throw_coin,
    under_repair,
)
from ftis.guide.evaluation import (
    Board,
    backward,
    find_rows,
    forward,
    row_size_for,
    top_after_one_change,
    top_in_state_ahead,
    write_chances,
    write_urgency,
)
from ftis.guide.tables import FAILED, UP, Guide

# The rows of the multipliers: α while the event's crew is idle (or it has none), α while it is busy, and β.
IDLE, BUSY, REPAIR, KINDS = range(4)
CELLS, TRUE_TOTAL, TRUE_RATES = range(3)
USED, ENTRIES, MISSES = range(3)
READY = -1.0  # in place of h, once the row holds running sums
DEFENSIVE_SHARE = 0.1
COIN_DEFENSIVE_SHARE = 0.02


class Cache(NamedTuple):
    pool: Array
    table: NDArray[np.int64]  # open addressing: a hash, then its entry's place in the pool, which is never 0
    counters: NDArray[np.int64]


@inner_kernel
def total_at(events: int, entry: int, cell: int) -> int:
    """The place of a cell's changed total. After it come h and the row. For a coin it is the changed probability."""
    return entry + TRUE_RATES + events + cell * (events + 2)


@inner_kernel
def kind_of(system: System, state: State, event: int) -> int:
    return REPAIR if is_down(state, event) else BUSY if under_repair(system, state, event) >= 0 else IDLE


@section_kernel
def find_entry(system: System, guide: Guide, scratch: Scratch, board: Board, cache: Cache, cells: int) -> int:
    """The entry of `scratch.state`, good for the first `cells` cells."""
    key, mask = scratch.state[HASH], len(cache.table) - 2
    place = (key >> 20) & mask
    while cache.table[place + 1]:
        if cache.table[place] == key:
            if cache.pool[cache.table[place + 1] + CELLS] >= cells:
                return cache.table[place + 1]
            break
        place = (place + 2) & mask
    return _add_entry(system, guide, scratch, board, cache, cells, place)


@outlined_kernel
def _add_entry(
    system: System, guide: Guide, scratch: Scratch, board: Board, cache: Cache, cells: int, place: int
) -> int:
    key, size = scratch.state[HASH], total_at(len(system.events), 0, cells)
    if cache.counters[USED] + size >= len(cache.pool) or 4 * cache.counters[ENTRIES] >= len(cache.table):
        for slot in range(len(cache.table)):
            cache.table[slot] = 0
        cache.counters[USED] = cache.counters[ENTRIES] = 0
        place = (key >> 20) & (len(cache.table) - 2)
    entry = cache.counters[USED] + 1
    cache.counters[USED] += size
    cache.counters[ENTRIES] += 1
    cache.counters[MISSES] += 1
    cache.table[place], cache.table[place + 1] = key, entry
    cache.pool[entry + CELLS] = cells
    if len(guide.leaves):
        find_rows(system, guide, scratch.state, board.leaf_rows)
        forward(guide, board.leaf_rows, board.values, row_size_for(cells))
        backward(guide, board.values, board.adjoints, row_size_for(cells))
    coin = next_coin(system, scratch.state)
    if coin >= 0:
        _fill_coin(system, guide, scratch, board, cache.pool, entry, cells, coin)
    else:
        _fill_rates(system, guide, scratch, board, cache.pool, entry, cells)
    return entry


@section_kernel
def _fill_rates(
    system: System, guide: Guide, scratch: Scratch, board: Board, pool: Array, entry: int, cells: int
) -> None:
    events, state = len(system.events), scratch.state
    total = 0.0
    for event in range(events):
        pool[entry + TRUE_RATES + event] = rate_of(system, scratch, state, event)
        total += pool[entry + TRUE_RATES + event]
    pool[entry + TRUE_TOTAL] = total
    first, size = total_at(events, entry, 0), row_size_for(cells)
    if not len(guide.leaves):
        pool[first + 1] = 0.0
        return
    write_urgency(guide, board.values, guide.top * size, cells, board.row, 0)
    for cell in range(cells):
        pool[total_at(events, entry, cell)] = total + board.row[cell] if total > 0 else 0.0
    write_chances(guide, board.values, guide.top * size, cells, pool, first + 1, events + 2)
    for event in range(events):
        if pool[entry + TRUE_RATES + event] == 0:
            continue
        if system.events[event].entangled or not guide.is_coherent:
            copy_state(state, board.ahead)
            take_transition(system, scratch, board.ahead, event)
            top_in_state_ahead(system, guide, board, size)
        else:
            flipped = board.leaf_rows[event] + (UP - FAILED if is_down(state, event) else FAILED - UP)
            top_after_one_change(guide, board, event, flipped, size)
        write_chances(guide, board.row, 0, cells, pool, first + 2 + event, events + 2)


@section_kernel
def _fill_coin(
    system: System, guide: Guide, scratch: Scratch, board: Board, pool: Array, entry: int, cells: int, coin: int
) -> None:
    events, chance = len(system.events), system.dependencies[coin].probability
    first = total_at(events, entry, 0)
    if not len(guide.leaves):
        pool[first] = chance
        return
    for fires in range(2):
        copy_state(scratch.state, board.ahead)
        throw_coin(system, scratch, board.ahead, coin, fires == 1)
        top_in_state_ahead(system, guide, board, row_size_for(cells))
        write_chances(guide, board.row, 0, cells, pool, first + 1 + fires, events + 2)
    defence = (COIN_DEFENSIVE_SHARE if guide.is_exact else 2 * DEFENSIVE_SHARE) / len(system.dependencies)
    for cell in range(cells):
        place = total_at(events, entry, cell)
        unfired, fired = (1 - chance) * pool[place + 1], chance * pool[place + 2]
        pool[place] = (1 - defence) * (fired / (fired + unfired) if fired + unfired > 0 else chance) + defence / 2


@outlined_kernel
def finish_row(
    system: System, guide: Guide, multipliers: Array, state: State, pool: Array, entry: int, cell: int
) -> None:
    """Turn a cell's h into running sums of the changed rates. No possible transition gets rate zero."""
    events = len(system.events)
    place, rates = total_at(events, entry, cell), entry + TRUE_RATES
    row, chance = place + 2, pool[place + 1]
    is_guided = len(guide.leaves) > 0
    scale = 1 / chance if chance > 1e-305 else 0.0
    if not guide.is_exact:
        # The surrogate may see ways to fail that the rules forbid. Its h is then too high, and the floors below would
        # level the neighbours, so take the h that they imply instead.
        flow = 0.0
        for event in range(events):
            flow += pool[rates + event] * pool[row + event] if pool[rates + event] > 0 else 0.0
        scale = pool[place] / flow if flow > 1e-305 * pool[place] else 0.0
    total, defended = 0.0, 0
    for event in range(events):
        rate = pool[rates + event]
        if rate > 0:
            ratio = pool[row + event] * scale if scale else 1.0
            if not guide.is_coherent:
                ratio = max(ratio, 0.05)
            elif is_down(state, event):
                ratio = min(max(ratio, guide.repair_floor), 1.0)
            else:
                ratio = max(ratio, 1.0)
            rate *= ratio * multipliers[kind_of(system, state, event), event]
            defended += not (guide.is_coherent and is_down(state, event))
        pool[row + event] = rate
        total += rate
    if not is_guided:
        pool[place] = total
    defence = 0.0
    if not guide.is_exact and defended and total > 0:
        defence = DEFENSIVE_SHARE * (1 - pool[entry + TRUE_TOTAL] / pool[place]) * total / defended
    total = 0.0
    for event in range(events):
        if pool[rates + event] > 0:
            total += pool[row + event] + (0.0 if guide.is_coherent and is_down(state, event) else defence)
        pool[row + event] = total
    pool[place + 1] = READY
