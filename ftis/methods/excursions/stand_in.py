"""A static stand-in for the tree, from which the levels are worked out. It only guides, so it may be rough.

Dynamic gates become ANDs and ORs, and a dependency becomes a further input of its dependents. So does whatever else
opens a way to fail, since a state in which that is down would otherwise pass for normal. No node has more than a few
children, so a change of one part costs a time that grows with the logarithm of their number.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import TooLargeError
from ftis.model.elements import Gate
from ftis.process.system import PAND, POR, STATIC, Layout, System
from ftis.runtime.arrays import Array, records

# A SUM adds up some inputs of a LARGE_VOTE. A CAUSE is its child's chance times `factor`, and is never down.
# A BLOCKED node is down while its child is, but has no chance of its own: a SEQ lets it fail only after another.
LEAF, OR, AND, VOTE, SUM, LARGE_VOTE, CAUSE, BLOCKED = range(8)
# `table` is where a large vote's factors start, by the number of its inputs that are down.
NODE = records("kind threshold start stop table ancestors_start ancestors_stop", "factor")
MOST_CHILDREN = 8
WAY_CHANCE = 0.5  # that the failures of a further way come in the order that it needs
MOST_RIVALS = 8  # of a gate for one spare; with more, a step would cost the square of the number of gates in a pool
MOST_ANCESTORS = 5_000_000  # of all events together; such a tree is so entwined that a step would take milliseconds


class StandIn(NamedTuple):
    """The first nodes are the system's events, and each node comes after its children."""

    nodes: NDArray[Any]
    links: NDArray[np.int32]
    factors: Array
    top: int
    gates_start: int  # where the links end with all the gates


def _further_ways(layout: Layout) -> dict[int, list[list[int]]]:
    """By node, sets of nodes whose failures lead to it: a rival takes a spare, or a SEQ lets the node fail."""
    ways, users = dict[str, list[Sequence[str]]](), dict[str, list[Gate]]()
    for gate in (gate for gate in layout.tree.gates if gate.kind == "spare"):
        for child in gate.children[1:]:
            users.setdefault(child, []).append(gate)
    for spare, gates in users.items():
        for gate in gates:
            for rival in islice((other for other in gates if other is not gate), MOST_RIVALS):
                own = [*gate.children, *rival.children[: rival.children.index(spare)]]
                ways.setdefault(gate.name, []).append([name for name in dict.fromkeys(own) if name != spare])
    for sequence in (item.children for item in layout.tree.restrictions if item.kind == "seq"):
        for before, name in pairwise(sequence):
            ways.setdefault(name, []).append([before, name])
    nodes = layout.own_node_of
    return {nodes[name]: [[nodes[own] for own in way] for way in sets] for name, sets in ways.items()}


class _Builder:
    def __init__(self, layout: Layout) -> None:
        self.system = system = layout.system
        self.ways = _further_ways(layout)
        sequences = (item.children for item in layout.tree.restrictions if item.kind == "seq")
        self.blocked = {layout.own_node_of[name] for sequence in sequences for name in sequence[1:]}
        self.rows: list[tuple[int, int, list[int], int, float]] = [(LEAF, 0, [], 0, 0.0)] * len(system.events)
        self.factors: list[float] = []
        self.trigger_of = dict(system.holds[["node", "trigger"]].tolist())
        self.causes: dict[int, list[tuple[int, float]]] = {}
        for row in system.dependencies[(system.dependencies["trigger"] >= 0) & (system.dependencies["is_start"] == 0)]:
            for dependent in system.links[row["start"] : row["stop"]].tolist():
                self.causes.setdefault(dependent, []).append((int(row["trigger"]), float(row["probability"])))

    def _add(self, kind: int, children: list[int], threshold: int = 0, table: int = 0, factor: float = 0.0) -> int:
        self.rows.append((kind, threshold, children, table, factor))
        return len(self.rows) - 1

    def _few(self, kind: int, children: list[int]) -> list[int]:
        while len(children) > MOST_CHILDREN:
            parts = np.array_split(children, -(-len(children) // MOST_CHILDREN))
            children = [self._add(kind, part.tolist()) for part in parts]
        return children

    def _vote(self, threshold: int, children: list[int]) -> int:
        count = len(children)
        if count == 1:
            return children[0]
        if threshold <= 1 or threshold >= count:
            kind = OR if threshold <= 1 else AND
            return self._add(kind, self._few(kind, children))
        if count <= MOST_CHILDREN:
            return self._add(VOTE, children, threshold)
        # With m of its u working inputs to go, and S the sum of their chances, the level is C(u, m) (S / u)^m.
        table = len(self.factors)
        for down in range(threshold):
            up, needed = count - down, threshold - down
            log_ways = math.lgamma(up + 1) - math.lgamma(needed + 1) - math.lgamma(up - needed + 1)
            self.factors.append(math.exp(log_ways / needed) / up)
        return self._add(LARGE_VOTE, self._few(SUM, children), threshold, table)

    def _inputs(self, node: int) -> Iterator[int]:
        row = self.system.nodes[node]
        if node in self.trigger_of:
            yield self.trigger_of[node]
        elif node < len(self.system.events):
            yield from (trigger for trigger, _ in self.causes.get(node, ()))
        else:
            children = self.system.links[row["children_start"] : row["children_stop"]].tolist()
            yield from children[:1] if row["kind"] == POR else children

    def _joined(self, node: int, built: dict[int, int]) -> int:
        """An input that is not built closes a loop of dependencies, and is left out."""
        if node < len(self.system.events):
            causes = [(built[trigger], chance) for trigger, chance in self.causes.get(node, ()) if trigger in built]
            return self._vote(1, [node, *(self._add(CAUSE, [own], factor=chance) for own, chance in causes)])
        row, children = self.system.nodes[node], [built[own] for own in self._inputs(node) if own in built]
        is_counted = row["kind"] == STATIC and node not in self.trigger_of
        return self._vote(int(row["low"]) if is_counted else len(children), children)

    def _all_inputs(self, node: int) -> Iterator[int]:
        return chain(self._inputs(node), *self.ways.get(node, ()))

    def _build(self, node: int, built: dict[int, int]) -> None:
        built[node] = self._joined(node, built)
        ways = [[built[own] for own in way] for way in self.ways.get(node, ()) if all(own in built for own in way)]
        causes = [self._add(CAUSE, [self._vote(len(way), way)], factor=WAY_CHANCE) for way in ways]
        own = self._add(BLOCKED, [built[node]], 1) if causes and node in self.blocked else built[node]
        built[node] = self._vote(1, [own, *causes])

    def top(self) -> int:
        built, entered = dict[int, int](), {self.system.top}
        waiting = [(self.system.top, self._all_inputs(self.system.top))]
        while waiting:
            inputs = waiting[-1][1]
            if (child := next((own for own in inputs if own not in entered), None)) is None:
                self._build(waiting.pop()[0], built)
            else:
                entered.add(child)
                waiting.append((child, self._all_inputs(child)))
        return built[self.system.top]


def build_stand_in(layout: Layout) -> StandIn:
    builder = _Builder(layout)
    top = builder.top()
    nodes, links = np.zeros(len(builder.rows), NODE), list[int]()
    above: list[set[int]] = [set() for _ in builder.rows]
    total = 0
    for node, (kind, threshold, children, table, factor) in reversed(list(enumerate(builder.rows))):
        own = sorted(above[node]) if kind == LEAF else []
        start, stop = len(links), len(links) + len(children)
        nodes[node] = factor, kind, threshold, start, stop, table, stop, stop + len(own)
        links += children + own
        for child in children:
            above[child] |= above[node] | {node}
        total += len(above[node]) * (1 + len(children))
        above[node] = set()
        if total > MOST_ANCESTORS:
            raise TooLargeError("the method excursions cannot take a tree whose events lie under so many gates")
    listed = np.array([*links, *range(len(layout.system.events), len(nodes))], np.int32)
    return StandIn(nodes, listed, np.array([*builder.factors, 0.0]), top, len(links))


def ignores_order(system: System) -> bool:
    """Whether the stand-in can be down while the top is up."""
    return bool(np.isin(system.nodes["kind"], (PAND, POR)).any())
