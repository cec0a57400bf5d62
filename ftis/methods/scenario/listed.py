"""The structures for which the usual draw is known to reach every way to fail. The manual has the argument for each.

Anything that is not on this list gets wide scenarios as well.
"""

from collections import Counter

import numpy as np

from ftis.methods.scenario.outages import RoughLaws
from ftis.model.derived import is_timed
from ftis.model.elements import CommonFailure, Crew, Dependency, Element, Event, Gate, Schedule, describe
from ftis.model.laws import Law
from ftis.model.tree import Tree
from ftis.model.walks import below

# Beyond these, a life's hazard changes many times over within one cell of the rough tables.
STEEPEST_SHAPE, LEAST_SIGMA = 10.0, 0.3
# Times the crew's median repair. A longer job matters by keeping the crew busy, so it must be one that can be forced.
LONG_JOB = 6.0


def _is_smooth(life: Law | None) -> bool:
    if life is None or life.family in ("exponential", "erlang"):
        return True
    if life.family == "lognormal":
        return life.parameters[1] >= LEAST_SIGMA
    return life.family in ("weibull", "gamma") and not life.location and life.parameters[0] <= STEEPEST_SHAPE


class _List:
    def __init__(self, laws: RoughLaws) -> None:
        self.laws, self.tree = laws, laws.problem.tree
        self.uses = Counter(child for gate in self.tree.gates for child in gate.children)
        self.triggers = below([item.trigger for item in self.tree.dependencies], self.tree._by_name)

    def holds(self, element: Element) -> bool:
        match element:
            case Event():
                return not (is_timed(element) or element.start) and _is_smooth(element.life)
            case Gate(kind="pand"):
                return _has_separate_children(self.tree, element)
            case Gate(kind="spare"):
                return all(map(self._is_plain_spare, element.children[1:])) and self.uses[element.children[0]] == 1
            case Gate():
                return element.is_static
            case Schedule():
                return element.kind in ("test", "replace")
            case Dependency():
                return not (element.is_probabilistic or (isinstance(element, CommonFailure) and element.sleeps))
            case Crew():
                return element.servers == 1 and self._can_force_long_jobs(element)
        return False

    def _is_plain_spare(self, name: str) -> bool:
        return isinstance(self.tree[name], Event) and self.uses[name] == 1 and name not in self.triggers

    def _can_force_long_jobs(self, crew: Crew) -> bool:
        laws = self.laws
        own = np.array([laws.problem.layout.own_node_of[name] for name in crew.members])
        is_long = laws.repairs[own] > LONG_JOB * np.quantile(laws.repairs[own], 0.5, method="lower")
        starts_down = np.array([laws.events[index].probability > 0 for index in own])
        return not (is_long & (~laws.is_forcible[own] | (laws.idle[own] < 1) | starts_down)).any()


def _has_separate_children(tree: Tree, gate: Gate) -> bool:
    children = [below([child], tree._by_name) for child in gate.children]
    return sum(map(len, children)) == len(set().union(*children))


def find_unlisted(laws: RoughLaws) -> str | None:
    """The first element that is not on the list."""
    listed = _List(laws)
    return next((describe(element) for element in listed.tree.elements if not listed.holds(element)), None)
