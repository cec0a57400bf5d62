"""The guide's tables: a grid of time cells, and each leaf's unavailability and intensity over it from each of its own
states.

An unavailability and intensity is one row: per lane, the chance Q that the leaf holds and the frequency W with which it
comes to hold. Lane 0 is the present instant. Lane c + 1 is the mean over cell c for a first failure, and the value at
the cell's end for the measures that are read at one instant. Rows are blocks of four Q and four W.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import Circuit
from ftis.methods.exact.lumping import Lumping, no_lumping
from ftis.methods.shared.leaf_rows import LEAF, cell_lanes, leaf_measures, leaf_rows
from ftis.methods.shared.surrogate import Surrogate
from ftis.model.measures import HAS_FAILED, IS_FAILING
from ftis.process.system import Layout
from ftis.runtime.arrays import WIDTH, Array
from ftis.runtime.hashing import new_table

MAX_BLOCKER_CLASSES, FINEST_CLASS = 24, 0.1  # repair times within a tenth of each other need no rows of their own
# The share of the push that is spread evenly over all failures, in case the guide is blind to one. It costs about
# that share of the runs at each step, so it is smaller where the surrogate knows the logic and lacks only the queues.
DEFENCE, CREW_DEFENCE = 0.1, 0.02
# No repair is slowed to less than this share of its rate. Under a crew the surrogate is less sure of itself.
REPAIR_FLOOR, CREW_REPAIR_FLOOR = 0.001, 0.01


class Solved(NamedTuple):
    """h at the cells' edges for the states whose true chain has been solved. Row 0 is none."""

    lumping: Lumping
    table: NDArray[np.int32]
    keys: NDArray[np.int64]
    chances: Array  # (row, edge)


class Guide(NamedTuple):
    """With no nodes, no leaves and one endless cell, it leaves the rates as they are."""

    edges: Array  # of the cells, rising from 0
    rows: Array
    leaves: NDArray[Any]
    nodes: NDArray[np.int32]
    blocker_class: NDArray[np.int32]  # by event: which rows the others in its crew use while it is under repair
    solved: Solved
    target: int
    top: int
    row_size: int
    is_coherent: bool  # a failure never lowers h, and a repair never raises it
    is_exact: bool  # the surrogate is the tree's own logic, and the only source of h
    defence: float
    repair_floor: float


def _nothing_solved() -> Solved:
    return Solved(no_lumping(), new_table(0), np.zeros(0, np.int64), np.zeros((0, 0)))


def no_guide(target: int = HAS_FAILED) -> Guide:
    empty = np.zeros(0), np.zeros(0, LEAF), np.zeros((0, 3), np.int32), np.zeros(0, np.int32)
    return Guide(np.array([0, math.inf]), *empty, _nothing_solved(), target, 0, 0, True, True, 0.0, 1.0)


def build_guide(layout: Layout, surrogate: Surrogate, circuit: Circuit, edges: Array, target: int) -> Guide:
    classes, delays = _blocker_classes(layout)
    lanes = cell_lanes(edges) if target == HAS_FAILED else (edges, edges)
    described = leaf_rows(layout, surrogate, delays)
    leaves, (chance, frequency) = described.leaves, leaf_measures(described, lanes)
    blocks = -(-len(edges) // WIDTH)
    rows = np.zeros((len(chance), 2, blocks * WIDTH))
    rows[:, 0, : len(edges)], rows[:, 1, : len(edges)] = chance, frequency
    is_exact, has_crews = surrogate.is_coherent and not layout.system.events["entangled"].any(), bool(layout.tree.crews)
    return Guide(
        edges=edges,
        rows=rows.reshape(len(chance), 2, blocks, WIDTH).transpose(0, 2, 1, 3).ravel(),
        leaves=leaves,
        nodes=circuit.nodes,
        blocker_class=classes,
        solved=_nothing_solved(),
        target=target,
        top=circuit.top,
        row_size=2 * WIDTH * blocks,
        is_coherent=surrogate.is_coherent and target != IS_FAILING,
        is_exact=bool(is_exact),
        defence=CREW_DEFENCE * has_crews if is_exact else DEFENCE,
        repair_floor=CREW_REPAIR_FLOOR if has_crews else REPAIR_FLOOR,
    )


def _blocker_classes(layout: Layout) -> tuple[NDArray[np.int32], Array]:
    """Crew members binned by their mean time to repair, and each bin's time. Class 0 is no delay."""
    events = layout.system.events
    classes, in_crew = np.zeros(len(events), np.int32), events["queue"] > 0
    if not in_crew.any():
        return classes, np.zeros(1)
    logs = -np.log(events["repair"][in_crew])
    step = max(float(np.ptp(logs)) / (MAX_BLOCKER_CLASSES - 1), FINEST_CLASS)
    bins, classes[in_crew] = np.unique(np.round((logs - logs.min()) / step), return_inverse=True)
    return classes + in_crew, np.concatenate([[0], np.exp(logs.min() + bins * step)])
