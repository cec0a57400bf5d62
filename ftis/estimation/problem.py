"""A tree made ready for the simulator. Each costly step is taken once, and only if something asks for it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ftis.core.arrays import Array
from ftis.core.progress import report, work_time
from ftis.dynamics.system import Layout, lay_out
from ftis.guide.surrogate import Surrogate, build_surrogate
from ftis.guide.tables import UNDRAWN, build_guide, cell_edges, leaf_outlooks, no_guide
from ftis.logic.circuit import Circuit
from ftis.logic.diagram import DiagramBudget, compile_circuit
from ftis.logic.formula import structure_function
from ftis.logic.truncation import CutSetSubstitute
from ftis.simulation.simulator import Simulator
from ftis.tree.elements import Event
from ftis.tree.model import Tree, relevant_part
from ftis.tree.rules import check_dynamics

# One grid of cells serves horizons down to this share of its own. Beyond that its many cells cost more than they save.
GRID_SPAN = 1024


class Problem:
    def __init__(self, tree: Tree, times: Array, budget: DiagramBudget | None = None) -> None:
        self.tree = relevant_part(tree)
        self.times = times  # rising, distinct
        self.budget = budget or DiagramBudget()
        self.is_guide_complete = True
        self.kept: set[str] = set()  # constant events that stay in the diagram, since they will be varied
        self._guided: list[tuple[float, Simulator]] = []

    @cached_property
    def layout(self) -> Layout:
        check_dynamics(self.tree)
        return lay_out(self.tree)

    @cached_property
    def surrogate(self) -> Surrogate:
        return build_surrogate(self.layout)

    def leaf_outlooks(self, times: Array) -> tuple[Array, Array]:
        """Each leaf's Q and W at these times, seen from the start, shaped (leaf, time)."""
        edges = np.concatenate([[0], np.outer(times, [1 - 1e-9, 1]).ravel()])
        chance, frequency = self._from_start(edges)
        return chance[:, 2::2], frequency[:, 2::2]

    def _from_start(self, edges: Array) -> tuple[Array, Array]:
        leaves, chance, frequency = leaf_outlooks(self.layout, self.surrogate, edges, np.zeros(1))
        has_coin = (leaves["event"] >= 0) & (self.layout.system.events["coin"][leaves["event"]] >= 0)
        rows = leaves["row"] + UNDRAWN * has_coin
        return chance[rows], frequency[rows]

    @cached_property
    def circuit(self) -> Circuit:
        """The surrogate's circuit. Where a diagram is over the budget, cut sets take its place."""
        report("building the decision diagram")
        surrogate = self.surrogate
        deadline = self.budget.deadline + max(self.budget.deadline - work_time(), 0)
        ends = np.unique(self.times[[0, -1]])
        substitute = CutSetSubstitute(lambda: self.leaf_outlooks(ends)[0], len(surrogate.leaves) - 1, deadline)
        circuit = compile_circuit(surrogate.formula, surrogate.root, len(surrogate.leaves), self.budget, substitute)
        self.is_guide_complete = substitute.is_complete
        return circuit

    def expected_chance(self, horizon: float) -> float:
        """What the surrogate takes for the chance of failing by the horizon: the guide's h at the start."""
        widths, chances, _, frequencies = self.top_outlook(horizon)
        expected = float(frequencies @ widths)
        return (float(chances[0]) + expected) / (1 + expected)

    def top_outlook(self, horizon: float) -> tuple[Array, Array, Array, Array]:
        """Over a grid of cells from the start: their widths, the top's Q, each leaf's share of W, and the top's W."""
        edges = cell_edges(self.layout, horizon, horizon)
        chance, frequency = self._from_start(edges)
        values = self.circuit.probabilities(chance, 1 - chance)
        shares = np.maximum(self.circuit.birnbaum(values), 0) * frequency
        return np.diff(edges, prepend=0), values[self.circuit.top, 0], shares, shares.sum(axis=0)

    @cached_property
    def diagram(self) -> Circuit:
        """The exact circuit of a static tree, with leaf i for event i. Past the budget it is refused."""
        report("building the decision diagram")
        return compile_circuit(*structure_function(self.tree, self.kept), len(self.tree.events), self.budget)

    def varied(self, events: Mapping[str, Event], times: Array | None = None, *, same_logic: bool = True) -> "Problem":
        """With other figures for some events. While none of those turns to or from 0, the diagrams need no
        rebuilding."""
        tree = replace(self.tree, elements=[events.get(element.name, element) for element in self.tree.elements])
        other = Problem(tree if events else self.tree, self.times if times is None else times, self.budget)
        kept = ("diagram", "circuit", "is_guide_complete") if same_logic else ("diagram",)
        vars(other).update({name: value for name, value in vars(self).items() if name in kept})
        return other

    @cached_property
    def plain(self) -> Simulator:
        return Simulator(self.layout.system, no_guide())

    def guided(self, horizon: float) -> Simulator:
        """The untuned guided simulator. Horizons share one where they can, and with it the cache."""
        for earliest, simulator in self._guided:
            if earliest <= horizon <= simulator.guide.edges[-1]:
                return simulator
        earliest = min(max(self.times[0], horizon / GRID_SPAN), horizon)
        guide = build_guide(self.layout, self.surrogate, self.circuit, cell_edges(self.layout, earliest, horizon))
        self._guided.append((earliest, Simulator(self.layout.system, guide)))
        return self._guided[-1][1]
