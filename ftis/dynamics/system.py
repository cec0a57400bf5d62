"""A tree laid out as arrays for the kernels.

Nodes are the events, then the gates with each after its children. A state is one vector of integers: its hash, a
cursor into the dependencies, whether each node is down, each gate's count of failed children, and then whatever
the dynamic elements have to remember. A slot is a place in that vector; slot 0 doubles as "none".
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import padded, records
from ftis.tree.elements import Event, Gate
from ftis.tree.model import Tree
from ftis.tree.spares import is_repairable_spare
from ftis.tree.walks import below

State = NDArray[np.int64]
HASH, CURSOR, DOWN = 0, 1, 2
STATIC, PAND, POR, SPARE = range(4)
WAITING, FIRED, SPENT = range(3)
AT_START = -1  # the trigger of the dependency that stands for an event's initial probability


# `awake`: the slot that says whether it is active. `ahead_*`: the links to the spares that take their turn before it.
# `entangled`: its failure can do more than flip it. `restricted`: a restriction can block it.
EVENT = records(
    "phases stage awake ahead_start ahead_stop queue priority coin entangled restricted", "failure repair dormancy"
)
# A static gate is down with `low` to `high` failed children. `memory`: the slot of a priority gate's "fail-safe", or
# of the child that a spare gate uses. `holder` and `wakes` are for spares: the slots of its gate and of its module.
NODE = records("kind low high children_start children_stop parents_start parents_stop memory awake holder wakes")
DEPENDENCY = records("trigger start stop status", "probability")
RESTRICTION = records("is_sequence start stop")


class System(NamedTuple):
    events: NDArray[Any]
    nodes: NDArray[Any]
    dependencies: NDArray[Any]
    restrictions: NDArray[Any]
    links: NDArray[np.int32]  # lists of nodes, which the records address by start and stop
    keys: NDArray[np.int64]  # the hash of a state is the sum of key times value
    initial: State
    top: int
    counts: int  # plus a gate's node, the slot of its count
    dynamic_stop: int  # the dynamic gates are the links up to here


class Scratch(NamedTuple):
    """One thread's working memory."""

    state: State
    trial: State  # for trying a failure against the restrictions
    stack: NDArray[np.int32]


def new_scratch(system: System) -> Scratch:
    return Scratch(padded(system.initial), padded(system.initial), padded(np.zeros(len(system.links) + 1, np.int32)))


@dataclass(frozen=True)
class Layout:
    """A system with the tree that it came from."""

    tree: Tree
    system: System
    node_of: dict[str, int]

    @property
    def has_repair(self) -> bool:
        return bool(self.system.events["repair"].any())


def lay_out(tree: Tree) -> Layout:
    return _Builder(tree).layout()


class _Builder:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.node_of = {element.name: node for node, element in enumerate((*tree.events, *tree.gates))}
        self.events = np.zeros(len(tree.events), EVENT)
        self.nodes = np.zeros(len(self.node_of), NODE)
        self.counts = DOWN + len(self.nodes) - len(self.events)
        self.values = [0] * (self.counts + len(self.nodes))
        self.dynamic = [gate for gate in tree.gates if self._kind(gate) != STATIC]
        self.links = [self.node_of[gate.name] for gate in self.dynamic]

    def layout(self) -> Layout:
        self._add_events()
        self._add_gates()
        self._add_spares()
        self._add_crews()
        dependencies, restrictions = self._dependencies(), self._restrictions()
        initial = np.array(self.values, np.int64)
        keys = np.random.default_rng(0).integers(-(2**63), 2**63, len(initial), np.int64) | 1
        links = np.array(self.links, np.int32)
        tables = (self.events, self.nodes, dependencies, restrictions, links, keys, initial)
        return Layout(
            self.tree, System(*tables, self.node_of[self.tree.top], self.counts, len(self.dynamic)), self.node_of
        )

    def _kind(self, gate: Gate) -> int:
        """With repair, a spare gate is an AND: whose turn it is follows from who is down."""
        if is_repairable_spare(gate, self.tree._by_name):
            return STATIC
        return {"pand": PAND, "por": POR, "spare": SPARE}.get(gate.kind, STATIC)

    def _slot(self, value: int = 0, size: int = 1) -> int:
        self.values += [value] * size
        return len(self.values) - size

    def _link(self, names: Any) -> tuple[int, int]:
        start = len(self.links)
        self.links += [self.node_of[name] for name in names]
        return start, len(self.links)

    def _mark(self, field: str, roots: list[str]) -> None:
        events = [self.node_of[name] for name in below(roots, self.tree._by_name) if isinstance(self.tree[name], Event)]
        self.events[field][events] = 1

    def _add_events(self) -> None:
        events = self.tree.events
        self.events["failure"] = [event.failure_rate for event in events]
        self.events["repair"] = [event.repair_rate for event in events]
        self.events["dormancy"] = [1 if event.dormancy is None else event.dormancy for event in events]
        self.events["phases"] = [event.phases for event in events]
        self.events["stage"] = [self._slot() if event.phases > 1 else 0 for event in events]
        self.events["coin"] = -1
        roots = [gate.name for gate in self.dynamic] + [event.name for event in events if event.phases > 1]
        roots += [name for item in (*self.tree.dependencies, *self.tree.restrictions) for name in item.inputs]
        self._mark("entangled", roots)

    def _add_gates(self) -> None:
        parents: list[list[int]] = [[] for _ in self.nodes]
        rows = []
        for node, gate in enumerate(self.tree.gates, len(self.events)):
            kind, (low, high) = self._kind(gate), gate.failing_counts
            start, stop = self._link(gate.children)
            rows.append((kind, low, high, start, stop, self._slot() if kind != STATIC else 0))
            if kind == STATIC:
                for child in self.links[start:stop]:
                    parents[child].append(node)
                count = self.values[self.counts + node] = sum(self.values[DOWN + c] for c in self.links[start:stop])
                self.values[DOWN + node] = int(low <= count <= high)
        fields = ("kind", "low", "high", "children_start", "children_stop", "memory")
        for field, column in zip(fields, zip(*rows, strict=True), strict=False):
            self.nodes[field][len(self.events) :] = column
        sizes = np.array([len(above) for above in parents])
        self.nodes["parents_stop"] = len(self.links) + np.cumsum(sizes)
        self.nodes["parents_start"] = self.nodes["parents_stop"] - sizes
        self.links += [node for above in parents for node in above]

    def _add_spares(self) -> None:
        modules = self.tree._spares
        # Parents first, so that a gate knows whether it is awake before it wakes its primary.
        spares = [gate for gate in reversed(self.tree.gates) if gate.kind == "spare"]
        for gate in spares:
            start = self.nodes[self.node_of[gate.name]]["children_start"]
            for position, child in enumerate(gate.children):
                node = self.node_of[child]
                if self._kind(gate) == STATIC:
                    if child not in modules.joined_to_top:
                        self.events[node]["ahead_start"], self.events[node]["ahead_stop"] = start, start + position
                elif not self.nodes[node]["holder"]:
                    self.nodes[node]["holder"] = self._slot()
                    self.nodes[node]["wakes"] = awake = self._slot(int(child in modules.joined_to_top))
                    self.nodes["awake"][[self.node_of[name] for name in modules.members[child]]] = awake
        self.events["awake"] = self.nodes["awake"][: len(self.events)]
        claiming = [self.node_of[gate.name] for gate in spares if self._kind(gate) == SPARE]
        for node in claiming:
            self.values[self.nodes[self.links[self.nodes[node]["children_start"]]]["holder"]] = node
        changed = True
        while changed:
            changed = False
            for gate_record in self.nodes[claiming]:
                wakes = self.nodes[self.links[gate_record["children_start"]]]["wakes"]
                if not self.values[wakes] and (not gate_record["awake"] or self.values[gate_record["awake"]]):
                    self.values[wakes], changed = 1, True

    def _add_crews(self) -> None:
        for crew in self.tree.crews:
            members = [self.node_of[name] for name in crew.members if self.events[self.node_of[name]]["repair"]]
            # The queue's length, and then its events plus one. The first of them is under repair.
            self.events["queue"][members] = self._slot(size=len(members) + 2)
            if crew.order == "priority":
                self.events["priority"][members] = [self.tree.events[member].priority for member in members]

    def _dependencies(self) -> NDArray[Any]:
        rows: list[tuple[Any, ...]] = []
        for node, event in enumerate(self.tree.events):
            if event.probability:
                self.events[node]["coin"] = len(rows)
                rows.append((event.probability, AT_START, *self._link([event.name]), self._slot()))
        for item in self.tree.dependencies:
            rows.append((item.probability, self.node_of[item.trigger], *self._link(item.dependents), self._slot()))
        return np.array(rows, DEPENDENCY)

    def _restrictions(self) -> NDArray[Any]:
        self._mark("restricted", [name for item in self.tree.restrictions for name in item.children])
        return np.array(
            [(item.kind == "seq", *self._link(item.children)) for item in self.tree.restrictions], RESTRICTION
        )
