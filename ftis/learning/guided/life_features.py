"""What the networks see of order, dependencies, laws, schedules and queues, and of the guide that they are to tune."""

import math
from typing import Any

import numpy as np

from ftis.methods.costs import natural_steps
from ftis.methods.guided.guidance import guidance
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.problem import Problem
from ftis.model.laws import Law
from ftis.model.tree import Tree
from ftis.process.laws import tabulate
from ftis.runtime.arrays import TINY, Array

ORDERED = ("pand", "por", "spare", "seq")
JOINTS = ("pand", "por", "not", "xor", "dependency", "seq", "mutex", "test", "replace", "inspection")
# A node's own kind; then for each ordered kind whether it stands under one, and its place there.
PLACES = len(JOINTS)
TRIGGERS, FOLLOWS, NEGATED, EXCLUDED, IS_FIRST, IS_LAST = range(
    PLACES + 2 * len(ORDERED), PLACES + 2 * len(ORDERED) + 6
)
ROLE_FEATURES, PART_FEATURES, GUIDE_FEATURES = IS_LAST + 1, 14, 6
LIFE_FEATURES = ROLE_FEATURES + PART_FEATURES + GUIDE_FEATURES


def joints_of(tree: Tree) -> tuple[Any, ...]:
    """The nodes after the events: all that ties events together."""
    return (*tree.gates, *tree.crews, *tree.dependencies, *tree.restrictions, *tree.schedules)


def roles(tree: Tree) -> Array:
    """By node. What a gate is to its parents, it hands down to its own children."""
    joints = joints_of(tree)
    node_of = {element.name: node for node, element in enumerate((*tree.events, *tree.gates))}
    table = np.zeros((len(tree.events) + len(joints), ROLE_FEATURES))
    handed, parents = np.zeros_like(table), np.zeros(len(table))
    for node, joint in reversed(list(enumerate(joints, len(tree.events)))):
        table[node] += handed[node] / max(parents[node], 1)
        kind = "dependency" if hasattr(joint, "trigger") else getattr(joint, "kind", "")
        inputs = [node_of[name] for name in joint.inputs]
        if joint.name in node_of:
            np.add.at(handed, inputs, table[node])
            np.add.at(parents, inputs, 1)
        if kind in JOINTS:
            table[node, JOINTS.index(kind)] = 1
        if kind in ORDERED:
            column = PLACES + 2 * ORDERED.index(kind)
            table[inputs, column] += 1
            table[inputs, column + 1] += np.linspace(-1, 1, len(inputs))
            table[[inputs[0], inputs[-1]], [IS_FIRST, IS_LAST]] += 1
        elif kind == "dependency":
            table[inputs[0], TRIGGERS] += joint.probability
            table[inputs[1:], FOLLOWS] += joint.probability
        elif kind in ("not", "xor", "mutex"):
            table[inputs, EXCLUDED if kind == "mutex" else NEGATED] += 1
    count = len(tree.events)
    table[:count] += handed[:count] / np.maximum(parents[:count, None], 1)
    return np.tanh(table)


def _wear(law: Law | None, age: float, span: float | None = None) -> float:
    """How the hazard grows over the span, which is the law's mean unless given: 0 for a constant rate."""
    if law is None:
        return 0.0
    span = span or tabulate(law, 0.0, [0.0])[2]
    logs = tabulate(law, 0.0, age + span * np.array([0, 0.5, 1]))[0].clip(-1e6)
    early, late = np.maximum(-np.diff(logs), 1e-30)
    return math.tanh(math.log(late / early) / 3)


def parts(problem: Problem, horizon: float) -> Array:
    """By event."""
    tree = problem.tree
    rates, column = problem.layout.system.events[: len(tree.events)], {e.name: i for i, e in enumerate(tree.events)}
    visits, queue = np.zeros((3, len(column))), np.zeros((3, len(column)))
    for schedule in tree.schedules:
        row = ("test", "replace", "inspection").index(schedule.kind)
        visits[row, [column[name] for name in schedule.members]] += horizon / schedule.period
    for crew in tree.crews:
        members = [column[name] for name in crew.members]
        failure, job = rates["failure"][members] + TINY, 1 / np.maximum(rates["repair"][members], 1e-30 / horizon)
        load = float(failure @ job)
        queue[0, members], queue[1, members] = math.log(load + 1e-12) / 6 + 1, math.log(len(members)) / 3
        queue[2, members] = np.log(job * failure.sum() / (load + TINY)) / 3
    own = [
        (
            event.life is not None,
            event.repair is not None,
            _wear(event.life, event.age, horizon),
            _wear(event.repair, 0.0),
            event.renewal == "old",
            math.log(event.phases),
            math.log1p(1000 * event.start) / 4,
        )
        for event in tree.events
    ]
    recovery = np.log1p(np.minimum(rates["recovery"] * horizon, 1e30)) / 4
    return np.column_stack([np.array(own, float), np.log1p(visits.T) / 3, queue.T, recovery])


def guide_facts(likeliest: Likeliest, horizon: float) -> list[float]:
    """The same for every node."""
    problem = likeliest.problem
    return [
        problem.has_dependence,
        likeliest.guides_first,
        problem.has_dependence and likeliest.is_closed,
        problem.has_clocks,
        guidance(problem).guided(horizon).guide.is_exact,
        math.log1p(natural_steps(problem, horizon)) / 3,
    ]
