"""Bounds on the hazard of a part that ages. Failures are proposed at the bound, and a share of them is taken.

A bound holds for a span of ages that is short enough for it to be tight, since each proposal in vain adds noise to the
weight. So no life is drawn ahead, and the copies of a split path part ways at no cost.
"""

import math
from typing import Any

from ftis.process.laws import EXPONENTIAL, GAMMA, LOGNORMAL, UNIFORM, WEIBULL, hazard
from ftis.runtime.compiled import outlined_kernel

TIGHT = 1.6  # the hazard changes by at most this factor within a span
SLIGHT = 0.3  # of the part's typical rate; a lower bound need not be tight
SHORTEST = 1e-9  # of the horizon; where a hazard has no bound, so short a span is left to the stepper's own draw
NO_BOUND = -1.0
_MARGIN = 1 + 1e-6  # for a peak that is found on a grid, and for rounding
_NEAR = 1e-14  # relative; a hazard is read this far from the age at which it is infinite


def peak_age(law: Any) -> float:
    """Every family's hazard rises up to one age, and falls beyond it."""
    if law["family"] == UNIFORM:
        return float(law["second"]) * (1 - _NEAR)
    if law["family"] in (WEIBULL, GAMMA) and law["first"] < 1:
        return float(law["location"]) * (1 + _NEAR) + 1e-300
    if law["family"] != LOGNORMAL:
        return 0.0 if law["family"] == EXPONENTIAL else math.inf
    # There the hazard of the standard normal law, at the standardised log z, equals z + σ.
    sigma, low, high = float(law["second"]), -float(law["second"]), 1 / float(law["second"])
    for _ in range(60):
        z = (low + high) / 2
        tail = 0.5 * math.erfc(z / math.sqrt(2))
        own = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / tail if z < 30 else z + 1 / z - 2 / z**3
        low, high = (z, high) if own > z + sigma else (low, z)
    return math.exp(float(law["first"]) + sigma * low)


@outlined_kernel
def bounded_span(law: Any, peak: float, typical: float, age: float, horizon: float) -> tuple[float, float]:
    """The age up to which a bound holds, and that bound."""
    width = horizon
    at_start = hazard(law, age)
    while width > SHORTEST * max(horizon, age):
        at_end = hazard(law, age + width)
        bound = hazard(law, peak) if age <= peak <= age + width else max(at_start, at_end)
        if bound <= max(TIGHT * min(at_start, at_end), SLIGHT * typical):
            return age + width, bound * _MARGIN
        width *= 0.4
    return age + width, NO_BOUND
