"""A curve from independent modules: some solved exactly, the others simulated."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ftis.methods.exact.modules import SolvedModules
from ftis.runtime.arrays import Array
from ftis.sampling.accumulator import Z_95
from ftis.sampling.curve import Curve, Point
from ftis.sampling.precision import DOUBLING, Estimator


class Combination:
    """The top is linear in each module, so putting in the modules' estimates adds no bias, and their errors add by the
    top's derivatives."""

    def __init__(self, solved: SolvedModules, estimators: Mapping[int, Estimator]) -> None:
        self.solved, self.estimators = solved, estimators
        self._curves: dict[int, Curve] = {}
        self._variances: dict[int, Array] = {}  # relative to the top's value

    def curve(self) -> Curve:
        self._curves = {leaf: estimator.curve() for leaf, estimator in self.estimators.items()}
        return self._combined()

    def _combined(self) -> Curve:
        estimates = {leaf: [point.value for point in curve.points] for leaf, curve in self._curves.items()}
        values, slopes, half_gaps = self.solved.top(estimates)
        scale = np.where(values > 0, values, 1.0)
        self._variances = {
            leaf: (slopes[leaf] * [point.error for point in curve.points] / scale) ** 2
            for leaf, curve in self._curves.items()
        }
        errors = scale * np.sqrt(sum(self._variances.values(), np.zeros(len(values)))) + half_gaps / Z_95
        curves = list(self._curves.values())
        points = [
            _joined(
                Point.normal(value, error, ceiling=1.0 if self.solved.measure.is_probability else math.inf),
                [curve.points[index] for curve in curves],
            )
            for index, (value, error) in enumerate(zip(values, errors, strict=True))
        ]
        if not all(point.is_supported for point in points):
            highs = self.solved.most({leaf: [point.high for point in own.points] for leaf, own in self._curves.items()})
            points = [
                point if point.is_supported else replace(point, high=min(max(high, point.value), point.high))
                for point, high in zip(points, highs.tolist(), strict=True)
            ]
        method = curves[0].method if curves else "exact"
        warnings = list(dict.fromkeys(warning for curve in curves for warning in curve.warnings))
        return Curve(method, points, sum(curve.samples for curve in curves), warnings)

    def advance(self, growth: Array) -> bool:
        """The variance that is allowed is shared evenly, so a module that matters little stops early."""
        allowed = sum(self._variances.values()) / growth / len(self.estimators)
        is_supported = np.array([[point.is_supported for point in curve.points] for curve in self._curves.values()])
        has_drawn = False
        for own_support, (leaf, estimator) in zip(is_supported, self.estimators.items(), strict=True):
            own = np.divide(
                self._variances[leaf], allowed, out=np.ones(len(growth)), where=(growth > 1) & (allowed > 0)
            )
            has_drawn |= estimator.advance(np.where(own_support, np.where(is_supported.all(axis=0), own, 1), DOUBLING))
        return has_drawn

    def describe(self, curve: Curve) -> None:
        for leaf, estimator in self.estimators.items():
            estimator.describe(self._curves[leaf])
        final = self._combined()
        curve.points, curve.warnings = final.points, final.warnings
        for own in reversed(self._curves.values()):
            curve.details, curve.chosen_because = curve.details | own.details, own.chosen_because
        curve.details |= self.solved.details
        if len(self.solved.modules.trees) == len(self._curves) == 1:
            curve.by_phase = own.by_phase


def _joined(point: Point, modules: list[Point]) -> Point:
    """With the diagnostics of the weakest module."""
    if modules:
        weakest = min(modules, key=lambda module: module.effective_samples or 0.0)
        variance = weakest.relative_variance
        if variance is not None and point.value and weakest.error:
            variance *= math.pow(point.error / point.value * weakest.value / weakest.error, 2)
        point = replace(
            point,
            effective_samples=weakest.effective_samples,
            relative_variance=variance,
            tail_shape=weakest.tail_shape,
        )
    return point if all(module.is_supported for module in modules) else point.unsupported()
