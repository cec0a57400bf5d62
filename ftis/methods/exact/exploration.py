"""The true chain, explored from its likeliest states on, by trying every transition of the shared dynamics.

A node is a state that has been met. It is expanded once its own transitions are known; the others are the frontier.
A node's inflow is a rough count of how often a mission enters it. That sets the order, and never enters an answer.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import TooLargeError
from ftis.methods.exact.lumping import Lumping, key_of
from ftis.process.gates import copy_state, is_down
from ftis.process.system import BOUNDARY, COUNTDOWN, FIXED_TIMER, TIMER, Scratch, State, System, new_scratch
from ftis.process.transitions import branch_rate, next_bernoulli, reset_countdown, start, take_branch
from ftis.runtime.arrays import TINY, Stop, new_stop, records
from ftis.runtime.compiled import kernel, outlined_kernel, prepare, section_kernel
from ftis.runtime.hashing import new_table, place_of
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner

# Out of a state in which a Bernoulli draw is due, the rate is a probability. `branch` is the event, or the side of the
# Bernoulli draw.
EDGE = records("source target branch", "rate")
# `row` is its place among the expanded, or -1. It was first met by `branch` of the row `parent`.
NODE = records("row parent branch depth kind", "inflow")
WORKING, FAILED, UNSETTLED = range(3)
ABSORBED, START = 0, 1  # node 0 stands for every state in which the top is down, if that ends a run
MAX_STATE_BYTES = 250 * 2**20  # leaves room for the edges within a gigabyte
EDGES_PER_STATE = 16  # on average, in a chain that is near the limit; a smaller one has room for all
MOST_SPARE_EDGES = 400_000  # 10 MB, of which only what is used is touched
# Each pass expands the nodes whose inflow is within this factor of the largest. Finer steps only cost more passes.
PASS_FACTOR = 8.0


class Space(NamedTuple):
    states: NDArray[np.int64]  # by row
    keys: NDArray[np.int64]  # by node
    nodes: NDArray[Any]
    edges: NDArray[Any]
    table: NDArray[np.int32]
    used: NDArray[np.int64]  # how many rows, nodes and edges


class Search(NamedTuple):
    """It ends once `least` states are expanded and the frontier's inflow is under `tolerance` of what was found."""

    lumping: Lumping
    horizon: float
    absorbing: bool
    least: int
    tolerance: float


ROWS, NODES, EDGES = range(3)


@outlined_kernel
def _meet(system: System, search: Search, space: Space, state: State, source: int, branch: int) -> int:
    """The state's node, which is added if it is new."""
    kind = WORKING
    if next_bernoulli(state) >= 0:
        kind = UNSETTLED
    elif is_down(state, system.top):
        kind = FAILED
    if kind == FAILED and search.absorbing and source >= 0:
        return ABSORBED
    key = key_of(search.lumping, state)
    place = place_of(space.table, space.keys, key)
    if not space.table[place]:
        number = space.table[place] = space.used[NODES]
        space.used[NODES] += 1
        space.keys[number], node = key, space.nodes[number]
        node.row, node.branch, node.kind, node.inflow = -1, branch, kind, TINY
        node.parent = space.nodes[source].row if source >= 0 else -1
        node.depth = space.nodes[source].depth + 1 if source >= 0 else 0
    return space.table[place]


@outlined_kernel
def _take(system: System, scratch: Scratch, state: State, branch: int) -> None:
    """A countdown has one transition here, through all of its stages. It starts anew when its child is up again."""
    is_countdown = next_bernoulli(state) < 0 and system.events[branch].role == COUNTDOWN
    for _ in range(system.events[branch].phases if is_countdown else 1):
        take_branch(system, scratch, state, branch)
    for index in range(system.countdowns[0], system.countdowns[1] if next_bernoulli(state) < 0 else 0):
        if is_down(state, index) and not is_down(state, system.events[index].partner):
            reset_countdown(system, scratch, state, index)


@section_kernel
def _expand(system: System, scratch: Scratch, search: Search, space: Space, source: int) -> float:
    """Find a node's transitions and pass its inflow on. Returns the share of the mission that is spent in it."""
    node, row = space.nodes[source], space.used[ROWS]
    before, after, first = space.states[row], scratch.state, space.used[EDGES]
    if node.parent >= 0:
        copy_state(space.states[node.parent], before)
        _take(system, scratch, before, node.branch)
    node.row, space.used[ROWS] = row, row + 1
    if node.kind == FAILED and search.absorbing:
        return 1.0
    # Only a repair, a visit or the mission's end counts as leaving: after a harmless failure the state comes back.
    leaving = 1 / search.horizon
    for branch in range(2 if node.kind == UNSETTLED else len(system.events)):
        rate = branch_rate(system, scratch, before, branch)
        if rate == 0:
            continue
        is_timer = node.kind != UNSETTLED and system.events[branch].role >= COUNTDOWN
        is_visit = is_timer and system.events[branch].role >= TIMER
        if is_visit and system.schedules[system.events[branch].partner].kind == BOUNDARY:
            rate = 1 / min(system.schedules[system.events[branch].partner].every, search.horizon)  # it only guides
        leaving += rate if is_timer or (node.kind != UNSETTLED and is_down(before, branch)) else 0.0
        copy_state(before, after)
        _take(system, scratch, after, branch)
        target, last = _meet(system, search, space, after, source, branch), space.used[EDGES] - 1
        # Timers come last, and keep edges of their own, since a fixed one is a jump and no rate.
        if last >= first and space.edges[last].target == target and not is_timer:
            space.edges[last].rate += rate
        else:
            edge, space.used[EDGES] = space.edges[last + 1], last + 2
            edge.source, edge.target, edge.branch, edge.rate = source, target, branch, rate
    stay = node.inflow if node.kind == UNSETTLED else min(node.inflow / leaving, search.horizon)
    for index in range(first, space.used[EDGES]):
        space.nodes[space.edges[index].target].inflow += stay * space.edges[index].rate
    return stay / search.horizon


@kernel
def _explore(system: System, scratch: Scratch, search: Search, space: Space, stop: Stop) -> tuple[float, float]:
    """Returns a rough value of the measure, and the frontier's inflow over it."""
    start(system, scratch, space.states[0])
    absorbed = space.nodes[ABSORBED]
    absorbed.row, absorbed.kind, absorbed.depth, absorbed.inflow = -1, FAILED, 0, 0.0
    space.nodes[_meet(system, search, space, space.states[0], -1, 0)].inflow = 1.0
    threshold, share_down, has_room = 1.0, 0.0, True
    while True:
        source = START
        while source < space.used[NODES] and has_room:
            if space.nodes[source].row < 0 and space.nodes[source].inflow >= threshold:
                share = _expand(system, scratch, search, space, source)
                share_down += share if space.nodes[source].kind == FAILED else 0.0
                has_room = space.used[ROWS] < len(space.states) and not stop[0]
                has_room &= space.used[EDGES] + len(system.events) + 2 <= len(space.edges)
            source += 1
        frontier = largest = 0.0
        for number in range(START, space.used[NODES]):
            if space.nodes[number].row < 0:
                frontier, largest = frontier + space.nodes[number].inflow, max(largest, space.nodes[number].inflow)
        found = min(absorbed.inflow + share_down, 1.0)
        leak = frontier / max(found, TINY)
        if not frontier or not has_room or (space.used[ROWS] >= search.least and leak <= search.tolerance):
            return found, leak
        threshold = largest / PASS_FACTOR


@dataclass(frozen=True)
class Exploration:
    search: Search
    states: NDArray[np.int64]
    keys: NDArray[np.int64]
    nodes: NDArray[Any]
    edges: NDArray[Any]
    found: float  # about how much of the measure lies in these states
    leak: float  # about how much passes the frontier, over the measure; 0 if the chain is whole

    @cached_property
    def kinds(self) -> NDArray[np.int32]:
        """By row."""
        expanded = self.nodes[self.nodes["row"] >= 0]
        kinds = np.empty(len(self.states), np.int32)
        kinds[expanded["row"]] = expanded["kind"]
        return kinds


def explore(system: System, search: Search, limit: int, runner: Runner) -> Exploration:
    """At most `limit` states."""
    delays = system.countdowns[1] - system.countdowns[0]
    if delays > 1 or (delays and (system.events["role"] == FIXED_TIMER).any()):
        others = "another one" if delays > 1 else "tests, replacements or phases"
        raise TooLargeError(f"no exact chain holds a delay gate together with {others}; use --method auto")
    report("exploring the chain")
    limit = max(min(limit, MAX_STATE_BYTES // system.initial.nbytes), 1)
    branches = len(system.events) + 2
    edges = max(EDGES_PER_STATE * limit, min(branches * limit, MOST_SPARE_EDGES)) + branches
    space = Space(
        np.empty((limit, len(system.initial)), np.int64),
        np.zeros(edges + 2, np.int64),
        np.empty(edges + 2, NODE),
        np.empty(edges, EDGE),
        new_table(edges + 2),
        np.array([0, START, 0]),
    )
    arguments = (system, new_scratch(system), search, space)
    prepare(_explore, *arguments, new_stop())
    found, leak = runner.call(lambda stop: _explore(*arguments, stop))
    rows, nodes, edges = space.used
    return Exploration(
        search, space.states[:rows], space.keys[:nodes], space.nodes[:nodes], space.edges[:edges], found, leak
    )
