"""The sawtooth of U(t) under visits, shifts and phases, which the times that were asked for may all miss."""

from typing import Any

import numpy as np

from ftis.errors import attempt
from ftis.estimation.solving import solve
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.derived import Window
from ftis.model.elements import CrewOnShift
from ftis.model.rules import MAX_VISITS
from ftis.model.visits import JUST_BEFORE, visit_times
from ftis.process.shifts import shift_edges
from ftis.runtime.runner import Runner

# The last so many visits are looked at: by an exact solver; and by runs, of which each time needs its own.
SOLVED_VISITS, SIMULATED_VISITS = 5000, 8
RISING_POINTS, MOST_POINTS = 400, 1200  # beyond that, only each stretch's least and greatest value are kept
ROUGH_ERROR, SHARE = 0.1, 0.25  # enough for a picture; of the estimate's budget


def find_sawtooth(problem: Problem, settings: Options, runner: Runner, is_solved: bool) -> dict[str, Any] | None:
    """Times just before and at each visit with their values, and the peak among them."""
    fixed = [item for item in problem.tree.schedules if item.every]
    waves = {event.wave for event in problem.tree.events if isinstance(event, Window)}
    if sum(problem.horizon / wave.every for wave in waves) > MAX_VISITS:
        return None
    marks = [visit_times(item.offset, item.period, problem.horizon) for item in fixed]
    edges = [edge for crew in problem.tree._all(CrewOnShift) for edge in shift_edges(crew.hours)]
    marks += [visit_times(first, period, problem.horizon) for first, period, _ in edges]
    visits = np.unique(np.concatenate([[], *marks, *(wave.edges(problem.horizon) for wave in waves)]))
    if not len(visits := visits[visits > 0]):
        return None
    seen = visits[-(SOLVED_VISITS if is_solved else SIMULATED_VISITS) :]
    start = 0.0 if len(seen) == len(visits) else seen[0]
    rising = np.linspace(start, problem.horizon, RISING_POINTS if is_solved else 2)[1:]
    times = np.unique(np.concatenate([seen * JUST_BEFORE, seen, rising]))
    own = Options(rel_error=ROUGH_ERROR, seed=settings.seed, exact=settings.exact, learned=False)
    if not (curve := attempt(lambda: solve(problem.changed(times=times), own, runner.anew(SHARE * runner.seconds)))):
        return None
    values = np.array([point.value for point in curve.points])
    if not len(kept := np.flatnonzero([point.is_supported for point in curve.points])):
        return None
    peak = int(kept[values[kept].argmax()])
    if len(kept) > MOST_POINTS:
        stretches = np.array_split(kept, MOST_POINTS // 2)
        kept = np.unique([own[pick(values[own])] for own in stretches for pick in (np.argmin, np.argmax)])
    return {
        "times": times[kept].tolist(),
        "values": values[kept].tolist(),
        "peak": float(values[peak]),
        "peak_time": float(f"{times[peak]:.8g}"),
        "is_exact": curve.method == "exact",
    } | ({"has_shifts": True} if edges else {})
