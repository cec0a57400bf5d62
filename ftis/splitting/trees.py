"""A fault tree's whole curve by splitting."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ftis.core.arrays import Array
from ftis.core.curve import Curve, Point
from ftis.core.runner import Runner
from ftis.estimation.options import Options
from ftis.estimation.problem import Problem
from ftis.splitting.engine import MIN_REPEATS, Repeat, Scheme, Schemes, Splitting
from ftis.splitting.summary import effective_ancestors, level_rows, point_by, warnings_about
from ftis.splitting.tree_model import FAR, TreeModel

MAX_TREE_LEVELS = 40
PILOT_SUCCESSES, SUCCESSES, MOST_VARIANCE = 6, (5, 5000), 0.15
# The plan counts steps at a nominal speed, so that it does not depend on the machine.
STEPS_PER_SECOND = 8e6
LEAST_SHARE_OF_HITS = 0.3
MAX_REPEATS = 20_000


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
    affordable = 0.7 * seconds * STEPS_PER_SECOND / MIN_REPEATS / max(overhead, 1) / np.sqrt(costs).sum()
    successes = np.clip(min(np.sqrt(costs).sum() / variance, affordable) / np.sqrt(costs), *SUCCESSES).astype(int)
    # A fixed population, since stopping at a few successes gives a repeat a long upper tail, and the mean a false calm.
    return [
        Scheme(math.ceil(count * row["attempts"] / row["successes"]), 0, most_steps)
        if row["successes"]
        else Scheme(count, count, most_steps)
        for count, row in zip(successes.tolist(), rows, strict=True)
    ]


@dataclass
class _Rung:
    times: Array
    splitting: Splitting
    pilot: list[Repeat]
    repeats: list[Repeat] = field(default_factory=list)
    started: int = 0

    def points(self) -> list[Point]:
        return [point_by(self.repeats or self.pilot, self.splitting.levels, time) for time in self.times]

    def wanted(self, settings: Options) -> int:
        done = sum(repeat.is_finished for repeat in self.repeats)
        if done < MIN_REPEATS or settings.samples:
            return max(MIN_REPEATS - done, 0)
        errors = [point.relative_error if point.is_supported else math.inf for point in self.points()]
        is_hopeless = not any(repeat.value for repeat in self.repeats)
        if max(errors) <= settings.rel_error or is_hopeless or done >= MAX_REPEATS:
            return 0
        return int(done * min(1.05 * min(max(errors) / settings.rel_error, 9) ** 2 - 1, 1)) + 2


def splitting_curve(problem: Problem, runner: Runner, settings: Options) -> Curve:
    """A horizon also serves the earlier times by which a fair share of its failures have happened."""
    model, times, rungs = TreeModel(problem), problem.times, list[_Rung]()
    levels, most_steps = tree_levels(model), int(runner.seconds * STEPS_PER_SECOND / MIN_REPEATS)
    while len(times):
        horizon = float(times[-1])
        trial = Splitting(
            model, levels, horizon, Scheme(20, PILOT_SUCCESSES, 4 * most_steps), (settings.seed, "trial", horizon)
        )
        pilot = trial.repeats(runner, 0, 2, 0.5)
        hits = np.concatenate([repeat.times for repeat in pilot])
        kept = max(
            int(np.sum(times >= max(np.quantile(hits, LEAST_SHARE_OF_HITS) if len(hits) else 0, horizon / 3))), 1
        )
        rungs.append(_Rung(times[-kept:], replace(trial, name=(settings.seed, "splitting", horizon)), pilot))
        times = times[:-kept]
    for rung in rungs:
        # Half of the variance is left for shared ancestors, which the plan cannot see.
        variance = min(MIN_REPEATS * (settings.rel_error / 2) ** 2 / 2, MOST_VARIANCE) / (1 + (len(rung.times) > 1))
        scheme: Schemes = plan_levels(rung.pilot, len(levels), variance, runner.seconds / len(rungs), 4 * most_steps)
        if settings.samples:
            scheme = Scheme(-(-settings.samples // (len(rungs) * MIN_REPEATS * len(levels))))
        rung.splitting = replace(rung.splitting, scheme=scheme)
    while not runner.is_spent() and (wanted := [(rung, count) for rung in rungs if (count := rung.wanted(settings))]):
        for rung, count in wanted:
            rung.repeats += rung.splitting.repeats(runner, rung.started, count)
            rung.started += count
    curve = Curve("splitting", [point for rung in reversed(rungs) for point in rung.points()], details={"horizons": []})
    for rung in reversed(rungs):
        repeats, horizon = rung.repeats or rung.pilot, rung.splitting.horizon
        curve.samples += sum(crossing.attempts for repeat in rung.repeats for crossing in repeat.crossings)
        curve.warnings += [f"at t={horizon:g}: {text}" for text in warnings_about(repeats, levels, level_names(levels))]
        facts = {
            "repeats": sum(repeat.is_finished for repeat in rung.repeats),
            "effective_ancestors": effective_ancestors(repeats),
        }
        curve.details["horizons"].append({"time": horizon, **facts, "levels": level_rows(repeats, levels)})
    return curve
