"""Evidence from outside a simulation's own runs. It can withdraw an interval, or bound one that is left open."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ftis.errors import attempt
from ftis.methods.costs import Forecast
from ftis.methods.excursions import EXCURSIONS
from ftis.methods.guided import GUIDED
from ftis.methods.guided.horizons import Horizons
from ftis.methods.guided.missed_probability import BOUND_MARGIN
from ftis.methods.options import Options
from ftis.methods.plain import PLAIN
from ftis.methods.problem import Problem
from ftis.methods.scenario import SCENARIO
from ftis.methods.scenario.estimator import Scenarios
from ftis.methods.scenario.model import build_model
from ftis.methods.shared.circuit import surrogate_of
from ftis.methods.shared.method import Method, Request, Simulation
from ftis.methods.splitting import SPLITTING
from ftis.model.traits import traits_of
from ftis.model.tree import Tree
from ftis.model.walks import below
from ftis.runtime.arrays import Array
from ftis.sampling.accumulator import Z_95
from ftis.sampling.curve import Curve, Point
from ftis.sampling.precision import Estimator, Goal, sample_until_precise

# A reference is first drawn to this error within this share of the budget, so that there always is one. Then it goes on
# to a third of the error of what it vouches for, where its own noise no longer hides a gap.
ROUGH_REFERENCE, REFERENCE_SHARE, REFERENCE_FINENESS = 0.1, 0.25, 3.0
FINEST_REFERENCE = 1e-4  # an estimate of 1 has an interval without width
COARSE_REFERENCE = 0.02  # other runs than guided ones are too dear to go further
LARGE_FOR_GUIDE = 25  # events; from here on, guided runs with crews take longer than excursions
BOUND_RUNS = 1_000_000  # plain runs, which bound a chance at a few in a million
SCENARIOS = 20_000  # a tenth of a second, and enough to tell a few percent
SHARE, LEAST_SECONDS = 0.1, 1.0  # of the estimate's budget, on top of it; under the second they could not finish
ROUGH_IN_LEVELS = {"pand", "por", "spare", "pdep", "restriction"}
LEAST_QUEUED = 3  # a shorter sequence is within the reach of the defensive runs


def checked_methods(problem: Problem) -> list[Method]:
    """Those that look for overlooked ways to fail by themselves, the quicker first."""
    is_large = bool(problem.tree.crews) and len(problem.tree.events) >= LARGE_FOR_GUIDE
    return [EXCURSIONS] if is_large and not EXCURSIONS.refusal(problem) else [GUIDED, EXCURSIONS]


def as_evidence(method: Method, request: Request) -> Request:
    """Guided runs owe least to an estimate without their networks. Excursions cannot do without theirs."""
    return replace(request, settings=replace(request.settings, learned=method is EXCURSIONS))


def hold_against(curve: Curve, other: Curve) -> None:
    """A biased method that misses a way to fail reads low, so another one's higher value withdraws the interval."""
    for index, (point, found) in enumerate(zip(curve.points, other.points, strict=True)):
        is_low = found.value - point.value > BOUND_MARGIN * math.hypot(point.error, found.error)
        if point.is_supported and found.is_supported and is_low:
            curve.points[index] = point.unsupported()
            figures = f"the method {other.method} reads {found.value:.3g} where it reads {point.value:.3g}"
            _warn(curve, f"misses ways to fail: {figures}; use --method {other.method}")


def _warn(curve: Curve, text: str) -> None:
    start = f"the method {curve.method} "
    curve.warnings[:] = [*(own for own in curve.warnings if not own.startswith(start)), start + text]


def bound_by_plain_runs(curve: Curve, plain: Estimator) -> None:
    """They need no proposal, so their upper end holds whatever one has missed."""
    if all(point.is_supported for point in curve.points):
        return
    for index, (point, bound) in enumerate(zip(curve.points, plain.curve().points, strict=True)):
        if not point.is_supported:
            curve.points[index] = replace(
                point, high=min(max(bound.high, point.value + Z_95 * point.error), point.high)
            )


@dataclass
class _Checked:
    simulation: Any
    request: Request

    def forecast(self) -> Forecast | None:
        return self.simulation.forecast()

    def curve(self) -> Curve:
        return self.simulation.curve()

    def advance(self, growth: Array) -> bool:
        return self.simulation.advance(growth)

    def describe(self, curve: Curve) -> None:
        self.simulation.describe(curve)


@dataclass
class Vouched(_Checked):
    """Runs without a check for missed probability of their own, held against a method that has one. Where those
    refuse the tree, against a method that shares no proposal with them."""

    method: Method
    reference: Estimator | None = None

    def _reference(self) -> Estimator | None:
        if self.reference is None:
            own = replace(
                self.request,
                settings=Options(rel_error=ROUGH_REFERENCE, seed=self.request.settings.other_seed, learned=False),
            )
            last = (SCENARIO,) if self.method is SPLITTING else (SPLITTING, PLAIN)
            others = [*checked_methods(own.problem), *last]
            usable = (other for other in others if not other.refusal(own.problem))
            started = (attempt(partial(other.start, as_evidence(other, own))) for other in usable)
            self.reference = next(filter(None, started), None)
            if self.reference:
                runner = own.runner.anew(REFERENCE_SHARE * own.runner.seconds)
                sample_until_precise(self.reference, Goal(ROUGH_REFERENCE), runner)
        return self.reference

    def advance(self, growth: Array) -> bool:
        self._reference()
        return self.simulation.advance(growth)

    def describe(self, curve: Curve) -> None:
        self.simulation.describe(curve)
        errors = [point.relative_error for point in curve.points if point.is_supported and point.error]
        if not errors or (not self._reference() and self.method is SPLITTING):
            return
        other = Curve("guided", [Point.unknown()] * len(curve.points))
        if self.reference:
            finest = FINEST_REFERENCE if isinstance(self.reference, Horizons) else COARSE_REFERENCE
            other = sample_until_precise(
                self.reference, Goal(max(min(errors) / REFERENCE_FINENESS, finest)), self.request.runner
            )
        for index, (point, found) in enumerate(zip(curve.points, other.points, strict=True)):
            if point.is_supported and not found.is_supported:
                curve.points[index], doubt = point.unsupported(), getattr(self.simulation, "doubt", None)
                cause = f"the method {other.method} does not converge" + f", and {doubt}" * bool(doubt)
                _warn(curve, f"has no check for missed probability, as {cause}")
        hold_against(curve, other)


def _has_queued_order(tree: Tree) -> bool:
    ordered = below([gate.name for gate in tree.gates if gate.kind in ("pand", "por")], tree._by_name)
    return any(len(ordered.intersection(crew.members)) >= LEAST_QUEUED for crew in tree.crews)


class CheckedGuide(_Checked):
    """Waiting makes a sequence of failures that queue for a crew far likelier than the guide takes it to be. If it is
    long, the defensive runs miss it too. Scenarios force each of its failures, and so cannot."""

    def describe(self, curve: Curve) -> None:
        self.simulation.describe(curve)
        problem, runner = self.request.problem, self.request.runner
        if not surrogate_of(problem).is_guide_complete and (plain := attempt(lambda: PLAIN.start(self.request))):
            plain.draw(BOUND_RUNS)
            bound_by_plain_runs(curve, plain)
        if not any(point.is_supported for point in curve.points) or not _has_queued_order(problem.tree):
            return
        # Where the likeliest states hold all that matters, their chain has guided the runs, and it knows the queue.
        is_known = self.simulation.pilots.likeliest.is_closed and not problem.has_clocks
        if not is_known:
            _hold_against_scenarios(curve, self.request, max(SHARE * runner.seconds, LEAST_SECONDS))


class CheckedExcursions(_Checked):
    """Their levels know a dynamic element only roughly, so a short run of another method must not read higher."""

    def describe(self, curve: Curve) -> None:
        self.simulation.describe(curve)
        problem, settings, runner = self.request.problem, self.request.settings, self.request.runner
        if not any(point.is_supported for point in curve.points):
            return
        if len(problem.tree.events) >= LARGE_FOR_GUIDE or GUIDED.refusal(problem):
            _hold_against_scenarios(curve, self.request, LEAST_SECONDS)
            return
        own = Options(rel_error=COARSE_REFERENCE, seed=settings.other_seed, learned=False)
        request = replace(self.request, settings=own, runner=runner.anew(LEAST_SECONDS))
        if guided := attempt(lambda: GUIDED.start(request)):
            hold_against(curve, sample_until_precise(guided, own.goal, request.runner))


def _hold_against_scenarios(curve: Curve, request: Request, seconds: float) -> None:
    if model := attempt(lambda: request.problem.derived(build_model)):
        runner, runs = request.runner.anew(seconds), SCENARIOS // model.run_size
        scenarios = Scenarios(request.problem, runner, request.settings.seed, runs, is_wide=False)
        hold_against(curve, sample_until_precise(scenarios, Goal(1.0, runs), runner))


def start_checked(method: Method, request: Request) -> Simulation:
    """With the evidence that it needs. Scenarios have wide draws of their own, and need more only where in doubt."""
    simulation = method.start(request)
    if method is GUIDED:
        return CheckedGuide(simulation, request)
    if method is EXCURSIONS and ROUGH_IN_LEVELS.intersection(traits_of(request.problem.tree)):
        return CheckedExcursions(simulation, request)
    is_vouched = simulation.doubt if isinstance(simulation, Scenarios) else method.support.with_evidence
    return Vouched(simulation, request, method) if is_vouched else simulation
