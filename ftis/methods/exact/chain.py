"""A Markov chain from an exploration, with the Bernoulli draws worked in."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import TooLargeError
from ftis.methods.exact.exploration import FAILED, UNSETTLED, Exploration
from ftis.process.system import COUNTDOWN, FIXED_TIMER, System
from ftis.runtime.arrays import Array, records

TRANSITION = records("source target", "rate")
MAX_TRANSITIONS = 8_000_000  # a few hundred MB while Bernoulli draws are passed on
# An instant in which more Bernoulli draws than this follow one another is taken to be a loop.
MOST_BERNOULLIS = 10_000


class Visit(NamedTuple):
    """A jump at fixed times. Its edges hold probabilities, and a state without one stays as it is."""

    first: float
    every: float
    edges: NDArray[Any]


class Delay(NamedTuple):
    """Its edges hold probabilities, and lead from the states in which it runs to where its end leads."""

    length: float
    edges: NDArray[Any]


@dataclass(frozen=True)
class Chain:
    """State 0 is where the top has failed, if that absorbs. The last one, which absorbs too, is beyond the frontier."""

    initial: Array
    edges: NDArray[Any]
    is_failed: NDArray[np.bool_]
    severity: Array  # how much each state counts as an outage
    depth: int  # no state is further than this from the start
    visits: tuple[Visit, ...] = ()
    delay: Delay | None = None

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


def chain_of(explored: Exploration, system: System) -> Chain:
    size = len(explored.states) + 2
    number = np.where(explored.nodes["row"] >= 0, explored.nodes["row"] + 1, size - 1)
    number[0] = 0
    kinds, sources = np.concatenate([[FAILED], explored.kinds, [0]]), number[explored.edges["source"]]
    # A visit at a fixed time, the end of a delay and the start are sources of their own, each with one edge that is a
    # probability, so that their Bernoulli draws are passed on like any others. `ways` is 0 for a rate, and for a visit
    # its schedule's number plus 1.
    start, expiry, ways = len(system.schedules) + 1, len(system.schedules) + 2, np.zeros(len(sources), int)
    if len(system.schedules) or system.countdowns[1] > system.countdowns[0]:
        events = system.events[np.minimum(explored.edges["branch"], len(system.events) - 1)]
        ways = np.select([events["role"] == FIXED_TIMER, events["role"] == COUNTDOWN], [events["partner"] + 1, expiry])
        ways *= kinds[sources] != UNSETTLED
    flows = (
        np.append(ways * size + sources, start * size),
        np.append(number[explored.edges["target"]], 1),
        np.append(np.where(ways > 0, 1.0, explored.edges["rate"]), 1.0),
    )
    sources, targets, rates = _past_the_draws(*flows, kinds == UNSETTLED)
    (ways, sources), kept = np.divmod(sources, size), np.cumsum(kinds != UNSETTLED) - 1
    edges = np.empty(len(rates), TRANSITION)
    edges["source"], edges["target"], edges["rate"] = kept[sources], kept[targets], rates
    initial = np.bincount(edges["target"][ways == start], rates[ways == start], kept[-1] + 1).astype(float)
    visits = tuple(
        Visit(
            float(schedule["first"]),
            float(schedule["every"]),
            edges[ways == way],
        )
        for way, schedule in enumerate(system.schedules, 1)
        if (ways == way).any()
    )
    is_failed, depth = kinds[kinds != UNSETTLED] == FAILED, int(explored.nodes["depth"].max()) + 1
    delay = Delay(system.events["delay"].max(), edges[ways == expiry]) if (ways == expiry).any() else None
    shortfalls = explored.states[:, system.lost] @ system.shortfalls[:-1] - system.shortfalls[-1]
    severity = np.concatenate([[1.0], shortfalls, [0.0]])[kinds != UNSETTLED] * is_failed
    return Chain(initial, edges[(ways == 0) & (sources != targets)], is_failed, severity, depth, visits, delay)


def _past_the_draws(
    sources: Any, targets: Any, rates: Array, is_probabilistic: NDArray[np.bool_]
) -> tuple[Any, Any, Array]:
    """States in which a Bernoulli draw is due take no time: what flows into them is passed on to where its two sides
    lead."""
    is_side = is_probabilistic[np.minimum(sources, len(is_probabilistic) - 1)]  # the last state has none
    if not is_side.any():
        return sources, targets, rates
    size = len(is_probabilistic)
    ends, chances = np.repeat(np.arange(size)[:, None], 2, axis=1), np.outer(~is_probabilistic, [1.0, 0.0])
    second = np.append(False, np.diff(sources[is_side]) == 0).astype(int)
    ends[sources[is_side], second], chances[sources[is_side], second] = targets[is_side], rates[is_side]
    sources, targets, rates = sources[~is_side], targets[~is_side], rates[~is_side]
    for _ in range(MOST_BERNOULLIS):
        if not is_probabilistic[targets].any():
            return sources, targets, rates
        if len(rates) > MAX_TRANSITIONS:
            break
        is_used = chances[targets] > 0
        pairs, places = np.unique((sources[:, None] * size + ends[targets])[is_used], return_inverse=True)
        rates = np.bincount(places, (rates[:, None] * chances[targets])[is_used]).astype(float)
        sources, targets = np.divmod(pairs, size)
    raise TooLargeError("the exact chain of this tree has too many transitions; use --method guided")
