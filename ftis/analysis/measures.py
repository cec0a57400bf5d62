"""Unavailability, failure frequency, mean time to failure and downtime, each by the best way that the tree allows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ftis.core.arrays import Array
from ftis.core.measures import FREQUENCY, MEAN_FREQUENCY, MEAN_UNAVAILABILITY, UNAVAILABILITY, UNRELIABILITY, Measure
from ftis.core.quadrature import integral
from ftis.core.runner import Runner, split
from ftis.core.streams import stream_key
from ftis.core.tally import Z_95
from ftis.errors import InputError, TooLargeError, attempt
from ftis.estimation.options import Options
from ftis.estimation.problem import Problem
from ftis.exact.chain import Chain
from ftis.exact.diagram import MAX_VALUES, event_chances, failure_lasts, top_chance
from ftis.exact.long_run import long_run_law, mean_time_to_failure
from ftis.exact.solver import whole_chain
from ftis.exact.transient import transient
from ftis.pipeline.choice import solve
from ftis.tree.rules import has_dependent_events, negations

SMALL_CHAIN, SMALL_SECONDS = 20_000, 2.0  # the limits where there is another way to the answer
Figure = dict[str, Any]
# In mean repair times of the slowest event: when the start is forgotten, and when it no longer counts in a mean.
SETTLED, LONG = 100, 2000
MOST_LOAD = 0.3  # a busier crew takes far longer than its slowest repair to settle
LIFETIMES, LIVES_IN_PIECE = 40_000, 500  # lives of about exponential length then give their mean to ±1%
NEVER, LONG_RUN = 1e30, 1e200  # past any life; and so late that every rate has had its effect
OUTLIVED = 40  # mean lives, after which e^-40 of a part is left
UNSUPPORTED = "the runs made in the time allowed cannot support an interval"


def figure(value: float, method: str, error: float = 0.0) -> Figure:
    value, error = float(value), float(error)
    return {
        "value": value,
        "std_error": error,
        "ci_low": max(value - Z_95 * error, 0.0),
        "ci_high": value + Z_95 * error,
        "method": method,
    }


class Measures:
    """Each method gives a figure, or raises InputError with the reason why there is none."""

    def __init__(self, problem: Problem, settings: Options, runner: Runner) -> None:
        # A method or a biasing that was asked for is for the unreliability, and may not cover these.
        self.settings = Options(
            rel_error=settings.rel_error, seed=settings.seed, exact=settings.exact, learned=settings.learned
        )
        self.problem, self.runner = problem, runner
        self.events, self.time = problem.tree.events, float(problem.times[-1])
        self.is_static = not has_dependent_events(problem.tree) and attempt(lambda: problem.diagram) is not None
        self.has_laws = any(event.law is not None for event in self.events)
        self._cases = (
            max(MAX_VALUES // 4 // (len(self.events) + len(problem.diagram.nodes)), 1) if self.is_static else 0
        )

    def _down(self, times: Array) -> Array:
        return top_chance(self.problem.diagram, *event_chances(self.events, times))

    def _frequency(self, times: Array) -> Array:
        circuit, (down, up) = self.problem.diagram, event_chances(self.events, times)
        rates = np.array([event.failure_rate for event in self.events])[:, None]
        return (circuit.birnbaum(circuit.probabilities(down, up)) * rates * up).sum(axis=0)

    @property
    def _has_frequency(self) -> bool:
        is_two_state = not self.has_laws and all(event.phases == 1 for event in self.events)
        return self.is_static and is_two_state and not negations(self.problem.tree)

    def _small_chain(self, absorbing: bool) -> Chain | None:
        if not self.settings.exact:
            return None
        return attempt(lambda: whole_chain(self.problem.layout, self.runner.anew(), SMALL_CHAIN, absorbing=absorbing))

    def _solved(self, measure: Measure, time: float) -> Figure:
        curve = solve(self.problem.changed(measure=measure, times=np.array([time])), self.settings, self.runner.anew())
        (point,) = curve.points
        if not point.is_supported:
            raise TooLargeError(UNSUPPORTED)
        return figure(point.value, "exact" if curve.method == "exact" else "simulation", point.error)

    def _settling_time(self) -> float:
        rates = [
            (event.failure_rate, event.repair_rate) for event in self.events if event.failure_rate or event.probability
        ]
        if not rates or not all(repair for _, repair in rates):
            raise TooLargeError("the exact chain is too large, and some parts are never repaired")
        loads = [
            sum(
                event.failure_rate / event.repair_rate
                for event in self.events
                if event.name in crew.members and event.repair_rate
            )
            for crew in self.problem.tree.crews
        ]
        if max(loads, default=0) > MOST_LOAD:
            raise TooLargeError("the exact chain is too large, and a crew is too busy to tell when the long run begins")
        return 1 / min(repair for _, repair in rates)

    def unavailability(self) -> Figure:
        if self.is_static:
            return figure(self._down(self.problem.times)[0], "exact")
        return self._solved(UNAVAILABILITY, self.time)

    def mean_unavailability(self) -> Figure:
        if self.is_static:
            value, error = integral(self._down, self.time, self._cases)
            return figure(value / self.time, "exact", error / self.time)
        return self._solved(MEAN_UNAVAILABILITY, self.time)

    def long_run_unavailability(self) -> Figure:
        if self.has_laws:
            raise InputError("an event's probability is a formula of time, which need not settle")
        if self.is_static:
            return figure(self._down(np.array([LONG_RUN]))[0], "exact")
        if (chain := self._small_chain(absorbing=False)) and (law := attempt(partial(long_run_law, chain))) is not None:
            return figure(law[chain.is_failed].sum(), "exact")
        if chain and not self.problem.layout.has_repair:  # nothing can move once the slowest part has had its time
            slowest = max(chain.depth / chain.leaving[chain.leaving > 0].min(), 1.0)
            if solved := attempt(
                lambda: transient(
                    chain,
                    chain.is_failed[None].astype(float),
                    np.array([OUTLIVED * slowest]),
                    self.runner.anew(),
                    SMALL_SECONDS,
                )
            ):
                return figure(solved[0][0, 0], "exact")
        return self._solved(UNAVAILABILITY, SETTLED * self._settling_time())

    def failure_frequency(self) -> Figure:
        if self._has_frequency:
            return figure(self._frequency(self.problem.times)[0], "exact")
        return self._solved(FREQUENCY, self.time)

    def mean_failure_frequency(self) -> Figure:
        if self._has_frequency:
            value, error = integral(self._frequency, self.time, self._cases)
            return figure(value / self.time, "exact", error / self.time)
        return self._solved(MEAN_FREQUENCY, self.time)

    def mean_time_to_failure(self) -> Figure:
        if self.has_laws:
            raise InputError("an event's probability is a formula of time, which holds for the mission only")
        if self.is_static and failure_lasts(self.problem.tree, self.time):
            return self._lifetime_without_repair()
        if (chain := self._small_chain(absorbing=True)) and (
            value := attempt(lambda: mean_time_to_failure(chain))
        ) is not None:
            return figure(value, "exact")
        if settling := attempt(self._settling_time):
            # Long after the start, a rare first failure comes at a constant rate.
            late = LONG * settling
            if self.problem.expected_chance(late) < 0.5:
                found = self._solved(UNRELIABILITY, late)
                chance = found["value"]
                value = -late / math.log1p(-chance) if chance else math.inf
                # The start's own effect is still there, at one part in `LONG`.
                error = (
                    value * math.hypot(value * found["std_error"] / (1 - chance) / late, 1 / LONG) if chance else 0.0
                )
                return figure(value, "simulation" if found["method"] == "simulation" else "extrapolated", error)
        return self._mean_lifetime()

    def _lifetime_without_repair(self) -> Figure:
        circuit = self.problem.diagram

        def working(times: Array) -> Array:
            return circuit.probabilities(*event_chances(self.events, times))[circuit.top, 1].copy()

        if working(np.array([LONG_RUN]))[0] > 0:
            return figure(math.inf, "exact")
        slowest = max(
            ((event.phases + OUTLIVED) / event.failure_rate for event in self.events if event.failure_rate), default=1.0
        )
        value, error = integral(working, 2 * slowest, self._cases)
        return figure(value, "exact", error)

    def _mean_lifetime(self) -> Figure:
        simulator, key = self.problem.plain, stream_key(self.settings.seed, "lifetimes")
        simulator.prepare()
        pieces = split(0, LIFETIMES, LIVES_IN_PIECE)
        parts = self.runner.anew().map(
            lambda piece, stop: simulator.run(NEVER, key, piece[0], piece[1], stop)[0], pieces
        )
        # A piece that was cut short would favour short lives.
        whole = [part for part, (_, count) in zip(parts, pieces, strict=True) if len(part) == count]
        if len(whole) < 4:
            raise TooLargeError("the exact chain is too large, and whole lives take too long to simulate")
        runs = np.concatenate(whole)
        if not np.isfinite(runs["log_weight"]).all():
            return figure(math.inf, "simulation")
        if any(event.probability for event in self.events) or any(
            item.probability < 1 for item in self.problem.tree.dependencies
        ):
            raise TooLargeError("the exact chain is too large, and a rare throw of chance could make a life endless")
        return figure(runs["time"].mean(), "simulation", runs["time"].std(ddof=1) / math.sqrt(len(runs)))

    def downtime_after(self, names: Sequence[str]) -> Figure:
        """The expected time down within the mission, when these events are failed at its start."""
        forced = {
            event.name: replace(event, probability=1.0, phases=1, law=None)
            for event in self.events
            if event.name in names
        }
        share = Measures(
            self.problem.changed(forced, same_logic=False), self.settings, self.runner
        ).mean_unavailability()
        return figure(share["value"] * self.time, share["method"], share["std_error"] * self.time) | {
            "events": list(names)
        }
