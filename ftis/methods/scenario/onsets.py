"""Drawing when the members of a scenario failed, given their order. The manual derives each density.

First each member gets a cell, by one of three draws, and then a place within it. A member under a delay is drawn as if
it had failed when that ran out, and then moved back.
"""

import math
from typing import Any

from numpy.typing import NDArray

from ftis.methods.scenario.masses import STRETCH, exposures, fill_masses, lay_grid, note_found_members
from ftis.methods.scenario.plan import AT_A_FAILURE, Grid, Outages, Workspace
from ftis.process.clocks import ClockRules
from ftis.process.stress import stress_at, time_of_exposure
from ftis.process.system import System
from ftis.runtime.compiled import inner_kernel, outlined_kernel
from ftis.runtime.streams import uniform

# The shares of the two defensive draws: the stretched one, and one that takes all cells as alike.
STRETCHED_SHARE, EVEN_SHARE = 0.05, 0.02
WIDE_STRETCHED_SHARE, WIDE_EVEN_SHARE = 0.25, 0.3  # in a wide scenario
PLAIN, STRETCHED = range(2)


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
    early = rate * (grid.edges[0] - grid.edges[cell + 1])
    late = rate * (grid.edges[0] - grid.edges[cell])
    return 1 / ((1 + early / 2) * (1 + late / 2)) ** 1.5 if early > 0.1 else 1.0


@outlined_kernel
def log_sum_of_onsets(
    system: System, rules: ClockRules, outages: Outages, workspace: Workspace, row: int, draw: int
) -> float:
    """Fills the masses, scaled to a sum of 1 for each member, and the sums over members from each on, in cells from
    each on. The grid must be laid."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    grid = workspace.grid
    first, stop = timed_range(scenario, members)
    masses = grid.masses[draw]
    sums = grid.sums[draw]
    cells = scenario.cells
    log_scale = 0.0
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
            product = 1.0
            added = 0.0
            for other in range(place, stop):
                product *= masses[other, cell] / (other - place + 1)
                added += product * sums[other + 1, cell + 1]
            sums[place, cell] = sums[place, cell + 1] + added
    return log_scale + math.log(sums[first, 0]) if stop > first else 0.0


@inner_kernel
def _draw_cells(workspace: Workspace, members: NDArray[Any], first: int, stop: int, cells: int, draw: int) -> None:
    masses = workspace.grid.masses[draw]
    sums = workspace.grid.sums[draw]
    place = first
    cell = 0
    while place < stop:
        target = (1 - uniform(workspace.stream)) * sums[place, cell]
        while cell < cells - 1 and sums[place, cell + 1] >= target:
            cell += 1
        product = 1.0
        start = place
        target -= sums[place, cell + 1]
        while place < stop and (target > 0 or place == start):
            product *= masses[place, cell] / (place - start + 1)
            members[place].cell = cell
            target -= product * sums[place + 1, cell + 1]
            place += 1
        cell = min(cell + 1, cells - 1)


@inner_kernel
def _move_to_true_onset(system: System, rules: ClockRules, grid: Grid, member: Any) -> float:
    """Back by its shift, and evenly over its cell's exposure in place of its time. Returns the log of the slope."""
    row = system.events[member.event].stress
    cell = member.cell
    if not row:
        member.onset -= member.shift
        return 0.0 if member.onset > 0 else -math.inf
    early, late = exposures(system, rules, grid, member, cell)
    slope = (late - early) / (grid.edges[cell] - grid.edges[cell + 1])
    member.onset = time_of_exposure(rules.stress, row, early + (member.onset - grid.edges[cell + 1]) * slope)
    speed = stress_at(rules.stress, row, member.onset) if slope > 0 else 0.0
    return math.log(slope / speed) if speed else -math.inf


@inner_kernel
def _chance_of_cells(grid: Grid, members: NDArray[Any], first: int, stop: int, draw: int) -> float:
    """Under the plain or the stretched draw, without the k! for members that share a cell."""
    product = 1.0
    for place in range(first, stop):
        product *= grid.masses[draw, place, members[place].cell]
    return product / grid.sums[draw, first, 0] if grid.sums[draw, first, 0] > 0 else 0.0


@inner_kernel
def _draw_even_cells(workspace: Workspace, members: NDArray[Any], first: int, stop: int, cells: int) -> None:
    for place in range(first, stop):
        cell = min(int(uniform(workspace.stream) * cells), cells - 1)
        other = place
        while other > first and members[other - 1].cell > cell:
            members[other].cell = members[other - 1].cell
            other -= 1
        members[other].cell = cell


@inner_kernel
def _chance_of_even_cells(count: int, cells: int) -> float:
    return math.exp(math.lgamma(count + 1) - count * math.log(cells))


@inner_kernel
def _mixed(plain: float, stretched: float, even: float, stretched_share: float, even_share: float) -> float:
    return (1 - stretched_share - even_share) * plain + stretched_share * stretched + even_share * even


@inner_kernel
def _draw_within_cells(
    outages: Outages, workspace: Workspace, members: NDArray[Any], first: int, stop: int, cells: int
) -> float:
    """Evenly; but by a power in the cell next to time 0, if a hazard falls from infinity there. Returns the log of one
    over the density."""
    edges = workspace.grid.edges
    power = 1.0
    log_volume = 0.0
    for place in range(first, stop):
        power = min(power, outages.components[members[place].event].power) if members[place].cell == cells - 1 else 1.0
    for place in range(first, stop):
        cell = members[place].cell
        share = 1 - uniform(workspace.stream)
        other = place
        width = edges[cell] - edges[cell + 1]
        if cell == cells - 1 and power < 1:
            onset = width * share ** (1 / power)
            log_volume += math.log(onset / share / power)
        else:
            onset = edges[cell + 1] + width * share
            log_volume += math.log(width)
        while other > first and members[other - 1].onset < onset:
            members[other].onset = members[other - 1].onset
            other -= 1
        members[other].onset = onset
    return log_volume


@inner_kernel
def draw_onsets(system: System, rules: ClockRules, outages: Outages, workspace: Workspace, row: int) -> float:
    """Returns the log of one over their density under the usual draw."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    grid = workspace.grid
    first, stop = timed_range(scenario, members)
    for place in range(scenario.members):
        members[place].onset = scenario.time - members[place].shift if place < first else 0.0
    if stop <= first:
        return 0.0
    note_found_members(system, rules, outages, members, scenario.members, scenario.time)
    scenario.cells = lay_grid(outages, grid, scenario.time)
    for draw in range(2):
        log_sum_of_onsets(system, rules, outages, workspace, row, draw)
    pick = uniform(workspace.stream)
    draw = STRETCHED if pick < (WIDE_STRETCHED_SHARE if scenario.is_wide else STRETCHED_SHARE) else PLAIN
    if pick >= 1 - (WIDE_EVEN_SHARE if scenario.is_wide else EVEN_SHARE):
        _draw_even_cells(workspace, members, first, stop, scenario.cells)
    elif grid.sums[draw, first, 0] > 0:
        _draw_cells(workspace, members, first, stop, scenario.cells, draw)
    else:
        return -math.inf
    log_volume = _draw_within_cells(outages, workspace, members, first, stop, scenario.cells)
    for place in range(first, stop):
        log_volume += _move_to_true_onset(system, rules, grid, members[place])
    plain = _chance_of_cells(grid, members, first, stop, PLAIN)
    stretched = _chance_of_cells(grid, members, first, stop, STRETCHED)
    even = _chance_of_even_cells(stop - first, scenario.cells)
    usual = _mixed(plain, stretched, even, STRETCHED_SHARE, EVEN_SHARE)
    scenario.log_wider += math.log(_mixed(plain, stretched, even, WIDE_STRETCHED_SHARE, WIDE_EVEN_SHARE) / usual)
    return log_volume - math.log(usual)
