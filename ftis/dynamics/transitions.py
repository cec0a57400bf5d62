"""What a failure or a repair does. Every sampler and the exact chain call these, and nothing else changes a state.

Each event has at most one transition in a state: it fails (or ends a stage) if it is up, and is repaired if it is
down. An instant is over when `next_coin` finds nothing left to throw; only then is the top read.
"""

from ftis.core.compiled import inner_kernel, outlined_kernel, section_kernel
from ftis.dynamics.system import (
    AT_START,
    CURSOR,
    DOWN,
    FIRED,
    HASH,
    PAND,
    POR,
    SPARE,
    SPENT,
    WAITING,
    Scratch,
    State,
    System,
)


@inner_kernel
def copy_state(source: State, target: State) -> None:
    for slot in range(len(source)):
        target[slot] = source[slot]


@inner_kernel
def is_down(state: State, node: int) -> bool:
    return state[DOWN + node] != 0


@inner_kernel
def _put(system: System, state: State, slot: int, value: int) -> None:
    """Set a slot that the hash covers. What follows from such slots is set directly."""
    state[HASH] += system.keys[slot] * (value - state[slot])
    state[slot] = value


@inner_kernel
def _propagate(system: System, scratch: Scratch, state: State, node: int) -> None:
    """Carry the change of a node up through the static gates."""
    size = 0
    while True:
        change = 2 * state[DOWN + node] - 1
        for link in range(system.nodes[node].parents_start, system.nodes[node].parents_stop):
            parent = system.links[link]
            state[system.counts + parent] += change
            if _is_stale(system, state, parent):
                scratch.stack[size] = parent
                size += 1
        while size and not _is_stale(system, state, scratch.stack[size - 1]):
            size -= 1
        if not size:
            return
        size -= 1
        node = scratch.stack[size]
        state[DOWN + node] ^= 1


@inner_kernel
def _is_stale(system: System, state: State, gate: int) -> bool:
    count = state[system.counts + gate]
    return ((system.nodes[gate].low <= count) & (count <= system.nodes[gate].high)) != is_down(state, gate)


@inner_kernel
def _is_out_of_order(system: System, state: State, start: int, stop: int) -> bool:
    """Whether one of the linked nodes is down while its left neighbour is not."""
    for link in range(start + 1, stop):
        if is_down(state, system.links[link]) and not is_down(state, system.links[link - 1]):
            return True
    return False


@inner_kernel
def _count_down(system: System, state: State, start: int, stop: int) -> int:
    count = 0
    for link in range(start, stop):
        count += state[DOWN + system.links[link]]
    return count


@section_kernel
def _priority_gate_fails(system: System, state: State, node: int) -> bool:
    gate = system.nodes[node]
    start, stop = gate.children_start, gate.children_stop
    if state[gate.memory]:
        return False
    if gate.kind == POR and is_down(state, system.links[start]):
        return True
    if _is_out_of_order(system, state, start, stop):
        _put(system, state, gate.memory, 1)
        return False
    return gate.kind == PAND and is_down(state, system.links[stop - 1])


@section_kernel
def _spare_gate_fails(system: System, state: State, node: int) -> bool:
    gate = system.nodes[node]
    in_use = gate.children_start + state[gate.memory]
    if not is_down(state, system.links[in_use]):
        return False
    for link in range(in_use + 1, gate.children_stop):
        child = system.links[link]
        if not is_down(state, child) and not state[system.nodes[child].holder]:
            _put(system, state, system.nodes[child].holder, node)
            _put(system, state, gate.memory, link - gate.children_start)
            return False
    return True


@section_kernel
def _wake_spares(system: System, state: State) -> None:
    changed = True
    while changed:
        changed = False
        for link in range(system.dynamic_stop - 1, -1, -1):
            gate = system.nodes[system.links[link]]
            if gate.kind == SPARE and not is_down(state, system.links[link]) and (not gate.awake or state[gate.awake]):
                wakes = system.nodes[system.links[gate.children_start + state[gate.memory]]].wakes
                if not state[wakes]:
                    _put(system, state, wakes, 1)
                    changed = True


@outlined_kernel
def _update_dynamic_gates(system: System, scratch: Scratch, state: State) -> None:
    for link in range(system.dynamic_stop):
        node = system.links[link]
        if is_down(state, node):
            continue
        is_spare = system.nodes[node].kind == SPARE
        if _spare_gate_fails(system, state, node) if is_spare else _priority_gate_fails(system, state, node):
            state[DOWN + node] = 1
            _propagate(system, scratch, state, node)
    _wake_spares(system, state)


@section_kernel
def _update_queue(system: System, state: State, event: int) -> None:
    """A failed event queues behind the one under repair and all of at least its priority. A repaired one leaves."""
    queue = system.events[event].queue
    length = state[queue]
    if is_down(state, event):
        place = queue + length + 1
        while place > queue + 2 and system.events[state[place - 1] - 1].priority < system.events[event].priority:
            _put(system, state, place, state[place - 1])
            place -= 1
        _put(system, state, place, event + 1)
        state[queue] = length + 1
    else:
        for place in range(queue + 1, queue + length + 1):
            _put(system, state, place, state[place + 1])
        state[queue] = length - 1


@inner_kernel
def flip(system: System, scratch: Scratch, state: State, event: int) -> None:
    """One step: an event goes down or comes back, and all gates follow."""
    _put(system, state, DOWN + event, 1 - state[DOWN + event])
    _propagate(system, scratch, state, event)
    if system.events[event].queue:
        _update_queue(system, state, event)
    if system.events[event].entangled:
        _update_dynamic_gates(system, scratch, state)


@section_kernel
def force_failure(system: System, scratch: Scratch, state: State, event: int) -> bool:
    """Fail a working event at once, unless a restriction forbids it. Its dependents wait for `settle`."""
    if system.events[event].restricted and not _is_allowed(system, scratch, state, event):
        return False
    flip(system, scratch, state, event)
    return True


@outlined_kernel
def _is_allowed(system: System, scratch: Scratch, state: State, event: int) -> bool:
    trial = scratch.trial
    copy_state(state, trial)
    flip(system, scratch, trial, event)
    for index in range(len(system.restrictions)):
        rule = system.restrictions[index]
        if rule.is_sequence:
            if _is_out_of_order(system, trial, rule.start, rule.stop):
                return False
        elif _count_down(system, trial, rule.start, rule.stop) > 1:
            return False
    return True


@inner_kernel
def under_repair(system: System, state: State, event: int) -> int:
    """The event that this one's crew is working on, or -1."""
    queue = system.events[event].queue
    return state[queue + 1] - 1 if queue else -1


@section_kernel
def rate_of(system: System, scratch: Scratch, state: State, index: int) -> float:
    """The true rate of the event's transition."""
    event = system.events[index]
    if is_down(state, index):
        return event.repair if not event.queue or under_repair(system, state, index) == index else 0.0
    rate = event.failure
    is_asleep = event.awake != 0 and not state[event.awake]
    if (
        is_asleep
        or _count_down(system, state, event.ahead_start, event.ahead_stop) < event.ahead_stop - event.ahead_start
    ):
        rate *= event.dormancy
    if event.restricted and rate > 0 and _is_last_stage(system, state, index):
        return rate if _is_allowed(system, scratch, state, index) else 0.0
    return rate


@inner_kernel
def _is_last_stage(system: System, state: State, index: int) -> bool:
    event = system.events[index]
    return not event.stage or state[event.stage] == event.phases - 1


@section_kernel
def take_transition(system: System, scratch: Scratch, state: State, event: int) -> None:
    """The event's transition, which must have a rate above 0, and all that follows from it without a coin."""
    if not _is_last_stage(system, state, event):
        _put(system, state, system.events[event].stage, state[system.events[event].stage] + 1)
        return
    flip(system, scratch, state, event)
    if state[CURSOR] < len(system.dependencies):
        settle(system, scratch, state)


@inner_kernel
def _is_triggered(system: System, state: State, index: int) -> bool:
    dependency = system.dependencies[index]
    return state[dependency.status] == WAITING and (
        dependency.trigger == AT_START or is_down(state, dependency.trigger)
    )


@outlined_kernel
def settle(system: System, scratch: Scratch, state: State) -> None:
    """Fail the pending dependents one by one, in the order of the file, up to the next coin."""
    index = state[CURSOR]
    while index < len(system.dependencies):
        dependency = system.dependencies[index]
        if _is_triggered(system, state, index):
            if 0 < dependency.probability < 1:
                return
            _put(system, state, dependency.status, FIRED if dependency.probability else SPENT)
        if state[dependency.status] == FIRED:
            is_done, has_failed = True, False
            for link in range(dependency.start, dependency.stop):
                if not is_down(state, system.links[link]):
                    is_done, has_failed = False, force_failure(system, scratch, state, system.links[link])
                    if has_failed:
                        break
            if has_failed:  # this may have triggered or unblocked an earlier one
                index = state[CURSOR]
                continue
            if is_done:
                _put(system, state, dependency.status, SPENT)
        if state[dependency.status] == SPENT and index == state[CURSOR]:
            state[CURSOR] += 1
        index += 1


@inner_kernel
def next_coin(system: System, state: State) -> int:
    """The dependency whose coin has to be thrown before time runs again, or -1."""
    for index in range(state[CURSOR], len(system.dependencies)):
        if _is_triggered(system, state, index):
            return index
    return -1


@section_kernel
def throw_coin(system: System, scratch: Scratch, state: State, dependency: int, fires: bool) -> None:
    _put(system, state, system.dependencies[dependency].status, FIRED if fires else SPENT)
    settle(system, scratch, state)


@section_kernel
def start(system: System, scratch: Scratch, state: State) -> None:
    copy_state(system.initial, state)
    if len(system.dependencies):
        settle(system, scratch, state)


@outlined_kernel
def branch_rate(system: System, scratch: Scratch, state: State, branch: int) -> float:
    """A branch is an event's transition; or, while a coin is due, its side, whose rate is then a probability."""
    coin = next_coin(system, state)
    if coin < 0:
        return rate_of(system, scratch, state, branch)
    return system.dependencies[coin].probability if branch else 1 - system.dependencies[coin].probability


@outlined_kernel
def take_branch(system: System, scratch: Scratch, state: State, branch: int) -> None:
    coin = next_coin(system, state)
    if coin < 0:
        take_transition(system, scratch, state, branch)
    else:
        throw_coin(system, scratch, state, coin, branch == 1)


@outlined_kernel
def failing_rate(system: System, scratch: Scratch, state: State, ahead: State) -> float:
    """The rate at which a working top goes down from this state, over every way in which the coins can fall."""
    total = 0.0
    for event in range(0 if is_down(state, system.top) else len(system.events)):
        rate = branch_rate(system, scratch, state, event)
        sides = 0  # a bit for each coin of the instant, the first coin lowest
        while rate > 0:
            copy_state(state, ahead)
            take_branch(system, scratch, ahead, event)
            chance, thrown = 1.0, 0
            while next_coin(system, ahead) >= 0:
                chance *= branch_rate(system, scratch, ahead, (sides >> thrown) & 1)
                take_branch(system, scratch, ahead, (sides >> thrown) & 1)
                thrown += 1
            total += rate * chance if is_down(ahead, system.top) else 0.0
            while thrown and (sides >> (thrown - 1)) & 1:
                thrown -= 1
            if not thrown:
                break
            sides = (sides & ((1 << (thrown - 1)) - 1)) | (1 << (thrown - 1))
    return total
