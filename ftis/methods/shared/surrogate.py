"""The static surrogate: a monotone formula that holds in every state in which the top is down.

Its leaves are the events, the negated events, and flags through which it sees the dynamic elements' memory. Where it
cannot be exact it errs toward failure, which wastes runs, rather than away from it, which would hide a way to fail.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.logic.formula import FALSE, TRUE, Formula
from ftis.model.derived import Window
from ftis.model.elements import CommonStart, Event, Gate
from ftis.model.rules import negations
from ftis.model.walks import below
from ftis.process.system import DOWN, FIRED, Layout
from ftis.runtime.arrays import TINY

MAX_ROUNDS = 40  # of triggers that fail triggers; a longer chain of them is left to the defensive share
RIVAL_ROUNDS, RESTRICTION_ROUNDS = 2, 3  # each doubles the formula, and later ones change little
BROAD_SHARE = 0.1  # of the gate-by-gate circuit, where cut sets take a diagram's place


class Literal(NamedTuple):
    event: int
    negated: bool = False
    scale: float = 1.0  # on its failure rate


class Flag(NamedTuple):
    """While its slot is 0 it holds with `probability` and comes to hold at `rate`. Any other value settles it: for
    good, or under repair until it has drifted back at the rate `relaxation`."""

    slot: int
    value: int
    holds_at_value: bool  # and the opposite at any other value
    probability: float
    rate: float = 0.0
    is_discount: bool = False  # it stands for no failure, only for the chance that one comes in its turn
    relaxation: float = 0.0


@dataclass(frozen=True)
class Surrogate:
    formula: Formula
    root: int
    leaves: list[Literal | Flag]  # leaf i is event i; the last is a constant that only substitutes for a diagram use
    is_coherent: bool


def build_surrogate(layout: Layout) -> Surrogate:
    return _Builder(layout).build()


class _Builder:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.tree, self.system = layout, layout.tree, layout.system
        self.formula = Formula()
        self.leaves: dict[Literal | Flag, int] = {Literal(event): event for event in range(len(self.tree.events))}
        self.is_coherent = not negations(self.tree)
        self.rivals: dict[str, list[Gate]] = {}
        for gate in self.tree.gates:
            for child in gate.children if gate.kind == "spare" else ():
                self.rivals.setdefault(child, []).append(gate)
        self._relaxations: dict[str, float] = {}

    def build(self) -> Surrogate:
        # Triggers and rivals can form loops, so each round reads the last. Rising from "nothing fails" closes them.
        failed = dict.fromkeys(self.layout.node_of, FALSE)
        shared = sum(len(gates) for gates in self.rivals.values() if len(gates) > 1)
        for _ in range(min(len(self.tree.dependencies) + min(shared, RIVAL_ROUNDS) + 1, MAX_ROUNDS)):
            before, failed = failed, self._round(failed, restricted=False)
            if failed == before:
                break
        # A restriction only takes ways away, so every further round is still on the safe side.
        for _ in range(min(len(self.tree.restrictions), RESTRICTION_ROUNDS)):
            failed = self._round(failed, restricted=True)
        leaves = [*self.leaves, Flag(0, 0, False, BROAD_SHARE)]
        return Surrogate(self.formula, failed[self.tree.top], leaves, self.is_coherent)

    def _leaf(self, leaf: Literal | Flag) -> int:
        return self.formula.leaf(self.leaves.setdefault(leaf, len(self.leaves)))

    def _records(self, names: Iterable[str]) -> NDArray[Any]:
        """Of the events at or under these elements."""
        inside = (name for name in below(names, self.tree._by_name) if isinstance(self.tree[name], Event))
        return self.system.events[sorted(self.layout.own_node_of[name] for name in inside)]

    def _flag(self, about: str, slot: Any, value: int, holds: bool, chance: float, **more: Any) -> int:
        """It drifts back about as fast as the events under the element that it is `about` are repaired."""
        if about not in self._relaxations:
            rates = self._records([about])["recovery"] if about in self.layout.recovering else np.zeros(1)
            self._relaxations[about] = float(np.exp(np.log(rates[rates > 0]).mean())) if rates.any() else 0.0
        return self._leaf(Flag(int(slot), value, holds, float(chance), relaxation=self._relaxations[about], **more))

    def _round(self, before: dict[str, int], restricted: bool) -> dict[str, int]:
        formula, causes = self.formula, self._causes(before)
        conditions = self._conditions(before) if restricted else {}
        failed: dict[str, int] = {}
        working: dict[str, int] = {}

        def finish(name: str, own: int) -> None:
            own = formula.any_of([own, *causes[name]]) if name in causes else own
            failed[name] = formula.all_of([own, *conditions[name]]) if name in conditions else own

        for index, event in enumerate(self.layout.events[: len(self.tree.events)]):
            # Under repair a Bernoulli draw's victim stays down after its trigger has come back.
            can_fail = (
                event.failure_rate
                or event.probability
                or event.down is not None
                or (event.name in causes and event.name in self.layout.recovering)
            )
            is_window = isinstance(event, Window)  # it opens and closes without any failure
            finish(event.name, TRUE if is_window else formula.leaf(index) if can_fail or event.start else FALSE)
            if not self.is_coherent:
                working[event.name] = TRUE if is_window else self._leaf(Literal(index, negated=True))
        for gate in self.tree.gates:
            down = [failed[child] for child in gate.children]
            if gate.kind == "delay":
                own, working[gate.name] = (
                    formula.all_of([*down, self._leaf(Literal(self.layout.countdown_of[gate.name]))]),
                    TRUE,
                )
            elif not gate.is_static and gate.name not in self.layout.plain_spares:
                own = self._spare_gate(gate, down, before) if gate.kind == "spare" else self._priority_gate(gate, down)
                # Whether it will go on working is beyond the surrogate; that it works now is not.
                working[gate.name] = TRUE if self.is_coherent else self._works_now(gate.name)
            elif self.is_coherent:
                own = formula.at_least(gate.failing_counts[0], down)
            else:
                (fewest, most), up = gate.failing_counts, [working[child] for child in gate.children]
                own = formula.all_of([formula.at_least(fewest, down), formula.at_least(len(up) - most, up)])
                too_few, too_many = formula.at_least(len(up) - fewest + 1, up), formula.at_least(most + 1, down)
                working[gate.name] = formula.any_of([too_few, too_many])
            finish(gate.name, own)
        return failed

    def _works_now(self, name: str) -> int:
        return self._flag(name, DOWN + self.layout.node_of[name], 1, False, 1.0)

    def _discounts(self, children: Sequence[str], dormancies: Sequence[float]) -> list[int]:
        """Of n rare failures in any order, 1/n! come in the given one. So the child with k still to fail behind it
        counts 1/(k + 1) until it is down, and more if those can fail while they wait."""
        shares = ((1 + sum(dormancies[place + 1 :])) / (len(children) - place) for place in range(len(children)))
        return [
            self._flag(child, DOWN + self.layout.node_of[child], 1, True, share, is_discount=True)
            for child, share in zip(children, shares, strict=True)
            if share < 1
        ]

    def _dormancy(self, name: str) -> float:
        event = self.tree[name]
        is_asleep = isinstance(event, Event) and name not in self.tree._spares.joined_to_top and not event.start
        return float(self.system.events["dormancy"][self.layout.own_node_of[name]]) if is_asleep else 1.0

    def _bernoulli(self, name: str, about: str) -> int:
        record = self.system.dependencies[self.layout.bernoulli_of[name]]
        chance = float(record["probability"])
        return int(chance) if chance in (0, 1) else self._flag(about, record["status"], FIRED, True, chance)

    def _causes(self, before: dict[str, int]) -> dict[str, list[int]]:
        causes: dict[str, list[int]] = {}
        for dependency in self.tree.dependencies:
            bernoulli = self._bernoulli(dependency.name, dependency.trigger) if dependency.is_probabilistic else TRUE
            trigger = TRUE if isinstance(dependency, CommonStart) else before[dependency.trigger]
            for name in dependency.dependents:
                causes.setdefault(name, []).append(self.formula.all_of([bernoulli, trigger]))
        return causes

    def _conditions(self, before: dict[str, int]) -> dict[str, list[int]]:
        conditions: dict[str, list[int]] = {}
        for restriction in self.tree.restrictions:
            for position, name in enumerate(restriction.children):
                earlier = restriction.children[:position]
                if restriction.kind == "mutex":
                    needed = [self._works_now(other) for other in restriction.children if other != name]
                elif restriction.name in self.layout.recovering:
                    needed = self._in_turn_under_repair(name, earlier, before)
                else:
                    needed = [before[other] for other in earlier]
                conditions.setdefault(name, []).extend(needed)
        return conditions

    def _in_turn_under_repair(self, name: str, earlier: Sequence[str], before: dict[str, int]) -> list[int]:
        """The child fails while those to its left are down, and may then outlast them: that is a second leaf for it,
        with its rate cut to their share of the time. A gate, or a dependent, is left unrestricted."""
        node = self.layout.node_of[name]
        if node >= len(self.tree.events) or not earlier:
            return []
        lefts = [self._records([other]) for other in earlier]
        share = math.prod(
            min(float((own["failure"] / np.maximum(own["failure"] + own["recovery"], TINY)).sum()), 1) for own in lefts
        )
        return [
            self.formula.any_of(
                [self._leaf(Literal(node, scale=share)), self.formula.all_of(before[other] for other in earlier)]
            )
        ]

    def _priority_gate(self, gate: Gate, down: list[int]) -> int:
        in_order = self._flag(gate.name, self.system.nodes["memory"][self.layout.own_node_of[gate.name]], 1, False, 1.0)
        if gate.kind == "por":
            return self.formula.all_of([in_order, down[0]])
        return self.formula.all_of([in_order, *down, *self._discounts(gate.children, [0.0] * len(down))])

    def _holder_flag(self, gate: Gate, child: str, chance: float, rate: float = 0.0) -> int:
        """That the child is, or will be, another gate's."""
        slot = self.system.nodes["holder"][self.layout.node_of[child]]
        return self._flag(gate.name, slot, self.layout.own_node_of[gate.name], False, chance, rate=rate)

    def _spare_gate(self, gate: Gate, down: list[int], before: dict[str, int]) -> int:
        formula, unavailable = self.formula, []
        for position, (child, is_down) in enumerate(zip(gate.children, down, strict=True)):
            ways = [is_down]
            if wanted := [self._reaches(rival, child, before) for rival in self.rivals[child] if rival is not gate]:
                may_lose = position or gate.name in self.layout.recovering
                ways += (
                    [formula.all_of([self._holder_flag(gate, child, 1.0), formula.any_of(wanted)])] if may_lose else []
                )
            if position and child in self.layout.bernoulli_of:
                ways.append(self._bernoulli(child, gate.children[0]))
            unavailable.append(formula.any_of(ways))
        if all(len(self.rivals[child]) == 1 for child in gate.children):
            unavailable += self._discounts(gate.children, [self._dormancy(child) for child in gate.children])
        return formula.all_of(unavailable)

    def _reaches(self, gate: Gate, child: str, before: dict[str, int]) -> int:
        """The gate has no child left before this one. That a third gate takes one of those is a flag with a rate."""
        gone = []
        for position, earlier in enumerate(gate.children[: list(gate.children).index(child)]):
            ways = [before[earlier]]
            if position and len(self.rivals[earlier]) > 1:
                rate = float(self._records(rival.children[0] for rival in self.rivals[earlier])["failure"].sum())
                ways.append(self._holder_flag(gate, earlier, 0.0, rate))
            if position and earlier in self.layout.bernoulli_of:
                ways.append(self._bernoulli(earlier, gate.children[0]))
            gone.append(self.formula.any_of(ways))
        return self.formula.all_of(gone)
