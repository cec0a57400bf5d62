"""Failures outside the path that a member depends on: a long repair that keeps its crew busy, or an outage that lets it
age. Such a failure is forced in some scenarios, and may come by itself in any. The weight is that of multiple
importance sampling over every way in which the outages that a member met could have been drawn."""

import math
from typing import Any

from ftis.methods.scenario.masses import lag_cell
from ftis.methods.scenario.onsets import timed_range
from ftis.methods.scenario.plan import ALONE, MOST_AUXILIARIES, MOST_JOBS, QUEUED, Outages, Workspace
from ftis.process.clocks import ClockRules
from ftis.process.laws import draw_beyond, hazard, log_survival
from ftis.process.stepper import Stepper
from ftis.runtime.compiled import inner_kernel
from ftis.runtime.streams import find_in_cumulative, uniform

# Under the first share none is forced. The second leaves runs for the histories that need none.
LEAST_SHARE, MOST_SHARE = 0.003, 0.93
EVENT, ONSET, TERMS = range(3)
FAIR_FIT = 0.3  # if fewer of a repair's true ages fit since time 0, its age is drawn evenly instead


@inner_kernel
def _fit(law: Any, left: float, time: float) -> float:
    """The chance that a repair with so long to go at this time began after time 0."""
    return -math.expm1(log_survival(law, left + time) - log_survival(law, left))


@inner_kernel
def _usefulness(outages: Outages, member: Any, auxiliary: Any, cell: int) -> float:
    """The rough chance that the member's own repair covers what an outage from this cell leaves of its lag."""
    left = auxiliary.lag - outages.lags[cell + 1]
    return outages.lasting[QUEUED, member.lasting, lag_cell(outages.lags, left)] if left > 0 else 1.0


@inner_kernel
def _add(
    rules: ClockRules, outages: Outages, workspace: Workspace, row: int, place: int, pool: int, share: float, lag: float
) -> None:
    scenario = workspace.drawn.scenarios[row]
    member = workspace.drawn.members[row, place]
    weights = workspace.weights
    if pool < 0 or share < LEAST_SHARE or scenario.auxiliaries == MOST_AUXILIARIES:
        return
    auxiliary = workspace.drawn.auxiliaries[row, scenario.auxiliaries]
    start = outages.pools[pool]
    stop = outages.pools[pool + 1]
    auxiliary.member = place
    auxiliary.pool = pool
    auxiliary.event = -1
    auxiliary.is_forced = 0
    auxiliary.is_found = 0
    auxiliary.share = min(share, MOST_SHARE)
    auxiliary.lag = lag
    total = 0.0
    cells = 0
    while cells < len(outages.lags) - 1 and outages.pool_cumulative[cells, stop - 1] > 0:
        total += outages.pool_cumulative[cells, stop - 1] * _usefulness(outages, member, auxiliary, cells)
        weights[cells] = total
        cells += 1
    if not total > 0:
        return
    auxiliary.total = total
    scenario.auxiliaries += 1
    if not scenario.is_wide and uniform(workspace.stream) < auxiliary.share:
        cell = find_in_cumulative(weights, 0, cells, uniform(workspace.stream) * total)
        own = outages.pool_cumulative[cell, start:stop]
        chosen = find_in_cumulative(own, 0, stop - start, uniform(workspace.stream) * own[stop - start - 1])
        left = outages.lags[cell] + uniform(workspace.stream) * (outages.lags[cell + 1] - outages.lags[cell])
        auxiliary.event = outages.pool_events[start + chosen]
        law = rules.repairs[auxiliary.event]
        auxiliary.length = left + uniform(workspace.stream) * member.onset
        while _fit(law, left, member.onset) >= FAIR_FIT:
            auxiliary.length = draw_beyond(law, left, workspace.stream)
            if auxiliary.length < left + member.onset:
                break
        auxiliary.onset = member.onset + left - auxiliary.length
        scenario.start = min(scenario.start, auxiliary.onset)


@inner_kernel
def draw_auxiliaries(rules: ClockRules, outages: Outages, workspace: Workspace, row: int) -> None:
    """Moves the scenario's start back to the earliest."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    scenario.auxiliaries = 0
    for place in range(timed_range(scenario, members)[1] - 1, -1, -1):
        member = members[place]
        component = outages.components[members[place].event]
        for is_opener in range(2):
            pool = component.enablers
            share = component.enabled * member.is_idle
            lag = 0.0
            if is_opener:
                pool = component.crew
                lag = scenario.time - member.onset
                queued = outages.lasting[QUEUED, member.event, lag_cell(outages.lags, lag)]
                alone = outages.lasting[ALONE, member.event, lag_cell(outages.lags, lag)]
                can_wait = lag > 0 and member.lasting == member.event and not (member.is_waiting or component.is_hidden)
                lasting = max(queued, member.busy_share * (lag < member.busy_for))
                share = ((queued - alone) / lasting if lasting > 0 else 1.0) * can_wait
            _add(rules, outages, workspace, row, place, pool, share, lag)


@inner_kernel
def _term(outages: Outages, stepper: Stepper, member: Any, auxiliary: Any, place: int) -> float:
    """The density with which this outage in progress would have been forced, over its true density."""
    event = outages.pool_events[place]
    clock = stepper.clocks[event]
    left = clock.length - (member.onset - clock.onset)
    if not (clock.is_down and clock.speed and not clock.cause and 0 < left < outages.lags[len(outages.lags) - 1]):
        return 0.0
    cell = lag_cell(outages.lags, left)
    before = outages.pool_cumulative[cell, place - 1] if place > outages.pools[auxiliary.pool] else 0.0
    mass = (outages.pool_cumulative[cell, place] - before) * _usefulness(outages, member, auxiliary, cell)
    true = clock.onset_speed * hazard(stepper.rules.lives[event], clock.age)
    law = stepper.rules.repairs[event]
    fit = _fit(law, left, member.onset)
    if fit >= FAIR_FIT:
        true *= math.exp(log_survival(law, left)) * fit
    else:
        true *= math.exp(log_survival(law, clock.length)) * hazard(law, clock.length) * member.onset * (fit > 0)
    return mass / auxiliary.total / (outages.lags[cell + 1] - outages.lags[cell]) / true if true > 0 else 0.0


@inner_kernel
def note_outages(outages: Outages, stepper: Stepper, workspace: Workspace, row: int, place: int, count: int) -> int:
    """Just before a member fails, list the outages of its pools that are under repair. Returns the list's length."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    jobs = workspace.jobs
    for index in range(scenario.auxiliaries):
        auxiliary = workspace.drawn.auxiliaries[row, index]
        for entry in range(
            outages.pools[auxiliary.pool], outages.pools[auxiliary.pool + 1] * (auxiliary.member == place)
        ):
            event = outages.pool_events[entry]
            if not stepper.clocks[event].is_down:
                continue
            onset = stepper.clocks[event].onset
            term = _term(outages, stepper, members[place], auxiliary, entry)
            job = 0
            for other in range(scenario.members):
                term *= members[other].event != event or members[other].onset != onset
            while job < count and (jobs[job, EVENT] != event or jobs[job, ONSET] != onset):
                job += 1
            if term > 0 and job < MOST_JOBS:
                if job == count:
                    jobs[job, :] = 0.0
                    jobs[job, EVENT] = event
                    jobs[job, ONSET] = onset
                    count += 1
                jobs[job, TERMS + index] = term * auxiliary.share / (1 - auxiliary.share)
                auxiliary.is_found |= event == auxiliary.event and onset == auxiliary.onset
    return count


@inner_kernel
def auxiliary_ratio(workspace: Workspace, row: int, count: int) -> float:
    """The density of the replayed history under this draw, over its true density; or infinity, if a forced failure has
    not served. The sum runs over all ways to take distinct outages of the list as the forced ones."""
    auxiliaries = workspace.drawn.scenarios[row].auxiliaries
    sums = workspace.weights
    unforced = 1.0
    for index in range(auxiliaries):
        auxiliary = workspace.drawn.auxiliaries[row, index]
        if auxiliary.event >= 0 and not auxiliary.is_found:
            return math.inf
        unforced *= 1 - auxiliary.share
    sums[: 1 << auxiliaries] = 0.0
    sums[0] = 1.0
    total = 0.0
    for job in range(count):
        for taken in range((1 << auxiliaries) - 1, 0, -1):
            for index in range(auxiliaries):
                if taken >> index & 1:
                    sums[taken] += sums[taken ^ (1 << index)] * workspace.jobs[job, TERMS + index]
    for taken in range(1 << auxiliaries):
        total += sums[taken]
    return unforced * total
