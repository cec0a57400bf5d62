"""The chooser, on methods that consist of a table of forecasts."""

import math

import numpy as np
import pytest
from truth import MODELS, assert_matches, close, parse

import ftis
from ftis.errors import TooLargeError
from ftis.estimation.choice import Candidate, Choice
from ftis.estimation.solving import METHODS, request_for
from ftis.methods.costs import Forecast
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Curve, Point
from ftis.sampling.precision import Goal, sample_until_precise

GOAL, RUNS = Goal(0.01), 38_416  # the runs for that goal at a relative variance of 1
REFUSES = None


def taking(seconds, **flags):
    return Forecast(1.0, 0.0, seconds / RUNS, **flags)


class Simulation:
    """Its pilots say these seconds, and its runs have this relative variance."""

    def __init__(self, name, seconds, variance=1.0):
        self.name, self.seconds, self.variance, self.runs = name, seconds, variance, 0

    def forecast(self):
        return taking(self.seconds)

    def curve(self):
        point = Point.normal(0.1, 0.1 * math.sqrt(self.variance / self.runs)) if self.runs else Point.unknown()
        return Curve(self.name, [point], self.runs)

    def advance(self, growth):
        self.runs = max(math.ceil(self.runs * min(growth.max(), 2)), 1000)
        return growth.max() > 1

    def describe(self, curve):
        pass


def candidates(table, started):
    def start(name, pilot):
        started.append(name)
        if pilot is REFUSES:
            raise TooLargeError(f"{name} refuses")
        return pilot if isinstance(pilot, Simulation) else Simulation(name, pilot)

    return [
        Candidate(name, iter(map(taking, forecasts)), lambda name=name, pilot=pilot: start(name, pilot))
        for name, (forecasts, pilot) in table.items()
    ]


@pytest.mark.parametrize(
    ("table", "chosen", "tried"),
    [
        ({"a": ([3], 3), "b": ([1], 1)}, "b", ["b"]),
        ({"a": ([1, 50], 50), "b": ([4], 4)}, "b", ["b"]),
        ({"a": ([1], 90), "b": ([4], 4)}, "b", ["a", "b"]),
        ({"a": ([1], 5), "b": ([4], 1)}, "a", ["a"]),
        ({"a": ([1], 20), "b": ([4], 90)}, "a", ["a", "b"]),
        ({"a": ([1], REFUSES), "b": ([400], 400)}, "b", ["a", "b"]),
        ({"a": ([], 1), "b": ([400], 400)}, "b", ["b"]),
        ({"a": ([0.01, 500], 0.1), "b": ([0.02], 0.01)}, "a", ["a"]),
        ({"a": ([1], math.inf), "b": ([2], 1e9)}, "b", ["a", "b"]),
    ],
)
def test_the_cheapest_is_taken_and_no_more_are_started_than_needed(table, chosen, tried):
    assert Choice(candidates(table, started := []), GOAL).chosen.name == chosen and started == tried


def test_if_all_refuse_the_user_gets_a_reason():
    with pytest.raises(TooLargeError, match="a refuses"):
        Choice(candidates({"a": ([1], REFUSES), "b": ([], 1)}, []), GOAL)


@pytest.mark.parametrize(("variance", "finisher"), [(3, "a"), (1000, "b")])
def test_only_a_method_that_falls_far_behind_hands_over(variance, finisher):
    choice = Choice(candidates({"a": ([1], Simulation("a", 1, variance)), "b": ([20], 20)}, []), GOAL)
    curve = sample_until_precise(choice, GOAL, Runner(60))
    assert (curve.method, curve.stopped_because) == (finisher, "precise")
    assert all(own.samples < 12 * RUNS for own in choice.abandoned) and len(choice.abandoned) == (finisher == "b")


def test_a_fleet_that_fails_often_is_left_to_plain_runs():
    tree = parse(
        "T 6of24 A{i=1..24}; A{i=1..24} lambda=1e-3 repair~lognormal(median=20,sigma=1); R ru_f(servers=2) A{i=1..24};"
    )
    result = ftis.estimate(tree, 2000, rel_error=0.05)
    assert (result.method, result.chosen_because, result.converged) == ("mc", "common", True)


def test_a_slow_quadrature_is_left_to_simulation():
    tree = parse("T or A; A lambda=1e-6 repair~gamma(2.5,4); P test(every=100) A;")
    result = ftis.estimate(tree, 200_000, measure="mean-unavailability")
    assert result.method != "exact"
    assert_matches(result, 1e-6 * (50 + 10))


def test_the_plain_pilot_bounds_what_the_chosen_method_leaves_unknown():
    tree = parse("T and A B C; R ru_f A B C; A lambda=1e-4 mttr=1; B lambda=1e-4 mttr=1; C lambda=1e-4 mttr=1;")
    result = ftis.estimate(tree, 100, exact=False, samples=10)
    assert result.supported == (False,) and result.ci_high[0] < 0.01


def test_predict_prints_the_forecasts_of_the_chooser():
    tree = ftis.load(MODELS / "substation.dft")
    request = request_for(Problem(tree, np.array([500.0])), Options(), Runner(60))
    printed = ftis.predict(tree, 500).methods
    assert printed.keys() >= {"guided", "mc", "scenario"}
    for name, needs in printed.items():
        *_, last = METHODS[name].forecasts(request)
        assert close(needs["seconds"], last.seconds(0.01), 1e-4)
