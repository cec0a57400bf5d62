"""Families of small trees, each aimed at something that a guide can get wrong. Rates span twelve decades."""

import itertools
import random
from collections.abc import Callable

from ftis.errors import InputError
from ftis.generation.operated import with_operations, with_present_state
from ftis.generation.operation import OPERATION
from ftis.generation.sketch import Sketch
from ftis.generation.upkeep import UPKEEP
from ftis.model.elements import Crew, Dependency, Event, Gate, Restriction
from ftis.model.rules import check_dynamics
from ftis.model.tree import Tree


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


# Those that the guided sampler is trained on. A recipe must go on drawing the same trees, so this list is closed.
GUIDED_FAMILIES: dict[str, Callable[[Sketch], str]] = {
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
        *UPKEEP,
    )
}
FAMILIES = GUIDED_FAMILIES | {build.__name__[1:]: build for build in OPERATION}
# These have the trees of any other family, with stocks, shifts, loads and capacities added; or a present state.
OPERATED = {"operated": 0.4, "operated_throughout": 0.9, "present": 0.15}
FAMILY_NAMES = [*FAMILIES, *OPERATED]


def family_tree(family: str, seed: object) -> Tree:
    """A sketch that breaks a rule of the trees is drawn again."""
    chance = random.Random(repr((family, seed)))
    if family in OPERATED:
        tree = family_tree(chance.choice(list(FAMILIES)), seed)
        tree = with_operations(tree, OPERATED[family], chance, is_exact=chance.random() < 0.8)
        return with_present_state(tree, chance) if family == "present" else tree
    while True:
        sketch = Sketch(chance)
        try:
            top = FAMILIES[family](sketch)
            tree = Tree(top, list(sketch.elements.values()), name=f"{family}-{seed}")
            check_dynamics(tree)
        except InputError:
            continue
        return tree
