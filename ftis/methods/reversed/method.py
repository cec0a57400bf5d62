"""The method `reversed` for constant rates: runs that go back in time from a failure of the top."""

from collections.abc import Iterator
from dataclasses import replace

from ftis.errors import TooLargeError
from ftis.methods.costs import (
    REVERSED_SECONDS,
    REVERSED_SET_UP,
    REVERSED_VARIANCE,
    Forecast,
    curve_factor,
    harmless_failures,
)
from ftis.methods.problem import Problem
from ftis.methods.reversed.spans import plan_spans
from ftis.methods.shared.circuit import surrogate_of
from ftis.methods.shared.increments import LARGEST_PIECE, Increments, Strata
from ftis.methods.shared.method import Method, Request
from ftis.model.traits import Support
from ftis.runtime.runner import Runner, split
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Accumulator
from ftis.sampling.curve import Curve
from ftis.sampling.precision import MIN_RUNS

PILOT_RUNS, PILOT_SHARE = 200, 0.5  # enough to tell whether most failures are the first
LARGE_TREE, MANY_TIMES = 60, 20  # from either on, guided runs take several times as long


class Reversed(Increments):
    """The diagram gives every way to fail its own share of the runs, so no path can hide, and it needs no defensive
    runs."""

    def __init__(self, problem: Problem, runner: Runner, seed: int, samples: int | None) -> None:
        self.seed, (self.spans, expected, at_start) = seed, plan_spans(problem, seed)
        super().__init__("reversed", problem, runner, Strata(list(self.spans), expected, at_start), samples, MIN_RUNS)

    def forecast(self) -> Forecast:
        trial = replace(self.spans[-1], key=stream_key(self.seed, "reversed pilot"))
        pilot = sum(self.runner.map(trial.draw, split(0, PILOT_RUNS, LARGEST_PIECE), PILOT_SHARE), Accumulator.empty(1))
        # A pilot that was cut short leaves no time for another method.
        return _forecast(self.problem, float(pilot.relative_variance[0]) if pilot.count == PILOT_RUNS else 0.0)

    def describe(self, curve: Curve) -> None:
        curve.details["diagram_nodes"] = len(self.spans[0].plan.nodes)


def _forecast(problem: Problem, variance: float) -> Forecast:
    events = len(problem.tree.events)
    run = REVERSED_SECONDS * (events + harmless_failures(problem))
    return Forecast(variance * curve_factor(problem), REVERSED_SET_UP * events, run, MIN_RUNS)


def _forecasts(request: Request) -> Iterator[Forecast]:
    """Options that speak of the guide, or against the diagram's figures, get guided runs where those are quick."""
    problem, settings = request.problem, request.settings
    asks_for_guide = settings.checkpoint or not (settings.exact and settings.learned and settings.adapt)
    if not asks_for_guide or len(problem.tree.events) >= LARGE_TREE or len(problem.times) >= MANY_TIMES:
        yield _forecast(problem, REVERSED_VARIANCE)


def _start(request: Request) -> Reversed:
    if surrogate_of(request.problem).circuit.is_approximate:
        raise TooLargeError("the method reversed needs a tree whose diagram fits; use --method guided")
    return Reversed(request.problem, request.runner, request.settings.seed, request.settings.samples)


REVERSED = Method(
    "reversed", Support("the method reversed", "repair probability"), _forecasts, _start, ["unreliability"]
)
