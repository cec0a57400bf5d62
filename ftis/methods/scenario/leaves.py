"""Whether the end of a replay lies on the path that was drawn.

Every history ends on just one true path of each branch that is down, so the paths divide the histories among them.
A leaf that is no member always stands in an AND with the condition that gives it a meaning. Where that condition is
false, the leaf is taken as an independent draw with its rough chance. That changes no formula's value, and cancels the
chance with which the path was drawn.
"""

import math
from typing import Any

from ftis.logic.circuit import FIRST_LEAF
from ftis.methods.scenario.plan import (
    FIRED,
    HAD_FIRED,
    HAS_EXPIRED,
    IN_ORDER,
    IN_USE,
    INITIAL,
    IS_OPEN,
    IS_UP,
    OTHER_CAUSE,
    OWN,
    PAST,
    PAST_CAUSE,
    PRESENT_CAUSE,
    Diagrams,
    Workspace,
)
from ftis.process.gates import count_down, is_down
from ftis.process.stepper import Stepper
from ftis.process.system import POR, System
from ftis.runtime.compiled import inner_kernel, outlined_kernel
from ftis.runtime.streams import uniform

UNDEFINED = 2


@inner_kernel
def _is_caused(stepper: Stepper, event: int, dependency: int) -> bool:
    return stepper.clocks[event].is_down != 0 and stepper.clocks[event].cause == dependency + 1


@inner_kernel
def _cause_lasts(stepper: Stepper, event: int) -> bool:
    """Whether the outage that opened the instant of this event's failure still goes on."""
    clock = stepper.clocks[event]
    primary = stepper.clocks[max(clock.primary, 0)]
    return clock.primary < 0 or (primary.is_down != 0 and primary.onset == clock.onset)


@inner_kernel
def _has_past_cause(stepper: Stepper, event: int, dependency: int, primary: int) -> bool:
    is_its = _is_caused(stepper, event, dependency) and stepper.clocks[event].primary == primary
    return is_its and not _cause_lasts(stepper, event)


@outlined_kernel
def past_onset(system: System, stepper: Stepper, dependency: int, primary: int) -> float:
    """Of the primary's latest outage that is over and has left a dependent down; or -1. The dependency -1 is any."""
    onset = -1.0
    for own in range(max(dependency, 0), dependency + 1 if dependency >= 0 else len(system.dependencies)):
        for link in range(system.dependencies[own].start, system.dependencies[own].stop):
            if _has_past_cause(stepper, system.links[link], own, primary):
                onset = max(onset, stepper.clocks[system.links[link]].onset)
    return onset


@inner_kernel
def _cause_value(system: System, diagrams: Diagrams, stepper: Stepper, leaf: Any) -> int:
    """Of the leaves for a dependent, of which at most one holds."""
    is_triggered = stepper.scratch.state[leaf.slot] >= leaf.least
    if leaf.kind == HAD_FIRED:
        if past_onset(system, stepper, -1, leaf.other) < 0:
            return UNDEFINED
        return int(past_onset(system, stepper, leaf.source, leaf.other) >= 0)
    if leaf.kind == PAST_CAUSE:
        if past_onset(system, stepper, leaf.source, leaf.other) < 0:
            return UNDEFINED
        return int(_has_past_cause(stepper, leaf.event, leaf.source, leaf.other))
    if leaf.kind == OTHER_CAUSE:
        is_covered = is_triggered and _cause_lasts(stepper, leaf.event)
        for link in range(leaf.start, leaf.stop):
            is_covered |= _has_past_cause(stepper, leaf.event, leaf.source, diagrams.links[link])
        return int(_is_caused(stepper, leaf.event, leaf.source) and not is_covered)
    if not is_triggered:
        return UNDEFINED
    has_fired = False
    for link in range(system.dependencies[leaf.source].start, system.dependencies[leaf.source].stop):
        has_fired |= _is_caused(stepper, system.links[link], leaf.source) and _cause_lasts(stepper, system.links[link])
    if leaf.kind == FIRED:
        return int(has_fired)
    if not has_fired and system.dependencies[leaf.source].probability < 1:
        return UNDEFINED
    return int(_is_caused(stepper, leaf.event, leaf.source) and _cause_lasts(stepper, leaf.event))


@outlined_kernel
def value_now(system: System, diagrams: Diagrams, stepper: Stepper, index: int) -> int:
    leaf = diagrams.leaves[index - FIRST_LEAF]
    state = stepper.scratch.state
    if leaf.kind == OWN or leaf.kind == INITIAL:
        return int(_is_caused(stepper, leaf.event, leaf.source))
    if leaf.kind == PAST:
        return int(past_onset(system, stepper, -1, leaf.event) >= 0)
    if leaf.kind == IN_ORDER:
        gate = system.nodes[leaf.source]
        stop = gate.children_start + 1 if gate.kind == POR else gate.children_stop
        if count_down(system, state, gate.children_start, stop) < stop - gate.children_start:
            return UNDEFINED
        return int(is_down(state, leaf.source))
    if leaf.kind == IS_OPEN or leaf.kind == HAS_EXPIRED:
        return int(is_down(state, leaf.event if leaf.kind == IS_OPEN else leaf.source))
    if leaf.kind == IN_USE:
        return int(state[leaf.slot] == leaf.least) if state[leaf.slot] >= leaf.least else UNDEFINED
    if leaf.kind == IS_UP:
        return int(state[leaf.slot] < leaf.least) if is_down(state, leaf.event) else UNDEFINED
    return _cause_value(system, diagrams, stepper, leaf)


@outlined_kernel
def _holds(system: System, diagrams: Diagrams, stepper: Stepper, workspace: Workspace, index: int) -> int:
    """The value of a leaf, which may be undefined; or of a module, with its undefined leaves drawn."""
    first = FIRST_LEAF + len(diagrams.leaves)
    depth = 0
    is_leaf = index < FIRST_LEAF + len(diagrams.leaves)
    while True:
        while index >= first:
            workspace.stack[depth] = index
            depth += 1
            index = diagrams.nodes[index - first, 0]
        if index >= FIRST_LEAF:
            value = workspace.earlier[index - FIRST_LEAF]
            if not diagrams.leaves[index - FIRST_LEAF].shift:
                value = value_now(system, diagrams, stepper, index)
            if is_leaf:
                return value
            is_drawn = value == UNDEFINED
            index = int(uniform(workspace.stream) < diagrams.leaves[index - FIRST_LEAF].chance) if is_drawn else value
        if not depth:
            return index
        depth -= 1
        index = diagrams.nodes[workspace.stack[depth] - first, 2 - index]


@inner_kernel
def log_agreement(system: System, diagrams: Diagrams, stepper: Stepper, workspace: Workspace, row: int) -> float:
    """The log of the chance that the state follows the scenario's path."""
    total = 0.0
    for step in range(workspace.drawn.scenarios[row].path):
        index = workspace.drawn.paths[row, step] >> 1
        wanted = workspace.drawn.paths[row, step] & 1
        value = _holds(system, diagrams, stepper, workspace, index)
        if value == UNDEFINED:
            chance = diagrams.leaves[index - FIRST_LEAF].chance
            total += math.log(chance if wanted else 1 - chance)
        elif value != wanted:
            return -math.inf
    return total


@inner_kernel
def is_caused_by_dependency(leaf: Any) -> bool:
    return PRESENT_CAUSE <= leaf.kind <= OTHER_CAUSE
