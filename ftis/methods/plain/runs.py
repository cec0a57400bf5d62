"""Runs of the stepper under the true laws."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ftis.errors import TooLargeError
from ftis.methods.costs import PLAIN_STEP_SECONDS, START_STEPS, Forecast, natural_steps
from ftis.methods.problem import Problem
from ftis.model.measures import HAS_FAILED, IS_DOWN, IS_FAILING
from ftis.model.rules import check_frequency
from ftis.process.clocks import ClockRules, reschedule
from ftis.process.gates import copy_state, is_down
from ftis.process.stepper import UNLIMITED, Stepper, advance, new_stepper, repair_hazard, restart, true_hazard
from ftis.process.system import FIXED_TIMER, System
from ftis.runtime.arrays import Array, Stop, new_stop
from ftis.runtime.compiled import kernel, outlined_kernel, prepare
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner, split
from ftis.runtime.streams import Stream, new_stream, start_stream, stream_key, uniform
from ftis.sampling.curve import MIN_EFFECTIVE_SAMPLES, Curve, Point, binomial_point
from ftis.sampling.precision import LARGEST_BATCH, MIN_RUNS

HITS, SUM, SQUARES = range(3)
LARGEST_PIECE, MOST_GROWTH = 2**16, 30.0  # the first round's variance is rough


@outlined_kernel
def _failing_rate(system: System, stepper: Stepper, trial: Stepper, now: float, stream: Stream, stop: Stop) -> float:
    """Tries one transition, drawn by its rate. If that takes the top down, it stands for the rates of them all."""
    total, chosen = 0.0, 0
    for index in range(len(system.events)):
        clock = stepper.clocks[index]
        rate = true_hazard(system, stepper, index, now) * (system.events[index].role != FIXED_TIMER)
        if clock.is_down and clock.speed and system.events[index].repair:
            rate = repair_hazard(stepper, index, now)
        total += rate
        if rate > 0 and uniform(stream) * total <= rate:
            chosen = index
    if not total > 0:
        return 0.0
    copy_state(stepper.memory, trial.memory)
    reschedule(trial.clocks, trial.queue, chosen, now)
    advance(system, trial, now, bool(0), int(1), stream, stop)  # noqa: UP018, RUF046
    return total * is_down(trial.scratch.state, system.top)


@kernel
def _sample(
    system: System,
    stepper: Stepper,
    trial: Stepper,
    stream: Stream,
    times: Array,
    target: int,
    is_mean: bool,
    key: np.uint64,
    first: int,
    count: int,
    sums: Array,
    phases: Array,
    stop: Stop,
) -> tuple[int, int]:
    """Returns the runs that are done, and their steps. `phases` counts where runs end with the top down. The mean for
    a first failure is its time."""
    status, state, steps = stepper.status[0], stepper.scratch.state, 0
    for run in range(count):
        start_stream(stream, key, first + run)
        restart(stepper)
        advance(system, stepper, 0.0, target == HAS_FAILED, UNLIMITED, stream, stop)
        at_start = status.falls
        for index in range(len(times)):
            advance(system, stepper, times[index], target == HAS_FAILED, UNLIMITED, stream, stop)
            value = 1.0 if is_down(state, system.top) else 0.0
            if is_mean and target == HAS_FAILED:
                value = status.changed if value else math.inf
            elif target == IS_FAILING and not is_mean:
                value = 0.0 if value else _failing_rate(system, stepper, trial, times[index], stream, stop)
            elif is_mean:
                down_time = status.down_time + status.severity * (times[index] - status.changed)
                value = (down_time if target == IS_DOWN else status.falls - at_start) / times[index]
            sums[SQUARES + 1, index] = value
        if stop[0]:
            return run, steps
        for index in range(len(times)):
            value = sums[SQUARES + 1, index]
            sums[HITS, index] += value > 0
            sums[SUM, index] += value
            sums[SQUARES, index] += value * value
        phases[state[system.phase] if system.phase else 0] += value
        steps += status.steps
    return count, steps


@dataclass(frozen=True)
class Runs:
    system: System
    rules: ClockRules
    times: Array
    target: int
    is_mean: bool
    key: np.uint64

    def draw(self, piece: tuple[int, int], stop: Stop, only_prepare: bool = False) -> tuple[int, int, Array, Array]:
        sums, phases = np.zeros((SQUARES + 2, len(self.times))), np.zeros(self.system.speeds.shape[1])
        steppers = new_stepper(self.system, self.rules), new_stepper(self.system, self.rules)
        own = *steppers, new_stream(), self.times, self.target, self.is_mean, self.key
        if only_prepare:
            prepare(_sample, self.system, *own, *piece, sums, phases, stop)
        return *_sample(self.system, *own, piece[0], piece[1], sums, phases, stop), sums, phases


class PlainRuns:
    def __init__(self, problem: Problem, runner: Runner, seed: int, samples: int | None) -> None:
        measure, self.problem, self.runner, self.samples = problem.measure, problem, runner, samples
        if measure.target == IS_FAILING and not measure.is_mean:
            if problem.is_timed:
                raise TooLargeError(
                    "with phases or delays, plain runs give no frequency at an instant; ask for its mean"
                )
            if problem.has_clocks:
                check_frequency(problem.tree, False)
        own = problem.times, measure.target, measure.is_mean, stream_key(seed, "plain")
        self.runs = Runs(problem.layout.system, problem.clock_rules, *own)
        self.count, self.steps, self.sums, self.phases = self.runs.draw((0, 0), new_stop(), only_prepare=True)
        self.started = 0

    def forecast(self) -> Forecast | None:
        """It has no pilot of its own, so the last forecast stands."""
        return None

    def draw(self, count: int, share: float = 1.0) -> None:
        for done, steps, sums, phases in self.runner.map(
            self.runs.draw, split(self.started, count, LARGEST_PIECE), share
        ):
            self.count, self.steps, self.sums, self.phases = (
                self.count + done,
                self.steps + steps,
                self.sums + sums,
                self.phases + phases,
            )
        self.started += count

    def advance(self, growth: Array) -> bool:
        wanted = self.samples or max(MIN_RUNS, math.ceil(self.started * min(growth.max(), MOST_GROWTH)))
        if wanted <= self.started:
            return False
        report("sampling", self.runner.share_spent())
        self.draw(min(wanted - self.started, LARGEST_BATCH))
        return True

    @property
    def run_seconds(self) -> float:
        steps = self.steps / self.count if self.count else natural_steps(self.problem)
        return PLAIN_STEP_SECONDS * (steps + START_STEPS * len(self.runs.system.events))

    def _point(self, hits: float, total: float, squares: float) -> Point:
        if not self.count:
            return Point.unknown(self.problem.ceiling)
        if not self.runs.is_mean and self.runs.target != IS_FAILING:
            return binomial_point(int(hits), self.count)
        mean = total / self.count
        variance = max(squares / self.count - mean**2, 0)
        point = Point.normal(mean, math.sqrt(variance / self.count), ceiling=self.problem.ceiling)
        effective = total**2 / squares if squares else 0.0
        point = replace(point, effective_samples=effective, relative_variance=variance / mean**2 if mean else None)
        if effective >= MIN_EFFECTIVE_SAMPLES:
            return point
        # The top is down for no larger a share of the time than the chance that it is ever down.
        most = binomial_point(int(hits), self.count).high if self.runs.target == IS_DOWN else math.inf
        return replace(point.unsupported(), high=max(most, mean))

    def curve(self) -> Curve:
        return Curve("mc", [self._point(*column[: SQUARES + 1]) for column in self.sums.T.tolist()], self.count)

    def describe(self, curve: Curve) -> None:
        if self.runs.system.phase and self.runs.target == HAS_FAILED:
            curve.by_phase = self.phases / max(self.count, 1)
