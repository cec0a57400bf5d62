"""Each leaf of the surrogate as rows: the chance Q that it holds and the frequency W with which it comes to hold, from
each of its own states, over a grid of time cells."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.shared.surrogate import Flag, Surrogate
from ftis.model.two_state import two_state
from ftis.process.system import Layout
from ftis.runtime.arrays import TINY, Array, records
from ftis.runtime.progress import loading

MAX_CELLS = 59  # 17 decades of time; with the present instant, a whole number of blocks
# The smallest cell is this share of the shortest stay, and of the earliest time, so that few runs reach it unfailed.
SHARE_OF_STAY, SHARE_OF_EARLIEST = 0.05, 1 / 64
# The rows of an event, in this order, once for each class of what its crew is busy with. An Erlang event has a row
# for each further stage behind them. The rows of a flag: unsettled, at its value, at another.
UP, FAILED, UNDRAWN, FOUND, EVENT_ROWS = range(5)
_RISING, _NEGATED, _DRIFTING = range(3)
# An event's leaf has `event`, and in `slot` the row before those of its stages. A flag has -1, and `slot` and `value`.
LEAF = records("row event slot value")


def cell_edges(layout: Layout, earliest: float, horizon: float) -> Array:
    fastest = float(max(layout.system.events["recovery"].max(), layout.system.events["failure"].max(), TINY))
    smallest = min(SHARE_OF_STAY / fastest, earliest * SHARE_OF_EARLIEST)
    halvings = min(math.ceil(math.log2(horizon) - math.log2(smallest)), MAX_CELLS - 1)
    return np.concatenate([[0], horizon * 0.5 ** np.arange(halvings, -1, -1)])


def cell_lanes(edges: Array) -> tuple[Array, Array]:
    """The starts and ends of the lanes: the present instant, and then each cell."""
    return np.append(0, edges[:-1]), edges


class LeafRows(NamedTuple):
    """The leaves' records, and the two-state part or the Erlang stages that each of their rows stands for."""

    leaves: NDArray[Any]
    parts: Array
    staged: list[tuple[int, int, float, bool]]


def leaf_rows(layout: Layout, surrogate: Surrogate, delays: Array) -> LeafRows:
    leaves, records = [], layout.system.events
    rows: list[tuple[float, float, float, int]] = []  # initial chance, failure rate, repair rate, kind
    staged: list[tuple[int, int, float, bool]] = []  # row, stages left, rate, negated
    queues, jobs, recoveries = (records[field].tolist() for field in ("queue", "partner", "recovery"))
    shocks = _shock_rates(layout)
    for leaf in surrogate.leaves:
        if isinstance(leaf, Flag):
            leaves.append((len(rows), -1, leaf.slot, leaf.value))
            rows += _flag_rows(leaf)
            continue
        leaves.append((len(rows), leaf.event, 0, 0))
        event, recovery, job = layout.events[leaf.event], recoveries[leaf.event], jobs[leaf.event]
        rate, kind = event.failure_rate * leaf.scale, _NEGATED if leaf.negated else _RISING
        failure = rate / event.phases + shocks.get(event.name, 0.0)
        for delay in delays if queues[leaf.event] else (0,):
            repair = recovery / (1 + recovery * delay)
            rows += [(initial, failure, repair, kind) for initial in (0, 1, event.probability)]
            rows.append((1, failure, recoveries[job] if job >= 0 else repair, kind))
        first_stage = len(rows)
        rows += [(0, rate / (event.phases - stage), recovery, kind) for stage in range(1, event.phases)]
        for stage in range(event.phases) if event.phases > 1 and not recovery else ():
            staged.append(
                (first_stage + stage - 1 if stage else leaves[-1][0], event.phases - stage, rate, leaf.negated)
            )
        leaves[-1] = (*leaves[-1][:2], first_stage - 1, 0)
    return LeafRows(np.array(leaves, LEAF), np.array(rows, float), staged)


def leaf_measures(rows: LeafRows, lanes: tuple[Array, Array]) -> tuple[Array, Array]:
    """Q and W, shaped (row, lane)."""
    initial, failure, repair, kinds = rows.parts.T
    negated = kinds == _NEGATED
    down, up = two_state(initial[:, None], failure[:, None], repair[:, None], lanes[0], lanes[1] - lanes[0])
    frequency = (
        np.where(negated[:, None], repair[:, None] * down, failure[:, None] * up) * (kinds != _DRIFTING)[:, None]
    )
    for row, stages, rate, is_negated in rows.staged:
        down[row], reaching = _erlang_measures(stages, rate, *lanes)
        up[row], frequency[row] = 1 - down[row], 0 if is_negated else reaching
    return np.where(negated[:, None], up, down), frequency


def _flag_rows(flag: Flag) -> list[tuple[float, float, float, int]]:
    """Unsettled, at its value, and at another. A flag that drifts back fails nothing by that."""
    settled = float(flag.holds_at_value), float(not flag.holds_at_value)
    if not flag.relaxation:
        return [(flag.probability, flag.rate, 0, _RISING), *((holds, 0, 0, _RISING) for holds in settled)]
    rates = flag.rate + flag.probability * flag.relaxation, (1 - flag.probability) * flag.relaxation
    return [(holds, *rates, _RISING if flag.rate else _DRIFTING) for holds in (flag.probability, *settled)]


def _shock_rates(layout: Layout) -> dict[str, float]:
    """Under repair, how often a Bernoulli draw fails each of its dependents, which may then stay down longer than the
    trigger."""
    rates: dict[str, float] = {}
    for item in layout.tree.dependencies:
        if (
            item.is_probabilistic
            and item.name in layout.recovering
            and (node := layout.own_node_of[item.trigger]) < len(layout.events)
        ):
            for name in item.dependents:
                rates[name] = rates.get(name, 0.0) + item.probability * layout.events[node].failure_rate
    return rates


def _erlang_measures(stages: int, rate: float, starts: Array, ends: Array) -> tuple[Array, Array]:
    with loading():
        from scipy.special import gammainc
    first, middle, last = gammainc(stages, rate * np.array([starts, (starts + ends) / 2, ends]))
    density = rate * ((gammainc(stages - 1, rate * ends) if stages > 1 else 1) - last)
    mean = (first + 4 * middle + last) / 6  # Simpson's rule
    return mean, np.divide(last - first, ends - starts, out=density, where=ends > starts)
