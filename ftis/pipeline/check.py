"""The cross-check: an estimate beside splitting, which uses no likelihood ratios, and beside the exact chain."""

import math
from dataclasses import replace
from typing import Any

from scipy.special import stdtrit

from ftis.core.curve import Curve, Point
from ftis.core.runner import Runner
from ftis.errors import InputError
from ftis.estimation.options import Options
from ftis.estimation.problem import Problem
from ftis.estimation.result import Result
from ftis.estimation.solvers import attempt, chain_curve
from ftis.exact.chain import SMALL_CHAIN, SMALL_WORK
from ftis.splitting.engine import MIN_REPEATS
from ftis.splitting.trees import splitting_curve

FALSE_ALARMS = 0.001  # the chance that a sound estimate is flagged, over all its times and both checks
SPLITTING_ERROR = 0.12
SECONDS_BESIDE_EXACT = 10.0
ROUNDING = 1e-7


def cross_check(problem: Problem, result: Result, settings: Options, runner: Runner) -> dict[str, Any]:
    """`agrees` is true, false, or null where the check is too imprecise to rule out a factor of 2."""
    try:
        _ = problem.layout
    except InputError as error:
        return {"agrees": None, "verdict": "inconclusive", "reason": str(error)}
    others: dict[str, Curve] = {}
    if len(problem.times):
        is_chain = result.details.get("solver") == "chain"
        if not is_chain and (
            exact := attempt(lambda: chain_curve(problem, runner, states=SMALL_CHAIN, work=SMALL_WORK))
        ):
            others["exact"], runner = exact, runner.anew(min(runner.seconds, SECONDS_BESIDE_EXACT))
        # Its own seed keeps the check independent of an estimate that was itself made by splitting.
        own = Options(rel_error=SPLITTING_ERROR, seed=(settings.seed + 2**63) % 2**64)
        problem.budget = replace(problem.budget, deadline=runner.deadline(0.25))
        others["splitting"] = splitting_curve(problem, runner, own)
    mine = dict(
        zip(result.times, map(Point, result.probability, result.std_error, result.ci_low, result.ci_high), strict=True)
    )
    check: dict[str, Any] = {"false_alarm_rate": FALSE_ALARMS}
    quantile = -float(stdtrit(MIN_REPEATS - 1, FALSE_ALARMS / 4 / max(len(problem.times), 1)))
    verdicts: dict[float, set[bool | None]] = {time: set() for time in mine if time}
    for name, curve in others.items():
        theirs = dict(zip(problem.times.tolist(), curve.points, strict=True))
        for time, point in theirs.items():
            verdicts[time].add(compare(mine[time], point, quantile))
        columns = {"probability": "value", "std_error": "error", "ci_high": "high"}
        check[name] = {
            key: [getattr(theirs.get(time), field, None) for time in result.times] for key, field in columns.items()
        }
        check[name] |= {"warnings": curve.warnings, **curve.details}
    if differing := [time for time, found in verdicts.items() if False in found]:
        return {"agrees": False, "verdict": "disagrees", "reason": f"the values differ at t={differing[-1]:g}"} | check
    if unsure := [time for time, found in verdicts.items() if True not in found] or [0] * (not verdicts):
        reason = f"at t={unsure[-1]:g} the check is too imprecise to rule out a factor of 2; raise --max-seconds"
        return {"agrees": None, "verdict": "inconclusive", "reason": reason} | check
    return {"agrees": True, "verdict": "agrees"} | check


def compare(mine: Point, theirs: Point, quantile: float) -> bool | None:
    if not theirs.is_supported:
        return None
    if not mine.value or not theirs.value:
        return (
            True
            if not mine.high and not theirs.high
            else False
            if mine.high < theirs.low or mine.low > theirs.high
            else None
        )
    gap = abs(math.log(mine.value) - math.log(theirs.value))
    noise = math.hypot(mine.error / mine.value, theirs.error / theirs.value)
    if gap > quantile * noise + ROUNDING:
        return False
    return True if gap + quantile * noise < math.log(2) else None
