"""The methods guided and constant: a few horizons, each of whose runs serves the times just before it."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ftis.methods.costs import DOUBT_SECONDS, SET_UP_SECONDS, STEP_SECONDS, Forecast
from ftis.methods.guided.correction import IDLE, REPAIR
from ftis.methods.guided.missed_probability import (
    BOUND_MARGIN,
    FEW_DEFENSIVE,
    MANY_DEFENSIVE,
    TIGHT_GAP,
    MissedProbability,
)
from ftis.methods.guided.pilots import UNCLEAR_VARIANCE, Choice, Pilots
from ftis.methods.guided.sampling import draw
from ftis.methods.shared.circuit import surrogate_of
from ftis.model.measures import UNRELIABILITY
from ftis.runtime.arrays import Array
from ftis.runtime.progress import report
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Accumulator, samples_for
from ftis.sampling.curve import Curve, Point, points_of
from ftis.sampling.precision import DOUBLING, HOPELESS_RUNS, LARGEST_BATCH, MARGIN, MIN_RUNS

# The first batch is kept short so that a poor guide shows early, and later ones so that progress can be shown.
LARGEST_FIRST_BATCH = 50_000
# A horizon is offered the times down to this share of it, as earlier ones lie in its smallest cell. It keeps those
# whose variance is within a factor and a term of its own; or, without enough hits to tell, those down to a quarter.
OFFERED_SPAN, KEPT_FACTOR, KEPT_TERM, TELLING_HITS, UNPILOTED_SPAN = 64, 1.5, 0.08, 30, 4.0
TRUSTED_PREDICTION = 1.5  # times the pilot's variance; a small pilot tends to read low
FIRST_BATCH_SHARE = 0.8  # of the time left: a first batch must leave some to the horizons behind it
# Past this relative variance and this many runs still to go, mending the guide costs less than living with it.
POOR_VARIANCE, MANY_RUNS = 8.0, 400_000
ANNOUNCED_SECONDS = 3.0  # a shorter wait needs no estimate
REFINER_BREAK_EVEN = 4e6  # runs; the refiner takes up to a million at twice the cost, and about halves the variance


@dataclass
class Horizon:
    """The runs to one horizon under one biasing."""

    times: Array
    choice: Choice
    missed_check: MissedProbability | None
    key: np.uint64
    accumulator: Accumulator
    points: list[Point]
    is_alarmed: bool = False
    drawn: int = 0  # above the accumulator's count if a batch was cut short
    mendings: int = 0

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def variance(self) -> float:
        """Relative, of one run, at the worst time and with all that the check for missed probability has added."""
        if self.is_alarmed or not all(point.value for point in self.points):
            return math.inf
        return max((point.error / point.value) ** 2 for point in self.points) * self.accumulator.count

    @property
    def expected_variance(self) -> float:
        """Before there are runs, the pilot's and the sample predictor's."""
        if self.accumulator.count:
            return self.variance
        variance, forecast = float(self.choice.pilot.relative_variance[-len(self.times) :].max()), self.choice.forecast
        if not forecast:
            return variance
        return math.sqrt(variance * min(forecast.relative_variance, variance * TRUSTED_PREDICTION))


class Horizons:
    """Horizons take turns, in growing batches, so that a budget that ends early leaves every time with an estimate."""

    def __init__(self, pilots: Pilots) -> None:
        self.pilots, self.problem, self.runner = pilots, pilots.problem, pilots.runner
        self.horizons: list[Horizon] = []  # the latest first
        times = self.problem.times
        while len(times):
            offered = times[times >= times[-1] / OFFERED_SPAN] if self.problem.measure == UNRELIABILITY else times[-1:]
            choice = pilots.choose(offered)
            kept = self._kept(choice, offered)
            self.horizons.append(self._horizon(times[-kept:], choice))
            times = times[:-kept]

    def _kept(self, choice: Choice, offered: Array) -> int:
        if choice.pilot.hits[-1] < TELLING_HITS:
            return int(np.sum(offered > offered[-1] / UNPILOTED_SPAN))
        variance = choice.pilot.relative_variance
        return int(np.argmin(np.append((variance <= KEPT_FACTOR * variance[-1] + KEPT_TERM)[::-1], False)))

    def _horizon(self, times: Array, choice: Choice, mendings: int = 0) -> Horizon:
        problem, names, missed_check = self.problem, (float(times[-1]), *[mendings] * bool(mendings)), None
        if self.pilots.method == "guided" and not self.pilots.is_defensive:
            effort, bound = FEW_DEFENSIVE, np.zeros(len(times))
            if problem.has_dependence:
                bounds = self.pilots.likeliest.bounds(
                    (self.horizons[0].choice if self.horizons else choice).pilot.mean[-1]
                )
                effort = FEW_DEFENSIVE if bounds.gap <= TIGHT_GAP else MANY_DEFENSIVE
                bound = bounds.low[np.isin(problem.times, times)]
            missed_check = MissedProbability(
                choice.simulator, times, stream_key(self.pilots.seed, "scouts", *names), effort, bound
            )
        key, points = stream_key(self.pilots.seed, "estimate", *names), [Point.unknown(problem.ceiling)] * len(times)
        return Horizon(times, choice, missed_check, key, Accumulator.empty(len(times)), points, mendings=mendings)

    def forecast(self) -> Forecast:
        """From the pilots and the sample predictor, for all horizons together."""
        variances, seconds = [horizon.expected_variance for horizon in self.horizons], []
        for _, _, pilot, own in (horizon.choice for horizon in self.horizons):
            seconds.append(own.run_seconds if own else STEP_SECONDS * (1 + pilot.steps / max(pilot.count, 1)))
        set_up = DOUBT_SECONDS if surrogate_of(self.problem).circuit.is_approximate else SET_UP_SECONDS
        return Forecast(sum(variances), set_up, float(np.mean(seconds)), MIN_RUNS)

    def _seconds_left(self) -> float:
        if self.pilots.method == "constant":
            return 0.0
        forecast, done = self.forecast(), sum(horizon.accumulator.count for horizon in self.horizons)
        return ((self.pilots.samples or forecast.runs(self.pilots.rel_error)) - done) * forecast.run_seconds

    def _activity(self) -> str:
        if not ANNOUNCED_SECONDS < (seconds := self._seconds_left()) < math.inf:
            return "sampling"
        advice = {True: "; --refine should pay", False: "; --refine would not pay", None: ""}[self._refining_pays()]
        return f"sampling, about {float(f'{seconds:.2g}'):g} s to go{advice}"

    def _refining_pays(self) -> bool | None:
        """None where it is no option."""
        pilots = self.pilots
        if pilots.method != "guided" or pilots.given or pilots.samples or self.problem.measure != UNRELIABILITY:
            return None
        variance = max(horizon.expected_variance for horizon in self.horizons)
        return variance > UNCLEAR_VARIANCE and samples_for(variance, pilots.rel_error) > REFINER_BREAK_EVEN

    def advance(self, growth: Array) -> bool:
        growths = [float(growth[np.isin(self.problem.times, horizon.times)].max()) for horizon in self.horizons]
        has_drawn = False
        for index, (horizon, own) in enumerate(zip(self.horizons, growths, strict=True)):
            if self._needs_mending(horizon, own):
                self.horizons[index], has_drawn = self._mended(horizon, index), True
            elif (wanted := self._runs_wanted(horizon, index, own)) > horizon.accumulator.count:
                report(self._activity(), max(horizon.accumulator.count / wanted, self.runner.share_spent()))
                self._extend(horizon, wanted, is_last=horizon is self.horizons[-1])
                has_drawn = True
        return has_drawn

    def _runs_wanted(self, horizon: Horizon, index: int, growth: float) -> int:
        done, choice = horizon.accumulator.count, horizon.choice
        if self.pilots.samples:
            return (self.pilots.samples + index) // len(self.horizons)
        if not done and not choice.pilot.count:
            return MIN_RUNS
        if not done:
            planned = MARGIN * samples_for(horizon.expected_variance, self.pilots.rel_error)
            return int(max(min(planned, LARGEST_FIRST_BATCH), MIN_RUNS))
        if self.pilots.method == "guided" and not horizon.accumulator.hits[-1] and done >= HOPELESS_RUNS:
            return done
        # A heavy tail widens the interval only for as long as a few runs dominate, so look again soon.
        return math.ceil(done * (min(growth, DOUBLING) if horizon.accumulator.has_heavy_tail else growth))

    def _extend(self, horizon: Horizon, wanted: int, is_last: bool) -> None:
        done, used, simulator = horizon.accumulator.count, self.runner.share_spent(), horizon.choice.simulator
        count = min(wanted - done, max(LARGEST_FIRST_BATCH, 2 * done), LARGEST_BATCH)
        share = used + (1 - used) * (1 if done or is_last else FIRST_BATCH_SHARE)
        # The defensive runs go first, so that runs which the budget cuts short still have their check for missed
        # probability.
        if horizon.missed_check:
            horizon.missed_check.keep_up(done + count, self.runner, (used + share) / 2)
        horizon.accumulator += draw(self.runner, simulator, horizon.times, horizon.key, horizon.drawn, count, share)
        horizon.drawn += count
        self._judge(horizon)
        self._look_closer(horizon, share)

    def _look_closer(self, horizon: Horizon, share: float) -> None:
        """Only before an answer is accepted, as the next runs may settle the matter for less. If the budget leaves no
        time for it, the defensive runs fall short of their number, and the interval is withdrawn."""
        points, runs = points_of(horizon.accumulator, False, self.problem.ceiling), horizon.accumulator.count
        while (
            horizon.missed_check
            and horizon.points[-1].is_supported
            and (self.pilots.samples or horizon.points[-1].relative_error <= self.pilots.rel_error)
            and horizon.missed_check.is_suspicious(points, runs)
        ):
            horizon.missed_check.look_closer()
            horizon.missed_check.keep_up(runs, self.runner, share)
            self._judge(horizon)

    def _judge(self, horizon: Horizon) -> None:
        horizon.points = points_of(horizon.accumulator, horizon.choice.simulator.is_plain, self.problem.ceiling)
        if horizon.missed_check:
            horizon.points, horizon.is_alarmed = horizon.missed_check.judge(horizon.points, horizon.accumulator.count)

    def _needs_mending(self, horizon: Horizon, growth: float) -> bool:
        if not horizon.accumulator.count or growth <= 1 or not self.pilots.can_mend(horizon.mendings):
            return False
        runs_needed = samples_for(horizon.variance, self.pilots.rel_error)
        return horizon.variance > POOR_VARIANCE and runs_needed > MANY_RUNS

    def _mended(self, old: Horizon, index: int) -> Horizon:
        """The better of the old biasing and a mended one. What either has found is evidence against the other."""
        old.mendings += 1
        if not (choice := self.pilots.mend(old.choice, old.times, old.mendings)):
            return old
        new = self._horizon(old.times, choice, old.mendings)
        assert old.missed_check and new.missed_check
        new.missed_check.effort, new.missed_check.owed = old.missed_check.effort, old.missed_check.owed
        if old.is_alarmed:
            new.missed_check.owed = old.missed_check.claim(
                points_of(old.accumulator, False, math.inf), old.accumulator.count
            )
            new.missed_check.look_closer()
        self._extend(new, self._runs_wanted(new, index, 1.0), is_last=False)
        found = [np.array(_lower_bounds(horizon)) for horizon in (old, new)]
        old.missed_check.lower_bound = new.missed_check.lower_bound = np.max(
            [old.missed_check.lower_bound, *found], axis=0
        )
        for horizon in (old, new):
            self._judge(horizon)
        return min(old, new, key=lambda horizon: (horizon.variance, -horizon.points[-1].value))

    def curve(self) -> Curve:
        curve = Curve(self.pilots.method, [], sum(horizon.accumulator.count for horizon in self.horizons))
        for horizon in reversed(self.horizons):
            curve.points += horizon.points
            if horizon.is_alarmed:
                curve.warnings.append(
                    f"at t={horizon.end:g} defensive runs found ways to fail that the guided ones have missed"
                )
            elif horizon.accumulator.has_heavy_tail and horizon.points[-1].is_supported:
                curve.warnings.append(
                    f"at t={horizon.end:g} the weights have a heavy tail, so the error bar is doubled"
                )
        return curve

    def _describe_circuit(self, curve: Curve) -> None:
        if not (own := surrogate_of(self.problem)).has_circuit:
            return
        curve.details["diagram_nodes"] = len(own.circuit.nodes)
        if own.circuit.is_approximate:
            curve.warnings.append(
                "the decision diagram did not fit its budget, so the most probable cut sets guide the runs"
            )
            curve.details["guide"] = "cut sets"
        if not own.is_guide_complete:
            curve.warnings.append("the search for cut sets ended early, so the estimate may be low")
            curve.points = [point.unsupported() for point in curve.points]

    def describe(self, curve: Curve) -> None:
        shapes = [horizon.accumulator.tail_shape for horizon in reversed(self.horizons) for _ in horizon.times]
        curve.points = [replace(point, tail_shape=shape) for point, shape in zip(curve.points, shapes, strict=True)]
        curve.details["horizons"] = [_facts(horizon) for horizon in reversed(self.horizons)]
        latest, names = self.horizons[0].choice, [event.name for event in self.problem.tree.events]
        curve.details["biasing"] = latest.source
        if curve.stopped_because == "budget" and (pays := self._refining_pays()) is not None:
            curve.details["refine_should_pay"] = pays
            curve.warnings += ["the biasing is poor for this tree; --refine should pay"] * pays
        self._describe_circuit(curve)
        for key, kind in (
            (("alpha", IDLE), ("beta", REPAIR)) if latest.source not in ("none", "untuned", "chain") else ()
        ):
            values = [float(f"{value:.4g}") for value in latest.simulator.multipliers[kind, : len(names)]]
            curve.details[key] = values[0] if len(set(values)) == 1 else dict(zip(names, values, strict=True))


def _lower_bounds(horizon: Horizon) -> list[float]:
    """Missed ways to fail only ever lower an estimate, so a calm one bounds the truth from below."""
    points = points_of(horizon.accumulator, False, math.inf)
    return [max(point.value - BOUND_MARGIN * point.error, 0.0) * point.is_supported for point in points]


def _facts(horizon: Horizon) -> dict[str, Any]:
    facts = {"time": horizon.end, "samples": horizon.accumulator.count, "biasing": horizon.choice.source}
    if horizon.missed_check:
        missed = horizon.missed_check.missed(points_of(horizon.accumulator, False, math.inf), horizon.accumulator.count)
        bound = horizon.missed_check.lower_bound[-1]
        facts["witness"] = {
            "scouts": horizon.missed_check.defensive_runs,
            "missed": float(missed[-1]),
            "at_least": float(bound),
        }
    return facts
