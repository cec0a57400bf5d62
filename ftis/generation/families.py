"""Families of small trees, each aimed at something that a guide can get wrong. Rates span twelve decades."""

import itertools
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from ftis.errors import InputError
from ftis.tree.elements import Crew, Dependency, Element, Event, Gate, Restriction
from ftis.tree.model import Tree
from ftis.tree.rules import check_dynamics

# Decades, per hour: from a transformer's failure to a software restart.
FAILURES, REPAIRS = (-9.0, -1.0), (-4.0, 3.0)
BUSIEST = 0.3  # decades by which a failure may be faster than its repair; beyond that a part is simply always down


class Sketch:
    """A tree in the making."""

    def __init__(self, chance: random.Random) -> None:
        self.chance, self.elements, self._numbers = chance, dict[str, Element](), itertools.count(1)

    def decades(self, low: float, high: float) -> float:
        return float(f"{10 ** self.chance.uniform(low, high):.2g}")

    def add(self, kind: Callable[..., Element], *arguments: Any, **fields: Any) -> str:
        name = f"{kind.__name__[0]}{next(self._numbers)}"
        self.elements[name] = kind(name, *arguments, **fields)
        return name

    def change(self, name: str, **fields: Any) -> None:
        self.elements[name] = replace(self.elements[name], **fields)

    def part(self, repaired: float = 0.9) -> str:
        """An event, which is repaired with this chance."""
        if self.chance.random() >= repaired:
            return self.add(Event, self.decades(FAILURES[0], -3))
        repair = self.decades(*REPAIRS)
        return self.add(Event, self.decades(FAILURES[0], min(FAILURES[1], math.log10(repair) + BUSIEST)), repair)

    def alike(self, count: int, failure: float, repair: float = 0.0, **fields: Any) -> list[str]:
        """Equal, nearly equal or merely similar events."""
        spread = self.chance.choice((0, 0, 1e-6, 0.3))
        scales = ([1 + spread * self.chance.uniform(-1, 1) for _ in range(2)] for _ in range(count))
        return [self.add(Event, failure * one, repair * other, **fields) for one, other in scales]

    def gate(self, kind: str, children: Sequence[str]) -> str:
        threshold = self.chance.randint(2, max(len(children) - 1, 2)) if kind == "vote" else None
        return self.add(Gate, kind, children[: {"not": 1, "xor": 2}.get(kind)], threshold)

    def logic(
        self, inputs: Sequence[str], kinds: Sequence[str] = ("and", "and", "or", "vote"), shared: float = 0.2
    ) -> str:
        """Random gates over all the inputs."""
        waiting, used = list(inputs), list[str]()
        while len(waiting) > 1:
            self.chance.shuffle(waiting)
            kind = self.chance.choice(kinds)
            size = {"not": 1, "xor": 2}.get(kind) or self.chance.randint(2, 3)
            children, waiting = waiting[:size], waiting[size:]
            extra = [self.chance.choice(used)] if used and self.chance.random() < shared else []
            waiting.append(self.gate(kind, children + extra))
            used += children
        return waiting[0]

    def crew(self, members: Sequence[str]) -> None:
        order = self.chance.choice(("first-come", "priority"))
        for name in members if order == "priority" else ():
            self.change(name, priority=self.chance.randint(1, 4))
        self.add(Crew, members, order)

    def beside_a_rival(self, top: str) -> str:
        """Often with an easier way to fail, which draws the runs away."""
        rivals = [self.add(Event, self.decades(-15, -7), self.decades(-2, 0)) for _ in range(self.chance.randint(0, 1))]
        return self.gate("or", [top, *rivals])


def _static(sketch: Sketch) -> str:
    return sketch.logic([sketch.part(0.8) for _ in range(sketch.chance.randint(2, 9))])


def _negations(sketch: Sketch) -> str:
    parts = [sketch.part() for _ in range(sketch.chance.randint(2, 6))]
    return sketch.gate("and", [sketch.part(), sketch.logic(parts, ("and", "or", "vote", "not", "xor"))])


def _latent(sketch: Sketch) -> str:
    """Slow faults, each of which then meets many demands."""
    faults = [
        sketch.add(Event, sketch.decades(-9, -5), sketch.chance.choice((0, 1e-4)))
        for _ in range(sketch.chance.randint(1, 3))
    ]
    demand = sketch.add(Event, sketch.decades(-3, -1), sketch.decades(0, 3))
    return sketch.gate(
        "or", [sketch.gate("and", [demand, *faults]), sketch.logic([sketch.part(0.5) for _ in range(3)], ("and",))]
    )


def _crews(sketch: Sketch) -> str:
    parts = [sketch.part() for _ in range(sketch.chance.randint(3, 7))]
    crews = sketch.chance.randint(1, 2)
    for index in range(crews):
        sketch.crew(parts[index::crews])
    return sketch.logic(parts[sketch.chance.randint(0, 1) :])


def _spares(sketch: Sketch) -> str:
    trains = [[sketch.part(1) for _ in range(sketch.chance.randint(2, 3))] for _ in range(sketch.chance.randint(1, 2))]
    for name in itertools.chain(*trains):
        sketch.change(name, dormancy=sketch.chance.choice((0, 0, 0.1, 1)))
    if sketch.chance.random() < 0.5:
        sketch.crew(list(itertools.chain(*trains)))
    return sketch.logic([*(sketch.gate("spare", train) for train in trains), sketch.part()])


def _blocker(sketch: Sketch) -> str:
    """A rare long job holds the crew of some quickly mended parts."""
    repair = sketch.decades(-1, 1)
    pumps = sketch.alike(sketch.chance.randint(2, 4), repair * sketch.decades(-5, -3), repair)
    job = sketch.add(Event, sketch.decades(-10, -6), sketch.decades(-4, -2))
    idlers = [
        sketch.add(Event, sketch.decades(-15, -12), sketch.decades(0, 1))
        for _ in range(sketch.chance.choice((0, 3, 12)))
    ]
    sketch.crew([*pumps, job, *idlers])
    return sketch.beside_a_rival(sketch.gate("and", pumps))


def _array(sketch: Sketch) -> str:
    """Many like parts under one crew, whose queue grows long."""
    count, repair = sketch.chance.randint(5, 24), sketch.decades(-2, 0)
    disks = sketch.alike(count, repair * sketch.decades(-2, -0.4) / count, repair)
    sketch.add(Crew, disks)
    return sketch.beside_a_rival(sketch.add(Gate, "vote", disks, sketch.chance.randint(3, min(count, 12))))


def _starved(sketch: Sketch) -> str:
    """Urgent work keeps the crew from the parts that matter."""
    repair = sketch.decades(-2, 0)
    urgent = sketch.alike(sketch.chance.randint(2, 6), repair * sketch.decades(-1.5, 0), repair, priority=2)
    pumps = sketch.alike(sketch.chance.randint(2, 4), sketch.decades(-6, -4), sketch.decades(-1, 0), priority=1)
    sketch.add(Crew, urgent + pumps, "priority")
    return sketch.beside_a_rival(sketch.gate("and", pumps))


def _ordered(sketch: Sketch) -> str:
    """A long ordering beside a plain AND that is about as rare."""
    count, rate, kind = (
        sketch.chance.randint(3, 10),
        sketch.decades(-7, -4),
        sketch.chance.choice(("pand", "spare", "and")),
    )
    parts = sketch.alike(count, rate, dormancy=0)
    if kind == "and":
        sketch.add(Restriction, "seq", parts)
    return sketch.gate(
        "or", [sketch.gate(kind, parts), sketch.gate("and", sketch.alike(count, rate * sketch.decades(-1, 0)))]
    )


def _outages(sketch: Sketch) -> str:
    """Frequent short outages, and a rare long one."""
    dip = sketch.add(Event, sketch.decades(-4, -2), sketch.decades(1, 3))
    cable = sketch.add(Event, sketch.decades(-10, -7), sketch.chance.choice((0, 1e-4, 1e-3)))
    return sketch.gate("or", [dip, cable, _array(sketch)])


def _dynamic(sketch: Sketch) -> str:
    """Every dynamic element, over parts that are never repaired."""
    chance = sketch.chance
    parts = [sketch.part(0) for _ in range(chance.randint(4, 9))]
    for name in parts:
        sketch.change(name, dormancy=chance.choice((0, 0.3, 1)), phases=chance.choice((1, 1, 1, 1, 2)))
    if chance.random() < 0.3:
        sketch.change(parts[-1], failure_rate=0.0, phases=1, probability=sketch.decades(-6, -0.5))
    pool, primaries = parts[: chance.randint(1, 2)], parts[2 : 2 + chance.randint(0, 2)]
    spares = [sketch.gate("spare", [primary, *pool]) for primary in primaries]
    others = [name for name in parts if not spares or name not in pool + primaries]
    top = sketch.logic(spares + others, ("and", "or", "vote", "pand", "por"))
    for _ in range(chance.randint(0, 2)):
        trigger, *dependents = chance.sample(parts, 3)
        sketch.add(Dependency, trigger, dependents, chance.choice((1, 0.3, 1e-3)))
    if chance.random() < 0.3:
        sketch.add(Restriction, chance.choice(("seq", "mutex")), chance.sample(parts, 2))
    return top


def _plant(sketch: Sketch) -> str:
    """Two trees of other families, side by side."""
    return sketch.logic(
        [sketch.chance.choice((_static, _spares, _crews, _dynamic, _blocker))(sketch) for _ in range(2)]
    )


FAMILIES: dict[str, Callable[[Sketch], str]] = {
    build.__name__[1:]: build
    for build in (
        _static,
        _negations,
        _latent,
        _crews,
        _spares,
        _blocker,
        _array,
        _starved,
        _ordered,
        _outages,
        _dynamic,
        _plant,
    )
}


def family_tree(family: str, seed: object) -> Tree:
    """A sketch that breaks a rule of the trees is drawn again."""
    chance = random.Random(repr((family, seed)))
    while True:
        sketch = Sketch(chance)
        try:
            top = FAMILIES[family](sketch)
            tree = Tree(top, list(sketch.elements.values()), name=f"{family}-{seed}")
            check_dynamics(tree)
        except InputError:
            continue
        return tree
