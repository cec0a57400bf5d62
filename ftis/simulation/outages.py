"""Rough laws of each part's present outage, which steer reversed runs with clocks. They only have to cover the truth.

A table holds a part's expected failures by each time. An outage that began in a panel of time lasts until now with at
most the chance that the panel's near edge has, so the panels give both a chance of being down and a law for the onset.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, records
from ftis.core.compiled import inner_kernel, outlined_kernel
from ftis.core.streams import Stream, find_in_cumulative, uniform
from ftis.core.visits import SAME_INSTANT
from ftis.dynamics.clocks import Clockwork
from ftis.dynamics.laws import log_survival, quantiles, tabulate
from ftis.dynamics.system import REPLACEMENT, TEST, Layout, System
from ftis.tree.elements import Event
from ftis.tree.laws import Law

# `mender` is the event whose repair law it has, or -1. `start` to `stop` link its schedules. The table of a part that
# `is_exact` is the law of its one life.
PART = records("mender is_tested is_exact start stop", "initial mean_repair first_test")
# Cumulative hazards of a repair at which panels end. The chance of lasting falls by about a third over one that counts.
MARKS = np.array([0.15, 0.4, 0.7, 1.05, 1.5, 2, 2.6, 3.3, 4.2, 5.4, 7, 9, 12])
MOST_PANELS, LAST_CHANCE = 40, 1e-5  # beyond either, one panel takes all the rest
EVEN_POINTS, NEAREST, GROWTH = 128, 1e-9, 1.25  # of the tables' grid
# A spare ages more slowly than its table, and so can fail where that says it cannot. This share is spread evenly.
SPARE_FLOOR = 0.05


class Outages(NamedTuple):
    grid: Array
    failures: Array  # (part, first life or replaced, grid)
    lags: Array  # (part, mark)
    parts: NDArray[Any]
    links: NDArray[np.int32]
    factors: Array  # by part, on its odds


def _expected_failures(event: Event, grid: Array, is_first: bool, is_exact: bool) -> Array:
    age, initial = (event.age, event.probability) if is_first else (0.0, 0.0)
    logs = tabulate(event.life, event.failure_rate, age + grid)[0]
    failed = (1 - initial) * -np.expm1(logs - logs[0])
    if is_exact:
        return failed
    if event.renewal == "old" and np.isfinite(logs[-1]):
        return logs[0] - logs
    logs, _, mean = tabulate(event.life, event.failure_rate, grid[1:])
    again = (initial + failed[1:]) * np.diff(grid) * np.minimum(-logs / grid[1:], np.maximum(1 / mean, 1 / grid[1:]))
    return failed + np.append(0, np.cumsum(again))


def build_outages(layout: Layout, times: Array) -> Outages:
    system, events, horizon = layout.system, layout.tree.events, float(times[-1])
    near = np.exp(np.arange(math.log(times[0] * NEAREST), math.log(horizon), math.log(GROWTH)))
    grid = np.unique(np.concatenate([near[near < horizon * (1 - NEAREST)], np.linspace(0, horizon, EVEN_POINTS + 1)]))
    parts, links = np.zeros(len(events), PART), list[int]()
    failures, lags = np.zeros((len(events), 2, len(grid))), np.zeros((len(events), len(MARKS)))
    visiting: dict[str, list[int]] = {}
    for index, schedule in enumerate(layout.tree.schedules):
        for name in schedule.members:
            visiting.setdefault(name, []).append(index)
    marks: dict[Law, Array] = {}
    for index, (event, part) in enumerate(zip(events, parts, strict=True)):
        own, job = visiting.get(event.name, []), system.events[index]["partner"]
        tests = [system.schedules[other]["first"] for other in own if system.schedules[other]["kind"] == TEST]
        is_spare = bool(system.events[index]["awake"]) and event.dormancy not in (None, 1)
        part["mender"] = (job if job >= 0 else index) if event.is_repaired else -1
        part["is_tested"], part["is_exact"] = bool(tests), not (tests or event.is_repaired or is_spare)
        part["start"], part["stop"], part["initial"] = len(links), len(links) + len(own), event.probability
        part["first_test"], links = min(tests, default=0.0), links + own
        for row in range(1 + (len(tests) < len(own))):
            failures[index, row] = _expected_failures(event, grid, row == 0, part["is_exact"])
            failures[index, row] += is_spare * SPARE_FLOOR * failures[index, row, -1] * (grid / horizon) ** 2
        if event.repair:
            if event.repair not in marks:
                marks[event.repair] = quantiles(event.repair, MARKS) * (1 + NEAREST)
            lags[index], part["mean_repair"] = marks[event.repair], tabulate(event.repair, 0.0, [])[2]
        elif event.repair_rate:
            lags[index], part["mean_repair"] = MARKS / event.repair_rate, 1 / event.repair_rate
    return Outages(grid, failures, lags, parts, np.array(links, np.int32), np.ones(len(events)))


@inner_kernel
def _last_visit(system: System, outages: Outages, part: Any, kind: int, time: float) -> float:
    """At or before the time; -1 if there is none."""
    last = -1.0
    for link in range(part.start, part.stop):
        schedule = system.schedules[outages.links[link]]
        if schedule.kind == kind and schedule.first <= time:
            last = max(last, schedule.first + schedule.every * np.floor((time - schedule.first) / schedule.every))
    return last


@outlined_kernel
def _table(outages: Outages, index: int, row: int, time: float) -> tuple[float, float]:
    """The expected failures by then, and their rate."""
    grid, values = outages.grid, outages.failures
    cell = find_in_cumulative(grid, 1, len(grid) - 1, time)
    rate = (values[index, row, cell + 1] - values[index, row, cell]) / (grid[cell + 1] - grid[cell])
    return values[index, row, cell] + rate * (time - grid[cell]), rate


@inner_kernel
def _lasts(work: Clockwork, part: Any, lag: float) -> float:
    """At most the chance that an outage which was known so long ago goes on."""
    if part.mender < 0:
        return 0.0 if part.is_tested else 1.0
    return math.exp(log_survival(work.repairs[part.mender], lag))


@inner_kernel
def _from_the_start(work: Clockwork, part: Any, time: float, replaced: float) -> float:
    if not part.initial or replaced >= 0:
        return 0.0
    return part.initial * (1.0 if time < part.first_test else _lasts(work, part, time - part.first_test))


@outlined_kernel
def _walk(
    system: System, work: Clockwork, outages: Outages, index: int, time: float, replaced: float, target: float
) -> tuple[float, float, float]:
    """Back in time, until the panels' mass passes the target. Returns that mass; and for the last panel, its chance of
    lasting and the expected failures by the moment at which the target lies."""
    part, origin, row = outages.parts[index], max(replaced, 0.0), int(replaced >= 0)
    near, lasts, total, above = time, 1.0, 0.0, _table(outages, index, row, time - origin)[0]
    for panel in range(MOST_PANELS + 1):
        far = origin
        if part.is_tested and panel < MOST_PANELS and lasts > LAST_CHANCE:
            far = max(_last_visit(system, outages, part, TEST, near * (1 - SAME_INSTANT) if panel else near), origin)
        elif part.mender >= 0 and not part.is_tested and panel < outages.lags.shape[1]:
            far = max(time - outages.lags[index, panel], origin)
        below = _table(outages, index, row, far - origin)[0]
        total += max(above - below, 0.0) * lasts
        if total > target:
            return total, lasts, below + (total - target) / lasts
        near, above, lasts = far, below, _lasts(work, part, time - far) if far > origin else 0.0
        if not lasts:
            break
    return total, 0.0, 0.0


@outlined_kernel
def rough_outlook(
    system: System, work: Clockwork, outages: Outages, index: int, time: float
) -> tuple[float, float, float]:
    """The chances of being down and up, and the frequency of failing."""
    part = outages.parts[index]
    replaced = _last_visit(system, outages, part, REPLACEMENT, time)
    row, age = int(replaced >= 0), time - max(replaced, 0.0)
    down, rate = _table(outages, index, row, age)
    if part.is_tested:
        down = _walk(system, work, outages, index, time, replaced, math.inf)[0]
    elif part.mender >= 0:
        # The mean rate so far keeps the chance above 0 wherever a long repair makes it so.
        down = min(down, part.mean_repair * (rate + SPARE_FLOOR * down / age))
    initial = _from_the_start(work, part, time, replaced)
    up = max(1 - initial - down * part.is_exact, LAST_CHANCE)
    down, rate = (down + initial) * outages.factors[index], rate * outages.factors[index]
    return down / (down + up), up / (down + up), rate / (down + up)


@outlined_kernel
def draw_onset(
    system: System, work: Clockwork, outages: Outages, index: int, time: float, stream: Stream
) -> tuple[float, float]:
    """When the outage that holds at this time began, and the density of that; or 0 and its chance, if at the start."""
    part = outages.parts[index]
    replaced = _last_visit(system, outages, part, REPLACEMENT, time)
    initial, later = (
        _from_the_start(work, part, time, replaced),
        _walk(system, work, outages, index, time, replaced, math.inf)[0],
    )
    if uniform(stream) * (initial + later) <= initial:
        return 0.0, initial / (initial + later) if initial else 0.0
    _, lasts, failures = _walk(system, work, outages, index, time, replaced, uniform(stream) * later)
    values, grid = outages.failures[index, int(replaced >= 0)], outages.grid
    cell = find_in_cumulative(values, 1, len(grid) - 1, failures)
    rate = (values[cell + 1] - values[cell]) / (grid[cell + 1] - grid[cell])
    onset = max(replaced, 0.0) + grid[cell] + (failures - values[cell]) / rate
    return min(onset, time), lasts * rate / (initial + later)
