"""Solving a tree's independent modules one by one, the smallest first, for as long as that is quick."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ftis.errors import TooLargeError, attempt
from ftis.logic.circuit import Circuit
from ftis.logic.decomposition import Decomposition, cut_into_modules, uncut
from ftis.logic.diagram import DiagramBudget, compile_circuit
from ftis.methods.costs import MODULE_SECONDS
from ftis.methods.exact.delay import delayed_unavailability, is_delay_at_top
from ftis.methods.exact.diagram import formula_falls
from ftis.methods.exact.lone import OUT_OF_TIME, closed_forms, has_closed_form
from ftis.methods.exact.solver import Bounds, Gaps, solve_chain
from ftis.model.derived import FOREVER, Wave, Window
from ftis.model.elements import Event
from ftis.model.measures import UNAVAILABILITY, UNRELIABILITY, Measure
from ftis.model.rules import check_dynamics, negations
from ftis.model.traits import DEPENDENT, INDEPENDENT, LAWS, OPERATIONS, PRESENT, TIMED, Support
from ftis.model.tree import Tree
from ftis.process.layout import lay_out
from ftis.runtime.arrays import Array
from ftis.runtime.runner import Runner

CUTTING = Support("cutting into modules", f"{INDEPENDENT} {DEPENDENT} {LAWS} {TIMED} {OPERATIONS} {PRESENT} formula")
# A chain that turns out too large has used about this share of its time, on the search alone.
WASTED_SHARE = 0.3


class SolvedModules:
    """Arrays are shaped (module, time). A module that is still open has the chance 0."""

    def __init__(
        self,
        tree: Tree,
        measure: Measure,
        times: Array,
        budget: DiagramBudget,
        whole: bool = False,
        *,
        exact: bool = True,
    ) -> None:
        self.measure, self.times, self.is_coherent = measure, times, not negations(tree)
        # A mean over time or a frequency is no product of the modules' own.
        is_product = measure.is_probability and not measure.is_mean and not whole and CUTTING.takes(tree)
        self.modules = cut_into_modules(tree, first_failure=measure == UNRELIABILITY) if is_product else uncut(tree)
        circuit = attempt(lambda: _circuit_of(self.modules, budget))
        self.modules = self.modules if circuit else uncut(tree)
        self.circuit = circuit or _circuit_of(self.modules, budget)
        self.down, self.half_gaps = np.zeros((2, len(self.modules.trees), len(times)))
        self.up = np.ones_like(self.down)
        self.open = {leaf: module for leaf, module in enumerate(self.modules.trees) if isinstance(module, Tree)}
        self.states, self.refusal = 0, TooLargeError("the tree has too many modules to solve; use --method guided")
        if exact:
            self._solve_lone_events()
        else:
            self.open = {
                leaf: module if isinstance(module, Tree) else Tree(module.name, [module])
                for leaf, module in enumerate(self.modules.trees)
            }

    def _solve_lone_events(self) -> None:
        lone = {leaf: module for leaf, module in enumerate(self.modules.trees) if isinstance(module, Event)}
        if self.measure == UNRELIABILITY:
            for event in lone.values():
                if formula_falls(event, float(self.times[-1])):
                    check_dynamics(Tree(event.name, [event]))
            lone = {leaf: _for_good(event) for leaf, event in lone.items()}
        self.open |= {
            leaf: Tree(event.name, [event])
            for leaf, event in lone.items()
            if event.down is not None or not has_closed_form(event)
        }
        if lone := {leaf: event for leaf, event in lone.items() if leaf not in self.open}:
            self.down[list(lone)], self.up[list(lone)], _ = closed_forms(list(lone.values()), self.times)

    def solve(self, runner: Runner, seconds: float, gaps: Gaps) -> None:
        """As many of the open modules as these nominal seconds allow."""
        known: dict[bytes, Bounds] = {}  # plants are full of like trains
        for leaf, tree in sorted(self.open.items(), key=lambda item: len(item[1].events)):
            if runner.is_spent():
                self.refusal = TooLargeError(OUT_OF_TIME)
            if seconds < MODULE_SECONDS or runner.is_spent():
                return
            check_dynamics(tree)
            try:
                if self.measure == UNAVAILABILITY and is_delay_at_top(tree):
                    self._accept(leaf, bounds := delayed_unavailability(tree, self.times, runner, seconds))
                    seconds -= MODULE_SECONDS + bounds.seconds
                    continue
                layout = lay_out(tree)
                key = repr([np.asarray(module).tolist() for module in layout.system]).encode()
                if key not in known:
                    known[key] = solve_chain(layout, self.measure, self.times, runner, seconds, gaps)
                    seconds -= MODULE_SECONDS + known[key].seconds
                self._accept(leaf, known[key])
            except TooLargeError as error:
                self.refusal, seconds = error, seconds * (1 - WASTED_SHARE)

    def _accept(self, leaf: int, bounds: Bounds) -> None:
        self.half_gaps[leaf] = (bounds.high - bounds.low) / 2
        self.down[leaf] = bounds.low + self.half_gaps[leaf]
        self.up[leaf] = np.maximum(1 - self.down[leaf], 0)
        self.states += bounds.states
        del self.open[leaf]

    def top(self, estimates: Mapping[int, Sequence[float]]) -> tuple[Array, Array, Array]:
        """With these values for the open modules: the top's value, its derivative by each module's, and half of the gap
        that the chains' frontiers leave."""
        down, up = self.down.copy(), self.up.copy()
        for leaf, values in estimates.items():
            down[leaf], up[leaf] = values, 1 - np.array(values)
        chances = self.circuit.probabilities(down, up)
        if not estimates and not self.half_gaps.any():
            return chances[self.circuit.top, 0], np.zeros_like(down), np.zeros(len(self.times))
        slopes = self.circuit.birnbaum(chances)
        return chances[self.circuit.top, 0], slopes, (np.abs(slopes) * self.half_gaps).sum(axis=0)

    def most(self, highs: Mapping[int, Sequence[float]]) -> Array:
        """The top's upper bound, from those of the open modules."""
        if len(self.modules.trees) == 1:
            return np.array(highs[0])
        values, _, half_gaps = self.top(highs)
        return values + half_gaps if self.is_coherent else np.ones(len(self.times))

    @property
    def details(self) -> dict[str, Any]:
        if self.open:
            return {"parts": len(self.modules.trees), "parts_simulated": len(self.open)}
        return {"solver": "chain", "states": self.states, "parts": len(self.modules.trees)}


def _for_good(event: Event) -> Event:
    """Down from its first failure on."""
    if isinstance(event, Window):
        return replace(event, wave=Wave(event.wave.first, FOREVER, FOREVER))
    return replace(event, repair_rate=0.0, repair=None, down=event.down and 0.0)


def _circuit_of(modules: Decomposition, budget: DiagramBudget) -> Circuit:
    return compile_circuit(modules.formula, modules.root, len(modules.trees), budget)
