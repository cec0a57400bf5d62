"""Pilots: short runs that choose the biasing for a horizon. They never enter the estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ftis.core.arrays import Array
from ftis.core.progress import report
from ftis.core.runner import Runner
from ftis.core.streams import stream_key
from ftis.core.tally import Tally, samples_for
from ftis.estimation.problem import Problem
from ftis.estimation.reweighting import draw_counts, draw_exposures, pair_multipliers
from ftis.guide.rates import IDLE, REPAIR
from ftis.simulation.sampling import draw
from ftis.simulation.simulator import Simulator

SMALL_PILOT, LARGE_PILOT = 200, 2000
# Below the first relative variance no other trial pays for itself. The second is about what the time cells allow.
GOOD_VARIANCE, LEAST_VARIANCE = 0.35, 0.06
MAX_UPDATES, UPDATE_RUNS = 6, 20_000
UPDATE_PRIOR, UPDATE_LIMITS = 30.0, (0.4, 3.0)
# Between the cross-entropy (1), which neglects the largest weights, and the variance (2), which they make noisy.
UPDATE_POWER = 1.5
PILOT_SHARE, UPDATE_SHARE = 0.7, 0.35


class Advice(NamedTuple):
    """Multipliers from outside the pilot, where they came from, and the relative variance that they promise."""

    multipliers: Array
    source: str
    relative_variance: float | None = None


class Choice(NamedTuple):
    simulator: Simulator
    source: str
    pilot: Tally  # over all the times that were offered
    predicted_variance: float | None = None
    reference: Tally | None = None  # guided runs to the horizon, against which a weaker method is checked


@dataclass
class Pilots:
    """`given` is used as it is. `advise` gives a proposal for a horizon, which has to hold up in the pilot."""

    problem: Problem
    runner: Runner
    method: str
    seed: int
    rel_error: float
    samples: int | None = None
    adapt: bool = True
    given: Callable[[float], Advice] | None = None
    advise: Callable[[float], Advice | None] | None = None
    _last: Choice | None = field(default=None, init=False)

    def choose(self, times: Array) -> Choice:
        """The simulator for the last of these times."""
        report("pilot runs")
        if self.method == "mc":
            return Choice(self.problem.plain, "none", Tally.empty(len(times)))
        self._last = self._constant(times) if self.method == "constant" else self._guided(times)
        return self._last

    def _try(self, simulator: Simulator, times: Array, count: int, name: str = "") -> Tally:
        key = stream_key(self.seed, "pilot", float(times[-1]), count, name)
        return draw(self.runner, simulator, times, key, 0, count, PILOT_SHARE)

    def _constant(self, times: Array) -> Choice:
        horizon, plain = float(times[-1]), self.problem.plain
        count = min(LARGE_PILOT, 2_000_000 // plain.events)
        key = stream_key(self.seed, "exposures", horizon)
        runs = draw_exposures(self.runner, self.problem.guided(horizon), horizon, key, count, PILOT_SHARE)
        if self.given or not len(runs.log_weights):
            advice = self.given(horizon) if self.given else Advice(plain.multipliers, "none")
        else:
            offers = [offer] if self.advise and (offer := self.advise(horizon)) else []
            offers.append(Advice(pair_multipliers(*runs.best_pair(), plain.events), "pilot"))
            scores = runs.log_second_moment(np.log([offer.multipliers[[IDLE, REPAIR]] for offer in offers]))
            # Without updates the proposal stands, unless it is far worse than the pilot's own pair.
            advice = offers[0] if scores[0] <= scores[-1] + (0 if self.adapt else math.log(3)) else offers[-1]
        simulator = plain.with_multipliers(advice.multipliers)
        return Choice(simulator, advice.source, Tally.empty(len(times)), None, runs.tally)

    def _guided(self, times: Array) -> Choice:
        horizon = float(times[-1])
        untuned = self.problem.guided(horizon)
        if self.given:
            given = self.given(horizon)
            simulator = untuned.with_multipliers(given.multipliers)
            return Choice(simulator, given.source, self._try(simulator, times, LARGE_PILOT))
        # With crews the weights have a tail that a small pilot would not see.
        count = LARGE_PILOT if self.problem.tree.crews else SMALL_PILOT
        last = self._last
        if last and last.simulator.guide is untuned.guide and count == SMALL_PILOT:
            pilot = self._try(last.simulator, times, count)
            if pilot.relative_variance[-1] <= GOOD_VARIANCE:
                return Choice(last.simulator, last.source, pilot)
        advice = self.advise(horizon) if self.advise else None
        simulator = untuned.with_multipliers(advice.multipliers) if advice else untuned
        pilot = self._try(simulator, times, count)
        choice = Choice(simulator, advice.source if advice else "untuned", pilot, advice and advice.relative_variance)
        if pilot.relative_variance[-1] <= (LEAST_VARIANCE if self.samples else GOOD_VARIANCE):
            return choice
        if count < LARGE_PILOT and pilot.relative_variance[-1] > 1:
            choice = choice._replace(pilot=self._try(simulator, times, count := LARGE_PILOT))
        if advice:
            rival = self._try(untuned, times, count)
            if _is_clearly_better(rival, choice.pilot):
                choice = Choice(untuned, "untuned", rival)
        return self._updated(choice, times) if self.adapt and choice.pilot.hits[-1] else choice

    def _updated(self, start: Choice, times: Array) -> Choice:
        """Cross-entropy steps, for as long as they cost little beside the runs that they can save."""
        horizon, simulator = float(times[-1]), start.simulator
        variance = first_variance = float(start.pilot.relative_variance[-1])
        count = 0
        for update in range(MAX_UPDATES):
            planned = self.samples or samples_for(variance, self.rel_error)
            if variance <= LEAST_VARIANCE or planned < 10 * LARGE_PILOT or self.runner.is_spent(UPDATE_SHARE):
                break
            report("tuning the biasing", update / MAX_UPDATES)
            count = int(min(max(planned / 8, count), UPDATE_RUNS))
            key = stream_key(self.seed, "update", horizon, update)
            counts = draw_counts(self.runner, simulator, horizon, key, count, UPDATE_SHARE, UPDATE_POWER)
            variance = float(counts.tally.relative_variance[-1])
            if update == 0:
                first_variance = max(first_variance, variance)
            step = np.clip((counts.taken + UPDATE_PRIOR) / (counts.expected + UPDATE_PRIOR), *UPDATE_LIMITS)
            simulator = simulator.with_multipliers(simulator.multipliers * step)
        if simulator is start.simulator:
            return start
        pilot = self._try(simulator, times, LARGE_PILOT, "updated")
        # Either measure of the tuned guide can be spoilt by one large weight, so both have to speak against it.
        if min(pilot.relative_variance[-1], variance if update > 1 else math.inf) > 1.5 * first_variance:
            return start
        return Choice(simulator, f"{start.source}+updates", pilot)


def _is_clearly_better(rival: Tally, proposal: Tally) -> bool:
    """A sampler that starves some way to fail looks calm in a pilot, so a rival must not read lower, either."""
    if not proposal.hits[-1] or not rival.hits[-1]:
        return bool(rival.hits[-1])
    variances = rival.relative_variance[-1], proposal.relative_variance[-1]
    noise = math.sqrt(variances[0] / rival.count + variances[1] / proposal.count)
    gap = (rival.mean[-1] - proposal.mean[-1]) / max(rival.mean[-1], proposal.mean[-1], 1e-320)
    return bool(gap > 4 * noise or (variances[0] < variances[1] / 3 and gap > -2 * noise))
