"""The simulators of a problem, each built when first asked."""

from dataclasses import dataclass
from functools import cached_property

from ftis.methods.guided.clock_simulator import ClockSimulator
from ftis.methods.guided.simulator import Simulator
from ftis.methods.guided.tables import Guide, build_guide, no_guide
from ftis.methods.problem import Problem
from ftis.methods.shared.circuit import surrogate_of
from ftis.methods.shared.leaf_rows import cell_edges
from ftis.model.rules import check_frequency
from ftis.model.traits import DEPENDENT, INDEPENDENT, LAWS, Support

GUIDED_RUNS = Support("the method guided", f"{INDEPENDENT} {DEPENDENT} {LAWS}")
CONSTANT_RUNS = Support("the method constant, which --alpha and --beta imply,", "", f"{INDEPENDENT} {DEPENDENT}")
# One grid of cells serves horizons down to this share of its own. Beyond that its many cells cost more than they save.
GRID_SPAN = 1024


def guidance(problem: Problem) -> "Guidance":
    return problem.derived(Guidance)


@dataclass(frozen=True, eq=False)
class Guidance:
    problem: Problem

    @cached_property
    def unguided(self) -> Simulator:
        """What the method constant puts its factors on."""
        return self._simulator(no_guide(self.problem.measure.target))

    def _simulator(self, guide: Guide) -> Simulator:
        GUIDED_RUNS.require(self.problem.tree)
        untuned = Simulator.untuned(self.problem.layout.system, guide, self.problem.measure.is_mean)
        if not self.problem.has_clocks:
            return untuned
        if not self.problem.measure.is_probability:
            check_frequency(self.problem.tree, self.problem.measure.is_mean)
        return ClockSimulator(**vars(untuned), rules=self.problem.clock_rules)

    @cached_property
    def _guided(self) -> list[tuple[float, Simulator]]:
        return []

    def guided(self, horizon: float) -> Simulator:
        """The untuned guided simulator. Horizons share one where they can, and with it the cache."""
        GUIDED_RUNS.require(self.problem.tree)
        for earliest, simulator in self._guided:
            if earliest <= horizon <= simulator.guide.edges[-1]:
                return simulator
        earliest = min(max(self.problem.times[0], horizon / GRID_SPAN), horizon)
        edges = cell_edges(self.problem.layout, earliest, horizon)
        own = surrogate_of(self.problem)
        guide = build_guide(self.problem.layout, own.surrogate, own.circuit, edges, self.problem.measure.target)
        self._guided.append((earliest, self._simulator(guide)))
        return self._guided[-1][1]
