"""A fault tree with clocks, as a model for the engine.

A particle holds ages, never remaining times. Each attempt draws those anew, given the ages, so that the copies of one
checkpoint part ways at once, and none inherits the luck that brought it there.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from ftis.core.compiled import inner_kernel, kernel, outlined_kernel
from ftis.core.streams import Stream, new_stream, uniform
from ftis.core.visits import SAME_INSTANT
from ftis.dynamics.clocks import (
    UNDRAWN,
    Clocks,
    Clockwork,
    age_at,
    begun_repair,
    first_due,
    follow,
    new_clocks,
    play_all,
    set_repair,
    start_clocks,
    strike,
)
from ftis.dynamics.laws import draw_beyond
from ftis.dynamics.system import FIXED_TIMER, State
from ftis.dynamics.transitions import next_coin, take_branch
from ftis.estimation.problem import Problem
from ftis.splitting.attempts import Goal, Pool, attempt_level
from ftis.splitting.tree_model import Data, TreeModel, coordinate_of

# Behind the state, as doubles: whether the clocks run, the last visit, and then these for each event.
IS_STARTED, TIMER, VISIT, HEAD = range(4)
IS_DOWN, STAGE, AGE, SINCE, SPEED, DUE, FIELDS = range(7)

_local = threading.local()


class ClockData(NamedTuple):
    base: Data
    work: Clockwork
    clocks: Clocks
    last_stream: Stream  # as the last step left it; while it is the same, so is the attempt


@outlined_kernel
def _redraw(data: ClockData, kept: Any, now: float, stream: Stream) -> None:
    system, clocks = data.base.system, data.clocks
    clocks.desk[0].pending, clocks.desk[0].timer, clocks.desk[0].visit = 0, int(kept[TIMER]), kept[VISIT]
    for index in range(len(system.events)):
        dial, own = clocks.dials[index], HEAD + FIELDS * index
        dial.is_down, dial.stage, dial.age = int(kept[own + IS_DOWN]), int(kept[own + STAGE]), kept[own + AGE]
        dial.since, dial.speed, dial.limit, dial.due = kept[own + SINCE], kept[own + SPEED], UNDRAWN, math.inf
        if system.events[index].role == FIXED_TIMER:
            dial.due = kept[own + DUE]
        elif dial.speed and not dial.is_down:
            dial.limit = draw_beyond(data.work.lives[index], age_at(dial, now), stream)
            dial.due = now + max(dial.limit - age_at(dial, now), 0.0) / dial.speed
        elif dial.speed and system.events[index].repair:
            dial.due = dial.since + draw_beyond(data.work.repairs[index], now - dial.since, stream)
    play_all(clocks)


@inner_kernel
def _keep(clocks: Clocks, kept: Any) -> None:
    kept[IS_STARTED], kept[TIMER], kept[VISIT] = 1.0, clocks.desk[0].timer, clocks.desk[0].visit
    for index in range(len(clocks.pending)):
        dial, own = clocks.dials[index], HEAD + FIELDS * index
        kept[own + IS_DOWN], kept[own + STAGE], kept[own + AGE] = dial.is_down, dial.stage, dial.age
        kept[own + SINCE], kept[own + SPEED], kept[own + DUE] = dial.since, dial.speed, dial.due


@inner_kernel
def _step(data: ClockData, particle: State, time: float, stream: Stream) -> float:
    """One transition with all its coins; at first, the coins of time 0."""
    system, scratch, clocks = data.base.system, data.base.scratch, data.clocks
    state, kept, event = particle[: len(system.initial)], particle[len(system.initial) :].view(np.float64), -1
    if kept[IS_STARTED]:
        if data.last_stream[0] != stream[0]:
            _redraw(data, kept, time, stream)
        event = first_due(clocks)
        time = clocks.dials[event].due
        if time > data.base.horizon[0] * (1 + SAME_INSTANT):
            return time
        strike(system, scratch, clocks, state, event, time)
    while next_coin(state) >= 0:
        take_branch(system, scratch, state, int(uniform(stream) < system.dependencies[next_coin(state)].probability))
    if event < 0:
        start_clocks(system, data.work, scratch, clocks, state, stream)
    else:
        follow(system, data.work, scratch, clocks, state, event, time, stream)
    while clocks.desk[0].pending:
        repaired = begun_repair(clocks)
        set_repair(clocks, repaired, draw_beyond(data.work.repairs[repaired], 0.0, stream))
    _keep(clocks, kept)
    data.last_stream[0] = stream[0]
    return min(time, data.base.horizon[0])


@inner_kernel
def _coordinate(data: ClockData, particle: State) -> float:
    return coordinate_of(data.base, particle)


@kernel
def _advance(data: ClockData, goal: Goal, pool: Pool, kept: Pool, particle: State, stream: Stream) -> Any:
    data.base.horizon[0], data.last_stream[0] = goal.horizon, 0
    return attempt_level(_step, _coordinate, data, goal, pool, kept, particle, stream)


class ClockModel(TreeModel):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        system, self._work = problem.layout.system, problem.clockwork
        self.initial = np.append(
            self.initial[: len(system.initial)], np.zeros(HEAD + FIELDS * len(system.events), np.int64)
        )

    @property
    def advance(self) -> Any:
        return _advance

    def data(self) -> Any:
        base = self.tree_data()
        if getattr(_local, "base", None) is not base:
            _local.base, _local.data = base, ClockData(base, self._work, new_clocks(base.system), new_stream())
        return _local.data
