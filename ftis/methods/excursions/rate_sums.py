"""The sum of the failure rates of each group of parts, and the draw of a part by its rate.

Each line holds eight rates, or the sums of eight other lines. A sum is always taken afresh, so no rounding piles up.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.runtime.compiled import inner_kernel
from ftis.runtime.streams import Stream, uniform

LINE, NONE = 8, -1


class RateSums(NamedTuple):
    """The first slots hold the totals of the groups."""

    above: NDArray[np.int32]  # by line: the slot of its sum
    below: NDArray[np.int32]  # by slot: the line that it sums; or, as ~event, the event whose rate it is


def build_rate_sums(groups: Sequence[Sequence[int]]) -> tuple[RateSums, list[dict[int, int]]]:
    """And for each group, the slots of its events."""
    lines = -(-len(groups) // LINE)
    above, below, slots = [NONE] * lines, [0] * (lines * LINE), [dict[int, int]() for _ in groups]
    waiting = [(group, group, list(events)) for group, events in enumerate(groups) if len(events)]
    while waiting:
        group, slot, events = waiting.pop()
        if len(events) == 1:
            below[slot], slots[group][events[0]] = ~events[0], slot
            continue
        below[slot], size = len(above), 1
        while size * LINE < len(events):
            size *= LINE
        for place, start in enumerate(range(0, len(events), size)):
            waiting.append((group, len(below) + place, events[start : start + size]))
        above.append(slot)
        below += [0] * LINE
    return RateSums(np.array(above, np.int32), np.array(below, np.int32)), slots


@inner_kernel
def set_rate(sums: RateSums, values: Any, slot: int, rate: float) -> None:
    values[slot] = rate
    while sums.above[slot // LINE] != NONE:
        line = slot // LINE
        total = 0.0
        for place in range(LINE):
            total += values[line * LINE + place]
        slot = sums.above[line]
        values[slot] = total


@inner_kernel
def choose_among(values: Any, start: int, count: int, target: float) -> int:
    """The place at which the running sum passes the target. Rounding cannot lead to one whose value is 0."""
    chosen = start
    for place in range(start, start + count):
        if values[place] > 0:
            chosen = place
            target -= values[place]
            if target < 0:
                break
    return chosen


@inner_kernel
def draw_by_rate(sums: RateSums, values: Any, group: int, stream: Stream) -> int:
    """The group's total must be above 0."""
    slot = group
    while sums.below[slot] >= 0:
        slot = choose_among(values, sums.below[slot] * LINE, LINE, uniform(stream) * values[slot])
    return ~sums.below[slot]
