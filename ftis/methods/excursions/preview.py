"""What the network expects of a system, and what it does there, from a few excursions before any refining."""

import math
from typing import NamedTuple

import numpy as np

from ftis.methods.excursions.descent import activations_of
from ftis.methods.excursions.lengths import CELL_CHANCES, CELLS
from ftis.methods.excursions.lessons import USUAL_STEPS, study
from ftis.methods.excursions.model import build_model
from ftis.methods.excursions.network import ALPHAS, COST, COST_SCALE, OUTPUTS_AT, POINTED, USUAL_COST, Singles
from ftis.methods.excursions.records import IS_STEP, NO_LESSON, STREAMS
from ftis.methods.excursions.refining import longest_history, prepare_kernels
from ftis.methods.excursions.runs import Runs
from ftis.methods.problem import Problem
from ftis.runtime.arrays import TINY
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key

LESSONS = 3000  # a few milliseconds
MOST_LOG_COST = 10.0


class Preview(NamedTuple):
    """On the way to a failure of the top: how many times as often as usual parts fail, how many times as long their
    repairs take, and the most that are down. `cost` is the relative variance of an excursion times its steps."""

    cost: float
    failure_factor: float
    repair_factor: float
    most_down: int


def rough_chance(problem: Problem, weights: Singles, runner: Runner) -> float:
    """F, by the values that the network gives to the normal states of a few histories."""
    prepare_kernels(model := problem.derived(build_model))
    horizon = longest_history(model, problem.horizon)
    runs = runner.call(Runs(model, weights, np.array([horizon]), stream_key("preview")).with_limits)
    found, count = runner.call(runs.survey)
    return min(max(float(found.tally[0]["values"]) / count * problem.horizon / horizon, TINY), 1.0)


def preview(problem: Problem, weights: Singles, runner: Runner, lessons: int = LESSONS) -> Preview:
    prepare_kernels(model := problem.derived(build_model))
    runs = Runs(model, weights, np.array([longest_history(model, problem.horizon)]), stream_key("preview"))
    found = study(runner.call(runs.with_limits), lessons, 1, USUAL_STEPS, lambda *job: Runner.map(runner, *job)).lessons
    rows, is_step = found.rows, found.rows["cell"] == IS_STEP
    if not len(rows):
        return Preview(USUAL_COST * math.exp(MOST_LOG_COST), 1.0, 1.0, 0)
    outputs = activations_of(weights, found.inputs[rows["parent"] == NO_LESSON])[:, OUTPUTS_AT:]
    cost = USUAL_COST * math.exp(min(COST_SCALE * float(outputs[:, COST].mean()), MOST_LOG_COST))
    steps, returns = found.details[is_step], rows["score"] * (rows["parent"] != NO_LESSON)
    failures = returns[is_step] @ steps[:, STREAMS:].any(axis=1)
    expected = returns[is_step] @ steps[:, : POINTED - ALPHAS].sum(axis=1)
    lengths = found.details[~is_step, CELLS:]
    drawn = lengths[np.arange(len(lengths)), rows["cell"][~is_step]]
    longer = (rows["score"][~is_step] @ drawn + TINY) / (rows["score"][~is_step] @ (lengths @ CELL_CHANCES) + TINY)
    return Preview(cost, float((failures + TINY) / (expected + TINY)), float(longer), int(rows["down"].max()) + 1)
