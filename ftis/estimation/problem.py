"""A question about a tree, made ready for the solvers. Each costly step is taken once, and only if one asks for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ftis.core.arrays import Array
from ftis.core.measures import UNRELIABILITY, Measure
from ftis.core.progress import report, work_time
from ftis.dynamics.system import Layout, lay_out
from ftis.guide.surrogate import Surrogate, build_surrogate
from ftis.guide.tables import UNDRAWN, build_guide, cell_edges, cell_lanes, leaf_outlooks, no_guide
from ftis.logic.circuit import Circuit
from ftis.logic.diagram import DiagramBudget, compile_circuit
from ftis.logic.formula import structure_function
from ftis.logic.truncation import CutSetSubstitute
from ftis.simulation.simulator import Simulator
from ftis.tree.elements import Event
from ftis.tree.model import Tree, relevant_part
from ftis.tree.rules import check_dynamics, has_dependent_events

# One grid of cells serves horizons down to this share of its own. Beyond that its many cells cost more than they save.
GRID_SPAN = 1024
# The states that are explored for the guide and the witness. Solving for h over them takes a few tenths of a second.
LIKELIEST_STATES = 1500


@dataclass(frozen=True, eq=False)
class Problem:
    tree: Tree
    times: Array  # rising, distinct
    budget: DiagramBudget = field(default_factory=DiagramBudget)
    measure: Measure = UNRELIABILITY
    kept: frozenset[str] = frozenset()  # constant events that stay in the diagram, since they will be varied
    likeliest_states: int = LIKELIEST_STATES

    def __post_init__(self) -> None:
        object.__setattr__(self, "tree", relevant_part(self.tree))

    def changed(
        self, events: Mapping[str, Event] | None = None, *, same_logic: bool = True, **fields: Any
    ) -> "Problem":
        """With other fields, or other figures for some events. While none of those turns to or from 0, the logic is
        the same, and the diagrams need no rebuilding."""
        tree, shared = self.tree, ["diagram", "_guide_circuit"] if same_logic else ["diagram"]
        if events:
            tree = replace(tree, elements=[events.get(element.name, element) for element in tree.elements])
        else:
            shared += ["layout", "surrogate"]
        other = replace(self, tree=tree, **fields)
        vars(other).update({name: value for name, value in vars(self).items() if name in shared})
        return other

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    @property
    def ceiling(self) -> float:
        return 1.0 if self.measure.is_probability else np.inf

    @cached_property
    def has_dependence(self) -> bool:
        return has_dependent_events(self.tree)

    @cached_property
    def layout(self) -> Layout:
        check_dynamics(self.tree)
        return lay_out(self.tree)

    @cached_property
    def surrogate(self) -> Surrogate:
        return build_surrogate(self.layout)

    def leaf_outlooks(self, times: Array) -> tuple[Array, Array]:
        """Each leaf's Q and W at these times, seen from the start, shaped (leaf, time)."""
        return self._from_start((times, times))

    def _from_start(self, lanes: tuple[Array, Array]) -> tuple[Array, Array]:
        leaves, chance, frequency = leaf_outlooks(self.layout, self.surrogate, lanes, np.zeros(1))
        has_coin = (leaves["event"] >= 0) & (self.layout.system.events["coin"][leaves["event"]] >= 0)
        rows = leaves["row"] + UNDRAWN * has_coin
        return chance[rows], frequency[rows]

    @cached_property
    def _guide_circuit(self) -> tuple[Circuit, bool]:
        report("building the decision diagram")
        surrogate = self.surrogate
        deadline = self.budget.deadline + max(self.budget.deadline - work_time(), 0)
        ends = np.unique(self.times[[0, -1]])
        substitute = CutSetSubstitute(lambda: self.leaf_outlooks(ends)[0], len(surrogate.leaves) - 1, deadline)
        circuit = compile_circuit(surrogate.formula, surrogate.root, len(surrogate.leaves), self.budget, substitute)
        return circuit, substitute.is_complete

    @property
    def circuit(self) -> Circuit:
        """The surrogate's circuit. Where a diagram is over the budget, cut sets take its place."""
        return self._guide_circuit[0]

    @property
    def has_circuit(self) -> bool:
        return "_guide_circuit" in vars(self)

    @property
    def is_guide_complete(self) -> bool:
        """False if a search for cut sets has ended early."""
        return not self.has_circuit or self._guide_circuit[1]

    def expected_chance(self, horizon: float) -> float:
        """What the surrogate takes for the chance of failing by the horizon: the guide's h at the start."""
        starts, ends = cell_lanes(cell_edges(self.layout, horizon, horizon))
        chance, frequency = self._from_start((starts, ends))
        values = self.circuit.probabilities(chance, 1 - chance)
        expected = float((np.maximum(self.circuit.birnbaum(values), 0) * frequency).sum(axis=0) @ (ends - starts))
        return (float(values[self.circuit.top, 0, 0]) + expected) / (1 + expected)

    @cached_property
    def diagram(self) -> Circuit:
        """The exact circuit of a static tree, with leaf i for event i. Past the budget it is refused."""
        report("building the decision diagram")
        return compile_circuit(*structure_function(self.tree, self.kept), len(self.tree.events), self.budget)

    @cached_property
    def plain(self) -> Simulator:
        return Simulator.untuned(self.layout.system, no_guide(self.measure.target), self.measure.is_mean)

    @cached_property
    def _guided(self) -> list[tuple[float, Simulator]]:
        return []

    def guided(self, horizon: float) -> Simulator:
        """The untuned guided simulator. Horizons share one where they can, and with it the cache."""
        for earliest, simulator in self._guided:
            if earliest <= horizon <= simulator.guide.edges[-1]:
                return simulator
        earliest = min(max(self.times[0], horizon / GRID_SPAN), horizon)
        edges = cell_edges(self.layout, earliest, horizon)
        guide = build_guide(self.layout, self.surrogate, self.circuit, edges, self.measure.target)
        self._guided.append((earliest, Simulator.untuned(self.layout.system, guide, self.measure.is_mean)))
        return self._guided[-1][1]

    def at_time_zero(self, chances: list[float]) -> "Problem":
        """The tree as it starts, with these chances of being down and nothing left to happen."""
        still = {
            event.name: replace(event, failure_rate=0.0, repair_rate=0.0, probability=chance, phases=1, law=None)
            for event, chance in zip(self.tree.events, chances, strict=True)
        }
        return self.changed(still, same_logic=False, times=np.ones(1))
