"""Integrals over time of functions that change fastest just after their start."""

import math
from collections.abc import Callable

import numpy as np

from ftis.core.arrays import Array

NODES = 8  # of Gauss's rule, which is then exact for a power of time up to 15
FIRST_PANELS, MOST_PANELS = 8, 10_000  # a function that needs more has jumps, and its error is reported
# Panels that shrink toward 0 cover this range in at least so many steps, three to a decade, and at most so many more.
NEAREST, SHRINKING, MOST_SHRINKING = 1e-14, 41, 200
CONVERGED = 1e-9  # relative; beyond the digits that are printed


def integral(function: Callable[[Array], Array], end: float, cases: int) -> tuple[float, float]:
    """From 0, on ever more panels, `cases` times at once; and what the last refinement changed."""
    nodes, weights = np.polynomial.legendre.leggauss(NODES)
    value, panels = math.inf, FIRST_PANELS
    while True:
        near = np.geomspace(NEAREST, 1, SHRINKING + min(panels, MOST_SHRINKING))
        edges = end * np.unique(np.concatenate([np.linspace(0, 1, panels + 1), near]))
        half = np.diff(edges)[:, None] / 2
        times = (edges[:-1, None] + half * (nodes + 1)).ravel()
        values = np.concatenate([function(part) for part in np.array_split(times, -(-len(times) // cases))])
        before, value, panels = value, float(values @ (half * weights).ravel()), 4 * panels
        if abs(value - before) <= CONVERGED * value:
            return value, 0.0
        if panels > MOST_PANELS:
            return value, abs(value - before)
