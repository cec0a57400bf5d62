"""The method `excursions`, and what it is expected to cost."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ftis.methods import costs
from ftis.methods.costs import Forecast
from ftis.methods.excursions.carrying import carried_network, carry
from ftis.methods.excursions.estimator import (
    EFFORT,
    LEAST_EFFORT,
    LEAST_HISTORIES,
    LOW_EFFORT,
    Excursions,
    runs_for,
    shared_times,
)
from ftis.methods.excursions.lessons import USUAL_STEPS
from ftis.methods.excursions.model import build_model
from ftis.methods.excursions.network import level_weights
from ftis.methods.excursions.preview import preview
from ftis.methods.excursions.refining import WORK_SHARE, Refined, prepare_kernels, refine
from ftis.methods.shared.method import Method, Request
from ftis.model.measures import FREQUENCY, MEAN_SHORTFALL
from ftis.model.traits import Support

# Under a delay the value jumps with the length of one repair, which the network misjudges: it then reads low.
# It does not see stages, windows or stress, and the levels take every failure to be for the worse.
_BY_FAILURES = (
    "repair probability visit pand spare fdep pdep sleeping_cause shock crew repairers life steep repair_law "
    "fixed_times stock shift callout share idle present"
)
_SUPPORT = Support("the method excursions", f"{_BY_FAILURES} por start restriction abrupt shortfall outage")
# With the further traits, the top can also go down at a repair or at a time that is fixed beforehand.
_AT_AN_INSTANT = Support("for the frequency at an instant, the method excursions", _BY_FAILURES)
REFINING_GAIN = 2.0  # the usual factor by which refining lowers the cost


def _forecast(request: Request, cost: float) -> Forecast:
    problem = request.problem
    steps = costs.natural_steps(problem)
    steps += max(LOW_EFFORT * steps, LEAST_EFFORT + len(problem.tree.events))
    variance = cost * (1 + 1 / EFFORT) * (1 + WORK_SHARE) * costs.curve_factor(problem) / steps
    return Forecast(variance, costs.EXCURSION_SET_UP, steps * costs.EXCURSION_STEP_SECONDS, LEAST_HISTORIES)


def _forecasts(request: Request) -> Iterator[Forecast]:
    """For independent events with constant rates, the circuit alone is the better guide."""
    problem, settings = request.problem, request.settings
    is_taken = problem.measure != FREQUENCY or _AT_AN_INSTANT.takes(problem.tree)
    is_dynamic = problem.has_dependence or problem.has_clocks or problem.measure == MEAN_SHORTFALL
    if is_dynamic and is_taken and settings.learned and settings.adapt:
        yield _forecast(request, costs.LEAST_EXCURSION_COST)._replace(is_bound=True)
        cost = preview(problem, request.learning.advice(request, "excursions"), request.runner).cost
        yield _forecast(request, max(cost / REFINING_GAIN, costs.LEAST_EXCURSION_COST))


def refined_for(request: Request) -> Refined:
    """A network that was refined before meets the raised rates again, since that may have been on another system."""
    problem, settings = request.problem, request.settings
    prepare_kernels(problem.derived(build_model))
    stored = request.learning.biasing(request, "excursions")
    if not (settings.learned or stored):
        return Refined(level_weights(), [], USUAL_STEPS, False)
    if (weights := carried_network()) is None:
        weights = stored.network_weights() if stored else request.learning.advice(request, "excursions")
    if not settings.adapt:
        return Refined(weights, [], USUAL_STEPS, False)
    rel_error = settings.rel_error / math.sqrt(costs.curve_factor(problem))
    horizons = [float(times[-1]) for times in shared_times(problem)]
    refined = refine(problem.derived(build_model), horizons, weights, rel_error, request.runner, settings.seed)
    if refined.is_whole and refined.costs[-1] < math.inf:
        carry(refined.weights)
    return refined


def _start(request: Request) -> Excursions:
    problem, settings = request.problem, request.settings
    if problem.measure == FREQUENCY:
        _AT_AN_INSTANT.require(problem.tree)
    refined = refined_for(request)
    runs = runs_for(problem, problem.derived(build_model), refined, settings.seed)
    runs = runs if settings.learned or settings.biasing else replace(runs, exploration=0.0)
    return Excursions(problem, runs, refined, request.runner, settings.goal)


EXCURSIONS = Method("excursions", _SUPPORT, _forecasts, _start)
