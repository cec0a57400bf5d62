"""Systems in which failures build up: fleets, groups of votes and plants, with crews at a given load."""

import math
import random
from dataclasses import dataclass, replace
from typing import Any

from ftis.generation import life_cycle
from ftis.generation.operated import with_operations
from ftis.generation.plants import Shape, random_tree
from ftis.model.elements import CommonCause, Crew, Dependency, Element, Event, Gate
from ftis.model.laws import Law
from ftis.model.tree import Tree

KINDS = {"fleet": 0.3, "groups": 0.2, "plant": 0.3, "small": 0.2}
REPAIR_HOURS = (0.05, 2000.0)  # from minutes to months
MOST_SMALL = 10  # events of a tree that is drawn for its dynamic elements, and not for its queues
EACH_OPERATION = 0.45  # the chance of each kind of rule, in a system that has operations
MOST_OPERATED = 100  # events; a shared load makes each step visit all its members, which would slow the training
MISSION_REPAIRS, MOST_FAILURES = (3.0, 3000.0), 1500  # a longer mission is slow to simulate, and looks the same


@dataclass(frozen=True, kw_only=True)
class FleetShape:
    """`decades` is how rare a vote's failure is at any one time. The last six are the shares that have any."""

    events: tuple[int, int] = (8, 200)
    loads: tuple[float, float] = (0.02, 0.95)
    decades: tuple[float, float] = (3.0, 12.0)
    crews: float = 0.9
    spares: float = 0.0
    dynamic: float = 0.0
    laws: float = 0.0
    tested: float = 0.0
    operations: float = 0.0


class _Builder:
    def __init__(self, shape: FleetShape, chance: random.Random) -> None:
        self.shape, self.chance = shape, chance
        self.count, self.repair = round(self.spread(*shape.events)), self.spread(*REPAIR_HOURS)
        self.load = self.spread(*shape.loads) if chance.random() < 0.35 else chance.uniform(*shape.loads)
        self.crews = chance.choice((1, 1, 1, 1, 2, 2, 3, 3, 4, 6)) * (chance.random() < shape.crews)
        self.servers = chance.choice((1, 1, 1, 2, 2, 2, 3, 4, 6))
        self.total_rate = 0.0

    def spread(self, low: float, high: float) -> float:
        return math.exp(self.chance.uniform(math.log(low), math.log(high)))

    def some(self, share: float, most: float = 0.9) -> float:
        return self.chance.uniform(0.15, most) * (self.chance.random() < share)

    def threshold(self, units: int, load: float, servers: float, decades: float) -> int:
        """By the chain of counts for like units, whose work is this load."""
        log = largest = 0.0
        for down in range(1, units):
            log += math.log10(load * (units - down + 1) / units / min(down, servers))
            largest = max(largest, log)
            if log < largest - decades:
                return max(down, 2)
        return units

    def votes(self, groups: int) -> Tree:
        """The figures of its events are still to be set."""
        chance, elements, tops = self.chance, list[Element](), []
        size, decades = (
            min(chance.choice((1, 1, 1, 2, 3)), self.count // (3 * groups) or 1),
            chance.uniform(*self.shape.decades),
        )
        units, servers = max(self.count // (size * groups), 3), max(self.crews, 1) * self.servers
        # A group gets the repairers that the others leave free.
        free = servers * (1 - self.load * (groups - 1) / groups) if self.crews else math.inf
        threshold = self.threshold(units, self.load * servers / groups, free, decades)
        has_spares = size == 2 and chance.random() < self.shape.spares
        for group in range(groups):
            names = [f"U{group}_{unit}" for unit in range(units + chance.choice((0, 0, units // 4)) * bool(group))]
            for name in names:
                parts = [f"{name}_{part}" for part in range(size)] if size > 1 else [name]
                dormancies = [None, chance.choice((0.0, 0.2)) if has_spares else None, None]
                elements += [Event(part, 1.0, 1.0, dormancy=own) for part, own in zip(parts, dormancies, strict=False)]
                elements += [Gate(name, "spare" if has_spares else "or", parts)] * (size > 1)
            elements.append(Gate(f"G{group}", "vote", names, max(threshold // 2, 2) if has_spares else threshold))
            tops.append(f"G{group}")
        return Tree("Top", [Gate("Top", "or", tops), *elements], name="generated")

    def plant(self, is_small: bool) -> Tree:
        chance, count = self.chance, self.chance.randint(2, MOST_SMALL) if is_small else self.count
        shape = Shape(
            shared=chance.choice((0, 0.1, 0.3)),
            spares=self.some(self.shape.spares * (1 + is_small), 0.7),
            dynamic=self.some(self.shape.dynamic * (1 + 2 * is_small), 1.0 if is_small else 0.5),
            units=0 if is_small else min(max(round(count / self.spread(6, 14)), 1), count // 2),
        )
        order = max(min(round(chance.uniform(*self.shape.decades) / 1.6), 6), 2)
        tree = random_tree(count, shape, chance.random(), order)
        # Jobs that only keep the crew busy.
        others = [
            Event(f"Job{index}", 1.0, 1.0)
            for index in range(chance.choice((0, 0, 1, 3, 20)) * is_small * bool(self.crews))
        ]
        return replace(tree, elements=[*tree.elements, *others])

    def with_figures(self, tree: Tree, is_small: bool) -> Tree:
        chance, names = self.chance, [event.name for event in tree.events]
        widths = (1.0, 3.0, 30.0, 30.0) if is_small else (1.0, 1.3, 2.0, 3.0, 6.0)
        rate_width, repair_width = chance.choice(widths), chance.choice(widths)
        rates = {name: self.spread(1 / rate_width, rate_width) for name in names}
        repairs = {name: self.spread(1 / repair_width, repair_width) for name in names}
        if chance.random() < 0.25:  # a few parts seldom fail, and then take long
            factor = self.spread(4, 3000 if is_small else 60)
            for name in [name for name in names if name.startswith("Job") or chance.random() < 0.15]:
                rates[name], repairs[name] = rates[name] / factor ** chance.uniform(0.4, 1.1), repairs[name] * factor
        work = sum(rates[name] * repairs[name] for name in names)
        crews = min(self.crews, len(names) // 2)
        load = self.spread(1e-5, 0.3) if is_small else self.load * max(crews, 1) * self.servers
        repair_scale = sum(rates.values()) / work
        rate_scale = min(load, len(names) / 3) / (self.repair * repair_scale * work)
        lasting = self.some(0.3 * self.shape.dynamic * (1 + 2 * is_small), 0.3)
        ageing, shaped = self.some(self.shape.laws / 4, 1.5), self.some(self.shape.laws, 3.0)
        by_priority = chance.random() < 0.25
        events = {
            event.name: self.event(
                event,
                rates[event.name] * rate_scale,
                repairs[event.name] * repair_scale * self.repair,
                ageing,
                shaped,
                lasting,
            )
            for event in tree.events
        }
        served = [name for name, event in events.items() if event.is_repaired]
        for name in served if by_priority and crews else ():
            events[name] = replace(events[name], priority=chance.randint(1, 3))
        served = served[: math.ceil(len(served) * chance.choice((1, 1, 1, 1, 0.7)))]
        crews = min(crews, len(served))
        in_blocks = chance.random() < 0.4
        members = [
            served[len(served) * index // crews : len(served) * (index + 1) // crews]
            if in_blocks
            else served[index::crews]
            for index in range(crews)
        ]
        order = "priority" if by_priority else "first-come"
        teams = [Crew(f"Crew{index}", own, order, servers=self.servers) for index, own in enumerate(members)]
        self.total_rate = sum(rates.values()) * rate_scale
        return replace(tree, elements=[*(events.get(item.name, item) for item in tree.elements), *teams])

    def event(self, event: Event, rate: float, repair: float, ageing: float, shaped: float, lasting: float) -> Event:
        chance, figures = self.chance, dict[str, Any](failure_rate=rate, repair_rate=1 / repair)
        if chance.random() < lasting:
            return replace(event, failure_rate=rate / 30, repair_rate=0.0)
        if chance.random() < ageing:
            figures |= {"failure_rate": 0.0, "life": life_cycle.random_life(1 / rate, chance)}
        if chance.random() < shaped:
            shape = chance.uniform(0.7, 3)
            laws = life_cycle.random_repair(repair, chance), Law.gamma(shape, repair / shape)
            figures |= {"repair_rate": 0.0, "repair": laws[chance.random() < 0.25]}
        return replace(event, **figures)

    def with_common_failures(self, tree: Tree) -> Tree:
        chance, constant = (
            self.chance,
            [event.name for event in tree.events if event.failure_rate and event.dormancy is None],
        )
        if len(constant) < 4 or chance.random() >= self.shape.dynamic:
            return tree
        members = chance.sample(constant, chance.randint(2, min(len(constant), 8)))
        trigger = next((name for name in constant if name not in members), None)
        if trigger and chance.random() < 0.5:
            return replace(tree, elements=[*tree.elements, Dependency("Knock", trigger, members, self.spread(1e-4, 1))])
        return replace(tree, elements=[*tree.elements, CommonCause("Common", members, self.spread(1e-6, 0.1))])


def random_fleet(shape: FleetShape, seed: object) -> tuple[Tree, float]:
    """A system and a horizon. Now and then its elements break a rule of the trees, and it is refused."""
    chance = random.Random(repr(seed))
    builder, (kind,) = _Builder(shape, chance), chance.choices(*zip(*KINDS.items(), strict=True))
    is_small = kind == "small"
    if kind in ("fleet", "groups"):
        tree = builder.votes(1 if kind == "fleet" else round(builder.spread(2, max(builder.count / 8, 2))))
    else:
        tree = builder.plant(is_small)
    tree = builder.with_figures(tree, is_small)
    tree = tree if is_small else builder.with_common_failures(tree)
    if share := builder.some(shape.tested * (1 + 2 * is_small), 0.5):
        tree = life_cycle.with_tests(tree, share, builder.repair * builder.spread(3, 100), chance)
    if chance.random() < shape.operations and len(tree.events) <= MOST_OPERATED:
        tree = with_operations(tree, EACH_OPERATION, chance)
    return tree, min(
        builder.repair * max(builder.spread(*MISSION_REPAIRS), builder.spread(*MISSION_REPAIRS)),
        MOST_FAILURES / builder.total_rate,
    )
