"""estimate(): the one place that joins prediction, sampling and checking."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ftis.core.arrays import Array
from ftis.core.curve import Curve, Point, misses_precision, never_falling
from ftis.core.progress import interruption, loading, work_time
from ftis.core.runner import Runner
from ftis.errors import InputError, Origin, percent, suggestion
from ftis.estimation.downtime import unavailability_curve
from ftis.estimation.options import Multiplier, Options, Times, checked_times
from ftis.estimation.pilots import Advice, Pilots
from ftis.estimation.problem import Problem
from ftis.estimation.result import Result
from ftis.estimation.reversed import is_slow_to_guide, reversed_curve
from ftis.estimation.reweighting import pair_multipliers
from ftis.estimation.solvers import attempt, chain_curve, diagram_curve, frozen_at_start, sampled_curve
from ftis.exact.chain import SMALL_CHAIN, SMALL_WORK
from ftis.exact.diagram import failure_lasts
from ftis.learning.biasing import Biasing, read_biasing
from ftis.learning.inference import Adviser, load_predictor
from ftis.logic.diagram import DiagramBudget
from ftis.tree.model import Tree, require_tree
from ftis.tree.rules import has_dependent_events, model_warnings, negations

DIAGRAM_SHARE, REFINER_SHARE = 0.25, 0.6


def estimate(tree: Tree, times: Times, **options: Any) -> Result:
    """The chance that the top event has occurred by each of the `times`, with 95% intervals.

    rel_error:      the half-width of the interval over the estimate, at every time (0.01)
    max_seconds:    the time budget (60)
    samples:        a fixed number of runs, in place of a precision
    method:         auto, guided, constant, mc, splitting, exact or reversed
    measure:        unreliability, or unavailability for the chance of being down at each time
    alpha, beta:    factors on the failure and repair rates: numbers, or mappings from event names
    biasing:        a file saved by the refiner
    learned:        whether the networks propose the biasing (True); `checkpoint` names other networks
    adapt, refine:  whether pilots update the biasing (True); whether the refiner does (False)
    check:          cross-check by splitting, and by the exact chain where that is small
    require:        a probability that the result is judged against
    diagram_limit:  the most nodes in a decision diagram
    seed:           the same seed gives the same numbers for any `threads` or Dask `scheduler`

    Bad input raises `InputError`. A result that missed its precision has `converged` false.
    """
    require_tree(tree)
    settings, asked = Options(**options), checked_times(times)
    if not settings.scheduler:
        return _estimate(tree, asked, settings, Runner(settings.max_seconds, settings.threads))
    with loading():
        from ftis.core.cluster import ClusterRunner, connect
    with connect(settings.scheduler, settings.threads) as client:
        return _estimate(tree, asked, settings, ClusterRunner(client, settings.max_seconds, settings.threads))


def _estimate(tree: Tree, asked: list[float], settings: Options, runner: Runner) -> Result:
    distinct = sorted(set(asked))
    budget = DiagramBudget(settings.diagram_limit, runner.deadline(DIAGRAM_SHARE))
    problem = Problem(tree, np.array([time for time in distinct if time]), budget)
    _require_known_events(tree, settings)
    if settings.checkpoint:
        load_predictor(settings.checkpoint)  # a bad one is refused even if this tree turns out not to need it
    try:
        curve = solve(problem, settings, runner) if len(problem.times) else Curve("exact", [])
        if not distinct[0]:
            at_start = Options(rel_error=settings.rel_error, seed=settings.seed, learned=False)
            curve.points[:0] = solve(frozen_at_start(problem), at_start, runner).points
    except InputError as error:
        raise error.within(tree.origin and Origin(tree.origin.file)) from None
    if settings.measure == "unreliability":
        curve.points = never_falling(curve.points)
    by_time = dict(zip(distinct, curve.points, strict=True))
    shortfalls = _shortfalls(by_time, settings, curve, runner)
    result = Result.of(
        [by_time[time] for time in asked],
        tree=tree.name,
        top=tree.top,
        method=curve.method,
        measure=settings.measure,
        seed=settings.seed,
        times=tuple(asked),
        samples=curve.samples,
        seconds=0.0,
        converged=not shortfalls,
        warnings=(*model_warnings(problem.tree), *curve.warnings, *shortfalls),
        details=curve.details,
        requirement=_judge(list(by_time.values()), settings.require) if settings.require else None,
    )
    if settings.check:
        with loading():
            from ftis.pipeline.check import cross_check
        result = replace(result, check=cross_check(problem, result, settings, runner.anew()))
    return replace(result, seconds=work_time() - runner.start)


def solve(problem: Problem, settings: Options, runner: Runner) -> Curve:
    """The curve at the problem's times, which are above 0."""
    tree, method = problem.tree, settings.method
    is_free = method == "auto" and not (settings.is_by_hand or settings.biasing or settings.refine)
    wants_state = settings.measure == "unavailability"
    if is_free or method == "exact":
        is_direct = not has_dependent_events(tree) if wants_state else failure_lasts(tree, float(problem.times[-1]))
        if is_direct:
            # With no other way to the answer, the diagram may take all of the time.
            if method == "exact" or any(event.law is not None for event in tree.events):
                problem.budget = replace(problem.budget, deadline=runner.deadline())
                return diagram_curve(problem)
            if curve := attempt(lambda: diagram_curve(problem)):
                return curve
    if method == "exact":
        return chain_curve(problem, runner, absorbing=not wants_state)
    if method == "splitting":
        with loading():
            from ftis.splitting.trees import splitting_curve
        return splitting_curve(problem, runner, settings)
    pilots = pilots_for(problem, settings, runner)
    limit = settings.require
    wants_more = (lambda _, point: point.low <= limit < point.high) if limit else None
    if wants_state and (problem.layout.has_repair or negations(tree)):
        if is_free and (
            curve := attempt(lambda: chain_curve(problem, runner, absorbing=False, states=SMALL_CHAIN, work=SMALL_WORK))
        ):
            return curve
        return unavailability_curve(pilots, wants_more)
    if method == "reversed":
        return reversed_curve(pilots, wants_more, may_decline=False)
    if (
        is_free
        and is_slow_to_guide(problem)
        and (curve := attempt(lambda: reversed_curve(pilots, wants_more, may_decline=True)))
    ):
        return curve
    return sampled_curve(pilots, wants_more, may_switch=is_free)


def pilots_for(problem: Problem, settings: Options, runner: Runner) -> Pilots:
    method = settings.method if settings.method != "auto" else "constant" if settings.is_by_hand else "guided"
    given: Callable[[float], Advice] | None = None
    advise: Callable[[float], Advice | None] | None = None
    if settings.is_by_hand:
        values = (_by_event(problem.tree, factor) for factor in (settings.alpha, settings.beta))
        advice = Advice(pair_multipliers(next(values), next(values), len(problem.tree.events)), "given")
        given = lambda _: advice  # noqa: E731
    elif settings.biasing or settings.refine:
        biasing = read_biasing(settings.biasing) if settings.biasing else _refined(problem, method, settings, runner)
        if settings.method not in ("auto", biasing.method):
            raise InputError(f"this biasing was made for the method {biasing.method}", Origin(str(settings.biasing)))
        method, given = biasing.method, biasing.adviser(problem.tree)
    elif settings.learned and method in ("guided", "constant"):
        advise = Adviser(problem, load_predictor(settings.checkpoint), method)
    return Pilots(
        problem, runner, method, settings.seed, settings.rel_error, settings.samples, settings.adapt, given, advise
    )


def _refined(problem: Problem, method: str, settings: Options, runner: Runner) -> Biasing:
    with loading():
        from ftis.learning.refiner import refine_problem
    return refine_problem(problem, method, runner, settings.seed, settings.checkpoint, REFINER_SHARE)


def _by_event(tree: Tree, factor: Multiplier | None) -> float | Array:
    if isinstance(factor, Mapping):
        return np.array([factor.get(event.name, 1.0) for event in tree.events], float)
    return 1.0 if factor is None else float(factor)


def _require_known_events(tree: Tree, settings: Options) -> None:
    names = [event.name for event in tree.events]
    for what, factor in (("alpha", settings.alpha), ("beta", settings.beta)):
        for name in sorted(factor.keys() - set(names), key=str) if isinstance(factor, Mapping) else ():
            raise InputError(f'{what} names "{name}", which is not an event{suggestion(str(name), names)}')


def _shortfalls(by_time: dict[float, Point], settings: Options, curve: Curve, runner: Runner) -> list[str]:
    """Why the result has not converged; nothing if it has."""
    reasons = []
    if missed := [time for time, point in by_time.items() if not point.value and point.high]:
        reasons.append(f"no run failed by t={missed[-1]:g}, so only the upper bound holds there: it is not a zero")
    if weak := [time for time, point in by_time.items() if point.value and not point.is_supported]:
        reasons.append(f"at t={weak[-1]:g} the runs cannot support an interval, and the estimate may be far too low")
    errors = {time: point.relative_error for time, point in by_time.items() if point.is_supported}
    worst = max(errors, key=errors.__getitem__, default=None)
    if settings.samples:
        if curve.method != "exact" and curve.samples < settings.samples and runner.is_spent():
            reasons.append(f"only {curve.samples:,} of {settings.samples:,} samples were drawn")
    elif worst is not None and misses_precision(errors[worst], settings.rel_error):
        error, asked = percent(errors[worst]), percent(settings.rel_error)
        reasons.append(f"the error at t={worst:g} is ±{error}, not the ±{asked} asked for")
    if reasons and runner.is_spent():
        reasons.append(
            "the run was interrupted" if interruption.is_set() else f"the budget of {runner.seconds:g} s ran out"
        )
    return reasons


def _judge(points: list[Point], limit: float) -> dict[str, Any]:
    """Met if the whole interval is at or under the limit at every time; not met if it is above it at any."""
    is_above = any(point.low > limit and point.is_supported for point in points)
    verdict = "met" if all(point.high <= limit for point in points) else "not met" if is_above else "undecided"
    return {"limit": limit, "verdict": verdict}
