"""The tilted draw of a repair's length, when that repair begins.

Every law is cut into the same 32 cells by its cumulative hazard. The network tilts the chances of the cells by a smooth
function of their lengths. Within a cell the true law holds.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.network import Singles, rough_exp
from ftis.methods.excursions.rate_sums import choose_among
from ftis.process.laws import FIXED, draw_beyond, quantile
from ftis.runtime.arrays import Array
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel
from ftis.runtime.simd import load_line, lower, spread_line, store
from ftis.runtime.streams import Stream, uniform

# The first cell holds a sixth of the lengths, so that a draw within any cell takes at most six tries on average.
CELLS = 32
_EDGES = 3.1 * np.expm1(0.07 * np.arange(CELLS))
_MIDDLES = np.append((_EDGES[:-1] + _EDGES[1:]) / 2, _EDGES[-1] + 1)
CELL_CHANCES = -np.diff(np.exp(-np.append(_EDGES, np.inf)))
MEDIAN_CELL, TAIL_CELL = (int(np.searchsorted(_MIDDLES, hazard)) for hazard in (0.65, 7.0))
TAIL_HAZARD = float(_MIDDLES[TAIL_CELL])
# The tilt's log is a sum of terms: the log of the length, and the length up to each of these, in mean repairs. A longer
# term has to reach further, and so counts for more.
_REACHES = np.array([0.7, 2.0, 6.0, 18.0, 54.0], np.float32)
_SLOPES = np.array([0.7, 0.5, 0.3, 0.2, 0.08], np.float32)
TERMS = 1 + len(_REACHES)
LAW_SIZE = 2 * CELLS  # a law's table has half the log of each cell's length, and then that length in mean repairs
TRUE_SHARE = 0.01  # of the draws follow the true law, which bounds the weight
MOST_TILT = 100.0  # as a log


@kernel
def fill_cells(laws: NDArray[Any], units: Array, edges: Array, tables: Singles) -> None:
    """By law: the lengths at which the cells start, and its table."""
    for row in range(len(laws)):
        for cell in range(CELLS):
            edges[row, cell] = quantile(laws[row], _EDGES[cell]) if cell else 0.0
            length = quantile(laws[row], _MIDDLES[cell]) / units[row]
            tables[row, cell] = 0.5 * math.log(length)
            tables[row, CELLS + cell] = length


@inner_kernel
def term_of(table: Singles, term: int, cell: int) -> float:
    return _SLOPES[term - 1] * min(table[CELLS + cell], _REACHES[term - 1]) if term else table[cell]


@inner_kernel
def tilt_cells(table: Singles, outputs: Singles, logs: Singles, tilted: Array) -> None:
    """The chances of the cells, given the factor on each term."""
    for start in range(0, CELLS, CELLS // 2):
        own = spread_line(outputs[0]) * load_line(table, start)
        for term in range(1, TERMS):
            reached = lower(load_line(table, CELLS + start), spread_line(_REACHES[term - 1]))
            own = own + spread_line(outputs[term] * _SLOPES[term - 1]) * reached
        store(logs, start, own)
    middle = logs[MEDIAN_CELL]
    total = 0.0
    for cell in range(CELLS):
        tilted[cell] = CELL_CHANCES[cell] * rough_exp(min(max(logs[cell] - middle, -MOST_TILT), MOST_TILT))
        total += tilted[cell]
    for cell in range(CELLS):
        tilted[cell] *= 1 / total


@outlined_kernel
def draw_tilted(law: Any, edges: Array, row: int, tilted: Array, stream: Stream) -> tuple[float, int, float]:
    """A length, its cell, and its likelihood ratio."""
    for cell in range(CELLS):
        tilted[cell] = (1 - TRUE_SHARE) * tilted[cell] + TRUE_SHARE * CELL_CHANCES[cell]
    cell = choose_among(tilted, 0, CELLS, uniform(stream))
    while True:
        length = draw_beyond(law, edges[row, cell], stream)
        if cell == CELLS - 1 or length <= edges[row, cell + 1]:
            return length, cell, CELL_CHANCES[cell] / tilted[cell]


def can_be_tilted(laws: NDArray[Any]) -> NDArray[np.bool_]:
    return laws["family"] != FIXED
