"""A fault tree's whole curve by splitting."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ftis.methods.costs import SPLITTING_STEP_SECONDS
from ftis.methods.problem import Problem
from ftis.methods.splitting.clock_model import ClockModel
from ftis.methods.splitting.engine import MIN_REPEATS, Repeat, Scheme, Schemes, Splitting
from ftis.methods.splitting.summary import effective_ancestors, level_rows, point_by, warnings_about
from ftis.methods.splitting.tree_model import FAR, TreeModel
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Curve
from ftis.sampling.precision import DOUBLING, Goal

MAX_TREE_LEVELS = 40  # more levels than that add more variance than they take away
# A pilot makes at least so many attempts at a level, and goes on until so many succeed.
PILOT_ATTEMPTS, PILOT_SUCCESSES, PILOT_REPEATS, PILOT_SHARE = 20, 6, 2, 0.5
SUCCESSES = (5, 5000)  # planned for one level: fewer often die out, and more do not fit the pool
MOST_VARIANCE = 0.15  # relative, of one repeat; above it repeats are too skewed for an interval from thirty
PLANNED_SHARE, OVERRUN = 0.7, 4  # of the budget; and of its own part of that, what one unlucky repeat may take
# A horizon serves an earlier time if this share of its failures came by then, and down to a third of itself.
LEAST_SHARE_OF_HITS, WIDEST_SPAN = 0.3, 3
MAX_REPEATS = 20_000  # they are all kept


def tree_levels(model: TreeModel) -> list[float]:
    if model.distance >= FAR:
        return [0.0]
    return np.unique(np.linspace(min(1 - model.distance, 0), 0, MAX_TREE_LEVELS).round() + 0.0).tolist()


def level_names(levels: list[float]) -> list[str]:
    return [
        f"the level {-level:.0f} failure{'s' * (level != -1)} from the top" if level else "the top event"
        for level in levels
    ]


def plan_levels(pilot: list[Repeat], levels: int, variance: float, seconds: float, most_steps: int) -> list[Scheme]:
    """The attempts that give a repeat this relative variance at the least cost: many where they are cheap."""
    rows = level_rows(pilot, range(levels))
    costs = np.array([max(row["steps"], 1) / max(row["successes"], 1) for row in rows])
    costs = np.maximum.accumulate(costs)
    # Whatever the pilot spent besides, as on policies, will be spent in proportion again.
    overhead = sum(repeat.steps for repeat in pilot) / max(sum(row["steps"] for row in rows), 1)
    affordable = (
        PLANNED_SHARE * seconds / SPLITTING_STEP_SECONDS / MIN_REPEATS / max(overhead, 1) / np.sqrt(costs).sum()
    )
    successes = np.clip(min(np.sqrt(costs).sum() / variance, affordable) / np.sqrt(costs), *SUCCESSES).astype(int)
    # A fixed population, since stopping at a few successes gives a repeat a long upper tail, and the mean a false calm.
    return [
        Scheme(math.ceil(count * row["attempts"] / row["successes"]), 0, most_steps)
        if row["successes"]
        else Scheme(count, count, most_steps)
        for count, row in zip(successes.tolist(), rows, strict=True)
    ]


@dataclass
class _Horizon:
    times: Array
    splitting: Splitting
    pilot: list[Repeat]
    repeats: list[Repeat] = field(default_factory=list)
    started: int = 0

    @property
    def finished(self) -> int:
        return sum(repeat.is_finished for repeat in self.repeats)

    def wanted(self, growth: float) -> int:
        if self.finished < MIN_REPEATS:
            return MIN_REPEATS - self.finished
        if growth <= 1 or not any(repeat.value for repeat in self.repeats) or self.finished >= MAX_REPEATS:
            return 0
        return int(self.finished * (min(growth, DOUBLING) - 1)) + 2


class TreeSplitting:
    """A horizon also serves the earlier times by which a fair share of its failures have happened."""

    def __init__(self, problem: Problem, runner: Runner, goal: Goal, seed: int) -> None:
        self.problem, self.runner, self.goal, self.horizons = problem, runner, goal, list[_Horizon]()
        model, times = (ClockModel if problem.has_clocks else TreeModel)(problem), problem.times
        self.levels, most_steps = (
            tree_levels(model),
            OVERRUN * int(runner.seconds / SPLITTING_STEP_SECONDS / MIN_REPEATS),
        )
        while len(times):
            end, scheme = float(times[-1]), Scheme(PILOT_ATTEMPTS, PILOT_SUCCESSES, most_steps)
            trial = Splitting(model, self.levels, end, scheme, (seed, "trial", end))
            pilot = trial.repeats(runner, 0, PILOT_REPEATS, PILOT_SHARE)
            hits = np.concatenate([repeat.times for repeat in pilot])
            earliest = max(np.quantile(hits, LEAST_SHARE_OF_HITS) if len(hits) else 0, end / WIDEST_SPAN)
            kept = max(int(np.sum(times >= earliest)), 1)
            self.horizons.append(_Horizon(times[-kept:], replace(trial, name=(seed, "splitting", end)), pilot))
            times = times[:-kept]
        for horizon in self.horizons:
            horizon.splitting = replace(horizon.splitting, scheme=self._scheme(horizon, most_steps))

    def forecast(self) -> None:
        """Its pilots only share out the attempts."""

    def _scheme(self, horizon: _Horizon, most_steps: int) -> Schemes:
        if self.goal.samples:
            return Scheme(-(-self.goal.samples // (len(self.horizons) * MIN_REPEATS * len(self.levels))))
        # Half of the variance is left for shared ancestors, which the plan cannot see.
        variance = min(MIN_REPEATS * (self.goal.rel_error / 2) ** 2 / 2, MOST_VARIANCE) / (1 + (len(horizon.times) > 1))
        return plan_levels(
            horizon.pilot, len(self.levels), variance, self.runner.seconds / len(self.horizons), most_steps
        )

    def advance(self, growth: Array) -> bool:
        has_drawn = False
        for horizon in self.horizons:
            own = 1.0 if self.goal.samples else growth[np.isin(self.problem.times, horizon.times)].max()
            if count := horizon.wanted(own):
                horizon.repeats += horizon.splitting.repeats(self.runner, horizon.started, count)
                horizon.started, has_drawn = horizon.started + count, True
        return has_drawn

    def curve(self) -> Curve:
        curve = Curve("splitting", [])
        for horizon in reversed(self.horizons):
            curve.points += [point_by(horizon.repeats or horizon.pilot, self.levels, time) for time in horizon.times]
            curve.samples += sum(crossing.attempts for repeat in horizon.repeats for crossing in repeat.crossings)
        return curve

    def describe(self, curve: Curve) -> None:
        curve.details["horizons"] = []
        # Levels say nothing about a path that no particle took, so without an interval there is no upper end either.
        curve.points = [point if point.is_supported else point.unsupported() for point in curve.points]
        for horizon in reversed(self.horizons):
            repeats, end = horizon.repeats or horizon.pilot, horizon.splitting.horizon
            warnings = warnings_about(repeats, self.levels, level_names(self.levels))
            curve.warnings += [f"at t={end:g}: {text}" for text in warnings]
            facts = {"time": end, "repeats": horizon.finished, "effective_ancestors": effective_ancestors(repeats)}
            curve.details["horizons"].append(facts | {"levels": level_rows(repeats, self.levels)})
