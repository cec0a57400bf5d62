"""What one tree teaches: guided runs under the networks' own proposal, and the losses that they give."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ftis.core.runner import Runner
from ftis.core.streams import stream_key
from ftis.core.tally import samples_for
from ftis.estimation.problem import Problem
from ftis.estimation.reweighting import draw_counts, draw_exposures
from ftis.learning.features import REFERENCE_ERROR, Encoder, Graph, join
from ftis.learning.networks import LOG10_SAMPLES, Networks
from ftis.learning.recipe import Recipe
from ftis.tree.model import Tree

EXPOSURE_RUNS = 500  # kept whole in each lesson, so they set its memory
OUTSIDE_RANGE = 0.025  # the share of best pairs that may lie beyond each end of the range
PULL_TO_NEUTRAL = 2e-4  # holds the factors of transitions that no run took at 1


class Lesson(NamedTuple):
    graph: Graph
    relative_variance: float
    tried: Tensor  # (event, kind): the log multipliers of the runs
    taken: Tensor  # per run, as is `expected`
    expected: Tensor
    log_shares: Tensor  # the weights of the runs, scaled to sum to 1
    counts: Tensor  # (run, event and then failure or repair), as is `exposures`
    exposures: Tensor
    best_pair: Tensor
    samples: Tensor


def study(
    networks: Networks, tree: Tree, horizon: float, recipe: Recipe, runner: Runner, seed: object
) -> Lesson | None:
    """None if too few runs failed the top to learn from."""
    problem = Problem(tree, np.array([horizon]))
    graph, events = Encoder(problem).graph(horizon), len(problem.tree.events)
    key = stream_key(seed)
    tried = networks.predict(graph).guided[:events]
    tried = tried + np.random.default_rng(key).normal(0, recipe.noise * bool(problem.tree.crews), tried.shape)
    simulator = problem.guided(horizon).with_multipliers(np.exp(tried.T))
    runs = recipe.runs_with_crews if problem.tree.crews else recipe.runs
    counts = draw_counts(runner, simulator, horizon, key, runs, power=recipe.weight_power)
    exposures = draw_exposures(runner, simulator, horizon, key, EXPOSURE_RUNS)
    chance, variance = float(counts.tally.mean[0]), float(counts.tally.relative_variance[0])
    if len(exposures.log_weights) < 20 or chance < 1e-290:
        return None
    needed = [samples_for(max(value, 0.01), REFERENCE_ERROR) for value in (variance, (1 - chance) / chance)]
    arrays = (
        tried,
        counts.taken.T / runs,
        counts.expected.T / runs,
        exposures.log_weights - np.logaddexp.reduce(exposures.log_weights),
        *(part.transpose(0, 2, 1).reshape(len(part), -1) for part in (exposures.counts, exposures.exposures)),
        np.log(exposures.best_pair()),
        [min(math.log10(needed[0]), LOG10_SAMPLES[1]), math.log10(needed[1])],
    )
    return Lesson(graph, variance, *(torch.tensor(np.asarray(array), dtype=torch.float32) for array in arrays))


def _constant_loss(lesson: Lesson, candidates: Tensor) -> Tensor:
    """The log of the second moment under each candidate, over that with no biasing, which is 1/F."""
    log_ratios = torch.expm1(candidates) @ lesson.exposures.T - candidates @ lesson.counts.T
    return torch.logsumexp(lesson.log_shares + log_ratios, dim=1)


def losses(networks: Networks, lessons: list[Lesson], noise: float) -> dict[str, Tensor]:
    outputs = networks.apply_to(join([lesson.graph for lesson in lessons]))
    starts = np.cumsum([0] + [len(lesson.graph.nodes) for lesson in lessons])
    spans = [np.arange(start, start + len(lesson.tried)) for start, lesson in zip(starts, lessons, strict=False)]
    rows = torch.from_numpy(np.concatenate(spans))

    # The cross-entropy step is the minimum of this bound, which also holds for runs made under older networks.
    tried, taken, expected = (
        torch.cat([getattr(lesson, name) for lesson in lessons]) for name in ("tried", "taken", "expected")
    )
    change = outputs.guided[rows] - tried
    guided = (expected * torch.expm1(change) - taken * change).sum() + PULL_TO_NEUTRAL * outputs.guided[
        rows
    ].square().sum()

    # Gaussian noise on the candidates rewards a biasing whose neighbours are good too.
    by_event, pairs = (
        part + noise * torch.randn_like(part) * (part != 0) for part in (outputs.constant[rows], outputs.pair)
    )
    scores = torch.stack(
        [
            _constant_loss(lesson, torch.stack([pair.repeat(len(own)), own.reshape(-1)]))
            for lesson, pair, own in zip(lessons, pairs, by_event.split([len(span) for span in spans]), strict=True)
        ]
    )

    gap = torch.stack([lesson.best_pair for lesson in lessons]) - outputs.pair.detach()
    beyond = torch.cat([-gap, gap], dim=1) - outputs.reach
    return {
        "guided": guided / len(lessons),
        "pair": scores[:, 0].mean(),
        "events": scores[:, 1].mean(),
        "range": (beyond.clamp(min=0) - OUTSIDE_RANGE * beyond).sum(dim=1).mean(),
        "samples": torch.nn.functional.smooth_l1_loss(
            outputs.samples, torch.stack([lesson.samples for lesson in lessons]), beta=0.1
        ),
    }
