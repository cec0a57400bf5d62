"""Runs that begin with a failure of the top and fill in their past. For static coherent trees with an exact circuit.

The top fails with a frequency W(t) that the circuit gives exactly, and F is the integral of W times the chance that
such a failure is the first. A run costs one pass over the circuit, where a guided run needs one for each new state.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import FIRST_LEAF
from ftis.model.two_state import mixed_states
from ftis.process.gates import copy_state, is_down
from ftis.process.system import Scratch, System, new_scratch
from ftis.process.transitions import flip
from ftis.runtime.arrays import Array, padded
from ftis.runtime.compiled import inner_kernel, kernel, outlined_kernel
from ftis.runtime.streams import Stream, exponential, find_in_cumulative, new_stream, start_stream, uniform

HOLDS, LACKS, FREQUENCY = range(3)
FREE, TRUE_AT_END, FALSE_AT_END, TURNING = range(4)
NEXT, FIXED_AT = range(2)
_mixed = inner_kernel(mixed_states)


class Plan(NamedTuple):
    nodes: NDArray[np.int32]
    levels: NDArray[np.int32]  # by index of the circuit: the place of its condition in its module's order
    top: int
    initial: Array  # each event's chance of being down at time 0
    edges: Array  # of the cells from which the time of the failure is drawn
    cumulative: Array


class Workspace(NamedTuple):
    """One thread's memory."""

    scratch: Scratch
    values: Array  # (index, 3)
    needs: NDArray[np.int8]  # by index: what it must be at the time of the failure
    clocks: Array  # (event, 2)
    heap: NDArray[np.int32]
    stream: Stream


@inner_kernel
def _gap(values: Array, high: int, low: int) -> float:
    """The chance that `high` holds and `low`, which implies it, does not."""
    if values[low, HOLDS] < 0.5:
        return max(values[high, HOLDS] - values[low, HOLDS], 0.0)
    return max(values[low, LACKS] - values[high, LACKS], 0.0)


@outlined_kernel
def _evaluate(system: System, plan: Plan, values: Array, time: float) -> None:
    for index in range(len(system.events)):
        event, leaf = system.events[index], FIRST_LEAF + index
        gone = -math.expm1(-(event.failure + event.repair) * time)
        kept = 1 - gone if gone < 0.5 else math.exp(-(event.failure + event.repair) * time)
        values[leaf, HOLDS], values[leaf, LACKS] = _mixed(plan.initial[index], event.failure, event.repair, kept, gone)
        values[leaf, FREQUENCY] = event.failure * values[leaf, LACKS]
    evaluate_nodes(plan, values)


@inner_kernel
def evaluate_nodes(plan: Plan, values: Array) -> None:
    values[0, LACKS] = values[1, HOLDS] = 1.0
    for node in range(len(plan.nodes)):
        own, condition, high, low = (
            len(values) - len(plan.nodes) + node,
            plan.nodes[node, 0],
            plan.nodes[node, 1],
            plan.nodes[node, 2],
        )
        for part in range(3):
            values[own, part] = (
                values[condition, HOLDS] * values[high, part] + values[condition, LACKS] * values[low, part]
            )
        values[own, FREQUENCY] += values[condition, FREQUENCY] * _gap(values, high, low)


@outlined_kernel
def draw_needs(plan: Plan, workspace: Workspace) -> None:
    """From the top down, walk each module's diagram in proportion to what is needed of it."""
    values, needs, first = workspace.values, workspace.needs, len(workspace.values) - len(plan.nodes)
    for index in range(len(needs)):
        needs[index] = FREE
    needs[plan.top] = TURNING
    for output in range(len(needs) - 1, first - 1, -1):
        if needs[output] == FREE:
            continue
        true, false = (1, output) if needs[output] == FALSE_AT_END else (output, 0)
        while needs[output] == TURNING:
            condition, high, low = plan.nodes[true - first, 0], plan.nodes[true - first, 1], plan.nodes[true - first, 2]
            turning = values[condition, FREQUENCY] * _gap(values, high, low)
            below_high = values[condition, HOLDS] * values[high, FREQUENCY]
            target = uniform(workspace.stream) * (
                turning + below_high + values[condition, LACKS] * values[low, FREQUENCY]
            )
            if target <= turning:
                needs[condition], true, false = TURNING, high, low
                break
            needs[condition], true = (TRUE_AT_END, high) if target <= turning + below_high else (FALSE_AT_END, low)
        while true >= first or false >= first:
            level = min(plan.levels[true], plan.levels[false])
            condition = plan.nodes[(true if plan.levels[true] == level else false) - first, 0]
            true_high, true_low = _branches(plan, first, true, level)
            false_high, false_low = _branches(plan, first, false, level)
            if_high = values[condition, HOLDS] * _gap(values, true_high, false_high)
            if (
                uniform(workspace.stream) * (if_high + values[condition, LACKS] * _gap(values, true_low, false_low))
                < if_high
            ):
                needs[condition], true, false = TRUE_AT_END, true_high, false_high
            else:
                needs[condition], true, false = FALSE_AT_END, true_low, false_low


@inner_kernel
def _branches(plan: Plan, first: int, index: int, level: int) -> tuple[int, int]:
    if plan.levels[index] != level:
        return index, index
    return int(plan.nodes[index - first, 1]), int(plan.nodes[index - first, 2])


@inner_kernel
def _draw_start(system: System, plan: Plan, workspace: Workspace, index: int, time: float) -> bool:
    """Whether the event is down at time 0. A two-state chain forgets its state at the rate λ + μ, so a needed state
    dates from the last such moment, or from the start, and all before that moment is unconditioned."""
    leaf, event, need = FIRST_LEAF + index, system.events[index], workspace.needs[FIRST_LEAF + index]
    workspace.clocks[index, FIXED_AT] = math.inf
    if need != FREE:
        total, ends_down = event.failure + event.repair, need == TRUE_AT_END
        unchanged = math.exp(-total * time) * (plan.initial[index] if ends_down else 1 - plan.initial[index])
        if uniform(workspace.stream) * workspace.values[leaf, HOLDS if ends_down else LACKS] < unchanged:
            workspace.clocks[index, FIXED_AT] = 0.0
            return ends_down
        workspace.clocks[index, FIXED_AT] = (
            time + math.log1p(uniform(workspace.stream) * math.expm1(-total * time)) / total
        )
    return plan.initial[index] > 0 and uniform(workspace.stream) < plan.initial[index]


@inner_kernel
def _next_flip(system: System, workspace: Workspace, index: int, now: float, down: bool) -> float:
    fixed_at = workspace.clocks[index, FIXED_AT]
    if now >= fixed_at:
        return math.inf
    natural = now + exponential(workspace.stream) / (
        system.events[index].repair if down else system.events[index].failure
    )
    if natural < fixed_at:
        return natural
    return fixed_at if down != (workspace.needs[FIRST_LEAF + index] == TRUE_AT_END) else math.inf


@inner_kernel
def _sift(workspace: Workspace, place: int, size: int) -> None:
    heap, clocks = workspace.heap, workspace.clocks
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and clocks[heap[child + 1], NEXT] < clocks[heap[child], NEXT]:
            child += 1
        if clocks[heap[place], NEXT] <= clocks[heap[child], NEXT]:
            return
        heap[place], heap[child], place = heap[child], heap[place], child


@outlined_kernel
def _is_first(system: System, plan: Plan, workspace: Workspace, time: float, stop: NDArray[np.int64]) -> bool:
    """Play the past through the shared dynamics."""
    state, size = workspace.scratch.state, 0
    copy_state(system.initial, state)
    for index in range(len(system.events)):
        down = _draw_start(system, plan, workspace, index, time)
        if down:
            flip(system, workspace.scratch, state, index)
        workspace.clocks[index, NEXT] = _next_flip(system, workspace, index, 0.0, down)
        if workspace.clocks[index, NEXT] <= time:
            workspace.heap[size], size = index, size + 1
    for place in range(size // 2, -1, -1):
        _sift(workspace, place, size)
    while size and not is_down(state, system.top) and not stop[0]:
        index = workspace.heap[0]
        flip(system, workspace.scratch, state, index)
        workspace.clocks[index, NEXT] = _next_flip(
            system, workspace, index, workspace.clocks[index, NEXT], is_down(state, index)
        )
        if workspace.clocks[index, NEXT] > time:
            size -= 1
            workspace.heap[0] = workspace.heap[size]
        _sift(workspace, 0, size)
    return not is_down(state, system.top)


@inner_kernel
def draw_time(plan: Plan, stream: Stream) -> tuple[float, float]:
    """Of the top's failure, with the log of one over its density."""
    cell = find_in_cumulative(plan.cumulative, 0, len(plan.cumulative), uniform(stream))
    width = plan.edges[cell + 1] - plan.edges[cell]
    share = plan.cumulative[cell] - (plan.cumulative[cell - 1] if cell else 0.0)
    return plan.edges[cell] + width * uniform(stream), math.log(width / share)


@kernel
def sample_reversed(
    system: System, plan: Plan, workspace: Workspace, key: np.uint64, first: int, runs: NDArray[Any], stop: Any
) -> int:
    """Fill in the runs, whose mean weight is the chance of a first failure between the plan's first and last edge."""
    for index in range(len(runs)):
        start_stream(workspace.stream, key, first + index)
        time, log_weight = draw_time(plan, workspace.stream)
        runs[index].time = time
        _evaluate(system, plan, workspace.values, time)
        runs[index].log_weight = -math.inf
        if workspace.values[plan.top, FREQUENCY] > 0:
            draw_needs(plan, workspace)
            if _is_first(system, plan, workspace, time, stop):
                runs[index].log_weight = math.log(workspace.values[plan.top, FREQUENCY]) + log_weight
        if stop[0]:
            return index
    return len(runs)


def new_workspace(system: System, plan: Plan) -> Workspace:
    size, events = len(plan.levels), len(system.events)
    arrays = np.zeros((size, 3)), padded(np.zeros(size, np.int8)), np.zeros((events, 2)), np.zeros(events, np.int32)
    return Workspace(new_scratch(system), *arrays, new_stream())
