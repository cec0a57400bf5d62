"""In which phase the top fails."""

import math
from typing import Any

import numpy as np

from ftis.errors import attempt
from ftis.estimation.solving import solve
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.scenario.estimator import Scenarios
from ftis.model.derived import Timetable
from ftis.model.measures import MEAN_FREQUENCY, UNRELIABILITY
from ftis.model.visits import JUST_BEFORE
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Curve
from ftis.sampling.precision import Goal, sample_until_precise

SOLVED_TIMES, LEAST_CYCLES = 300, 12  # the other cycles are interpolated, which moves a share by under a hundredth
GOLDEN_SHARE = (math.sqrt(5) - 1) / 2  # its multiples fall in step with no test interval
ROUGH_ERROR, SHARE = 0.02, 0.25  # enough for whole percents; of the estimate's budget


def _from_increments(problem: Problem, timetable: Timetable, settings: Options, runner: Runner) -> Array | None:
    """What an exact solver adds to the measure from just before each boundary to just before the next."""
    starts, length = timetable.starts[:-1], timetable.starts[-1]
    last, most = int(problem.horizon / JUST_BEFORE // length), max(SOLVED_TIMES // len(starts), LEAST_CYCLES)
    spread = (np.arange(most) * GOLDEN_SHARE % 1 * last).astype(int) if last > most else np.arange(last)
    cycles = np.unique(np.clip([0, 1, last - 1, last, *spread], 0, last))
    edges = np.minimum((cycles[:, None] * length + timetable.starts) * JUST_BEFORE, problem.horizon)
    times = np.unique(edges[edges > 0])
    curve = solve(problem.changed(times=times), Options(rel_error=settings.rel_error, method="exact"), runner)
    totals = np.array([point.value for point in curve.points]) * (times if problem.measure.is_mean else 1)
    rises = np.maximum(np.diff(np.interp(edges, np.append(0, times), np.append(0, totals))), 0)
    weights = np.diff(np.concatenate([[-0.5], (cycles[1:] + cycles[:-1]) / 2, [last + 0.5]]))
    return weights @ rises


def _from_scenarios(problem: Problem, settings: Options, runner: Runner) -> Array | None:
    scenarios = Scenarios(problem.changed(times=problem.times[-1:]), runner, settings.seed, None)
    curve = sample_until_precise(scenarios, Goal(ROUGH_ERROR), runner)
    return curve.by_phase if curve.points[0].is_supported and not scenarios.doubt else None


def _shares(curve: Curve, problem: Problem, timetable: Timetable, settings: Options, runner: Runner) -> Array | None:
    if not (curve.points[-1].value and curve.points[-1].is_supported) or not (
        problem.measure.is_mean or problem.measure == UNRELIABILITY
    ):
        return None
    if curve.by_phase is not None:
        return curve.by_phase
    if curve.method == "exact":
        return attempt(lambda: _from_increments(problem, timetable, settings, runner))
    return attempt(lambda: _from_scenarios(problem, settings, runner)) if problem.is_timed else None


def phase_details(
    curve: Curve, problem: Problem, timetable: Timetable, settings: Options, runner: Runner
) -> dict[str, Any]:
    """`shares` split the last value by the phase in which the top goes down, or is down."""
    phases: dict[str, Any] = {"names": list(timetable.names), "lengths": list(timetable.lengths)}
    phases["repeats"] = timetable.repeats
    if len(timetable.names) > 1 and len(problem.times):
        shares = _shares(curve, problem, timetable, settings, runner.anew(SHARE * runner.seconds))
        phases |= {"shares": (shares / shares.sum()).tolist()} if shares is not None and shares.sum() else {}
    if timetable.repeats and problem.measure == MEAN_FREQUENCY:
        phases["per_cycle"] = curve.points[-1].value * sum(timetable.lengths)
    return phases
