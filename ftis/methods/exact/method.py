"""The method `exact`: the decision diagram where it gives the answer, and otherwise the chains of the modules."""

from collections.abc import Iterator
from dataclasses import replace

from ftis.errors import TooLargeError, attempt
from ftis.methods.costs import Forecast
from ftis.methods.exact.combination import Combination
from ftis.methods.exact.diagram import failure_lasts, has_diagram_frequency, quadrature_seconds, top_measure
from ftis.methods.exact.lone import LONE, LoneEvents
from ftis.methods.exact.modules import SolvedModules
from ftis.methods.exact.solver import CHAIN, UNPRINTED_GAP, Gaps
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.shared.method import Method, Request
from ftis.model.measures import UNRELIABILITY
from ftis.model.traits import Support, traits_of
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Curve, Point

EXACT_SECONDS = 20.0  # nominal: the most that chains get
# Of the error that is asked for: what a chain's frontier should leave open, and what it may.
AIMED_SHARE, ACCEPTED_SHARE = 0.01, 0.1


def gaps_for(settings: Options) -> Gaps:
    return Gaps(AIMED_SHARE * settings.rel_error, ACCEPTED_SHARE * settings.rel_error)


def _has_diagram_answer(problem: Problem) -> bool:
    if problem.measure == UNRELIABILITY:
        return failure_lasts(problem.tree, problem.horizon)
    return LONE.takes(problem.tree) and (problem.measure.is_probability or has_diagram_frequency(problem.tree))


def diagram_curve(problem: Problem, settings: Options, deadline: float) -> Curve:
    lone = LoneEvents(problem.tree, problem.horizon, deadline=deadline)
    problem = problem.changed(budget=replace(problem.budget, deadline=deadline))
    values, errors = top_measure(problem.diagram, lone, problem.measure, problem.times, deadline)
    if lone.is_on_a_grid and (errors > gaps_for(settings).accepted * values).any():
        raise TooLargeError("some component is renewed too often for the grid of its equation; use --method guided")
    points = [Point.normal(value, error, ceiling=problem.ceiling) for value, error in zip(values, errors, strict=True)]
    return Curve("exact", points, details={"solver": "diagram", "diagram_nodes": len(problem.diagram.nodes)})


def solved_curve(solved: SolvedModules) -> Curve:
    (combination := Combination(solved, {})).describe(curve := combination.curve())
    return curve


def exact_curve(problem: Problem, settings: Options, runner: Runner, seconds: float, *, whole: bool = False) -> Curve:
    """Refused if some module needs more than these nominal seconds. With `whole`, by one chain over all of the tree."""
    if _has_diagram_answer(problem) and not whole:
        try:
            return diagram_curve(problem, settings, runner.deadline())
        except TooLargeError:
            if not problem.tree._recovering or problem.measure == UNRELIABILITY:
                raise
    solved = SolvedModules(problem.tree, problem.measure, problem.times, problem.budget, whole)
    solved.solve(runner, seconds, gaps_for(settings)._replace(aimed=UNPRINTED_GAP))
    if solved.open:
        raise solved.refusal
    return solved_curve(solved)


def _forecasts(request: Request) -> Iterator[Forecast]:
    """For the diagram's answer. The size of a chain cannot be foreseen, so chains get an allowance instead."""
    problem = request.problem
    if _has_diagram_answer(problem):
        has_sums = "visit" in traits_of(problem.tree) and traits_of(problem.tree).keys() & {
            "life",
            "repair_law",
            "stages",
        }
        lone = (
            attempt(lambda: LoneEvents(problem.tree, problem.horizon, 1, request.runner.deadline()))
            if has_sums
            else None
        )
        yield Forecast(0.0, quadrature_seconds(lone, problem.measure, problem.times) if lone else 0.0, 0.0)


def _start(request: Request) -> Curve:
    return exact_curve(request.problem, request.settings, request.runner, EXACT_SECONDS)


EXACT = Method("exact", Support("the method exact", f"{LONE.traits} {CHAIN.traits}"), _forecasts, _start)
