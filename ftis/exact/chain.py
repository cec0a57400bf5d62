"""The exact Markov chain, solved with sums of positive terms only, so that 1e-300 keeps its digits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array
from ftis.core.compiled import prepare
from ftis.core.progress import loading, report
from ftis.core.runner import Runner
from ftis.dynamics.system import System, new_scratch
from ftis.errors import TooLargeError
from ftis.exact.exploration import EDGE, FAILED, UNSETTLED, Space, explore, take_jumps

MAX_STATES = 250_000
MAX_STATE_BYTES = 250 * 2**20
EDGES_PER_STATE = 16
MAX_WORK, MAX_JUMPS = 2e10, 5_000_000
SMALL_CHAIN, SMALL_WORK = 20_000, 2e9  # about a second: the limits where there is another way to the answer
MAX_DENSE_STATES = 1100
_ADVICE = "; use --method guided"


@dataclass(frozen=True)
class Chain:
    initial: Array
    edges: NDArray[Any]
    is_failed: NDArray[np.bool_]
    depth: int  # no state is further than this from the start

    @property
    def size(self) -> int:
        return len(self.initial)

    @property
    def leaving(self) -> Array:
        return np.bincount(self.edges["source"], self.edges["rate"], self.size).astype(float)

    def dense_rates(self) -> Array:
        rates = np.zeros((self.size, self.size))
        np.add.at(rates, (self.edges["source"], self.edges["target"]), self.edges["rate"])
        return rates


def build_chain(system: System, runner: Runner, *, absorbing: bool = True, limit: int = MAX_STATES) -> Chain:
    report("building the exact chain")
    limit = min(limit, MAX_STATE_BYTES // system.initial.nbytes)
    space = Space(
        np.empty((limit + 1, len(system.initial)), np.int64),
        np.empty(limit + 1, np.int8),
        np.empty(limit + 1, np.int32),
        np.empty(EDGES_PER_STATE * limit, EDGE),
        np.zeros(1 << (2 * limit).bit_length(), np.int32),
        absorbing,
    )
    arguments = (system, new_scratch(system), space)
    prepare(explore, *arguments, np.zeros(1, np.int64))
    count, edges = runner.call(lambda stop: explore(*arguments, stop))
    if not count:
        _require_time(runner)
        limits = f"{limit:,} states or {len(space.edges):,} transitions"
        raise TooLargeError(f"the exact chain of this tree is past the limit of {limits}{_ADVICE}")
    initial = np.zeros(count)
    initial[min(count - 1, 1)] = 1
    chain = Chain(initial, space.edges[:edges].copy(), space.kinds[:count] == FAILED, int(space.depths[:count].max()))
    unsettled = space.kinds[:count] == UNSETTLED
    return _without_coins(chain, unsettled) if unsettled.any() else chain


def _require_time(runner: Runner) -> None:
    if runner.is_spent():
        raise TooLargeError(f"the exact chain was not finished in the time allowed{_ADVICE}")


def _without_coins(chain: Chain, unsettled: NDArray[np.bool_]) -> Chain:
    """States with a coin to throw take no time: what flows into them is passed on to where the coins lead."""
    with loading():
        from scipy import sparse
    edges = chain.edges
    matrix = sparse.csr_array((edges["rate"], (edges["source"], edges["target"])), shape=(chain.size, chain.size))
    onward = sparse.diags_array(unsettled * 1.0) @ matrix + sparse.diags_array(~unsettled * 1.0)
    flows = sparse.vstack([matrix[~unsettled], sparse.csr_array(chain.initial[None])], format="csr")
    while unsettled[flows.indices].any():
        flows = flows @ onward
        if flows.nnz > EDGES_PER_STATE * MAX_STATES:
            raise TooLargeError(f"the exact chain of this tree has too many transitions{_ADVICE}")
    flows = flows[:, ~unsettled]
    rates = flows[:-1].tocoo()
    edges = np.empty(rates.nnz, EDGE)
    edges["source"], edges["target"], edges["rate"] = rates.row, rates.col, rates.data
    return Chain(flows[[-1]].toarray()[0], edges, chain.is_failed[~unsettled], chain.depth)


def transient(
    chain: Chain, rewards: Array, times: Array, runner: Runner, max_work: float = MAX_WORK
) -> tuple[Array, Array]:
    """For rewards shaped (reward, state), their means at the times and their integrals up to them: (time, reward)."""
    report("solving the exact chain")
    speed = 1.02 * float(chain.leaving.max()) or 1 / max(float(times[-1]), 1.0)
    mean_jumps = speed * float(times[-1])
    jumps = mean_jumps + 12 * math.sqrt(mean_jumps) + 60 + chain.depth
    work = jumps * (len(chain.edges) + (1 + len(rewards)) * chain.size + 30 * len(times))
    squaring_work = len(times) * (math.log2(2 + mean_jumps) + 30 + chain.depth) * (chain.size**3 / 20 + 10_000)
    if chain.size <= MAX_DENSE_STATES and (squaring_work < work or jumps > MAX_JUMPS) and squaring_work <= max_work:
        pairs = [_by_squaring(chain, rewards, speed, float(time), runner) for time in times]
        return np.array([at for at, _ in pairs]), np.array([integral for _, integral in pairs])
    if work > max_work or jumps > MAX_JUMPS:
        raise TooLargeError(f"the exact chain needs {jumps:.2g} steps over {chain.size:,} states{_ADVICE}")
    edges = chain.edges.copy()
    edges["rate"] /= speed
    series = np.zeros((int(jumps), len(rewards)))
    vectors = np.stack([chain.initial, chain.initial])
    arguments = (edges, 1 - chain.leaving / speed, vectors, np.array(rewards, float, order="C"), series)
    prepare(take_jumps, *arguments, np.zeros(1, np.int64))
    runner.call(lambda stop: take_jumps(*arguments, stop))
    _require_time(runner)
    at, integral = np.empty((2, len(times), len(rewards)))
    for index, time in enumerate(times):
        exactly, more = _poisson(speed * time, len(series))
        at[index], integral[index] = exactly @ series, more @ series / speed
    return at, integral


def _poisson(mean: float, count: int) -> tuple[Array, Array]:
    """The chances of exactly k jumps and of more than k, built outward from the mode so that nothing overflows."""
    mode, steps = int(mean), np.arange(1, count)
    weights = np.concatenate([np.cumprod(steps[:mode][::-1] / mean)[::-1], [1], np.cumprod(mean / steps[mode:])])
    weights /= weights.sum()
    return weights, np.append(np.cumsum(weights[:0:-1])[::-1], 0)


def _by_squaring(chain: Chain, rewards: Array, speed: float, time: float, runner: Runner) -> tuple[Array, Array]:
    """For small chains over very many jumps: uniformise a short step, and double it."""
    doublings = max(math.ceil(math.log2(speed * time)), 0) if time else 0
    jump = chain.dense_rates() / speed + np.diag(1 - chain.leaving / speed)
    power, step, integral = np.eye(chain.size), np.zeros_like(jump), np.zeros(rewards.T.shape)
    for exactly, more in zip(*_poisson(speed * time / 2**doublings, 25 + chain.depth), strict=True):
        step += exactly * power
        integral += more / speed * (power @ rewards.T)
        power = power @ jump
    for _ in range(doublings):
        _require_time(runner)
        integral += step @ integral
        step = step @ step
        step /= step.sum(axis=1, keepdims=True)
    return chain.initial @ step @ rewards.T, chain.initial @ integral
