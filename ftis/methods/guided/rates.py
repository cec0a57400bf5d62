"""The changed rates of a state, worked out once and kept in a cache of bounded size.

An entry is a run of doubles: the true total rate, the true rates, and for each cell the changed total, h, and a
row. The row holds h after each event's transition until a run first jumps in that cell, and from then on the running
sums of the changed rates. An entry depends on its state alone, so the cache can never change a result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.guided.correction import load_of, rows_of, span_of
from ftis.methods.guided.evaluation import (
    Workspace,
    failures_needed,
    read_state,
    row_size_for,
    solved_chances,
    surrogate_chances,
    top_after_one_change,
    top_in_state_ahead,
    urgency,
)
from ftis.methods.guided.tables import Guide
from ftis.methods.shared.leaf_rows import FAILED, UP
from ftis.process.gates import copy_state, is_down
from ftis.process.system import HASH, Scratch, State, System
from ftis.process.transitions import next_bernoulli, rate_of, take_branch
from ftis.runtime.arrays import TINY, Array
from ftis.runtime.compiled import inner_kernel, outlined_kernel, section_kernel
from ftis.runtime.hashing import WEAK_BITS

# ORDER is about how many more failures the likely ways to fail need, before the repairs under way have ended.
CELLS, IS_SOLVED, ORDER, TRUE_TOTAL, TRUE_RATES = range(5)
USED, ENTRIES = range(2)
READY = -1.0  # in place of h, once the row holds running sums
# The share of all Bernoulli draws together that is thrown fairly, with the tree's own logic and with a surrogate for
# it.
EXACT_BERNOULLI_DEFENCE, BERNOULLI_DEFENCE = 0.02, 0.2
# Where a transition may lower h, its rate keeps this share, in case h is wrong about that.
LOWERING_FLOOR = 0.05
# Where h falls with the time left, a state is held; but this share of the runs leaves it in each cell all the same.
LEAVING_FLOOR = 0.02


class Cache(NamedTuple):
    pool: Array
    table: NDArray[np.int64]  # open addressing: a hash, then its entry's place in the pool, which is never 0
    counters: NDArray[np.int64]
    exit_factor: Array  # by load, as the entries were made


@inner_kernel
def total_at(events: int, entry: int, cell: int) -> int:
    """The place of a cell's changed total. After it come h and the row. For a Bernoulli draw it is the changed
    probability."""
    return entry + TRUE_RATES + events + cell * (events + 2)


@section_kernel
def find_entry(system: System, guide: Guide, scratch: Scratch, workspace: Workspace, cache: Cache, cells: int) -> int:
    """The entry of `scratch.state`, good for the first `cells` cells."""
    key, mask = scratch.state[HASH], len(cache.table) - 2
    place = (key >> WEAK_BITS) & mask
    while cache.table[place + 1]:
        if cache.table[place] == key:
            if cache.pool[cache.table[place + 1] + CELLS] >= cells:
                return cache.table[place + 1]
            break
        place = (place + 2) & mask
    return _add_entry(system, guide, scratch, workspace, cache, cells, place)


@outlined_kernel
def _add_entry(
    system: System, guide: Guide, scratch: Scratch, workspace: Workspace, cache: Cache, cells: int, place: int
) -> int:
    key, size = scratch.state[HASH], total_at(len(system.events), 0, cells)
    if cache.counters[USED] + size >= len(cache.pool) or 4 * cache.counters[ENTRIES] >= len(cache.table):
        for slot in range(len(cache.table)):
            cache.table[slot] = 0
        cache.counters[USED] = cache.counters[ENTRIES] = 0
        place = (key >> WEAK_BITS) & (len(cache.table) - 2)
    entry = cache.counters[USED] + 1
    cache.counters[USED] += size
    cache.counters[ENTRIES] += 1
    cache.table[place], cache.table[place + 1] = key, entry
    cache.pool[entry + CELLS] = cells
    if len(guide.leaves):
        read_state(system, guide, scratch.state, workspace, row_size_for(cells))
    bernoulli = next_bernoulli(scratch.state)
    if bernoulli >= 0:
        _fill_bernoulli(system, guide, scratch, workspace, cache.pool, entry, cells, bernoulli)
    else:
        _fill_rates(system, guide, scratch, workspace, cache, entry, cells)
    return entry


@inner_kernel
def _write_means(chances: Array, cells: int, pool: Array, start: int, step: int) -> None:
    for cell in range(cells):
        pool[start + cell * step] = 0.5 * (chances[cell] + chances[cell + 1])


@outlined_kernel
def chances_after(
    system: System, guide: Guide, scratch: Scratch, workspace: Workspace, state: State, branch: int, cells: int
) -> None:
    """Into `workspace.chances`, by the true transition. The workspace must have read `state`."""
    copy_state(state, workspace.ahead)
    take_branch(system, scratch, workspace.ahead, branch)
    if not solved_chances(guide.solved, workspace.ahead, cells, workspace.chances):
        top_in_state_ahead(system, guide, workspace, row_size_for(cells))
        surrogate_chances(guide, workspace.row, 0, cells, workspace.chances)


@section_kernel
def _fill_rates(
    system: System, guide: Guide, scratch: Scratch, workspace: Workspace, cache: Cache, entry: int, cells: int
) -> None:
    events, state, pool = len(system.events), scratch.state, cache.pool
    total = 0.0
    for event in range(events):
        pool[entry + TRUE_RATES + event] = rate_of(system, scratch, state, event)
        total += pool[entry + TRUE_RATES + event]
    pool[entry + TRUE_TOTAL], pool[entry + IS_SOLVED] = total, 0.0
    first, size = total_at(events, entry, 0), row_size_for(cells)
    if not len(guide.leaves):
        pool[first + 1] = 0.0
        return
    pool[entry + ORDER] = failures_needed(
        system, guide, workspace, state, pool[entry + TRUE_RATES : entry + TRUE_RATES + events], cells
    )
    pool[entry + IS_SOLVED] = solved_chances(guide.solved, state, cells, workspace.chances)
    if not pool[entry + IS_SOLVED]:
        surrogate_chances(guide, workspace.values, guide.top * size, cells, workspace.chances)
    exit_factor = cache.exit_factor[load_of(system, state)]
    for cell in range(cells):
        least, added = LEAVING_FLOOR * min(total, 1 / guide.edges[cell + 1]), urgency(guide, workspace.chances, cell)
        pool[total_at(events, entry, cell)] = (
            max(total + (exit_factor * added if added > 0 else added), least) if total else 0.0
        )
    _write_means(workspace.chances, cells, pool, first + 1, events + 2)
    looks_ahead = len(guide.solved.keys) > 0 or not guide.is_coherent
    for event in range(events):
        if pool[entry + TRUE_RATES + event] == 0:
            continue
        if looks_ahead or system.events[event].entangled or system.events[event].partner >= 0:
            chances_after(system, guide, scratch, workspace, state, event, cells)
        else:
            flipped = workspace.leaf_rows[event] + (UP - FAILED if is_down(state, event) else FAILED - UP)
            top_after_one_change(guide, workspace, event, flipped, size)
            surrogate_chances(guide, workspace.row, 0, cells, workspace.chances)
        _write_means(workspace.chances, cells, pool, first + 2 + event, events + 2)


@section_kernel
def _fill_bernoulli(
    system: System,
    guide: Guide,
    scratch: Scratch,
    workspace: Workspace,
    pool: Array,
    entry: int,
    cells: int,
    bernoulli: int,
) -> None:
    events, chance = len(system.events), system.dependencies[bernoulli].probability
    first = total_at(events, entry, 0)
    if not len(guide.leaves):
        pool[first] = chance
        return
    for fires in range(2):
        chances_after(system, guide, scratch, workspace, scratch.state, fires, cells)
        _write_means(workspace.chances, cells, pool, first + 1 + fires, events + 2)
    defence = (EXACT_BERNOULLI_DEFENCE if guide.is_exact else BERNOULLI_DEFENCE) / len(system.dependencies)
    for cell in range(cells):
        place = total_at(events, entry, cell)
        unfired, fired = (1 - chance) * pool[place + 1], chance * pool[place + 2]
        pool[place] = (1 - defence) * (fired / (fired + unfired) if fired + unfired > 0 else chance) + defence / 2


@inner_kernel
def _reciprocal_chance(guide: Guide, pool: Array, entry: int, place: int, events: int) -> float:
    """1/h of the state itself, or 0 if the guide sees no way to fail."""
    if guide.is_exact:
        return 1 / pool[place + 1] if pool[place + 1] > TINY else 0.0
    # The surrogate may see ways to fail that the rules forbid. Its h is then too high, and the floors would level the
    # neighbours, so take the h that they imply instead.
    flow = 0.0
    for event in range(events):
        if pool[entry + TRUE_RATES + event] > 0:
            flow += pool[entry + TRUE_RATES + event] * pool[place + 2 + event]
    return pool[place] / flow if flow > TINY * pool[place] else 0.0


@inner_kernel
def _bounded(guide: Guide, ratio: float, is_repair: bool, is_solved: bool) -> float:
    """The factor on a rate, held to what is certain about h."""
    if is_solved:
        return max(ratio, guide.repair_floor if is_repair else LOWERING_FLOOR)
    if not guide.is_coherent:
        return max(ratio, LOWERING_FLOOR)
    return min(max(ratio, guide.repair_floor), 1.0) if is_repair else max(ratio, 1.0)


@inner_kernel
def _is_defended(guide: Guide, state: State, event: int) -> bool:
    return not (guide.is_coherent and is_down(state, event))


@inner_kernel
def _defence(guide: Guide, state: State, pool: Array, entry: int, place: int, events: int, total: float) -> float:
    """What each defended transition gets on top: its part of a share of all that the guide has moved."""
    push, defended = 0.0, 0
    for event in range(events if guide.defence > 0 and total > 0 else 0):
        if pool[entry + TRUE_RATES + event] > 0:
            push += max(pool[place + 2 + event] - pool[entry + TRUE_RATES + event] * total / pool[place], 0.0)
            defended += _is_defended(guide, state, event)
    return guide.defence * push / defended if defended else 0.0


@outlined_kernel
def finish_row(
    system: System, guide: Guide, multipliers: Array, state: State, pool: Array, entry: int, cell: int
) -> None:
    """Turn a cell's h into running sums of the changed rates. No possible transition gets rate zero."""
    events = len(system.events)
    place, rates = total_at(events, entry, cell), entry + TRUE_RATES
    row, scale = place + 2, _reciprocal_chance(guide, pool, entry, place, events)
    total, load, span = 0.0, load_of(system, state), span_of(pool[entry + TRUE_TOTAL], guide.edges[cell + 1])
    for event in range(events):
        rate = pool[rates + event]
        if rate > 0:
            ratio = pool[row + event] * scale if scale else 1.0
            rate *= _bounded(guide, ratio, is_down(state, event), pool[entry + IS_SOLVED] != 0)
            for factor in rows_of(system, state, event, load, span):
                rate *= multipliers[factor, event]
        pool[row + event] = rate
        total += rate
    if not len(guide.leaves):
        pool[place] = total
    defence, total = _defence(guide, state, pool, entry, place, events, total), 0.0
    for event in range(events):
        if pool[rates + event] > 0:
            total += pool[row + event] + defence * _is_defended(guide, state, event)
        pool[row + event] = total
    pool[place + 1] = READY
