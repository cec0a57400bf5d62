"""Nominal costs, in seconds on two cores. They are fixed, so that no choice made by them depends on the machine."""

import math
from typing import NamedTuple

import numpy as np

from ftis.methods.problem import Problem
from ftis.model.workloads import crew_load
from ftis.process.system import FIXED_TIMER, TIMER
from ftis.sampling.accumulator import samples_for

REFERENCE_ERROR = 0.01  # the precision that sample sizes are predicted for

# Exact solvers: trying one transition, and each slot of the state that it copies; an edge in a jump, and a term of a
# matrix product; one earlier test at one time; the Python around one chain, and cutting out the module of one event.
BRANCH_SECONDS, SLOT_SECONDS, EDGE_SECONDS, PRODUCT_SECONDS = 6e-8, 1.2e-9, 1e-9, 5e-11
TEST_SECONDS, MODULE_SECONDS, CUTTING_SECONDS = 1e-7, 1e-3, 3e-4
# Plain runs: a step, and the steps that the start costs for each event.
PLAIN_STEP_SECONDS, START_STEPS = 6e-8, 0.4
# Reversed runs: the set-up for each event, a run for each event and for each harmless failure, and the usual variance.
REVERSED_SET_UP, REVERSED_SECONDS, REVERSED_VARIANCE = 1e-4, 2e-8, 0.1
# Guided runs: the set-up and a step. Under dependence the set-up also searches the chain, and grows with the square of
# the events. With clocks, all costs so many times more. The guide adds a few failures to each run.
SET_UP_SECONDS, STEP_SECONDS, SEARCH_SECONDS, PAIR_SECONDS, CLOCKS_FACTOR, FORCED_STEPS = (
    0.012,
    5e-8,
    0.02,
    1e-5,
    4.0,
    4,
)
# In a static tree, each event beyond so many adds this to the pilots and the defensive runs.
FEW_STATIC_EVENTS, STATIC_EVENT_SECONDS = 50, 2e-3
INDEPENDENT_VARIANCE, DEPENDENT_VARIANCE = 0.25, 2.0  # the usual relative variance of one
GUIDED_WORK = 10_000  # the circuit's size times a run's new states, from which they take about a second
# Scenarios: the tables and pilots, and their share for each event; a scenario, a member, and a step of a history.
SCENARIO_SET_UP, EVENT_SECONDS = 0.1, 2e-4
SCENARIO_SECONDS, MEMBER_SECONDS, HISTORY_SECONDS = 1.5e-6, 1.2e-6, 8e-8
# Splitting: a step, and what it takes to ±1% at best.
SPLITTING_STEP_SECONDS, SPLITTING_SECONDS = 1 / 8e6, 1000.0
# Excursions: the shortest refining, a step, and the least that the relative variance of one times its steps can be.
EXCURSION_SET_UP, EXCURSION_STEP_SECONDS, LEAST_EXCURSION_COST = 0.8, 9e-7, 60.0
# From so many failures on, and at this load, other jobs in the queue make up most of the risk.
MANY_FAILURES, NOTICEABLE_LOAD = 7, 0.02
# From this load on, the pilots of scenarios take seconds, and mostly end in a doubt about a long queue.
BUSY_LOAD, BUSY_SECONDS = 0.25, 3.0
DOUBT_SECONDS = 100.0  # for runs that cannot vouch for themselves, and so may well end without an interval


class Forecast(NamedTuple):
    """What a method is expected to need. One that `is_bound` is only the least that it could need, and one that
    `is_measured` comes from its own pilot."""

    relative_variance: float
    set_up_seconds: float
    run_seconds: float
    least_runs: float = 0.0
    is_bound: bool = False
    is_measured: bool = False

    def runs(self, rel_error: float) -> float:
        return max(samples_for(self.relative_variance, rel_error), self.least_runs)

    def seconds(self, rel_error: float) -> float:
        return self.set_up_seconds + self.runs(rel_error) * self.run_seconds


def curve_factor(problem: Problem) -> float:
    """How many times the runs of its last point a curve takes, where its times share them."""
    return 1 + math.log(len(problem.times))


def natural_steps(problem: Problem, horizon: float | None = None) -> float:
    """The failures and repairs in one mission under the true rates."""
    horizon = horizon or problem.horizon
    failure, repair = np.array([(event.failure_rate, event.repair_rate) for event in problem.tree.events], float).T
    if problem.has_clocks or problem.tree.schedules:
        failure, repair = problem.layout.system.events["failure"], problem.layout.system.events["recovery"]
        failure = np.where(problem.layout.system.events["role"] == FIXED_TIMER, 0, failure)
        repair = np.where(problem.layout.system.events["role"] == TIMER, failure, repair)
    cycles = np.divide(failure * repair, failure + repair, out=np.zeros(len(failure)), where=repair > 0)
    return float((2 * cycles * horizon + np.minimum(failure * horizon, 1) * (repair == 0)).sum())


def usual_variance(problem: Problem) -> float:
    return DEPENDENT_VARIANCE if problem.has_dependence else INDEPENDENT_VARIANCE


def simulation_seconds(problem: Problem, rel_error: float) -> float:
    run = (natural_steps(problem) + FORCED_STEPS) * STEP_SECONDS
    return Forecast(usual_variance(problem), SET_UP_SECONDS, run).seconds(rel_error)


def harmless_failures(problem: Problem) -> float:
    return float(problem.layout.system.events["failure"][: len(problem.tree.events)].sum() * problem.horizon)


def guided_work(problem: Problem, nodes: int) -> float:
    """In a large tree most steps meet a new state, and each of those costs a pass over the circuit's nodes."""
    return (len(problem.tree.events) + nodes) * (1 + harmless_failures(problem)) / GUIDED_WORK


def fewest_failures(problem: Problem) -> float:
    """That take the top down, as if no event were shared and none depended on another."""
    fewest = {event.name: 1.0 for event in problem.tree.events}
    for gate in problem.tree.gates:
        needed = gate.failing_counts[0] if gate.is_static else 1 if gate.kind == "por" else len(gate.children)
        fewest[gate.name] = sum(sorted(fewest[child] for child in gate.children)[:needed])
    return fewest[problem.tree.top]


def busy_seconds(problem: Problem) -> float:
    return BUSY_SECONDS * any(crew_load(problem.tree, crew) > BUSY_LOAD for crew in problem.tree.crews)


def queue_seconds(problem: Problem) -> float:
    """What a method that forces a few failures loses where many must build up before a crew."""
    if not problem.tree.crews or problem.derived(fewest_failures) < MANY_FAILURES:
        return 0.0
    return DOUBT_SECONDS * any(crew_load(problem.tree, crew) > NOTICEABLE_LOAD for crew in problem.tree.crews)
