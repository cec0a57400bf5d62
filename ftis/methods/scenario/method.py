"""The method `scenario`."""

from collections.abc import Iterator

from ftis.methods.costs import (
    EVENT_SECONDS,
    SCENARIO_SECONDS,
    SCENARIO_SET_UP,
    Forecast,
    busy_seconds,
    curve_factor,
    queue_seconds,
)
from ftis.methods.scenario.estimator import LEAST_VARIANCE, Scenarios
from ftis.methods.scenario.model import build_model
from ftis.methods.scenario.scope import SCENARIOS
from ftis.methods.shared.method import Method, Request


def _forecasts(request: Request) -> Iterator[Forecast]:
    """For independent events with constant rates, the circuit alone is the better guide."""
    problem = request.problem
    if problem.has_dependence or problem.has_clocks:
        set_up = SCENARIO_SET_UP + EVENT_SECONDS * len(problem.tree.events) + queue_seconds(problem)
        set_up += busy_seconds(problem)
        yield Forecast(LEAST_VARIANCE * curve_factor(problem), set_up, SCENARIO_SECONDS)
        yield from (own._replace(set_up_seconds=set_up) for own in request.learning.forecasts(request, "scenario"))


def _start(request: Request) -> Scenarios:
    problem, settings = request.problem, request.settings
    model = problem.derived(build_model)
    if biasing := request.learning.biasing(request, "scenario"):
        proposal = biasing.proposal(model.problem.tree, problem.horizon)
    else:
        proposal = request.learning.advice(request, "scenario")
    name = "reversed" if settings.method == "reversed" else "scenario"
    own = settings.seed, settings.samples, name, proposal, settings.adapt, request.is_wide, settings.rel_error
    return Scenarios(problem, request.runner, *own)


SCENARIO = Method("scenario", SCENARIOS, _forecasts, _start)
