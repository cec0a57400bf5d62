"""The logic of a tree in terms of failures that can be forced, and of flags for what the dynamic elements remember.

The formula of a node is true exactly when the node is down. A flag keeps a priority gate from absorbing other ways to
fail, and a cause that is gone or outside the gate is a leaf of its own.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from ftis.logic.formula import FALSE, LEAF, Formula
from ftis.methods.problem import Problem
from ftis.methods.scenario import plan
from ftis.methods.scenario.scope import refusal
from ftis.model.derived import Wave, Window
from ftis.model.elements import CommonFailure, CommonStart, Dependency, Event, Gate
from ftis.model.rules import recovers
from ftis.model.walks import below
from ftis.process.system import DOWN

# Rough chances: that a spare which a rival has reached is still in its use; that a dependent has outlasted its
# trigger so far; and that the spares to the left of one were down too, for each of them.
IN_USE_CHANCE, STILL_DOWN_CHANCE, OTHER_SPARE_CHANCE = 0.5, 0.7, 0.1
MOST_FLAG_CHANCE = 0.9  # a flag is drawn false now and then, whatever its rough chance
COLD = 0.1  # under this dormancy, most failures of a spare come while it is in use
MOST_VISITS = 20_000  # to nodes within loops and chains of rivals, whose number can grow exponentially


class Leaf(NamedTuple):
    """With the fields of `plan.LEAF`."""

    chance: float
    kind: int
    event: int = 0
    source: int = -1
    other: int = 0
    slot: int = 0
    least: int = 0
    start: int = 0
    stop: int = 0
    shift: float = 0.0


class Enabling(NamedTuple):
    """A component ages at full speed only while all the names of one of its `ways` are down."""

    ways: list[list[str]]
    dormancy: float


class Condition(NamedTuple):
    """A formula, and the slot of the state that is at least `least` while it holds."""

    term: int
    slot: int
    least: int


class Logic:
    def __init__(self, problem: Problem) -> None:
        self.layout, self.tree, self.system = problem.layout, problem.tree, problem.layout.system
        self.formula, self.links = Formula(), list[int]()
        self.leaves, self._numbers = list[Leaf](), dict[Leaf, int]()
        self._terms, self._shift = dict[tuple[str, float], int](), 0.0
        self._windows: dict[Wave, int] = {}
        self._victims: dict[int, list[int]] = {}  # by primary
        self._open: dict[str, int] = {}  # the names being built, by depth
        self._loop_depth, self._visits = len(self.tree.elements), 0
        self._dependencies: dict[str, list[Dependency]] = {}
        for item in self.tree.dependencies:
            for name in dict.fromkeys(item.dependents):
                self._dependencies.setdefault(name, []).append(item)
        self._users: dict[str, list[tuple[Gate, int]]] = {}
        for gate in self.tree.gates:
            for place, child in enumerate(gate.children if gate.kind == "spare" else ()):
                self._users.setdefault(child, []).append((gate, place))
        self.enabling, self._gated = self._find_enabling()
        try:
            for element in (*self.tree.events, *self.tree.gates):
                self.term(element.name)
        except RecursionError:
            raise refusal(self.tree[self.tree.top], "its dependencies are nested too deeply") from None
        slowest = {}
        for primary, victims in self._victims.items():
            slowest[primary] = min(victims, key=self.system.events["recovery"].__getitem__)
        self.leaves = [
            leaf._replace(other=slowest[leaf.event]) if leaf.kind == plan.PAST else leaf for leaf in self.leaves
        ]

    def _find_enabling(self) -> tuple[dict[str, Enabling], dict[str, Callable[[], Condition]]]:
        """And the events that can count without what enables them, with the condition for that."""
        tree, enabling, gated = self.tree, dict[str, Enabling](), dict[str, Callable[[], Condition]]()
        triggers = below([item.trigger for item in tree.dependencies], tree._by_name)
        for child, users in self._users.items():
            for name in sorted(tree._spares.members[child]) if all(place for _, place in users) else ():
                event = tree[name]
                if isinstance(event, Event) and self.system.events[self.layout.own_node_of[name]]["awake"]:
                    dormancy = 1.0 if event.dormancy is None else event.dormancy
                    if dormancy < 1:
                        enabling[name] = Enabling([list(gate.children[:place]) for gate, place in users], dormancy)
                    if dormancy < COLD and child in triggers and len(users) == 1 and users[0][0].name not in triggers:
                        gated[name] = partial(self._reached, *users[0], frozenset())
        for held in tree.dependencies:
            if isinstance(held, CommonFailure) and held.sleeps and enabling.keys() >= set(held.dependents):
                members = [enabling[name] for name in held.dependents]
                ways = [way for own in members for way in own.ways if set(way).isdisjoint(held.dependents)]
                enabling |= {held.trigger: Enabling(ways, max(own.dormancy for own in members))} if ways else {}
        for item in tree.restrictions:
            for place, child in enumerate(item.children if item.kind == "seq" else ()):
                if place and isinstance(tree[child], Event):
                    enabling[child] = Enabling([list(item.children[:place])], 0.0)
                    gated[child] = partial(self._is_down, item.children[place - 1])
        return enabling, gated

    def _leaf(self, leaf: Leaf) -> int:
        leaf = leaf._replace(shift=self._shift)
        if self._numbers.setdefault(leaf, len(self.leaves)) == len(self.leaves):
            self.leaves.append(leaf)
        return self.formula.leaf(self._numbers[leaf])

    def _link(self, values: Iterable[int]) -> tuple[int, int]:
        start = len(self.links)
        self.links += values
        return start, len(self.links)

    def events_in(self, term: int) -> list[int]:
        """Those whose own failures can make the term true."""
        leaves, terms = self.leaves, map(self.formula.terms.__getitem__, self.formula.reachable(term))
        found = (leaves[inner.inputs[0]] for inner in terms if inner.threshold == LEAF)
        return sorted({leaf.event for leaf in found if leaf.kind <= plan.INITIAL})

    def term(self, name: str) -> int:
        """Within a loop of dependencies a name cannot be its own cause, so it is false where it is met again."""
        if (name, self._shift) in self._terms:
            return self._terms[name, self._shift]
        element = self.tree[name]
        if name in self._open:
            if name in self.layout.recovering:
                raise refusal(element, "under repair, it is in a loop of dependencies")
            self._loop_depth = min(self._loop_depth, self._open[name])
            self._count_visit(name)
            return FALSE
        depth = self._open[name] = len(self._open)
        outer, self._loop_depth = self._loop_depth, depth
        own = self._event(element) if isinstance(element, Event) else self._gate(element)  # type: ignore[arg-type]
        term = self.formula.any_of([own, *(self._caused(item, name) for item in self._dependencies.get(name, ()))])
        del self._open[name]
        if self._loop_depth >= depth:
            self._terms[name, self._shift] = term
        self._loop_depth = min(outer, self._loop_depth)
        return term

    def _count_visit(self, name: str) -> None:
        self._visits += 1
        if self._visits > MOST_VISITS:
            raise refusal(self.tree[name], "too many spares or dependencies are entwined with it")

    def _is_down(self, name: str) -> Condition:
        return Condition(self.term(name), DOWN + self.layout.node_of[name], 1)

    def _event(self, event: Event) -> int:
        index, formula = self.layout.own_node_of[event.name], self.formula
        if isinstance(event, Window):
            return self._leaf(Leaf(1.0, plan.IS_OPEN, self._windows.setdefault(event.wave, index)))
        own = self._leaf(Leaf(1.0, plan.OWN, index, -1, index)) if event.failure_rate or event.life else FALSE
        if own and event.name in self._gated:
            needed, is_up = self._gated[event.name](), FALSE
            if event.name in self.layout.recovering or self.enabling[event.name].dormancy:
                is_up = self._leaf(Leaf(IN_USE_CHANCE, plan.IS_UP, index, slot=needed.slot, least=needed.least))
            own = formula.all_of([own, formula.any_of([needed.term, is_up])])
        initial = int(event.probability)
        if 0 < event.probability < 1 or (initial and recovers(self.tree, event)):
            initial = self._leaf(Leaf(1.0, plan.INITIAL, index, int(self.system.events[index]["bernoulli"]), index))
        return formula.any_of([own, initial, *(self._failed_start(event) if event.start else ())])

    def _gate(self, gate: Gate) -> int:
        if gate.kind == "spare":
            return self._reached(gate, len(gate.children), frozenset()).term
        if gate.kind == "delay":
            return self._delay(gate)
        terms = [self.term(child) for child in gate.children]
        if gate.is_static:
            return self.formula.at_least(gate.failing_counts[0], terms)
        ordered = terms if gate.kind == "pand" else []
        bounds = [self._link(self.events_in(term))[0] for term in ordered] + [len(self.links)]
        start, stop = self._link(bounds)
        flag = Leaf(
            1 / max(len(terms), 2), plan.IN_ORDER, source=self.layout.own_node_of[gate.name], start=start, stop=stop - 1
        )
        return self.formula.all_of([*(ordered or terms[:1]), self._leaf(flag)])

    def _delay(self, gate: Gate) -> int:
        """Its child is read at the start of the delay. Other failures may have taken over the outage since."""
        outer, countdown = self._shift, self.layout.countdown_of[gate.name]
        expired = self._leaf(Leaf(STILL_DOWN_CHANCE, plan.HAS_EXPIRED, source=countdown))
        self._shift += float(gate.delay or 0)
        child, self._shift = self.term(gate.children[0]), outer
        return self.formula.all_of([child, expired])

    def _reached(self, gate: Gate, place: int, visited: frozenset[str]) -> Condition:
        """That each child to the left of this place is down, or in a rival's use."""
        formula, terms, visited = self.formula, [], visited | {gate.name}
        for child in gate.children[:place]:
            ways = [self.term(child)]
            for rival, position in self._users[child]:
                if rival.name not in visited:
                    self._count_visit(rival.name)
                    reached = self._reached(rival, position, visited)
                    flag = Leaf(IN_USE_CHANCE, plan.IN_USE, slot=reached.slot, least=position)
                    ways.append(formula.all_of([reached.term, self._leaf(flag)]))
            terms.append(formula.any_of(ways))
        memory = int(self.system.nodes[self.layout.own_node_of[gate.name]]["memory"])
        return Condition(formula.all_of(terms), memory, place)

    def _failed_start(self, event: Event) -> list[int]:
        users, is_recovering = self._users.get(event.name, []), event.name in self.layout.recovering
        for gate, place in users:
            if self.system.nodes[self.layout.own_node_of[gate.name]]["awake"]:
                raise refusal(event, "it can fail to start under a spare gate that is itself a spare")
            if is_recovering and (not place or any(len(self._users[name]) > 1 for name in gate.children[: place + 1])):
                raise refusal(event, "under repair, it can fail to start as a primary or among shared spares")
        return [
            self._drawn(
                event.name, event.name, self._reached(gate, place, frozenset()), OTHER_SPARE_CHANCE ** (place - 1)
            )
            for gate, place in users
            if place
        ]

    def _caused(self, dependency: Dependency, name: str) -> int:
        if isinstance(dependency, CommonStart):
            users = sorted(
                (use for member in dependency.dependents for use in self._users[member]), key=lambda use: -use[1]
            )
            firsts = dict(users).items()  # for each gate, the leftmost of them
            return self.formula.any_of(
                [
                    self._drawn(dependency.name, name, self._reached(gate, place, frozenset()), 1.0)
                    for gate, place in firsts
                    if place
                ]
            )
        if not dependency.is_probabilistic or (dependency.breaks and dependency.name not in self.layout.recovering):
            return self.term(dependency.trigger)
        return self._drawn(dependency.name, name, self._is_down(dependency.trigger), 1.0)

    def _drawn(self, cause: str, name: str, trigger: Condition, past_share: float) -> int:
        """That the Bernoulli draw of this dependency or spare has failed the named event, which is still down."""
        formula, source, event = self.formula, self.layout.bernoulli_of[cause], self.layout.own_node_of[name]
        row = self.system.dependencies[source]
        chance = float(row["probability"])
        if not chance or trigger.term == FALSE:
            return FALSE
        flag = Leaf(min(chance, MOST_FLAG_CHANCE), plan.FIRED, 0, source, 0, trigger.slot, trigger.least)
        if cause not in self.layout.recovering:
            return formula.all_of([trigger.term, self._leaf(flag)])
        present = [trigger.term, *[self._leaf(flag)] * (chance < 1)]
        present.append(self._leaf(flag._replace(chance=STILL_DOWN_CHANCE, kind=plan.PRESENT_CAUSE, event=event)))
        victims, ways = self.system.links[row["start"] : row["stop"]].tolist(), [formula.all_of(present)]
        primaries = [index for index in self.events_in(trigger.term) if self.system.events[index]["failure"]]
        for primary in primaries:
            if self.system.events[primary]["recovery"]:
                # One leaf for all dependencies, since one outage can set off several.
                past = Leaf(1.0, plan.PAST, primary)
                fired = Leaf(min(chance * past_share, MOST_FLAG_CHANCE), plan.HAD_FIRED, 0, source, primary)
                outlasts = Leaf(STILL_DOWN_CHANCE, plan.PAST_CAUSE, event, source, primary)
                ways.append(formula.all_of(map(self._leaf, (past, fired, outlasts))))
                self._victims.setdefault(primary, []).extend(victims)
        start, stop = self._link(index for index in primaries if self.system.events[index]["recovery"])
        other = flag._replace(chance=chance, kind=plan.OTHER_CAUSE, event=event, start=start, stop=stop)
        return formula.any_of([*ways, self._leaf(other)])

    def branches(self) -> list[str]:
        """The names under the ORs at the top. Each gets a diagram of its own, which is far smaller than the top's."""
        found, waiting = dict[str, bool](), [self.tree.top]
        while waiting:
            if (name := waiting.pop()) not in found:
                gate = self.tree[name]
                is_or = isinstance(gate, Gate) and gate.is_static and gate.failing_counts[0] == 1
                found[name] = not is_or or name in self._dependencies
                waiting += () if found[name] else reversed(gate.inputs)
        return [name for name, is_branch in found.items() if is_branch]
