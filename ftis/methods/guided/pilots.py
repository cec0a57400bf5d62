"""Pilots: short runs that choose the biasing for a horizon. They never enter the estimate."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ftis.methods.costs import Forecast
from ftis.methods.guided.correction import IDLE, REPAIR
from ftis.methods.guided.guidance import guidance
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.guided.reweighting import draw_counts, draw_exposures, pair_multipliers
from ftis.methods.guided.sampling import draw
from ftis.methods.guided.simulator import Simulator
from ftis.methods.problem import Problem
from ftis.runtime.arrays import TINY, Array
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Accumulator, samples_for

# Runs. The small one tells a good guide from a poor one; the large one sees a tail too.
SMALL_PILOT, LARGE_PILOT = 200, 2000
EXPOSURE_VALUES = 2_000_000  # runs times events, which are all kept for the method constant
# Below the first relative variance no other trial pays for itself. The second is about what the time cells allow.
GOOD_VARIANCE, LEAST_VARIANCE = 0.35, 0.06
UNCLEAR_VARIANCE = 1.0  # above it a small pilot's own figure is mostly noise
# An update takes this share of the planned runs, and is left out if they are fewer than ten pilots.
MAX_UPDATES, UPDATE_RUNS, UPDATE_COST, LEAST_PLANNED = 6, 20_000, 1 / 8, 10 * LARGE_PILOT
# Counts under the prior are noise. A step on the defensive runs may be far larger, as it mends a starved
# transition.
UPDATE_PRIOR, UPDATE_LIMITS, DEFENSIVE_LIMITS = 30.0, (0.4, 3.0), (0.4, 300.0)
# Between the cross-entropy (1), which neglects the largest weights, and the variance (2), which they make noisy.
UPDATE_POWER = 1.5
PILOT_SHARE, UPDATE_SHARE = 0.7, 0.5  # of the budget; after these, what is left goes to the estimate
# Variances from pilots are rough, so one biasing counts as worse than another only by these factors.
CLEARLY_WORSE, WORSE = 3.0, 1.5
# In standard errors between two pilots' means: a sure gap, and one that already rules a calm rival out.
SURE_GAP, SUSPECT_GAP = 4.0, 2.0
# The first mending solves the likeliest states. Each later one takes this many steps on the defensive runs.
MENDINGS, DEFENSIVE_UPDATES = 4, 2


class Advice(NamedTuple):
    """Multipliers from outside the pilot, where they came from, and what they promise."""

    multipliers: Array
    source: str
    forecast: Forecast | None = None
    is_for_chain: bool = False  # they tune h from the likeliest states, and not the surrogate's


class Choice(NamedTuple):
    simulator: Simulator
    source: str
    pilot: Accumulator  # over all the times that were offered
    forecast: Forecast | None = None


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
    always_asks: bool = False  # otherwise advice is sought only where the untuned guide leaves something to gain
    is_defensive: bool = False  # the defensive runs then make the estimate, as a second opinion on the guide
    _last: Choice | None = field(default=None, init=False)

    @cached_property
    def likeliest(self) -> Likeliest:
        return Likeliest(self.problem, self.runner)

    def choose(self, times: Array) -> Choice:
        """The simulator for the last of these times."""
        report("pilot runs")
        self._last = self._constant(times) if self.method == "constant" else self._guided(times)
        return self._last._replace(simulator=self._last.simulator.defensive()) if self.is_defensive else self._last

    def can_mend(self, mendings: int) -> bool:
        is_free = (
            self.method == "guided" and not (self.given or self.is_defensive) and not self.runner.is_spent(PILOT_SHARE)
        )
        return is_free and mendings < (MENDINGS if self.adapt else 1)

    def mend(self, choice: Choice, times: Array, mending: int) -> Choice | None:
        """Another biasing, for one that the runs or the check for missed probability have found wanting."""
        if mending == 1:
            return None if len(choice.simulator.guide.solved.keys) else self._tuned(times, on_chain=True)
        simulator = choice.simulator
        for update in range(DEFENSIVE_UPDATES):
            report("tuning the biasing on the defensive runs", update / DEFENSIVE_UPDATES)
            key = stream_key(self.seed, "defensive update", float(times[-1]), mending, update)
            counts = draw_counts(self.runner, simulator.defensive(), times[-1], key, UPDATE_RUNS, PILOT_SHARE)
            simulator = simulator.scaled(counts.step(UPDATE_PRIOR, DEFENSIVE_LIMITS))
        source = choice.source.partition("+")[0] + "+scouts"
        return Choice(simulator, source, self._try(simulator, times, LARGE_PILOT, source))

    def _try(self, simulator: Simulator, times: Array, count: int, name: str = "") -> Accumulator:
        key = stream_key(self.seed, "pilot", float(times[-1]), count, name)
        return draw(self.runner, simulator, times, key, 0, count, PILOT_SHARE)

    def _constant(self, times: Array) -> Choice:
        horizon, plain = float(times[-1]), guidance(self.problem).unguided
        advice = self.given(horizon) if self.given else self._best_constant(horizon)
        return Choice(plain.with_multipliers(advice.multipliers), advice.source, Accumulator.empty(len(times)))

    def _best_constant(self, horizon: float) -> Advice:
        plain, key = guidance(self.problem).unguided, stream_key(self.seed, "exposures", horizon)
        count = min(LARGE_PILOT, EXPOSURE_VALUES // plain.events)
        runs = draw_exposures(self.runner, guidance(self.problem).guided(horizon), horizon, key, count, PILOT_SHARE)
        if not len(runs.log_weights):
            return Advice(plain.multipliers, "none")
        offers = [offer] if self.advise and not self.problem.tree.schedules and (offer := self.advise(horizon)) else []
        offers.append(Advice(pair_multipliers(*runs.best_pair(), plain.events), "pilot"))
        scores = runs.log_second_moment(np.log([offer.multipliers[[IDLE, REPAIR]] for offer in offers]))
        # Without updates the proposal stands, unless it is far worse than the pilot's own pair.
        return offers[0] if scores[0] <= scores[-1] + (0 if self.adapt else math.log(CLEARLY_WORSE)) else offers[-1]

    def _untuned(self, horizon: float, on_chain: bool) -> Simulator:
        return self.likeliest.simulator(horizon) if on_chain else guidance(self.problem).guided(horizon)

    def _guided(self, times: Array) -> Choice:
        if not self.given:
            return self._tuned(times, self.likeliest.guides_first)
        given = self.given(float(times[-1]))
        simulator = self._untuned(float(times[-1]), given.is_for_chain).with_multipliers(given.multipliers)
        return Choice(simulator, given.source, self._try(simulator, times, LARGE_PILOT))

    def _piloted(self, simulator: Simulator, source: str, times: Array, count: int) -> Choice:
        pilot = self._try(simulator, times, count)
        if count < LARGE_PILOT and pilot.relative_variance[-1] > GOOD_VARIANCE:
            pilot = self._try(simulator, times, LARGE_PILOT)
        return Choice(simulator, source, pilot)

    def _tuned(self, times: Array, on_chain: bool) -> Choice:
        horizon, last = float(times[-1]), self._last
        untuned, enough = self._untuned(horizon, on_chain), LEAST_VARIANCE if self.samples else GOOD_VARIANCE
        # With crews the surrogate's weights have a tail that a small pilot would not see.
        count = LARGE_PILOT if self.problem.tree.crews and not on_chain else SMALL_PILOT
        if last and last.simulator.guide is untuned.guide and last.simulator is not untuned:
            pilot = self._try(last.simulator, times, count)
            if pilot.relative_variance[-1] <= GOOD_VARIANCE:
                return Choice(last.simulator, last.source, pilot)
        choice = self._piloted(untuned, "chain" if on_chain else "untuned", times, count)
        # The networks have learnt the guide that comes first, and no other.
        is_wanted = self.always_asks or choice.pilot.relative_variance[-1] > enough
        if is_wanted and on_chain == self.likeliest.guides_first and self.advise and (advice := self.advise(horizon)):
            source = f"chain+{advice.source}" if on_chain else advice.source
            advised = self._piloted(untuned.with_multipliers(advice.multipliers), source, times, count)
            if not _is_clearly_better(choice.pilot, advised.pilot):
                choice = advised._replace(forecast=advice.forecast)
        is_done = choice.pilot.relative_variance[-1] <= (UNCLEAR_VARIANCE if on_chain else enough)
        return choice if is_done else self._updated(choice, times)

    def _updated(self, start: Choice, times: Array) -> Choice:
        """Cross-entropy steps, for as long as they cost little beside the runs that they can save."""
        horizon, simulator = float(times[-1]), start.simulator
        variance = first_variance = float(start.pilot.relative_variance[-1])
        count = update = 0
        for update in range(MAX_UPDATES if self.adapt and start.pilot.hits[-1] else 0):
            planned = self.samples or samples_for(variance, self.rel_error)
            if variance <= LEAST_VARIANCE or planned < LEAST_PLANNED or self.runner.is_spent(UPDATE_SHARE):
                break
            report("tuning the biasing", update / MAX_UPDATES)
            count = int(min(max(planned * UPDATE_COST, count), UPDATE_RUNS))
            key = stream_key(self.seed, "update", horizon, update)
            counts = draw_counts(self.runner, simulator, horizon, key, count, UPDATE_SHARE, UPDATE_POWER)
            variance = float(counts.accumulator.relative_variance[-1])
            if update == 0:
                first_variance = max(first_variance, variance)
            simulator = simulator.scaled(counts.step(UPDATE_PRIOR, UPDATE_LIMITS))
        if simulator is start.simulator:
            return start
        pilot = self._try(simulator, times, LARGE_PILOT, "updated")
        # Either measure of the tuned guide can be spoilt by one large weight, so both have to speak against it.
        if min(pilot.relative_variance[-1], variance if update > 1 else math.inf) > WORSE * first_variance:
            return start
        return Choice(simulator, f"{start.source}+updates", pilot, start.forecast)


def _is_clearly_better(rival: Accumulator, proposal: Accumulator) -> bool:
    """A sampler that starves some way to fail looks calm in a pilot, so a rival must not read lower, either."""
    if not proposal.hits[-1] or not rival.hits[-1]:
        return bool(rival.hits[-1])
    variances = rival.relative_variance[-1], proposal.relative_variance[-1]
    noise = math.sqrt(variances[0] / rival.count + variances[1] / proposal.count)
    gap = (rival.mean[-1] - proposal.mean[-1]) / max(rival.mean[-1], proposal.mean[-1], TINY)
    return bool(gap > SURE_GAP * noise or (variances[0] < variances[1] / CLEARLY_WORSE and gap > -SUSPECT_GAP * noise))
