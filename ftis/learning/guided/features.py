"""A tree and a horizon as the networks see them. Nothing here depends on names, the unit of time, or an order that
means nothing."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.learning.guided import life_features
from ftis.methods.costs import REFERENCE_ERROR
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.problem import Problem
from ftis.methods.shared.circuit import surrogate_of
from ftis.model.elements import Gate
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import samples_for

KINDS = ("event", "and", "or", "vote", "spare", "other", "first-come", "priority")
SHAPE_FEATURES, EVENT_FEATURES, GLOBAL_FEATURES = len(KINDS) + 2, 22, 20
FIRST_FEATURES = SHAPE_FEATURES + EVENT_FEATURES  # all that a checkpoint of version 1 sees of a node
NODE_FEATURES = FIRST_FEATURES + life_features.LIFE_FEATURES
MAX_CREWS = 32  # each adds columns to a pass; further crews get no features of their own
# Below this share of the failures an event's Birnbaum measure is rounding noise.
NEGLIGIBLE = 1e-9
NUDGE = 0.01  # small enough for a derivative, and far above rounding


class Graph(NamedTuple):
    """The networks' input. Events come first among the nodes; a batch is graphs laid end to end."""

    nodes: NDArray[np.float32]
    edges: NDArray[np.int64]  # (2, edge), in both directions
    pooling: NDArray[np.float32]  # (node, 2): equal weights, and weights by criticality
    owners: NDArray[np.int64]  # each node's graph
    summary: NDArray[np.float32]  # (graph, feature)
    node_anchors: NDArray[np.float32]  # (node, 2): a rule of thumb for log α_i, and whether there is repair
    anchors: NDArray[np.float32]  # (graph, 3): the same for log α, for log10 of the Monte Carlo runs, and any repair


def _log(values: Array | float) -> Array:
    return np.log(np.clip(values, 1e-300, 1e300))


class Encoder:
    def __init__(self, problem: Problem, likeliest: Likeliest | None = None) -> None:
        self.likeliest = likeliest or Likeliest(problem, Runner(math.inf, 1))
        self.problem, self.tree = problem, problem.tree
        self.events = problem.layout.system.events[: len(self.tree.events)]
        crews = {name: index for index, crew in enumerate(self.tree.crews) for name in crew.members}
        self.crew = np.array([crews.get(event.name, -1) for event in self.tree.events])
        self.by_priority = np.array([crew.order == "priority" for crew in self.tree.crews] + [False])[self.crew]

    @cached_property
    def _shape(self) -> tuple[Array, NDArray[np.int64], list[float]]:
        """What does not depend on the horizon: kinds of node, edges, and counts."""
        node_of = {element.name: node for node, element in enumerate((*self.tree.events, *self.tree.gates))}
        joints = life_features.joints_of(self.tree)
        nodes = np.zeros((len(self.events) + len(joints), SHAPE_FEATURES))
        nodes[: len(self.events), 0] = 1
        depths, sources, targets = [0] * len(nodes), [], []
        for node, joint in enumerate(joints, len(self.events)):
            kind = joint.kind if isinstance(joint, Gate) else getattr(joint, "order", "")
            inputs = [node_of[name] for name in joint.inputs]
            nodes[node, KINDS.index(kind if kind in KINDS else "other")] = 1
            nodes[node, -2:] = math.log(len(inputs)) / 2, getattr(joint, "failing_counts", (0,))[0] / len(inputs)
            depths[node] = 1 + max(depths[child] for child in inputs)
            sources += [node] * len(inputs)
            targets += inputs
        counts = [*np.log1p(nodes[:, : len(KINDS)].sum(axis=0)) / 3, math.log1p(max(depths)) / 2]
        return nodes, np.array([sources + targets, targets + sources], np.int64), counts

    @cached_property
    def _roles(self) -> Array:
        return life_features.roles(self.tree)

    def _life(self, horizon: float) -> Array:
        parts, facts = life_features.parts(self.problem, horizon), life_features.guide_facts(self.likeliest, horizon)
        padded = np.pad(parts, ((0, len(self._roles) - len(parts)), (0, 0)))
        return np.hstack([self._roles, padded, np.tile(facts, (len(padded), 1))])

    @cached_property
    def _is_standby(self) -> NDArray[np.bool_]:
        spares = {
            child
            for gate in self.tree.gates
            if gate.name in self.problem.layout.plain_spares
            for child in gate.children[1:]
        }
        spares -= self.tree._spares.joined_to_top
        return np.array([event.name in spares for event in self.tree.events])

    def _partners(self, horizon: float, traits: Array) -> tuple[Array, Array]:
        """Each event's criticality, and the mean sum of each trait over the other events of its cut sets.

        Nudging every event's chance by its trait moves the log of a Birnbaum measure by just that sum.
        """
        count, circuit = len(self.events), surrogate_of(self.problem).circuit
        chance = np.repeat(
            surrogate_of(self.problem).leaf_measures(np.array([horizon / 2]))[0], 1 + traits.shape[1], axis=1
        )
        chance[:count] *= 0.9
        chance[:count, 1:] *= np.exp(NUDGE * np.clip(traits, -10, 10))
        values = circuit.probabilities(chance, 1 - chance)
        birnbaum = np.maximum(circuit.birnbaum(values)[:count], 0)
        criticality = np.minimum(birnbaum[:, 0] * chance[:count, 0] / max(values[circuit.top, 0, 0], 1e-300), 1)
        trust = criticality / (criticality + NEGLIGIBLE)
        return criticality, (_log(birnbaum[:, 1:]) - _log(birnbaum[:, :1])).clip(-1, 1) / NUDGE * trust[:, None]

    def _among_partners(self, horizon: float, speed: Array) -> tuple[Array, list[Array]]:
        """Criticality; then over an event's partners: their number, speed and repair rate; and for those in its crew,
        their number, speed and priority. A crew's cut sets turn on who is slowest and who is served first."""
        rank = self._priority_ranks()
        members = (self.crew[:, None] == np.arange(min(len(self.tree.crews), MAX_CREWS))) * 1.0
        repair = self.events["repair"] / max(self.events["repair"].max(), 1e-300)
        own = np.stack([np.ones(len(speed)), speed, repair], axis=1)
        traits = np.hstack([own, members, members * speed[:, None], members * rank[:, None]])
        criticality, sums = self._partners(horizon, traits)
        mates, mates_speed, mates_rank = (sums[:, 3:].reshape(len(speed), 3, -1) * members[:, None]).sum(axis=2).T
        partners = np.maximum(sums[:, 0], 0)
        return criticality, [
            partners / 3,
            (sums[:, 1] - partners * speed) / (partners + 0.1),
            _log((repair + 1e-3) / (repair + 1e-3 + np.maximum(sums[:, 2], 0))) / 2,
            mates / 2,
            (mates_speed - mates * speed) / 2,
            (mates_speed - mates * speed) / (np.abs(mates) + 0.1),
            (mates_rank - mates * rank) / (np.abs(mates) + 0.1) * 2,
            rank,
        ]

    def _priority_ranks(self) -> Array:
        ranks = np.zeros(len(self.events))
        for crew in np.unique(self.crew[self.by_priority]):
            priorities = self.events["priority"][self.crew == crew]
            ordered = np.sort(priorities)
            below = np.searchsorted(ordered, priorities) + np.searchsorted(ordered, priorities, "right")
            ranks[self.crew == crew] = below / len(ordered) / 2 - 0.5
        return ranks

    def graph(self, horizon: float) -> Graph:
        shape, edges, counts = self._shape
        failures, repairs = (np.minimum(self.events[rate] * horizon, 1e30) for rate in ("failure", "repair"))
        log_failures, log_repairs, is_repaired = _log(failures + 1e-30), np.log1p(repairs), (repairs > 0) * 1.0
        speed = is_repaired * (log_repairs - log_repairs @ is_repaired / max(is_repaired.sum(), 1))
        criticality, among = self._among_partners(horizon, speed)
        order, weights = float(criticality.sum()), (criticality + NEGLIGIBLE) / (criticality + NEGLIGIBLE).sum()
        own_anchor = np.log1p(criticality / np.maximum(failures, 1e-30)) * (failures > 0)
        is_standby = self._is_standby
        columns = [
            log_failures / 4 + 1,
            log_repairs / 4,
            log_failures - weights @ log_failures,
            speed - weights @ speed,
            is_repaired,
            is_standby,
            np.where(is_standby, self.events["dormancy"], 1),
            self.events["bernoulli"] >= 0,
            self.crew >= 0,
            self.by_priority,
            criticality,
            np.sqrt(criticality + NEGLIGIBLE),
            _log(criticality + NEGLIGIBLE) / 8 + 1,
            own_anchor / 4,
            *among,
        ]
        nodes, pooling, node_anchors = np.zeros((len(shape), NODE_FEATURES)), *np.zeros((2, len(shape), 2))
        nodes[:, :SHAPE_FEATURES], nodes[: len(speed), SHAPE_FEATURES:FIRST_FEATURES] = shape, np.array(columns).T
        nodes[:, FIRST_FEATURES:] = self._life(horizon)
        pooling[:, 0], pooling[: len(speed), 1] = 1 / len(shape), weights
        node_anchors[: len(speed), 0], node_anchors[: len(speed), 1] = own_anchor, is_repaired
        chance = min(max(surrogate_of(self.problem).expected_chance(horizon), 1e-295), 0.8)
        odds, load = math.expm1(chance / (1 - chance)), max(float(failures.sum()), 1e-30)
        anchors = [math.log1p(order / load), math.log10(samples_for(1 / odds, REFERENCE_ERROR)), is_repaired.max()]
        means = (
            weights
            @ np.array([log_failures / 4 + 1, log_repairs / 4, 1 / (1 + repairs), is_repaired, self.crew >= 0]).T
        )
        summary = [*counts, *means, math.log(load) / 3, math.log1p(load), order / 3, anchors[0] / 3, anchors[1] / 10]
        summary.append(math.log(weights @ weights) / 2)
        nodes, summaries = np.clip(nodes, -8, 8), np.clip([summary], -8, 8)
        floats = [np.asarray(part, np.float32) for part in (nodes, pooling, summaries, node_anchors, [anchors])]
        return Graph(floats[0], edges, floats[1], np.zeros(len(shape), np.int64), *floats[2:])


def without_edges(graph: Graph) -> Graph:
    """Each node is joined to itself alone: the baseline that shows what the convolutions add."""
    return graph._replace(edges=np.tile(np.arange(len(graph.nodes)), (2, 1)))


def join(graphs: list[Any]) -> Any:
    """Graphs of one type, laid end to end."""
    sizes = [len(graph.nodes) for graph in graphs]
    starts = np.cumsum([0, *sizes[:-1]])
    parts: dict[str, Any] = {
        name: np.concatenate([getattr(graph, name) for graph in graphs])
        for name in graphs[0]._fields
        if name != "edges"
    }
    parts["edges"] = np.hstack([graph.edges + start for graph, start in zip(graphs, starts, strict=True)])
    owners: Any = np.repeat(np.arange(len(graphs)), sizes)
    return type(graphs[0])(**parts | {"owners": owners})
