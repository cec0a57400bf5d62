"""The elements of a fault tree. Each checks what it can without knowing the others."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import accumulate
from typing import Any

from ftis.errors import require_choice, require_number
from ftis.model.event import MAX_RATE
from ftis.model.event import Event as Event
from ftis.model.laws import MAX_PHASES, TIMES, Law
from ftis.model.named import Named
from ftis.model.operations import Idle as Idle
from ftis.model.operations import LoadShare as LoadShare
from ftis.model.operations import Shift as Shift
from ftis.model.operations import Stock as Stock
from ftis.model.phases import Mission as Mission
from ftis.model.phases import Phase as Phase
from ftis.model.units import as_rate, as_time

STATIC_KINDS = ("and", "or", "vote", "not", "xor", "capacity")
DYNAMIC_KINDS = ("pand", "por", "spare", "delay")
ROUNDING = 1e-9  # relative; sums of capacities that differ by less are equal


@dataclass(frozen=True)
class Gate(Named):
    """`kind` is and, or, vote (at least `threshold` children), not, xor, capacity, pand, por, spare or delay.

    A delay gate goes down once its one child has been down for the time `delay` without a break, and comes up with it.
    A capacity gate is down while the `capacities` of its children that are up sum to less than its `demand`. One
    capacity stands for all.
    """

    kind: str
    children: Sequence[str]
    threshold: int | None = None
    _: KW_ONLY
    delay: float | str | None = None
    demand: float | None = None
    capacities: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(f'"{self.name}": the kind of gate', self.kind, STATIC_KINDS + DYNAMIC_KINDS, self.origin)
        self._hold_names("children", 1, repeats=self.kind in ("and", "or"))
        exactly = {"not": 1, "xor": 2, "delay": 1}.get(self.kind, len(self.children))
        if len(self.children) != exactly:
            raise self.error(f"{self.kind} takes exactly {exactly} of children, not {len(self.children)}")
        if self.kind == "vote":
            self._check(f"the threshold over {exactly} children", self.threshold, 1, exactly, whole=True)
        elif self.threshold is not None:
            raise self.error("only a vote gate has a threshold")
        if self.kind == "delay":
            self._set("delay", as_time(self.delay, what := f'"{self.name}": the delay', self.origin))
            require_number(what, self.delay, 0, TIMES[1], above=True, origin=self.origin)
        elif self.delay is not None:
            raise self.error("only a delay gate has a delay")
        if self.kind == "capacity":
            self._take_capacities()
        elif self.demand is not None or self.capacities is not None:
            raise self.error("only a capacity gate has a demand and capacities")

    def _take_capacities(self) -> None:
        given, count = self.capacities, len(self.children)
        self._set("capacities", tuple(given) if isinstance(given, list | tuple) else (given,) * count)
        if len(self.capacities) != count:
            raise self.error(f"it has {count} children, but {len(self.capacities)} capacities")
        require_number(f'"{self.name}": the demand', self.demand, 0, MAX_RATE, above=True, origin=self.origin)
        for child, capacity in zip(self.children, self.capacities, strict=True):
            self._check(f'the capacity of "{child}"', capacity, 0, MAX_RATE)
        if self.reserve < 0:
            raise self.error(
                f"all its inputs together give {sum(self.capacities):g}, under the demand of {self.demand:g}"
            )

    @property
    def reserve(self) -> float:
        """The most capacity that a capacity gate can lose and still be up."""
        return math.fsum(self.capacities) * (1 + ROUNDING) - float(self.demand or 0)

    @property
    def inputs(self) -> Sequence[str]:
        return self.children

    @property
    def is_static(self) -> bool:
        return self.kind in STATIC_KINDS

    @property
    def failing_counts(self) -> tuple[int, int]:
        """The fewest and the most failed children with which a static gate is failed."""
        count = len(self.children)
        if self.kind == "capacity":
            return 1 + sum(lost <= self.reserve for lost in accumulate(sorted(self.capacities, reverse=True))), count
        return {"or": (1, count), "not": (0, 0), "xor": (1, 1)}.get(self.kind, (self.threshold or count, count))


@dataclass(frozen=True)
class Dependency(Named):
    """The `dependents` count as down for as long as the `trigger` is, and come back with it.

    With a `probability` under 1, or if it `breaks` them, one Bernoulli draw decides each time the trigger goes down
    whether they all fail. They then need their own repair.
    """

    trigger: str
    dependents: Sequence[str]
    probability: float = 1.0
    _: KW_ONLY
    breaks: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.trigger, str):
            raise self.error("its trigger must be a name")
        self._hold_names("dependents", 1, repeats=True)
        self._check("the probability", self.probability, 0, 1)
        if not isinstance(self.breaks, bool):
            raise self.error("breaks must be true or false")
        self._set("breaks", self.breaks and self.probability == 1)  # a Bernoulli draw says it already

    @property
    def is_probabilistic(self) -> bool:
        return self.breaks or self.probability < 1

    @property
    def inputs(self) -> Sequence[str]:
        return (self.trigger, *self.dependents)


@dataclass(frozen=True)
class CommonFailure(Dependency):
    """What lowering makes of a common cause or a failure mode: its dependents go down in one step, and so tie under a
    priority gate. If it `sleeps`, its trigger ages only as fast as the most active of them."""

    _: KW_ONLY
    sleeps: bool = False


@dataclass(frozen=True)
class CommonShock(Dependency):
    """What lowering makes of a common cause whose members are mended one by one. It fails those of its dependents that
    are up, and its trigger is up again within the same instant."""


@dataclass(frozen=True)
class CommonStart(Dependency):
    """What lowering makes of a common failure to start. It draws when a dependent passes into use while none is in use
    or down. Its trigger means nothing."""


@dataclass(frozen=True)
class Restriction(Named):
    """`kind` is seq (children can fail only from left to right) or mutex (none can fail while another is down)."""

    kind: str
    children: Sequence[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(f'"{self.name}": the kind of restriction', self.kind, ("seq", "mutex"), self.origin)
        self._hold_names("children", 2)

    @property
    def inputs(self) -> Sequence[str]:
        return self.children


@dataclass(frozen=True)
class Crew(Named):
    """So many `servers`, or repairers, with one queue for all `members`. `order` is first-come or priority; a repair
    once begun is finished. The `callout` is added to each job. With the name of a `shift`, it works only then."""

    members: Sequence[str]
    order: str = "first-come"
    _: KW_ONLY
    servers: int = 1
    callout: Any = 0.0
    shift: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(f'"{self.name}": the order of repair', self.order, ("first-come", "priority"), self.origin)
        self._check("servers, the number of its repairers,", self.servers, 1, 1e9, whole=True)
        self._hold_names("members", 1)
        self._set("callout", as_time(self.callout, f'"{self.name}": the call-out', self.origin))
        self._check("the call-out", self.callout, 0, TIMES[1])
        if not isinstance(self.shift, str | None):
            raise self.error("its shift must be a name")

    @property
    def inputs(self) -> Sequence[str]:
        return self.members


@dataclass(frozen=True)
class CrewOnShift(Crew):
    """What lowering makes of a crew with a shift. It holds its `hours` itself, so a tree can be cut anywhere."""

    _: KW_ONLY
    hours: Shift


@dataclass(frozen=True)
class Output(Gate):
    """What lowering makes of a capacity gate at the top. Each of its `groups` is a gate over inputs of one capacity,
    and the share of the demand that each of these gives. All together give the `surplus` more than the demand.

    Where it `is_measured`, an outage counts by its shortfall.
    """

    _: KW_ONLY
    groups: tuple[tuple[str, float], ...]
    surplus: float
    is_measured: bool = False


@dataclass(frozen=True)
class Schedule(Named):
    """Visits to the `members`, `every` so long from the `first` on, which is `every` unless given.

    A "test" finds each member that has failed or has ended its `interval` of stages; until then it is not repaired.
    A "replace" makes them all new at once. An "inspection" sends them all to repair if it notices any. In place of
    `every`, it may follow a clock of `phases` exponential stages, each of this `rate`.

    A test finds the share `coverage` of the hidden failures. The members of a test or a replacement count as down for
    its `duration`; a test finds at the start of that time, and a replacement renews at its end.
    """

    kind: str
    members: Sequence[str]
    every: float | str | None = None
    _: KW_ONLY
    first: float | str | None = None
    phases: int = 1
    rate: float | str | None = None
    coverage: float = 1.0
    duration: float | str = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice(
            f'"{self.name}": the kind of schedule', self.kind, ("test", "replace", "inspection"), self.origin
        )
        self._hold_names("members", 1)
        for name, convert in (("every", as_time), ("first", as_time), ("duration", as_time), ("rate", as_rate)):
            self._set(name, convert(getattr(self, name), f'"{self.name}": {name}', self.origin))
        if self.rate is None:
            if self.every is None:
                raise self.error("it needs every, the time between its visits")
            require_number(
                f'"{self.name}": every, the period,', self.every, 0, TIMES[1], above=True, origin=self.origin
            )
            self._check("first", 0 if self.first is None else self.first, 0, TIMES[1])
        elif self.kind != "inspection" or self.every is not None or self.first is not None:
            raise self.error("only an inspection can have a rate, and then no every or first")
        else:
            require_number(f'"{self.name}": the rate', self.rate, 0, MAX_RATE, above=True, origin=self.origin)
        self._check("the number of phases", self.phases, 1, MAX_PHASES if self.rate else 1, whole=True)
        self._check_share("the coverage", self.coverage)
        self._check("the duration", self.duration, 0, TIMES[1])
        if self.kind != "test" and self.coverage != 1:
            raise self.error("only a test has a coverage")
        if self.kind == "inspection" and self.duration:
            raise self.error("only a test or a replacement has a duration")
        if float(self.duration) >= self.period:
            raise self.error(f"its duration, {self.duration:g}, must be under its interval, {self.period:g}")

    @property
    def inputs(self) -> Sequence[str]:
        return self.members

    @property
    def period(self) -> float:
        """The mean time between visits."""
        return self.phases / float(self.rate) if self.rate else float(self.every or 0)

    @property
    def offset(self) -> float:
        return self.period if self.first is None else float(self.first)


@dataclass(frozen=True)
class CommonCause(Named):
    """The share `beta` of the lowest of the `members`' failure rates takes them all down in one step.

    Each failure mode is split by itself, and the detected one by `beta_d`, which is `beta` unless given. With
    `mend` "all", the first test that finds a common failure ends it for all members. With "own", each member is found
    and repaired by itself. Wearing members that are alike, and neither tested nor repaired, share their hazard so.
    """

    members: Sequence[str]
    beta: float
    _: KW_ONLY
    beta_d: float | None = None
    mend: str = "all"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._hold_names("members", 2)
        self._check_share("beta", self.beta)
        self._check_share("beta_d", self.beta_d or 0)
        require_choice(f'"{self.name}": mend', self.mend, ("all", "own"), self.origin)

    @property
    def inputs(self) -> Sequence[str]:
        return self.members


Element = (
    Event
    | Gate
    | Dependency
    | Restriction
    | Crew
    | Schedule
    | CommonCause
    | Phase
    | Mission
    | Stock
    | Shift
    | LoadShare
    | Idle
)


def describe(element: Element) -> str:
    """The element as a message names it, such as: pand gate "Loss"."""
    if isinstance(element, CommonFailure | CommonShock):
        return f'common cause "{element.trigger}"'
    if isinstance(element, Event | Mission):
        what = "event" if isinstance(element, Event) else "cycle" if element.repeats else "mission"
        return f'{what} "{element.name}"'
    if isinstance(element, Schedule | CommonCause):
        what = getattr(element, "kind", "common cause")
        return f'{"replacement" if what == "replace" else what} "{element.name}"'
    if isinstance(element, Gate | Restriction):
        return f'{element.kind} {"gate" if isinstance(element, Gate) else "restriction"} "{element.name}"'
    words = {CrewOnShift: "crew", LoadShare: "shared load", Idle: "idle rule"}
    return f'{words.get(type(element), type(element).__name__.lower())} "{element.name}"'


def figures_of(element: Element) -> list[Any]:
    """Its fields, and the parameters of its laws."""
    values = list(vars(element).values())
    values += [factor for _, factor in getattr(element, "stress_in", ())]
    return values + [part for value in values if isinstance(value, Law) for part in value.figures.values()]
