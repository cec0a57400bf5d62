"""The same scenarios, replayed in a system with other figures. No weight relies on the tables that drew them, so they
serve both systems. Both also use the same random numbers, which makes the ratio far more precise than either."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from ftis.methods.problem import Problem
from ftis.methods.scenario.estimator import Scenarios
from ftis.methods.scenario.scope import covered_problem
from ftis.methods.scenario.strata import Stratum, joined
from ftis.methods.shared.increments import Strata
from ftis.model.traits import traits_of
from ftis.process.laws import FIXED
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner, split
from ftis.sampling.curve import MIN_EFFECTIVE_SAMPLES, UNSEEN

# An event that takes part in a fiftieth of the failures then has its sensitivity to about a tenth.
PAIRED_SCENARIOS = 12_000
LEAST_RUNS = 400  # for a sound variance
FIGURES = {"failure", "repair", "recovery", "probability", "servers"}  # the fields of a system that may differ


class Ratio(NamedTuple):
    value: float
    error: float


def _is_alike(own: object, other: object) -> bool:
    if isinstance(own, np.ndarray) and isinstance(other, np.ndarray) and own.dtype.names:
        return all(np.array_equal(own[name], other[name]) for name in set(own.dtype.names) - FIGURES)
    return np.array_equal(cast(Array, own), cast(Array, other))


def _has_same_scenarios(problem: Problem, other: Problem) -> bool:
    """A delay and a visit fix the times at which scenarios end, and the tables follow a steep hazard too closely."""
    lives, others = problem.clock_rules.lives, other.clock_rules.lives
    if not all(map(_is_alike, problem.layout.system, other.layout.system)):
        return False
    is_changed = lives != others
    return not (is_changed & (lives["family"] == FIXED)).any() and not (
        is_changed.any() and "steep" in traits_of(problem.tree)
    )


class Pairs:
    """For the last time of some scenarios."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.problem, first = scenarios.model.problem, 0 if scenarios.is_cumulative else -1
        means = np.array([own.mean[0] for own in scenarios.accumulators[first:]])
        self.value = scenarios.curve().points[-1].value
        self.stratum = joined(Strata(scenarios.strata[first:], means), np.maximum(means, 0.01 * means.max()))
        self.runs = max(PAIRED_SCENARIOS // scenarios.run_size, LEAST_RUNS)
        self.logs = self._log_weights(self.stratum, scenarios.runner.anew())

    def _log_weights(self, stratum: Stratum, runner: Runner) -> Array:
        found = Runner.map(runner, stratum.runs, split(0, self.runs, self.runs, 8))
        return np.concatenate([own["log_weight"] for own in found])

    def ratio(self, changed: Problem, runner: Runner) -> Ratio | None:
        """The changed problem's value over the original's. None if these scenarios cannot tell it."""
        changed = covered_problem(changed)
        if not _has_same_scenarios(self.problem, changed):
            return None
        logs = self._log_weights(replace(self.stratum, system=changed.layout.system, rules=changed.clock_rules), runner)
        if min(len(logs), len(self.logs)) < self.runs:
            return None
        before, after = np.exp(self.logs - self.logs.max()), np.exp(logs - self.logs.max())
        if not all(own.sum() ** 2 > MIN_EFFECTIVE_SAMPLES * (own @ own) for own in (before, after)):
            return None
        value = float(after.sum() / before.sum())
        deviations = after - value * before
        return Ratio(value, math.sqrt(deviations @ deviations + UNSEEN * before.mean() ** 2) / float(before.sum()))
