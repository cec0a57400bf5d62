"""The tables of rough chances from which scenarios are drawn: one for each of a few times."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import FIRST_LEAF
from ftis.logic.formula import TRUE
from ftis.methods.problem import Problem
from ftis.methods.scenario import plan
from ftis.methods.scenario.endings import Endings, opens_at
from ftis.methods.scenario.masses import fill_chances
from ftis.methods.scenario.outages import RoughLaws
from ftis.methods.scenario.paths import SHARED_WINDOW, fill_values
from ftis.methods.scenario.plan import CHANCE, FREQUENCY, QUEUED
from ftis.process.laws import tabulate
from ftis.runtime.arrays import Array

LEAST_CHANCE = 1e-3  # of that in the first cell of lags, since a rough chance of 0 would leave a way to fail out
LEAST_LASTING = 1e-60  # through a delay; a rough chance of 0 would leave a way to fail out
OTHER_CAUSE_SHARE = 0.02  # of the chance of the causes that can be forced


class Tables(NamedTuple):
    """The last is for time 0."""

    times: Array
    leaves: Array  # (table, leaf, CHANCE or FREQUENCY)
    exit_rates: Array  # (table, leaf)
    typical: Array  # one table that stands for all


def _outage_chances(problem: Problem, outages: plan.Outages, leaves: NDArray[Any], moments: Array) -> Array:
    members = np.zeros(len(leaves), plan.MEMBER)
    members["event"], members["lasting"], members["shift"] = leaves["event"], leaves["other"], leaves["shift"]
    chances, grid = np.zeros((moments.size, len(members))), plan.new_grid(outages, 1)
    fill_chances(problem.layout.system, problem.clock_rules, outages, grid, members, moments.ravel(), chances)
    return chances.reshape(*moments.shape, -1).mean(axis=1)


def _lasting_through_delays(laws: RoughLaws, outages: plan.Outages, leaves: NDArray[Any]) -> Array:
    lasting = np.ones(len(leaves))
    for index in np.flatnonzero(leaves["shift"]).tolist():
        event, shift = laws.events[leaves[index]["other"]], leaves[index]["shift"]
        alone, queued = outages.lasting[
            :, leaves[index]["other"], min(np.searchsorted(outages.lags, shift), len(outages.lags) - 1) - 1
        ]
        if event.is_repaired and not laws.is_hidden[leaves[index]["other"]]:
            own = math.exp(tabulate(event.repair, event.repair_rate, shift)[0])
            lasting[index] = max(own * queued / alone if own and alone else max(own, queued), LEAST_LASTING)
    return lasting


def _relative_stress(problem: Problem, laws: RoughLaws, leaves: NDArray[Any], moments: Array) -> Array:
    """(table, leaf): that in which it would have to fail to be the last, over its mean."""
    if not (timetable := problem.layout.timetable):
        return np.ones(1)
    system, times = problem.layout.system, np.maximum(moments[:, :1] - leaves["shift"], 0)
    return (
        system.speeds[system.events["stress"][leaves["event"]], timetable.phase_at(times)]
        / laws.stress[leaves["event"]]
    )


def _crew_windows(laws: RoughLaws, ages: Array, events: NDArray[np.intp]) -> Array:
    """A member is down for at least a part of the time that a fellow member keeps their crew busy."""
    windows = np.zeros_like(ages)
    for queue in np.unique(laws.queues[events]).tolist():
        is_own = (laws.queues[events] == queue) & ~laws.is_hidden[events]
        if queue and is_own.any():
            weights = laws.rates[events[is_own]] * ages[:, is_own]
            mean = (weights * ages[:, is_own]).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
            windows[:, is_own] = (SHARED_WINDOW * mean / laws.servers[events[is_own]][0])[:, None]
    return windows


def build_tables(
    problem: Problem, laws: RoughLaws, diagrams: plan.Diagrams, outages: plan.Outages, endings: Endings
) -> Tables:
    times, leaves = endings.times, diagrams.leaves
    kinds, events, links = leaves["kind"], leaves["event"], diagrams.links
    values, exit_rates = np.zeros((len(times) + 1, len(leaves), 2)), np.ones((len(times) + 1, len(leaves)))
    values[:, :, CHANCE] = leaves["chance"]
    is_timed = (kinds == plan.OWN) | (kinds == plan.PAST)
    timed, cells = leaves[is_timed], np.minimum(np.searchsorted(outages.times, times), len(outages.times) - 1) - 1
    intensity = outages.intensity[timed["event"]][:, cells].T * _lasting_through_delays(laws, outages, timed)
    least = LEAST_CHANCE * intensity * np.minimum(times, outages.lags[1])[:, None]
    chances = np.maximum(_outage_chances(problem, outages, timed, endings.moments), least)
    ages = np.minimum(chances / intensity, times[:, None])
    exit_rates[:-1, is_timed] = 1 / ages
    chances = np.maximum(chances, np.minimum(intensity * _crew_windows(laws, ages, timed["other"]), 0.5))
    values[:-1, is_timed, CHANCE] = np.minimum(chances, 1.0)
    can_be_last = (timed["kind"] == plan.OWN) & ~endings.is_at_edge[:, None]
    values[:-1, is_timed, FREQUENCY] = intensity * can_be_last * _relative_stress(problem, laws, timed, endings.moments)
    values[-1, is_timed, CHANCE] = 0.0
    for leaf, wave in endings.waves.items():
        values[:, leaf, CHANCE] *= wave.holds(np.append(endings.moments[:, 0], 0))
        values[:-1, leaf, FREQUENCY] = opens_at(wave, endings.moments[:, 0]) & endings.is_at_edge
    for leaf in np.flatnonzero(kinds == plan.INITIAL).tolist():
        event = events[leaf]
        lasting = outages.lasting[QUEUED, event, np.searchsorted(outages.lags, times) - 1]
        if laws.is_hidden[event] or problem.clock_rules.events[event]["reach"] < math.inf:
            lasting = np.where(times <= 4 * laws.durations[event], 1.0, lasting * laws.is_hidden[event])
        values[:, leaf, CHANCE] = laws.events[event].probability * np.append(np.maximum(lasting, 1e-12), 1.0)
    for leaf in np.flatnonzero(kinds == plan.OTHER_CAUSE).tolist():
        is_its = (kinds == plan.PAST) & np.isin(events, links[leaves[leaf]["start"] : leaves[leaf]["stop"]])
        forced = leaves[leaf]["chance"] * values[:, is_its, CHANCE].sum(axis=1)
        values[:, leaf, CHANCE] = np.minimum(OTHER_CAUSE_SHARE * forced, 0.5) + 1e-30
        values[-1, leaf, CHANCE] = 0.0
    is_uneven = problem.is_timed or problem.tree.schedules
    return Tables(times, values, exit_rates, values[:-1].mean(axis=0)[None] if is_uneven else values[-2:-1])


def node_values(diagrams: plan.Diagrams, leaves: Array, rough: Array | None = None) -> Array:
    """`rough` is this function's result for the rough chances, if these are others."""
    values = np.zeros((len(leaves), FIRST_LEAF + leaves.shape[1] + len(diagrams.nodes), 2))
    values[:, TRUE, CHANCE], values[:, FIRST_LEAF : FIRST_LEAF + leaves.shape[1]] = 1.0, leaves
    fill_values(diagrams.nodes, values, values if rough is None else rough)
    return values


def typical_order(diagrams: plan.Diagrams, tables: Tables) -> float:
    """The number of members in a scenario at the horizon: the power with which its chance grows with theirs."""
    leaves = tables.typical[[0, 0]]
    leaves[1, diagrams.leaves["kind"] <= plan.PAST] /= 2
    whole, halved = node_values(diagrams, leaves)[:, diagrams.tops, CHANCE].sum(axis=1)
    return math.log2(whole / halved) if halved > 0 else 1.0
