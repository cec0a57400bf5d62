"""All that scenarios need of a problem, whatever the seed."""

from typing import NamedTuple

import numpy as np

from ftis.methods.problem import Problem
from ftis.methods.scenario import plan
from ftis.methods.scenario.diagrams import build_diagrams
from ftis.methods.scenario.doubts import find_doubt
from ftis.methods.scenario.endings import Endings, find_endings
from ftis.methods.scenario.listed import find_unlisted
from ftis.methods.scenario.logic import Logic
from ftis.methods.scenario.outages import RoughLaws
from ftis.methods.scenario.relatives import find_relatives
from ftis.methods.scenario.scope import covered_problem
from ftis.methods.scenario.tables import Tables, build_tables, node_values, typical_order
from ftis.methods.scenario.tuning import even_factors
from ftis.process.system import OPENING
from ftis.process.timers import list_timers
from ftis.runtime.arrays import Array

# The log of the ratio between two lags. An error in a member's density counts once for each member.
COARSE_STEP, FINE_STEP = 0.3, 0.08
STEPS_PER_SCENARIO, MOST_SCENARIOS = 8, 32  # a history serves one scenario for so many of its steps


class Model(NamedTuple):
    problem: Problem
    laws: RoughLaws
    diagrams: plan.Diagrams
    outages: plan.Outages
    relatives: plan.Relatives
    endings: Endings
    tables: Tables
    values: Array  # of the rough and the even proposal
    most: tuple[int, int]
    history_steps: float
    run_size: int
    unlisted: str | None  # why the usual draw may overlook a way to fail
    doubt: str | None  # why the wide one may too


def _levelled(diagrams: plan.Diagrams, tables: Tables) -> Array:
    """No member's chance under its typical one, since a table stands for a few moments and may miss its peak."""
    leaves = tables.leaves.copy()
    is_member = (diagrams.leaves["kind"] <= plan.PAST) & (leaves[:-1, :, plan.CHANCE] > 0)
    leaves[:-1, :, plan.CHANCE] = np.maximum(leaves[:-1, :, plan.CHANCE], is_member * tables.typical[..., plan.CHANCE])
    return leaves


def build_model(asked: Problem) -> Model:
    """Refuses what scenarios cannot cover."""
    problem = covered_problem(asked)
    laws = RoughLaws(problem, logic := Logic(problem))
    diagrams, most = build_diagrams(problem, logic)
    is_idle = diagrams.leaves["kind"] == plan.IS_UP
    diagrams.leaves["chance"][is_idle] = np.minimum(laws.idle[diagrams.leaves["event"][is_idle]], 0.5)
    outages = laws.outages(COARSE_STEP, logic.links)
    endings = find_endings(problem, diagrams, float(outages.components["power"].min()))
    tables = build_tables(problem, laws, diagrams, outages, endings)
    if (step := max(1 / max(typical_order(diagrams, tables), 1), FINE_STEP)) < 0.7 * COARSE_STEP:
        outages = laws.outages(step, logic.links)
        tables = build_tables(problem, laws, diagrams, outages, endings)
    steps = len(laws.events) + 2 * problem.horizon * float(laws.rates.sum())
    boundaries = sum(problem.horizon / item.every for item in list_timers(problem.tree) if item.kind >= OPENING)
    idle = problem.clock_rules.idle_boundaries  # then only about two cycles are run after each other step
    steps += min(boundaries, 2 * idle * steps) if idle else boundaries
    run_size = int(np.clip(steps / STEPS_PER_SCENARIO, 1, MOST_SCENARIOS))
    diagrams = diagrams._replace(links=np.array(logic.links, np.int32))
    rough = node_values(diagrams, tables.leaves)
    even = np.exp(even_factors(diagrams, tables.typical, node_values(diagrams, tables.typical)))[:, None]
    raised = (_levelled(diagrams, tables) if problem.is_timed else tables.leaves) * even
    values = np.stack([rough, node_values(diagrams, raised, rough)])
    parts = diagrams, outages, find_relatives(laws), endings, tables, values, most, steps, run_size
    return Model(problem, laws, *parts, find_unlisted(laws), find_doubt(laws))
