"""The network, as the kernels run it: two hidden layers, and a linear path past them.

Its weights are one vector of singles. Sums are taken in a fixed order, so every machine gives the same outputs.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.runtime.compiled import inner_kernel, outlined_kernel
from ftis.runtime.simd import higher, load_line, lower, lowest_bit, nonzero_bits, spread_line, store

Singles = NDArray[np.float32]
INPUTS, FIRST_WIDTH, SECOND_WIDTH, OUTPUTS = 128, 64, 64, 32
LINE, WORD = 16, 64  # the singles in a vector, and the bits in an integer
# The activations of one pass lie side by side. The first input is always 1, and so is the first unit of a hidden layer.
FIRST_AT, SECOND_AT = INPUTS, INPUTS + FIRST_WIDTH
OUTPUTS_AT = SECOND_AT + SECOND_WIDTH
ACTIVATIONS = OUTPUTS_AT + OUTPUTS
SHAPES = (INPUTS, FIRST_WIDTH), (FIRST_WIDTH, SECOND_WIDTH), (SECOND_WIDTH, OUTPUTS), (INPUTS, OUTPUTS)
_, SECOND_WEIGHTS, LAST_WEIGHTS, DIRECT_WEIGHTS, WEIGHTS = np.cumsum([0, *map(math.prod, SHAPES)]).tolist()
MOST_OUTPUT = 60.0  # an output is held within this, also if it is infinite or not a number

CLASSES, RANKS = 4, 4  # of parts by the length of their repairs; and of crews: three leading ones, and the rest
POINTED_STREAMS = 8  # one for each common window and each leading crew's, and one for events that many gates share
# The outputs, all as logs: the value; the factors on the rates by rank and class; the rates of pointed failures; the
# odds of a Bernoulli draw; and the terms of the tilt of a repair's length.
VALUE, ALPHAS = 0, 1
POINTED = ALPHAS + RANKS * CLASSES
ODDS = POINTED + POINTED_STREAMS
LENGTH = ODDS + 1
# Before a step no length is drawn. The first of those outputs then gives the cost of the system's excursions.
COST, COST_SCALE, USUAL_COST = LENGTH, 2.0, 200.0
VALUE_SCALE = 4.0  # the value's log spans a wider range than the others

_PER_LOG, _ONE, _FRACTION = 2.0**52 / math.log(2), 1023 * 2**52, 2**52 - 1


class Layers(NamedTuple):
    first: Singles
    second: Singles
    last: Singles
    direct: Singles


def layers_of(weights: Singles) -> Layers:
    """Views, each as (input, output)."""
    parts = np.split(weights, [SECOND_WEIGHTS, LAST_WEIGHTS, DIRECT_WEIGHTS])
    return Layers(*(part.reshape(shape) for part, shape in zip(parts, SHAPES, strict=True)))


@inner_kernel
def rough_log(value: float) -> float:
    """Within 0.001, from the bits of a positive double and a cubic in its fraction."""
    bits = np.float64(value).view(np.int64) - _ONE
    fraction = (bits & _FRACTION) * 2.0**-52
    return bits * (1 / _PER_LOG) + fraction * (1 - fraction) * (0.2931 - 0.1104 * fraction)


@inner_kernel
def rough_exp(log: float) -> float:
    """Within 0.3%. Any positive rate gives an unbiased estimate, as long as the weight uses the same."""
    bits = np.int64(log * _PER_LOG)
    fraction = (bits & _FRACTION) * 2.0**-52
    return np.int64(bits + _ONE - np.int64(0.34 * 2.0**52 * fraction * (1 - fraction))).view(np.float64)


@inner_kernel
def add_product(
    left: Singles, start: int, count: int, right: Singles, first: int, width: int, sums: Singles, to: int
) -> None:
    """Add `count` numbers of `left`, in whole lines, times as many rows of `right`, to a row of `sums`. A row has two
    lines or four. Zeros are passed over, since they make up most of a hidden layer."""
    is_wide = width > 2 * LINE
    one = load_line(sums, to)
    two = load_line(sums, to + LINE)
    three = load_line(sums, to + 2 * LINE) if is_wide else one
    four = load_line(sums, to + 3 * LINE) if is_wide else one
    for lowest in range(0, count, WORD):
        rows = np.uint64(0)
        for offset in range(0, min(count - lowest, WORD), LINE):
            rows |= nonzero_bits(load_line(left, start + lowest + offset)) << np.uint64(offset)
        while rows:
            row = lowest + lowest_bit(rows)
            rows &= rows - np.uint64(1)
            factor = spread_line(left[np.uint64(start + row)])
            place = first + row * width
            one = one + factor * load_line(right, place)
            two = two + factor * load_line(right, place + LINE)
            if is_wide:
                three = three + factor * load_line(right, place + 2 * LINE)
                four = four + factor * load_line(right, place + 3 * LINE)
    store(sums, to, one)
    store(sums, to + LINE, two)
    if is_wide:
        store(sums, to + 2 * LINE, three)
        store(sums, to + 3 * LINE, four)


@inner_kernel
def _rectify(values: Singles, start: int, width: int) -> None:
    for place in range(start, start + width, LINE):
        store(values, place, higher(load_line(values, place), spread_line(np.float32(0))))
    values[start] = 1.0


@outlined_kernel
def run_network(weights: Singles, values: Singles, start: int) -> None:
    """On the activations from `start` on."""
    for place in range(start + FIRST_AT, start + ACTIVATIONS, LINE):
        store(values, place, spread_line(np.float32(0)))
    add_product(values, start, INPUTS, weights, 0, FIRST_WIDTH, values, start + FIRST_AT)
    add_product(values, start, INPUTS, weights, DIRECT_WEIGHTS, OUTPUTS, values, start + OUTPUTS_AT)
    _rectify(values, start + FIRST_AT, FIRST_WIDTH)
    add_product(values, start + FIRST_AT, FIRST_WIDTH, weights, SECOND_WEIGHTS, SECOND_WIDTH, values, start + SECOND_AT)
    _rectify(values, start + SECOND_AT, SECOND_WIDTH)
    add_product(values, start + SECOND_AT, SECOND_WIDTH, weights, LAST_WEIGHTS, OUTPUTS, values, start + OUTPUTS_AT)
    for place in range(start + OUTPUTS_AT, start + ACTIVATIONS, LINE):
        own = higher(load_line(values, place), spread_line(np.float32(-MOST_OUTPUT)))
        store(values, place, lower(own, spread_line(np.float32(MOST_OUTPUT))))


def level_weights() -> Singles:
    """No network: the value is the level in the third window, and nothing is tilted."""
    weights = np.zeros(WEIGHTS, np.float32)
    direct = layers_of(weights).direct
    direct[3, VALUE] = 20 / VALUE_SCALE
    direct[0, ALPHAS:POINTED] = math.log(0.8)
    direct[0, POINTED:LENGTH] = -MOST_OUTPUT
    return weights
