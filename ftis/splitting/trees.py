"""A fault tree's whole curve by splitting."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ftis.estimation.curve import Curve, Point
from ftis.estimation.options import Options
from ftis.estimation.problem import Problem
from ftis.estimation.runner import Runner
from ftis.simulation.outlook import Array
from ftis.splitting.engine import MIN_REPEATS, Repeat, Scheme, Splitting
from ftis.splitting.summary import effective_ancestors, level_rows, point_by, warnings_about
from ftis.splitting.tree_model import FAR, TreeModel

MAX_TREE_LEVELS = 40
PILOT_SUCCESSES, SUCCESSES = 4, (5, 5000)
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


def affordable_successes(pilot: list[Repeat], seconds: float, wanted: float) -> int:
    cost = np.mean([repeat.steps for repeat in pilot]) / PILOT_SUCCESSES
    return int(np.clip(min(wanted, 0.7 * seconds * STEPS_PER_SECOND / (MIN_REPEATS * max(cost, 1))), *SUCCESSES))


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
        needed = (len(levels) + 2 * (len(rung.times) > 1)) * (2 / settings.rel_error) ** 2 / MIN_REPEATS
        successes = affordable_successes(rung.pilot, runner.seconds / len(rungs), max(needed, 20))
        scheme = Scheme(successes, successes, 4 * most_steps)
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
