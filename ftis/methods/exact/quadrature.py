"""Integrals over time of functions that change fastest just after their start, and just after each jump."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ftis.runtime.arrays import Array

# Of Gauss's rule. A function that needs more has a jump that nobody named, and its error is reported.
ORDERS = (2, 3, 4, 6, 8, 16, 32, 64, 128, 256)
USUAL_ORDER = 16
# Even panels, and panels that shrink toward 0 over this range, three to a decade.
EVEN_PANELS, NEAREST, SHRINKING = 32, 1e-14, 43
CONVERGED = 1e-9  # relative; beyond the digits that are printed
# The order is chosen on about so many panels. A prime stride does not fall in step with a schedule.
SAMPLED_PANELS, STRIDES = 400, (1, 3, 7, 17, 37, 79, 163, 331, 673, 1361, 2729, 5471, 10_949)
GOLDEN = (5**0.5 - 1) / 2  # its multiples fall in step with no period


class Roughness(NamedTuple):
    """Where a function jumps or bends, and how soon after that it may have changed."""

    breaks: Array = np.zeros(0)
    shortest: float = np.inf
    skipped: Array = np.zeros(0)  # the rising starts and ends of stretches that are left out of an integral


def _edges(ends: Array, roughness: Roughness) -> Array:
    breaks = np.unique(roughness.breaks[roughness.breaks < ends[-1]])
    parts = [ends, breaks, ends[-1] * np.linspace(0, 1, EVEN_PANELS + 1), ends[0] * np.geomspace(NEAREST, 1, SHRINKING)]
    parts.append(ends[0] * 2.0 ** np.arange(np.log2(ends[-1] / ends[0])))
    gaps, lag = np.diff(breaks, append=ends[-1]), roughness.shortest
    while (gaps > lag).any():
        parts.append(breaks[gaps > lag] + lag)
        lag *= 3
    return np.unique(np.concatenate(parts))


def usual_nodes(ends: Array, roughness: Roughness) -> int:
    """About how many times `integrals` will ask for."""
    return len(_edges(ends, roughness)) * USUAL_ORDER


def _panels(function: Callable[[Array], Array], starts: Array, stops: Array, order: int, cases: int) -> Array:
    (nodes, weights), half = np.polynomial.legendre.leggauss(order), (stops - starts)[:, None] / 2
    times = (starts[:, None] + half * (nodes + 1)).ravel()
    values = np.concatenate([function(part) for part in np.array_split(times, -(-len(times) // cases))])
    return (values.reshape(-1, order) * half) @ weights


def integrals(
    function: Callable[[Array], Array], ends: Array, cases: int, roughness: Roughness | None = None
) -> tuple[Array, Array]:
    """From 0 to each of the rising ends, `cases` times at once; and what a higher order would change."""
    roughness = roughness or Roughness()
    edges = _edges(ends, roughness)
    if len(skipped := roughness.skipped):
        whole, edges = function, np.union1d(edges, skipped[skipped < ends[-1]])

        def function(times: Array) -> Array:
            return np.where(np.searchsorted(skipped, times) % 2, 0.0, whole(times))

    stride = next((stride for stride in STRIDES if len(edges) <= stride * SAMPLED_PANELS), STRIDES[-1])
    sample = edges[:-1:stride], edges[1::stride]
    finer = _panels(function, *sample, ORDERS[0], cases)
    for order, higher in pairwise(ORDERS):  # noqa: B007
        coarser, finer = finer, _panels(function, *sample, higher, cases)
        if (change := np.abs(finer - coarser).sum() / max(finer.sum(), np.finfo(float).tiny)) <= CONVERGED:
            change = 0.0
            break
    sums = finer if stride == 1 else _panels(function, edges[:-1], edges[1:], order, cases)
    values = np.cumsum(sums)[np.searchsorted(edges, ends) - 1]
    return values, change * values


def mean_rule(end: float, roughness: Roughness, most: int) -> tuple[Array, Array]:
    """At most so many times, with weights that sum to 1, for a mean that only has to rank things."""
    edges, (nodes, weights) = _edges(np.array([end]), roughness), np.polynomial.legendre.leggauss(ORDERS[2])
    if len(edges) * len(nodes) > most:
        return end * (GOLDEN * np.arange(1, most + 1) % 1), np.full(most, 1 / most)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel() / end
