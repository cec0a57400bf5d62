"""The guide's tables: a grid of time cells, and each leaf's outlook over it from each of its own states.

An outlook is one row: per lane, the chance Q that the leaf holds and the frequency W with which it comes to hold.
Lane 0 is the present instant and lane c + 1 is the mean over cell c. Rows are blocks of four Q and four W.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, records
from ftis.core.progress import loading
from ftis.core.simd import WIDTH
from ftis.dynamics.system import Layout
from ftis.guide.surrogate import Flag, Literal, Surrogate
from ftis.logic.circuit import Circuit

MAX_CELLS = 59
MAX_BLOCKER_CLASSES = 24
# The rows of an event, in this order, once for each class of what its crew is busy with. An Erlang event has a row
# for each further stage behind them. The rows of a flag: unsettled, at its value, at another.
UP, FAILED, UNDRAWN, EVENT_ROWS = range(4)
# An event's leaf has `event`; a flag has -1 there, and `slot` and `value`.
LEAF = records("row event slot value")


class Guide(NamedTuple):
    """With no nodes, no leaves and one endless cell, it leaves the rates as they are."""

    edges: Array  # of the cells, rising from 0
    rows: Array
    leaves: NDArray[Any]
    nodes: NDArray[np.int32]
    blocker_class: NDArray[np.int32]  # by event: which rows the others in its crew use while it is under repair
    top: int
    row_size: int
    is_coherent: bool
    is_exact: bool  # the surrogate is the tree's own logic, so no share of the rate is spread as a defence
    repair_floor: float


def no_guide() -> Guide:
    empty = np.zeros(0), np.zeros(0, LEAF), np.zeros((0, 3), np.int32), np.zeros(0, np.int32)
    return Guide(np.array([0, math.inf]), *empty, 0, 0, True, True, 1.0)


def cell_edges(layout: Layout, earliest: float, horizon: float) -> Array:
    fastest = float(max(layout.system.events["repair"].max(), layout.system.events["failure"].max(), 1e-300))
    smallest = min(0.05 / fastest, earliest / 64)
    halvings = min(math.ceil(math.log2(horizon) - math.log2(smallest)), MAX_CELLS - 1)
    return np.concatenate([[0], horizon * 0.5 ** np.arange(halvings, -1, -1)])


def build_guide(layout: Layout, surrogate: Surrogate, circuit: Circuit, edges: Array) -> Guide:
    classes, delays = _blocker_classes(layout)
    leaves, chance, frequency = leaf_outlooks(layout, surrogate, edges, delays)
    blocks = -(-len(edges) // WIDTH)
    rows = np.zeros((len(chance), 2, blocks * WIDTH))
    rows[:, 0, : len(edges)], rows[:, 1, : len(edges)] = chance, frequency
    blocked = rows.reshape(len(chance), 2, blocks, WIDTH).transpose(0, 2, 1, 3).ravel()
    is_exact = surrogate.is_coherent and not layout.system.events["entangled"].any()
    floor = 0.01 if layout.tree.crews else 0.001
    tables = (edges, blocked, leaves, circuit.nodes, classes)
    return Guide(*tables, circuit.top, 2 * WIDTH * blocks, surrogate.is_coherent, bool(is_exact), floor)


def _blocker_classes(layout: Layout) -> tuple[NDArray[np.int32], Array]:
    """Crew members binned by their mean time to repair, and each bin's time. Class 0 is no delay."""
    events = layout.system.events
    classes, in_crew = np.zeros(len(events), np.int32), events["queue"] > 0
    if not in_crew.any():
        return classes, np.zeros(1)
    logs = -np.log(events["repair"][in_crew])
    step = max(float(np.ptp(logs)) / (MAX_BLOCKER_CLASSES - 1), 0.1)
    bins, classes[in_crew] = np.unique(np.round((logs - logs.min()) / step), return_inverse=True)
    return classes + in_crew, np.concatenate([[0], np.exp(logs.min() + bins * step)])


def _two_state(initial: Array, failure: Array, repair: Array, edges: Array) -> tuple[Array, Array]:
    """The mean chances of being down and up in each lane, shaped (row, lane)."""
    total = (failure + repair)[:, None]
    start, width = total * np.concatenate([[0], edges[:-1]]), total * np.concatenate([[0], np.diff(edges)])
    small = width < 1e-4
    # How much of the initial state is gone by the middle of the cell, kept exact when that is very little.
    gone_within = np.where(small, width / 2 - width**2 / 6, 1 + np.expm1(-width) / np.where(small, 1, width))
    kept = np.exp(-start) * (1 - gone_within)
    gone = -np.expm1(-start) + np.exp(-start) * gone_within
    share = gone / np.where(total > 0, total, 1)
    return failure[:, None] * share + initial[:, None] * kept, repair[:, None] * share + (1 - initial[:, None]) * kept


def leaf_outlooks(
    layout: Layout, surrogate: Surrogate, edges: Array, delays: Array
) -> tuple[NDArray[Any], Array, Array]:
    """The leaves' records, and Q and W shaped (row, lane)."""
    leaves = []
    rows: list[tuple[float, float, float, bool]] = []  # initial chance, failure rate, repair rate, negated
    staged: list[tuple[int, int, float, bool]] = []  # row, stages left, rate, negated
    queues = layout.system.events["queue"].tolist()
    for leaf in surrogate.leaves:
        if isinstance(leaf, Flag):
            leaves.append((len(rows), -1, leaf.slot, leaf.value))
            rows.append((leaf.probability, leaf.rate, 0, False))
            rows += [(holds, 0, 0, False) for holds in (leaf.holds_at_value, not leaf.holds_at_value)]
            continue
        assert isinstance(leaf, Literal)
        leaves.append((len(rows), leaf.event, 0, 0))
        event = layout.tree.events[leaf.event]
        for delay in delays if queues[leaf.event] else (0,):
            repair = event.repair_rate / (1 + event.repair_rate * delay)
            rows += [(initial, event.failure_rate, repair, leaf.negated) for initial in (0, 1, event.probability)]
        for stage in range(event.phases) if event.phases > 1 else ():
            staged.append((leaves[-1][0] + (stage and EVENT_ROWS + stage - 1), event.phases - stage, *rows[-1][1::2]))
            rows += rows[-1:] if stage else []
    initial, failure, repair, negated = np.array(rows, float).T
    down, up = _two_state(initial, failure, repair, edges)
    frequency = np.where(negated[:, None], repair[:, None] * down, failure[:, None] * up)
    for row, stages, rate, is_negated in staged:
        with loading():
            from scipy.special import gammainc
        reached, halfway = gammainc(stages, rate * edges), gammainc(stages, rate * (edges[1:] + edges[:-1]) / 2)
        down[row, 1:] = (reached[1:] + 4 * halfway + reached[:-1]) / 6
        up[row] = 1 - down[row]
        frequency[row, 1:] = 0 if is_negated else np.diff(reached) / np.diff(edges)
    return np.array(leaves, LEAF), np.where(negated[:, None], up, down), frequency
