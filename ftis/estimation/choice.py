"""The choice of method, by predicted time. It rests on the tree, the options and the seed alone."""

from dataclasses import replace
from functools import partial

from ftis.errors import TooLargeError, attempt
from ftis.estimation.combination import Combination
from ftis.estimation.methods import start_method
from ftis.estimation.simulations import LARGE_TREE, Choice, may_take_scenarios, quickest_simulation, whole_plant
from ftis.logic.decomposition import join_in_series
from ftis.logic.diagram import DIAGRAM_SHARE
from ftis.logic.formula import FALSE
from ftis.methods.exact.diagram import failure_lasts, has_diagram_frequency, quadrature_seconds, top_measure
from ftis.methods.exact.lone import LoneEvents, lone_events
from ftis.methods.exact.modules import MODULE_SECONDS, SolvedModules
from ftis.methods.exact.solver import UNPRINTED_GAP, Gaps
from ftis.methods.guided import costs
from ftis.methods.guided.guidance import guidance
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.derived import Window, is_timed
from ftis.model.measures import UNRELIABILITY
from ftis.model.rules import has_dependent_events, negations
from ftis.model.tree import Tree
from ftis.runtime.runner import Runner
from ftis.sampling.curve import ChoiceReason, Curve, Point
from ftis.sampling.precision import Estimator, sample_until_precise

EXACT_SECONDS = 20.0  # nominal: the most that chains get when they are asked for
ANSWER_SHARE = 0.5  # of the budget, for a diagram that would give the answer itself
EXACT_SHARE = 0.3  # of the budget: the most that they get otherwise, so that a simulation can still follow
# Under dependence an exact answer is worth a few times a simulation's cost, and at least this long, since a guide may
# need mending there.
DEPENDENT_PREMIUM, DEPENDENT_SECONDS = 2.0, 0.2
SECOND_CHANCE = 4.0  # chains are tried again if the pilots predict this many times what they had
# Of the error that is asked for: what a chain's frontier should leave open, and what it may.
AIMED_SHARE, ACCEPTED_SHARE = 0.01, 0.1
# A quick static tree is solved by chains only if cutting it costs less than simulating it, and no module is larger.
CUTTING_SECONDS, QUICK_SECONDS, QUICK_EVENTS = 3e-4, 0.1, 8
# Nominal seconds of scenarios: for any tree, and for each event.
SCENARIO_SECONDS, EVENT_SECONDS = 0.3, 1e-4
BUNDLE_EVENTS = 12  # up to here, one guide for several modules costs less than the pilots of another


def solve(problem: Problem, settings: Options, runner: Runner) -> Curve:
    """The curve at the problem's times, which are above 0."""
    if settings.method == "exact":
        return exact_curve(problem, settings, runner, EXACT_SECONDS)
    if settings.method == "guided" and replace(settings, method="auto").is_free and (modules := _in_series(problem)):
        return sample_until_precise(_simulation(problem, modules, settings, runner)[0], settings.goal, runner)
    if not settings.is_free:
        return sample_until_precise(start_method(problem, settings, runner), settings.goal, runner)
    if settings.exact and _has_diagram_answer(problem) and not _is_slow_to_integrate(problem, runner):
        # A formula of time leaves no other way to the answer, so the diagram may then take all of the time.
        has_formula = any(event.law is not None for event in problem.tree.events)
        solver = partial(_diagram_curve, problem, settings)
        if (
            curve := solver(runner.deadline())
            if has_formula
            else attempt(partial(solver, runner.deadline(ANSWER_SHARE)))
        ):
            return replace(curve, chosen_because="diagram")
        spent = runner.share_spent()
        deadline = runner.deadline(spent + (1 - spent) * DIAGRAM_SHARE)
        problem = problem.changed(budget=replace(problem.budget, deadline=deadline))
    estimator, reason = _quickest(problem, settings, runner)
    return replace(_finish(estimator, settings, runner), chosen_because=reason)


def exact_curve(problem: Problem, settings: Options, runner: Runner, seconds: float, *, whole: bool = False) -> Curve:
    """Refused if some module needs more than these nominal seconds. With `whole`, by one chain over all of the tree."""
    if _has_diagram_answer(problem) and not whole:
        try:
            return _diagram_curve(problem, settings, runner.deadline())
        except TooLargeError:
            if not problem.tree._recovering or problem.measure == UNRELIABILITY:
                raise
    solved = SolvedModules(problem.tree, problem.measure, problem.times, problem.budget, whole)
    solved.solve(runner, seconds, _gaps(settings)._replace(aimed=UNPRINTED_GAP))
    if solved.open:
        raise solved.refusal
    return _finish(Combination(solved, {}), settings, runner)


def _gaps(settings: Options) -> Gaps:
    return Gaps(AIMED_SHARE * settings.rel_error, ACCEPTED_SHARE * settings.rel_error)


def _finish(estimator: Estimator | Curve, settings: Options, runner: Runner) -> Curve:
    if isinstance(estimator, Curve):
        return estimator
    if isinstance(estimator, Combination) and not estimator.estimators:
        estimator.describe(curve := estimator.curve())
        return curve
    return sample_until_precise(estimator, settings.goal, runner)


def _has_diagram_answer(problem: Problem) -> bool:
    if any(is_timed(event) and not isinstance(event, Window) for event in problem.tree.events):
        return False
    if problem.measure == UNRELIABILITY:
        return failure_lasts(problem.tree, problem.horizon)
    return not problem.has_dependence and (problem.measure.is_probability or has_diagram_frequency(problem.tree))


def _is_slow_to_integrate(problem: Problem, runner: Runner) -> bool:
    lone = attempt(lambda: lone_events(problem)) if problem.has_clocks else None
    return bool(lone and quadrature_seconds(lone, problem.measure, problem.times) > min(2.0, runner.seconds / 4))


def _diagram_curve(problem: Problem, settings: Options, deadline: float) -> Curve:
    lone = LoneEvents(problem.tree, problem.horizon, deadline=deadline)
    problem = problem.changed(budget=replace(problem.budget, deadline=deadline))
    values, errors = top_measure(problem.diagram, lone, problem.measure, problem.times, deadline)
    if lone.is_on_a_grid and (errors > _gaps(settings).accepted * values).any():
        raise TooLargeError("some component is renewed too often for the grid of its equation; use --method guided")
    points = [Point.normal(value, error, ceiling=problem.ceiling) for value, error in zip(values, errors, strict=True)]
    return Curve("exact", points, details={"solver": "diagram", "diagram_nodes": len(problem.diagram.nodes)})


def _quickest(problem: Problem, settings: Options, runner: Runner) -> tuple[Estimator | Curve, ChoiceReason]:
    """Chains get as long as a simulation is expected to take, and once more if its pilots then predict far longer."""
    seconds, solved = costs.simulation_seconds(problem, settings.rel_error), None
    is_plant = may_take_scenarios(problem, settings) and len(problem.tree.events) >= LARGE_TREE
    if is_plant or problem.is_timed:
        seconds = min(seconds, SCENARIO_SECONDS + EVENT_SECONDS * len(problem.tree.events))
    if problem.has_dependence or problem.is_timed or negations(problem.tree):
        seconds = max(DEPENDENT_PREMIUM * seconds, DEPENDENT_SECONDS)
    seconds = min(seconds, most := min(EXACT_SHARE * runner.seconds, EXACT_SECONDS))
    if settings.exact and seconds > CUTTING_SECONDS * len(problem.tree.events):
        solved = SolvedModules(problem.tree, problem.measure, problem.times, problem.budget)
        sizes = [len(module.events) for module in solved.open.values()]
        is_quick = not (problem.has_dependence or problem.is_timed) and seconds < QUICK_SECONDS
        if is_quick and (max(sizes, default=0) > QUICK_EVENTS or len(sizes) * MODULE_SECONDS > seconds / 2):
            solved = None
        else:
            solved.solve(runner, seconds, _gaps(settings))
    if solved and not solved.open:
        return Combination(solved, {}), "quick_chain"
    is_whole = not solved or len(solved.modules.trees) == 1
    if settings.exact and is_whole and not (is_plant or problem.is_timed) and guidance(problem).surrogate.root == FALSE:
        return Curve("exact", [Point.exact(0)] * len(problem.times), details={"solver": "logic"}), "diagram"
    estimator, reason, predicted = _simulation(problem, solved or _in_series(problem), settings, runner)
    if settings.exact and min(predicted, most) > SECOND_CHANCE * seconds:
        solved = solved or SolvedModules(problem.tree, problem.measure, problem.times, problem.budget)
        still_open = len(solved.open)
        solved.solve(runner, min(predicted, most), _gaps(settings))
        if not solved.open:
            return Combination(solved, {}), "slow_simulation"
        if len(solved.open) < still_open:
            estimator, reason, _ = _simulation(problem, solved, settings, runner)
    return estimator, reason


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


def _simulation(problem: Problem, solved: SolvedModules | None, settings: Options, runner: Runner) -> Choice:
    """For the modules that are open. Those in series may share their runs; any other has its own."""
    if not solved or len(solved.modules.trees) == 1:
        return quickest_simulation(problem, settings, runner)
    is_mostly_open = 2 * sum(len(tree.events) for tree in solved.open.values()) > len(problem.tree.events)
    if is_mostly_open and (choice := whole_plant(problem, settings, runner)):
        return choice
    series = [leaf for leaf in solved.open if leaf in solved.modules.in_series]
    trees = {leaf: tree for leaf, tree in solved.open.items() if leaf not in series}
    for bundle in _bundles({leaf: solved.open[leaf] for leaf in series}):
        trees[bundle[0]] = join_in_series(problem.tree, [solved.open[leaf] for leaf in bundle])
    started = {}
    for index, (leaf, tree) in enumerate(trees.items()):
        # Parts that are alike must not share their random streams, or their errors would add up.
        samples = settings.samples and max((settings.samples + index) // len(trees), 2)
        own = replace(settings, seed=(settings.seed + index * 2**32) % 2**64, samples=samples)
        started[leaf] = quickest_simulation(replace(problem, tree=tree), own, runner)
    estimators, reasons, seconds = zip(*started.values(), strict=True)
    return Choice(Combination(solved, dict(zip(started, estimators, strict=True))), reasons[0], sum(seconds))
