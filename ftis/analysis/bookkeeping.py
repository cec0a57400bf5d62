"""Plain runs that keep the books: what each part that is down waits for, and what crews and stocks are asked for."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.problem import Problem
from ftis.model.visits import SAME_INSTANT
from ftis.process.gates import is_down
from ftis.process.shifts import end_of_work, worked_by
from ftis.process.stepper import Stepper, advance, new_stepper, next_event, restart, work_done
from ftis.process.system import System
from ftis.runtime.arrays import Array, Stop, records
from ftis.runtime.compiled import inner_kernel, kernel, prepare
from ftis.runtime.streams import Stream, new_stream, start_stream

CAUSES_OF_DOWNTIME = (
    "not found or not repaired",
    "waiting for a spare part",
    "waiting for the crew",
    "waiting for the shift",
    "call-out",
    "repair",
)
UNFOUND, FOR_ITEM, FOR_CREW, FOR_SHIFT, CALLOUT, REPAIR = range(len(CAUSES_OF_DOWNTIME))
JOBS, WAITED, WORKED = range(3)
REQUESTS, UNMET, MISSIONS_WITH_A_WAIT = range(3)
# The event that stands for its repair, and its crew or -1. When its last job was `called`, and whether that `has_item`.
PART = records("node job crew has_item", "called")


class Books(NamedTuple):
    """Sums over the runs, but for `outages`."""

    downtime: Array  # by cause: that of the parts, and that of the top
    crews: Array
    stocks: Array
    outages: Array  # by run, the top's time down


@inner_kernel
def _enter_request(system: System, stepper: Stepper, part: Any, books: Books, has_waited: Array) -> bool:
    """Whether the job has its item."""
    job = system.events[part.job]
    lacks = job.lacks != 0 and stepper.scratch.state[job.lacks] != 0
    if stepper.clocks[part.job].onset != part.called:
        part.called = stepper.clocks[part.job].onset
        part.has_item = 0
        if job.stock >= 0:
            books.stocks[job.stock, REQUESTS] += 1
            books.stocks[job.stock, UNMET] += lacks
            has_waited[job.stock] += lacks
    if not (lacks or part.has_item) and part.crew >= 0:
        books.crews[part.crew, JOBS] += 1
    part.has_item = not lacks
    return not lacks


@inner_kernel
def _enter_job(
    stepper: Stepper, part: Any, start: float, stop: float, books: Books, spent: Array, share: float
) -> None:
    """One that has its item. Its time counts as downtime with this share."""
    rules = stepper.rules.events[part.job]
    working = stop - start
    until_shift = 0.0
    if rules.shift >= 0:
        shift = stepper.rules.shifts[rules.shift]
        working = worked_by(shift, stop) - worked_by(shift, start)
        until_shift = min(end_of_work(shift, start, 0.0), stop) - start
    spent[FOR_SHIFT] += share * (stop - start - working)
    waited = stop - start
    if stepper.clocks[part.job].speed:
        done = work_done(stepper, part.job, start)
        callout = min(max(-done, 0.0), working)
        spent[CALLOUT] += share * callout
        spent[REPAIR] += share * (working - callout)
        waited = until_shift * (done + rules.callout <= SAME_INSTANT * start)
        if part.crew >= 0:
            books.crews[part.crew, WORKED] += working
    else:
        spent[FOR_CREW] += share * working
    if part.crew >= 0:
        books.crews[part.crew, WAITED] += waited


@inner_kernel
def _enter_span(
    system: System, stepper: Stepper, parts: NDArray[Any], stop: float, books: Books, spent: Array, has_waited: Array
) -> None:
    """From the last step up to this time."""
    state = stepper.scratch.state
    start = stepper.status[0].now
    down = 0
    for index in range(len(parts)):
        part = parts[index]
        if is_down(state, part.node) or is_down(state, part.job):
            share = 1.0 * is_down(state, part.node)
            down += is_down(state, part.node)
            if not (is_down(state, part.job) and system.events[part.job].repair):
                spent[UNFOUND] += stop - start
            elif _enter_request(system, stepper, part, books, has_waited):
                _enter_job(stepper, part, start, stop, books, spent, share)
            else:
                spent[FOR_ITEM] += share * (stop - start)
    for cause in range(len(spent)):
        books.downtime[0, cause] += spent[cause]
        books.downtime[1, cause] += spent[cause] * stepper.status[0].severity / max(down, 1)
        spent[cause] = 0.0


@kernel
def _keep_books(
    system: System,
    stepper: Stepper,
    stream: Stream,
    parts: NDArray[Any],
    horizon: float,
    books: Books,
    spent: Array,
    has_waited: Array,
    key: np.uint64,
    first: int,
    stop: Stop,
) -> bool:
    """False if it was cut short."""
    status = stepper.status[0]
    for run in range(len(books.outages)):
        start_stream(stream, key, first + run)
        restart(stepper)
        for index in range(len(parts)):
            parts[index].called = -math.inf
        steps = -1
        while status.steps > steps:
            steps = status.steps
            advance(system, stepper, horizon, bool(0), int(1), stream, stop)  # noqa: UP018, RUF046
            if status.steps > steps:
                until = max(min(next_event(stepper)[1], horizon), status.now)
                _enter_span(system, stepper, parts, until, books, spent, has_waited)
        if stop[0]:
            return False
        books.outages[run] = status.down_time + status.severity * (horizon - status.changed)
        for stock in range(len(has_waited)):
            books.stocks[stock, MISSIONS_WITH_A_WAIT] += has_waited[stock] > 0
            has_waited[stock] = 0.0
    return True


def part_rows(problem: Problem) -> NDArray[Any]:
    """Of those that can fail or be repaired. The others are switches and phases."""
    events, tree = problem.layout.system.events, problem.tree
    crew_of = {name: index for index, crew in enumerate(tree.crews) for name in crew.members}
    rows = [
        (0.0, node, max(events["partner"][node], node), crew_of.get(event.name, -1), 0)
        for node, event in enumerate(tree.events)
        if event.failure_rate or event.life or event.is_repaired
    ]
    return np.array(rows, PART)


def keep_books(
    problem: Problem, parts: NDArray[Any], key: np.uint64, piece: tuple[int, int], stop: Stop
) -> Books | None:
    """Of the runs of this piece, unless they were cut short. With an empty piece, it only compiles."""
    system, tree, causes = problem.layout.system, problem.tree, len(CAUSES_OF_DOWNTIME)
    books = Books(*(np.zeros(size) for size in ((2, causes), (len(tree.crews), 3), (len(tree.stocks), 3), (piece[1],))))
    own = system, new_stepper(system, problem.clock_rules), new_stream(), parts.copy(), problem.horizon, books
    arguments = *own, np.zeros(causes), np.zeros(len(tree.stocks)), key, piece[0], stop
    if not piece[1]:
        prepare(_keep_books, *arguments)
    return books if piece[1] and _keep_books(*arguments) else None
