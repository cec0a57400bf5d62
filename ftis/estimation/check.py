"""The cross-check: an estimate beside those of other methods, which share as little with it as can be."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from scipy.special import stdtrit

from ftis.errors import InputError, attempt
from ftis.estimation.evidence import as_evidence, checked_methods, start_checked
from ftis.estimation.result import Result
from ftis.estimation.solving import request_for
from ftis.logic.diagram import DIAGRAM_SHARE
from ftis.methods.exact.method import exact_curve
from ftis.methods.guided.horizons import Horizons
from ftis.methods.guided.method import GUIDED, pilots_for
from ftis.methods.options import Options
from ftis.methods.plain import PLAIN
from ftis.methods.problem import Problem
from ftis.methods.reversed import REVERSED
from ftis.methods.scenario.estimator import Scenarios
from ftis.methods.splitting import SPLITTING
from ftis.methods.splitting.engine import MIN_REPEATS
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Curve, Point
from ftis.sampling.precision import Estimator, sample_until_precise

FALSE_ALARMS = 0.001  # the chance that a sound estimate is flagged, over all its times and all the checks
MOST_CHECKS = 3  # exact, a second simulation and splitting
# Splitting is dear, and is asked to rule out a factor of 2. A second simulation is asked to tell a tenth.
SPLITTING_ERROR, SECOND_ERROR = 0.12, 0.025
EXACT_SECONDS = 2.0  # nominal
SECOND_SHARE = 0.5  # of the check's own budget, which is as long as the estimate's
SECONDS_ONCE_DECIDED = 3.0  # for splitting, if another check has agreed already
COMMON = 0.005  # from this chance on, a million plain runs tell a tenth
COMMON_WITHOUT_GUIDE = 1e-5  # where no guided runs can be had, plain ones are worth a hundred times as many
ROUNDING = 1e-7  # relative, between two exact solvers
UNRESOLVED = math.log(2)  # a check that cannot rule out this much agrees with nothing


class Comparison(NamedTuple):
    gap: float  # the log of theirs over ours
    noise: float  # how large that may be by chance

    @property
    def differs(self) -> bool:
        return abs(self.gap) > self.noise + ROUNDING

    @property
    def agrees(self) -> bool:
        return not self.differs and abs(self.gap) + self.noise < UNRESOLVED


def compare(mine: Point, theirs: Point, quantile: float) -> Comparison:
    if not theirs.is_supported:
        return Comparison(0.0, math.inf)
    if mine.value and theirs.value:
        noise = quantile * math.hypot(mine.error / mine.value, theirs.error / theirs.value)
        return Comparison(math.log(theirs.value) - math.log(mine.value), noise)
    if mine.high < theirs.low or mine.low > theirs.high:
        return Comparison(math.copysign(math.inf, theirs.value - mine.value), 0.0)
    return Comparison(0.0, math.inf if mine.high or theirs.high else 0.0)


def _verdict(found: dict[str, Comparison], has_dependence: bool) -> bool | None:
    """An exact value settles it. A biased method that misses a way to fail reads low, so its reading low tells against
    the estimate only where nothing else speaks for it and no such way is to be expected."""
    if "exact" in found:
        return False if found["exact"].differs else found["exact"].agrees or None
    is_confirmed = any(item.agrees for item in found.values())
    for name, item in found.items():
        can_be_blind = name in ("splitting", "guided", "scenario", "excursions", "scouts") and (
            is_confirmed or has_dependence
        )
        if item.differs and (item.gap > 0 or not can_be_blind):
            return False
    return is_confirmed or None


def _second_simulation(problem: Problem, result: Result, own: Options, runner: Runner) -> tuple[str, Estimator] | None:
    """The one that owes least to the estimate's own method, among those that are cheap."""
    request, has_guide = request_for(problem, own, runner), not GUIDED.refusal(problem)
    scale = 1.0 if problem.measure.is_probability else problem.times[0] * (not has_guide and problem.measure.is_mean)
    is_common = scale * min(value or 1 for value in result.probability) >= (
        COMMON if has_guide else COMMON_WITHOUT_GUIDE
    )
    for method in [PLAIN] * is_common + [REVERSED, *checked_methods(problem)]:
        is_usable = method.name != result.method and not method.refusal(problem)
        if is_usable and (simulation := attempt(partial(start_checked, method, as_evidence(method, request)))):
            return method.name, simulation
    if result.method == "excursions" and result.chosen_because != "asked":
        return None  # the others were forecast to be slower, and would take the time from splitting
    scenarios = None if result.method == "scenario" else attempt(lambda: Scenarios(problem, runner, own.seed, None))
    if scenarios and not (scenarios.doubt and has_guide):
        return "scenario", scenarios
    return ("scouts", Horizons(replace(pilots_for(request, "guided"), is_defensive=True))) if has_guide else None


def _other_curves(
    problem: Problem, result: Result, settings: Options, runner: Runner, is_decided: Callable[[], bool]
) -> Iterator[tuple[str, Curve]]:
    own = Options(rel_error=SECOND_ERROR, seed=settings.other_seed, learned=False)
    if settings.exact:
        # An estimate from parts or from the diagram is checked by one chain over the whole tree.
        whole = result.method == "exact"
        if exact := attempt(lambda: exact_curve(problem, own, runner, EXACT_SECONDS, whole=whole)):
            yield "exact", exact
    if not is_decided():
        part = runner.anew(SECOND_SHARE * runner.seconds)
        if second := _second_simulation(problem, result, own, part):
            yield second[0], sample_until_precise(second[1], own.goal, part)
    if not SPLITTING.refusal(problem):
        part = runner.anew(
            min(runner.seconds * (1 - runner.share_spent()), SECONDS_ONCE_DECIDED if is_decided() else math.inf)
        )
        own = replace(own, rel_error=SPLITTING_ERROR)
        yield "splitting", sample_until_precise(SPLITTING.start(request_for(problem, own, part)), own.goal, part)


def cross_check(problem: Problem, result: Result, settings: Options, runner: Runner) -> dict[str, Any]:
    """`agrees` is true, false, or null where no check can rule out a factor of 2. `resolution` is the relative error
    in the estimate that would have shown."""
    try:
        _ = problem.layout
    except InputError as error:
        return {"agrees": None, "verdict": "inconclusive", "reason": str(error)}
    problem = problem.changed(budget=replace(problem.budget, deadline=runner.deadline(DIAGRAM_SHARE)))
    points = map(Point, result.probability, result.std_error, result.ci_low, result.ci_high)
    mine, times = dict(zip(result.times, points, strict=True)), problem.times.tolist()
    quantile = -float(stdtrit(MIN_REPEATS - 1, FALSE_ALARMS / 2 / MOST_CHECKS / max(len(times), 1)))
    found: dict[float, dict[str, Comparison]] = {time: {} for time in times}
    check: dict[str, Any] = {"false_alarm_rate": FALSE_ALARMS}

    def verdicts() -> dict[float, bool | None]:
        return {time: _verdict(own, problem.has_dependence) for time, own in found.items()}

    others = _other_curves(problem, result, settings, runner, lambda: None not in verdicts().values())
    for name, curve in others if times else ():
        theirs = dict(zip(times, curve.points, strict=True))
        # If the estimate is that very chain, it is shown, but is no evidence.
        is_same = name == "exact" and result.details.get("solver") == "chain" and result.details["parts"] == 1
        for time, point in theirs.items() if not is_same else ():
            found[time][name] = compare(mine[time], point, quantile)
        columns = {"probability": "value", "std_error": "error", "ci_high": "high", "supported": "is_supported"}
        check[name] = {
            key: [getattr(theirs.get(time), field, None) for time in result.times] for key, field in columns.items()
        }
        check[name] |= {"warnings": curve.warnings, **curve.details}
    if differing := [time for time, verdict in verdicts().items() if verdict is False]:
        return {"agrees": False, "verdict": "disagrees", "reason": f"the values differ at t={differing[-1]:g}"} | check
    if unsure := [time for time, verdict in verdicts().items() if not verdict] or [0] * (not times):
        reason = f"at t={unsure[-1]:g} no check can rule out a factor of 2; raise --max-seconds"
        return {"agrees": None, "verdict": "inconclusive", "reason": reason} | check
    resolution = max(min(item.noise for item in own.values() if item.agrees) for own in found.values())
    if low := sorted({name for own in found.values() for name, item in own.items() if item.differs}):
        check["reason"] = f"{' and '.join(low)} alone differs, and is outweighed by a check that agrees"
    return {"agrees": True, "verdict": "agrees", "resolution": math.expm1(resolution)} | check
