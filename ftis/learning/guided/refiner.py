"""The refiner: for one tree, a search around the networks' biasing, judged on fresh runs."""

import math
from functools import partial
from typing import Any

import numpy as np

from ftis.errors import InputError
from ftis.interface.files import PathLike
from ftis.learning.biasing import Biasing
from ftis.learning.cross_entropy import Target, search, seeded
from ftis.learning.guided.inference import Adviser
from ftis.learning.guided.passes import refined_by_passes
from ftis.learning.scenario.refiner import refine_scenarios
from ftis.methods.guided.correction import EXIT_FACTOR, IDLE, KINDS, LOADS, REPAIR
from ftis.methods.guided.guidance import CONSTANT_RUNS, GUIDED_RUNS
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.guided.pilots import SURE_GAP
from ftis.methods.guided.reweighting import Exposures, draw_exposures
from ftis.methods.guided.sampler import expected_in, taken_in
from ftis.methods.guided.sampling import draw, draw_traced
from ftis.methods.guided.simulator import Simulator
from ftis.methods.problem import Problem
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key

# The biasing is smooth in the horizon, so a few are interpolated. Their runs are all kept, within 16 MB.
MAX_HORIZONS, RUNS, RUN_DOUBLES = 6, 6000, 2_000_000
EVENT_REACH, GUIDED_PAIR_REACH = 2.0, 0.7  # in logs, around the networks' proposal
FRESH_RUNS = 40_000  # enough to tell two variances a fifth apart
# Of the refiner's time, when each stage ends: the pair, the events, and for guided the passes.
STAGE_ENDS = {"constant": (0.5, 0.8, 0.8), "guided": (0.15, 0.25, 0.7)}


def _jumps(events: int, log_weights: Array, traces: Array) -> tuple[Array, Array, Array]:
    return log_weights, taken_in(traces)[..., :events], expected_in(traces)[..., :events]


class _Horizon:
    """For guided, a candidate is a change to the networks' log multipliers; for constant, the logs themselves."""

    def __init__(self, adviser: Adviser, time: float, runner: Runner, seed: int, share: float) -> None:
        problem, self.is_guided = adviser.problem, adviser.method == "guided"
        self.time, self.runner, self.seed, self.share = time, runner, seed, share
        outputs, events = adviser.outputs(time), len(problem.tree.events)
        self.proposal = outputs.multipliers(adviser.method, events)
        self.sampler = adviser.likeliest.first_simulator(time).with_multipliers(outputs.multipliers("guided", events))
        self.likeliest, self.events = adviser.likeliest, events
        self.count = max(min(RUNS, RUN_DOUBLES // (2 * KINDS * events)), 50)
        key = stream_key(seed, "refiner", time)
        if self.is_guided:
            # With expected jumps for exposures, the score of constant is a tight upper bound on that of guided.
            accumulator, parts = draw_traced(
                runner, self.sampler, time, key, self.count, partial(_jumps, events), share
            )
            runs = Exposures(accumulator, *map(np.concatenate, zip(*parts, strict=True)))
            merged = (
                np.stack([part[:, :REPAIR].sum(axis=1), part[:, REPAIR]], axis=1)
                for part in (runs.counts, runs.exposures)
            )
            pooled, reach = (
                Exposures(accumulator, runs.log_weights, *merged).pooled(),
                np.full((2, 1), GUIDED_PAIR_REACH),
            )
            self.pair = Target(pooled, -reach, reach)
            centre, width = np.zeros((KINDS, events)), np.full((KINDS, events), EVENT_REACH)
        else:
            runs = draw_exposures(runner, self.sampler, time, key, self.count, share)
            self.pair = Target(runs.pooled(), *(end[:, None] for end in outputs.bounds))
            centre = np.log(self.proposal[[IDLE, REPAIR]])
            width = np.minimum(np.abs(centre), EVENT_REACH)  # α stays above 1, and β below
        if not len(runs.log_weights):
            raise InputError(f"no run failed by t={time:g}, so there is nothing to refine")
        # Reweighting cannot judge a transition that the runs hardly took.
        seen = (runs.counts > 0).sum(axis=0)
        width = width * seen / (seen + 30)
        self.by_event = Target(runs, centre - width, centre + width)

    def _changed(self, candidate: Array) -> Array:
        """The networks' proposal under a candidate of the search."""
        table = self.proposal.copy() if self.is_guided else np.ones_like(self.proposal)
        table[:KINDS] *= np.exp(candidate if len(candidate) == KINDS else candidate[[0, 0, 1]])
        return table

    def verdict(self, pair: Array, by_event: Array, passes_end: float) -> dict[str, Any]:
        """The best on fresh runs, as fields of a biasing."""
        tables = {"networks": self.proposal, "pair": self._changed(pair), "events": self._changed(by_event)}
        if not self.is_guided:
            runs = draw_exposures(self.runner, self.sampler, self.time, self._verdict_key, self.count, self.share)
            logs = np.log([*tables.values()])[:, [IDLE, REPAIR]]
            scores = runs.log_second_moment(logs).clip(max=700) if len(runs.log_weights) else [math.inf] * len(logs)
            kept, fields = _best(list(tables), np.expm1(scores))
            return fields | {"multipliers": list(tables.values())[kept].tolist()}
        offers = [(name, self.sampler.with_multipliers(table)) for name, table in tables.items()]
        starts = [self.sampler]
        if self.likeliest.problem.has_dependence and not self.likeliest.guides_first:
            starts.append(self.likeliest.simulator(self.time))
        for turn, start in enumerate(starts):
            spent = self.runner.share_spent()
            end = spent + (passes_end - spent) / (len(starts) - turn)
            offers.insert(1, ("states", refined_by_passes(start, self.time, self.runner, self.seed, end)))
        kept, fields = _best([name for name, _ in offers], self._fresh_variances([each for _, each in offers]))
        table, guide = offers[kept][1].multipliers, offers[kept][1].guide
        return fields | {
            "multipliers": table[:KINDS, : self.events].tolist(),
            "corrections": table[KINDS:EXIT_FACTOR, : self.events].tolist(),
            "paces": np.append(table[EXIT_FACTOR], np.ones(LOADS))[:LOADS].tolist(),
            "guides": "chain" if len(guide.solved.keys) else "surrogate",
        }

    @property
    def _verdict_key(self) -> np.uint64:
        return stream_key(self.seed, "verdict", self.time)

    def _fresh_variances(self, simulators: list[Simulator]) -> Array:
        """A biasing that reads clearly lower than another has starved some way to fail, however calm it looks."""
        times = np.array([self.time])
        accumulators = [
            draw(self.runner, each, times, self._verdict_key, 0, FRESH_RUNS, self.share) for each in simulators
        ]
        variances = np.array(
            [own.relative_variance[0] if own.count == FRESH_RUNS else math.inf for own in accumulators]
        )
        means = np.array([own.mean[0] for own in accumulators])
        margins = SURE_GAP * np.sqrt(variances.clip(max=1e30) / FRESH_RUNS)
        is_low = means * (1 + margins) < (means * (1 - margins)).max()
        return np.where(is_low, math.inf, variances)


def _best(names: list[str], variances: Array) -> tuple[int, dict[str, Any]]:
    best = int(np.argmin(variances))
    before, after = float(variances[0]), float(variances[best])
    return best, {"kept": names[best], "relative_variance_before": before, "relative_variance": after}


def refine_problem(
    problem: Problem, method: str, runner: Runner, seed: int, checkpoint: PathLike | None, share: float
) -> Biasing:
    if method == "scenario":
        return refine_scenarios(problem, runner, seed, checkpoint, share)
    (CONSTANT_RUNS if method == "constant" else GUIDED_RUNS).require(problem.tree)
    times = (
        problem.times
        if len(problem.times) <= MAX_HORIZONS
        else np.geomspace(problem.times[0], problem.times[-1], MAX_HORIZONS)
    )
    adviser = Adviser(Likeliest(problem, runner), checkpoint, method)
    pair_end, events_end, passes_end = (share * end for end in STAGE_ENDS[method])
    horizons = [_Horizon(adviser, float(time), runner, seed, share) for time in times[::-1]][::-1]
    with seeded(seed):
        pairs = search([horizon.pair for horizon in horizons], times, 0.5, runner, pair_end)
        by_event = search([horizon.by_event for horizon in horizons], times, 0.15, runner, events_end)
    rows = []
    for turn, (horizon, pair, own) in enumerate(zip(horizons, pairs, by_event, strict=True)):
        spent = runner.share_spent()
        row = dict(zip(("alpha", "beta"), np.exp(pair[:, 0]).tolist(), strict=True))
        ranges = np.exp(np.hstack([horizon.pair.low, horizon.pair.high])).tolist()
        row |= dict(zip(("alpha_range", "beta_range"), ranges, strict=True))
        rows.append(row | horizon.verdict(pair, own, spent + (passes_end - spent) / (len(horizons) - turn)))
    names = tuple(event.name for event in problem.tree.events)
    columns: dict[str, Any] = {key: tuple(row[key] for row in rows) for key in rows[0]}
    return Biasing(tree=problem.tree.name, method=method, times=tuple(times.tolist()), events=names, **columns)
