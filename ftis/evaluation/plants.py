"""What the networks do for the time that scenarios take, on plants of kinds that training never draws."""

import importlib.util
import math
import random
import statistics
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from ftis.generation.plants import Shape, random_tree
from ftis.interface.files import PathLike
from ftis.learning.checkpoint import SCENARIO_NETWORKS
from ftis.learning.scenario.features import graph_of, without_edges
from ftis.learning.scenario.inference import Outputs, ScenarioAdvice, advise
from ftis.learning.sessions import load_networks
from ftis.methods.costs import REFERENCE_ERROR
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.scenario.estimator import Scenarios, least_runs
from ftis.methods.scenario.model import Model, build_model
from ftis.model.elements import Crew, Dependency, Element, Event, Gate
from ftis.model.laws import Law
from ftis.model.tree import Tree
from ftis.runtime.progress import loading, work_time
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import samples_for
from ftis.sampling.precision import Goal, sample_until_precise

HORIZON, SECONDS_EACH = 8760.0, 10.0  # a longer time to ±1% is projected from the error reached
UNLEARNED, LEARNED = "no networks", "networks"
LOSS, RIGHT_RUNS = 1.5, 2.0  # times the unlearned seconds; and the factor within which predicted runs count as right
RANDOM_SPREAD, RANDOM_WIDTH = (
    0.5,
    64,
)  # of the last layer, so that the random factors are about as large as learned ones


def _part(name: str, chance: random.Random) -> Event:
    life, repair = 10 ** chance.uniform(4, 5.5), 10 ** chance.uniform(0, 1.3)
    if chance.random() < 0.5:
        return Event(name, 1 / life, 1 / repair)
    return Event(name, life=Law.weibull(chance.uniform(1, 2.5), life), repair=Law.lognormal(math.log(repair), 0.6))


def _in_series(units: list[str], elements: list[Element], servers: int = 1) -> Tree:
    crew = Crew("Crew", [item.name for item in elements if isinstance(item, Event)], servers=servers)
    return Tree("Plant", [Gate("Plant", "or", units), *elements, crew])


def _protection(chance: random.Random) -> Tree:
    """Lines whose barriers must fail one after another before the demand comes. Neighbours share a supply."""
    elements: list[Element] = []
    for line in range(lines := chance.randint(6, 30)):
        layers = [[f"Line{line}_{layer}_{own}" for own in range(chance.randint(1, 3))] for layer in range(3)]
        elements += [_part(name, chance) for names in layers for name in names]
        elements += [Gate(f"Layer{line}_{layer}", "or", names) for layer, names in enumerate(layers)]
        elements.append(Gate(f"Line{line}", "pand", [f"Layer{line}_{layer}" for layer in range(3)]))
        if line % 2:
            fed = [f"Line{own}_0_0" for own in (line - 1, line)]
            elements += [_part(f"Supply{line}", chance), Dependency(f"Feeds{line}", f"Supply{line}", fed)]
    return _in_series([f"Line{line}" for line in range(lines)], elements)


def _store(chance: random.Random) -> Tree:
    """Racks of like disks, whose rebuilds take a fixed time."""
    elements, rebuild = list[Element](), Law.fixed(chance.uniform(10, 40))
    size, needed, rate = chance.randint(8, 20), chance.randint(3, 4), 10 ** chance.uniform(-6, -5.3)
    for rack in range(racks := chance.randint(5, 30)):
        disks = [Event(f"Disk{rack}_{disk}", rate, repair=rebuild) for disk in range(size)]
        elements += [*disks, Gate(f"Rack{rack}", "vote", [disk.name for disk in disks], needed)]
    return _in_series([f"Rack{rack}" for rack in range(racks)], elements, chance.randint(1, 3))


def _large(chance: random.Random) -> Tree:
    events = chance.randint(300, 900)
    shape = Shape(units=events // 9, crews=3, spares=0.3, dynamic=0.5, laws=0.5, failure_rates=(3e-6, 5e-5))
    return random_tree(events, shape, chance.random(), 3)


FAMILIES: dict[str, Callable[[random.Random], Tree]] = {
    "layers of protection": _protection,
    "disk stores": _store,
    "plants of 300 to 900 parts": _large,
}


def unseen_plants(family: str, count: int, seed: int) -> Iterator[Tree]:
    return (FAMILIES[family](random.Random(repr(("evaluation", family, seed, index)))) for index in range(count))


@cache
def _random_networks() -> Any:
    with loading():
        import torch

        from ftis.learning.cross_entropy import seeded
        from ftis.learning.scenario.networks import ScenarioNetworks
    with seeded(0):
        networks: Any = ScenarioNetworks(RANDOM_WIDTH)
        torch.nn.init.normal_(networks.event_head[-1].weight, std=RANDOM_SPREAD)
    return networks


def _advisers(checkpoint: PathLike | None) -> dict[str, Callable[[Model], ScenarioAdvice | None]]:
    def edgeless(model: Model) -> ScenarioAdvice:
        inputs = without_edges(graph_of(model))._asdict()
        return ScenarioAdvice.of(
            Outputs(*load_networks(checkpoint).run(SCENARIO_NETWORKS, Outputs._fields, inputs)), model
        )

    advisers: dict[str, Callable[[Model], ScenarioAdvice | None]] = {
        UNLEARNED: lambda _: None,
        LEARNED: lambda model: advise(model, checkpoint),
        "networks without edges": edgeless,
    }
    if importlib.util.find_spec("torch_geometric"):
        advisers["random weights"] = lambda model: ScenarioAdvice.of(_random_networks().predict(graph_of(model)), model)
    return advisers


def time_scenarios(tree: Tree, horizon: float, settings: Options) -> dict[str, Any]:
    """Each time includes the tables, the inference and the pilots. Refused if scenarios cannot take the tree."""
    row: dict[str, Any] = {"seconds": {}, "variance": {}}
    for name, adviser in _advisers(settings.checkpoint).items():
        problem = Problem(tree, np.array([horizon]))
        start, runner = work_time(), Runner(SECONDS_EACH, settings.threads)
        advice = adviser(model := problem.derived(build_model))
        proposal = advice.proposal if advice else None
        # Wide scenarios are the same for every proposal, and would hide the differences.
        scenarios = Scenarios(problem, runner, settings.seed, None, proposal=proposal, is_wide=False)
        curve = sample_until_precise(scenarios, Goal(REFERENCE_ERROR), runner)
        (point,) = curve.points
        shortfall = max(point.relative_error / REFERENCE_ERROR, 1) ** 2 if point.value else 1
        row["seconds"][name] = (work_time() - start) * shortfall
        row["variance"][name] = (point.relative_variance or 1e-9) * model.run_size
        if advice and name == LEARNED:
            predicted = max(samples_for(advice.relative_variance / model.run_size, REFERENCE_ERROR), least_runs(model))
            row["runs"] = {"predicted": predicted, "measured": curve.samples * shortfall}
    return row


def summary(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """Geometric means, and on how many trees each rung is clearly slower than no networks."""
    rungs = [
        {
            "name": rung,
            "relative_variance": statistics.geometric_mean(row["variance"][rung] for row in rows),
            "seconds": statistics.geometric_mean(row["seconds"][rung] for row in rows),
            "losses": sum(row["seconds"][rung] > LOSS * row["seconds"][UNLEARNED] for row in rows),
        }
        for rung in rows[0]["seconds"]
    ]
    misses = [abs(math.log(row["runs"]["predicted"] / row["runs"]["measured"])) for row in rows]
    return {
        "name": name,
        "trees": len(rows),
        "rungs": rungs,
        "runs_right": sum(own <= math.log(RIGHT_RUNS) for own in misses),
    }
