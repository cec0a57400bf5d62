"""A tree as the networks for scenarios see it. Nothing here depends on names or on the unit of time, and all of it is
quick to work out for thousands of events."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.scenario import plan
from ftis.methods.scenario.model import Model
from ftis.methods.scenario.plan import ALONE, CHANCE, QUEUED
from ftis.methods.scenario.tables import node_values
from ftis.methods.scenario.tuning import chances_through
from ftis.model.derived import Window
from ftis.model.elements import Crew, Dependency, Element, Gate
from ftis.model.measures import HAS_FAILED, IS_DOWN
from ftis.runtime.arrays import TINY, Array

# What joins other elements. An edge is known by this kind, by the place of its input, and by its direction.
JOINTS = (
    *("and", "or", "vote", "pand", "por", "spare", "delay", "fdep", "pdep", "seq", "mutex"),
    *("first-come", "priority", "test", "replace"),
)
FIRST, MIDDLE, LAST, PLACES = range(4)
EDGE_KINDS = 2 * PLACES * len(JOINTS)
EVENT_FEATURES, JOINT_FEATURES, TREE_FEATURES = 32, 6, 12
NODE_FEATURES = len(JOINTS) + EVENT_FEATURES + JOINT_FEATURES + TREE_FEATURES
_ORDERED = ("pand", "por", "spare", "fdep", "pdep", "seq")
CREW_PASSES = 4  # further crews share these, as each costs three passes over the diagrams
NUDGE, NEGLIGIBLE = 0.01, 1e-9  # small enough for a derivative; and a share of the paths that is rounding noise
LARGEST_FEATURE = 6.0


class Graph(NamedTuple):
    """Events come first among the nodes; a batch is graphs laid end to end."""

    nodes: NDArray[np.float32]
    edges: NDArray[np.int64]  # (2, edge): from, and to
    edge_kinds: NDArray[np.int64]
    edge_weights: NDArray[np.float32]
    pooling: NDArray[np.float32]  # by node: its share of the rough value
    owners: NDArray[np.int64]  # each node's graph
    summary: NDArray[np.float32]  # (graph, feature)


def _log(values: Any) -> Array:
    return np.log(np.clip(values, TINY, 1 / TINY))


class RoughEvents:
    """The rough figures of each event, from the leaves in which it is a member."""

    def __init__(self, model: Model) -> None:
        self.model, self.laws, leaves = model, model.laws, model.diagrams.leaves
        self.is_member, self.count = leaves["kind"] <= plan.PAST, len(model.laws.events)
        self.of_leaf = leaves["event"] * self.is_member
        self.rough = node_values(model.diagrams, model.tables.typical)
        self.through, total = self._through(np.zeros(self.count))
        self.criticality = np.minimum(self.through / max(total, TINY), 1)
        self.shares = (self.criticality + NEGLIGIBLE) / (self.criticality + NEGLIGIBLE).sum()
        self.log_top, self.chances = math.log(max(total, TINY)), self._summed(model.tables.typical[0, :, CHANCE])
        ages, is_own = np.full(self.count, model.problem.horizon), leaves["kind"] == plan.OWN
        ages[leaves["event"][is_own]] = (1 / model.tables.exit_rates[:-1, is_own])[-8:].mean(axis=0)
        self.log_ages = _log(ages / model.problem.horizon)
        self.speed = (self.shares @ self.log_ages - self.log_ages).clip(-8, 8)

    def _summed(self, by_leaf: Array) -> Array:
        return np.bincount(self.of_leaf, by_leaf * self.is_member, self.count).astype(float)

    def _through(self, logs: Array) -> tuple[Array, float]:
        leaves = self.model.tables.typical * np.exp(logs[self.of_leaf] * self.is_member)[:, None]
        through, total = chances_through(self.model.diagrams, leaves, self.rough)
        return self._summed(through), total

    def over_partners(self, trait: Array) -> Array:
        """The mean sum of a trait over the other members of an event's scenarios. Nudging each event's chance by its
        trait moves the log of the chance of those scenarios by just that sum, and by its own."""
        if not trait.any():
            return np.zeros(self.count)
        moved = (_log(self._through(NUDGE * trait)[0]) - _log(self.through)) / NUDGE
        return np.where(self.through > 0, moved - trait, 0)

    def _priority_ranks(self) -> Array:
        ranks, laws = np.zeros(self.count), self.laws
        for queue in np.unique(laws.queues[laws.queues > 0]).tolist():
            own = laws.priorities[laws.queues == queue]
            ordered = np.sort(own)
            below = np.searchsorted(ordered, own) + np.searchsorted(ordered, own, "right")
            ranks[laws.queues == queue] = below / len(own) - 1
        return ranks

    def _crew_columns(self) -> list[Any]:
        laws, ranks = self.laws, self._priority_ranks()
        mates, speeds, mates_ranks = np.zeros((3, self.count))
        for number in range(CREW_PASSES):
            is_own = (laws.queues > 0) & (laws.queues % CREW_PASSES == number)
            for sums, trait in ((mates, 1.0), (speeds, self.speed), (mates_ranks, ranks)):
                sums[is_own] = self.over_partners(is_own * trait)[is_own]
        loads = np.array([laws.loads.get(queue, 0.0) for queue in laws.queues.tolist()])
        alone, queued = self.model.outages.lasting[[ALONE, QUEUED]] @ np.diff(self.model.outages.lags)
        return [
            laws.queues > 0,
            mates / 2,
            (speeds - mates * self.speed) / (np.abs(mates) + 0.1),
            (mates_ranks - mates * ranks) / (np.abs(mates) + 0.1),
            ranks,
            np.log1p(loads / 0.001) / 4,
            np.log(np.maximum(laws.servers, 1)),
            _log((queued + TINY) / (alone + TINY)),
        ]

    def columns(self) -> Array:
        laws, outages, horizon = self.laws, self.model.outages, self.model.problem.horizon
        partners = np.maximum(self.over_partners(np.ones(self.count)), 0)
        widths, lasting = np.diff(outages.lags), outages.lasting[ALONE]
        residuals = lasting @ (widths * (outages.lags[1:] - widths / 2)) / np.maximum((lasting @ widths) ** 2, TINY)
        mean_intensity = outages.intensity @ np.diff(outages.times) / outages.times[-1]
        shifts = np.zeros(self.count)
        shifts[self.of_leaf[self.is_member]] = self.model.diagrams.leaves["shift"][self.is_member]
        columns = [
            np.ones(self.count),
            self.criticality,
            _log(self.criticality + NEGLIGIBLE) / 8 + 1,
            _log(self.chances + NEGLIGIBLE) / 5 + 2,
            _log(mean_intensity * horizon + NEGLIGIBLE) / 4,
            _log(outages.intensity[:, -1] / mean_intensity),
            self.log_ages / 4 + 1,
            self.speed / 2,
            _log(laws.repairs / horizon + NEGLIGIBLE) / 4 * (laws.repairs > 0) - self.log_ages / 4 * (laws.repairs > 0),
            np.log(residuals.clip(0.25, 50)) * (laws.repairs > 0),
            laws.repairs > 0,
            laws.is_hidden,
            np.log(laws.idle) / 4,
            laws.idle < 1,
            outages.components["enabled"],
            np.log(laws.stress),
            np.log1p(shifts / laws.durations),
            [isinstance(event, Window) for event in laws.events],
            [np.log1p(event.start / 1e-4) / 4 for event in laws.events],
            [event.probability > 0 for event in laws.events],
            partners / 2,
            (self.over_partners(self.speed) - partners * self.speed) / (partners + 0.1) / 2,
            _log(self.over_partners(np.exp(self.speed.clip(max=3)) / 4).clip(min=1e-3) * 4) - self.speed.clip(max=3),
            self.over_partners(laws.is_hidden * 1.0),
            *self._crew_columns(),
        ]
        return np.array(columns, float).T


def _kind_of(joint: Element) -> str:
    if isinstance(joint, Dependency):
        return "pdep" if joint.is_probabilistic else "fdep"
    return joint.order if isinstance(joint, Crew) else getattr(joint, "kind", "")


def graph_of(model: Model) -> Graph:
    tree, events, measure = model.problem.tree, RoughEvents(model), model.problem.measure
    joints: list[Element] = [*tree.gates, *tree.dependencies, *tree.restrictions, *tree.crews, *tree.schedules]
    node_of = {item.name: node for node, item in enumerate((*tree.events, *joints))}
    masses, speeds = (events.criticality + NEGLIGIBLE).tolist(), events.speed.tolist()
    rows, kinds, links, weights = [], [], list[tuple[int, int, int]](), list[float]()
    for node, joint in enumerate(joints, events.count):
        inputs, name = [node_of[child] for child in joint.inputs], _kind_of(joint)
        kind, size, total = JOINTS.index(name), len(inputs), sum(masses[child] for child in inputs)
        needed = joint.failing_counts[0] if isinstance(joint, Gate) else size
        masses.append(total / needed)
        speeds.append(sum(masses[child] * speeds[child] for child in inputs) / total)
        for place, child in enumerate(inputs):
            own = FIRST if name not in _ORDERED or not place else LAST if place == size - 1 else MIDDLE
            links.append((child, node, kind * PLACES + own))
            weights.append(masses[child] / total)
        chance = math.log(max(getattr(joint, "probability", 1.0), NEGLIGIBLE))
        rows.append((math.log(size) / 2, needed / size, math.log(masses[-1]) / 8 + 1, speeds[-1] / 2, chance / 4, 1))
        kinds.append(kind)
    summary = [
        math.log(events.count) / 3,
        math.log1p(len(model.diagrams.nodes)) / 4,
        math.log1p(model.history_steps) / 3,
        events.criticality.sum() / 3,
        events.log_top / 20 + 1,
        events.shares @ events.log_ages / 4 + 1,
        math.log(events.shares @ events.shares) / 3,
        measure.target == HAS_FAILED,
        measure.target == IS_DOWN,
        model.problem.has_clocks,
        model.problem.is_timed,
        math.log(len(model.diagrams.tops)) / 3,
    ]
    nodes, pooling = np.zeros((len(node_of), NODE_FEATURES), np.float32), np.zeros(len(node_of), np.float32)
    nodes[np.arange(events.count, len(nodes)), np.array(kinds, int)] = 1
    nodes[: events.count, len(JOINTS) :][:, :EVENT_FEATURES], pooling[: events.count] = events.columns(), events.shares
    nodes[events.count :, len(JOINTS) + EVENT_FEATURES : -TREE_FEATURES] = np.reshape(rows, (-1, JOINT_FEATURES))
    nodes[:, -TREE_FEATURES:] = summary
    nodes = np.nan_to_num(nodes).clip(-LARGEST_FEATURE, LARGEST_FEATURE)
    # An input hears each of its parents in full, and a parent hears its inputs by their share of the rough value.
    # The top also hears itself, so that there is always an edge.
    children, parents, roles = np.array([*links, (node_of[tree.top],) * 2 + (0,)], np.int64).T
    return Graph(
        nodes,
        np.stack([np.append(children, parents), np.append(parents, children)]),
        np.append(2 * roles, 2 * roles + 1),
        np.concatenate([weights, [0], 1 / np.sqrt(np.bincount(children)[children[:-1]]), [0]]).astype(np.float32),
        pooling,
        np.zeros(len(nodes), np.int64),
        nodes[:1, -TREE_FEATURES:].copy(),
    )


def without_edges(graph: Graph) -> Graph:
    """The baseline that shows what the messages add."""
    return graph._replace(edge_weights=np.zeros_like(graph.edge_weights))
