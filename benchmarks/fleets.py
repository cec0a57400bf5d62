"""What each part of the method excursions gains, and what a step costs as a fleet grows."""

import itertools
import math
import statistics
import time
from dataclasses import replace

import numpy as np
from methods import TARGET, duration

from ftis.formats import galileo
from ftis.generation.fleets import FleetShape, random_fleet
from ftis.learning.checkpoint import read_checkpoint
from ftis.learning.excursions.stored import weights_in
from ftis.methods.excursions.estimator import prepared
from ftis.methods.excursions.lessons import USUAL_STEPS
from ftis.methods.excursions.model import build_model
from ftis.methods.excursions.network import ALPHAS, layers_of, level_weights
from ftis.methods.excursions.refining import refine
from ftis.methods.excursions.runs import Runs
from ftis.methods.problem import Problem
from ftis.runtime.arrays import new_stop
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import samples_for

STEPS, SYSTEMS, LEAST_EVENTS = 1e6, 3, 20
SHAPE = FleetShape(events=(LEAST_EVENTS, 500), loads=(0.15, 0.9), decades=(5, 9), crews=1, laws=0.8)


def systems(has_several_crews: bool):
    """From seeds that training never uses."""
    drawn = (random_fleet(SHAPE, ("benchmark", number)) for number in itertools.count())
    large = (
        (tree, horizon) for tree, horizon in drawn if sum(event.name[0] != "J" for event in tree.events) >= LEAST_EVENTS
    )
    own = (
        Problem(tree, np.array([horizon]))
        for tree, horizon in large
        if (1 < len(tree.crews) < 5 if has_several_crews else len(tree.crews) == 1)
    )
    return itertools.islice(own, SYSTEMS)


def spliced(weights, outputs: slice):
    """With these outputs as they are without a network."""
    mixed = weights.copy()
    layers_of(mixed).last[:, outputs] = 0
    layers_of(mixed).direct[:, outputs] = layers_of(level_weights()).direct[:, outputs]
    return mixed


def measure(problem: Problem, weights, excursion_steps: float = USUAL_STEPS, **changes):
    """The scores of the histories, and the seconds of one history and of one step on one thread."""
    runs = replace(Runs(problem.derived(build_model), weights, problem.times, np.uint64(1)), **changes)
    runs.prepare()
    horizon = prepared(runs, excursion_steps, stop := new_stop())
    found = horizon.runs.findings(math.ceil(STEPS / horizon.steps))
    began = time.thread_time()
    found = horizon.runs.run(found, 0, stop)
    seconds, (tally,) = time.thread_time() - began, found.tally
    return (
        found.scores[:, 0] * horizon.runs.scale,
        seconds / len(found.scores),
        seconds / (tally["steps"] + tally["history_steps"]),
    )


def seconds_by_part(problem: Problem, weights) -> dict[str, float]:
    """On two threads. A run whose scores lie far under the truth is charged for what it has missed."""
    refined = refine(problem.derived(build_model), [problem.horizon], weights, TARGET, Runner(600), 1)
    found = {
        "splitting on the level, with no network": measure(problem, level_weights(), exploration=0.0),
        "the value alone": measure(problem, spliced(weights, slice(ALPHAS, None)), exploration=0.0),
        "the tilt alone": measure(problem, spliced(weights, slice(ALPHAS))),
        "both": measure(problem, weights),
        "both, refined": measure(problem, refined.weights, refined.excursion_steps),
    }
    truth, seconds = found["both, refined"][0].mean(), {}
    for name, (scores, each, _) in found.items() if truth else ():
        # If these histories had the error that they show, their relative variance would be this.
        variance = max(
            scores.var() / truth**2, len(scores) * max(1 - scores.mean() / truth, 0) ** 2 * (scores.mean() < truth / 2)
        )
        seconds[name] = samples_for(variance, TARGET) * each / 2
    return seconds


def rows():
    weights = weights_in(read_checkpoint(None))
    found = [[seconds_by_part(problem, weights) for problem in systems(several)] for several in (False, True)]
    columns = [list(filter(None, column)) for column in found]
    yield ["to ±1%", "one crew", "two to four crews"]
    for name in columns[0][0]:
        yield [name, *(duration(statistics.geometric_mean(own[name] for own in column)) for column in columns)]
    yield ["systems left out, as no refined run failed", *(f"{column.count({})} of {SYSTEMS}" for column in found)]


def step_rows():
    yield ["parts in a fleet", "a step"]
    for count in 40, 200, 2000, 4000:
        parts = f"U{{i=1..{count}}}"
        text = f"toplevel T; T 25of{count} {parts}; {parts} lambda={0.1 / count} mttr=10; C ru_f(servers=2) {parts};"
        problem = Problem(galileo.read(text, "fleet.dft"), np.array([5000.0]))
        yield [f"{count:,}", f"{measure(problem, weights_in(read_checkpoint(None)))[2] * 1e6:.2f} µs"]
