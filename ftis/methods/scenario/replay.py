"""A run of `scenario`: one unbiased history of the system, and several scenarios that are replayed from its states.

A replay forces each member to fail at its onset, at the price of its true hazard, and holds its repair, at the price of
the repair's lasting to the end. All else follows the true laws.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import FIRST_LEAF
from ftis.methods.scenario.auxiliaries import auxiliary_ratio, draw_auxiliaries, note_outages
from ftis.methods.scenario.extras import draw_extras, extras_ratio, note_anchors
from ftis.methods.scenario.leaves import is_caused_by_dependency, log_agreement, past_onset, value_now
from ftis.methods.scenario.onsets import draw_onsets, timed_range
from ftis.methods.scenario.paths import draw_order, draw_path
from ftis.methods.scenario.plan import (
    AFRESH,
    AT_A_FAILURE,
    AT_ANY_STATE,
    FIRED,
    FREQUENCY,
    FROM_HISTORY,
    HAD_FIRED,
    IMPOSSIBLE,
    INITIAL,
    OWN,
    PAST,
    ROUGH,
    Drawn,
    Plan,
    Workspace,
)
from ftis.model.measures import HAS_FAILED
from ftis.model.visits import SAME_INSTANT
from ftis.process.clocks import ClockRules
from ftis.process.gates import copy_state, is_down
from ftis.process.laws import log_survival
from ftis.process.stepper import UNLIMITED, Stepper, advance, force, restart, true_hazard
from ftis.process.system import AT_START, System
from ftis.runtime.arrays import Array, Stop
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel
from ftis.runtime.streams import find_in_cumulative, start_stream, uniform

JUST_BEFORE = 1 - 8 * SAME_INSTANT  # as a share of a time: before its instant
# The chances that a repair is held: if the path needs it to last, and if it may only take over an outage under a delay.
NEEDED_SHARE, HELPING_SHARE = 0.92, 0.4
FIRING_CHANCE = 0.97  # of a Bernoulli draw on the path; it may be made more than once, and then need not fire each time
WIDE_NEEDED_SHARE = 0.6  # for both in a wide scenario, whose extra failure may be the one that the path needs
# Where there are wide scenarios, any other Bernoulli draw at a forced failure has at least this chance.
LEAST_CHANCE, WIDE_LEAST_CHANCE = 0.05, 0.4
HELD_OUTAGES = 8.0  # a dependent seldom stays down for so many of its mean outages; a later one then matters more
EXTRA_HELD_SHARE = 0.3  # of the repairs after an extra failure, in case it matters by being long
# What a replay has to do next.
FINISH, FORCE_MEMBER, FORCE_AUXILIARY, FORCE_EXTRA, READ_LEAF = range(5)


@inner_kernel
def _share_of(cumulative: Array, index: int) -> float:
    return cumulative[index] - (cumulative[index - 1] if index else 0.0)


@inner_kernel
def _draw_scenario(system: System, rules: ClockRules, plan: Plan, workspace: Workspace, row: int) -> None:
    scenario = workspace.drawn.scenarios[row]
    count = len(plan.cells)
    scenario.is_wide = plan.wide_share > 0 and uniform(workspace.stream) < plan.wide_share
    scenario.extras = 0
    cumulative = plan.wide_cumulative if scenario.is_wide else plan.cumulative
    index = find_in_cumulative(cumulative, 0, count, uniform(workspace.stream) * cumulative[count - 1])
    cell = plan.cells[index]
    share = _share_of(plan.cumulative, index)
    scenario.time = cell.start + cell.width * (1 - uniform(workspace.stream))
    scenario.start = 0.0
    scenario.begins = IMPOSSIBLE
    scenario.table = cell.table
    scenario.ending = cell.ending
    scenario.log_rough = math.log((cell.width if cell.width else 1.0) / share)
    scenario.log_wider = math.log(_share_of(plan.wide_cumulative, index) / share)
    if not draw_path(plan, workspace, row):
        return
    draw_order(system, plan, workspace, row)
    last = FIRST_LEAF + workspace.drawn.members[row, 0].leaf
    is_first = plan.target == HAS_FAILED and cell.ending == AT_A_FAILURE
    scenario.last_rate = plan.values[ROUGH, cell.table, last, FREQUENCY] if is_first else 0.0
    scenario.log_weight += draw_onsets(system, rules, plan.outages, workspace, row)
    if scenario.log_weight > -math.inf:
        scenario.start = scenario.time * JUST_BEFORE
        first = plan.diagrams.shifted_starts[scenario.branch]
        if first < plan.diagrams.shifted_starts[scenario.branch + 1]:
            scenario.start = max(scenario.start - plan.diagrams.leaves[plan.diagrams.shifted[first]].shift, 0.0)
        for place in range(scenario.members):
            scenario.start = min(scenario.start, workspace.drawn.members[row, place].onset)
        draw_auxiliaries(rules, plan.outages, workspace, row)
        if plan.wide_share:
            note_anchors(plan, workspace, row)
        if scenario.is_wide:
            draw_extras(plan, workspace, row)
        if scenario.start >= 0:
            scenario.begins = FROM_HISTORY if scenario.start else AFRESH


@inner_kernel
def _keep(drawn: Drawn, row: int, kept: Drawn, to: int) -> None:
    kept.scenarios[to] = drawn.scenarios[row]
    for place in range(drawn.scenarios[row].members):
        kept.members[to, place] = drawn.members[row, place]
    for step in range(drawn.scenarios[row].path):
        kept.paths[to, step] = drawn.paths[row, step]


@inner_kernel
def _hold(clock: Any, scenario: Any, is_certain: bool) -> None:
    """For certain, at a price that is paid at the end; or mostly, as its outage may also end before."""
    if is_certain:
        clock.length = math.inf
    else:
        clock.hold = scenario.time
        clock.held_share = WIDE_NEEDED_SHARE if scenario.is_wide else NEEDED_SHARE


@inner_kernel
def _set_biases(system: System, plan: Plan, stepper: Stepper, workspace: Workspace, row: int, is_on: bool) -> None:
    """Of the Bernoulli draws that the path needs, and of the repairs of what they fail."""
    scenario = workspace.drawn.scenarios[row]
    firing = WIDE_NEEDED_SHARE if scenario.is_wide else FIRING_CHANCE
    least = WIDE_LEAST_CHANCE if scenario.is_wide else LEAST_CHANCE
    for index in range(len(system.dependencies) if plan.wide_share else 0):
        dependency = system.dependencies[index]
        stepper.chances[index] = least * (dependency.trigger != AT_START and dependency.probability < least)
    for step in range(scenario.path):
        entry = workspace.drawn.paths[row, step]
        if entry & 1:
            leaf = plan.diagrams.leaves[(entry >> 1) - FIRST_LEAF]
            if leaf.kind == INITIAL:
                stepper.chances[leaf.source] = is_on
                _hold(stepper.clocks[leaf.event], scenario, not leaf.shift)
            elif (leaf.kind == FIRED or leaf.kind == HAD_FIRED) and leaf.chance < firing:
                stepper.chances[leaf.source] = firing * is_on
            elif is_caused_by_dependency(leaf):
                _hold(stepper.clocks[leaf.event], scenario, False)
                reach = leaf.shift + HELD_OUTAGES * plan.relatives.durations[leaf.event]
                stepper.clocks[leaf.event].held_from = scenario.time - reach


@outlined_kernel
def _is_forced_outage(system: System, plan: Plan, stepper: Stepper, member: Any) -> bool:
    if plan.diagrams.leaves[member.leaf].kind == PAST:
        return past_onset(system, stepper, -1, member.event) == member.onset
    return stepper.clocks[member.event].onset == member.onset


@inner_kernel
def _read_shifted(system: System, plan: Plan, stepper: Stepper, workspace: Workspace, row: int, index: int) -> bool:
    """A leaf under a delay, at its own time. False if it is a member whose outage is not the one that was forced."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    leaf = plan.diagrams.leaves[index]
    is_reached = scenario.time * (1 + SAME_INSTANT) >= leaf.shift
    workspace.earlier[index] = value_now(system, plan.diagrams, stepper, FIRST_LEAF + index) if is_reached else 0
    if leaf.kind == OWN and not stepper.clocks[leaf.event].is_down:
        stepper.clocks[leaf.event].hold = scenario.time
        stepper.clocks[leaf.event].held_share = HELPING_SHARE
    for place in range(scenario.members):
        if members[place].leaf == index and not _is_forced_outage(system, plan, stepper, members[place]):
            return False
    return True


@inner_kernel
def _next_task(plan: Plan, workspace: Workspace, row: int, reading: int) -> tuple[int, int, float]:
    """What is due next, its index, and its time. `reading` is the place of the next leaf with a shift."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    diagrams = plan.diagrams
    task = FINISH
    which = 0
    time = math.inf
    for index in range(timed_range(scenario, members)[1]):
        if not members[index].is_forced and members[index].onset <= time:
            task = FORCE_MEMBER
            which = index
            time = members[index].onset
    for index in range(scenario.auxiliaries):
        auxiliary = workspace.drawn.auxiliaries[row, index]
        if auxiliary.event >= 0 and not auxiliary.is_forced and auxiliary.onset < time:
            task = FORCE_AUXILIARY
            which = index
            time = auxiliary.onset
    for index in range(scenario.extras):
        extra = workspace.drawn.extras[row, index]
        if not extra.is_forced and extra.onset < time:
            task = FORCE_EXTRA
            which = index
            time = extra.onset
    if reading < diagrams.shifted_starts[scenario.branch + 1]:
        moment = scenario.time * (1 + SAME_INSTANT) - diagrams.leaves[diagrams.shifted[reading]].shift
        if moment < time:
            task = READ_LEAF
            which = diagrams.shifted[reading]
            time = max(moment, 0.0)
    return task, which, time


@inner_kernel
def _event_of(drawn: Drawn, row: int, task: int, which: int) -> int:
    if task == FORCE_MEMBER:
        return drawn.members[row, which].event
    return drawn.auxiliaries[row, which].event if task == FORCE_AUXILIARY else drawn.extras[row, which].event


@inner_kernel
def _log_mixture(plan: Plan, stepper: Stepper, workspace: Workspace, row: int, jobs: int) -> float:
    """The density with which the usual and the wide draw together give this replay, over that of the usual scenario
    with a true history."""
    usual = auxiliary_ratio(workspace, row, jobs)
    if not plan.wide_share:
        return math.log(usual)
    wide = math.exp(workspace.drawn.scenarios[row].log_wider) * extras_ratio(plan, stepper, workspace, row)
    return math.log((1 - plan.wide_share) * usual + plan.wide_share * wide)


@inner_kernel
def _force_failures(system: System, plan: Plan, stepper: Stepper, workspace: Workspace, row: int, stop: Stop) -> float:
    """Run to the scenario's end. Returns the log of the members' hazards over the density of the other forcing."""
    drawn = workspace.drawn
    stream = workspace.stream
    status = stepper.status[0]
    scenario = drawn.scenarios[row]
    members = drawn.members[row]
    stops_at_top = plan.target == HAS_FAILED and scenario.time > 0
    reading = plan.diagrams.shifted_starts[scenario.branch]
    jobs = 0
    total = 0.0
    while True:
        task, which, time = _next_task(plan, workspace, row, reading)
        if task == FINISH:
            break
        if not advance(system, stepper, time, stops_at_top, UNLIMITED, stream, stop):
            return -math.inf
        if task == READ_LEAF:
            if not _read_shifted(system, plan, stepper, workspace, row, which):
                return -math.inf
            reading += 1
            continue
        event = _event_of(drawn, row, task, which)
        clock = stepper.clocks[event]
        rate = true_hazard(system, stepper, event, time)
        if not rate > 0 or (time == scenario.time and is_down(stepper.scratch.state, system.top)):
            return -math.inf
        if task == FORCE_MEMBER:
            if plan.diagrams.leaves[members[which].leaf].kind != PAST:
                _hold(clock, scenario, not members[which].shift)
            jobs = note_outages(plan.outages, stepper, workspace, row, which, jobs)
            total += math.log(rate)
            members[which].is_forced = 1
        elif task == FORCE_AUXILIARY:
            clock.length = drawn.auxiliaries[row, which].length
            drawn.auxiliaries[row, which].is_forced = 1
        else:
            if status.logged == len(stepper.failures):  # the weight counts only failures that are on the list
                return -math.inf
            if not clock.hold:
                clock.hold = scenario.time
                clock.held_share = EXTRA_HELD_SHARE
            drawn.extras[row, which].is_forced = 1
        force(stepper, event, time)
        advance(system, stepper, time, False, 1, stream, stop)
    if status.now < scenario.time or not status.is_started or not scenario.time:
        if not advance(system, stepper, scenario.time * JUST_BEFORE, stops_at_top, UNLIMITED, stream, stop):
            return -math.inf
        advance(system, stepper, scenario.time, False, UNLIMITED, stream, stop)
    if scenario.ending != AT_ANY_STATE and (status.changed < scenario.time * JUST_BEFORE or not status.severity):
        return -math.inf
    return total - _log_mixture(plan, stepper, workspace, row, jobs)


@inner_kernel
def _log_lasting(system: System, plan: Plan, stepper: Stepper, member: Any, time: float) -> float:
    """The price of holding a member's repair for certain; or no chance, if its outage is not the forced one."""
    if member.shift:
        return 0.0
    if not _is_forced_outage(system, plan, stepper, member):
        return -math.inf
    job = system.events[member.event].partner if system.events[member.event].partner >= 0 else member.event
    clock = stepper.clocks[job]
    law = stepper.rules.repairs[job]
    if plan.diagrams.leaves[member.leaf].kind == PAST or not (clock.is_down and system.events[job].repair):
        return 0.0
    lasting = log_survival(law, time - clock.since) if clock.speed else 0.0
    if not clock.speed or clock.since > clock.onset:
        member.unqueued = log_survival(law, time - clock.onset) - lasting
    return lasting


@inner_kernel
def _replay(system: System, plan: Plan, stepper: Stepper, workspace: Workspace, row: int, stop: Stop) -> float:
    """The log of the scenario's weight. It is shared evenly among the branches that are down."""
    scenario = workspace.drawn.scenarios[row]
    state = stepper.scratch.state
    branches = 0
    _set_biases(system, plan, stepper, workspace, row, True)
    total = _force_failures(system, plan, stepper, workspace, row, stop)
    _set_biases(system, plan, stepper, workspace, row, False)
    if total == -math.inf or not is_down(state, plan.diagrams.outputs[scenario.branch]):
        return -math.inf
    for place in range(scenario.members):
        total += _log_lasting(system, plan, stepper, workspace.drawn.members[row, place], scenario.time)
    for branch in range(len(plan.diagrams.outputs)):
        branches += is_down(state, plan.diagrams.outputs[branch])
    total += log_agreement(system, plan.diagrams, stepper, workspace, row) + stepper.status[0].log_ratio
    return scenario.log_weight + total - math.log(branches)


@kernel
def sample_scenarios(
    system: System,
    plan: Plan,
    history: Stepper,
    stepper: Stepper,
    workspace: Workspace,
    kept: Drawn,
    key: np.uint64,
    first: int,
    runs: NDArray[Any],
    stop: Stop,
) -> int:
    """Returns the number of runs that are done. If `kept` has room, it gets every scenario with its weight.

    The history, each draw and each replay have a stream of their own. So other figures for one part leave alone all
    that the part has no share in.
    """
    scenarios = workspace.drawn.scenarios
    order = workspace.order
    stream = workspace.stream
    for run in range(len(runs)):
        start_stream(stream, key, first + run)
        own_key = stream[0]
        for row in range(len(order)):
            start_stream(stream, own_key, 2 * row + 1)
            _draw_scenario(system, history.rules, plan, workspace, row)
            place = row
            while place and scenarios[order[place - 1]].start > scenarios[row].start:
                order[place] = order[place - 1]
                place -= 1
            order[place] = row
        restart(history)
        start_stream(stream, own_key, 0)
        largest = -math.inf
        total = 0.0
        steps = 0
        for row in order:
            scenario = scenarios[row]
            weight = -math.inf
            is_open = scenarios[row].begins == AFRESH
            if is_open:
                restart(stepper)
            elif scenario.begins == FROM_HISTORY:
                is_open = advance(system, history, scenario.start, plan.target == HAS_FAILED, UNLIMITED, stream, stop)
                copy_state(history.memory, stepper.memory)
            if is_open:
                stepper.status[0].steps = 0
                history_word = stream[0]
                start_stream(stream, own_key, 2 * row + 2)
                weight = _replay(system, plan, stepper, workspace, row, stop)
                stream[0] = history_word
                steps += stepper.status[0].steps
            scenario.log_weight = weight if weight > -math.inf else -math.inf
            if weight > largest:
                total *= math.exp(largest - weight)
                largest = weight
            total += math.exp(weight - largest) if weight > -math.inf else 0.0
            if len(kept.scenarios):
                _keep(workspace.drawn, row, kept, run * len(order) + row)
        if stop[0]:
            return run
        runs[run].log_weight = largest + math.log(total / len(order)) if total else -math.inf
        runs[run].time = 0.0 if total else math.inf
        runs[run].steps = steps + history.status[0].steps
    return len(runs)
