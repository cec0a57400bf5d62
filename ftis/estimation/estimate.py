"""estimate(): the one place that joins prediction, sampling and checking."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ftis.errors import InputError, Origin, percent, suggestion
from ftis.estimation.detected import without_detected
from ftis.estimation.phases import phase_details
from ftis.estimation.result import Result
from ftis.estimation.sawtooth import find_sawtooth
from ftis.estimation.solving import solve, solve_near
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.learning.biasing import Biasing
from ftis.learning.guided.inference import load_predictor
from ftis.logic.diagram import DEFAULT_NODE_LIMIT, DIAGRAM_SHARE, DiagramBudget
from ftis.methods.costs import natural_steps
from ftis.methods.exact.lone import closed_forms
from ftis.methods.exact.modules import CUTTING
from ftis.methods.options import Multiplier, Options, Times, or_mission_length, steps_up_to, unit_of
from ftis.methods.problem import Problem
from ftis.model.elements import Crew, Event, Schedule, Stock
from ftis.model.integrity import band_levels, is_safety_function
from ftis.model.measures import MEAN_FREQUENCY, MEAN_SHORTFALL, MEASURES, UNAVAILABILITY, UNRELIABILITY
from ftis.model.missions import timetable_of
from ftis.model.traits import PRESENT, Support
from ftis.model.tree import Tree, require_tree
from ftis.model.warnings import model_warnings
from ftis.runtime.progress import loading, work_time
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Curve, Point, misses_precision, never_falling

ONLY_BIASING = "alpha and beta only bias the sampling: the answer is that of the model with its own rates"
LONG_RUN = 1e5  # steps; the runs for ±1% then take longer than any usual budget


@checked_keywords()
def estimate(
    tree: Tree,
    times: Times | None = None,
    *,
    points: int | None = None,
    rel_error: float = 0.01,
    max_seconds: float = 60.0,
    samples: int | None = None,
    method: str = "auto",
    measure: str = "unreliability",
    alpha: Multiplier | None = None,
    beta: Multiplier | None = None,
    biasing: PathLike | Biasing | None = None,
    learned: bool = True,
    checkpoint: PathLike | None = None,
    adapt: bool = True,
    refine: bool = False,
    check: bool = False,
    require: float | None = None,
    exact: bool = True,
    sil: bool = False,
    diagram_limit: int = DEFAULT_NODE_LIMIT,
    seed: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Result:
    """The chance that the top event has occurred by each of the `times`, with 95% intervals.

    times:          numbers, or text with a unit such as "10y"; with `points`, one time to divide into equal steps.
                    For a tree with a mission that runs once, the default is its length
    rel_error:      the half-width of the interval over the estimate, at every time
    max_seconds:    the time budget
    samples:        a fixed number of runs, in place of a precision
    method:         auto, exact, scenario, excursions, guided, reversed, splitting, constant or mc
    measure:        unreliability; unavailability, the chance of being down at t; frequency, the rate of going down
                    at t; or their means up to t, mean-unavailability (PFDavg) and mean-frequency (PFH); or
                    mean-shortfall, the mean share of a capacity gate's demand that is not met
    alpha, beta:    bias the sampling of failures and repairs, and leave the model as it is; numbers, or by event name
    biasing:        what `refine` returns, or a file that it was saved to
    learned:        whether the networks propose the biasing; `checkpoint` names other networks
    adapt, refine:  whether pilots update the biasing; whether the refiner does
    check:          cross-check by other estimators, and by an exact solver where that is quick
    exact:          False leaves every exact solver out
    sil:            speak of PFDavg, PFH and SIL bands even for a tree without tests or diagnostics
    require:        a limit that the result is judged against
    diagram_limit:  the most nodes in a decision diagram
    seed:           the same seed gives the same numbers for any `threads` or Dask `scheduler`

    Bad input raises `InputError`. A result that missed its precision has `converged` false.
    """
    require_tree(tree)
    settings, asked = Options.among(locals()), steps_up_to(or_mission_length(times, tree), points)
    if not settings.scheduler:
        return estimate_of(tree, asked, settings, Runner(settings.max_seconds, settings.threads))
    with loading():
        from ftis.runtime.cluster import ClusterRunner, connect
    with connect(settings.scheduler, settings.threads) as client:
        return estimate_of(tree, asked, settings, ClusterRunner(client, settings.max_seconds, settings.threads))


def estimate_of(tree: Tree, asked: list[float], settings: Options, runner: Runner, known: float = 0.0) -> Result:
    """`known` is the value at the last time, if an earlier estimate has found it."""
    unit, asked = unit_of(tree, asked), [abs(float(time)) for time in asked]
    distinct = sorted(set(asked))
    budget = DiagramBudget(settings.diagram_limit, runner.deadline(DIAGRAM_SHARE), compact=False)
    problem = Problem(tree, np.array([time for time in distinct if time]), budget, MEASURES[settings.measure])
    _require_known_events(tree, settings)
    if not (distinct[0] or problem.measure.is_probability):
        raise InputError(f"the {settings.measure} needs times above 0")
    if settings.checkpoint:
        load_predictor(settings.checkpoint)  # a bad one is refused even if this tree turns out not to need it
    try:
        solved = partial(solve_near, known=known) if known else solve
        curve = solved(problem, settings, runner) if len(problem.times) else Curve("exact", [])
        if not distinct[0]:
            at_start = Options(rel_error=settings.rel_error, seed=settings.seed, learned=False)
            curve.points[:0] = solve(_at_time_zero(problem), at_start, runner).points
    except InputError as error:
        raise error.within(tree.origin and Origin(tree.origin.file)) from None
    if problem.measure == UNRELIABILITY:
        curve.points = never_falling(curve.points)
    _add_context(curve, tree, problem, settings, runner)
    by_time = dict(zip(distinct, curve.points, strict=True))
    shortfalls = _shortfalls(by_time, settings, curve, runner)
    if shortfalls and curve.stopped_because == "budget":
        shortfalls += _why_runs_are_long(tree, problem)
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
        warnings=(
            *model_warnings(tree, problem.measure),
            *[ONLY_BIASING] * settings.is_by_hand,
            *curve.warnings,
            *shortfalls,
        ),
        notes=tuple(tree.notes),
        time_unit=unit,
        chosen_because=curve.chosen_because,
        stopped_because=curve.stopped_because,
        details=curve.details,
        requirement=_judge(list(by_time.values()), settings.require) if settings.require else None,
    )
    if settings.check:
        with loading():
            from ftis.estimation.check import cross_check
        result = replace(result, check=cross_check(problem, result, settings, runner.anew()))
    return replace(result, seconds=work_time() - runner.start)


def _at_time_zero(problem: Problem) -> Problem:
    """The tree as it starts, with nothing left to happen."""
    Support("the value at time 0", " ".join(set(CUTTING.traits.split()) - set(PRESENT.split()))).require(problem.tree)
    tree, chances = problem.tree, closed_forms(problem.tree.events, np.zeros(1)).down[:, 0].tolist()
    mended = {
        name
        for item in tree.schedules
        for name in (item.members if item.every and not item.offset else ())
        if item.kind == "replace" or (item.kind == "test" and not getattr(tree[name], "is_repaired", True))
    }
    still = {
        event.name: Event(event.name, probability=0.0 if event.name in mended else chance, origin=event.origin)
        for event, chance in zip(tree.events, chances, strict=True)
    }
    still |= {gate.name: Event(gate.name, probability=0.0) for gate in tree.gates if gate.kind == "delay"}
    elements = [still.get(item.name, item) for item in tree.elements if not isinstance(item, Schedule | Stock | Crew)]
    measure = MEAN_SHORTFALL if problem.measure == MEAN_SHORTFALL else UNAVAILABILITY
    return Problem(replace(tree, elements=elements), np.ones(1), problem.budget, measure)


def _why_runs_are_long(tree: Tree, problem: Problem) -> list[str]:
    timetable = timetable_of(tree)
    if timetable and timetable.repeats and (cycles := problem.horizon / sum(timetable.lengths)) > LONG_RUN:
        return [f"one run passes through {cycles:.2g} cycles of the phases; shorten the time, or check their units"]
    if (steps := natural_steps(problem)) > LONG_RUN:
        return [f"one run takes about {steps:.1g} failures and repairs; shorten the mission, or check the units"]
    return []


def _add_context(curve: Curve, tree: Tree, problem: Problem, settings: Options, runner: Runner) -> None:
    """What a reader of the bare figures could miss."""
    last = curve.points[-1]
    if timetable := timetable_of(tree):
        curve.details["phases"] = phase_details(curve, problem, timetable, settings, runner)
    elif levels := band_levels(settings.measure, last.low, last.high):
        curve.details |= {"sil_bands": levels, "is_safety_function": is_safety_function(tree, settings.sil)}
    if problem.measure == MEAN_FREQUENCY:
        is_by_diagram = curve.details.get("solver") == "diagram"
        if undetected := without_detected(problem, last.value, is_by_diagram, settings, runner):
            curve.details["without_detected"] = undetected
    if problem.measure != UNAVAILABILITY or not len(problem.times):
        return
    if sawtooth := find_sawtooth(problem, settings, runner, curve.method == "exact"):
        curve.details["teeth"] = sawtooth
        if settings.require and sawtooth["peak"] > max(settings.require, *(point.high for point in curve.points)):
            peak = f"{'about ' * (not sawtooth['is_exact'])}{sawtooth['peak']:.3g} at t={sawtooth['peak_time']:g}"
            curve.warnings.append(
                f"between the times asked, U passes the limit of {settings.require:g}: its peak is {peak}; "
                "for PFDavg, use --measure mean-unavailability"
            )


def _require_known_events(tree: Tree, settings: Options) -> None:
    names = [event.name for event in tree.events]
    for what, factor in (("alpha", settings.alpha), ("beta", settings.beta)):
        for name in sorted(factor.keys() - set(names), key=str) if isinstance(factor, Mapping) else ():
            raise InputError(f'{what} names "{name}", which is not an event{suggestion(str(name), names)}')


def _shortfalls(by_time: dict[float, Point], settings: Options, curve: Curve, runner: Runner) -> list[str]:
    """Why the result has not converged; nothing if it has."""
    reasons = []
    if missed := [time for time, point in by_time.items() if not point.value and point.high]:
        reasons.append(f"no run failed by t={missed[-1]:g}, which does not make it a zero")
    if weak := [time for time, point in by_time.items() if point.value and not point.is_supported]:
        reasons.append(f"at t={weak[-1]:g} the runs cannot support an interval, so the value is unknown")
    errors = {time: point.relative_error for time, point in by_time.items() if point.is_supported}
    worst = max(errors, key=errors.__getitem__, default=None)
    if settings.samples:
        if curve.stopped_because in ("budget", "interrupted") and curve.samples < settings.samples:
            reasons.append(f"only {curve.samples:,} of {settings.samples:,} samples were drawn")
    elif worst is not None and misses_precision(errors[worst], settings.rel_error):
        error, asked = percent(errors[worst]), percent(settings.rel_error)
        reasons.append(f"the error at t={worst:g} is ±{error}, not the ±{asked} asked for")
    endings = {"interrupted": "the run was interrupted", "budget": f"the budget of {runner.seconds:g} s ran out"}
    if reasons and curve.stopped_because in endings:
        reasons.append(endings[curve.stopped_because])
    return reasons


def _judge(points: list[Point], limit: float) -> dict[str, Any]:
    """Met if the whole interval is at or under the limit at every time; not met if it is above it at any."""
    is_above = any(point.low > limit and point.is_supported for point in points)
    if all(point.high <= limit for point in points):
        return {"limit": limit, "verdict": "met"}
    return {"limit": limit, "verdict": "not met" if is_above else "undecided"}
