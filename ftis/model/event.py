"""The basic event: a component with its life and its repair."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass
from typing import TYPE_CHECKING, Any

from ftis.errors import InputError, Origin, require_choice
from ftis.model.expression import Expression
from ftis.model.laws import MAX_PHASES, TIMES, Law, as_law
from ftis.model.means import rate_from_mean, repair_rate_from_mean
from ftis.model.named import Named
from ftis.model.units import as_rate, as_time

# Beyond these, products of rates and times leave the range of a double.
MAX_RATE, MAX_STRESS = 1e30, 1e12
LEAST_LOG_SURVIVAL = -600.0  # an age less likely than this is out of a double's reach
_NOT_GIVEN: Any = type("NotGiven", (float,), {})()


@dataclass(frozen=True)
class Event(Named):
    """A basic event: a part that fails at `failure_rate` and is repaired at `repair_rate` (0: never).

    Rates may be text with a unit, such as "250FIT"; `mttf` and `mttr` give them as mean times. In their place, `life`
    and `repair` give a `Law`. The part starts at this `age`, and a repair makes it new unless `renewal` is "old".

    `probability` is the chance that it is failed at time 0. While it is an unused spare it ages at `dormancy` times the
    speed (1 if not given), and `start` is the chance that it fails when it is taken into use. With `phases` above 1 it
    fails after that many stages, each of rate `failure_rate`; a test or an inspection notices it once `interval` of
    them have ended. A crew that serves by priority takes the highest `priority` first. A `law`, read from a file, gives
    the chance of being failed as a function of time, in place of all that.

    `mttf` is the mean of the whole life, however many phases it has. `restoration` is the share of failures that have
    no effect.

    It ages at `stress` times the speed, or in a phase at the factor that `stress_in` gives for its name. The share `dc`
    of its failures, the diagnostic coverage, is detected at once; the rest wait for a test. `mrt` is the mean
    time of the repair that follows a test, where that differs from the repair of a detected failure.

    Three attributes give its state at time 0. It is known to be `down`, with so much work done on it; or it is `out`
    of service for so long; or it has been `untested` for so long, and may have failed unseen.
    """

    failure_rate: float = _NOT_GIVEN
    repair_rate: float = 0.0
    _: KW_ONLY
    probability: float = _NOT_GIVEN
    dormancy: float | None = None
    phases: int = 1
    priority: int = 0
    law: Expression | None = None
    start: float = 0.0
    life: Law | None = None
    repair: Law | None = None
    age: float = 0.0
    renewal: str = "new"
    interval: int | None = None
    restoration: float = 0.0
    stress: float = 1.0
    stress_in: tuple[tuple[str, float], ...] = ()
    dc: float | None = None
    mrt: float | None = None
    down: float | None = None
    out: float = 0.0
    untested: float = 0.0
    mttf: InitVar[float | str | None] = None
    mttr: InitVar[float | str | None] = None

    if TYPE_CHECKING:
        # What is taken is wider than what is then held.
        def __init__(
            self,
            name: str,
            failure_rate: float | str = ...,
            repair_rate: float | str = ...,
            *,
            probability: float = ...,
            dormancy: float | None = ...,
            phases: int = ...,
            priority: int = ...,
            law: Expression | None = ...,
            start: float = ...,
            life: Any = ...,
            repair: Any = ...,
            age: float | str = ...,
            renewal: str = ...,
            interval: int | None = ...,
            restoration: float = ...,
            stress: float = ...,
            stress_in: Mapping[str, float] | Sequence[tuple[str, float]] = ...,
            dc: float | None = ...,
            mrt: float | str | None = ...,
            down: float | str | None = ...,
            out: float | str = ...,
            untested: float | str = ...,
            mttf: float | str | None = ...,
            mttr: float | str | None = ...,
            label: str = ...,
            origin: Origin | None = ...,
        ) -> None: ...

    def __post_init__(self, mttf: float | str | None, mttr: float | str | None) -> None:  # type: ignore[override]
        super().__post_init__()
        self._check("the number of phases", self.phases, 1, MAX_PHASES, whole=True)
        self._take_times("failure_rate", "life", mttf, "mttf")
        self._take_times("repair_rate", "repair", mttr, "mttr")
        missing = [name for name in ("failure_rate", "probability") if getattr(self, name) is _NOT_GIVEN]
        if len(missing) == 2 and self.law is None and self.life is None:
            raise self.error("an event needs a failure rate, a law of its life, or a probability")
        for name in missing:
            self._set(name, 0.0)
        self._set("age", as_time(self.age, f'"{self.name}": the age', self.origin))
        self._check("the failure rate", self.failure_rate, 0, MAX_RATE)
        self._check("the repair rate", self.repair_rate, 0, MAX_RATE)
        self._check("the probability", self.probability, 0, 1)
        self._check("the dormancy", 1 if self.dormancy is None else self.dormancy, 0, 1)
        self._check("res, the share of failures without effect,", self.restoration, 0, 1)
        self._check("the priority", self.priority, -1e9, 1e9, whole=True)
        self._check("start, the chance of failing to start,", self.start, 0, 1)
        self._check("the age", self.age, 0, TIMES[1])
        if self.interval is not None:
            self._check(f"interval, of its {self.phases} phases,", self.interval, 1, self.phases, whole=True)
        require_choice(f'"{self.name}": renewal', self.renewal, ("new", "old"), self.origin)
        self._set("mrt", as_time(self.mrt, f'"{self.name}": the mrt', self.origin))
        self._check("mrt, the mean repair time after a test,", self.mrt or 0, 0, TIMES[1])
        for name in "down", "out", "untested":
            self._set(name, as_time(getattr(self, name), f'"{self.name}": {name}', self.origin))
            self._check(name, 0 if name == "down" and self.down is None else getattr(self, name), 0, TIMES[1])
        self._take_stresses()
        if self.dc is not None:
            self._check_share("dc, the diagnostic coverage,", self.dc)
            if self.life or self.law or self.phases > 1:
                raise self.error("dc splits a constant failure rate, which a part that ages does not have")
            if self.dc and not self.is_repaired:
                raise self.error("with dc it needs a repair time above 0, such as mttr=8h, for what is detected")
        self._refuse_mixtures()

    def _take_stresses(self) -> None:
        try:
            stresses = dict(self.stress_in)
        except (TypeError, ValueError):
            raise self.error("stress_in must map the names of phases to factors") from None
        self._set("stress_in", tuple(stresses.items()))
        for what, factor in (("stress", self.stress), *((f"stress@{name}", own) for name, own in stresses.items())):
            self._check(what, factor, 0, MAX_STRESS)
        if self.is_stressed and self.law is not None:
            raise self.error("stress cannot act on a probability that is a formula of time")

    @property
    def is_stressed(self) -> bool:
        return self.stress != 1 or any(factor != 1 for _, factor in self.stress_in)

    def _take_times(self, rate_field: str, law_field: str, mean: float | str | None, mean_name: str) -> None:
        """A rate, a mean time or a law; one that is made of exponential stages is held as its rate."""
        rate, law, what = getattr(self, rate_field), getattr(self, law_field), rate_field.replace("_", " ")
        if bool(rate) + (law is not None) + (mean is not None) > 1:
            raise self.error(f"give one of its {what}, its {mean_name} and a law of its {law_field}")
        if mean is not None and law_field == "life":
            rate = rate_from_mean(mean, f'"{self.name}": the {mean_name}', self.origin, self.phases)
        elif mean is not None:
            rate = repair_rate_from_mean(mean, f'"{self.name}": the {mean_name}', self.origin)
        if law is not None:
            try:
                law = as_law(law)
            except InputError as error:
                raise self.error(str(error)) from None
            if law.family == "erlang" and law_field == "life" and self.phases == 1:
                self._set("phases", law.parameters[0])
                rate, law = law.parameters[1], None
            elif law.family == "exponential":
                rate, law = law.parameters[0], None
        self._set(rate_field, as_rate(rate, f'"{self.name}": the {what}', self.origin))
        self._set(law_field, law)

    def _refuse_mixtures(self) -> None:
        if self.phases > 1 and (self.probability or self.life):
            raise self.error(f"an event with phases cannot have a {'law' if self.life else 'probability'} too")
        if self.law is not None and not isinstance(self.law, Expression):
            raise self.error("its law must be an expression")
        others = self.failure_rate or self.is_repaired or self.probability or self.phases > 1 or self.life or self.age
        if self.law is not None and others:
            raise self.error("an event with a law of its own cannot have rates, phases or a probability too")
        if self.restoration and (self.life or self.law):
            raise self.error("res needs a constant failure rate")
        if self.interval and (self.age or self.renewal == "old"):
            raise self.error("an event with an interval counts its stages, so it cannot have an age or renewal=old")
        if self.life and self.life.family in ("uniform", "fixed"):
            if self.age >= self.life.parameters[-1]:
                raise self.error(f"its life, {self.life}, cannot reach the age {self.age:g}")
            if self.renewal == "old" and self.is_repaired:
                raise self.error(f"with renewal=old its life, {self.life}, would end again and again without end")
        elif self.life and self.age and _log_survival(self.life, self.age) < LEAST_LOG_SURVIVAL:
            raise self.error(f"its life, {self.life}, cannot reach the age {self.age:g}")

    @property
    def is_repaired(self) -> bool:
        return bool(self.repair_rate or self.repair)

    @property
    def is_house(self) -> bool:
        """A switch in the model, rather than a part that may fail."""
        return self.is_constant and self.probability in (0, 1)

    @property
    def is_constant(self) -> bool:
        has_state = self.down is not None or self.out
        return not (self.law or self.life or self.failure_rate or (self.is_repaired and self.probability) or has_state)


def wears(element: object) -> bool:
    """Whether it is a part whose hazard changes with its age."""
    return isinstance(element, Event) and bool(element.life or element.phases > 1)


def _log_survival(law: Law, age: float) -> float:
    """Its leading term far out in the tail, which is all that a refusal needs."""
    first, second = law.parameters[0], law.parameters[-1]
    if age <= law.location:
        return 0.0
    if law.family == "weibull":
        return -math.exp(min(first * math.log((age - law.location) / second), -LEAST_LOG_SURVIVAL))
    if law.family == "gamma":
        return min(first - age / second + first * math.log(max(age / second / first, 1)), 0)
    return -((max((math.log(age) if law.family == "lognormal" else age) - first, 0) / second) ** 2) / 2
