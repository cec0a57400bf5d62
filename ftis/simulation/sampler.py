"""The one sampler behind mc, constant and guided: the chain under changed rates, with its likelihood ratio."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, records
from ftis.core.compiled import kernel, outlined_kernel, section_kernel
from ftis.core.streams import Stream, exponential, find_in_cumulative, start_stream, uniform
from ftis.dynamics.system import Scratch, System
from ftis.dynamics.transitions import copy_state, is_down, next_coin, start, take_transition, throw_coin
from ftis.guide.evaluation import Board
from ftis.guide.rates import (
    KINDS,
    READY,
    TRUE_RATES,
    TRUE_TOTAL,
    Cache,
    find_entry,
    finish_row,
    kind_of,
    total_at,
)
from ftis.guide.tables import Guide

# A miss has the log-weight -inf. The slow stays are those in states not much faster than the first, or than the
# mission; their hazard is the sum of each one's length times its true total rate.
RUN = records("slow_stays steps", "log_weight time slow_time slow_hazard")
SLOW = 3.0
# The planes of a trace, each (run, event): by kind of transition, how often it was taken and how often it was expected
# under the changed rates; the true failure and repair rates integrated over time; the time of the last failure at its
# own rate; and whether the event is down at the end.
TAKEN, EXPECTED, FAILURE_EXPOSURE, REPAIR_EXPOSURE, FAILED_AT, ENDS_DOWN, PLANES = 0, KINDS, 6, 7, 8, 9, 10


class Worker(NamedTuple):
    """All that one thread writes to."""

    scratch: Scratch
    board: Board
    cache: Cache
    stream: Stream


class Request(NamedTuple):
    horizon: float
    multipliers: Array  # (kind, event)
    key: np.uint64
    first: int  # the index of the first run
    stop: NDArray[np.int64]  # another thread sets this to end the work
    ends: NDArray[np.int64]  # room for the state in which each run failed, or for none


@kernel
def sample(system: System, guide: Guide, worker: Worker, request: Request, runs: NDArray[Any], traces: Array) -> int:
    """Fill in the runs, and their traces if there is room for any. Returns how many were finished."""
    cells = 1
    while guide.edges[cells] < request.horizon:
        cells += 1
    for index in range(len(runs)):
        start_stream(worker.stream, request.key, request.first + index)
        if not simulate(system, guide, worker, request, cells, runs, traces, index):
            return index
    return len(runs)


@section_kernel
def simulate(
    system: System,
    guide: Guide,
    worker: Worker,
    request: Request,
    cells: int,
    runs: NDArray[Any],
    traces: Array,
    index: int,
) -> bool:
    """One run, to the first failure of the top or to the horizon. False if it was stopped."""
    scratch, pool, run = worker.scratch, worker.cache.pool, runs[index]
    state, events = scratch.state, len(system.events)
    start(system, scratch, state)
    left, cell, log_weight, slow = request.horizon, cells - 1, 0.0, 0.0
    run.log_weight, run.slow_time, run.slow_hazard, run.slow_stays, run.steps = -math.inf, 0.0, 0.0, 0, 0
    while not request.stop[0]:
        coin = next_coin(system, state)
        if coin < 0 and is_down(state, system.top):
            run.log_weight, run.time = log_weight, request.horizon - left
            for event in range(events if len(traces) else 0):
                traces[index, ENDS_DOWN, event] = is_down(state, event)
            if len(request.ends):
                copy_state(state, request.ends[index])
            return True
        entry = find_entry(system, guide, scratch, worker.board, worker.cache, cells)
        if coin >= 0:
            true, changed = system.dependencies[coin].probability, pool[total_at(events, entry, cell)]
            fires = uniform(worker.stream) < changed
            log_weight += math.log(true / changed if fires else (1 - true) / (1 - changed))
            throw_coin(system, scratch, state, coin, fires)
            continue
        if not len(guide.leaves) and pool[total_at(events, entry, 0) + 1] != READY:
            finish_row(system, guide, request.multipliers, state, pool, entry, 0)
        true_total, hazard, stay = pool[entry + TRUE_TOTAL], exponential(worker.stream), 0.0
        while True:
            place = total_at(events, entry, cell)
            span = left - guide.edges[cell]
            if pool[place] * span > hazard:
                break
            if cell == 0:
                return True
            hazard -= pool[place] * span
            log_weight += (pool[place] - true_total) * span
            stay, left, cell = stay + span, guide.edges[cell], cell - 1
        span = hazard / pool[place]
        stay, left = stay + span, max(left - span, guide.edges[cell])
        if pool[place + 1] != READY:
            finish_row(system, guide, request.multipliers, state, pool, entry, cell)
        row_total = pool[place + 1 + events]
        event = find_in_cumulative(pool, place + 2, events, uniform(worker.stream) * row_total)
        share = (pool[place + 2 + event] - (pool[place + 1 + event] if event else 0.0)) / row_total
        log_weight += (pool[place] - true_total) * span + math.log(
            pool[entry + TRUE_RATES + event] / pool[place] / share
        )
        if run.steps == 0:
            slow = SLOW * max(true_total, 1 / request.horizon)
        if true_total <= slow:
            run.slow_stays += 1
            run.slow_time += stay
            run.slow_hazard += stay * true_total
        run.steps += 1
        if len(traces):
            _trace(system, scratch, pool, entry, place, event, stay, request.horizon - left, traces, index)
        take_transition(system, scratch, state, event)
    return False


@outlined_kernel
def _trace(
    system: System,
    scratch: Scratch,
    pool: Array,
    entry: int,
    place: int,
    taken: int,
    stay: float,
    time: float,
    traces: Array,
    index: int,
) -> None:
    state, events, before = scratch.state, len(system.events), 0.0
    scale = 1 / pool[place + 1 + events]
    for event in range(events):
        traces[index, EXPECTED + kind_of(system, state, event), event] += (pool[place + 2 + event] - before) * scale
        before = pool[place + 2 + event]
        plane = REPAIR_EXPOSURE if is_down(state, event) else FAILURE_EXPOSURE
        traces[index, plane, event] += pool[entry + TRUE_RATES + event] * stay
    traces[index, TAKEN + kind_of(system, state, taken), taken] += 1
    if not is_down(state, taken):
        traces[index, FAILED_AT, taken] = time
