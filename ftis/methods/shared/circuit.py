"""The circuit of a problem's surrogate, and what it says from the start. Each part is built when first asked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ftis.logic.circuit import Circuit
from ftis.logic.diagram import compile_circuit
from ftis.logic.truncation import CutSetSubstitute
from ftis.methods.problem import Problem
from ftis.methods.shared.leaf_rows import UNDRAWN, LeafRows, cell_edges, cell_lanes, leaf_measures, leaf_rows
from ftis.methods.shared.surrogate import Surrogate, build_surrogate
from ftis.runtime.arrays import Array
from ftis.runtime.progress import work_time


def surrogate_of(problem: Problem) -> "SurrogateCircuit":
    return problem.derived(SurrogateCircuit)


@dataclass(frozen=True, eq=False)
class SurrogateCircuit:
    problem: Problem

    @cached_property
    def surrogate(self) -> Surrogate:
        return build_surrogate(self.problem.layout)

    def leaf_measures(self, times: Array) -> tuple[Array, Array]:
        """Each leaf's Q and W at these times, seen from the start, shaped (leaf, time)."""
        return self._from_start((times, times))

    @cached_property
    def _leaf_rows(self) -> LeafRows:
        return leaf_rows(self.problem.layout, self.surrogate, np.zeros(1))

    def _from_start(self, lanes: tuple[Array, Array]) -> tuple[Array, Array]:
        leaves, (chance, frequency) = self._leaf_rows.leaves, leaf_measures(self._leaf_rows, lanes)
        is_probabilistic = (leaves["event"] >= 0) & (
            self.problem.layout.system.events["bernoulli"][leaves["event"]] >= 0
        )
        rows = leaves["row"] + UNDRAWN * is_probabilistic
        return chance[rows], frequency[rows]

    @cached_property
    def _guide_circuit(self) -> tuple[Circuit, bool]:
        surrogate = self.surrogate
        return self.problem.compiled(
            "guide", surrogate.formula, surrogate.root, len(surrogate.leaves), self._build_guide_circuit
        )

    def _build_guide_circuit(self) -> tuple[Circuit, bool]:
        surrogate = self.surrogate
        deadline = self.problem.budget.deadline + max(self.problem.budget.deadline - work_time(), 0)
        ends = np.unique(self.problem.times[[0, -1]])
        substitute = CutSetSubstitute(lambda: self.leaf_measures(ends)[0], len(surrogate.leaves) - 1, deadline)
        circuit = compile_circuit(
            surrogate.formula, surrogate.root, len(surrogate.leaves), self.problem.budget, substitute
        )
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
        starts, ends = cell_lanes(cell_edges(self.problem.layout, horizon, horizon))
        chance, frequency = self._from_start((starts, ends))
        values = self.circuit.probabilities(chance, 1 - chance)
        expected = float((np.maximum(self.circuit.birnbaum(values), 0) * frequency).sum(axis=0) @ (ends - starts))
        return (float(values[self.circuit.top, 0, 0]) + expected) / (1 + expected)
