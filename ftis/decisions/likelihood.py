"""Laws of life by maximum likelihood, with SciPy, and the curvature that says how well they are known."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from ftis.model.laws import PARAMETERS
from ftis.runtime.arrays import Array

FAMILIES = "exponential", "weibull", "lognormal", "gamma"
_SCIPY = {"weibull": "weibull_min", "lognormal": "lognorm", "gamma": "gamma"}
STEP = 1e-3  # in the logs of the parameters, for the curvature


class Fitted(NamedTuple):
    """`covariance` is that of the logs of the parameters, or of mu itself."""

    family: str
    parameters: dict[str, float]
    log_likelihood: float
    covariance: Array


def frozen(family: str, parameters: Any) -> Any:
    """The SciPy law, from the parameters in the order of ftis."""
    if family == "exponential":
        return scipy.stats.expon(scale=1 / parameters[0])
    if family == "lognormal":
        return scipy.stats.lognorm(parameters[1], scale=math.exp(parameters[0]))
    return getattr(scipy.stats, _SCIPY[family])(parameters[0], scale=parameters[1])


def _from_logs(family: str, logs: Array) -> list[float]:
    return [float(own) if name == "mu" else math.exp(own) for name, own in zip(PARAMETERS[family], logs, strict=True)]


def _tightly(function: Any, start: Array, args: Any = (), disp: int = 0) -> Array:
    """SciPy's own tolerances leave the fourth digit open."""
    return scipy.optimize.fmin(function, start, args, xtol=1e-9, ftol=1e-12, maxfun=4000, maxiter=4000, disp=disp)


def fit_law(family: str, failed: Array, suspended: Array) -> Fitted:
    if family == "exponential":
        rate = len(failed) / float(failed.sum() + suspended.sum())
        return Fitted(family, {"rate": rate}, len(failed) * (math.log(rate) - 1), np.array([[1 / len(failed)]]))
    # In units of the mean life, every search starts near its end.
    unit = float(failed.sum() + suspended.sum()) / len(failed)
    data = scipy.stats.CensoredData(failed / unit, right=suspended / unit)
    with np.errstate(all="ignore"):
        shape, _, scale = getattr(scipy.stats, _SCIPY[family]).fit(data, 1.0, floc=0, scale=1.0, optimizer=_tightly)
    logs = np.log([scale * unit, shape] if family == "lognormal" else [shape, scale * unit])

    def log_likelihood(shift: Array) -> float:
        law = frozen(family, _from_logs(family, logs + STEP * shift))
        return float(law.logpdf(failed).sum() + law.logsf(suspended).sum())

    def curvature(one: Array, other: Array) -> float:
        return (
            log_likelihood(one + other)
            - log_likelihood(one - other)
            - log_likelihood(other - one)
            + log_likelihood(-one - other)
        ) / (4 * STEP**2)

    information = -np.array([[curvature(one, other) for other in np.eye(2)] for one in np.eye(2)])
    parameters = dict(zip(PARAMETERS[family], _from_logs(family, logs), strict=True))
    return Fitted(family, parameters, log_likelihood(np.zeros(2)), np.linalg.pinv(information))


def plotting_positions(failed: Array, suspended: Array) -> tuple[Array, Array]:
    """The times of the failures, and the middle of the step that Kaplan and Meier's estimate of F takes at each."""
    curve = scipy.stats.ecdf(scipy.stats.CensoredData(failed, right=suspended)).cdf
    before = np.append(0, curve.probabilities[:-1])
    steps = curve.probabilities > before
    return curve.quantiles[steps], ((before + curve.probabilities) / 2)[steps]
