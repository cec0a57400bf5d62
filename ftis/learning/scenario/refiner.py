"""The refiner for scenarios: it searches the factors of the leading events, around those that the networks propose."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import InputError
from ftis.interface.files import PathLike
from ftis.learning.biasing import Biasing
from ftis.learning.cross_entropy import Target, search, seeded
from ftis.learning.scenario.inference import advise
from ftis.methods.problem import Problem
from ftis.methods.scenario.estimator import PILOT_SHARES, SHARES, run_pilot
from ftis.methods.scenario.model import Model, build_model
from ftis.methods.scenario.proposal import ALPHA, BETA, OUTPUTS, StoredScenarios, factors_of, stored_scenarios
from ftis.methods.scenario.strata import build_strata
from ftis.methods.scenario.tuning import MOMENT
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner

SCORING_SCENARIOS, FRESH_SCENARIOS = 6000, 40_000  # the second tells two variances a fifth apart
LEADING_EVENTS = 20  # the cross-entropy method finds little among more than some dozens of numbers
REACH, SPREAD, SEARCH_SHARE = 2.0, 0.15, 0.8  # in logs; of the first candidates, within the reach; of the time


class _Scorer(NamedTuple):
    stored: StoredScenarios
    start: Array
    leading: NDArray[np.intp]

    def whole(self, candidate: Array) -> Array:
        logs = self.start.copy()
        logs[self.leading] = candidate
        return logs

    def log_second_moment(self, candidates: Array) -> Array:
        """A lower moment stands in for it, as the search would fit a few large weights."""
        return np.log([self.stored.moment(self.stored.density_ratios(self.whole(own)), MOMENT) for own in candidates])


def _stored(model: Model, logs: Array, runner: Runner, seed: int) -> StoredScenarios:
    strata = build_strata(model, seed, factors_of(model, logs), PILOT_SHARES, "refiner")
    if not (stored := stored_scenarios(model, run_pilot(strata, runner.anew(), SCORING_SCENARIOS), logs)):
        raise InputError(f"no scenario failed the top by t={model.problem.horizon:g}, so there is nothing to refine")
    width = int(stored.is_member.sum(axis=1).max(initial=2))
    return StoredScenarios(*(part[:, : max(width, 2)] if part.ndim > 1 else part for part in stored))


def _fresh_variance(model: Model, logs: Array, runner: Runner, seed: int) -> float:
    strata = build_strata(model, seed, factors_of(model, logs), SHARES, "verdict")
    return run_pilot(strata, runner.anew(), FRESH_SCENARIOS).relative_variance


def refine_scenarios(problem: Problem, runner: Runner, seed: int, checkpoint: PathLike | None, share: float) -> Biasing:
    """One set of scenarios serves a whole curve, so there is one horizon."""
    model = problem.derived(build_model)
    events, advice = model.problem.tree.events, advise(model, checkpoint)
    start = advice.proposal.logs if advice else np.zeros((len(events), OUTPUTS))
    stored = _stored(model, start, runner, seed)
    shares = np.bincount(stored.events.ravel(), (stored.weights[:, None] * stored.is_member).ravel(), len(events))
    scorer = _Scorer(stored, start, np.argsort(-shares, kind="stable")[:LEADING_EVENTS])
    target = Target(scorer, start[scorer.leading] - REACH, start[scorer.leading] + REACH)
    with seeded(seed):
        (best,) = search([target], problem.times[-1:], SPREAD, runner, SEARCH_SHARE * share)
    before, after = (_fresh_variance(model, logs, runner, seed) for logs in (start, scorer.whole(best)))
    logs = scorer.whole(best) if after < before else start
    first, means = (np.exp(shares @ own / (shares.sum() or 1)).tolist() for own in (start, logs))
    return Biasing(
        tree=problem.tree.name,
        method="scenario",
        times=(problem.horizon,),
        alpha=(means[ALPHA],),
        beta=(means[BETA],),
        alpha_range=([first[ALPHA] * math.exp(end) for end in (-REACH, REACH)],),
        beta_range=([first[BETA] * math.exp(end) for end in (-REACH, REACH)],),
        kept=("events" if after < before else "networks",),
        relative_variance_before=(before,),
        relative_variance=(min(before, after),),
        events=tuple(event.name for event in events),
        multipliers=(np.exp(logs).T.tolist(),),
    )
