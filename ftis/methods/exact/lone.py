"""Independent events, each by itself: its chance of being down, and its frequency of failing, at any time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import TooLargeError
from ftis.methods.costs import TEST_SECONDS
from ftis.methods.exact.quadrature import Roughness
from ftis.methods.exact.renewal import Renewals, first_life, spread_of
from ftis.methods.exact.tested import TestedEvents, has_constant_rates
from ftis.methods.problem import Problem
from ftis.model.derived import Mode, Wave, Window, is_timed
from ftis.model.elements import Event, Schedule
from ftis.model.expression import evaluate
from ftis.model.rules import MAX_VISITS, check_visits, is_young
from ftis.model.traits import INDEPENDENT, LAWS, Support
from ftis.model.tree import Tree
from ftis.model.two_state import two_state
from ftis.model.visits import SAME_INSTANT, in_order, visit_times
from ftis.process.laws import quantiles
from ftis.runtime.arrays import TINY, Array
from ftis.runtime.progress import is_past

FINE, COARSE = 2, 1  # of the renewal equation's grid; the gap between the two is its error
MOST_SPANS = 200  # between replacements, that differ in their tests; each needs an equation of its own
# A life whose quartiles lie closer than this share of its mean could fall between the nodes of a quadrature.
NARROW, NARROW_MARKS = 0.2, np.array([1e-12, 1e-6, 1e-3, 0.1, 0.7, 2.5, 7, 25])
OUT_OF_TIME = "the exact solver did not finish in the time allowed; raise --max-seconds"
LONE = Support("the decision diagram", f"{INDEPENDENT} {LAWS} formula phase duration")
Curves = Callable[[Array], tuple[Array, Array]]


class EventMeasures(NamedTuple):
    """Shaped (event, time)."""

    down: Array
    up: Array
    frequency: Array


def require_time(deadline: float) -> None:
    if is_past(deadline):
        raise TooLargeError(OUT_OF_TIME)


def has_closed_form(event: Event) -> bool:
    """Visits aside."""
    if is_timed(event):
        return isinstance(event, Window)
    return not event.is_repaired or not (event.life or event.repair or event.phases > 1)


def closed_forms(events: Sequence[Event], times: Array) -> EventMeasures:
    values = np.array([(event.probability, event.failure_rate, event.repair_rate) for event in events], float)
    initial, failure, repair = values.reshape(-1, 3).T[..., None]
    down, up = two_state(initial, failure, repair, times)
    frequency = failure * up
    for index, event in enumerate(events):
        if isinstance(event, Window):
            down[index], up[index] = event.wave.holds(times), ~event.wave.holds(times)
        elif event.law is not None:
            down[index] = evaluate(event.law, times)
            up[index] = 1 - down[index]
            if not (is_valid := (down[index] >= 0) & (down[index] <= 1)).all():
                value, time = down[index][~is_valid][0], times[~is_valid][0]
                raise event.error(f"its probability is {value:g} at t={time:g}, outside 0 to 1")
        elif event.life or event.phases > 1:
            parts = (1 - event.probability) * np.array(first_life(event, event.age, times))
            down[index], up[index], frequency[index] = event.probability + parts[0], parts[1], parts[2]
    return EventMeasures(down, up, frequency)


def _between_replacements(
    event: Event, is_hidden: bool, visits: Array, replaces: NDArray[np.bool_], end: float, fineness: int
) -> Curves:
    """Each replacement starts the part afresh. Spans with the same tests share their solution."""
    starts, spans = np.append(0, visits[replaces]), np.cumsum(replaces)
    longest, known, solvers = max(np.diff(starts, append=end).max(), TINY), dict[object, Curves](), []
    for span, start in enumerate(starts):
        tests = visits[(spans == span) & ~replaces] - start
        key = span > 0 and bool(event.age or event.probability), np.round(tests / longest, 10).tobytes()
        if key not in known and len(known) >= MOST_SPANS:
            raise TooLargeError(f'the tests of "{event.name}" fall differently after each replacement')
        if key not in known and (is_hidden or not has_closed_form(event)):
            known[key] = Renewals(event, span > 0, tests if is_hidden else None, longest, fineness).at
        elif key not in known:
            own = replace(event, age=0.0, probability=0.0) if span else event
            known[key] = lambda times, own=own: tuple(part[0] for part in closed_forms([own], times)[::2])  # type: ignore[misc,assignment]
        solvers.append(list(known).index(key))

    def curves(times: Array) -> tuple[Array, Array]:
        late = times * (1 + SAME_INSTANT)
        span, values = np.searchsorted(starts, late, "right") - 1, np.zeros((2, len(times)))
        for index, solver in enumerate(known.values()):
            if (own := np.array(solvers)[span] == index).any():
                values[:, own] = solver(late[own] - starts[span[own]])
        return np.clip(values[0], 0, 1), np.maximum(values[1], 0)

    return curves


class LoneEvents:
    """The events of a static tree, up to a horizon. Refused if one of them has no equation of its own."""

    def __init__(self, tree: Tree, horizon: float, fineness: int = FINE, deadline: float = math.inf) -> None:
        LONE.require(tree)
        check_visits(tree, horizon)
        self.tree, self.horizon, self.is_on_a_grid = tree, horizon, False
        self.seconds_per_time = 0.0  # nominal, for the sums over earlier tests, which dwarf all else
        self.schedules: dict[str, list[Schedule]] = {}
        for schedule in tree.schedules:
            for name in schedule.members:
                self.schedules.setdefault(name, []).append(schedule)
        self.waves: dict[Wave, list[int]] = {}
        for index, event in enumerate(tree.events):
            if isinstance(event, Window):
                self.waves.setdefault(event.wave, []).append(index)
        if sum(horizon / wave.every for wave in self.waves) > MAX_VISITS:
            raise TooLargeError("the phases change too often for a quadrature; use --method auto")
        self.solved: dict[int, Curves] = {}
        known: dict[object, Curves] = {}  # plants are full of like parts
        tested: dict[tuple[object, ...], list[int]] = {}
        for index, event in enumerate(tree.events):
            own = self.schedules.get(event.name, [])
            visits = tuple((item.kind, item.period, item.offset) for item in own)
            if any(item.kind == "test" for item in own) and has_constant_rates(event):
                tested.setdefault(visits, []).append(index)
            elif own or not has_closed_form(event):
                require_time(deadline)
                key = (
                    replace(replace(event, devices=()) if isinstance(event, Mode) else event, name="event", label=""),
                    visits,
                )
                self.solved[index] = known[key] = known.get(key) or self._solve(event, own, fineness)
        self.tested = []
        for indices in tested.values():
            require_time(deadline)
            events = [tree.events[index] for index in indices]
            self.tested.append((indices, TestedEvents(events, *self._visits(self.schedules[events[0].name]))))

    def _visits(self, schedules: Sequence[Schedule]) -> tuple[Array, NDArray[np.bool_]]:
        times, owners = in_order(
            [np.zeros(0), *(visit_times(own.offset, own.period, self.horizon) for own in schedules)]
        )
        return times, np.array([False, *(item.kind == "replace" for item in schedules)])[owners]

    def _solve(self, event: Event, schedules: list[Schedule], fineness: int) -> Curves:
        is_hidden = any(item.kind == "test" for item in schedules)
        if event.law:
            raise event.error("its probability is a formula of time, on which a test or a replacement cannot act")
        if (event.renewal == "old" and event.life) or (is_hidden and (event.interval or event.phases) < event.phases):
            raise TooLargeError(f'"{event.name}" is not as new after each failure alone; use --method auto')
        if event.life and event.life.family == "fixed":
            raise TooLargeError(f'"{event.name}" has a fixed life, which has no density; use --method auto')
        self.is_on_a_grid |= is_hidden or not has_closed_form(event)
        visits, replaces = self._visits(schedules)
        self.seconds_per_time += is_hidden * TEST_SECONDS * len(visits) / (1 + replaces.sum())
        return _between_replacements(event, is_hidden, visits, replaces, self.horizon, fineness)

    def at(self, times: Array) -> EventMeasures:
        if not (self.solved or self.tested):
            return closed_forms(self.tree.events, times)
        measures, values = np.empty((3, len(self.tree.events), len(times))), dict[Curves, tuple[Array, Array]]()
        visited = self.solved.keys() | {index for indices, _ in self.tested for index in indices}
        for indices, events in self.tested:
            measures[:, indices] = events.at(times)
        if others := [index for index in range(len(self.tree.events)) if index not in visited]:
            measures[:, others] = closed_forms([self.tree.events[index] for index in others], times)
        for index, curves in self.solved.items():
            measures[0, index], measures[2, index] = values[curves] = values.get(curves) or curves(times)
            measures[1, index] = 1 - measures[0, index]
        return EventMeasures(*measures)

    def young_starts(self) -> dict[float, list[int]]:
        """The moments at which events whose hazard falls from infinity are new, with those events."""
        starts: dict[float, list[int]] = {}
        for index, event in enumerate(self.tree.events):
            if is_young(event):
                visits, replaces = self._visits(self.schedules.get(event.name, []))
                for start in [0.0] * (not event.age) + visits[replaces & (visits < self.horizon)].tolist():
                    starts.setdefault(start, []).append(index)
        return starts

    def early_chances(self, index: int, start: float, lag: float) -> tuple[float, float]:
        """Of being down and up so soon after such a moment that no repair has ended."""
        event = self.tree.events[index]
        initial, (failed, lasted, _) = event.probability * (not start), first_life(event, 0.0, np.array([lag]))
        return initial + (1 - initial) * failed[0], (1 - initial) * lasted[0]

    @cached_property
    def roughness(self) -> Roughness:
        """The visits, and the moments at which a bounded life or repair that began at one of them can end."""
        breaks, shortest = (
            [visit_times(item.offset, item.period, self.horizon) for item in self.tree.schedules],
            math.inf,
        )
        for event in self.tree.events:
            bounded = [law for law in (event.life, event.repair) if law and law.family in ("fixed", "uniform")]
            lags, visits = [lag for law in bounded for lag in law.parameters], self.schedules.get(event.name, [])
            lags += [law.location for law in (event.life, event.repair) if law and law.location]
            if event.life and event.life not in bounded and spread_of(event.life) < NARROW * event.life.mean:
                lags += quantiles(event.life, NARROW_MARKS).tolist()
            if lags:
                starts = np.append([0, -event.age], self._visits(visits)[0])
                breaks.append(np.maximum(np.add.outer(starts, lags).ravel(), 0))
            if visits and event.is_repaired and event.repair not in bounded:
                shortest = min(shortest, event.repair.mean if event.repair else 1 / event.repair_rate)
        breaks += [wave.edges(self.horizon) for wave in self.waves]
        return Roughness(np.concatenate([np.zeros(0), *breaks]), shortest)


def lone_events(problem: Problem) -> LoneEvents:
    return problem.derived(_up_to_the_horizon)


def _up_to_the_horizon(problem: Problem) -> LoneEvents:
    return LoneEvents(problem.tree, problem.horizon)
