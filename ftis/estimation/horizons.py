"""The sampling driver: a ladder of horizons, each sampled until all the times that it serves are precise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ftis.core.arrays import Array
from ftis.core.curve import Curve, Point, points_of
from ftis.core.progress import report
from ftis.core.runner import Runner
from ftis.core.streams import stream_key
from ftis.core.tally import Tally, samples_for
from ftis.estimation.pilots import Choice, Pilots
from ftis.guide.rates import IDLE, REPAIR
from ftis.simulation.sampling import draw

MIN_RUNS = 1000
LARGEST_FIRST_BATCH, LARGEST_BATCH = 50_000, 2**22
# A guide that has not failed the top once in this many runs never will.
HOPELESS_RUNS = 200_000
UNPILOTED_SPAN = 4.0
# Given a time and its point, whether that is precise but has still to be sampled, as when it straddles a requirement.
WantsMore = Callable[[float, Point], bool]


@dataclass
class Rung:
    times: Array
    choice: Choice
    tally: Tally
    points: list[Point]
    drawn: int = 0  # above the tally's count if a batch was cut short

    @property
    def horizon(self) -> float:
        return float(self.times[-1])


def build_ladder(pilots: Pilots, times: Array) -> list[Rung]:
    """From the last time down. A rung keeps the earlier times for which its pilot shows it to be nearly as good."""
    rungs = []
    while len(times):
        offered = times[times >= times[-1] / 64]
        choice = pilots.choose(offered)
        variance = choice.pilot.relative_variance
        if pilots.method == "mc" and pilots.samples:
            kept = len(times)
        elif choice.pilot.hits[-1] >= 30:
            kept = int(np.argmin(np.append((variance <= 1.5 * variance[-1] + 0.08)[::-1], False)))
        else:
            kept = int(np.sum(offered > offered[-1] / UNPILOTED_SPAN))
        tally = Tally.empty(kept)
        rungs.append(Rung(times[-kept:], choice, tally, points_of(tally, False)))
        times = times[:-kept]
    return rungs


def sample_ladder(pilots: Pilots, rungs: list[Rung], wants_more: WantsMore | None = None) -> None:
    """Rungs take turns, in growing batches, so that a budget that ends early leaves every time with an estimate."""
    runner = pilots.runner
    while not runner.is_spent():
        if pilots.samples:
            shares = [(pilots.samples + index) // len(rungs) for index in range(len(rungs))]
        else:
            shares = [_runs_wanted(rung, pilots, wants_more) for rung in rungs]
        if all(wanted <= rung.tally.count for rung, wanted in zip(rungs, shares, strict=True)):
            return
        is_first = not any(rung.tally.count for rung in rungs)
        for index, (rung, wanted) in enumerate(zip(rungs, shares, strict=True)):
            done = rung.tally.count
            if wanted > done:
                spent = sum(item.tally.count for item in rungs) / sum(shares)
                report("sampling", max(spent, runner.share_spent()))
                count = min(wanted - done, max(LARGEST_FIRST_BATCH, 2 * done), LARGEST_BATCH)
                # A first batch that would outlast the budget must leave some of it to the rungs behind.
                used = runner.share_spent()
                share = used + (1 - used) * (0.8 if is_first and index < len(rungs) - 1 else 1)
                _extend(rung, runner, pilots.seed, count, share)


def _extend(rung: Rung, runner: Runner, seed: int, count: int, share: float) -> None:
    simulator, key = rung.choice.simulator, stream_key(seed, "estimate", rung.horizon)
    rung.tally += draw(runner, simulator, rung.times, key, rung.drawn, count, share)
    rung.drawn += count
    rung.points = points_of(rung.tally, simulator.is_plain)


def _runs_wanted(rung: Rung, pilots: Pilots, wants_more: WantsMore | None) -> int:
    done, choice = rung.tally.count, rung.choice
    if not done and not choice.pilot.count:
        return MIN_RUNS
    if not done:
        variance = float(choice.pilot.relative_variance[-len(rung.times) :].max())
        if choice.predicted_variance is not None:
            variance = math.sqrt(variance * min(choice.predicted_variance, variance * 1.5))
        return int(max(min(1.05 * samples_for(variance, pilots.rel_error), LARGEST_FIRST_BATCH), MIN_RUNS))
    if pilots.method == "guided" and not rung.tally.hits[-1] and done >= HOPELESS_RUNS:
        return done
    growth = 1.0
    for time, point in zip(rung.times, rung.points, strict=True):
        if not point.is_supported or (wants_more and wants_more(float(time), point)):
            growth = max(growth, 2.0)
        if point.is_supported and point.relative_error > pilots.rel_error:
            growth = max(growth, 1.05 * min(point.relative_error / pilots.rel_error, 1e6) ** 2)
    # A heavy tail widens the interval only for as long as a few runs dominate, so look again soon.
    return math.ceil(done * (min(growth, 2.0) if rung.tally.has_heavy_tail else growth))


def curve_of(pilots: Pilots, rungs: list[Rung]) -> Curve:
    curve = Curve(pilots.method, [], sum(rung.tally.count for rung in rungs))
    names = [event.name for event in pilots.problem.tree.events]
    for rung in reversed(rungs):
        points = [replace(point, tail_shape=rung.tally.tail_shape) for point in rung.points]
        reference = rung.choice.reference
        if reference and reference.hits[-1] and _disagree(points[-1], points_of(reference, False)[-1]):
            points = [point.unsupported() for point in points]
            message = f"at t={rung.horizon:g} a guided pilot reads {reference.mean[-1]:.3g}; use --method guided"
            curve.warnings.append(f"constant biasing misses the ways to fail that matter: {message}")
        elif rung.tally.has_heavy_tail and points[-1].is_supported:
            curve.warnings.append(f"at t={rung.horizon:g} the weights have a heavy tail, so the error bar is doubled")
        curve.points += points
    curve.details["horizons"] = [
        {"time": rung.horizon, "samples": rung.tally.count, "biasing": rung.choice.source} for rung in reversed(rungs)
    ]
    top = rungs[0].choice
    curve.details["biasing"] = top.source
    if top.source not in ("none", "untuned"):
        for key, kind in (("alpha", IDLE), ("beta", REPAIR)):
            values = [float(f"{value:.4g}") for value in top.simulator.multipliers[kind]]
            curve.details[key] = values[0] if len(set(values)) == 1 else dict(zip(names, values, strict=True))
    return curve


def _disagree(point: Point, reference: Point) -> bool:
    return reference.value - point.value > 4 * math.hypot(point.error, reference.error) and point.value > 0
