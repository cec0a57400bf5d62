"""Missions for random trees, and variations of a tree: what the hunt and the training both search with."""

import math
import random
from dataclasses import replace

from ftis.methods.costs import natural_steps
from ftis.methods.problem import Problem
from ftis.model.elements import Event
from ftis.model.tree import Tree

MISSIONS = (-1.0, math.log10(350_000))  # decades of hours, up to 40 years
MUTATION_DECADES = 1.0  # enough to change which way to fail leads


def random_mission(chance: random.Random) -> float:
    return 10 ** max(chance.uniform(*MISSIONS), chance.uniform(*MISSIONS))


def affordable_share(problem: Problem, most_steps: float) -> float:
    """Of the mission, for a run to take about so many steps."""
    periods = [schedule.period for schedule in problem.tree.schedules]
    if problem.is_timed:
        timetable = problem.layout.timetable
        periods += [sum(timetable.lengths) / len(timetable.lengths)] if timetable and timetable.repeats else []
        steps = problem.horizon * float(problem.layout.system.events["failure"][: len(problem.tree.events)].sum())
    else:
        steps = natural_steps(problem)
    return min(most_steps / max(steps, problem.horizon / min(periods, default=math.inf), 1), 1)


def varied(tree: Tree, chance: random.Random) -> Tree:
    """Like events stay alike, as they are scaled by their own rates."""
    salt = chance.random()

    def scaled(rate: float) -> float:
        own = random.Random(f"{salt} {rate:.1e}")
        return rate * 10 ** (own.uniform(-MUTATION_DECADES, MUTATION_DECADES) * own.randint(0, 1))

    elements = [
        replace(item, failure_rate=scaled(item.failure_rate), repair_rate=scaled(item.repair_rate))
        if isinstance(item, Event)
        else item
        for item in tree.elements
    ]
    return replace(tree, elements=elements)
