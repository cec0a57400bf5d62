"""Working time under a shift. The stepper works out from it when a job ends, and so needs no step at each edge."""

import math
from typing import Any

from ftis.model.operations import DAY, WEEK, Shift
from ftis.runtime.arrays import records
from ftis.runtime.compiled import inner_kernel, outlined_kernel

# The first shift of the week begins at the time `start`.
SHIFT = records("days", "start length")
ROUNDING = 1e-9  # of a shift's length; work that is done so soon after its end counts as done within it


def shift_row(shift: Shift) -> tuple[float, float, int]:
    return float(shift.start - shift.now), shift.length, shift.days


def shift_edges(shift: Shift) -> list[tuple[float, float, bool]]:
    """For each: when it first comes, its period, and whether work starts there. Shifts that touch are one."""
    start, length, days = shift_row(shift)
    period = DAY if days == WEEK / DAY else WEEK
    spans = [(start + day * DAY, length) for day in range(1 if period == DAY else days)]
    spans = [(start, days * DAY)] * (period == WEEK) if length == DAY else spans
    return [((first + own * is_end) % period, period, not is_end) for first, own in spans for is_end in (False, True)]


def hours_of_work(shift: Shift, end: float) -> float:
    """From time 0 on."""
    start, length, days = shift_row(shift)
    weeks, rest = divmod(end, WEEK)
    firsts = (start + day * DAY - week * WEEK for day in range(days) for week in range(-1, 3))
    return weeks * days * length + sum(max(min(first + length, rest) - max(first, 0), 0) for first in firsts)


@outlined_kernel
def worked_by(shift: Any, time: float) -> float:
    """The hours of work since the start of the first week's first shift."""
    weeks = math.floor((time - shift.start) / WEEK)
    within = time - shift.start - weeks * WEEK
    day = min(math.floor(within / DAY), shift.days)
    today = min(within - day * DAY, shift.length) if day < shift.days else 0.0
    return (weeks * shift.days + day) * shift.length + today


@outlined_kernel
def end_of_work(shift: Any, start: float, work: float) -> float:
    before = worked_by(shift, start)
    # The whole shifts that are over by then. Work that comes after a shift's end waits for the next, however short.
    over = max((before + work) / shift.length - ROUNDING, before / shift.length + ROUNDING) // 1
    weeks = over // shift.days
    today = min(max(before + work - over * shift.length, 0.0), shift.length)
    return max(shift.start + weeks * WEEK + (over - weeks * shift.days) * DAY + today, start)


@inner_kernel
def is_on_shift(shift: Any, time: float) -> bool:
    within = (time - shift.start) % WEEK
    return within < shift.days * DAY and within % DAY < shift.length
