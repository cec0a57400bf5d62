"""Extra failures: those that a wide scenario forces beside its members, with no theory of why they should matter.

Each is a relative of some member, and comes near one of the moments at which that member matters. Any failure of a
history could have been drawn so, and the weight sums over all sets of them. That is the balance heuristic again.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import FIRST_LEAF
from ftis.methods.scenario.plan import MOST_EXTRAS, OTHER_CAUSE, Plan, Relatives, Workspace
from ftis.process.stepper import Stepper
from ftis.runtime.compiled import inner_kernel, outlined_kernel
from ftis.runtime.streams import Stream, find_in_cumulative, uniform

# The chance of each number of extra failures. It falls slowly, since the number that matters is unknown.
COUNT_CHANCES = np.array([0.15, 0.3, 0.2, 0.12, 0.1, 0.07, 0.06])
COUNT_CUMULATIVE = np.cumsum(COUNT_CHANCES)
# An extra failure comes before one of a member's moments: its onset, the start of its delay, or the end. Or it comes at
# any time after that onset.
BEFORE_ONSET, BEFORE_DELAY, BEFORE_END, AFTER_ONSET = range(4)
WAY_SHARES = np.array([0.5, 0.15, 0.25, 0.1])
# Before a moment it comes by about one of its own outages; or else by a lag of any size, evenly on a logarithmic scale.
CLOSE_SHARE = 0.67


@inner_kernel
def _moment(member: Any, end: float, way: int) -> float:
    if way == BEFORE_ONSET:
        return member.onset
    return end - member.shift if way == BEFORE_DELAY else end


@inner_kernel
def _way_share(member: Any, end: float, way: int) -> float:
    """0 for a way that has no time, or that another one covers."""
    if way == BEFORE_ONSET:
        return WAY_SHARES[way] * (member.onset > 0)
    return WAY_SHARES[way] * (_moment(member, end, way) > member.onset and (way != BEFORE_DELAY or member.shift > 0))


@inner_kernel
def _total_share(member: Any, end: float) -> float:
    total = 0.0
    for way in range(len(WAY_SHARES)):
        total += _way_share(member, end, way)
    return total


@inner_kernel
def _draw_event(relatives: Relatives, member: int, stream: Stream) -> int:
    target = uniform(stream)
    kind = 0
    while kind < relatives.shares.shape[1] - 1 and target >= relatives.shares[member, kind]:
        target -= relatives.shares[member, kind]
        kind += 1
    pool = relatives.pools[member, kind]
    start = relatives.starts[pool]
    stop = relatives.starts[pool + 1]
    return relatives.events[
        start + find_in_cumulative(relatives.cumulative[start:stop], 0, stop - start, uniform(stream))
    ]


@inner_kernel
def _event_chance(relatives: Relatives, member: int, event: int) -> float:
    chance = 0.0
    for kind in range(relatives.shares.shape[1]):
        if relatives.pools[member, kind] == relatives.pools[event, kind]:
            chance += relatives.shares[member, kind] * relatives.chances[event, kind]
    return chance


@inner_kernel
def _draw_time(member: Any, end: float, duration: float, least_lag: float, stream: Stream) -> float:
    target = uniform(stream) * _total_share(member, end)
    way = BEFORE_ONSET
    while way < AFTER_ONSET and target >= _way_share(member, end, way):
        target -= _way_share(member, end, way)
        way += 1
    moment = _moment(member, end, way)
    share = uniform(stream)
    if way == AFTER_ONSET:
        return member.onset + share * (end - member.onset)
    if uniform(stream) < CLOSE_SHARE:
        share *= moment / (duration + moment)
        return moment - duration * share / (1 - share)
    return moment - least_lag * math.expm1(share * math.log1p(end / least_lag))


@inner_kernel
def _time_density(time: float, member: Any, end: float, duration: float, least_lag: float, log_span: float) -> float:
    """A close lag has the density d / (d + lag)², which needs no exponential to evaluate."""
    density = _way_share(member, end, AFTER_ONSET) / (end - member.onset) if member.onset < time <= end else 0.0
    for way in range(AFTER_ONSET):
        moment = _moment(member, end, way)
        if time < moment:
            close = duration * (duration + moment) / moment / (duration + moment - time) ** 2
            any_lag = 1 / (least_lag + moment - time) / log_span
            density += _way_share(member, end, way) * (CLOSE_SHARE * close + (1 - CLOSE_SHARE) * any_lag)
    return density / _total_share(member, end)


@inner_kernel
def note_anchors(plan: Plan, workspace: Workspace, row: int) -> None:
    """A dependent takes the free place behind the members, with an onset of 0 for one that is unknown."""
    scenario = workspace.drawn.scenarios[row]
    scenario.anchors = scenario.members if scenario.time > 0 else 0
    for step in range(scenario.path if scenario.time > 0 else 0):
        entry = workspace.drawn.paths[row, step]
        if entry & 1 and plan.diagrams.leaves[(entry >> 1) - FIRST_LEAF].kind == OTHER_CAUSE:
            leaf = plan.diagrams.leaves[(entry >> 1) - FIRST_LEAF]
            anchor = workspace.drawn.members[row, scenario.members]
            anchor.event = leaf.event
            anchor.shift = leaf.shift
            anchor.onset = 0.0
            scenario.anchors = scenario.members + 1


@outlined_kernel
def draw_extras(plan: Plan, workspace: Workspace, row: int) -> None:
    """Moves the scenario's start back to the earliest. One before time 0 makes the scenario impossible."""
    scenario = workspace.drawn.scenarios[row]
    stream = workspace.stream
    if not scenario.anchors:
        return
    scenario.extras = find_in_cumulative(COUNT_CUMULATIVE, 0, MOST_EXTRAS + 1, uniform(stream))
    for index in range(scenario.extras):
        extra = workspace.drawn.extras[row, index]
        member = workspace.drawn.members[row, min(int(uniform(stream) * scenario.anchors), scenario.anchors - 1)]
        extra.event = _draw_event(plan.relatives, member.event, stream)
        duration = plan.relatives.durations[extra.event]
        extra.onset = _draw_time(member, scenario.time, duration, plan.outages.lags[1], stream)
        extra.is_forced = 0
        scenario.start = min(scenario.start, extra.onset)


@inner_kernel
def _density(plan: Plan, scenario: Any, members: NDArray[Any], log_span: float, failure: Any) -> float:
    """With which one extra failure is this one. It is 0 for a member's own."""
    density = 0.0
    duration = plan.relatives.durations[failure.event]
    for place in range(scenario.anchors):
        member = members[place]
        if member.event == failure.event and member.onset == failure.time:
            return 0.0
        in_time = _time_density(failure.time, member, scenario.time, duration, plan.outages.lags[1], log_span)
        density += _event_chance(plan.relatives, member.event, failure.event) * in_time
    return density / scenario.anchors


@outlined_kernel
def extras_ratio(plan: Plan, stepper: Stepper, workspace: Workspace, row: int) -> float:
    """The density of the replayed history under the draw of extra failures, over its true density.

    With ρ a failure's density as an extra over its hazard, that is the sum over k of the chance of k extras, times k!,
    times the sum of the products of ρ over all sets of k failures."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    if not scenario.anchors:
        return 1.0
    log_span = math.log1p(scenario.time / plan.outages.lags[1])
    sums = workspace.weights[: MOST_EXTRAS + 1]
    sums[:] = 0.0
    sums[0] = 1.0
    for index in range(stepper.status[0].logged):
        failure = stepper.failures[index]
        ratio = _density(plan, scenario, members, log_span, failure) / failure.hazard if failure.hazard > 0 else 0.0
        for count in range(MOST_EXTRAS, 0, -1):
            sums[count] += count * ratio * sums[count - 1]
    total = 0.0
    for count in range(MOST_EXTRAS + 1):
        total += COUNT_CHANCES[count] * sums[count]
    return total
