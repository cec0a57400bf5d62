"""What the methods get from the networks and the refiner. This module is the `Learning` of a request."""

from collections.abc import Iterator
from typing import Any

from ftis.errors import InputError, attempt
from ftis.learning.biasing import Biasing, as_biasing
from ftis.learning.excursions.stored import weights_in
from ftis.learning.guided.inference import Adviser, learned_forecasts
from ftis.learning.scenario.inference import ScenarioAdvice, advise, learned_forecast, rough_value
from ftis.learning.sessions import load_networks
from ftis.methods.costs import REFERENCE_ERROR, Forecast, curve_factor, queue_seconds
from ftis.methods.excursions import EXCURSIONS
from ftis.methods.excursions.preview import rough_chance
from ftis.methods.guided import GUIDED
from ftis.methods.problem import Problem
from ftis.methods.scenario.model import build_model
from ftis.methods.shared.method import Request
from ftis.model.traits import OPERATIONS, PRESENT, traits_of
from ftis.runtime.progress import loading
from ftis.sampling.accumulator import samples_for

REFINER_SHARE = 0.6  # of the budget


def _kept(_: Problem) -> dict[Any, Any]:
    return {}


def scenario_advice(request: Request) -> ScenarioAdvice | None:
    """Refused if scenarios cannot take the tree."""
    kept, checkpoint = request.problem.derived(_kept), request.settings.checkpoint
    if request.settings.learned and checkpoint not in kept:
        kept[checkpoint] = advise(request.problem.derived(build_model), checkpoint)
    return kept[checkpoint] if request.settings.learned else None


def advice(request: Request, method: str, *context: Any) -> Any:
    if method == "excursions":
        return weights_in(load_networks(request.settings.checkpoint).checkpoint)
    if method != "scenario":
        return Adviser(context[0], request.settings.checkpoint, method)
    return own.proposal if (own := scenario_advice(request)) else None


def forecasts(request: Request, method: str) -> Iterator[Forecast]:
    problem, least = request.problem, Forecast(0.0, 0.0, 0.0)
    is_unseen = queue_seconds(problem) or traits_of(problem.tree).keys() & f"{OPERATIONS} {PRESENT}".split()
    if method == "mc" and request.settings.learned and is_unseen and not EXCURSIONS.refusal(problem):
        # The other networks do not see a long queue or a stock, and would put F many decades too low.
        chance = attempt(lambda: rough_chance(problem, advice(request, "excursions"), request.runner))
        yield from [Forecast(1 / chance - 1, 0.0, 0.0)] if chance else []
        return
    is_dynamic = problem.has_dependence or problem.has_clocks
    own = attempt(lambda: scenario_advice(request)) if is_dynamic and method != "constant" else None
    if own and method == "scenario":
        yield learned_forecast(problem.derived(build_model), own)
    elif own and method == "mc":
        yield Forecast(1 / rough_value(problem.derived(build_model), own), 0.0, 0.0)
    elif method != "scenario" and request.settings.learned and GUIDED.support.takes(problem.tree):
        if own:
            # The networks of scenarios have seen guided runs on whole plants, and need no guide to judge them.
            run = own.guided_seconds / samples_for(1, REFERENCE_ERROR)
            yield (least := Forecast(curve_factor(problem), 0.0, run))
        found = learned_forecasts(problem, request.settings.checkpoint)[method]
        found = found._replace(relative_variance=found.relative_variance * curve_factor(problem))
        yield found._replace(
            run_seconds=found.run_seconds * max(least.seconds(REFERENCE_ERROR) / found.seconds(REFERENCE_ERROR), 1)
        )


def biasing(request: Request, method: str) -> Biasing | None:
    settings = request.settings
    if settings.refine and method != "excursions":  # those are always refined
        with loading():
            from ftis.learning.guided.refiner import refine_problem
        return refine_problem(
            request.problem, method, request.runner, settings.seed, settings.checkpoint, REFINER_SHARE
        )
    if not settings.biasing:
        return None
    given, origin = as_biasing(settings.biasing)
    if given.method != method:
        raise InputError(f"this biasing was made for the method {given.method}", origin)
    return given
