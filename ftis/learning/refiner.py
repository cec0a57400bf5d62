"""The refiner: for one tree, an MLP from the horizon to a Gaussian over biasings, trained by the cross-entropy
method."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ftis.core.arrays import Array
from ftis.core.files import PathLike
from ftis.core.progress import report
from ftis.core.runner import Runner
from ftis.core.streams import stream_key
from ftis.errors import InputError
from ftis.estimation.problem import Problem
from ftis.estimation.reweighting import Exposures, draw_exposures
from ftis.guide.rates import IDLE, KINDS, REPAIR
from ftis.learning.biasing import Biasing
from ftis.learning.inference import Adviser
from ftis.simulation.sampler import EXPECTED, TAKEN
from ftis.simulation.sampling import draw, draw_traced
from ftis.tree.rules import require_constant_rates

# The biasing is smooth in the horizon, so a few are interpolated. Their runs are all kept, within 16 MB.
MAX_HORIZONS, RUNS, RUN_DOUBLES = 6, 6000, 2_000_000
# The usual sizes of the cross-entropy method.
ROUNDS, CANDIDATES, ELITE_SHARE = 120, 64, 0.2
# A small network, as it has one input; the bonus keeps its spread from closing early.
WIDTH, LEARNING_RATE, ENTROPY_BONUS = 32, 0.02, 0.02
EVENT_REACH, GUIDED_PAIR_REACH = 2.0, 0.7  # in logs, around the networks' proposal
FRESH_RUNS = 20_000  # enough to tell two variances a fifth apart


class _Policy(nn.Module):
    """Its draws are squashed into (-1, 1), which stands for the allowed range."""

    def __init__(self, size: int, spread: float) -> None:
        super().__init__()
        last = nn.Linear(WIDTH, size)
        nn.init.zeros_(last.weight)
        nn.init.zeros_(last.bias)
        self.mean = nn.Sequential(nn.Linear(1, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh(), last)
        self.log_spread = nn.Parameter(torch.full((size,), math.log(spread)))


class _Target(NamedTuple):
    """One horizon: the runs that score its candidates, and the box that these lie in."""

    runs: Exposures
    low: Array
    high: Array

    def place(self, draws: Tensor) -> Array:
        shares = (np.tanh(draws.detach().double().numpy()) + 1) / 2
        return self.low + (self.high - self.low) * shares.reshape(*shares.shape[:-1], *self.low.shape)


def _search(targets: list[_Target], horizons: Array, spread: float, runner: Runner, share: float) -> list[Array]:
    policy = _Policy(targets[0].low.size, spread)
    optimiser = torch.optim.Adam(policy.parameters(), LEARNING_RATE)
    logs = np.log(horizons)
    inputs = torch.tensor((logs - logs.mean()) / max(logs.std(), 1e-9), dtype=torch.float32)[:, None]
    for done in range(ROUNDS):
        if runner.is_spent(share):
            break
        report("refining", done / ROUNDS)
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - done / ROUNDS)
        gaussian = torch.distributions.Normal(policy.mean(inputs)[:, None], policy.log_spread.exp())
        noise = torch.randn(len(targets), CANDIDATES // 2, targets[0].low.size)
        draws = (gaussian.mean + gaussian.stddev * torch.cat([noise, -noise], dim=1)).detach()
        scores = np.array(
            [target.runs.log_second_moment(target.place(own)) for target, own in zip(targets, draws, strict=True)]
        )
        best, elite = torch.tensor(-np.nan_to_num(scores, nan=1e30).clip(max=1e30)).topk(
            round(ELITE_SHARE * CANDIDATES)
        )
        weights = (best - torch.logsumexp(best, dim=1, keepdim=True)).exp()
        likelihood = (weights * gaussian.log_prob(draws).sum(dim=2).gather(1, elite)).sum(dim=1).mean()
        optimiser.zero_grad()
        (-likelihood - ENTROPY_BONUS * gaussian.entropy().sum(dim=2).mean()).backward()
        optimiser.step()
    return [target.place(mean) for target, mean in zip(targets, policy.mean(inputs), strict=True)]


def _jumps(log_weights: Array, traces: Array) -> tuple[Array, Array, Array]:
    return log_weights, traces[:, TAKEN : TAKEN + KINDS], traces[:, EXPECTED : EXPECTED + KINDS]


class _Horizon:
    """For guided, a candidate is a change to the networks' log multipliers; for constant, the logs themselves."""

    def __init__(self, adviser: Adviser, time: float, runner: Runner, seed: int, share: float) -> None:
        problem, self.is_guided = adviser.problem, adviser.method == "guided"
        self.time, self.runner, self.seed, self.share = time, runner, seed, share
        outputs, events = adviser.outputs(time), len(problem.tree.events)
        self.proposal = outputs.multipliers(adviser.method, events)
        self.sampler = problem.guided(time).with_multipliers(outputs.multipliers("guided", events))
        self.count = max(min(RUNS, RUN_DOUBLES // (2 * KINDS * events)), 50)
        key = stream_key(seed, "refiner", time)
        if self.is_guided:
            # With expected jumps for exposures, the score of constant is a tight upper bound on that of guided.
            tally, parts = draw_traced(runner, self.sampler, time, key, self.count, _jumps, share)
            runs = Exposures(tally, *map(np.concatenate, zip(*parts, strict=True)))
            merged = (
                np.stack([part[:, :REPAIR].sum(axis=1), part[:, REPAIR]], axis=1)
                for part in (runs.counts, runs.exposures)
            )
            pooled, reach = Exposures(tally, runs.log_weights, *merged).pooled(), np.full((2, 1), GUIDED_PAIR_REACH)
            self.pair = _Target(pooled, -reach, reach)
            centre, width = np.zeros((KINDS, events)), np.full((KINDS, events), EVENT_REACH)
        else:
            runs = draw_exposures(runner, self.sampler, time, key, self.count, share)
            self.pair = _Target(runs.pooled(), *(end[:, None] for end in outputs.bounds))
            centre = np.log(self.proposal[[IDLE, REPAIR]])
            width = np.minimum(np.abs(centre), EVENT_REACH)  # α stays above 1, and β below
        if not len(runs.log_weights):
            raise InputError(f"no run failed by t={time:g}, so there is nothing to refine")
        # Reweighting cannot judge a transition that the runs hardly took.
        seen = (runs.counts > 0).sum(axis=0)
        width = width * seen / (seen + 30)
        self.by_event = _Target(runs, centre - width, centre + width)

    def multipliers(self, candidate: Array) -> Array:
        logs = candidate if len(candidate) == KINDS else candidate[[0, 0, 1]]
        return np.exp(logs) * (self.proposal if self.is_guided else np.ones_like(self.proposal))

    def fresh_variances(self, candidates: list[Array]) -> Array:
        key = stream_key(self.seed, "verdict", self.time)
        if self.is_guided:
            simulators, times = map(self.sampler.with_multipliers, candidates), np.array([self.time])
            tallies = [draw(self.runner, each, times, key, 0, FRESH_RUNS, self.share) for each in simulators]
            return np.array(
                [tally.relative_variance[0] if tally.count == FRESH_RUNS else math.inf for tally in tallies]
            )
        runs = draw_exposures(self.runner, self.sampler, self.time, key, self.count, self.share)
        if not len(runs.log_weights):
            return np.full(len(candidates), math.inf)
        return np.expm1(runs.log_second_moment(np.log(candidates)[:, [IDLE, REPAIR]]).clip(max=700))


def refine_problem(
    problem: Problem, method: str, runner: Runner, seed: int, checkpoint: PathLike | None, share: float
) -> Biasing:
    require_constant_rates(problem.tree, "the refiner")
    times = (
        problem.times
        if len(problem.times) <= MAX_HORIZONS
        else np.geomspace(problem.times[0], problem.times[-1], MAX_HORIZONS)
    )
    adviser = Adviser(problem, checkpoint, method)
    horizons = [_Horizon(adviser, float(time), runner, seed, share) for time in times[::-1]][::-1]
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    with torch.random.fork_rng():
        torch.manual_seed(seed % 2**63)
        pairs = _search([horizon.pair for horizon in horizons], times, 0.5, runner, 0.5 * share)
        by_event = _search([horizon.by_event for horizon in horizons], times, 0.15, runner, 0.8 * share)
    torch.set_num_threads(threads)
    rows = []
    for horizon, pair, own in zip(horizons, pairs, by_event, strict=True):
        candidates = [horizon.proposal, horizon.multipliers(pair), horizon.multipliers(own)]
        variances = horizon.fresh_variances(candidates)
        best = int(np.argmin(variances))
        ranges = np.exp(np.hstack([horizon.pair.low, horizon.pair.high])).tolist()
        verdict = ("networks", "pair", "events")[best], float(variances[0]), float(variances[best])
        rows.append((*np.exp(pair[:, 0]).tolist(), *ranges, *verdict, candidates[best].tolist()))
    keys = (
        "alpha",
        "beta",
        "alpha_range",
        "beta_range",
        "kept",
        "relative_variance_before",
        "relative_variance",
        "multipliers",
    )
    names = tuple(event.name for event in problem.tree.events)
    columns = dict(zip(keys, zip(*rows, strict=True), strict=True))
    return Biasing(tree=problem.tree.name, method=method, times=tuple(times.tolist()), events=names, **columns)
