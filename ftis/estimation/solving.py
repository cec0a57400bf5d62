"""From a problem to its curve: what is quick to solve is solved, and the chooser takes the modules that are left."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ftis.errors import attempt
from ftis.estimation.choice import Candidate, Choice
from ftis.estimation.evidence import bound_by_plain_runs, hold_against, start_checked
from ftis.learning import advice
from ftis.learning.biasing import as_biasing
from ftis.learning.scenario.inference import knows_scenarios
from ftis.logic.decomposition import join_in_series
from ftis.logic.diagram import DIAGRAM_SHARE
from ftis.logic.formula import FALSE
from ftis.methods import costs
from ftis.methods.exact import EXACT
from ftis.methods.exact.combination import Combination
from ftis.methods.exact.method import EXACT_SECONDS, diagram_curve, gaps_for, solved_curve
from ftis.methods.exact.modules import SolvedModules
from ftis.methods.excursions import EXCURSIONS
from ftis.methods.guided.method import CONSTANT, GUIDED
from ftis.methods.options import Options
from ftis.methods.plain import PLAIN
from ftis.methods.problem import Problem
from ftis.methods.reversed.method import LARGE_TREE, REVERSED
from ftis.methods.scenario import SCENARIO
from ftis.methods.scenario.model import build_model
from ftis.methods.shared.circuit import surrogate_of
from ftis.methods.shared.method import Method, Request
from ftis.methods.splitting import SPLITTING
from ftis.model.rules import check_dynamics, has_dependent_events
from ftis.model.traits import traits_of
from ftis.model.tree import Tree
from ftis.runtime.progress import expect
from ftis.runtime.runner import Runner
from ftis.sampling.curve import ChoiceReason, Curve, Point
from ftis.sampling.precision import Estimator, sample_until_precise

METHODS = {
    method.name: method for method in (EXACT, PLAIN, REVERSED, SCENARIO, GUIDED, CONSTANT, EXCURSIONS, SPLITTING)
}
AUTOMATIC = (PLAIN, REVERSED, SCENARIO, GUIDED, EXCURSIONS, SPLITTING)
_REASONS: dict[str, ChoiceReason] = {
    "mc": "common",
    "reversed": "static",
    "scenario": "few_failures_matter",
    "excursions": "failures_build_up",
}
# Of the budget: for a diagram that would give the answer itself; and for chains, so that a simulation can still follow.
ANSWER_SHARE, EXACT_SHARE = 0.75, 0.3
QUADRATURE_SECONDS = 2.0  # nominal; a slower one is left to simulation, which is quick for independent events
# Under dependence an exact answer is worth a few times a simulation's cost, and at least this long, since a guide may
# need mending there.
DEPENDENT_PREMIUM, DEPENDENT_SECONDS = 2.0, 0.2
SECOND_CHANCE = 4.0  # chains are tried again if the pilots predict this many times what they had
# A quick static tree is solved by chains only if cutting it costs less than simulating it, and no module is larger.
QUICK_SECONDS, QUICK_EVENTS = 0.1, 8
PLANT_SECONDS = 15.0  # if one simulation of a whole plant is forecast to take less, its modules get none of their own
LEAST_SHARE = 0.96  # of a known value; runs that come to less may have overlooked a way to fail
BUNDLE_EVENTS = 12  # up to here, one guide for several modules costs less than the pilots of another


def request_for(problem: Problem, settings: Options, runner: Runner) -> Request:
    return Request(problem, settings, runner, advice)


def named_method(problem: Problem, settings: Options) -> Method:
    """The one that the options name, or that their biasing implies. Refused if it cannot take the problem."""
    name = settings.method
    if name == "auto":
        name = (
            as_biasing(settings.biasing)[0].method
            if settings.biasing
            else "constant"
            if settings.is_by_hand
            else "guided"
        )
        name = "scenario" if settings.refine and GUIDED.refusal(problem) else name
    if name == "reversed" and problem.has_clocks and problem.measure.name in REVERSED.measures:
        # Clocks cannot run backward. With them this name stands for scenarios, or for guided runs if those refuse.
        name = "scenario" if attempt(lambda: problem.derived(build_model)) else "guided"
    if name != "exact":
        check_dynamics(problem.tree)
    if refusal := METHODS[name].refusal(problem):
        refusal.args = (f"{refusal}; use --method auto",)
        raise refusal
    return METHODS[name]


class _Chosen(Choice):
    def __init__(self, request: Request, methods: Sequence[Method]) -> None:
        problem, checkpoint, self.request = request.problem, request.settings.checkpoint, request
        check_dynamics(problem.tree)
        if not (usable := [method for method in methods if not method.refusal(problem)]):
            methods[0].support.require(problem.tree)
        # Networks that were named, and know only guided runs, are meant to act.
        if checkpoint and SCENARIO in usable and not GUIDED.refusal(problem) and not knows_scenarios(checkpoint):
            usable.remove(SCENARIO)
        candidates = [
            Candidate(own.name, own.forecasts(request), partial(start_checked, own, request)) for own in usable
        ]
        super().__init__(candidates, request.settings.goal)

    def describe(self, curve: Curve) -> None:
        super().describe(curve)
        for other in self.abandoned:
            hold_against(curve, other)
        for pilot in self.request.plain_pilots:
            bound_by_plain_runs(curve, pilot)
        curve.chosen_because = _REASONS.get(self.chosen.name, "rare")
        is_short_way = self.chosen.name == "excursions" and not costs.queue_seconds(self.request.problem)
        if is_short_way or (self.chosen.name == "mc" and not curve.points[-1].is_supported):
            curve.chosen_because = "rare"
        elif self.chosen.name == "reversed" and len(self.request.problem.tree.events) >= LARGE_TREE:
            curve.chosen_because = "large_static"


def _likeliest_method(request: Request) -> list[str]:
    """By the first forecasts, which cost next to nothing."""
    if not request.settings.is_free or not (request.problem.has_dependence or request.problem.has_clocks):
        return []
    usable = (method for method in (SCENARIO, GUIDED, EXCURSIONS) if not method.refusal(request.problem))
    forecasts = {method.name: own for method in usable if (own := next(method.forecasts(request), None))}
    quickest = sorted(forecasts, key=lambda name: forecasts[name].seconds(request.settings.rel_error))[:1]
    return [name + " with clocks" * (name == "guided" and request.problem.has_clocks) for name in quickest]


def solve(problem: Problem, settings: Options, runner: Runner, is_wide: bool = True) -> Curve:
    """The curve at the problem's times, which are above 0."""
    request = replace(request_for(problem, settings, runner), is_wide=is_wide)
    expect(lambda: attempt(partial(_likeliest_method, request)) or [])
    if not settings.is_free:
        if (method := named_method(problem, settings)) is EXACT:
            return EXACT.start(request)
        modules = _in_series(problem) if method is GUIDED and replace(settings, method="auto").is_free else None
        started = (
            _by_module(request, modules, partial(start_checked, GUIDED))[0]
            if modules
            else start_checked(method, request)
        )
        return sample_until_precise(started, settings.goal, runner)
    forecast = next(EXACT.forecasts(request), None) if settings.exact else None
    if not forecast or forecast.set_up_seconds > QUADRATURE_SECONDS:
        return _quickest(request)
    # A formula of time leaves no other way to the answer, so the diagram may then take all of the time.
    if "formula" in traits_of(problem.tree):
        return replace(diagram_curve(problem, settings, runner.deadline()), chosen_because="diagram")
    if curve := attempt(lambda: diagram_curve(problem, settings, runner.deadline(ANSWER_SHARE))):
        return replace(curve, chosen_because="diagram")
    deadline = runner.deadline(runner.share_spent() + (1 - runner.share_spent()) * DIAGRAM_SHARE)
    curve = _quickest(replace(request, problem=problem.changed(budget=replace(problem.budget, deadline=deadline))))
    if curve.method == "mc":
        curve.warnings.append("the decision diagram did not fit its budget, so plain Monte Carlo was used")
        curve.details["guide"] = "none"
    return curve


def solve_near(problem: Problem, settings: Options, runner: Runner, known: float) -> Curve:
    """For a last value that should be about a `known` one, for which wide scenarios have looked at every way to fail.
    If the usual draw comes to as much, it misses none that matters, and the wide ones are saved."""
    curve = solve(problem, settings, runner, False)
    return curve if curve.points[-1].value >= LEAST_SHARE * known else solve(problem, settings, runner)


def method_after(method: str, problem: Problem) -> str:
    """For a further question about a tree that this method has answered. On a plant, the pilots by which other methods
    lose to scenarios take longer than the scenarios do."""
    is_plant = problem.has_dependence and len(problem.tree.events) >= LARGE_TREE
    return method if method == "scenario" and is_plant and not SCENARIO.refusal(problem) else "auto"


def _chain_seconds(request: Request) -> float:
    """Chains get as long as a simulation is expected to take, and more where that is the less sure."""
    problem, events = request.problem, len(request.problem.tree.events)
    seconds = costs.simulation_seconds(problem, request.settings.rel_error)
    if GUIDED.refusal(problem) or (events >= LARGE_TREE and next(SCENARIO.forecasts(request), None)):
        seconds = min(seconds, 3 * costs.SCENARIO_SET_UP + costs.EVENT_SECONDS * events / 2)
    is_unsure = problem.has_dependence or problem.is_timed or "negation" in traits_of(problem.tree)
    return max(DEPENDENT_PREMIUM * seconds, DEPENDENT_SECONDS) if is_unsure else seconds


def _quickest(request: Request) -> Curve:
    problem, settings, runner = request.problem, request.settings, request.runner
    most, solved, is_large = (
        min(EXACT_SHARE * runner.seconds, EXACT_SECONDS),
        None,
        len(problem.tree.events) >= LARGE_TREE,
    )
    cut = partial(SolvedModules, problem.tree, problem.measure, problem.times, problem.budget)
    cutting = costs.CUTTING_SECONDS * len(problem.tree.events)
    if (seconds := min(_chain_seconds(request), most)) > cutting and settings.exact:
        solved = cut()
        sizes = [len(module.events) for module in solved.open.values()]
        is_quick = not (problem.has_dependence or problem.is_timed) and seconds < QUICK_SECONDS
        if is_quick and (max(sizes, default=0) > QUICK_EVENTS or len(sizes) * costs.MODULE_SECONDS > seconds / 2):
            solved = None
        else:
            solved.solve(runner, seconds, gaps_for(settings))
    if solved and not solved.open:
        return replace(solved_curve(solved), chosen_because="quick_chain")
    is_whole = not solved or len(solved.modules.trees) == 1
    is_plant = is_large and next(SCENARIO.forecasts(request), None)
    if (
        settings.exact
        and is_whole
        and not (is_plant or GUIDED.refusal(problem))
        and surrogate_of(problem).surrogate.root == FALSE
    ):
        return Curve(
            "exact", [Point.exact(0)] * len(problem.times), details={"solver": "logic"}, chosen_because="diagram"
        )
    estimator, predicted = _simulation(request, solved or _in_series(problem))
    if settings.exact and min(predicted, most) > max(SECOND_CHANCE * seconds, cutting * (not solved)):
        still_open = len((solved := solved or cut()).open)
        solved.solve(runner, min(predicted, most), gaps_for(settings))
        if not solved.open:
            return replace(solved_curve(solved), chosen_because="slow_simulation")
        if len(solved.open) < still_open:
            estimator, _ = _simulation(request, solved)
    return sample_until_precise(estimator, settings.goal, runner)


def _in_series(problem: Problem) -> SolvedModules | None:
    """A large tree with dependence as modules of which each fails the top, none of them solved; if it is such."""
    if not problem.has_dependence or len(problem.tree.events) <= 2 * BUNDLE_EVENTS:
        return None
    modules = SolvedModules(problem.tree, problem.measure, problem.times, problem.budget, exact=False)
    return modules if 1 < len(modules.open) == len(modules.modules.in_series) else None


def _bundles(modules: dict[int, Tree]) -> list[list[int]]:
    """A guide's states multiply with its modules, and each costs more. Static modules are cheap, and go together."""
    static = [leaf for leaf, tree in modules.items() if not has_dependent_events(tree)]
    bundles, size = [static] * bool(static), BUNDLE_EVENTS
    for leaf in sorted(modules.keys() - set(static)):
        size += len(modules[leaf].events)
        if size > BUNDLE_EVENTS:
            bundles, size = [*bundles, []], len(modules[leaf].events)
        bundles[-1].append(leaf)
    return (
        [list(modules)] if modules and sum(len(tree.events) for tree in modules.values()) <= BUNDLE_EVENTS else bundles
    )


def _by_module(request: Request, solved: SolvedModules, start: Any) -> tuple[Combination, list[Any]]:
    """Modules in series may share their runs; any other has its own."""
    problem, settings = request.problem, request.settings
    series = [leaf for leaf in solved.open if leaf in solved.modules.in_series]
    trees = {leaf: tree for leaf, tree in solved.open.items() if leaf not in series}
    for bundle in _bundles({leaf: solved.open[leaf] for leaf in series}):
        trees[bundle[0]] = join_in_series(problem.tree, [solved.open[leaf] for leaf in bundle])
    started = {}
    for index, (leaf, tree) in enumerate(trees.items()):
        # Parts that are alike must not share their random streams, or their errors would add up.
        samples = settings.samples and max((settings.samples + index) // len(trees), 2)
        own = replace(settings, seed=(settings.seed + index * 2**32) % 2**64, samples=samples)
        started[leaf] = start(replace(request, problem=replace(problem, tree=tree), settings=own))
    return Combination(solved, started), list(started.values())


def _simulation(request: Request, solved: SolvedModules | None) -> tuple[Estimator, float]:
    """For the modules that are open, with its forecast."""
    if not solved or len(solved.modules.trees) == 1:
        return (choice := _Chosen(request, AUTOMATIC)), choice.chosen.seconds
    events = len(request.problem.tree.events)
    if events >= LARGE_TREE and 2 * sum(len(tree.events) for tree in solved.open.values()) > events:
        whole = (
            attempt(lambda: _Chosen(request, (PLAIN, SCENARIO, EXCURSIONS)))
            if next(SCENARIO.forecasts(request), None)
            else None
        )
        if whole and whole.chosen.seconds < PLANT_SECONDS:
            return whole, 0.0
    combination, choices = _by_module(request, solved, partial(_Chosen, methods=AUTOMATIC))
    return combination, sum(choice.chosen.seconds for choice in choices)
