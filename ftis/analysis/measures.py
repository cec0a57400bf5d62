"""Unavailability, failure frequency, mean time to failure and downtime, each by the best way that the tree allows."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ftis.errors import InputError, TooLargeError, attempt
from ftis.estimation.solving import method_after, solve, solve_near
from ftis.methods.exact.chain import Chain
from ftis.methods.exact.diagram import cases_at_once, failure_lasts, top_chance
from ftis.methods.exact.lone import LoneEvents, closed_forms, has_closed_form, lone_events
from ftis.methods.exact.long_run import long_run_law, mean_time_to_failure
from ftis.methods.exact.quadrature import integrals
from ftis.methods.exact.renewal import life_of
from ftis.methods.exact.solver import whole_chain
from ftis.methods.exact.transient import transient
from ftis.methods.options import Options
from ftis.methods.plain import PLAIN
from ftis.methods.plain.runs import SQUARES, SUM, Runs
from ftis.methods.problem import Problem
from ftis.methods.shared.circuit import surrogate_of
from ftis.model.elements import Event
from ftis.model.lowering import stages_as_law
from ftis.model.measures import (
    FREQUENCY,
    HAS_FAILED,
    MEAN_FREQUENCY,
    MEAN_SHORTFALL,
    MEAN_UNAVAILABILITY,
    UNAVAILABILITY,
    UNRELIABILITY,
    Measure,
)
from ftis.model.traits import traits_of
from ftis.model.tree import Tree
from ftis.process.laws import quantiles, tabulate
from ftis.process.layout import lay_out
from ftis.process.timers import find_timetable
from ftis.runtime.arrays import Array, new_stop
from ftis.runtime.runner import Runner, split
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Z_95

SMALL_CHAIN, SMALL_SECONDS = 20_000, 2.0  # the limits where there is another way to the answer
Figure = dict[str, Any]
# In mean repair times of the slowest event: when the start is forgotten, and when it no longer counts in a mean.
SETTLED, LONG = 100, 2000
STEADY = 20  # likewise, when the start no longer decides which ways to fail matter
# A measure may take two shares of the time until so many have gone in all. The first ones need wide scenarios, which
# the others then do without.
EARLY_SHARES = 3
MOST_LOAD = 0.3  # a busier crew takes far longer than its slowest repair to settle
LIFETIMES, LIVES_IN_PIECE = 40_000, 500  # lives of about exponential length then give their mean to ±1%
NEVER, LONG_RUN = 1e30, 1e200  # past any life; and so late that every rate has had its effect
OUTLIVED = 40  # mean lives, after which e^-40 of a part is left
LAST_HAZARD = 200.0  # cumulative; even the widest law that is taken has its mean well before it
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


def _failed_at_start(tree: Tree, event: Event) -> Event:
    if event.phases > 1 and not event.interval:
        event = stages_as_law(tree, event)
    return replace(event, probability=1.0, law=None)


class Measures:
    """Each method gives a figure, or raises InputError with the reason why there is none."""

    def __init__(self, problem: Problem, settings: Options, runner: Runner) -> None:
        # A method or a biasing that was asked for is for the unreliability, and may not cover these.
        self.settings = Options(
            rel_error=settings.rel_error, seed=settings.seed, exact=settings.exact, learned=settings.learned
        )
        self.problem, self.runner = problem, runner
        self.events, self.time = problem.tree.events, float(problem.times[-1])
        self.is_static = (
            not problem.has_dependence and attempt(lambda: (problem.diagram, lone_events(problem))) is not None
        )
        self.known: dict[int, float] = {}  # by target, the first value that was found at the time asked
        self.method = "auto"  # that found the unreliability
        self.has_formulas = any(event.law is not None for event in self.events)

    def _small_chain(self, absorbing: bool, measure: Measure = UNAVAILABILITY) -> Chain | None:
        if not self.settings.exact or self.problem.is_timed or method_after(self.method, self.problem) != "auto":
            return None
        tree = self.problem.changed(measure=measure).tree
        return attempt(lambda: whole_chain(lay_out(tree), self.runner.anew(), SMALL_CHAIN, absorbing=absorbing))

    def _expected(self, measure: Measure, time: float) -> float:
        """In a steady state, a measure follows from any other with the same target. 0 if none is known."""
        settling = attempt(self._settling_time)
        if self.problem.is_timed or not settling or self.time < STEADY * settling:
            return 0.0
        known = self.known.get(measure.target, 0.0)
        if measure != UNRELIABILITY or known == 1:
            return known
        return -math.expm1(math.log1p(-known) * time / self.time)

    def _solved(self, measure: Measure, time: float) -> Figure:
        problem = self.problem.changed(measure=measure, times=np.array([time]))
        method = method_after(self.method, problem)
        settings = replace(self.settings, exact=self.settings.exact or self.is_static, method=method)
        solved = partial(solve_near, known=known) if (known := self._expected(measure, time)) else solve
        shares = 1 if self.runner.is_spent(EARLY_SHARES) else 2
        curve = solved(problem, settings, self.runner.anew(shares * self.runner.seconds))
        (point,) = curve.points
        if not point.is_supported:
            raise TooLargeError(UNSUPPORTED)
        if time == self.time:
            self.known.setdefault(measure.target, point.value)
        return figure(point.value, "exact" if curve.method == "exact" else "simulation", point.error)

    def _settling_time(self) -> float:
        if self.problem.has_clocks or self.problem.tree.schedules or any(event.phases > 1 for event in self.events):
            raise TooLargeError("no exact chain holds this tree, and ages or visits hide when the long run begins")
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
        return self._solved(UNAVAILABILITY, self.time)

    def mean_unavailability(self) -> Figure:
        return self._solved(MEAN_UNAVAILABILITY, self.time)

    def _long_run_chances(self) -> tuple[Array, Array]:
        """A part that is made new by each repair is down for the repair's share of a cycle, whatever its laws."""
        down, up, _ = closed_forms(
            [replace(event, life=None, age=0.0, failure_rate=1.0) if event.life else event for event in self.events],
            np.array([LONG_RUN]),
        )
        for index, event in enumerate(self.events):
            if not has_closed_form(event):
                life = tabulate(law, 0.0, [])[2] if (law := life_of(event)) else math.inf
                repair = tabulate(event.repair, event.repair_rate, [])[2]
                down[index], up[index] = repair / (life + repair), 1 / (1 + repair / life)
        return down, up

    def long_run_unavailability(self) -> Figure:
        if self.has_formulas:
            raise InputError("an event's probability is a formula of time, which need not settle")
        if find_timetable(self.problem.tree):
            raise InputError("under phases it does not settle; see the mean unavailability")
        if any(schedule.every for schedule in self.problem.tree.schedules) or "shift" in traits_of(self.problem.tree):
            raise InputError("under shifts or visits at fixed times it does not settle; see the mean unavailability")
        if self.is_static:
            return figure(top_chance(self.problem.diagram, *self._long_run_chances())[0], "exact")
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

    def mean_shortfall(self) -> Figure:
        return self._solved(MEAN_SHORTFALL, self.time)

    def long_run_shortfall(self) -> Figure:
        if not (chain := self._small_chain(False, MEAN_SHORTFALL)):
            raise TooLargeError("only a small exact chain gives it; ask for the mean over a long mission")
        return figure(float(long_run_law(chain) @ chain.severity), "exact")

    def failure_frequency(self) -> Figure:
        return self._solved(FREQUENCY, self.time)

    def mean_failure_frequency(self) -> Figure:
        return self._solved(MEAN_FREQUENCY, self.time)

    def mean_time_to_failure(self) -> Figure:
        if self.has_formulas:
            raise InputError("an event's probability is a formula of time, which holds for the mission only")
        if self.problem.is_timed:
            raise TooLargeError("it is not worked out for a tree with phases, a delay or a test that takes time")
        if self.is_static and failure_lasts(self.problem.tree, self.time):
            return self._lifetime_without_repair()
        if (chain := self._small_chain(absorbing=True)) and (
            value := attempt(lambda: mean_time_to_failure(chain))
        ) is not None:
            return figure(value, "exact")
        if settling := attempt(self._settling_time):
            # Long after the start, a rare first failure comes at a constant rate.
            late = LONG * settling
            if surrogate_of(self.problem).expected_chance(late) < 0.5:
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
            return circuit.probabilities(*closed_forms(self.events, times)[:2])[circuit.top, 1].copy()

        if working(np.array([LONG_RUN]))[0] > 0:
            return figure(math.inf, "exact")
        lives = {law for law in map(life_of, self.events) if law}
        # The panels double from the shortest life to the longest, as any of them may set the mean.
        ends = np.array([quantiles(law, np.array([1.0, LAST_HAZARD])) for law in lives] or [np.ones(2)])
        span = np.array([ends[:, 0].min() / 2, 2 * ends[:, 1].max()])
        roughness = LoneEvents(self.problem.tree, span[-1]).roughness
        values, errors = integrals(working, span, cases_at_once(circuit), roughness)
        return figure(values[-1], "exact", errors[-1])

    def _mean_lifetime(self) -> Figure:
        if self.problem.tree.schedules:
            raise TooLargeError("no exact chain holds this tree, and whole lives would take too many visits")
        PLAIN.support.require(self.problem.tree)
        key, pieces = stream_key(self.settings.seed, "lifetimes"), split(0, LIFETIMES, LIVES_IN_PIECE)
        runs = Runs(self.problem.layout.system, self.problem.clock_rules, np.array([NEVER]), HAS_FAILED, True, key)
        runs.draw((0, 0), new_stop(), only_prepare=True)
        parts = zip(self.runner.anew().map(runs.draw, pieces), pieces, strict=True)
        # A piece that was cut short would favour short lives.
        if len(whole := [sums[:, 0] for (done, _, sums, _), (_, count) in parts if done == count]) < 4:
            raise TooLargeError("the exact chain is too large, and whole lives take too long to simulate")
        count = len(whole) * LIVES_IN_PIECE
        mean, square = np.sum(whole, axis=0)[[SUM, SQUARES]] / count
        if math.isinf(mean):
            return figure(math.inf, "simulation")
        if any(event.probability for event in self.events) or any(
            item.probability < 1 for item in self.problem.tree.dependencies
        ):
            raise TooLargeError("the exact chain is too large, and a rare Bernoulli draw could make a life endless")
        return figure(mean, "simulation", math.sqrt(max(square - mean**2, 0) / count))

    def downtime_after(self, names: Sequence[str]) -> Figure:
        """The expected time down within the mission, when these events are failed at its start."""
        forced = {
            event.name: _failed_at_start(self.problem.tree, event) for event in self.events if event.name in names
        }
        share = Measures(self.problem.changed(forced), self.settings, self.runner).mean_unavailability()
        return figure(share["value"] * self.time, share["method"], share["std_error"] * self.time) | {
            "events": list(names)
        }
