"""The trees on which the networks for scenarios are trained."""

import math
import random

from ftis.generation.plants import Shape, random_tree
from ftis.learning.recipe import Stage
from ftis.model.tree import Tree

UNITS_SHARE = 0.75  # of the trees are plants of units; the others are one random tree, with shared events
MOST_FAILURES = 150  # in a mission; a longer one is slow to simulate, and its scenarios look the same


def draw_plant(stage: Stage, seed: object) -> tuple[Tree, float]:
    """A tree and a horizon, over wider ranges than users are likely to bring."""
    chance = random.Random(repr(seed))

    def spread(low: float, high: float) -> float:
        return math.exp(chance.uniform(math.log(low), math.log(high)))

    def some(share: float, most: float) -> float:
        return chance.uniform(0.15, most) * (chance.random() < share)

    events = round(spread(*stage.events))
    units = max(round(events / spread(4, 14)), 1) * (chance.random() < UNITS_SHARE)
    failure, repair = spread(5e-7, 5e-5), spread(0.01, 0.2)
    shape = Shape(
        gate_mix=(chance.uniform(0.15, 0.55), chance.uniform(0.25, 0.6), chance.uniform(0, 0.3)),
        failure_rates=(failure, failure * chance.choice((3, 10, 10, 30))),
        repair_rates=(repair, repair * chance.choice((3, 10, 10, 30, 100))),
        shared=chance.choice((0, 0.1, 0.3)),
        spares=some(stage.spares, 0.7),
        crews=min(chance.choice((1, 1, 1, 2, 3)), events) * (chance.random() < stage.crews),
        servers=chance.choice((1, 1, 1, 1, 2, 3)),
        dynamic=some(stage.dynamic, 1.0 if units else 0.4),
        laws=some(stage.laws, 1.0),
        tested=some(stage.tested, 0.6),
        test_interval=spread(100, 4000),
        units=min(units, events // 2),
        phases=chance.randint(2, 3) * (chance.random() < stage.phases),
        delays=some(stage.delays, 0.6),
    )
    horizon = min(spread(200, 50_000), MOST_FAILURES / (events * math.sqrt(math.prod(shape.failure_rates))))
    return random_tree(events, shape, seed, chance.choice((2, 3, 3, 3, 4, 4, 5))), horizon
