"""The past as cells, and a member's mass in each: its rough intensity times the rough chance that its outage lasts from
there to the end."""

import math
from typing import Any

from numpy.typing import NDArray

from ftis.methods.scenario.plan import ALONE, EARLY_EDGES, QUEUED, Grid, Outages
from ftis.model.visits import SAME_INSTANT
from ftis.process.clocks import ClockRules
from ftis.process.laws import log_survival
from ftis.process.stress import exposure_by
from ftis.process.system import REPLACEMENT, System
from ftis.runtime.arrays import Array
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel

STRETCH = 2.5  # a defensive draw takes every outage to last this many times as long


@inner_kernel
def lag_cell(lags: Array, lag: float) -> int:
    if lag < lags[1]:
        return 0
    return min(1 + int(math.log(lag / lags[1]) / math.log(lags[2] / lags[1])), len(lags) - 2)


@inner_kernel
def lay_grid(outages: Outages, grid: Grid, time: float) -> int:
    """Returns the number of cells."""
    count = 0
    lag = 0
    moment = len(outages.times) - 2
    grid.edges[0] = time
    while outages.lags[count + 1] < time / 2:
        grid.edges[count + 1] = time - outages.lags[count + 1]
        count += 1
    for early in range(len(EARLY_EDGES)):
        grid.edges[count + 1 + early] = grid.edges[count] * EARLY_EDGES[early]
    for cell in range(count + len(EARLY_EDGES)):
        middle = (grid.edges[cell] + grid.edges[cell + 1]) / 2
        while moment and outages.times[moment] > middle:
            moment -= 1
        # An early cell takes the lag of its later edge, so that it is never too light.
        while cell >= count and outages.lags[lag + 1] <= time - grid.edges[cell]:
            lag += 1
        grid.lag_cells[cell] = max(lag, min(cell, count))
        grid.time_cells[cell] = moment
    return count + len(EARLY_EDGES)


@inner_kernel
def _lasting_after_visits(
    system: System, rules: ClockRules, outages: Outages, event: int, onset: float, time: float, steps: int
) -> float:
    """0 if a replacement comes before the end. Otherwise, for a hidden failure, the chance that it lasts."""
    found = math.inf
    for link in range(rules.events[event].timers_start, rules.events[event].timers_stop):
        schedule = system.schedules[system.events[rules.links[link]].partner]
        visit = schedule.first + schedule.every * max(math.ceil((onset - schedule.first) / schedule.every), 0)
        if visit <= time * (1 + SAME_INSTANT):
            if schedule.kind == REPLACEMENT:
                return 0.0
            found = min(found, visit)
    if found == math.inf:
        return 1.0
    return outages.lasting[QUEUED, event, max(lag_cell(outages.lags, time - found) - steps, 0)]


@inner_kernel
def lasting_through(rules: ClockRules, outages: Outages, event: int, lag: float) -> float:
    """From the law itself, since a cell of lags is too coarse for one that a delay has made long."""
    cell = lag_cell(outages.lags, lag)
    alone = outages.lasting[ALONE, event, cell]
    queued = outages.lasting[QUEUED, event, cell]
    own = math.exp(log_survival(rules.repairs[event], lag))
    return own * queued / alone if own and alone else max(own, queued)


@inner_kernel
def exposures(system: System, rules: ClockRules, grid: Grid, member: Any, cell: int) -> tuple[float, float]:
    """At the two ends of the member's true onsets in this cell."""
    row = system.events[member.event].stress
    early = max(grid.edges[cell + 1] - member.shift, 0.0)
    late = max(grid.edges[cell] - member.shift, 0.0)
    return (exposure_by(rules.stress, row, early), exposure_by(rules.stress, row, late)) if row else (early, late)


@outlined_kernel
def fill_masses(
    system: System, rules: ClockRules, outages: Outages, grid: Grid, member: Any, cells: int, steps: int, masses: Array
) -> int:
    """As if each lag were so many steps shorter. Returns the number of cells up to the first that the outage cannot
    last from."""
    lasting = outages.lasting[QUEUED, member.lasting]
    is_hidden = outages.components[member.lasting].is_hidden
    is_visited = rules.events[member.lasting].timers_stop > rules.events[member.lasting].timers_start
    for cell in range(cells):
        chance = lasting[max(grid.lag_cells[cell] - steps, 0)]
        width = grid.edges[cell] - grid.edges[cell + 1]
        if member.is_waiting or is_hidden:
            chance = 1.0
        elif member.shift:
            lag = (grid.edges[0] - grid.edges[cell] + width / 3) / (STRETCH if steps else 1)
            chance = lasting_through(rules, outages, member.lasting, member.shift + lag)
        if grid.edges[0] - grid.edges[cell] < member.busy_for:
            chance = max(chance, member.busy_share)
        if is_visited:
            # Just inside the cell, since its edge may be a visit.
            onset = grid.edges[cell] - width * 1e-3 - member.shift
            chance *= _lasting_after_visits(system, rules, outages, member.lasting, onset, grid.edges[0], steps)
        if not chance:
            masses[cell:cells] = 0.0
            return cell
        early, late = exposures(system, rules, grid, member, cell)
        width = max(late - early, 0.0) / outages.components[member.event].stress
        masses[cell] = chance * width * outages.intensity[member.event, grid.time_cells[cell]]
    power = outages.components[member.event].power
    if power < 1 and not grid.edges[cells]:
        masses[cells - 1] *= 2 ** (power - 1) / power
    return cells


@kernel
def fill_chances(
    system: System, rules: ClockRules, outages: Outages, grid: Grid, members: NDArray[Any], times: Array, chances: Array
) -> None:
    """The rough chance of each of these outages, at each time."""
    for index in range(len(times)):
        cells = lay_grid(outages, grid, times[index])
        for place in range(len(members)):
            for cell in range(fill_masses(system, rules, outages, grid, members[place], cells, 0, grid.masses[0, 0])):
                chances[index, place] += grid.masses[0, 0, cell]


@outlined_kernel
def note_found_members(
    system: System, rules: ClockRules, outages: Outages, members: NDArray[Any], count: int, time: float
) -> None:
    """Soon after a test, a hidden member may be under repair, and later members then wait for it."""
    for place in range(count):
        members[place].busy_for = 0.0
        members[place].busy_share = 0.0
    for place in range(1, count):
        event = members[place].lasting
        if not outages.components[event].is_hidden or system.events[event].partner < 0:
            continue
        queue = system.events[system.events[event].partner].queue
        for link in range(rules.events[event].timers_start, rules.events[event].timers_stop * (queue != 0)):
            schedule = system.schedules[system.events[rules.links[link]].partner]
            if schedule.kind == REPLACEMENT or time <= schedule.first:
                continue
            since = (time - schedule.first) % schedule.every
            found = outages.lasting[QUEUED, event, lag_cell(outages.lags, since)] * min(schedule.every, time - since)
            # Its root, since the long repair that this needs is counted once more in the hidden member's own chance.
            share = math.sqrt(found / (found + since)) if found else 0.0
            for later in range(place):
                if system.events[members[later].lasting].queue == queue and share > members[later].busy_share:
                    members[later].busy_for = since
                    members[later].busy_share = share
