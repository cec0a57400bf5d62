"""An event's laws as rates: exactly, by exponential stages; or roughly, as a Markov approximation."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ftis.errors import TooLargeError
from ftis.model.elements import Event
from ftis.model.laws import Law
from ftis.model.lowering import stages_of
from ftis.process.laws import tabulate
from ftis.runtime.arrays import TINY


def typical_failure_rate(event: Event, horizon: float) -> float:
    """Over the later half of the mission, where a part that wears out mostly fails; but a part that is made new
    again and again fails no more often than once in its mean life."""
    if event.life is None:
        return event.failure_rate
    logs, _, mean = tabulate(event.life, 0.0, event.age + horizon * np.array([0, 0.5, 1]))
    with np.errstate(invalid="ignore"):
        rate = max((logs[1] - logs[2]) / (horizon / 2), (logs[0] - logs[2]) / horizon)
    most = math.inf if event.renewal == "old" else max(1 / mean, 1 / horizon)
    return max(float(min(rate, most)) if math.isfinite(rate) else max(1 / mean, 1 / horizon), TINY**0.5)


def unseen_chance(event: Event) -> float:
    """That it has failed since it was last seen working."""
    if event.life is None:
        return -math.expm1(-event.failure_rate * event.untested)
    before, now = tabulate(event.life, 0.0, np.array([max(event.age - event.untested, 0.0), event.age]))[0]
    return -math.expm1(now - before)


def _stages(event: Event, law: Law, is_restricted: bool) -> tuple[int, float]:
    is_fresh = law is not event.life or not (event.age or event.renewal == "old" or is_restricted)
    if not is_fresh or not (stages := stages_of(law)):
        raise TooLargeError(f'"{event.name}" has the law {law}, which no exact chain holds; use --method auto')
    return stages


def as_rates(event: Event, horizon: float | None, is_restricted: bool) -> tuple[Event, int]:
    """The event without its laws, and the stages of its repair. The horizon is the longest that it ages."""
    if not (event.life or event.repair):
        return event, 1
    phases, failure, repair_phases, repair = event.phases, event.failure_rate, 1, event.repair_rate
    if horizon is None:
        phases, failure = _stages(event, event.life, is_restricted) if event.life else (phases, failure)
        repair_phases, repair = _stages(event, event.repair, is_restricted) if event.repair else (1, repair)
    else:
        failure, repair = typical_failure_rate(event, horizon), 1 / event.repair.mean if event.repair else repair
    if repair_phases > 1 and event.down:
        raise TooLargeError(f'"{event.name}" is part of the way through its stages of repair; use --method auto')
    if phases > 1 and event.probability:
        raise TooLargeError(f'"{event.name}" has both stages and a probability; use --method auto')
    interval = event.interval and (phases if event.life else event.interval)
    figures: Any = {"failure_rate": failure, "repair_rate": repair, "phases": phases, "interval": interval}
    return replace(event, life=None, repair=None, age=0.0, renewal="new", **figures), repair_phases
