"""What guided runs say about F(t): its sensitivity to each rate, and the sequences of failures behind it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.analysis.devices import draw_entry
from ftis.analysis.necessary_failures import drop_bystanders
from ftis.errors import TooLargeError
from ftis.methods.guided.horizons import Horizons
from ftis.methods.guided.pilots import Pilots
from ftis.methods.guided.reweighting import exposures_of
from ftis.methods.guided.sampler import ENDS_DOWN, FAILED_AT, FAILED_BY
from ftis.methods.guided.sampling import draw_traced
from ftis.methods.shared.circuit import surrogate_of
from ftis.process.system import PART, System, new_scratch
from ftis.runtime.arrays import LOG_OF_NOTHING, Array
from ftis.runtime.compiled import prepare
from ftis.runtime.progress import report
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Z_95, samples_for
from ftis.sampling.curve import points_of
from ftis.sampling.precision import Goal, sample_until_precise

# Sensitivities need more runs than F does. Their traces are large, so runs times events is bounded too.
RUNS, LEAST_RUNS, MOST_VALUES = (20_000, 200_000), 1000, 16_000_000
TRIAL_ERROR = 0.03  # a way to fail with a smaller share than this changes no ranking


class _Sums(NamedTuple):
    """Over runs, with weights w scaled by exp(-log_scale) and scores s, shaped (failure or repair, event)."""

    log_scale: float
    scores: Array  # Σ w·s, Σ w²·s and Σ w²·s²
    sequences: dict[tuple[int, ...], list[float]]  # Σ w and Σ w²


@dataclass(frozen=True)
class _Summarise:
    system: System

    def _orders(self, traces: Array) -> NDArray[np.int64]:
        """What is down at the end, by when it began; a Bernoulli draw behind its trigger. Dependents without a
        Bernoulli draw follow from their triggers, and are not listed."""
        events, bernoullis = self.system.events, traces[:, FAILED_BY].astype(np.int64) - 1
        is_listed = (traces[:, ENDS_DOWN] > 0) & (events["role"] == PART)
        is_listed &= (traces[:, FAILED_AT] > 0) | (bernoullis >= 0) | (events["bernoulli"] >= 0)
        is_drawn = (bernoullis >= 0) & (bernoullis != events["bernoulli"])
        places = np.lexsort((is_drawn, np.where(is_listed, traces[:, FAILED_AT], np.inf)))
        entries = np.where(is_listed, np.where(is_drawn, len(events) + bernoullis, np.arange(len(events))), -1)
        return np.ascontiguousarray(np.take_along_axis(entries, places[:, : is_listed.sum(axis=1).max(initial=0)], 1))

    def __call__(self, log_weights: Array, traces: Array) -> _Sums:
        log_scale = float(log_weights.max(initial=LOG_OF_NOTHING))
        weights = np.exp(log_weights - log_scale)
        # A run's log-likelihood rises with a log rate by how often the transition happened, less how often it was due.
        _, counts, exposures = exposures_of(log_weights, traces)
        scores = counts - exposures
        sums = [np.tensordot(weights**power, values, 1) for power, values in ((1, scores), (2, scores), (2, scores**2))]
        drop_bystanders(self.system, new_scratch(self.system), orders := self._orders(traces))
        sequences: dict[tuple[int, ...], list[float]] = {}
        for order, weight in zip(orders.tolist(), weights.tolist(), strict=True):
            held = sequences.setdefault(tuple(event for event in order if event >= 0), [0.0, 0.0])
            held[0], held[1] = held[0] + weight, held[1] + weight * weight
        return _Sums(log_scale, np.array(sums), sequences)


def find_causes(pilots: Pilots, listed: int, sequences_only: bool) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """Rows of sensitivities and of sequences. The runs are those of an estimate with the same seed, and more."""
    problem, horizon = pilots.problem, float(pilots.problem.times[-1])
    # A rough estimate first, so that the check for missed probability has passed the biasing, or has had it mended.
    trial, system, events = Horizons(pilots), problem.layout.system, problem.tree.events
    (vouched,) = sample_until_precise(trial, Goal(max(pilots.rel_error, TRIAL_ERROR)), pilots.runner).points
    choice = trial.horizons[0].choice
    report("finding the causes")
    prepare(drop_bystanders, system, new_scratch(system), np.zeros((0, 0), np.int64))
    wanted = np.clip(2 * samples_for(choice.pilot.relative_variance[-1], pilots.rel_error), *RUNS)
    # Long sequences are slow to prune, and too many for more runs to rank.
    steps = 1 + choice.pilot.steps / max(choice.pilot.count, 1) if sequences_only else 0
    count = int(max(min(wanted, MOST_VALUES / len(events) / max(steps**2 / 4, 1)), LEAST_RUNS))
    key = stream_key(pilots.seed, "estimate", horizon)
    accumulator, parts = draw_traced(pilots.runner, choice.simulator, horizon, key, count, _Summarise(system))
    if not (
        vouched.is_supported
        and points_of(accumulator, False)[0].is_supported
        and surrogate_of(problem).is_guide_complete
    ):
        raise TooLargeError("too few runs failed the top" + " in the time allowed" * pilots.runner.is_spent())
    (total, squares, _), sums = accumulator.sums[:, 0], np.zeros_like(parts[0].scores)
    sequences: dict[tuple[int, ...], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for part in parts:
        factor = math.exp(part.log_scale - accumulator.log_scale)
        sums += part.scores * np.array([factor, factor**2, factor**2])[:, None, None]
        for order, (first, second) in part.sequences.items():
            sequences[order][0] += first * factor
            sequences[order][1] += second * factor**2
    means = sums[0] / total
    # The last term allows for a transition too rare to have been seen at all.
    errors = np.sqrt(
        np.maximum(sums[2] - 2 * means * sums[1] + means**2 * squares, 0) / total**2 + (squares / total**2) ** 2
    )
    # A part that must be found is repaired by its job. With clocks the runs have no such scores.
    own = [
        np.arange(len(events)),
        np.where(system.events["partner"] >= 0, system.events["partner"], np.arange(len(system.events))),
    ]
    sensitivities = [
        {"event": event.name, "rate": rate}
        | signed_figure(means[kind, own[kind][index]], errors[kind, own[kind][index]])
        for index, event in enumerate(events)
        for kind, rate in enumerate(("failure", "repair"))
        if getattr(event, f"{rate}_rate") and not problem.has_clocks
    ]
    rows, names = [], dict(enumerate(event.name for event in events))
    for name, bernoulli in problem.layout.bernoulli_of.items():
        names[len(system.events) + bernoulli] = draw_entry(problem.tree, name)
    for order, (first, second) in sorted(sequences.items(), key=lambda item: -item[1][0])[:listed]:
        share = first / total
        error = math.sqrt(max(second * (1 - 2 * share) + share**2 * squares, 0)) / total
        rows.append({"events": [names[entry] for entry in order], "share": float(share), "std_error": float(error)})
    return sorted(sensitivities, key=lambda row: -abs(row["value"])), rows


def signed_figure(value: float, error: float) -> dict[str, Any]:
    value, error = float(value), float(error)
    return {"value": value, "std_error": error, "ci_low": value - Z_95 * error, "ci_high": value + Z_95 * error}
