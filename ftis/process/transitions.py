"""What a failure, a repair or a visit does. Every sampler and the chain call these, and nothing else changes a state.

Each event has at most one transition in a state: it fails (or ends a stage) if it is up, and is repaired (or ends a
stage of that) if it is down. An instant is over when `next_bernoulli` finds nothing to draw; only then is the top
read.
"""

from ftis.process.gates import (
    copy_state,
    count_down,
    flip_node,
    is_allowed,
    is_down,
    is_in_use,
    put,
    update_dynamic_gates,
)
from ftis.process.queues import end_shift, is_waiting, leave_queue, update_queue
from ftis.process.system import (
    AT_START,
    BERNOULLI,
    BOUNDARY,
    CLOSING,
    COMMON_START,
    COUNTDOWN,
    CURSOR,
    DOWN,
    FIRED,
    FIXED_TIMER,
    INSPECTION,
    JOB,
    MENDED,
    OPENING,
    ORDER,
    PART,
    PLACING,
    REPLACED,
    REPLACEMENT,
    SHIFT_END,
    SHIFT_START,
    SPENT,
    WAITING,
    Scratch,
    State,
    System,
)
from ftis.runtime.compiled import inner_kernel, outlined_kernel, section_kernel


@inner_kernel
def _clear(system: System, state: State, slot: int) -> None:
    if slot:
        put(system, state, slot, 0)


@inner_kernel
def note_change(scratch: Scratch, event: int) -> None:
    """Put the event on the list of those whose clocks may be out of date."""
    head = scratch.changes[len(scratch.changes) - 1]
    if not scratch.changes[event].next:
        scratch.changes[event].next, head.next = head.next, event + 1


@outlined_kernel
def _update_stock(system: System, scratch: Scratch, state: State, index: int) -> None:
    """A repair is called for, or is over; or an order has arrived. A repair joins its crew's queue with its item."""
    event = system.events[index]
    stock = system.stocks[event.stock]
    supplied = index
    if event.role == ORDER and not state[stock.queue]:
        put(system, state, stock.shelf, state[stock.shelf] + 1)
        return
    if event.role == ORDER:
        supplied = state[stock.queue + 1] - 1
        leave_queue(system, state, stock.queue, supplied)
        state[system.events[supplied].lacks] = 0
        note_change(scratch, supplied)
    elif is_down(state, index):
        for order in range(stock.orders_start, stock.orders_stop):
            if not is_down(state, order):
                put(system, state, DOWN + order, 1)
                note_change(scratch, order)
                break
        if not state[stock.shelf]:
            state[stock.queue] += 1
            put(system, state, stock.queue + state[stock.queue], index + 1)
            state[event.lacks] = 1
            return
        put(system, state, stock.shelf, state[stock.shelf] - 1)
    elif state[event.lacks]:
        leave_queue(system, state, stock.queue, index)
        state[event.lacks] = 0
        return
    if system.events[supplied].queue:
        update_queue(system, state, supplied)


@inner_kernel
def flip(system: System, scratch: Scratch, state: State, index: int) -> None:
    """One step: an event goes down or comes back, and all gates follow."""
    event = system.events[index]
    flip_node(system, scratch, state, index, event.group)
    _clear(system, state, event.stage)
    _clear(system, state, event.repair_stage)
    if event.stock >= 0:
        _update_stock(system, scratch, state, index)
    elif event.queue:
        update_queue(system, state, index)


@outlined_kernel
def _seldom_flip(system: System, scratch: Scratch, state: State, index: int) -> None:
    """One shared copy, for all but the hottest path."""
    flip(system, scratch, state, index)
    note_change(scratch, index)


@section_kernel
def force_failure(system: System, scratch: Scratch, state: State, event: int) -> bool:
    """Fail a working event at once, unless a restriction forbids it. Its dependents wait for `settle`."""
    if system.events[event].restricted and not is_allowed(system, scratch, state, event, system.events[event].group):
        return False
    _seldom_flip(system, scratch, state, event)
    return True


@inner_kernel
def _is_last(state: State, stage: int, phases: int) -> bool:
    return not stage or state[stage] == phases - 1


@inner_kernel
def is_found(system: System, state: State, part: int) -> bool:
    return system.events[part].partner >= 0 and is_down(state, system.events[part].partner)


@inner_kernel
def _is_noticed(system: System, state: State, kind: int, index: int) -> bool:
    part = system.events[index]
    ended = state[part.stage] if part.stage else 0
    if kind == REPLACEMENT:
        return is_down(state, index) or ended > 0 or is_found(system, state, index)
    if is_found(system, state, index) or (kind == INSPECTION and not part.interval):
        return False
    return is_down(state, index) or 0 < part.interval <= ended


@outlined_kernel
def needs_visit(system: System, state: State, timer: int) -> bool:
    """Whether a visit now would change the state."""
    schedule = system.schedules[system.events[timer].partner]
    if schedule.kind >= SHIFT_START:
        return (state[system.events[system.links[schedule.start]].closed] != 0) == (schedule.kind == SHIFT_START)
    if schedule.kind == BOUNDARY:
        return state[system.phase] == schedule.before
    if schedule.kind >= OPENING:
        return is_down(state, system.links[schedule.start]) == (schedule.kind == CLOSING)
    for link in range(schedule.start, schedule.stop):
        if _is_noticed(system, state, schedule.kind, system.links[link]):
            return True
    return False


@outlined_kernel
def _mend(system: System, scratch: Scratch, state: State, part: int, how: int) -> None:
    if is_found(system, state, part):
        _seldom_flip(system, scratch, state, system.events[part].partner)
    if is_down(state, part):
        _seldom_flip(system, scratch, state, part)
    _clear(system, state, system.events[part].stage)
    scratch.changes[part].renewed = how
    note_change(scratch, part)


@outlined_kernel
def _switch(system: System, scratch: Scratch, state: State, timer: int) -> None:
    """All its windows flip in one step, so no dynamic gate sees two phases at once, or none."""
    schedule = system.schedules[system.events[timer].partner]
    if schedule.kind == BOUNDARY:
        put(system, state, system.phase, schedule.after)
    for is_second in range(2):
        for link in range(schedule.start, schedule.stop):
            if not is_second:
                flip_node(system, scratch, state, system.links[link], -1)
            elif system.events[system.links[link]].group >= 0:
                update_dynamic_gates(system, scratch, state, system.events[system.links[link]].group)


@inner_kernel
def reset_countdown(system: System, scratch: Scratch, state: State, index: int) -> None:
    """Its gate's child is up, so neither is that taken for its job, nor does any gate feel this."""
    _mend(system, scratch, state, index, MENDED)


@outlined_kernel
def _serve(system: System, scratch: Scratch, state: State, index: int) -> None:
    """The last transition of a job, a countdown or a timer."""
    event = system.events[index]
    if event.role == JOB:
        _mend(system, scratch, state, event.partner, MENDED)
        return
    if event.role in (ORDER, COUNTDOWN):
        _seldom_flip(system, scratch, state, index)
        return
    _clear(system, state, event.stage)
    schedule = system.schedules[event.partner]
    if schedule.kind >= SHIFT_START:
        job = system.links[schedule.start]
        if schedule.kind == SHIFT_END:
            end_shift(system, state, job)
        else:
            put(system, state, system.events[job].closed, 0)
        note_change(scratch, job)
        return
    if schedule.kind >= OPENING:
        _switch(system, scratch, state, index)
        return
    sends_all = schedule.kind == INSPECTION and needs_visit(system, state, index)
    for link in range(schedule.start, schedule.stop):
        part = system.links[link]
        if schedule.kind == REPLACEMENT:
            _mend(system, scratch, state, part, REPLACED)
        elif _is_noticed(system, state, schedule.kind, part) or (sends_all and not is_found(system, state, part)):
            if system.events[part].partner < 0:
                _mend(system, scratch, state, part, MENDED)
            else:
                _seldom_flip(system, scratch, state, system.events[part].partner)


@inner_kernel
def _activity(system: System, state: State, index: int) -> float:
    event = system.events[index]
    return event.dormancy if event.awake != 0 and not state[event.awake] else 1.0


@outlined_kernel
def _load_factor(system: System, state: State, index: int) -> float:
    highest = 0.0
    factor = 1.0
    for place in range(system.events[index].loads_start, system.events[index].loads_stop):
        load = system.loads[place]
        if is_down(state, load.member):
            factor *= load.if_down
        elif load.counter:
            factor *= system.factors[load.table + state[system.counts + load.counter]]
        if load.ends_device:
            highest = max(highest, factor)
            factor = 1.0
    return highest


@section_kernel
def speed_of(system: System, scratch: Scratch, state: State, index: int) -> float:
    """How fast the event moves toward its transition, stress and shifts aside."""
    event = system.events[index]
    if is_down(state, index):
        return 0.0 if is_waiting(system, state, index) else 1.0
    if event.role == FIXED_TIMER:
        return 1.0 if needs_visit(system, state, index) else 0.0
    if event.role == COUNTDOWN:
        return 1.0 if is_down(state, event.partner) else 0.0
    speed = _activity(system, state, index) if event.peers_stop == event.peers_start else 0.0
    for link in range(event.peers_start, event.peers_stop):
        speed = max(speed, _activity(system, state, system.links[link]))
    if event.loads_stop > event.loads_start:
        speed *= _load_factor(system, state, index)
    if event.restricted and speed * event.failure > 0 and _is_last(state, event.stage, event.phases):
        return speed if is_allowed(system, scratch, state, index, event.group) else 0.0
    return speed


@section_kernel
def rate_of(system: System, scratch: Scratch, state: State, index: int) -> float:
    """The true rate of the event's transition."""
    event = system.events[index]
    failure = event.failure * system.speeds[event.stress, state[system.phase]] if event.stress else event.failure
    repair = 0.0 if event.closed and state[event.closed] else event.repair
    return (repair if is_down(state, index) else failure) * speed_of(system, scratch, state, index)


@section_kernel
def take_transition(system: System, scratch: Scratch, state: State, index: int) -> None:
    """The event's transition, which must have a rate above 0, and all that follows from it without a Bernoulli draw."""
    event = system.events[index]
    stage, phases = (event.repair_stage, event.repair_phases) if is_down(state, index) else (event.stage, event.phases)
    if not _is_last(state, stage, phases):
        put(system, state, stage, state[stage] + 1)
        return
    if event.role == PART:
        flip(system, scratch, state, index)
    else:
        _serve(system, scratch, state, index)
    if event.entangled:
        settle(system, scratch, state)


@section_kernel
def _follow_a_trigger(system: System, scratch: Scratch, state: State) -> bool:
    for index in range(len(system.holds)):
        hold = system.holds[index]
        if is_down(state, hold.trigger) != is_down(state, hold.node):
            is_free = is_down(state, hold.node) or not hold.restricted
            if is_free or is_allowed(system, scratch, state, hold.node, hold.group):
                is_placing = system.starting != 0 and state[system.starting] == PLACING
                flip_node(system, scratch, state, hold.node, -1 if is_placing else hold.group)
                return True
    return False


@outlined_kernel
def is_triggered(system: System, state: State, index: int) -> bool:
    dependency = system.dependencies[index]
    if dependency.is_start == COMMON_START:
        is_any = False
        for link in range(dependency.trigger, dependency.trigger + dependency.stop - dependency.start):
            is_any |= is_in_use(system, state, system.links[link]) or is_down(state, system.links[link])
        return is_any
    if dependency.is_start:
        return is_in_use(system, state, dependency.trigger)
    return dependency.trigger == AT_START or is_down(state, dependency.trigger)


@outlined_kernel
def _note_outcome(system: System, state: State, index: int, fires: bool) -> None:
    dependency = system.dependencies[index]
    put(system, state, dependency.status, FIRED if fires else SPENT)
    for link in range(dependency.start, dependency.stop if fires else 0):
        put(system, state, dependency.pending + link - dependency.start, 1)


@section_kernel
def _fail_a_dependent(system: System, scratch: Scratch, state: State, index: int) -> bool:
    """The first that is pending and not blocked. Once none is pending, the Bernoulli draw is spent. True if an event
    has changed."""
    dependency, is_done = system.dependencies[index], True
    for link in range(dependency.start, dependency.stop):
        slot, dependent = dependency.pending + link - dependency.start, system.links[link]
        if state[slot]:
            was_down = is_down(state, dependent)
            if was_down or force_failure(system, scratch, state, dependent):
                put(system, state, slot, 0)
                if not was_down:
                    scratch.changes[dependent].cause = index + 1
                    return True
            else:
                is_done = False
    if is_done:
        put(system, state, dependency.status, SPENT)
        if dependency.is_shock:
            _mend(system, scratch, state, dependency.trigger, MENDED)
            return True
    return False


@section_kernel
def _act_on_a_dependency(system: System, scratch: Scratch, state: State) -> bool:
    """In the order of the file, up to the first failure, which may trigger or unblock an earlier one; or up to the
    first Bernoulli draw that is due."""
    for index in range(state[CURSOR], len(system.dependencies)):
        dependency = system.dependencies[index]
        if state[dependency.status] == WAITING and is_triggered(system, state, index):
            is_exempt = dependency.is_start != 0 and state[system.starting] != 0
            if dependency.is_start == COMMON_START:
                stop = dependency.trigger + dependency.stop - dependency.start
                is_exempt |= count_down(system, state, dependency.trigger, stop) > 0
            if 0 < dependency.probability < 1 and not is_exempt:
                state[BERNOULLI] = index
                return False
            _note_outcome(system, state, index, dependency.probability > 0 and not is_exempt)
        if state[dependency.status] == FIRED and _fail_a_dependent(system, scratch, state, index):
            return True
        if state[dependency.status] == SPENT and not dependency.rearms:
            state[CURSOR] += index == state[CURSOR]
        elif not dependency.is_start:
            _rearm(system, state, index)
    return False


@inner_kernel
def _rearm(system: System, state: State, index: int) -> None:
    dependency = system.dependencies[index]
    if dependency.rearms and state[dependency.status] == SPENT and not is_triggered(system, state, index):
        put(system, state, dependency.status, WAITING)


@inner_kernel
def _place(system: System, scratch: Scratch, state: State, dependency: int) -> None:
    """A known failure has its job and its item already."""
    record = system.dependencies[dependency]
    part = system.links[record.start]
    job = max(system.events[part].partner, part) if record.is_known else part
    flip_node(system, scratch, state, part, -1)
    if job != part:
        flip_node(system, scratch, state, job, -1)
    if system.events[job].queue:
        update_queue(system, state, job)
    put(system, state, record.pending, 0)
    put(system, state, record.status, SPENT)


@outlined_kernel
def _place_present(system: System, scratch: Scratch, state: State) -> None:
    """Up to the next Bernoulli draw. The dynamic gates see it all come in one step, and no PDEP is drawn for it."""
    for index in range(system.present):
        dependency = system.dependencies[index]
        if state[dependency.status] == WAITING:
            if 0 < dependency.probability < 1:
                state[BERNOULLI] = index
                return
            _note_outcome(system, state, index, dependency.probability > 0)
        if state[dependency.status] == FIRED:
            _place(system, scratch, state, index)
    is_first = True
    while True:
        has_followed = False
        while _follow_a_trigger(system, scratch, state):
            has_followed = True
        if not (is_first or has_followed):
            break
        is_first = False
        for group in range(len(system.groups)):
            update_dynamic_gates(system, scratch, state, group)
    for index in range(system.present, len(system.dependencies)):
        dependency = system.dependencies[index]
        if (
            dependency.trigger >= 0
            and not (dependency.is_start or dependency.is_shock)
            and is_down(state, dependency.trigger)
        ):
            put(system, state, dependency.status, SPENT)
    put(system, state, system.starting, 1)


@outlined_kernel
def settle(system: System, scratch: Scratch, state: State) -> None:
    """Let the dependents follow one by one, up to the next Bernoulli draw or to the end of the instant."""
    state[BERNOULLI] = -1
    if system.starting and state[system.starting] == PLACING:
        _place_present(system, scratch, state)
        if state[BERNOULLI] >= 0:
            return
    while _follow_a_trigger(system, scratch, state) or _act_on_a_dependency(system, scratch, state):
        pass
    if state[BERNOULLI] < 0 and system.starting:
        put(system, state, system.starting, 0)
        # Only now, so that a spare which is back in use within the instant makes no Bernoulli draw.
        for index in range(state[CURSOR], len(system.dependencies)):
            _rearm(system, state, index)


@inner_kernel
def next_bernoulli(state: State) -> int:
    """The dependency whose Bernoulli draw has to be made before time runs again, or -1."""
    return state[BERNOULLI]


@section_kernel
def decide_bernoulli(system: System, scratch: Scratch, state: State, dependency: int, fires: bool) -> None:
    _note_outcome(system, state, dependency, fires)
    settle(system, scratch, state)


@section_kernel
def start(system: System, scratch: Scratch, state: State) -> None:
    copy_state(system.initial, state)
    is_placing = system.starting != 0 and state[system.starting] == PLACING
    for group in range(len(system.groups) if system.phase and not is_placing else 0):  # the first phase is down already
        update_dynamic_gates(system, scratch, state, group)
    if len(system.dependencies) or system.phase or is_placing:
        settle(system, scratch, state)


@outlined_kernel
def branch_rate(system: System, scratch: Scratch, state: State, branch: int) -> float:
    """A branch is an event's transition; or, while a Bernoulli draw is due, its side, whose rate is then a
    probability."""
    bernoulli = next_bernoulli(state)
    if bernoulli < 0:
        return rate_of(system, scratch, state, branch)
    return system.dependencies[bernoulli].probability if branch else 1 - system.dependencies[bernoulli].probability


@outlined_kernel
def take_branch(system: System, scratch: Scratch, state: State, branch: int) -> None:
    bernoulli = next_bernoulli(state)
    if bernoulli < 0:
        take_transition(system, scratch, state, branch)
    else:
        decide_bernoulli(system, scratch, state, bernoulli, branch == 1)
