"""A curve by each method, and the guards that keep a poor guide from passing for a good one."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ftis.core.curve import Curve, Point, points_of
from ftis.core.runner import Runner
from ftis.core.streams import stream_key
from ftis.core.tally import Z_95
from ftis.errors import TooLargeError
from ftis.estimation.horizons import WantsMore, build_ladder, curve_of, sample_ladder
from ftis.estimation.pilots import Pilots
from ftis.estimation.problem import Problem
from ftis.exact.chain import MAX_STATES, MAX_WORK, SMALL_CHAIN, SMALL_WORK, build_chain, transient
from ftis.exact.diagram import event_chances, top_chance
from ftis.logic.formula import FALSE
from ftis.simulation.sampling import draw

COMMON_PILOT, COMMON_HITS, BOUND_RUNS = 2000, 20, 1_000_000
PHANTOM_SHARE, POOR_VARIANCE = 0.01, 50.0
Answer = TypeVar("Answer")


def diagram_curve(problem: Problem) -> Curve:
    """The chance of being down at each time, for a static tree."""
    chances = event_chances(problem.tree.events, problem.times)
    circuit = problem.diagram
    points = [Point.exact(value) for value in top_chance(circuit, *chances)]
    return Curve("exact", points, details={"solver": "diagram", "diagram_nodes": len(circuit.nodes)})


def chain_curve(
    problem: Problem, runner: Runner, *, absorbing: bool = True, states: int = MAX_STATES, work: float = MAX_WORK
) -> Curve:
    chain = build_chain(problem.layout.system, runner, absorbing=absorbing, limit=states)
    values, _ = transient(chain, chain.is_failed[None].astype(float), problem.times, runner, work)
    points = [Point.exact(value) for value in values[:, 0]]
    return Curve("exact", points, details={"solver": "chain", "states": chain.size})


def attempt(solve: Callable[[], Answer]) -> Answer | None:
    """The answer, or None if the tree is past that solver's limits."""
    try:
        return solve()
    except TooLargeError:
        return None


def sampled_curve(pilots: Pilots, wants_more: WantsMore | None, *, may_switch: bool) -> Curve:
    """With `may_switch`, the exact chain or plain Monte Carlo takes over where the guide is of no use."""
    problem, runner = pilots.problem, pilots.runner
    if may_switch and problem.surrogate.root == FALSE:
        return Curve("exact", [Point.exact(0)] * len(problem.times), details={"solver": "logic"})
    if may_switch and problem.circuit.is_approximate and _is_common(pilots):
        pilots = replace(pilots, method="mc")
    rungs = build_ladder(pilots, problem.times)
    variance = max(rung.choice.pilot.relative_variance[-1] for rung in rungs) if pilots.method == "guided" else 0
    # With no hit at all, the chain is the only way left; otherwise it is worth a try only if it is quick.
    limits = (
        {"states": MAX_STATES, "work": MAX_WORK}
        if math.isinf(variance)
        else {"states": SMALL_CHAIN, "work": SMALL_WORK}
    )
    if may_switch and variance > POOR_VARIANCE and (exact := attempt(lambda: chain_curve(problem, runner, **limits))):  # type: ignore[arg-type]
        return exact
    sample_ladder(pilots, rungs, wants_more)
    curve = curve_of(pilots, rungs)
    if pilots.method == "guided" and _is_misled(problem, curve):
        if may_switch and (exact := attempt(lambda: chain_curve(problem, runner))):
            return exact
        curve.points = [point.unsupported() for point in curve.points]
        curve.warnings.append("the guide leads to failures that the tree's rules forbid, so it may miss the real ones")
    note_circuit(problem, curve)
    if not problem.is_guide_complete and curve.method != "mc":
        _bound_by_plain_runs(pilots, curve)
    return curve


def _bound_by_plain_runs(pilots: Pilots, curve: Curve) -> None:
    """Plain Monte Carlo needs no guide, so its upper end holds whatever the guide has missed."""
    problem, key = pilots.problem, stream_key(pilots.seed, "bound")
    tally = draw(pilots.runner, problem.plain, problem.times, key, 0, BOUND_RUNS)
    for index, plain in enumerate(points_of(tally, True)):
        point = curve.points[index]
        curve.points[index] = replace(point, high=max(plain.high, point.value + Z_95 * point.error))


def _is_common(pilots: Pilots) -> bool:
    problem, key = pilots.problem, stream_key(pilots.seed, "common")
    return bool(draw(pilots.runner, problem.plain, problem.times[:1], key, 0, COMMON_PILOT, 0.6).hits[0] >= COMMON_HITS)


def _is_misled(problem: Problem, curve: Curve) -> bool:
    """Under repair, runs reach the real ways to fail only if those are a fair share of what the surrogate expects."""
    if not problem.layout.has_repair or problem.guided(problem.times[-1]).guide.is_exact:
        return False
    return 0 < curve.points[-1].value < PHANTOM_SHARE * problem.expected_chance(float(problem.times[-1]))


def note_circuit(problem: Problem, curve: Curve) -> None:
    if "circuit" not in vars(problem):
        return
    curve.details["diagram_nodes"] = len(problem.circuit.nodes)
    if not problem.circuit.is_approximate:
        return
    guide = "the most probable cut sets guide the runs" if curve.method != "mc" else "plain Monte Carlo was used"
    curve.warnings.append(f"the decision diagram did not fit its budget, so {guide}")
    curve.details["guide"] = "cut sets" if curve.method != "mc" else "none"
    if curve.method != "mc" and not problem.is_guide_complete:
        curve.points = [point.unsupported() for point in curve.points]
        curve.warnings.append("the search for cut sets ended early, so the estimate may be low")


def frozen_at_start(problem: Problem) -> Problem:
    """The tree as it is at time 0, with nothing left to happen."""
    tree = problem.tree
    chances = event_chances(tree.events, np.zeros(1))[0][:, 0].tolist()
    still = {
        event.name: replace(event, failure_rate=0.0, repair_rate=0.0, probability=chance, phases=1, law=None)
        for event, chance in zip(tree.events, chances, strict=True)
    }
    return problem.varied(still, np.ones(1), same_logic=False)
