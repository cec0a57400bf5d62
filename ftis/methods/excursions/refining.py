"""Refining: the network learns on the system at hand, first at raised rates and then at the true ones.

It goes on for as long as that is a small part of the work which is still expected. Work is counted in steps, so a seed
fixes the outcome.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np

from ftis.methods.excursions.descent import Adam, activations_of, gradient_of
from ftis.methods.excursions.lessons import USUAL_STEPS, add_up_returns, slopes_of, study
from ftis.methods.excursions.model import Model, levels_of
from ftis.methods.excursions.network import LINE, OUTPUTS_AT, Singles, level_weights
from ftis.methods.excursions.raised_rates import raised_models
from ftis.methods.excursions.records import Lessons
from ftis.methods.excursions.runs import Runs
from ftis.runtime.arrays import TINY, Stop
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import samples_for

BUDGET_SHARE = 0.6
PIECES, FIRST_LESSONS, MOST_LESSONS, GROWTH = 4, 5000, 25_000, 1.4  # the lessons are those of a piece
EXPLORATION = 0.01  # higher than in the estimate, so that each stream shows what it is worth
BATCH, PASSES = 256, 0.5  # over a round's lessons; neighbours teach much the same, and fresh ones cost less than a pass
LEARNING_RATE, LAST_RATE_SHARE = 1e-3, 0.1  # within a round, the rate falls to this share
EARLIER_SHARE, KEPT_LESSONS = 0.25, 8000  # of each batch come from earlier rounds, of which so many each are kept
MOST_HORIZONS = 3  # of a curve; the network finds its own way between them
LEAST_ROUNDS, MOST_ROUNDS = 2, 24  # at the true rates
LESSON_STEPS, WORK_SHARE = 3.0, 0.35  # a lesson costs so many steps; refining may cost this share of what is left
# Failures in a history, at the true and at raised rates. A longer one is cut: its later states are like the others.
MOST_FAILURES, MOST_RAISED_FAILURES = 50_000, 2000


class Refined(NamedTuple):
    """`costs` are as in a study, by round at the true rates, and are means over the horizons. Only one that `is_whole`
    has had its raised rates."""

    weights: Singles
    costs: list[float]
    excursion_steps: float
    is_whole: bool


class _Refiner:
    def __init__(self, weights: Singles, runner: Runner, seed: int) -> None:
        self.adam, self.runner, self.seed = Adam(weights), runner, seed
        self.chance = np.random.default_rng(int(stream_key(seed, "refining")))
        self.earlier: list[Lessons] = []
        self.rounds, self.lessons = 0, 0
        self.excursion_steps = [USUAL_STEPS] * MOST_HORIZONS  # from the last horizon back

    def _run_all(self, task: Callable[..., object], pieces: range) -> list[object]:
        # On this machine even where there is a cluster, since lessons are dearer to send than to draw.
        return Runner.map(self.runner, task, pieces, BUDGET_SHARE)

    def runs(self, model: Model, horizon: float) -> Runs:
        runs = Runs(model, self.adam.weights, np.array([horizon]), stream_key(self.seed, "refining"))
        return self.runner.call(replace(runs, exploration=EXPLORATION).with_limits)

    def _update(self, lessons: Lessons, used: int, stop: Stop) -> None:
        count = round(PASSES * len(lessons.rows) / BATCH)
        fresh = self.chance.integers(len(lessons.rows), size=(count, BATCH))
        if self.earlier:
            old, share = Lessons.joined(self.earlier), int(EARLIER_SHARE * BATCH)
            fresh[:, :share] = len(lessons.rows) + self.chance.integers(len(old.rows), size=(count, share))
            lessons = Lessons.joined([lessons, old])
        for number, chosen in enumerate(fresh):
            if stop[0]:
                break
            values = activations_of(self.adam.weights, lessons.inputs[chosen])
            slopes, _ = slopes_of(lessons, chosen, np.ascontiguousarray(values[:, OUTPUTS_AT:]))
            rate = LEARNING_RATE * (1 - (1 - LAST_RATE_SHARE) * number / count)
            self.adam.step(gradient_of(self.adam.weights, values, slopes, used), rate)

    def take_round(self, horizons: Sequence[Runs], count: int) -> tuple[Lessons, float]:
        """Returns its lessons, and the cost before it."""
        report("refining the network", self.runner.share_spent())
        pieces, studies = math.ceil(PIECES / len(horizons)), []
        for index, runs in enumerate(horizons):
            own = replace(runs.renamed(self.rounds, index), weights=self.adam.weights)
            share = count * PIECES // (pieces * len(horizons))
            studies.append(study(own, share, pieces, self.excursion_steps[index], self._run_all, True))
            self.excursion_steps[index] = studies[-1].excursion_steps
        lessons = Lessons.joined([own.lessons for own in studies])
        self.rounds, self.lessons = self.rounds + 1, self.lessons + len(lessons.rows)
        if len(lessons.rows):
            self.runner.call(partial(self._update, lessons, int(horizons[0].model.figures["inputs"][0])))
        return lessons, fmean(own.cost for own in studies)

    def remember(self, lessons: Lessons) -> None:
        if len(lessons.rows):
            self.earlier.append(lessons.chosen(self.chance.integers(len(lessons.rows), size=KEPT_LESSONS)))


def prepare_kernels(model: Model) -> None:
    """On this thread, where compiling is kept off the clock."""
    weights, lessons = level_weights(), Lessons.empty(LINE)
    Runs(model, weights, np.ones(1), np.uint64(0)).prepare()
    levels_of(model, np.zeros(0, np.intp))
    add_up_returns(lessons)
    values = activations_of(weights, lessons.inputs)
    gradient_of(weights, values, slopes_of(lessons, np.arange(LINE), np.ascontiguousarray(values[:, OUTPUTS_AT:]))[0])


def longest_history(model: Model, horizon: float, failures: float = MOST_FAILURES) -> float:
    return min(horizon, failures / (float(model.parts["typical"] @ model.parts["boost"]) + TINY))


def _studied(model: Model, horizons: Sequence[float]) -> list[float]:
    """From the last back. An early time has ways to fail of its own, since its failures must come in a rush."""
    distinct = sorted({longest_history(model, horizon) for horizon in horizons}, reverse=True)
    places = np.linspace(0, len(distinct) - 1, min(len(distinct), MOST_HORIZONS))
    return [distinct[round(place)] for place in places.tolist()]


def refine(
    model: Model, horizons: Sequence[float], weights: Singles, rel_error: float, runner: Runner, seed: int
) -> Refined:
    prepare_kernels(model)
    refiner = _Refiner(weights, runner, seed)
    for raised in raised_models(model):
        own = longest_history(raised, max(horizons), MOST_RAISED_FAILURES)
        refiner.remember(refiner.take_round([refiner.runs(raised, own)], FIRST_LESSONS)[0])
    is_whole = not runner.is_spent(BUDGET_SHARE)
    runs, costs = [refiner.runs(model, own) for own in _studied(model, horizons)], list[float]()
    while len(costs) < MOST_ROUNDS and not runner.is_spent(BUDGET_SHARE):
        count = min(int(FIRST_LESSONS * GROWTH ** len(costs)), MOST_LESSONS)
        costs.append(refiner.take_round(runs, count)[1])
        left = samples_for(max(costs[-1], min(costs[-2:]) if len(costs) > 1 else 0), rel_error)
        if len(costs) >= LEAST_ROUNDS and (refiner.lessons + PIECES * count) * LESSON_STEPS > WORK_SHARE * left:
            break
    return Refined(refiner.adam.weights, costs, refiner.excursion_steps[0], is_whole and len(costs) >= LEAST_ROUNDS)
