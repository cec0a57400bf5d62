"""The method `guided`; and `constant`, which is the same runs with fixed factors in place of the guide."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from ftis.methods import costs
from ftis.methods.costs import Forecast
from ftis.methods.guided.guidance import CONSTANT_RUNS, GUIDED_RUNS
from ftis.methods.guided.horizons import Horizons
from ftis.methods.guided.pilots import Advice, Pilots
from ftis.methods.guided.reweighting import pair_multipliers
from ftis.methods.options import Multiplier
from ftis.methods.shared.method import Method, Request
from ftis.model.measures import UNRELIABILITY
from ftis.model.tree import Tree
from ftis.runtime.arrays import Array


def _by_event(tree: Tree, factor: Multiplier | None) -> float | Array:
    if isinstance(factor, Mapping):
        return np.array([factor.get(event.name, 1.0) for event in tree.events], float)
    return 1.0 if factor is None else float(factor)


def pilots_for(request: Request, method: str) -> Pilots:
    problem, settings = request.problem, request.settings
    pilots = Pilots(
        problem, request.runner, method, settings.seed, settings.rel_error, settings.samples, settings.adapt
    )
    if settings.is_by_hand:
        alpha, beta = (_by_event(problem.tree, factor) for factor in (settings.alpha, settings.beta))
        advice = Advice(pair_multipliers(alpha, beta, len(problem.tree.events)), "given")
        pilots.given = lambda _: advice
    elif biasing := request.learning.biasing(request, method):
        pilots.given = biasing.adviser(problem.tree)
    elif settings.learned and problem.measure == UNRELIABILITY:
        pilots.advise = request.learning.advice(request, method, pilots.likeliest)
        pilots.always_asks = bool(settings.checkpoint)
    return pilots


def _forecasts(request: Request) -> Iterator[Forecast]:
    problem, events = request.problem, len(request.problem.tree.events)
    is_dynamic = problem.has_dependence or problem.has_clocks
    set_up = costs.SET_UP_SECONDS + is_dynamic * (costs.SEARCH_SECONDS + costs.PAIR_SECONDS * events**2)
    set_up += (not is_dynamic) * costs.STATIC_EVENT_SECONDS * max(events - costs.FEW_STATIC_EVENTS, 0)
    steps = (costs.natural_steps(problem) + costs.FORCED_STEPS) * (1 + costs.guided_work(problem, events)) ** 0.5
    factor = costs.CLOCKS_FACTOR if problem.has_clocks else 1.0
    variance = (costs.DEPENDENT_VARIANCE if is_dynamic else costs.INDEPENDENT_VARIANCE) * costs.curve_factor(problem)
    yield Forecast(variance, factor * set_up + costs.queue_seconds(problem), factor * steps * costs.STEP_SECONDS)
    for own in request.learning.forecasts(request, "guided"):
        yield own._replace(set_up_seconds=own.set_up_seconds + costs.queue_seconds(problem))


def _start(method: str, request: Request) -> Horizons:
    return Horizons(pilots_for(request, method))


GUIDED = Method("guided", GUIDED_RUNS, _forecasts, partial(_start, "guided"))
CONSTANT = Method(
    "constant",
    CONSTANT_RUNS,
    lambda request: request.learning.forecasts(request, "constant"),
    partial(_start, "constant"),
)
