"""A question about a tree, made ready for the solvers. Each costly step is taken once, and only if one asks for it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ftis.errors import TooLargeError
from ftis.logic.circuit import Circuit
from ftis.logic.diagram import DiagramBudget, compile_circuit
from ftis.logic.formula import Formula, structure_function
from ftis.model.capacity import measuring_shortfall
from ftis.model.elements import Element
from ftis.model.lowering import lowered
from ftis.model.measures import MEAN_SHORTFALL, UNRELIABILITY, Measure
from ftis.model.rules import check_dynamics, check_visits
from ftis.model.traits import TRAITS, Trait, traits_of
from ftis.model.tree import Tree
from ftis.process.clocks import ClockRules, build_clock_rules
from ftis.process.layout import lay_out
from ftis.process.system import Layout
from ftis.runtime.arrays import Array
from ftis.runtime.progress import report

# The states that are explored for the guide and the check for missed probability. Solving for h over them takes a few
# tenths of a second.
LIKELIEST_STATES = 1500
Built = TypeVar("Built")


@dataclass(frozen=True, eq=False)
class Problem:
    tree: Tree
    times: Array  # rising, distinct
    budget: DiagramBudget = field(default_factory=DiagramBudget)
    measure: Measure = UNRELIABILITY
    likeliest_states: int = LIKELIEST_STATES
    # Shared by the problems that are made from this one. A circuit is known by its formula, so none can be stale.
    circuits: dict[Hashable, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "tree", measuring_shortfall(lowered(self.tree), self.measure == MEAN_SHORTFALL))

    def changed(self, events: Mapping[str, Element] | None = None, **fields: Any) -> "Problem":
        """With other fields, or with other figures for some elements of the lowered tree."""
        if events:
            fields["tree"] = replace(self.tree, elements=[events.get(item.name, item) for item in self.tree.elements])
        other = replace(self, **fields)
        if other.tree is self.tree and not self.has_clocks:
            vars(other).update({name: vars(self)[name] for name in vars(self).keys() & {"layout"}})
        return other

    def derived(self, build: Callable[["Problem"], Built]) -> Built:
        """What a method builds from this problem, kept for as long as the problem is. So is its refusal."""
        known = vars(self).setdefault("_derived", {})
        if build not in known:
            try:
                known[build] = build(self)
            except TooLargeError as refusal:
                known[build] = refusal
        if isinstance(known[build], TooLargeError):
            raise known[build]
        return known[build]

    def compiled(self, kind: str, formula: Formula, root: int, leaves: int, build: Callable[[], Built]) -> Built:
        key = kind, tuple(formula.terms), root, leaves
        if key not in self.circuits:
            report("building the decision diagram")
            self.circuits[key] = build()
        return self.circuits[key]

    @property
    def horizon(self) -> float:
        return float(self.times[-1])

    @property
    def ceiling(self) -> float:
        return 1.0 if self.measure.is_probability else np.inf

    @property
    def _traits(self) -> list[Trait]:
        return [TRAITS[name] for name in traits_of(self.tree)]

    @cached_property
    def has_dependence(self) -> bool:
        return any(trait.is_dependent for trait in self._traits)

    @cached_property
    def has_clocks(self) -> bool:
        return any(trait.has_clocks for trait in self._traits)

    @cached_property
    def is_timed(self) -> bool:
        return any(trait.is_timed for trait in self._traits)

    @cached_property
    def layout(self) -> Layout:
        """For runs. Where there are laws, its rates are those of a Markov approximation, which only guides."""
        check_dynamics(self.tree)
        check_visits(self.tree, self.horizon)
        has_laws = traits_of(self.tree).keys() & {"life", "repair_law", "stock", "callout"}
        return lay_out(self.tree, self.horizon if has_laws else None)

    @cached_property
    def diagram(self) -> Circuit:
        """The exact circuit of a static tree, with leaf i for event i. Past the budget it is refused."""
        (formula, root), leaves = structure_function(self.tree), len(self.tree.events)
        return self.compiled(
            "exact", formula, root, leaves, lambda: compile_circuit(formula, root, leaves, self.budget)
        )

    @cached_property
    def clock_rules(self) -> ClockRules:
        return build_clock_rules(self.layout)
