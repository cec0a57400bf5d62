"""When scenarios can end: the spans between the times asked, cut into cells, and the table that serves each cell.

Windows and delays cut the cells further, since which paths are open changes at their edges. The top can also go down at
such an edge itself, which is a cell without width.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import TooLargeError
from ftis.methods.problem import Problem
from ftis.methods.scenario import plan
from ftis.methods.scenario.plan import AT_A_FAILURE, AT_AN_EDGE, AT_ANY_STATE
from ftis.model.derived import FOREVER, Wave
from ftis.model.measures import HAS_FAILED, IS_DOWN
from ftis.model.visits import SAME_INSTANT, visit_times
from ftis.runtime.arrays import TINY, Array

MOST_TIMES, EARLIEST_TABLE = 32, 64  # that have tables; the first is for the first time asked over this
MOST_TABLES, MOST_EDGES = 2000, 1_000_000  # beyond these, the tables alone take seconds
EVEN_CELLS, EARLY_CELLS = np.linspace(0, 1, 33), np.geomspace(1e-6, 1 / 32, 16)
STEEPEST_DEPTH = 1e-4  # the share of a young component's failures that the first cell may hold
# With tests, a table is the mean over these shares of its stretch, which no period divides evenly.
OFFSETS = ((np.arange(6) + 0.5) * (math.sqrt(5) - 1) / 2) % 1
# The risk rises between two visits, and drops at each. Where it costs little, each of so many steps gets a table. The
# cost counts what a leaf and a node add to one table, and its limit is some tens of milliseconds.
SAWTOOTH_STEPS, LEAF_COST, NODE_COST, SAWTOOTH_COST = (4, 2), 180, 10, 4e6
# From a step's middle, in its widths. The first lies just after the visit, while what that has found is under repair.
STEP_OFFSETS = np.array([-0.499, 0.1, 0.399])

# A stress that drops by this factor leaves outages that the new phase would not have had. They are gone after so many
# of their mean lengths, which are cut into steps; but not for more cycles than would double the time of the tables.
STRESS_DROP, AFTERMATH, AFTERMATH_STEPS, MOST_AFTERMATHS = 5.0, 5.0, 3, 20_000


class Endings(NamedTuple):
    spans: list[NDArray[Any]]  # of cells
    moments: Array  # (table, a few times that stand for it)
    is_at_edge: NDArray[np.bool_]  # by table
    waves: dict[int, Wave]  # by leaf: when it can hold

    @property
    def times(self) -> Array:
        return self.moments.mean(axis=1)


def _table_times(problem: Problem) -> tuple[Array, bool]:
    """And whether they are the very times at which all scenarios end."""
    if problem.measure.target != HAS_FAILED and not problem.measure.is_mean and len(problem.times) <= MOST_TIMES:
        return problem.times, True
    first, last = problem.times[0] / EARLIEST_TABLE, problem.horizon
    count = min(math.ceil(math.log2(last / first)), MOST_TIMES - 4)
    return np.append(np.geomspace(first, 0.4 * last, count), last * np.array([0.55, 0.7, 0.85, 1])), False


def _leaf_waves(problem: Problem, leaves: NDArray[Any]) -> dict[int, Wave]:
    waves, gates = {}, {index: problem.tree[name] for name, index in problem.layout.countdown_of.items()}
    for index in np.flatnonzero(leaves["kind"] >= plan.IS_OPEN).tolist():
        leaf = leaves[index]
        own: Any = problem.tree.events[leaf["event"]] if leaf["kind"] == plan.IS_OPEN else gates[leaf["source"]]
        wave = own.wave if leaf["kind"] == plan.IS_OPEN else Wave(float(own.delay), FOREVER, FOREVER)
        waves[index] = wave._replace(first=wave.first + float(leaf["shift"]))
    return waves


def _aftermaths(problem: Problem) -> list[Wave]:
    """The first stretches of each phase in which some stress drops. Outages of the phase before still go on there, so
    they need tables of their own."""
    timetable, system, waves = problem.layout.timetable, problem.layout.system, list[Wave]()
    speeds, recoveries = system.speeds[system.events["stress"]], system.events["recovery"]
    for phase, wave in enumerate(map(timetable.wave, range(len(timetable.names))) if timetable else ()):
        durations = 1 / recoveries[(speeds[:, phase - 1] > STRESS_DROP * speeds[:, phase]) & (recoveries > 0)]
        if len(durations) and problem.horizon / wave.every < MOST_AFTERMATHS:
            lengths = np.geomspace(durations.min(), AFTERMATH * durations.max(), AFTERMATH_STEPS).tolist()
            waves += [wave._replace(length=length) for length in lengths if 2 * length < wave.length]
    return waves


def _all_waves(problem: Problem, leaves: NDArray[Any], waves: dict[int, Wave]) -> list[Wave]:
    """With the phases, which set the stress."""
    found, timetable = dict.fromkeys(waves.values()), problem.layout.timetable
    phases = [*map(timetable.wave, range(len(timetable.names))), *_aftermaths(problem)] if timetable else []
    for shift in np.unique(np.append(leaves["shift"], 0)).tolist():
        for wave in phases:
            found[wave._replace(first=wave.first + shift)] = None
    if (edges := sum(problem.horizon / wave.every for wave in found)) > MOST_EDGES:
        raise TooLargeError(f"the method scenario cannot take {edges:.2g} changes of phase; use --method auto")
    return list(found)


def _distinct(times: Array) -> Array:
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > 4 * SAME_INSTANT * times]


def _cells(start: float, end: float, ending: int, power: float, cuts: Array, openings: Array) -> NDArray[Any]:
    edges = start + (end - start) * EVEN_CELLS[:: 1 if end > 1.5 * start else 8]
    if not start:
        depth = max(STEEPEST_DEPTH ** (1 / power), 1e-200)
        deeper = np.geomspace(depth, EARLY_CELLS[0], math.ceil(math.log(EARLY_CELLS[0] / depth)) if depth < 1e-7 else 0)
        edges = end * np.concatenate([EVEN_CELLS, EARLY_CELLS, deeper])
    edges = _distinct(np.append(edges, cuts[(cuts > start) & (cuts < end)])) if start < end else np.array([end, end])
    late = 1 + SAME_INSTANT
    own = openings[(openings > start * late) & (openings <= end * late) & (ending == AT_A_FAILURE)]
    cells, count = np.zeros(len(edges) - 1 + len(own), plan.CELL), len(edges) - 1
    cells["start"], cells["width"][:count], cells["ending"] = np.append(edges[:-1], own), np.diff(edges), ending
    cells["ending"][count:] = AT_AN_EDGE
    return cells


def middles_of(cells: NDArray[Any]) -> Array:
    return cells["start"] + cells["width"] / 2


def opens_at(wave: Wave, times: Array) -> NDArray[np.bool_]:
    return wave.holds(times) & ~wave.holds(times * (1 - 8 * SAME_INSTANT))


def _moments(cells: NDArray[Any]) -> Array:
    """Spread evenly over the cells' widths, or over their number if they have none."""
    widths = cells["width"] if cells["width"].any() else np.ones(len(cells))
    ends = np.cumsum(widths)
    own = np.minimum(np.searchsorted(ends, OFFSETS * ends[-1]), len(cells) - 1)
    return cells["start"][own] + cells["width"][own] * np.clip(
        1 - (ends[own] - OFFSETS * ends[-1]) / widths[own], 0.01, 0.99
    )


def _sawtooth_cuts(problem: Problem, diagrams: plan.Diagrams) -> Array:
    """Empty if there are no visits, or too many."""
    schedules = {(item.offset, item.period) for item in problem.tree.schedules}
    room = min(SAWTOOTH_COST / (LEAF_COST * len(diagrams.leaves) + NODE_COST * len(diagrams.nodes) + 1), MOST_TABLES)
    room -= len(EVEN_CELLS) + 4 * len(problem.times)
    if not 0 < sum(problem.horizon / every for _, every in schedules) < room:
        return np.zeros(0)
    visits = _distinct(
        np.concatenate([[0, problem.horizon], *(visit_times(*own, problem.horizon) for own in schedules)])
    )
    for steps in SAWTOOTH_STEPS:
        if steps * len(visits) < room:
            return (visits[:-1, None] + np.diff(visits)[:, None] * np.arange(steps) / steps).ravel()
    return np.zeros(0)


def find_endings(problem: Problem, diagrams: plan.Diagrams, power: float) -> Endings:
    """`power` is the least with which a component's chance of having failed grows near time 0."""
    leaves = diagrams.leaves
    measure, ends, waves = problem.measure, problem.times.tolist(), _leaf_waves(problem, leaves)
    starts = [0.0, *ends[:-1]] if measure.is_cumulative else ends
    every_wave, (times, is_exact) = _all_waves(problem, leaves, waves), _table_times(problem)
    cuts = np.concatenate([np.zeros(0), *(wave.edges(problem.horizon) for wave in every_wave)])
    if follows_visits := not (every_wave or is_exact) and len(sawtooth := _sawtooth_cuts(problem, diagrams)) > 0:
        cuts = sawtooth
    openings = _distinct(np.concatenate([np.zeros(0), *(wave.starts(problem.horizon) for wave in set(waves.values()))]))
    ending = AT_ANY_STATE if measure.target == IS_DOWN else AT_A_FAILURE
    spans = [_cells(start, end, ending, power, cuts, openings) for start, end in zip(starts, ends, strict=True)]
    cells, logs = np.concatenate(spans), np.log(times)
    middles, is_at_edge = middles_of(cells), cells["ending"] == AT_AN_EDGE
    cells["table"] = np.searchsorted((logs[1:] + logs[:-1]) / 2, np.log(np.maximum(middles, TINY)))
    offsets = OFFSETS - OFFSETS.mean() if problem.tree.schedules and not is_exact else np.zeros(1)
    moments = times[:, None] - np.diff(times, prepend=times[0] / 2)[:, None] * offsets
    if follows_visits:
        times, own, cells["table"] = np.unique(np.maximum(middles, times[0]), return_index=True, return_inverse=True)
        moments = times[:, None] + cells["width"][own, None] * (middles[own, None] >= times[0]) * STEP_OFFSETS
    for wave in every_wave:
        keys = 3 * cells["table"] + wave.holds(middles) + (opens_at(wave, middles) & is_at_edge)
        cells["table"] = np.unique(keys, return_inverse=True)[1]
    if every_wave:
        if (count := cells["table"].max() + 1) > MOST_TABLES:
            raise TooLargeError("the method scenario cannot take so many kinds of windows; use --method auto")
        moments = np.array([_moments(cells[cells["table"] == table]) for table in range(count)])
    at_edge = np.bincount(cells["table"], is_at_edge, len(moments)) > 0
    return Endings(np.split(cells, np.cumsum(list(map(len, spans)))[:-1]), moments, at_edge, waves)
