"""What one tree teaches: guided runs under the networks' own proposal, and the losses that they give."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ftis.learning.guided.features import Encoder, Graph, join
from ftis.learning.guided.inference import Outputs, nominal_seconds
from ftis.learning.guided.networks import LOG10_SAMPLES, Networks
from ftis.learning.recipe import Recipe
from ftis.methods.costs import REFERENCE_ERROR
from ftis.methods.guided.correction import EXIT_FACTOR, GROUPS, IDLE, LOADS, REPAIR, ROWS
from ftis.methods.guided.guidance import guidance
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.guided.reweighting import draw_counts, draw_exposures
from ftis.methods.guided.sampling import draw
from ftis.methods.guided.simulator import Simulator
from ftis.methods.problem import Problem
from ftis.model.tree import Tree
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import samples_for

EXPOSURE_RUNS = 500  # kept whole in each lesson, so they set its memory
TIMED_RUNS, NOMINAL_CORES = 400, 2
LEAST_HITS = 20  # fewer say nothing of a slope
RUN_SHARE = 0.1  # of the runs that are predicted for ±1%, so that the hard trees get the most
OUTSIDE_RANGE = 0.025  # the share of best pairs that may lie beyond each end of the range
PULL_TO_NEUTRAL = 2e-4  # holds the factors of transitions that no run took at 1
USUAL_STEPS = 20  # the counts of longer runs are noisier, and are weighed down
CONSTANT_LESSONS = 8  # of a batch; their losses are the dearest, and the first to settle


class ConstantLesson(NamedTuple):
    log_shares: Tensor  # the weights of the runs, scaled to sum to 1
    counts: Tensor  # (run, event and then failure or repair), as is `exposures`
    exposures: Tensor
    best_pair: Tensor


class Lesson(NamedTuple):
    graph: Graph
    relative_variance: float
    untuned_variance: float
    constant: ConstantLesson | None  # None where the method cannot take the tree
    tried: Tensor  # (event, row): the log multipliers of the runs
    taken: Tensor  # per run, as is `expected`
    expected: Tensor
    exit_factors: Tensor  # (tried, taken or expected; load)
    needs: Tensor  # the sample predictor's outputs as they turned out; NaN where unknown


def _tensors(*arrays: object) -> list[Tensor]:
    return [torch.tensor(np.asarray(array), dtype=torch.float32) for array in arrays]


def _timed(runner: Runner, simulator: Simulator, horizon: float, key: np.uint64) -> tuple[float, float]:
    """The relative variance and the seconds of one run. The time is this process's own, whatever else is running."""
    simulator.prepare()
    before = time.process_time()
    accumulator = draw(runner, simulator, np.array([horizon]), key, 0, TIMED_RUNS)
    return float(accumulator.relative_variance[0]), (time.process_time() - before) / TIMED_RUNS / NOMINAL_CORES


def _constant_lesson(
    runner: Runner, simulator: Simulator, horizon: float, key: np.uint64, outputs: Outputs
) -> tuple[ConstantLesson | None, float]:
    """With the relative variance of the networks' own proposal."""
    runs = draw_exposures(runner, simulator, horizon, key, EXPOSURE_RUNS)
    if len(runs.log_weights) < LEAST_HITS:
        return None, math.nan
    own = np.log(outputs.multipliers("constant", simulator.events)[[IDLE, REPAIR]])
    parts = _tensors(
        runs.log_weights - np.logaddexp.reduce(runs.log_weights),
        *(part.transpose(0, 2, 1).reshape(len(part), -1) for part in (runs.counts, runs.exposures)),
        np.log(runs.best_pair()),
    )
    return ConstantLesson(*parts), math.expm1(min(float(runs.log_second_moment(own)), 700))


def study(
    networks: Networks, tree: Tree, horizon: float, recipe: Recipe, runner: Runner, seed: object
) -> Lesson | None:
    """None if too few runs failed the top to learn from."""
    before, key = time.process_time(), stream_key(seed)
    problem, noise = Problem(tree, np.array([horizon])), np.random.default_rng(key)
    likeliest, events = Likeliest(problem, runner), len(problem.tree.events)
    untuned, graph = likeliest.first_simulator(horizon), Encoder(problem, likeliest).graph(horizon)
    set_up, outputs = time.process_time() - before, networks.predict(graph)
    proposal = outputs.multipliers("guided", events)
    proposal[:EXIT_FACTOR] *= np.exp(
        noise.normal(0, recipe.noise / GROUPS, (EXIT_FACTOR, events)) * problem.has_dependence
    )
    simulator = untuned.with_multipliers(proposal)
    predicted = 10 ** (outputs.samples[0, 0] + noise.normal(0, recipe.noise))
    runs = int(min(max(RUN_SHARE * predicted, recipe.runs), max(recipe.runs, recipe.runs_with_crews)))
    counts = draw_counts(runner, simulator, horizon, key, runs, power=recipe.weight_power, rows=ROWS)
    chance, variance = float(counts.accumulator.mean[0]), float(counts.accumulator.relative_variance[0])
    if counts.accumulator.hits[0] < LEAST_HITS or chance < 1e-290 or runner.is_spent():
        return None
    untuned_variance, guided_run = _timed(runner, untuned, horizon, key)
    seconds = np.array([set_up, guided_run, _timed(runner, guidance(problem).unguided, horizon, key)[1]])
    constant, constant_variance = None, math.nan
    if not problem.has_clocks and simulator.events == events:
        constant, constant_variance = _constant_lesson(runner, simulator, horizon, key, outputs)
    guided, plain = (
        math.log10(samples_for(max(value, 0.01), REFERENCE_ERROR)) for value in (variance, (1 - chance) / chance)
    )
    needs = [
        min(guided, LOG10_SAMPLES[1]),
        plain,
        np.log10(np.clip(constant_variance / max(variance, 0.01), 1, 1e7)),
        *np.log10(np.maximum(seconds, 1e-9) / nominal_seconds(problem, horizon)),
    ]
    # What the sampler cannot change counts as taken just as often as expected, and teaches nothing.
    is_free = counts.taken != counts.expected
    tables = np.array([np.log(simulator.multipliers), counts.taken * is_free / runs, counts.expected * is_free / runs])
    tables[1:] /= math.sqrt(1 + counts.accumulator.steps / runs / USUAL_STEPS)
    exit_factors = np.pad(tables[:, EXIT_FACTOR], ((0, 0), (0, LOADS)))[:, :LOADS]
    by_event = tables[:, :EXIT_FACTOR, :events].transpose(0, 2, 1)
    return Lesson(graph, variance, untuned_variance, constant, *_tensors(*by_event, exit_factors, needs))


def _bound(logs: Tensor, tried: Tensor, taken: Tensor, expected: Tensor, groups: int) -> Tensor:
    """The cross-entropy step is the minimum of this bound, which also holds for runs made under older networks. A
    transition takes a factor from each of the groups, and Jensen's inequality parts them."""
    change = logs - tried
    return (expected * torch.expm1(groups * change) / groups - taken * change + PULL_TO_NEUTRAL * logs.square()).sum()


def _constant_score(lesson: ConstantLesson, candidates: Tensor) -> Tensor:
    """The log of the second moment under each candidate, over that with no biasing, which is 1/F."""
    log_ratios = torch.expm1(candidates) @ lesson.exposures.T - candidates @ lesson.counts.T
    return torch.logsumexp(lesson.log_shares + log_ratios, dim=1)


def _constant_losses(
    outputs: Outputs, lessons: Sequence[Lesson], spans: list[slice], noise: float
) -> dict[str, Tensor]:
    chosen = [(index, own.constant) for index, own in enumerate(lessons) if own.constant][:CONSTANT_LESSONS]
    if not chosen:
        return {}
    # Gaussian noise on the candidates rewards a biasing whose neighbours are good too.
    by_event, pairs = (part + noise * torch.randn_like(part) * (part != 0) for part in (outputs.constant, outputs.pair))
    scores = []
    for index, lesson in chosen:
        own = by_event[spans[index]]
        scores.append(_constant_score(lesson, torch.stack([pairs[index].repeat(len(own)), own.reshape(-1)])))
    rows, (pair, events) = [index for index, _ in chosen], torch.stack(scores).mean(dim=0)
    gap = torch.stack([lesson.best_pair for _, lesson in chosen]) - outputs.pair[rows].detach()
    beyond = torch.cat([-gap, gap], dim=1) - outputs.reach[rows]
    return {"pair": pair, "events": events, "range": (beyond.clamp(min=0) - OUTSIDE_RANGE * beyond).sum(dim=1).mean()}


def losses(networks: Networks, lessons: Sequence[Lesson], noise: float) -> dict[str, Tensor]:
    outputs = networks.apply_to(join([lesson.graph for lesson in lessons]))
    starts = np.cumsum([0] + [len(lesson.graph.nodes) for lesson in lessons])
    spans = [slice(start, start + len(lesson.tried)) for start, lesson in zip(starts, lessons, strict=False)]
    logs = torch.cat([outputs.guided, outputs.correction], dim=1)[torch.from_numpy(np.r_[tuple(spans)])]
    tried, taken, expected = (
        torch.cat([getattr(lesson, name) for lesson in lessons]) for name in ("tried", "taken", "expected")
    )
    exit_factor_tried, exits_taken, exits_expected = torch.stack([lesson.exit_factors for lesson in lessons], dim=1)
    guided = _bound(logs, tried, taken, expected, GROUPS)
    guided += _bound(outputs.pace, exit_factor_tried, exits_taken, exits_expected, 1)
    needs = torch.stack([lesson.needs for lesson in lessons])
    predicted = torch.cat([outputs.samples, outputs.costs], dim=1)
    misses = torch.nn.functional.smooth_l1_loss(predicted, needs.nan_to_num(), beta=0.1, reduction="none")
    misses = (misses * needs.isfinite()).mean(dim=0)
    own = {"guided": guided / len(lessons), "samples": misses[:2].mean(), "costs": misses[2:].mean()}
    return own | _constant_losses(outputs, lessons, spans, noise)
