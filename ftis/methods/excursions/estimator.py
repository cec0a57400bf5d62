"""The method `excursions`: a curve from the scores of histories."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ftis.methods.costs import EXCURSION_STEP_SECONDS, Forecast
from ftis.methods.excursions.model import Model
from ftis.methods.excursions.refining import Refined
from ftis.methods.excursions.runs import Runs
from ftis.methods.problem import Problem
from ftis.model.measures import IS_FAILING
from ftis.runtime.arrays import Array, Stop
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner, split
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Accumulator, samples_for
from ftis.sampling.curve import MIN_EFFECTIVE_SAMPLES, UNSEEN, Curve, Point, points_of
from ftis.sampling.precision import Goal

# Times within this factor share their histories. An earlier one would get too few of the failures.
SHARED_TIMES = 2.5
EFFORT, LEAST_EFFORT = 3.0, 200.0  # steps of excursions for each of a history, and for the whole of it
LEAST_HISTORIES = round(1.6 * MIN_EFFECTIVE_SAMPLES)
# Where few steps are needed in all, long histories take less effort, so that there can be about so many of them.
LOW_EFFORT, AMPLE_HISTORIES = 0.7, 400
TRIAL_STEPS, PIECE_STEPS, PIECE_SCORES = 20_000, 200_000, 1_000_000  # a piece takes a fifth of a second, and 8 MB
MOST_GROWTH, ROUND_STEPS = 4.0, 8e6  # between two looks at the error
HOPELESS_STEPS = 3e7  # without a failure
FOCUS = 4.0  # times the longest mean time down: so long before an instant, the failures come that count at it


def _draw(job: tuple[Runs, tuple[int, int]], stop: Stop) -> Accumulator:
    runs, piece = job
    found = runs.run(runs.findings(piece[1]), piece[0], stop)
    whole = np.nan_to_num(found.scores.cumsum(axis=1), posinf=1e150)
    scores = np.hstack([own / (runs.times if runs.is_mean else 1) for own in (whole - whole[:, :1], whole)])
    steps = found.tally[0]["steps"] + found.tally[0]["history_steps"]
    return Accumulator.of_scores(scores, math.log(runs.scale), int(steps))


@dataclass
class Horizon:
    """The times that share their histories, and the steps that each of these takes. The accumulator has what is gained
    since the first of the times, and then the whole values."""

    runs: Runs
    steps: float
    accumulator: Accumulator = field(init=False)
    drawn: int = 0
    wanted: int = LEAST_HISTORIES

    def __post_init__(self) -> None:
        self.accumulator = Accumulator.empty(2 * len(self.runs.times))

    def pieces(self) -> list[tuple[int, int]]:
        steps = self.accumulator.steps / self.accumulator.count if self.accumulator.count else self.steps
        count = min(self.wanted - self.drawn, math.ceil(ROUND_STEPS / steps))
        largest = min(math.ceil(PIECE_STEPS / steps), max(PIECE_SCORES // len(self.runs.times), 1))
        pieces = split(self.drawn, count, largest, 8)
        self.drawn += count
        return pieces


def prepared(runs: Runs, excursion_steps: float, stop: Stop, needed_steps: float = math.inf) -> Horizon:
    """A short trial tells how many excursions make up the effort."""
    survey = (runs := runs.with_limits(stop)).survey(stop)
    history_steps = float(survey[0].tally[0]["history_steps"]) / survey[1]
    steps = max(
        min(EFFORT * history_steps, needed_steps / AMPLE_HISTORIES),
        LOW_EFFORT * history_steps,
        LEAST_EFFORT + len(runs.model.parts),
    )
    trial = runs.with_starts(survey, min(steps, TRIAL_STEPS) / excursion_steps).renamed("trial")
    (tally,) = trial.run(trial.findings(math.ceil(TRIAL_STEPS / (steps + history_steps))), 0, stop).tally
    measured = (tally["steps"] + excursion_steps) / (tally["starts"] + 1)
    return Horizon(runs.with_starts(survey, steps / measured), steps + history_steps)


def shared_times(problem: Problem) -> list[Array]:
    """If values add up over time, each group but the first also starts with the last time of the one before."""
    groups = list[list[float]]()
    for time in problem.times[::-1].tolist():
        is_joined = bool(groups) and problem.measure.is_cumulative
        if is_joined:
            groups[-1].append(time)
        if not (is_joined and time * SHARED_TIMES > groups[-1][0]):
            groups.append([time])
    return [np.array(group[::-1]) for group in groups[::-1]]


def runs_for(problem: Problem, model: Model, refined: Refined, seed: int) -> Runs:
    measure = problem.measure
    runs = Runs(model, refined.weights, problem.times, stream_key(seed, "excursions"))
    runs = replace(runs, target=measure.target, is_mean=measure.is_mean)
    if measure.is_cumulative:
        return runs
    recovery = model.system.events["recovery"][model.parts["typical"] > 0].min(initial=math.inf)
    # A state that is one failure from the top counts for the frequency, though the mission leaves it no time to fail.
    margin = min(float(model.figures["unit"][0]), problem.horizon) * (measure.target == IS_FAILING)
    return replace(runs, focus=FOCUS / max(recovery, 1 / problem.horizon), margin=margin)


class Excursions:
    def __init__(self, problem: Problem, runs: Runs, refined: Refined, runner: Runner, goal: Goal) -> None:
        self.problem, self.refined, self.runner, self.samples = problem, refined, runner, (samples := goal.samples)
        needed = samples_for(refined.costs[-1], goal.rel_error) if refined.costs and not samples else math.inf
        each = [replace(runs.renamed(times[-1]), times=times) for times in shared_times(problem)]
        self.horizons = Runner.map(runner, lambda own, stop: prepared(own, refined.excursion_steps, stop, needed), each)
        for index, horizon in enumerate(self.horizons if samples else ()):
            horizon.wanted = max((samples or 0) // len(each) + (index < (samples or 0) % len(each)), 2)

    def forecast(self) -> Forecast | None:
        if not self.refined.costs:
            return None
        steps = self.horizons[-1].steps
        cost = min(max(self.refined.costs[-1], 1.0), HOPELESS_STEPS) * (1 + 1 / EFFORT) * len(self.horizons)
        return Forecast(cost / steps, 0.0, steps * EXCURSION_STEP_SECONDS, LEAST_HISTORIES, is_measured=True)

    def _plan_more(self, growth: Array) -> None:
        """Each time that is short of runs shares them among the horizons as Neyman showed to be best."""
        shares = self._points()[1][growth > 1]
        work = np.array([max(horizon.accumulator.steps, 1) for horizon in self.horizons])
        factors = np.sqrt(shares / work) * (np.sqrt(shares * work).sum(axis=1) * growth[growth > 1])[:, None]
        for horizon, factor in zip(self.horizons, factors.max(axis=0, initial=1.0), strict=True):
            if horizon.accumulator.hits[-1] or horizon.accumulator.steps < HOPELESS_STEPS:
                horizon.wanted = math.ceil(horizon.drawn * min(factor, MOST_GROWTH))

    def advance(self, growth: Array) -> bool:
        if not self.samples and all(horizon.drawn >= LEAST_HISTORIES for horizon in self.horizons):
            self._plan_more(growth)
        jobs = [(horizon, piece) for horizon in self.horizons for piece in horizon.pieces()]
        report("sampling", self.runner.share_spent())
        found = self.runner.map(_draw, [(horizon.runs, piece) for horizon, piece in jobs])
        for (horizon, _), accumulator in zip(jobs, found, strict=True):
            horizon.accumulator += accumulator
        return bool(jobs)

    def _points(self) -> tuple[list[Point], Array]:
        """With each horizon's share of each point's variance. A point is the last one of the horizon before plus what
        is gained since, if both horizons support an interval."""
        points, shares, measure = list[Point](), list[Array](), self.problem.measure
        for horizon, alone in zip(self.horizons, np.eye(len(self.horizons)), strict=True):
            accumulator, times, last = horizon.accumulator, horizon.runs.times, len(points) - 1
            own, is_joined = points_of(accumulator, False, self.problem.ceiling), last >= 0 and measure.is_cumulative
            for index in range(is_joined, len(times)):
                gain, point, share = own[index], own[len(times) + index], alone
                if is_joined and points[last].is_supported and point.is_supported:
                    before, kept = points[last], times[0] / times[index] if measure.is_mean else 1.0
                    share = shares[last] * (kept * before.error / point.value) ** 2
                    share += alone * ((gain.error / point.value) ** 2 + UNSEEN / accumulator.count**2)
                    error = point.value * math.sqrt(share.sum())
                    joined = Point.normal(kept * before.value + gain.value, error, ceiling=point.ceiling)
                    point = replace(point, value=joined.value, error=joined.error, low=joined.low, high=joined.high)
                points.append(replace(point, tail_shape=accumulator.tail_shape))
                shares.append(share / share.sum())
        return points, np.array(shares)

    def curve(self) -> Curve:
        points = self._points()[0]
        points = points if self.refined.is_whole else [point.unsupported() for point in points]
        return Curve("excursions", points, sum(horizon.accumulator.count for horizon in self.horizons))

    def describe(self, curve: Curve) -> None:
        curve.details["steps"] = sum(horizon.accumulator.steps for horizon in self.horizons)
        curve.details["refining_rounds"] = len(self.refined.costs)
        if not self.refined.is_whole:
            curve.warnings.append(
                "the network was not refined at raised failure rates, so excursions may have missed a way to fail"
            )
