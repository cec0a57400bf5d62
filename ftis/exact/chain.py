"""A Markov chain from an exploration, with the coins worked in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, records
from ftis.errors import TooLargeError
from ftis.exact.exploration import FAILED, UNSETTLED, Exploration

TRANSITION = records("source target", "rate")
MAX_TRANSITIONS = 8_000_000  # a few hundred MB while coins are passed on
# An instant in which more coins than this follow one another is taken to be a loop.
MOST_COINS = 10_000


@dataclass(frozen=True)
class Chain:
    """State 0 is where the top has failed, if that absorbs. The last one, which absorbs too, is beyond the frontier."""

    initial: Array
    edges: NDArray[Any]
    is_failed: NDArray[np.bool_]
    depth: int  # no state is further than this from the start

    @property
    def size(self) -> int:
        return len(self.initial)

    @cached_property
    def leaving(self) -> Array:
        return np.bincount(self.edges["source"], self.edges["rate"], self.size).astype(float)

    @property
    def failing(self) -> Array:
        """Each state's rate of the top going down."""
        edges = self.edges[~self.is_failed[self.edges["source"]] & self.is_failed[self.edges["target"]]]
        return np.bincount(edges["source"], edges["rate"], self.size).astype(float)

    def dense_rates(self) -> Array:
        flat = self.edges["source"].astype(np.intp) * self.size + self.edges["target"]
        return np.bincount(flat, self.edges["rate"], self.size**2).astype(float).reshape(self.size, self.size)


def chain_of(explored: Exploration) -> Chain:
    size = len(explored.states) + 2
    number = np.where(explored.nodes["row"] >= 0, explored.nodes["row"] + 1, size - 1)
    number[0] = 0
    kinds = np.concatenate([[FAILED], explored.kinds, [0]])
    # The start is one more source, whose one edge is a probability, so that its coins are passed on like any others.
    sources = np.append(number[explored.edges["source"]], size)
    flows = sources, np.append(number[explored.edges["target"]], 1), np.append(explored.edges["rate"], 1.0)
    sources, targets, rates = _past_the_coins(*flows, np.append(kinds == UNSETTLED, False))
    kept = np.cumsum(kinds != UNSETTLED) - 1
    is_start = sources == size
    is_edge = ~is_start & (sources != targets)
    edges = np.empty(np.count_nonzero(is_edge), TRANSITION)
    edges["source"], edges["target"], edges["rate"] = kept[sources[is_edge]], kept[targets[is_edge]], rates[is_edge]
    initial = np.bincount(kept[targets[is_start]], rates[is_start], kept[-1] + 1).astype(float)
    return Chain(initial, edges, kinds[kinds != UNSETTLED] == FAILED, int(explored.nodes["depth"].max()) + 1)


def _past_the_coins(sources: Any, targets: Any, rates: Array, has_coin: NDArray[np.bool_]) -> tuple[Any, Any, Array]:
    """States with a coin to throw take no time: what flows into them is passed on to where its two sides lead."""
    is_side = has_coin[sources]
    if not is_side.any():
        return sources, targets, rates
    size = len(has_coin)
    ends, chances = np.repeat(np.arange(size)[:, None], 2, axis=1), np.outer(~has_coin, [1.0, 0.0])
    second = np.append(False, np.diff(sources[is_side]) == 0).astype(int)
    ends[sources[is_side], second], chances[sources[is_side], second] = targets[is_side], rates[is_side]
    sources, targets, rates = sources[~is_side], targets[~is_side], rates[~is_side]
    for _ in range(MOST_COINS):
        if not has_coin[targets].any():
            return sources, targets, rates
        if len(rates) > MAX_TRANSITIONS:
            break
        is_used = chances[targets] > 0
        pairs, places = np.unique((sources[:, None] * size + ends[targets])[is_used], return_inverse=True)
        rates = np.bincount(places, (rates[:, None] * chances[targets])[is_used]).astype(float)
        sources, targets = np.divmod(pairs, size)
    raise TooLargeError("the exact chain of this tree has too many transitions; use --method guided")
