"""A crew's queue: its length, and then the events in it plus one, those under repair first."""

from ftis.process.gates import is_down, put
from ftis.process.system import State, System
from ftis.runtime.compiled import inner_kernel, section_kernel


@section_kernel
def update_queue(system: System, state: State, event: int) -> None:
    """A failed event queues behind those under repair and all of at least its priority. A mended one leaves."""
    queue = system.events[event].queue
    length = state[queue]
    if is_down(state, event):
        place = queue + length + 1
        waiting = queue + 1 + system.events[event].servers
        while place > waiting and system.events[state[place - 1] - 1].priority < system.events[event].priority:
            put(system, state, place, state[place - 1])
            place -= 1
        put(system, state, place, event + 1)
        state[queue] = length + 1
    else:
        place = queue + 1
        while state[place] != event + 1:
            place += 1
        for later in range(place, queue + length + 1):
            put(system, state, later, state[later + 1])
        state[queue] = length - 1


@inner_kernel
def is_waiting(system: System, state: State, event: int) -> bool:
    """Whether the event has a crew, and is not among those that it is repairing."""
    queue, is_served = system.events[event].queue, False
    for place in range(system.events[event].servers):
        is_served |= state[queue + 1 + place] == event + 1
    return queue != 0 and not is_served


@inner_kernel
def blocker_of(system: System, state: State, event: int) -> int:
    """The longest-running repair of the event's crew, if all its repairers are busy; otherwise -1."""
    queue = system.events[event].queue
    return state[queue + 1] - 1 if queue and state[queue] >= system.events[event].servers else -1
