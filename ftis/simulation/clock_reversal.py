"""Reversed runs with clocks: draw a failure of the top, and force the outages that it needs on a true run from 0.

The diagram's paths part all ways to fail among them, so each has its chance, and none can hide. A forced failure is
paid for with the part's true hazard, and a forced outage with the chance that its repair lasts.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, records
from ftis.core.compiled import inner_kernel, kernel, outlined_kernel, section_kernel
from ftis.core.streams import start_stream, uniform
from ftis.dynamics.clocks import (
    Clocks,
    Clockwork,
    begun_repair,
    first_due,
    follow,
    hazard_at,
    set_repair,
    start_clocks,
    strike,
)
from ftis.dynamics.gates import is_down
from ftis.dynamics.laws import draw_beyond, log_survival
from ftis.dynamics.system import JOB, System
from ftis.dynamics.transitions import next_coin, start, take_branch
from ftis.logic.circuit import FIRST_LEAF
from ftis.simulation.outages import Outages, draw_onset, rough_outlook
from ftis.simulation.reversal import (
    FALSE_AT_END,
    FREE,
    FREQUENCY,
    HOLDS,
    LACKS,
    TRUE_AT_END,
    TURNING,
    Plan,
    Slate,
    draw_needs,
    draw_time,
    evaluate_nodes,
)

FORCED = records("event", "time")
FREE_TO_RETURN = -1


class Stage(NamedTuple):
    """What clocks add to a slate."""

    work: Clockwork
    outages: Outages
    clocks: Clocks
    forced: NDArray[Any]  # in the order of time; the last takes the top down
    held: NDArray[np.int32]  # by part: how often it had been renewed when its outage began
    usage: Array  # (2, part): the runs that forced it, and their weights


@outlined_kernel
def _evaluate(system: System, plan: Plan, slate: Slate, stage: Stage, time: float) -> float:
    values = slate.values
    for index in range(len(stage.held)):
        outlook, leaf = rough_outlook(system, stage.work, stage.outages, index, time), FIRST_LEAF + index
        values[leaf, HOLDS], values[leaf, LACKS], values[leaf, FREQUENCY] = outlook
    evaluate_nodes(plan, values)
    return values[plan.top, FREQUENCY]


@section_kernel
def _draw_onsets(system: System, slate: Slate, stage: Stage, time: float) -> tuple[int, float]:
    """Returns how many failures are to be forced, and the log of one over the chance of this path and these onsets."""
    count, log_weight, forced = 0, 0.0, stage.forced
    for index in range(len(stage.held)):
        need, stage.held[index] = slate.needs[FIRST_LEAF + index], FREE_TO_RETURN
        if need == FREE:
            continue
        onset, density = math.inf, 1.0
        if need == TRUE_AT_END:
            onset, density = draw_onset(system, stage.work, stage.outages, index, time, slate.stream)
        if not density > 0:
            return 0, -math.inf
        value = slate.values[
            FIRST_LEAF + index, FREQUENCY if need == TURNING else LACKS if need == FALSE_AT_END else HOLDS
        ]
        log_weight -= math.log(density) + math.log(value)
        if onset == 0:
            stage.held[index] = 0
            log_weight += math.log(stage.outages.parts[index].initial)
        elif need != FALSE_AT_END:
            place, count = count, count + 1
            while place and forced[place - 1].time > onset:
                forced[place].time, forced[place].event = forced[place - 1].time, forced[place - 1].event
                place -= 1
            forced[place].time, forced[place].event = onset, index
    forced[count - 1].time = time
    return count, log_weight


@inner_kernel
def _ends_as_needed(slate: Slate, stage: Stage) -> bool:
    for index in range(len(stage.held)):
        need, dial = slate.needs[FIRST_LEAF + index], stage.clocks.dials[index]
        if (need == TRUE_AT_END and dial.renewals != stage.held[index]) or (need == FALSE_AT_END and dial.is_down):
            return False
    return True


@section_kernel
def _play(
    system: System, slate: Slate, stage: Stage, count: int, time: float, run: Any, stop: NDArray[np.int64]
) -> float:
    """The log of the true density of what was forced; or of 0, if the top fails first or the outages do not hold."""
    scratch, state, clocks, work = slate.scratch, slate.scratch.state, stage.clocks, stage.work
    start(system, scratch, state)
    while next_coin(state) >= 0:
        coin = system.dependencies[next_coin(state)]
        take_branch(
            system,
            scratch,
            state,
            int(stage.held[system.links[coin.start]] == 0 or uniform(slate.stream) < coin.probability),
        )
    start_clocks(system, work, scratch, clocks, state, slate.stream)
    now, done, log_weight = 0.0, 0, 0.0
    while not is_down(state, system.top) and log_weight > -math.inf and not stop[0]:
        while clocks.desk[0].pending:
            event = begun_repair(clocks)
            if (
                stage.held[system.events[event].partner if system.events[event].role == JOB else event]
                == FREE_TO_RETURN
            ):
                set_repair(clocks, event, draw_beyond(work.repairs[event], 0.0, slate.stream))
            else:
                log_weight += log_survival(work.repairs[event], time - now)
        event = first_due(clocks)
        now = clocks.dials[event].due
        if now > stage.forced[done].time:
            now, event, done = stage.forced[done].time, stage.forced[done].event, done + 1
            log_weight += math.log(hazard_at(work, clocks, event, now))
            if done == count or log_weight == -math.inf:
                return log_weight if _ends_as_needed(slate, stage) else -math.inf
            stage.held[event] = clocks.dials[event].renewals
        run.steps += 1
        strike(system, scratch, clocks, state, event, now)
        follow(system, work, scratch, clocks, state, event, now, slate.stream)
    return -math.inf


@kernel
def sample_clock_reversed(
    system: System, plan: Plan, slate: Slate, stage: Stage, key: np.uint64, first: int, runs: NDArray[Any], stop: Any
) -> int:
    """As `sample_reversed`. With a `first` under 0, each run only gets the log of the rough frequency at its time."""
    for index in range(len(runs)):
        run = runs[index]
        if first >= 0:
            start_stream(slate.stream, key, first + index)
            run.time, run.log_weight = draw_time(plan, slate.stream)
        run.log_weight += math.log(_evaluate(system, plan, slate, stage, run.time))
        if first >= 0 and run.log_weight > -math.inf:
            draw_needs(plan, slate)
            count, log_weight = _draw_onsets(system, slate, stage, run.time)
            run.log_weight += log_weight + (_play(system, slate, stage, count, run.time, run, stop) if count else 0.0)
            for place in range(count):
                stage.usage[0, stage.forced[place].event] += 1
                stage.usage[1, stage.forced[place].event] += math.exp(run.log_weight)
        if stop[0]:
            return index
    return len(runs)
