"""The events that lowering derives. Each holds all that a solver needs of it, so a tree can be cut anywhere."""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.model.event import Event
from ftis.model.visits import SAME_INSTANT, visit_times
from ftis.runtime.arrays import Array

FOREVER = 1e200  # a length past any horizon, which arithmetic can still work with
DETECTED, HIDDEN, MISSED, PLAIN = "detected", "hidden", "missed", ""


class Wave(NamedTuple):
    """Stretches of this length, from the `first` time on and `every` so long."""

    first: float
    length: float
    every: float

    def holds(self, times: Array) -> NDArray[np.bool_]:
        """An edge is read after it."""
        since = times * (1 + SAME_INSTANT) - self.first
        return (since >= 0) & (since % self.every < self.length)

    def starts(self, end: float) -> Array:
        return visit_times(self.first, self.every, end)

    def edges(self, end: float) -> Array:
        return np.concatenate([self.starts(end), visit_times(self.first + self.length, self.every, end)])


class Timetable(NamedTuple):
    names: tuple[str, ...]
    lengths: tuple[float, ...]
    repeats: bool

    @property
    def starts(self) -> Array:
        """And then the length of the cycle."""
        return np.append(np.cumsum([0.0, *self.lengths[:-1]]), sum(self.lengths) if self.repeats else FOREVER)

    def wave(self, phase: int) -> Wave:
        starts = self.starts.tolist()
        return Wave(starts[phase], starts[phase + 1] - starts[phase], starts[-1])

    def phase_at(self, times: Array) -> NDArray[np.intp]:
        return np.searchsorted(self.starts, times * (1 + SAME_INSTANT) % self.starts[-1], "right") - 1


NO_PHASES = Timetable(("",), (FOREVER,), False)


@dataclass(frozen=True, init=False)
class _Derived(Event):
    @classmethod
    def of(cls, event: Event, **changes: Any) -> Any:
        return cls(**{field.name: getattr(event, field.name) for field in fields(event)} | changes)


@dataclass(frozen=True)
class Window(_Derived):
    """Down during its `wave`: a `phase` of the `timetable`, or the test of a device. `source` is what the user called
    it."""

    _: KW_ONLY
    wave: Wave
    source: str
    timetable: Timetable | None = None
    phase: int = 0
    devices: tuple[str, ...] = ()

    @property
    def is_constant(self) -> bool:
        return False


@dataclass(frozen=True)
class Outage(Window):
    """The time for which a device is out of service. It is down from the start, and ends once."""


@dataclass(frozen=True)
class Mode(_Derived):
    """One way in which these `devices` fail. In the phases of a `timetable` it ages at these `speeds`."""

    _: KW_ONLY
    devices: tuple[str, ...] = ()
    found: str = PLAIN
    group: str | None = None  # of its common cause
    timetable: Timetable | None = None
    speeds: tuple[float, ...] = ()


def is_timed(event: Event) -> bool:
    """Whether it follows the time of day by itself."""
    return isinstance(event, Window) or (isinstance(event, Mode) and event.timetable is not None)
