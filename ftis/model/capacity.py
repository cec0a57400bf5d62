"""Lowering capacity gates into votes, ANDs and ORs, which every method knows."""

import math
from dataclasses import replace

from ftis.errors import InputError
from ftis.model.elements import Element, Gate, Output
from ftis.model.tree import Tree, unused_name

MOST_GATES, MOST_CAPACITIES = 20_000, 300  # for one capacity gate; unlike capacities can double the gates with each
Term = str | bool  # a gate, or a constant


class _Builder:
    """It goes through the groups of equal capacity, the largest first. What the later groups must still lose depends
    only on the reserve that is left, and reserves that no sum of theirs tells apart share one gate."""

    def __init__(self, tree: Tree, gate: Gate) -> None:
        self.tree, self.gate, self.gates = tree, gate, dict[object, Gate]()
        groups: dict[float, list[str]] = {}
        for child, capacity in zip(gate.children, gate.capacities, strict=True):
            groups.setdefault(capacity, []).append(child)
        self.groups = sorted(((size, own) for size, own in groups.items() if size), reverse=True)
        self.known: list[list[tuple[float, float, Term]]] = [[] for _ in self.groups]
        self.idle = groups.get(0, [])

    def _too_large(self) -> InputError:
        return self.gate.error("its capacities have too many different sums; round them to fewer digits")

    def _vote(self, threshold: int, children: list[str]) -> str:
        if (key := (threshold, *children)) not in self.gates:
            if len(self.gates) > MOST_GATES:
                raise self._too_large()
            name = unused_name(self.tree, f"{self.gate.name} ({len(self.gates) + 1})")
            self.gates[key] = Gate(name, "vote", children, threshold, origin=self.gate.origin)
        return self.gates[key].name

    def _exceeds(self, place: int, reserve: float) -> tuple[float, float, Term]:
        """That the groups from this place on lose more than the reserve; and the reserves for which it is the same."""
        rest = sum(size * len(own) for size, own in self.groups[place:])
        if reserve < 0 or reserve >= rest:
            return (-math.inf, 0.0, True) if reserve < 0 else (rest, math.inf, False)
        if found := next((own for own in self.known[place] if own[0] <= reserve < own[1]), None):
            return found
        (size, members), low, high, ways = self.groups[place], -math.inf, math.inf, list[str]()
        before: Term = False
        for count in range(len(members) + 1):
            least, most, term = self._exceeds(place + 1, reserve - count * size)
            low, high = max(low, least + count * size), min(high, most + count * size)
            if term != before:
                needed = ([self._vote(count, members)] if count else []) + ([term] if isinstance(term, str) else [])
                ways.append(needed[0] if len(needed) == 1 else self._vote(2, needed))
            if (before := term) is True:
                break
        self.known[place].append((low, high, ways[0] if len(ways) == 1 else self._vote(1, ways)))
        return self.known[place][-1]

    def lowered(self) -> list[Gate]:
        gate, demand = self.gate, float(self.gate.demand or 0)
        if len(self.groups) > MOST_CAPACITIES:
            raise self._too_large()
        if len(self.groups) == 1 and not self.idle:
            children, threshold, counted = list(gate.children), gate.failing_counts[0], [gate.name]
        else:
            counted = [self._vote(len(own), own) for _, own in self.groups]
            # The gate is down anyway when all inputs are. Saying so keeps each of them in the tree.
            everything = self._vote(len(counted + self.idle), counted + self.idle)
            children, threshold = list(dict.fromkeys([str(self._exceeds(0, gate.reserve)[2]), everything])), 1
        own = replace(gate, kind="vote", children=children, threshold=threshold, demand=None, capacities=None)
        if gate.name == self.tree.top:
            groups = tuple((name, size / demand) for name, (size, _) in zip(counted, self.groups, strict=True))
            own = Output(**vars(own), groups=groups, surplus=math.fsum(gate.capacities) / demand - 1)
        return [own, *self.gates.values()]


def without_capacities(tree: Tree) -> Tree:
    changed = {gate.name: _Builder(tree, gate).lowered() for gate in tree.gates if gate.kind == "capacity"}
    elements: list[Element] = [own for item in tree.elements for own in changed.get(item.name, [item])]
    return replace(tree, elements=elements) if changed else tree


def measuring_shortfall(tree: Tree, is_measured: bool) -> Tree:
    """The lowered tree, whose outages count by their shortfall or in full."""
    top = tree[tree.top]
    if is_measured and not isinstance(top, Output):
        raise top.error("a shortfall needs a capacity gate at the top, as in capacity(demand=100) A:50 B:50 C:50")
    if not isinstance(top, Output) or top.is_measured == is_measured:
        return tree
    return replace(
        tree, elements=[replace(top, is_measured=is_measured) if own is top else own for own in tree.elements]
    )
