"""Drawing when the members of a scenario failed, given their order.

The past is cut into cells. In each, a member's density is its rough intensity times the rough chance that its outage
lasts to the end. A recursion over members and cells sums the product over all onsets in the given order, and the draw
follows that sum exactly. A member under a delay is drawn as if it had failed when that ran out, and then moved back.
"""

import math
from typing import Any

from numpy.typing import NDArray

from ftis.methods.scenario.plan import ALONE, AT_A_FAILURE, EARLY_EDGES, QUEUED, Grid, Outages, Workspace
from ftis.model.visits import SAME_INSTANT
from ftis.process.clocks import ClockRules
from ftis.process.laws import log_survival
from ftis.process.stress import exposure_by, stress_at, time_of_exposure
from ftis.process.system import REPLACEMENT, System
from ftis.runtime.arrays import Array
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel
from ftis.runtime.streams import uniform

# Two defensive draws: one takes every outage to last this many times as long; the other takes all cells as alike.
STRETCH, STRETCHED_SHARE, EVEN_SHARE = 2.5, 0.05, 0.02
WIDE_STRETCHED_SHARE, WIDE_EVEN_SHARE = 0.25, 0.3  # in a wide scenario
PLAIN, STRETCHED = range(2)


@inner_kernel
def lag_cell(lags: Array, lag: float) -> int:
    if lag < lags[1]:
        return 0
    return min(1 + int(math.log(lag / lags[1]) / math.log(lags[2] / lags[1])), len(lags) - 2)


@inner_kernel
def lay_grid(outages: Outages, grid: Grid, time: float) -> int:
    """Returns the number of cells."""
    count, lag, moment = 0, 0, len(outages.times) - 2
    grid.edges[0] = time
    while outages.lags[count + 1] < time / 2:
        grid.edges[count + 1], count = time - outages.lags[count + 1], count + 1
    for early in range(len(EARLY_EDGES)):
        grid.edges[count + 1 + early] = grid.edges[count] * EARLY_EDGES[early]
    for cell in range(count + len(EARLY_EDGES)):
        middle = (grid.edges[cell] + grid.edges[cell + 1]) / 2
        while moment and outages.times[moment] > middle:
            moment -= 1
        # An early cell takes the lag of its later edge, so that it is never too light.
        while cell >= count and outages.lags[lag + 1] <= time - grid.edges[cell]:
            lag += 1
        grid.lag_cells[cell], grid.time_cells[cell] = max(lag, min(cell, count)), moment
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
    alone, queued = outages.lasting[ALONE, event, cell], outages.lasting[QUEUED, event, cell]
    own = math.exp(log_survival(rules.repairs[event], lag))
    return own * queued / alone if own and alone else max(own, queued)


@inner_kernel
def _exposures(system: System, rules: ClockRules, grid: Grid, member: Any, cell: int) -> tuple[float, float]:
    """At the two ends of the member's true onsets in this cell."""
    row = system.events[member.event].stress
    early, late = max(grid.edges[cell + 1] - member.shift, 0.0), max(grid.edges[cell] - member.shift, 0.0)
    return (exposure_by(rules.stress, row, early), exposure_by(rules.stress, row, late)) if row else (early, late)


@outlined_kernel
def fill_masses(
    system: System, rules: ClockRules, outages: Outages, grid: Grid, member: Any, cells: int, steps: int, masses: Array
) -> int:
    """As if each lag were so many steps shorter. Returns the number of cells up to the first that the outage cannot
    last from."""
    lasting, is_hidden = outages.lasting[QUEUED, member.lasting], outages.components[member.lasting].is_hidden
    is_visited = rules.events[member.lasting].timers_stop > rules.events[member.lasting].timers_start
    for cell in range(cells):
        chance, width = lasting[max(grid.lag_cells[cell] - steps, 0)], grid.edges[cell] - grid.edges[cell + 1]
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
        early, late = _exposures(system, rules, grid, member, cell)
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


@inner_kernel
def timed_range(scenario: Any, members: NDArray[Any]) -> tuple[int, int]:
    """The members whose onsets are drawn: not the last, nor those of time 0."""
    stop = scenario.members
    while stop and not members[stop - 1].rate:
        stop -= 1
    return int(scenario.ending == AT_A_FAILURE), stop


@inner_kernel
def _not_yet(rate: float, grid: Grid, cell: int) -> float:
    """About the chance that the last member has not failed since this cell, with a longer tail."""
    early, late = rate * (grid.edges[0] - grid.edges[cell + 1]), rate * (grid.edges[0] - grid.edges[cell])
    return 1 / ((1 + early / 2) * (1 + late / 2)) ** 1.5 if early > 0.1 else 1.0


@outlined_kernel
def log_sum_of_onsets(
    system: System, rules: ClockRules, outages: Outages, workspace: Workspace, row: int, draw: int
) -> float:
    """Fills the masses, scaled to a sum of 1 for each member, and the sums over members from each on, in cells from
    each on. The grid must be laid."""
    scenario, members, grid = workspace.drawn.scenarios[row], workspace.drawn.members[row], workspace.grid
    first, stop = timed_range(scenario, members)
    masses, sums, cells, log_scale = grid.masses[draw], grid.sums[draw], scenario.cells, 0.0
    steps = round(math.log(STRETCH) / math.log(outages.lags[2] / outages.lags[1])) if draw == STRETCHED else 0
    for place in range(stop - 1, first - 1, -1):
        masses[place, cells : scenario.cells] = 0.0
        cells = fill_masses(system, rules, outages, grid, members[place], cells, steps, masses[place])
        total = 0.0
        for cell in range(cells):
            if place == first and draw == PLAIN:
                masses[place, cell] *= _not_yet(scenario.last_rate, grid, cell)
            total += masses[place, cell]
        if not total > 0:
            sums[first, 0] = 0.0
            return -math.inf
        for cell in range(cells):
            masses[place, cell] /= total
        log_scale += math.log(total)
        if place == stop - 1:
            sums[stop, : scenario.cells + 1] = 1.0
        sums[place, cells : scenario.cells + 1] = 0.0
        for cell in range(cells - 1, -1, -1):
            product, added = 1.0, 0.0
            for other in range(place, stop):
                product *= masses[other, cell] / (other - place + 1)
                added += product * sums[other + 1, cell + 1]
            sums[place, cell] = sums[place, cell + 1] + added
    return log_scale + math.log(sums[first, 0]) if stop > first else 0.0


@inner_kernel
def _draw_cells(workspace: Workspace, members: NDArray[Any], first: int, stop: int, cells: int, draw: int) -> None:
    masses, sums, place, cell = workspace.grid.masses[draw], workspace.grid.sums[draw], first, 0
    while place < stop:
        target = (1 - uniform(workspace.stream)) * sums[place, cell]
        while cell < cells - 1 and sums[place, cell + 1] >= target:
            cell += 1
        product, start, target = 1.0, place, target - sums[place, cell + 1]
        while place < stop and (target > 0 or place == start):
            product *= masses[place, cell] / (place - start + 1)
            members[place].cell, target, place = cell, target - product * sums[place + 1, cell + 1], place + 1
        cell = min(cell + 1, cells - 1)


@inner_kernel
def _move_to_true_onset(system: System, rules: ClockRules, grid: Grid, member: Any) -> float:
    """Back by its shift, and evenly over its cell's exposure in place of its time. Returns the log of the slope."""
    row, cell = system.events[member.event].stress, member.cell
    if not row:
        member.onset -= member.shift
        return 0.0 if member.onset > 0 else -math.inf
    early, late = _exposures(system, rules, grid, member, cell)
    slope = (late - early) / (grid.edges[cell] - grid.edges[cell + 1])
    member.onset = time_of_exposure(rules.stress, row, early + (member.onset - grid.edges[cell + 1]) * slope)
    speed = stress_at(rules.stress, row, member.onset) if slope > 0 else 0.0
    return math.log(slope / speed) if speed else -math.inf


@outlined_kernel
def _note_found_members(
    system: System, rules: ClockRules, outages: Outages, members: NDArray[Any], count: int, time: float
) -> None:
    """Soon after a test, a hidden member may be under repair, and later members then wait for it."""
    for place in range(count):
        members[place].busy_for = members[place].busy_share = 0.0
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
                    members[later].busy_for, members[later].busy_share = since, share


@inner_kernel
def _chance_of_cells(grid: Grid, members: NDArray[Any], first: int, stop: int, draw: int) -> float:
    product = 1.0
    for place in range(first, stop):
        product *= grid.masses[draw, place, members[place].cell]
    return product / grid.sums[draw, first, 0] if grid.sums[draw, first, 0] > 0 else 0.0


@inner_kernel
def _mixed(plain: float, stretched: float, even: float, stretched_share: float, even_share: float) -> float:
    return (1 - stretched_share - even_share) * plain + stretched_share * stretched + even_share * even


@inner_kernel
def draw_onsets(system: System, rules: ClockRules, outages: Outages, workspace: Workspace, row: int) -> float:
    """Returns the log of one over their density."""
    scenario, members, grid = workspace.drawn.scenarios[row], workspace.drawn.members[row], workspace.grid
    first, stop = timed_range(scenario, members)
    for place in range(scenario.members):
        members[place].onset = scenario.time - members[place].shift if place < first else 0.0
    if stop <= first:
        return 0.0
    _note_found_members(system, rules, outages, members, scenario.members, scenario.time)
    cells = scenario.cells = lay_grid(outages, grid, scenario.time)
    for draw in range(2):
        log_sum_of_onsets(system, rules, outages, workspace, row, draw)
    pick = uniform(workspace.stream)
    draw = STRETCHED if pick < (WIDE_STRETCHED_SHARE if scenario.is_wide else STRETCHED_SHARE) else PLAIN
    if pick >= 1 - (WIDE_EVEN_SHARE if scenario.is_wide else EVEN_SHARE):
        for place in range(first, stop):
            cell, other = min(int(uniform(workspace.stream) * cells), cells - 1), place
            while other > first and members[other - 1].cell > cell:
                members[other].cell, other = members[other - 1].cell, other - 1
            members[other].cell = cell
    elif grid.sums[draw, first, 0] > 0:
        _draw_cells(workspace, members, first, stop, cells, draw)
    else:
        return -math.inf
    power, log_volume = 1.0, 0.0
    for place in range(first, stop):
        power = min(power, outages.components[members[place].event].power) if members[place].cell == cells - 1 else 1.0
    for place in range(first, stop):
        cell, share, other = members[place].cell, 1 - uniform(workspace.stream), place
        width = grid.edges[cell] - grid.edges[cell + 1]
        if cell == cells - 1 and power < 1:
            onset = width * share ** (1 / power)
            log_volume += math.log(onset / share / power)
        else:
            onset, log_volume = grid.edges[cell + 1] + width * share, log_volume + math.log(width)
        while other > first and members[other - 1].onset < onset:
            members[other].onset, other = members[other - 1].onset, other - 1
        members[other].onset = onset
    for place in range(first, stop):
        log_volume += _move_to_true_onset(system, rules, grid, members[place])
    plain = _chance_of_cells(grid, members, first, stop, PLAIN)
    stretched = _chance_of_cells(grid, members, first, stop, STRETCHED)
    even = math.exp(math.lgamma(stop - first + 1) - (stop - first) * math.log(cells))
    usual = _mixed(plain, stretched, even, STRETCHED_SHARE, EVEN_SHARE)
    scenario.log_wider += math.log(_mixed(plain, stretched, even, WIDE_STRETCHED_SHARE, WIDE_EVEN_SHARE) / usual)
    return log_volume - math.log(usual)
