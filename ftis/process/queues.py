"""The queue of a crew or a stock: its length, and then the events in it plus one, those under repair first."""

from ftis.process.gates import is_down, put
from ftis.process.system import State, System
from ftis.runtime.compiled import inner_kernel, section_kernel


@inner_kernel
def _holding(system: System, state: State, event: int) -> int:
    """How many places of its crew's queue hold a repairer. Outside the shift, no further job is taken."""
    closed = state[system.events[event].closed] if system.events[event].closed else 0
    return closed - 1 if closed else system.events[event].servers


@inner_kernel
def leave_queue(system: System, state: State, queue: int, event: int) -> int:
    """Returns the number that stood before it."""
    place = queue + 1
    while state[place] != event + 1:
        place += 1
    for later in range(place, queue + state[queue] + 1):
        put(system, state, later, state[later + 1])
    state[queue] -= 1
    return place - queue - 1


@section_kernel
def update_queue(system: System, state: State, event: int) -> None:
    """A failed event queues behind those under repair and all of at least its priority. A mended one leaves."""
    record = system.events[event]
    queue = record.queue
    holding = _holding(system, state, event)
    if is_down(state, event):
        place = queue + state[queue] + 1
        while place > queue + 1 + holding and system.events[state[place - 1] - 1].priority < record.priority:
            put(system, state, place, state[place - 1])
            place -= 1
        put(system, state, place, event + 1)
        state[queue] += 1
    elif leave_queue(system, state, queue, event) < holding and record.is_ranked_by_shift and state[record.closed]:
        put(system, state, record.closed, holding)


@inner_kernel
def end_shift(system: System, state: State, event: int) -> None:
    """Where jobs keep their order anyway, it need not be known which of them had begun."""
    record = system.events[event]
    begun = min(state[record.queue], record.servers) if record.is_ranked_by_shift else record.servers
    put(system, state, record.closed, 1 + begun)


@inner_kernel
def is_waiting(system: System, state: State, event: int) -> bool:
    """Whether the event lacks its item; or has a crew, and holds none of its repairers."""
    record = system.events[event]
    is_served = False
    for place in range(_holding(system, state, event)):
        is_served |= state[record.queue + 1 + place] == event + 1
    return (record.queue != 0 and not is_served) or (record.lacks != 0 and state[record.lacks] != 0)


@inner_kernel
def blocker_of(system: System, state: State, event: int) -> int:
    """The longest-running repair of the event's crew, if all its repairers are busy; otherwise -1."""
    queue = system.events[event].queue
    return state[queue + 1] - 1 if queue and state[queue] >= system.events[event].servers else -1
