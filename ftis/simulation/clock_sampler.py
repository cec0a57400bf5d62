"""Forward runs with clocks, plain or guided. Every part keeps its true hazard, and the guide only adds to it."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ftis.core.arrays import TINY, Array
from ftis.core.compiled import inner_kernel, kernel, outlined_kernel, section_kernel
from ftis.core.measures import HAS_FAILED, IS_FAILING
from ftis.core.streams import exponential, start_stream, uniform
from ftis.core.visits import SAME_INSTANT
from ftis.dynamics.clocks import (
    Clocks,
    Clockwork,
    age_at,
    begun_repair,
    first_due,
    follow,
    hazard_at,
    set_repair,
    start_clocks,
    strike,
)
from ftis.dynamics.gates import is_down
from ftis.dynamics.laws import FIXED, draw_beyond
from ftis.dynamics.system import PART, System
from ftis.dynamics.transitions import next_coin, start
from ftis.guide.rates import READY, TRUE_RATES, find_entry, finish_row, total_at
from ftis.guide.tables import Guide
from ftis.simulation.push import (
    changed_rate,
    draw_length,
    lean_chance,
    plan_push,
    power_of,
    pushed_hazard,
    pushed_rate,
    pushed_stay,
)
from ftis.simulation.sampler import EXPECTED, Request, Worker, cell_of, context_of, count, end_run, throw, trace_step
from ftis.simulation.scout import return_to_guide, scout_rates, start_scout, switch_mode

# Within a stretch the push is held, so while parts age it is at most this share of the mission. Where a hazard falls
# from infinity, a stretch is at most a few times the age, from a start that holds a hundredth of a Weibull life of 0.4.
LONGEST_STRETCH, AGE_GROWTH, FIRST_STRETCH = 1 / 8, 3.0, 1e-5
_NOTHING, _STARTING = -1, -2  # in place of the event of the last transition
BLIND_FAILURES, BLIND_LEAN = 2.0, 0.5  # a blind window then holds a failure six times in seven


class Timing(NamedTuple):
    """What clocks add to a worker."""

    work: Clockwork
    clocks: Clocks
    push: NDArray[Any]  # one record
    shares: Array
    young: NDArray[Any]  # the parts whose hazard falls from infinity
    is_ageing: bool
    temper: float  # on the powers of the windows, from 0 for linear to 1


@kernel
def sample_clocks(
    system: System, guide: Guide, worker: Worker, request: Request, timing: Timing, runs: NDArray[Any], traces: Array
) -> int:
    """As `sample`."""
    cells = cell_of(guide, request.horizon) + 1
    for index in range(len(runs)):
        start_stream(worker.stream, request.key, request.first + index)
        _simulate(system, guide, worker, request, timing, cells, runs[index], traces, index)
        if request.stop[0]:
            return index
    return len(runs)


@section_kernel
def _simulate(
    system: System,
    guide: Guide,
    worker: Worker,
    request: Request,
    timing: Timing,
    cells: int,
    run: Any,
    traces: Array,
    index: int,
) -> None:
    scratch, state, pool, clocks = worker.scratch, worker.scratch.state, worker.cache.pool, timing.clocks
    start(system, scratch, state)
    if request.is_scouting:
        start_scout(worker.scout[0], worker.stream)
    horizon = request.horizon * uniform(worker.stream) if request.is_mean else request.horizon
    now, cell, event, entry, is_guided = 0.0, cell_of(guide, horizon), _STARTING, 0, len(guide.leaves) > 0
    run.slow_time, run.slow_hazard, run.slow_stays, run.steps, run.log_weight = 0.0, 0.0, 0, 0, 0.0
    while not request.stop[0]:
        coin = next_coin(state)
        if coin < 0 and is_down(state, system.top):
            if guide.target == HAS_FAILED:
                break
            if request.is_scouting:
                return_to_guide(worker.scout[0])
        while cell and horizon - guide.edges[cell] <= now:
            cell -= 1
        if is_guided and event != _NOTHING:
            entry = find_entry(system, guide, scratch, worker.board, worker.cache, cells)
        if coin >= 0:
            changed = (
                pool[total_at(len(system.events), entry, cell)] if is_guided else system.dependencies[coin].probability
            )
            run.log_weight += throw(system, worker, request, changed, now, traces, index)
            continue
        if event == _STARTING:
            start_clocks(system, timing.work, scratch, clocks, state, worker.stream)
        elif event >= 0:
            follow(system, timing.work, scratch, clocks, state, event, now, worker.stream)
        if is_guided:
            now, event = _guided_stretch(
                system, guide, worker, request, timing, (entry, cell), (now, horizon), run, traces, index
            )
        else:
            now, event = _plain_stretch(timing, worker, horizon)
        if event >= 0:
            run.steps += 1
            if len(traces):
                trace_step(system, state, event, context_of(system, guide, worker, (entry, cell)), now, traces[index])
            strike(system, scratch, clocks, state, event, now)
        elif now >= horizon:
            break
    run.time = min(now, horizon)
    for part in range(len(system.events) if guide.target == IS_FAILING else 0):
        timing.shares[part] = hazard_at(timing.work, clocks, part, now) if system.events[part].role == PART else 0.0
    end_run(system, guide, worker, request, run, timing.shares, traces, index)


@inner_kernel
def _plain_stretch(timing: Timing, worker: Worker, horizon: float) -> tuple[float, int]:
    while timing.clocks.desk[0].pending:
        repaired = begun_repair(timing.clocks)
        set_repair(timing.clocks, repaired, draw_beyond(timing.work.repairs[repaired], 0.0, worker.stream))
    event = first_due(timing.clocks)
    due = timing.clocks.dials[event].due
    return (due, int(event)) if due <= horizon * (1 + SAME_INSTANT) else (horizon, _NOTHING)


@outlined_kernel
def _lean_repairs(
    system: System, guide: Guide, worker: Worker, request: Request, timing: Timing, places: tuple[int, int], left: float
) -> float:
    """Returns the log of the likelihood ratio."""
    pool, scout, log_ratio = worker.cache.pool, worker.scout[0], 0.0
    while timing.clocks.desk[0].pending:
        event = begun_repair(timing.clocks)
        law = timing.work.repairs[event]
        slowing = changed_rate(pool, places[1], len(system.events), event) / pool[places[0] + TRUE_RATES + event]
        guided = lean_chance(law, slowing, left, guide.target)
        blind = lean_chance(law, 1 - BLIND_LEAN, left, guide.target) if request.is_scouting else 0.0
        chance = blind if request.is_scouting and scout.is_blind else guided
        length, leaning = draw_length(law, chance, timing.push[0].power, left, guide.target, worker.stream)
        set_repair(timing.clocks, event, length)
        density = math.log1p(guided * (leaning - 1)) if guided else 0.0
        log_ratio -= density
        if blind:
            scout.log_blind += math.log1p(blind * (leaning - 1)) - density
    return log_ratio


@inner_kernel
def _stretch_end(timing: Timing, now: float, horizon: float) -> float:
    longest = LONGEST_STRETCH * horizon if timing.is_ageing else math.inf
    for event in timing.young:
        dial = timing.clocks.dials[event]
        if dial.speed and not dial.is_down:
            longest = min(longest, max(AGE_GROWTH * age_at(dial, now) / dial.speed, FIRST_STRETCH * horizon))
    return now + longest


@inner_kernel
def _guided_stretch(
    system: System,
    guide: Guide,
    worker: Worker,
    request: Request,
    timing: Timing,
    where: tuple[int, int],
    times: tuple[float, float],
    run: Any,
    traces: Array,
    index: int,
) -> tuple[float, int]:
    """On to the next transition, or to where the push must be planned anew. Returns the time, and the event."""
    (entry, cell), (now, horizon), pool, push = where, times, worker.cache.pool, timing.push[0]
    places, scout = (entry, total_at(len(system.events), entry, cell)), worker.scout[0]
    if pool[places[1] + 1] != READY:
        finish_row(system, guide, request.multipliers, worker.scratch.state, pool, entry, cell)
    push.power = power_of(pool, entry, timing.temper)
    run.log_weight += _lean_repairs(system, guide, worker, request, timing, places, horizon - now)
    event, end = int(first_due(timing.clocks)), min(horizon - guide.edges[cell], _stretch_end(timing, now, horizon))
    # The plan may know when repairs and visits are due, but never when a part is going to fail.
    plan_push(
        system,
        timing.work,
        timing.clocks,
        pool,
        places,
        (now, max(end, now), horizon),
        guide.target,
        push,
        timing.shares,
    )
    if timing.clocks.dials[event].due <= end * (1 + SAME_INSTANT):
        end = timing.clocks.dials[event].due
    else:
        event = _NOTHING
    blind = departure = 0.0
    if request.is_scouting and push.candidates:
        blind, departure = scout_rates(guide, TINY, cell, request.horizon)
        blind += BLIND_FAILURES / max(push.nearest, SAME_INSTANT * horizon)
    is_blind = request.is_scouting and scout.is_blind != 0
    forced = math.inf if is_blind else pushed_stay(push, worker.stream)
    strayed = exponential(worker.stream) / (blind if is_blind else departure) if request.is_scouting else math.inf
    stay = min(max(end - now, 0.0), forced, strayed)
    if stay < end - now:
        event, end = _pick(system, worker, timing, entry, stay == strayed), now + stay
    added = pushed_hazard(push, stay)
    run.log_weight += added
    if request.is_scouting:
        scout.log_guided, scout.log_blind = scout.log_guided - departure * stay, scout.log_blind + added - blind * stay
    if len(traces):
        _trace_stretch(
            system, worker, timing, context_of(system, guide, worker, where), now, stay, added, traces[index]
        )
    if event >= 0 and system.events[event].role == PART and not timing.clocks.dials[event].is_down:
        is_fixed = timing.work.lives[event].family == FIXED
        true = hazard_at(timing.work, timing.clocks, event, end)
        guided = true + (pushed_rate(push, stay) * timing.shares[event] / push.shares if push.shares else 0.0)
        if is_fixed and (stay != strayed):
            return end, event
        if not true > 0:
            run.log_weight = -math.inf
            return horizon, _NOTHING
        run.log_weight += math.log(true / guided)
        if request.is_scouting:
            leaving, staying = departure / push.candidates / guided, (true + blind / push.candidates) / guided
            switch_mode(scout, worker.stream, is_blind or stay == strayed, math.log(leaving), math.log(staying))
    elif event >= 0 and request.is_scouting and _ends_busy_period(system, timing, event):
        return_to_guide(scout)
    return end, event


@inner_kernel
def _ends_busy_period(system: System, timing: Timing, event: int) -> bool:
    """Whether this repair or visit is the last that is under way, which ends a blind stretch."""
    for other in range(len(system.events)):
        is_awaited = timing.clocks.dials[other].is_down and system.events[other].repair
        if other != event and is_awaited:
            return False
    return True


@outlined_kernel
def _pick(system: System, worker: Worker, timing: Timing, entry: int, evenly: bool) -> int:
    target, chosen = uniform(worker.stream) * (timing.push[0].candidates if evenly else timing.push[0].shares), 0
    for event in range(len(system.events)):
        can_fail = system.events[event].role == PART and not timing.clocks.dials[event].is_down
        share = (
            1.0 * (can_fail and worker.cache.pool[entry + TRUE_RATES + event] > 0) if evenly else timing.shares[event]
        )
        if share and target >= 0:
            target, chosen = target - share, event
    return chosen


@outlined_kernel
def _trace_stretch(
    system: System,
    worker: Worker,
    timing: Timing,
    context: tuple[int, int],
    now: float,
    stay: float,
    added: float,
    trace: Array,
) -> None:
    for event in range(len(system.events)):
        if system.events[event].role == PART and not timing.clocks.dials[event].is_down:
            expected = stay * hazard_at(timing.work, timing.clocks, event, now + stay / 2)
            expected += added * timing.shares[event] / timing.push[0].shares if added else 0.0
            count(system, worker.scratch.state, event, context, EXPECTED, expected, trace)
