"""How the gates follow a change of one node. Only `transitions` calls what changes a state here."""

from ftis.process.system import DOWN, HASH, POR, SPARE, Scratch, State, System
from ftis.runtime.compiled import inner_kernel, outlined_kernel, section_kernel

LAST_BIT = 62  # of a slot; further children of a POR share it


@inner_kernel
def copy_state(source: State, target: State) -> None:
    for slot in range(len(source)):
        target[slot] = source[slot]


@inner_kernel
def is_down(state: State, node: int) -> bool:
    return state[DOWN + node] != 0


@inner_kernel
def put(system: System, state: State, slot: int, value: int) -> None:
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
def count_down(system: System, state: State, start: int, stop: int) -> int:
    count = 0
    for link in range(start, stop):
        count += state[DOWN + system.links[link]]
    return count


@section_kernel
def _priority_gate_is_down(system: System, state: State, node: int) -> bool:
    """What is out of order stays so until one of the two comes up. So a tie, which no step ever shows, passes."""
    gate = system.nodes[node]
    start, stop = gate.children_start, gate.children_stop
    if gate.kind == POR:
        others = 0
        for link in range(start + 1, stop):
            others |= state[DOWN + system.links[link]] << min(link - start - 1, LAST_BIT)
        if not is_down(state, system.links[start]):
            put(system, state, gate.memory, int(others != 0))
            put(system, state, gate.pairs, others)
        elif state[gate.pairs]:
            # The first child has just gone down. Another one that comes up in this very step does not block it.
            put(system, state, gate.memory, int(state[gate.pairs] & others != 0))
            put(system, state, gate.pairs, 0)
        return is_down(state, system.links[start]) and not state[gate.memory]
    if gate.pairs:
        is_spoilt = 0
        for link in range(start + 1, stop):
            left, right = is_down(state, system.links[link - 1]), is_down(state, system.links[link])
            if not (left and right):
                put(system, state, gate.pairs + link - start, int(right))
            is_spoilt |= state[gate.pairs + link - start]
        put(system, state, gate.memory, is_spoilt)
    elif not state[gate.memory] and _is_out_of_order(system, state, start, stop):
        put(system, state, gate.memory, 1)
    return not state[gate.memory] and is_down(state, system.links[stop - 1])


@section_kernel
def _move_spares(system: System, state: State, group: int) -> bool:
    """The first gate in the file that can move to its leftmost free child does so, until none can."""
    first, has_moved = system.groups[group].spares_start, False
    place = first
    while place < system.groups[group].spares_stop:
        node = system.links[place]
        gate, best = system.nodes[node], system.nodes[node].children_start
        while best < gate.children_stop:
            holder = state[system.nodes[system.links[best]].holder]
            if (holder == 0 or holder == node) and not is_down(state, system.links[best]):
                break
            best += 1
        in_use, place = gate.children_start + state[gate.memory], place + 1
        if best != in_use:
            if in_use < gate.children_stop:
                put(system, state, system.nodes[system.links[in_use]].holder, 0)
            if best < gate.children_stop:
                put(system, state, system.nodes[system.links[best]].holder, node)
            put(system, state, gate.memory, best - gate.children_start)
            place, has_moved = first, True
    return has_moved


@inner_kernel
def is_in_use(system: System, state: State, spare: int) -> bool:
    """By a gate that is itself awake."""
    user = state[system.nodes[spare].holder]
    return user != 0 and (not system.nodes[user].awake or state[system.nodes[user].awake] != 0)


@section_kernel
def _wake_spares(system: System, state: State, group: int) -> None:
    """A subtree sleeps again only once it is both unused and up. A lone event that is down has no rate to slow."""
    has_changed = True
    while has_changed:
        has_changed = False
        for place in range(system.groups[group].spares_start, system.groups[group].spares_stop):
            gate = system.nodes[system.links[place]]
            for link in range(gate.children_start, gate.children_stop):
                child = system.links[link]
                wakes = system.nodes[child].wakes
                stays = state[wakes] != 0 and is_down(state, child) and child >= len(system.events)
                if wakes and state[wakes] != (stays or is_in_use(system, state, child)):
                    put(system, state, wakes, 1 - state[wakes])
                    has_changed |= child >= len(system.events)


@outlined_kernel
def update_dynamic_gates(system: System, scratch: Scratch, state: State, group: int) -> None:
    """Children first. A move can free a spare for a gate that was passed already, and then all are looked at again."""
    is_unsettled = True
    while is_unsettled:
        is_unsettled, may_move, has_passed_spare = False, True, False
        for link in range(system.groups[group].start, system.groups[group].stop):
            node = system.links[link]
            gate = system.nodes[node]
            if gate.kind == SPARE:
                if may_move and _move_spares(system, state, group):
                    is_unsettled |= has_passed_spare
                may_move, has_passed_spare = False, True
                down = gate.children_start + state[gate.memory] == gate.children_stop
            else:
                down = _priority_gate_is_down(system, state, node)
            if down != is_down(state, node):
                state[DOWN + node], may_move = down, True
                _propagate(system, scratch, state, node)
    _wake_spares(system, state, group)


@inner_kernel
def flip_node(system: System, scratch: Scratch, state: State, node: int, group: int) -> None:
    """An event or a hold goes down or comes back, and all gates follow."""
    put(system, state, DOWN + node, 1 - state[DOWN + node])
    _propagate(system, scratch, state, node)
    if group >= 0:
        update_dynamic_gates(system, scratch, state, group)


@outlined_kernel
def is_allowed(system: System, scratch: Scratch, state: State, node: int, group: int) -> bool:
    """Whether the restrictions let this node go down. They judge only the children that would go down with it."""
    trial = scratch.trial
    copy_state(state, trial)
    flip_node(system, scratch, trial, node, group)
    for index in range(len(system.restrictions)):
        rule = system.restrictions[index]
        for link in range(rule.start, rule.stop):
            if is_down(trial, system.links[link]) and not is_down(state, system.links[link]):
                if rule.is_sequence and count_down(system, trial, rule.start, link) < link - rule.start:
                    return False
                if not rule.is_sequence and count_down(system, trial, rule.start, rule.stop) > 1:
                    return False
    return True


@inner_kernel
def severity(system: System, state: State) -> float:
    """How much the state counts as an outage: in full, or by its shortfall where that is measured."""
    if not is_down(state, system.top):
        return 0.0
    total = -system.shortfalls[len(system.lost)]
    for place in range(len(system.lost)):
        total += system.shortfalls[place] * state[system.lost[place]]
    return total
