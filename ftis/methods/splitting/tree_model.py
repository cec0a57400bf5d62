"""A fault tree under its true rates, as a model for the engine.

The coordinate is minus the fewest further failures that bring down the top: a shortest path in the circuit. A particle
is the simulator's state, then the policy in force, then the count and the list of the events that await repair.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import FIRST_LEAF
from ftis.methods.problem import Problem
from ftis.methods.shared.circuit import surrogate_of
from ftis.methods.shared.surrogate import Flag
from ftis.methods.splitting.attempts import Goal, Pool, attempt_level
from ftis.methods.splitting.engine import Model
from ftis.process.gates import is_down
from ftis.process.queues import is_waiting
from ftis.process.system import HASH, JOB, WAITING, Scratch, State, System, new_scratch
from ftis.process.transitions import decide_bernoulli, next_bernoulli, rate_of, start, take_transition
from ftis.runtime.arrays import Array, padded, records
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel
from ftis.runtime.hashing import WEAK_BITS
from ftis.runtime.streams import Stream, exponential, find_in_cumulative, uniform

# More failures than any tree needs; and a cache of 1 MB.
FAR, CACHE_SLOTS = 10**6, 2**16
LEAF = records("event negated slot value unsettled holds_at_value against")
POLICY, AWAITING, LIST = range(3)
_local = threading.local()


class Data(NamedTuple):
    system: System
    leaves: NDArray[Any]
    nodes: NDArray[np.int32]
    top: int
    failures: Array  # running sums of the full failure rates
    speeds: Array  # (policy, event): factors on the repair rates
    is_coherent: bool
    horizon: Array  # of the level being attempted
    scratch: Scratch
    distances: NDArray[np.int64]
    cache: NDArray[np.int64]  # (slot, 2): a hash, and its distance plus one


@inner_kernel
def _leaf_distance(data: Data, state: State, index: int) -> int:
    leaf = data.leaves[index]
    if leaf.event < 0:
        value = state[leaf.slot] if leaf.slot else 0
        if value == 0:
            return leaf.unsettled
        return 0 if (value == leaf.value) == (leaf.holds_at_value == 1) else leaf.against
    event = data.system.events[leaf.event]
    if is_down(state, leaf.event) != (leaf.negated == 1):
        return 0
    if leaf.negated:
        return 1 if event.recovery else FAR
    if event.failure:
        return event.phases - (state[event.stage] if event.stage else 0)
    return 1 if event.bernoulli >= 0 and state[data.system.dependencies[event.bernoulli].status] == WAITING else FAR


@outlined_kernel
def _distance(data: Data, state: State) -> int:
    """The circuit is monotone, so a path need not pay for the conditions that it takes as false."""
    distances = data.distances
    distances[0], distances[1] = FAR, 0
    for leaf in range(len(data.leaves)):
        distances[FIRST_LEAF + leaf] = _leaf_distance(data, state, leaf)
    for node in range(len(data.nodes)):
        through = distances[data.nodes[node, 0]] + distances[data.nodes[node, 1]]
        distances[FIRST_LEAF + len(data.leaves) + node] = min(through, distances[data.nodes[node, 2]])
    # Only the true rules may say that the top is down.
    return 0 if is_down(state, data.system.top) and next_bernoulli(state) < 0 else max(distances[data.top], 1)


@inner_kernel
def coordinate_of(data: Data, state: State) -> float:
    slot = (state[HASH] >> WEAK_BITS) & (CACHE_SLOTS - 1)
    if data.cache[slot, 0] != state[HASH] or not data.cache[slot, 1]:
        data.cache[slot, 0], data.cache[slot, 1] = state[HASH], _distance(data, state) + 1
    return 1.0 - data.cache[slot, 1]


@inner_kernel
def _list_awaiting(system: System, particle: State) -> None:
    own = len(system.initial)
    particle[own + AWAITING] = 0
    for event in range(len(system.events)):
        if system.events[event].repair and is_down(particle, event):
            particle[own + LIST + particle[own + AWAITING]] = event
            particle[own + AWAITING] += 1


@inner_kernel
def _repair_rate(data: Data, particle: State, place: int) -> float:
    event, policy = particle[place], particle[len(data.system.initial) + POLICY]
    return (
        0.0
        if is_waiting(data.system, particle, event)
        else data.system.events[event].repair * data.speeds[policy, event]
    )


@inner_kernel
def _step(data: Data, particle: State, time: float, stream: Stream) -> float:
    """On to the next failure. Failures are proposed at their full rates, and thinned to what the rules allow."""
    system, own = data.system, len(data.system.initial)
    state, bernoulli = particle[:own], next_bernoulli(particle)
    if bernoulli >= 0:
        decide_bernoulli(
            system, data.scratch, state, bernoulli, uniform(stream) < system.dependencies[bernoulli].probability
        )
        _list_awaiting(system, particle)
        return time
    proposal = time + exponential(stream) / data.failures[-1]
    # In a coherent tree a repair cannot reach a level, so most attempts end here, and the rest need no look after one.
    if data.is_coherent and proposal > data.horizon[0]:
        return proposal
    while True:
        first, stop, total = own + LIST, own + LIST + particle[own + AWAITING], 0.0
        for place in range(first, stop):
            total += _repair_rate(data, particle, place)
        time = time + exponential(stream) / total if total else math.inf
        is_repair = time < proposal
        if is_repair:
            target = uniform(stream) * total - _repair_rate(data, particle, first)
            while target > 0 and first < stop - 1:
                first += 1
                target -= _repair_rate(data, particle, first)
            event = particle[first]
        else:
            event = find_in_cumulative(data.failures, 0, len(data.failures), uniform(stream) * data.failures[-1])
        rate = rate_of(system, data.scratch, state, event)
        if not is_repair and (is_down(state, event) or uniform(stream) * system.events[event].failure >= rate):
            return proposal
        if rate > 0:
            take_transition(system, data.scratch, state, event)
            if system.events[event].entangled:  # others may have changed with it
                _list_awaiting(system, particle)
            elif is_repair:
                particle[first] = particle[stop - 1]
                particle[own + AWAITING] -= 1
            elif system.events[event].repair:
                particle[stop] = event
                particle[own + AWAITING] += 1
        if not (is_repair and data.is_coherent):
            return min(time, proposal)


@kernel
def _advance(data: Data, goal: Goal, pool: Pool, kept: Pool, particle: State, stream: Stream) -> Any:
    data.horizon[0] = goal.horizon
    return attempt_level(_step, coordinate_of, data, goal, pool, kept, particle, stream)


@kernel
def _begin(data: Data, particle: State) -> int:
    start(data.system, data.scratch, particle[: len(data.system.initial)])
    _list_awaiting(data.system, particle)
    return _distance(data, particle)


def _unsettled_distance(flag: Flag) -> int:
    if flag.probability == 1 or flag.is_discount:
        return 0
    return 1 if flag.probability or flag.rate else FAR


class TreeModel(Model):
    def __init__(self, problem: Problem, speeds: Array | None = None) -> None:
        system, circuit = problem.layout.system, surrogate_of(problem).circuit
        rows = [
            (
                -1,
                0,
                leaf.slot,
                leaf.value,
                _unsettled_distance(leaf),
                leaf.holds_at_value,
                1 if leaf.relaxation else FAR,
            )
            if isinstance(leaf, Flag)
            else (leaf.event, leaf.negated, 0, 0, 0, 0, 0)
            for leaf in surrogate_of(problem).surrogate.leaves
        ]
        speeds = np.ones((1, len(system.events))) if speeds is None else speeds
        if len(system.events) > speeds.shape[1]:  # a job is as quick as its part's repair
            speeds = speeds[
                :,
                np.where(system.events["role"] == JOB, system.events["partner"], np.arange(len(system.events)))
                % speeds.shape[1],
            ].copy()
        self._shared = (
            system,
            np.array(rows, LEAF),
            circuit.nodes,
            circuit.top,
            np.cumsum(system.events["failure"]),
            speeds,
        )
        # Under a dynamic element a repair can bring the top nearer, as when a spare that is taken back fails to start.
        self._is_coherent = (
            surrogate_of(problem).surrogate.is_coherent
            and not system.events["recovery"][system.events["entangled"] > 0].any()
        )
        self.policy_slot = len(system.initial) + POLICY
        self.initial = np.zeros(len(system.initial) + LIST + np.count_nonzero(system.events["repair"]), np.int64)
        self.distance = int(_begin(self.tree_data(), self.initial))

    @property
    def advance(self) -> Any:
        return _advance

    def data(self) -> Any:
        return self.tree_data()

    def tree_data(self) -> Data:
        if getattr(_local, "owner", None) is not self:
            system, leaves, nodes = self._shared[:3]
            distances = np.zeros(FIRST_LEAF + len(leaves) + len(nodes), np.int64)
            _local.data = Data(
                *self._shared,
                self._is_coherent,
                padded(np.zeros(1)),
                new_scratch(system),
                distances,
                np.zeros((CACHE_SLOTS, 2), np.int64),
            )
            _local.owner = self
        return _local.data
