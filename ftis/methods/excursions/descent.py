"""Adam's steps on the network, in kernels. So refining needs no torch, and gives the same digits anywhere."""

import numpy as np

from ftis.methods.excursions.network import (
    ACTIVATIONS,
    FIRST_AT,
    INPUTS,
    LINE,
    OUTPUTS_AT,
    SECOND_AT,
    Singles,
    add_product,
    layers_of,
    run_network,
)
from ftis.runtime.arrays import aligned
from ftis.runtime.compiled import kernel

FIRST_DECAY, SECOND_DECAY, LEAST_DEVIATION = 0.9, 0.99, 1e-4


@kernel
def _run_all(weights: Singles, values: Singles) -> None:
    for start in range(0, len(values), ACTIVATIONS):
        run_network(weights, values, start)


@kernel
def _multiply(left: Singles, right: Singles, sums: Singles, rows: int, width: int) -> None:
    count = len(right) // width
    for row in range(rows):
        add_product(left, row * count, count, right, 0, width, sums, row * width)


def _product(left: Singles, right: Singles) -> Singles:
    assert not len(right) % LINE
    sums = np.zeros((len(left), right.shape[1]), np.float32)
    _multiply(left.ravel(), right.ravel(), sums.ravel(), *sums.shape)
    return sums


def activations_of(weights: Singles, inputs: Singles) -> Singles:
    values = np.empty((len(inputs), ACTIVATIONS), np.float32)
    values[:, :INPUTS] = inputs
    _run_all(weights, values.ravel())
    return values


def gradient_of(weights: Singles, values: Singles, slopes: Singles, used: int = INPUTS) -> Singles:
    """From the activations, and the slopes along the outputs. Only the first inputs are `used`."""
    gradient = np.zeros_like(weights)
    layers, own, columns = layers_of(weights), layers_of(gradient), np.ascontiguousarray(values[:, :OUTPUTS_AT].T)
    second = _product(slopes, layers.last.T) * (values[:, SECOND_AT:OUTPUTS_AT] > 0)
    second[:, 0] = 0
    first = _product(second, layers.second.T) * (values[:, FIRST_AT:SECOND_AT] > 0)
    first[:, 0] = 0
    own.first[:used], own.direct[:used] = _product(columns[:used], first), _product(columns[:used], slopes)
    own.second[:], own.last[:] = _product(columns[FIRST_AT:SECOND_AT], second), _product(columns[SECOND_AT:], slopes)
    return gradient


class Adam:
    def __init__(self, weights: Singles) -> None:
        self.weights, self.steps = aligned(weights), 0
        self.mean, self.square = np.zeros_like(weights), np.zeros_like(weights)

    def step(self, gradient: Singles, rate: float) -> None:
        """A gradient that is not finite is passed over."""
        if np.isfinite(gradient).all():
            self.steps += 1
            self.mean += (1 - FIRST_DECAY) * (gradient - self.mean)
            self.square += (1 - SECOND_DECAY) * (gradient * gradient - self.square)
            deviation = np.sqrt(self.square / (1 - SECOND_DECAY**self.steps)) + LEAST_DEVIATION
            self.weights -= rate / (1 - FIRST_DECAY**self.steps) * self.mean / deviation
