"""How good a checkpoint is, on trees that no training has seen: every rung from no biasing to the tuned guide."""

import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ftis.errors import TooLargeError, require_extra, require_number
from ftis.estimation.estimate import estimate
from ftis.estimation.prediction import predict
from ftis.evaluation import plants
from ftis.generation.generate import tree_in_band
from ftis.generation.plants import Shape
from ftis.interface.record import Record
from ftis.learning.guided.inference import Adviser
from ftis.learning.scenario.inference import knows_scenarios
from ftis.methods.costs import REFERENCE_ERROR
from ftis.methods.guided.correction import IDLE, REPAIR
from ftis.methods.guided.guidance import guidance
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.guided.reweighting import draw_exposures, pair_multipliers
from ftis.methods.guided.sampling import draw
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.tree import Tree
from ftis.runtime.progress import interruption, listening, report, work_time
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import samples_for

HORIZONS = (1000.0, 100.0, 500.0)  # within those of the training
# A name, the sizes of its trees, their crews, their band of rarity, and whether constant is tried on them.
GROUPS = (
    ("static, F above 1e-7", (6, 45), (0,), (1e-7, 1e-2), True),
    ("static, rarer", (6, 45), (0,), (1e-30, 1e-7), False),
    ("crews", (20, 45), (1, 2, 3), (1e-16, 1e-7), False),
    ("crews, beyond training", (120, 200), (1, 2, 3), (1e-16, 1e-7), False),
)
GUIDED = {
    "guide, untuned": {"learned": False, "adapt": False},
    "guide, networks": {"adapt": False},
    "guide, pilot updates": {"learned": False},
    "guide, both": {},
}
# Enough to rank variances, and to time a run above the noise of the clock.
SCORING_RUNS, TIMING_RUNS = 10_000, 20_000


@dataclass(frozen=True, kw_only=True)
class Evaluation(Record):
    """For each group of trees and each rung: geometric means of the relative variance and of the seconds to ±1%, and on
    how many trees the rung is more than a fifth worse than the untuned guide or the rule of thumb. `plants` has the
    same for scenarios, where a loss is a time half as long again as without networks."""

    trees: int
    samples: int
    groups: tuple[dict[str, Any], ...]
    plants: tuple[dict[str, Any], ...] = ()


def _trees(group: tuple[Any, ...], count: int, seed: int) -> Iterator[tuple[Tree, float]]:
    name, sizes, crews, band, has_constant = group
    for index, size in enumerate(np.linspace(sizes[0], sizes[1], count).round()):
        horizon = HORIZONS[index % len(HORIZONS) if has_constant else 0]
        yield (
            tree_in_band(
                int(size), Shape(crews=crews[index % len(crews)]), ("evaluation", name, seed, index), band, horizon
            ),
            horizon,
        )


def _constant_rungs(tree: Tree, horizon: float, options: dict[str, Any]) -> tuple[dict[str, tuple[float, float]], bool]:
    """Scored by reweighting fresh guided runs, since runs of a poor biasing would never show its variance."""
    from ftis.learning.guided.refiner import refine_problem

    problem, runner, events = Problem(tree, np.array([horizon])), Runner(600, options["threads"]), len(tree.events)
    adviser = Adviser(Likeliest(problem, runner), options["checkpoint"], "constant")
    outputs, rule = adviser.outputs(horizon), math.exp(adviser.encoder.graph(horizon).anchors[0, 0])
    search, fresh = (
        draw_exposures(runner, guidance(problem).guided(horizon), horizon, stream_key(use), SCORING_RUNS)
        for use in ("search", "score")
    )
    best, before = search.best_pair(), work_time()
    refined = refine_problem(problem, "constant", runner, options["seed"], options["checkpoint"], 1.0)
    candidates = {
        "no biasing": (pair_multipliers(1, 1, events), 0.0),
        "rule of thumb": (pair_multipliers(rule, 0.5, events), 0.0),
        "best pair on a grid": (pair_multipliers(best[0], best[1], events), 0.0),
        "networks, one pair": (pair_multipliers(np.exp(outputs.pair[0, 0]), np.exp(outputs.pair[0, 1]), events), 0.0),
        "networks, by event": (outputs.multipliers("constant", events), 0.0),
        "networks and refiner": (np.array(refined.multipliers[0]), work_time() - before),
    }
    rungs = {}
    for name, (multipliers, spent) in candidates.items():
        variance, before = math.expm1(fresh.log_second_moment(np.log(multipliers[[IDLE, REPAIR]]))), work_time()
        draw(
            runner,
            guidance(problem).unguided.with_multipliers(multipliers),
            problem.times,
            stream_key("timing"),
            0,
            TIMING_RUNS,
        )
        rungs[name] = variance, spent + (work_time() - before) / TIMING_RUNS * samples_for(variance, REFERENCE_ERROR)
    low, high = outputs.bounds
    return rungs, bool(((low <= np.log(best)) & (np.log(best) <= high)).all())


def _measure(tree: Tree, horizon: float, has_constant: bool, samples: int, options: dict[str, Any]) -> dict[str, Any]:
    rungs, is_held = _constant_rungs(tree, horizon, options) if has_constant else ({}, None)
    for name, switches in GUIDED.items():
        settings: dict[str, Any] = (
            options | switches | {"method": "guided"} | ({} if switches.get("learned", True) else {"checkpoint": None})
        )
        fixed, timed = estimate(tree, horizon, samples=samples, **settings), estimate(tree, horizon, **settings)
        rungs[name] = fixed.samples * (fixed.std_error[0] / fixed.probability[0]) ** 2, timed.seconds
    guess, chance = predict(tree, horizon, checkpoint=options["checkpoint"]), fixed.probability[0]
    needed = [
        samples_for(variance, REFERENCE_ERROR) for variance in (rungs["guide, networks"][0], (1 - chance) / chance)
    ]
    misses = [max(ratio, 1 / ratio) for ratio in (guess.samples / needed[0], guess.samples_mc / needed[1])]
    return {"rungs": rungs, "is_held": is_held, "misses": misses}


def _summary(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    rungs = []
    for rung in rows[0]["rungs"]:
        variances, seconds = zip(*(row["rungs"][rung] for row in rows), strict=True)
        rival = "guide, untuned" if rung in GUIDED else "rule of thumb"
        losses = sum(row["rungs"][rung][0] > 1.2 * row["rungs"][rival][0] for row in rows)
        means = {
            "relative_variance": statistics.geometric_mean(variances),
            "seconds": statistics.geometric_mean(seconds),
        }
        rungs.append({"name": rung, **means, "is_projected": rung not in GUIDED, "losses": losses})
    misses = np.median([row["misses"] for row in rows], axis=0)
    summary = {"name": name, "rungs": rungs, "samples_off_by": misses[0], "samples_mc_off_by": misses[1]}
    if rows[0]["is_held"] is not None:
        ratios = [row["rungs"]["networks, one pair"][0] / row["rungs"]["best pair on a grid"][0] for row in rows]
        summary |= {
            "pair_over_best": statistics.median(ratios),
            "range_holds_best": statistics.mean(row["is_held"] for row in rows),
        }
    return summary


def _plant_groups(count: int, settings: Options) -> Iterator[dict[str, Any]]:
    for family in plants.FAMILIES if knows_scenarios(settings.checkpoint) else ():
        rows: list[dict[str, Any]] = []
        for tree in plants.unseen_plants(family, count, settings.seed):
            report(f"evaluating: {family}", len(rows) / count)
            with listening(lambda activity, done: None), suppress(TooLargeError):
                rows.append(plants.time_scenarios(tree, plants.HORIZON, settings))
            if interruption.is_set():
                return
        yield from [plants.summary(family, rows)] if rows else []


def _guided_groups(count: int, settings: Options) -> Iterator[dict[str, Any]]:
    options, done = {key: getattr(settings, key) for key in ("checkpoint", "seed", "threads")}, itertools.count()
    for group in GROUPS:
        rows = []
        for tree, horizon in _trees(group, count, settings.seed):
            report(f"evaluating: {group[0]}", next(done) / (count * len(GROUPS)))
            if interruption.is_set():
                return
            with listening(lambda activity, done: None):
                rows.append(_measure(tree, horizon, group[-1], settings.samples or 0, options))
        yield _summary(group[0], rows)


def evaluate(count: int, settings: Options, methods: Sequence[str]) -> Evaluation:
    require_extra("learn", "the evaluation")
    require_number("the number of trees", count, 1, 10_000, whole=True)
    timed = tuple(_plant_groups(count, settings)) if "scenario" in methods else ()
    groups = tuple(_guided_groups(count, settings)) if "guided" in methods else ()
    return Evaluation(trees=count, samples=settings.samples or 0, groups=groups, plants=timed)
