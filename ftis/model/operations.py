"""The elements that say how a system is operated: stocks, shifts, shared load and parts that rest."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ftis.errors import InputError, require_number
from ftis.model.laws import TIMES, Law, as_law
from ftis.model.named import Named
from ftis.model.units import HOURS, as_time

DAY, WEEK = HOURS["d"], HOURS["w"]
MOST_ITEMS = 10_000  # each may be on order, and then has a clock of its own
MOST_POWER = 20.0  # beyond this, speeds leave the range of the rates


@dataclass(frozen=True)
class Stock(Named):
    """A shelf with `count` spare parts. Each repair of one of the `members` takes an item, or waits for one, and orders
    another. An order arrives after `lead`, which is a time or a `Law`. Without that, nothing is ordered.

    With `left`, only so many are on the shelf at time 0, and the others are ordered then."""

    members: Sequence[str]
    count: int
    lead: Any = None
    _: KW_ONLY
    left: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._hold_names("members", 1)
        self._check("count, the number of its items,", self.count, 0, MOST_ITEMS, whole=True)
        if self.left is not None:
            self._check(f"left, of its {self.count} items,", self.left, 0, self.count, whole=True)
        if isinstance(self.lead, str | int | float):
            time = as_time(self.lead, what := f'"{self.name}": the lead time', self.origin)
            require_number(what, time, 0, TIMES[1], above=True, origin=self.origin)
            self._set("lead", Law.fixed(time))
        elif self.lead is not None:
            try:
                self._set("lead", as_law(self.lead))
            except InputError as error:
                raise self.error(str(error)) from None

    @property
    def inputs(self) -> Sequence[str]:
        return self.members


@dataclass(frozen=True)
class Shift(Named):
    """The hours from `start` to `end` on the first so many `days` of each week. A night shift runs from 22h to 30h.
    Time 0 is a Monday at midnight, or so long after that as `now` says."""

    start: Any
    end: Any
    days: int = 7
    _: KW_ONLY
    now: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, word in ("start", "from"), ("end", "to"), ("now", "now"):
            self._set(name, as_time(getattr(self, name), f'"{self.name}": {word}', self.origin))
        self._check("from, the hour at which it starts,", self.start, 0, DAY)
        self._check("to, the hour at which it ends,", self.end, 0, TIMES[1])
        self._check("days, the number in each week,", self.days, 1, 7, whole=True)
        self._check("now, the time since Monday began,", self.now, 0, WEEK)
        if not 0 < self.length <= DAY:
            night = f"; one that ends the next day has to={self.end + DAY:g}h" * (self.length < 0)
            raise self.error(f"a shift must last for over 0 and at most 24 h, not {self.length:g} h{night}")

    @property
    def length(self) -> float:
        return float(self.end - self.start)

    @property
    def share(self) -> float:
        """Of all time."""
        return self.days * self.length / WEEK


@dataclass(frozen=True)
class LoadShare(Named):
    """While s of the n `members` are up, the parts of those that are up age (n / s) ** `power` times as fast."""

    members: Sequence[str]
    _: KW_ONLY
    power: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._hold_names("members", 2)
        self._check("the power", self.power, 0, MOST_POWER)

    @property
    def inputs(self) -> Sequence[str]:
        return self.members


@dataclass(frozen=True)
class Idle(Named):
    """While one of the `members` is down, the parts beneath it do not age. Their repairs go on."""

    members: Sequence[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._hold_names("members", 1)

    @property
    def inputs(self) -> Sequence[str]:
        return self.members
