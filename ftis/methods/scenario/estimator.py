"""The method `scenario`: draw the few failures that take the top down, and replay the true system around them."""

import math
from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ftis.methods.costs import DOUBT_SECONDS, HISTORY_SECONDS, MEMBER_SECONDS, SCENARIO_SECONDS, Forecast, curve_factor
from ftis.methods.problem import Problem
from ftis.methods.scenario.doubts import doubt_of_pilot
from ftis.methods.scenario.model import Model, build_model
from ftis.methods.scenario.plan import Drawn
from ftis.methods.scenario.proposal import DEFENSIVE_SHARE, Proposal, factors_of, stored_scenarios
from ftis.methods.scenario.strata import Stratum, build_strata, joined
from ftis.methods.scenario.tuning import MOMENT, Factors, Pilot, fit_factors, largest_rise, leaf_classes
from ftis.methods.shared.increments import Increments, Strata
from ftis.model.measures import UNRELIABILITY
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import samples_for
from ftis.sampling.curve import Curve

# The shares of the rough, the even and the tuned proposal: in the first pilot, in later ones, and for the answer.
FIRST_SHARES, PILOT_SHARES, SHARES = (0.4, 0.6, 0.0), (0.05, 0.35, 0.6), (0.06, 0.04, 1 - DEFENSIVE_SHARE)
PROPOSED_SHARES = (0.15, 0.5, 0.35)  # in the first pilot of a proposal, which still has to try every leaf
# A proposal is dropped if it raises the weights' moment by this factor; a pilot's noise is about half of that.
WORSE_MOMENT = 1.15
PROPOSAL_TRUST = (
    3.0  # a proposal is nearer to the truth than the rough chances, so noise in a pilot should move it less
)
PILOT_SCENARIOS, SCENARIOS_PER_LEAF, PILOT_SHARE = 600, 3, 0.4  # the last is of the budget
MOST_PILOTS, GOOD_VARIANCE = 4, 2.0  # under this relative variance, another pilot costs more than it saves
PHASE_SCENARIOS = 10_000  # give each phase's share to about a hundredth
SMALL_RISE = 4.0  # a path whose log factor has risen by more may have further to go
FIRST_SCENARIOS, FIRST_RUNS = 3000, 200  # the least of each in the first round
# For a tree that is not on the list: the share of wide scenarios, and how many must be drawn. A way to fail that one in
# ten thousand of them meets has then come up several times. Rounding may leave the first round a little short of that.
WIDE_SHARE, LEAST_WIDE, WIDE_PER_LEAF, MOST_WIDE, ENOUGH_WIDE = 0.5, 60_000, 300, 300_000, 0.9
# Where the precision takes fewer usual scenarios than that, the share rises up to this, with a margin on their number.
MOST_WIDE_SHARE, USUAL_MARGIN = 0.9, 1.5
DOUBTFUL_WIDE = 3  # times as many under a doubt, since evidence from outside cannot tell a few percent
WIDE_VARIANCE = 1.0  # relative, added by giving half of the scenarios to the wide draw
# Above this relative variance the weights have a tail that pilots do not show, and that costs so many times the runs.
CALM_VARIANCE, TAIL_COST = 1.0, 6.0
PILOT_EXCESS, LEAST_VARIANCE = 1.5, 0.2  # a pilot's second moment is so many times that of the tuned runs


def pilot_size(model: Model) -> int:
    return PILOT_SCENARIOS + min(SCENARIOS_PER_LEAF * len(model.diagrams.leaves), 5 * PILOT_SCENARIOS)


def least_runs(model: Model) -> int:
    return max(FIRST_SCENARIOS // model.run_size, FIRST_RUNS)


def least_wide_scenarios(model: Model) -> int:
    """Leaves with the same figures count once, since a way to fail through any of them stands for all."""
    if not model.unlisted:
        return 0
    leaves, laws = model.diagrams.leaves, model.laws
    kinds = np.unique([leaves["kind"], laws.hazards[leaves["event"]], laws.repairs[leaves["event"]]], axis=1)
    return min(LEAST_WIDE + WIDE_PER_LEAF * kinds.shape[1], MOST_WIDE)


def _wide_share(problem: Problem, wide: int, variance: float, rel_error: float) -> float:
    usual = USUAL_MARGIN * samples_for(variance + 1, rel_error) * _curve_factor(problem) if rel_error else math.inf
    return min(max(wide / (wide + usual), WIDE_SHARE), MOST_WIDE_SHARE)


def _curve_factor(problem: Problem) -> float:
    return curve_factor(problem) if problem.measure.is_mean or problem.measure == UNRELIABILITY else len(problem.times)


def run_pilot(strata: Strata, runner: Runner, scenarios: int) -> Pilot:
    stratum = joined(strata, np.maximum(strata.expected / np.cumsum(strata.expected), 0.1 / len(strata.expected)))
    stratum.prepare()
    # On this machine even where there is a cluster, since the scenarios are dearer to send than to draw.
    pieces = stratum.kept_pieces(scenarios)
    return Pilot.joined(Runner.map(runner, lambda *job: Pilot.of(*stratum.keep(*job)), pieces, PILOT_SHARE))


class Tuning(NamedTuple):
    factors: Factors
    pilots: list[Pilot]
    source: str
    relative_variance: float  # that is expected of one scenario


def tune(model: Model, runner: Runner, seed: int, proposal: Proposal | None, adapt: bool) -> Tuning:
    """Each pilot is twice as large as the one before. The first is needed even if it may change nothing, since it looks
    for paths that the estimate could miss."""
    classes, logs = leaf_classes(model.laws, model.diagrams.leaves), proposal.logs if proposal else None
    start = factors = factors_of(model, logs)
    pilots, proposed_variance = list[Pilot](), math.inf
    for number in range(MOST_PILOTS):
        shares = PILOT_SHARES if number else PROPOSED_SHARES if proposal else FIRST_SHARES
        size = pilot_size(model) << number
        pilots.append(run_pilot(build_strata(model, seed, factors, shares, f"scenario pilot {number}"), runner, size))
        joint, tilts, trust = Pilot.joined(pilots), np.zeros(1), 1.0
        if logs is not None and (stored := stored_scenarios(model, joint, logs)):
            proposed, untuned = stored.density_ratios(logs), stored.density_ratios(np.zeros_like(logs))
            if not number and stored.moment(proposed, MOMENT) > WORSE_MOMENT * stored.moment(untuned, MOMENT):
                return tune(model, runner, seed, None, adapt)
            tilts, trust = stored.path_tilts(logs[stored.events]), PROPOSAL_TRUST
            proposed_variance = float(stored.moment(proposed, 2)) - 1
        if not adapt:
            break
        old, factors = factors, fit_factors(joint, classes, start, tilts, trust)
        is_good = min(pilots[-1].relative_variance, PILOT_EXCESS * proposed_variance) < GOOD_VARIANCE * (number + 1)
        if runner.is_spent(PILOT_SHARE) or (is_good and largest_rise(pilots[-1], old, factors) < SMALL_RISE):
            break
    variance = min((pilots[-1].relative_variance + 1) / PILOT_EXCESS - 1, proposed_variance)
    source = (proposal.source if proposal else "untuned") + "+updates" * adapt
    return Tuning(factors, pilots, source, max(variance, LEAST_VARIANCE))


def scenario_forecast(model: Model, members: float, variance: float) -> Forecast:
    """From the usual draw's relative variance and its mean number of members."""
    scenario = SCENARIO_SECONDS + MEMBER_SECONDS * members + HISTORY_SECONDS * model.history_steps / model.run_size
    variance = variance / (1 - WIDE_SHARE) + WIDE_VARIANCE if model.unlisted else variance
    curve = _curve_factor(model.problem)
    runs = max(least_runs(model), least_wide_scenarios(model) / WIDE_SHARE / model.run_size)
    return Forecast(variance * curve / model.run_size, 0.0, scenario * model.run_size, runs * curve)


class Scenarios(Increments):
    """`doubt` says why its runs cannot vouch for themselves, if they cannot."""

    def __init__(
        self,
        problem: Problem,
        runner: Runner,
        seed: int,
        samples: int | None,
        name: str = "scenario",
        proposal: Proposal | None = None,
        adapt: bool = True,
        is_wide: bool = True,
        rel_error: float = 0.0,
    ) -> None:
        """What only bounds another estimate from below, or splits it into shares, needs no wide scenarios."""
        self.model = model = problem.derived(build_model)
        self.factors, self.pilots, self.source, self.relative_variance = tune(model, runner, seed, proposal, adapt)
        self.doubt = model.doubt or doubt_of_pilot(model.laws, model.diagrams.leaves, Pilot.joined(self.pilots))
        wide = is_wide * least_wide_scenarios(model) * (DOUBTFUL_WIDE if self.doubt else 1)
        share = _wide_share(problem, wide, self.relative_variance, 0.0 if samples or self.doubt else rel_error)
        self.wide_runs = math.ceil(wide / share / model.run_size)
        strata = build_strata(model, seed, self.factors, SHARES, "scenario", share * bool(self.wide_runs))
        super().__init__(name, problem, runner, strata, samples, max(least_runs(model), self.wide_runs))

    def curve(self) -> Curve:
        curve = super().curve()
        if curve.samples < self.wide_runs * ENOUGH_WIDE:
            curve.points = [point.unsupported() for point in curve.points]
        return curve

    def kept(self, count: int) -> Iterator[tuple[Drawn, Array]]:
        """About so many of the scenarios that gave the last value, drawn once more. Their weights sum to that value."""
        own = range(len(self.strata)) if self.is_cumulative else [len(self.strata) - 1]
        means = np.array([self.accumulators[index].mean[0] for index in own])
        for index, mean in zip(own, means, strict=True):
            stratum = cast(Stratum, self.strata[index])
            pieces = (
                stratum.kept_pieces(min(int(count * mean / means.sum()), self.drawn[index] * self.run_size))
                if mean
                else []
            )
            found = Runner.map(self.runner.anew(), stratum.keep, pieces)
            logs = [drawn.scenarios["log_weight"][:done] for drawn, done in found]
            if (total := np.logaddexp.reduce(np.concatenate([[-np.inf], *logs]))) > -np.inf:
                yield from ((drawn, mean * np.exp(own - total)) for (drawn, _), own in zip(found, logs, strict=True))

    def forecast(self) -> Forecast:
        drawn = Pilot.joined(self.pilots).scenarios["members"]
        members = float(drawn.sum() / max(len(drawn), 1))  # the pilots may have had no time
        variance = self.relative_variance * (TAIL_COST if self.relative_variance > CALM_VARIANCE else 1)
        return scenario_forecast(self.model, members, variance)._replace(
            set_up_seconds=DOUBT_SECONDS * bool(self.doubt)
        )

    def describe(self, curve: Curve) -> None:
        curve.details |= {"diagram_nodes": len(self.model.diagrams.nodes), "scenarios_per_run": self.run_size}
        if curve.samples < self.wide_runs * ENOUGH_WIDE:
            curve.warnings.append(
                f"with the {self.model.unlisted}, scenarios need {self.wide_runs:,} runs to look for overlooked ways "
                f"to fail, and had {curve.samples:,}"
            )
        curve.details["biasing"] = self.source
        curve.details["pilot_scenarios"] = sum(len(pilot.scenarios) for pilot in self.pilots)
        if (timetable := self.problem.layout.timetable) and len(timetable.names) > 1:
            curve.by_phase = np.zeros(len(timetable.names))
            for drawn, weights in self.kept(PHASE_SCENARIOS):
                phases = timetable.phase_at(drawn.scenarios["time"][: len(weights)])
                curve.by_phase += np.bincount(phases, weights, len(timetable.names))
