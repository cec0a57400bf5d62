"""The static surrogate: a monotone formula that holds in every state in which the top is down.

Its leaves are the events, the negated events, and flags through which it sees the dynamic elements' memory. Where it
cannot be exact it errs toward failure, which wastes runs, rather than away from it, which would hide a way to fail.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ftis.dynamics.system import DOWN, FIRED, SPARE, Layout
from ftis.logic.formula import FALSE, TRUE, Formula
from ftis.tree.elements import Gate
from ftis.tree.rules import negations

MAX_ROUNDS = 40  # of triggers that fail triggers; a longer chain of them is left to the defensive share
RIVAL_ROUNDS, RESTRICTION_ROUNDS = 2, 3  # each doubles the formula, and later ones change little
BROAD_SHARE = 0.1  # of the gate-by-gate circuit, where cut sets take a diagram's place


class Literal(NamedTuple):
    event: int
    negated: bool = False


class Flag(NamedTuple):
    """While its slot is 0 it holds with `probability` and comes to hold at `rate`. After that it is settled."""

    slot: int
    value: int
    holds_at_value: bool  # and the opposite at any other value
    probability: float
    rate: float = 0.0
    is_discount: bool = False  # it stands for no failure, only for the chance that one comes in its turn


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
        self.tree, self.system, self.node_of = layout.tree, layout.system, layout.node_of
        self.formula = Formula()
        self.leaves: dict[Literal | Flag, int] = {Literal(event): event for event in range(len(self.tree.events))}
        self.is_coherent = not negations(self.tree)
        self.rivals: dict[str, list[Gate]] = {}
        for gate in self.tree.gates:
            for child in gate.children if self._record(gate.name, "kind") == SPARE else ():
                self.rivals.setdefault(child, []).append(gate)

    def build(self) -> Surrogate:
        # Triggers and rivals can form loops, so each round reads the last. Rising from "nothing fails" closes them.
        failed = dict.fromkeys(self.node_of, FALSE)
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

    def _record(self, name: str, field: str) -> int:
        return int(self.system.nodes[field][self.node_of[name]])

    def _leaf(self, leaf: Literal | Flag) -> int:
        return self.formula.leaf(self.leaves.setdefault(leaf, len(self.leaves)))

    def _round(self, before: dict[str, int], restricted: bool) -> dict[str, int]:
        formula = self.formula
        causes = self._causes(before)
        conditions = self._conditions(before) if restricted else {}
        failed: dict[str, int] = {}
        working: dict[str, int] = {}
        for index, event in enumerate(self.tree.events):
            can_fail = event.failure_rate or event.probability
            own = formula.any_of([formula.leaf(index) if can_fail else FALSE, *causes.get(event.name, ())])
            failed[event.name] = formula.all_of([own, *conditions[event.name]]) if event.name in conditions else own
            if not self.is_coherent:
                working[event.name] = self._leaf(Literal(index, negated=True))
        for gate in self.tree.gates:
            down = [failed[child] for child in gate.children]
            if self._record(gate.name, "memory"):
                own = self._dynamic_gate(gate, down, before)
                # Whether it will go on working is beyond the surrogate; that it works now is not.
                working[gate.name] = TRUE if self.is_coherent else self._works_now(gate.name)
            elif self.is_coherent:
                own = formula.at_least(gate.failing_counts[0], down)
            else:
                (fewest, most), up = gate.failing_counts, [working[child] for child in gate.children]
                own = formula.all_of([formula.at_least(fewest, down), formula.at_least(len(up) - most, up)])
                too_few, too_many = formula.at_least(len(up) - fewest + 1, up), formula.at_least(most + 1, down)
                working[gate.name] = formula.any_of([too_few, too_many])
            failed[gate.name] = formula.all_of([own, *conditions[gate.name]]) if gate.name in conditions else own
        return failed

    def _works_now(self, name: str) -> int:
        return self._leaf(Flag(DOWN + self.node_of[name], 1, False, 1.0))

    def _discounts(self, children: Sequence[str], dormancies: Sequence[float]) -> list[int]:
        """Of n rare failures in any order, 1/n! come in the given one. So the child with k still to fail behind it
        counts 1/(k + 1) until it is down, and more if those can fail while they wait."""
        flags = []
        for position, child in enumerate(children[:-1]):
            share = (1 + sum(dormancies[position + 1 :])) / (len(children) - position)
            if share < 1:
                flags.append(self._leaf(Flag(DOWN + self.node_of[child], 1, True, share, is_discount=True)))
        return flags

    def _dormancy(self, name: str) -> float:
        node, events = self.node_of[name], self.system.events
        is_asleep = node < len(events) and name not in self.tree._spares.joined_to_top
        return float(events["dormancy"][node]) if is_asleep else 1.0

    def _causes(self, before: dict[str, int]) -> dict[str, list[int]]:
        causes: dict[str, list[int]] = {}
        records = self.system.dependencies[len(self.system.dependencies) - len(self.tree.dependencies) :]
        for dependency, record in zip(self.tree.dependencies, records, strict=True):
            chance = float(dependency.probability)
            coin = int(chance) if chance in (0, 1) else self._leaf(Flag(int(record["status"]), FIRED, True, chance))
            for name in dependency.dependents:
                causes.setdefault(name, []).append(self.formula.all_of([coin, before[dependency.trigger]]))
        return causes

    def _conditions(self, before: dict[str, int]) -> dict[str, list[int]]:
        conditions: dict[str, list[int]] = {}
        for restriction in self.tree.restrictions:
            for position, name in enumerate(restriction.children):
                if restriction.kind == "seq":
                    needed = [before[earlier] for earlier in restriction.children[:position]]
                else:
                    needed = [self._works_now(other) for other in restriction.children if other != name]
                conditions.setdefault(name, []).extend(needed)
        return conditions

    def _dynamic_gate(self, gate: Gate, down: list[int], before: dict[str, int]) -> int:
        formula = self.formula
        if gate.kind != "spare":
            not_fail_safe = self._leaf(Flag(self._record(gate.name, "memory"), 1, False, 1.0))
            if gate.kind == "por":
                return formula.all_of([not_fail_safe, down[0]])
            return formula.all_of([not_fail_safe, *down, *self._discounts(gate.children, [0.0] * len(down))])
        unavailable = down[:1]
        for child, is_down in zip(gate.children[1:], down[1:], strict=True):
            wanted = [self._reaches(rival, child, before) for rival in self.rivals[child] if rival is not gate]
            not_ours = self._leaf(Flag(self._record(child, "holder"), self.node_of[gate.name], False, 1.0))
            unavailable.append(formula.any_of([is_down, formula.all_of([not_ours, formula.any_of(wanted)])]))
        if all(len(self.rivals[child]) == 1 for child in gate.children):
            unavailable += self._discounts(gate.children, [self._dormancy(child) for child in gate.children])
        return formula.all_of(unavailable)

    def _reaches(self, gate: Gate, child: str, before: dict[str, int]) -> int:
        """The gate has no child left before this one. That a third gate takes one of those is a flag with a rate."""
        gone = []
        for position, earlier in enumerate(gate.children[: list(gate.children).index(child)]):
            lost = FALSE
            if position and len(self.rivals[earlier]) > 1:
                rate = self._fastest_claim(earlier)
                lost = self._leaf(Flag(self._record(earlier, "holder"), self.node_of[gate.name], False, 0.0, rate))
            gone.append(self.formula.any_of([before[earlier], lost]))
        return self.formula.all_of(gone)

    def _fastest_claim(self, child: str) -> float:
        rates = self.system.events["failure"]
        primaries = [self.node_of[gate.children[0]] for gate in self.rivals[child]]
        return float(sum(rates[node] if node < len(rates) and rates[node] else rates.max() for node in primaries))
