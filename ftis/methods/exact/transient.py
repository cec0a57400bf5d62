"""A chain's law in time, from sums of positive terms only, so that 1e-300 keeps its digits."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import TooLargeError
from ftis.methods.costs import EDGE_SECONDS, PRODUCT_SECONDS
from ftis.methods.exact.chain import Chain
from ftis.runtime.arrays import Array, Stop, new_stop
from ftis.runtime.compiled import inner_kernel, kernel, prepare
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner

MAX_JUMPS = 5_000_000  # their rewards are all kept
MAX_DENSE_STATES = 2000  # a few matrices of 32 MB
# A step of one mean jump needs this many terms for 16 digits. Paths longer than that need several such steps, so
# times under `SHORT_STEPS` of them are worked out term by term.
STEP_TERMS, SHORT_STEPS = 19, 64
# The law has settled when every living state changes by the same factor in a jump, to within this. What is then
# still to come is that times the jumps that settling took. It is looked at once in so many jumps.
SETTLED, LOOK_EVERY = 1e-13, 32
MOST_DRIFT = 1e-6  # nor may that spread, if it lasted over all the jumps, add up to more than this
CALL_TERMS, JUMP_EDGES = 1e6, 30  # what a call of NumPy and a jump cost in themselves, in those units
DEVIATIONS, SPARE_JUMPS = 12, 60  # beyond the mean number of jumps; the Poisson tail is then under 1e-30
SHORT_DECAY = 1e-3  # under it, a series has the digits that the closed form would cancel
SPEED_MARGIN = 1.02  # over the fastest state, so that no chance of staying is a difference of equals


@inner_kernel
def _has_settled(staying: Array, now: Array, then: Array, spread: float) -> bool:
    lowest, highest = math.inf, 0.0
    for state in range(len(now)):
        if staying[state] < 1 and then[state] > 0:
            lowest, highest = min(lowest, then[state] / now[state]), max(highest, then[state] / now[state])
    return highest - lowest <= spread


@kernel
def _take_jumps(
    edges: NDArray[Any], staying: Array, vectors: Array, rewards: Array, series: Array, spread: float, stop: Stop
) -> int:
    """Step vectors[0] by the uniformised chain, whose edges hold probabilities, and note the rewards before each step.
    Returns the steps taken, which are fewer than the series has room for if the law has settled."""
    for step in range(len(series)):
        now, then = vectors[step & 1], vectors[1 - (step & 1)]
        if stop[0] or (step % LOOK_EVERY == LOOK_EVERY - 1 and _has_settled(staying, then, now, spread)):
            return step
        for reward in range(len(rewards)):
            total = 0.0
            for state in range(len(now)):
                if rewards[reward, state]:
                    total += rewards[reward, state] * now[state]
            series[step, reward] = total
        for state in range(len(now)):
            then[state] = staying[state] * now[state]
        for index in range(len(edges)):
            then[np.uint32(edges[index].target)] += edges[index].rate * now[np.uint32(edges[index].source)]
    return len(series)


def _jumps_for(mean: float, depth: int) -> float:
    return mean + DEVIATIONS * math.sqrt(mean) + SPARE_JUMPS + depth


def solving_seconds(states: float, edges: float, mean_jumps: float, depth: int = 0) -> tuple[float, float]:
    """By uniformisation, and by squaring."""
    jumps = _jumps_for(mean_jumps, depth)
    stepping = jumps * jump_seconds(states, edges) if jumps <= MAX_JUMPS else math.inf
    squaring = (math.log2(2 + mean_jumps) + STEP_TERMS) * (states**3 + CALL_TERMS) * PRODUCT_SECONDS
    return stepping, squaring if states <= MAX_DENSE_STATES else math.inf


def jump_seconds(states: float, edges: float) -> float:
    return (edges + 3 * states + JUMP_EDGES) * EDGE_SECONDS


class Transient(NamedTuple):
    """The rewards' means at the times and their integrals up to them, shaped (time, reward)."""

    at: Array
    integral: Array
    seconds: float  # nominal


def transient(chain: Chain, rewards: Array, times: Array, runner: Runner, seconds: float) -> Transient:
    """For rewards shaped (reward, state). It is refused once it has taken more than these nominal seconds."""
    report("solving the exact chain")
    speed = SPEED_MARGIN * float(chain.leaving.max()) or 1 / max(float(times[-1]), 1.0)
    _, squaring = solving_seconds(chain.size, len(chain.edges), speed * times[-1], chain.depth)
    # Stepping may settle long before its end, so it is tried for as long as squaring would take.
    if stepped := _by_jumps(chain, rewards, speed, times, runner, min(squaring, seconds)):
        return stepped
    is_short = times * speed <= SHORT_STEPS
    if squaring > seconds or is_short.all():
        steps = f"{speed * times[-1]:.2g} steps over {chain.size:,} states"
        raise TooLargeError(f"the exact chain needs {steps}; use --method guided")
    at, integral = _by_squaring(chain, rewards, speed, times, runner)
    if is_short.any() and (early := _by_jumps(chain, rewards, speed, times[is_short], runner, math.inf)):
        at[is_short], integral[is_short] = early.at, early.integral
    return Transient(at, integral, 2 * squaring)


def require_time(runner: Runner) -> None:
    if runner.is_spent():
        raise TooLargeError("the exact chain was not finished in the time allowed; use --method guided")


def _by_jumps(
    chain: Chain, rewards: Array, speed: float, times: Array, runner: Runner, seconds: float
) -> Transient | None:
    edges = chain.edges.copy()
    edges["rate"] /= speed
    wanted, each = _jumps_for(speed * times[-1], chain.depth), jump_seconds(chain.size, len(edges))
    series = np.zeros((int(min(wanted, MAX_JUMPS, seconds / each + SHORT_STEPS)), len(rewards)))
    vectors, is_live = np.stack([chain.initial, chain.initial]), chain.leaving > 0
    arguments = (
        edges,
        np.minimum(1 - chain.leaving / speed, 1 - is_live * np.finfo(float).epsneg),
        vectors,
        np.array(rewards, float, order="C"),
        series,
        min(SETTLED, MOST_DRIFT / wanted),
    )
    prepare(_take_jumps, *arguments, new_stop())
    taken = runner.call(lambda stop: _take_jumps(*arguments, stop))
    require_time(runner)
    if taken == len(series) < int(wanted):
        return None
    law = vectors[taken & 1]
    # From here on the living states keep their shape, and lose the same share to the others at each jump.
    fatal = edges[~is_live[edges["target"]]]
    flows, living = law[fatal["source"]] * fatal["rate"], law[is_live].sum()
    # No jump takes all that lives, but once that has underflowed, rounding can make it seem so.
    loss = min(flows.sum() / living, 1 / SPEED_MARGIN) if living else 0.0
    settled = _Settled(rewards @ (law * ~is_live), rewards @ (law * is_live), rewards[:, fatal["target"]] @ flows, loss)
    pairs = [_at_time(series[:taken], settled, speed * time, chain.depth) for time in times]
    return Transient(np.array([at for at, _ in pairs]), np.array([area for _, area in pairs]) / speed, taken * each)


class _Settled(NamedTuple):
    """By reward: what the absorbing states hold, what the living ones hold, and what the former gain in a jump."""

    dead: Array
    living: Array
    gain: Array
    loss: float

    def after(self, jumps: Array, kept_log: float) -> Array:
        """`kept_log` is the log of the share that one jump keeps alive."""
        lived = jumps * _exprel(kept_log * jumps) * (-kept_log / self.loss if self.loss else 1.0)
        return self.dead + np.outer(np.exp(kept_log * jumps), self.living) + np.outer(lived, self.gain)


def _exprel(values: Array) -> Array:
    return np.divide(np.expm1(values), values, out=np.ones(len(values)), where=values != 0)


def _at_time(series: Array, settled: _Settled, mean: float, depth: int) -> tuple[Array, Array]:
    """The rewards after this mean number of jumps, and their integral over that mean."""
    # Once the series lies wholly in the past, time runs on in closed form, at any number of jumps.
    first = min(mean, _jumps_for(_jumps_for(len(series), 0), 0))
    exactly, more = poisson_weights(first, int(_jumps_for(first, depth)))
    extra = np.arange(max(len(more) - len(series), 0), dtype=float)
    series = np.concatenate([series, settled.after(extra, math.log1p(-settled.loss))])[: len(more)]
    at, area, rest = exactly @ series, more @ series, mean - first
    if rest <= 0:
        return at, area
    alive = exactly[-len(extra) :] @ np.exp(math.log1p(-settled.loss) * extra)
    living, gain, decay = settled.living * alive, settled.gain * alive, settled.loss * rest
    dead = settled.dead + exactly[-len(extra) :] @ settled._replace(dead=0 * at, living=0 * at).after(
        extra, math.log1p(-settled.loss)
    )
    lived = rest * float(_exprel(np.array([-decay]))[0])
    twice_lived = (
        (rest - lived) / settled.loss if decay > SHORT_DECAY else rest**2 * (1 / 2 - decay / 6 + decay**2 / 24)
    )
    return dead + living * math.exp(-decay) + gain * lived, area + dead * rest + living * lived + gain * twice_lived


def poisson_weights(mean: float, count: int) -> tuple[Array, Array]:
    """The chances of exactly k jumps and of more than k, built outward from the mode so that nothing overflows."""
    mode, steps = int(mean), np.arange(1, count)
    weights = np.concatenate([np.cumprod(steps[:mode][::-1] / mean)[::-1], [1], np.cumprod(mean / steps[mode:])])
    weights /= weights.sum()
    return weights, np.append(np.cumsum(weights[:0:-1])[::-1], 0)


def _by_squaring(chain: Chain, rewards: Array, speed: float, times: Array, runner: Runner) -> tuple[Array, Array]:
    """For small chains over very many jumps. A step of one mean jump is doubled again and again, and each time takes
    the steps that its binary digits name."""
    jump = chain.dense_rates() / speed + np.diag(1 - chain.leaving / speed)
    whole, rest = np.divmod(times * speed, 1.0)
    starts = np.array([poisson_weights(mean, STEP_TERMS) for mean in rest])
    power, step, step_gain = np.eye(chain.size), np.zeros_like(jump), np.zeros(rewards.T.shape)
    laws, gains = np.zeros((len(times), chain.size)), np.zeros((len(times), len(rewards)))
    for term, (exactly, more) in enumerate(zip(*poisson_weights(1.0, STEP_TERMS), strict=True)):
        require_time(runner)
        law = chain.initial @ power
        laws += np.outer(starts[:, 0, term], law)
        gains += np.outer(starts[:, 1, term], rewards @ law) / speed
        step += exactly * power
        step_gain += more / speed * (power @ rewards.T)
        power = power @ jump
    while whole.any():
        require_time(runner)
        step /= step.sum(axis=1, keepdims=True)
        whole, digits = np.divmod(whole, 2.0)
        gains[digits > 0] += laws[digits > 0] @ step_gain
        laws[digits > 0] = laws[digits > 0] @ step
        step_gain += step @ step_gain
        step = step @ step
    return laws @ rewards.T, gains
