"""The method `excursions`, and what it is expected to cost."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ftis.methods import costs
from ftis.methods.costs import Forecast
from ftis.methods.excursions.estimator import EFFORT, LEAST_EFFORT, LEAST_HISTORIES, Excursions, runs_for
from ftis.methods.excursions.model import build_model
from ftis.methods.excursions.network import level_weights
from ftis.methods.excursions.preview import preview
from ftis.methods.excursions.refining import WORK_SHARE, Refined, refine
from ftis.methods.shared.method import Method, Request
from ftis.model.measures import FREQUENCY, MEASURES
from ftis.model.traits import LAWS, Support

# The network does not see stages, windows or stress, and the levels take every failure to be for the worse.
_SUPPORT = Support(
    "the method excursions",
    f"repair probability visit pand por spare start fdep pdep sleeping_cause shock restriction crew repairers {LAWS} "
    "delay",
)
REFINING_GAIN = 2.0  # the usual factor by which refining lowers the cost


def _forecast(request: Request, cost: float) -> Forecast:
    problem = request.problem
    steps = costs.natural_steps(problem)
    steps += max(EFFORT * steps, LEAST_EFFORT + len(problem.tree.events))
    variance = cost * (1 + 1 / EFFORT) * (1 + WORK_SHARE) * costs.curve_factor(problem) / steps
    return Forecast(variance, costs.EXCURSION_SET_UP, steps * costs.EXCURSION_STEP_SECONDS, LEAST_HISTORIES)


def _forecasts(request: Request) -> Iterator[Forecast]:
    """For independent events with constant rates, the circuit alone is the better guide."""
    problem, settings = request.problem, request.settings
    if (problem.has_dependence or problem.has_clocks) and settings.learned and settings.adapt:
        yield _forecast(request, costs.LEAST_EXCURSION_COST)._replace(is_bound=True)
        cost = preview(problem, request.learning.advice(request, "excursions"), request.runner).cost
        yield _forecast(request, max(cost / REFINING_GAIN, costs.LEAST_EXCURSION_COST))


def refined_for(request: Request) -> Refined:
    """A stored network goes on from where it was. It has met the raised rates, but perhaps of another system."""
    problem, settings = request.problem, request.settings
    if stored := request.learning.biasing(request, "excursions"):
        weights = stored.network_weights()
    else:
        weights = request.learning.advice(request, "excursions") if settings.learned else level_weights()
    if not (settings.adapt and (settings.learned or stored)):
        return Refined(weights, [], 10.0, False)
    rel_error = settings.rel_error / math.sqrt(costs.curve_factor(problem))
    return refine(problem.derived(build_model), problem.horizon, weights, rel_error, request.runner, settings.seed)


def _start(request: Request) -> Excursions:
    problem, settings, refined = request.problem, request.settings, refined_for(request)
    runs = runs_for(problem, problem.derived(build_model), refined, settings.seed)
    runs = runs if settings.learned or settings.biasing else replace(runs, exploration=0.0)
    runs.prepare()
    return Excursions(problem, runs, refined, request.runner, settings.samples)


EXCURSIONS = Method("excursions", _SUPPORT, _forecasts, _start, [name for name in MEASURES if name != FREQUENCY.name])
