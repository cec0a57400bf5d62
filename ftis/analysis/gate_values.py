"""The measure at each gate, as if that were the top."""

from dataclasses import replace

import numpy as np

from ftis.errors import InputError
from ftis.estimation.solving import solve
from ftis.logic.diagram import DiagramBudget
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.measures import Measure
from ftis.model.tree import Tree
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Point

ROUGH_ERROR, GATE_SHARE = 0.04, 0.25  # two digits are drawn; and no one gate may take more of the time
FRUITLESS_SHARE = 0.5  # of the time; if no gate has had its value by then, the others are as slow


def gate_values(tree: Tree, measure: Measure, time: float, seed: int, runner: Runner) -> dict[str, Point]:
    """From the top down, for as long as the time lasts. A gate inside a spare would be woken by being the top, so it
    has no value of its own."""
    asleep, values = set().union(*tree._spares.members.values()), dict[str, Point]()
    settings, waiting, seen = Options(rel_error=ROUGH_ERROR, seed=seed, learned=False), [tree.top], {tree.top}
    for name in waiting:
        fresh = [child for child in dict.fromkeys(tree[name].inputs) if tree[child].inputs and child not in seen]
        waiting += fresh
        seen.update(fresh)
        if runner.is_spent(1.0 if values else FRUITLESS_SHARE):
            break
        if name == tree.top or name in asleep:
            continue
        report("working out the gates", runner.share_spent())
        part = runner.anew(GATE_SHARE * runner.seconds)
        try:
            problem = Problem(
                replace(tree, top=name), np.array([time]), DiagramBudget(deadline=part.deadline(GATE_SHARE)), measure
            )
            (point,) = solve(problem, settings, part).points
        except InputError:
            continue
        if point.is_supported and point.relative_error <= 2 * ROUGH_ERROR:
            values[name] = point
    return values
