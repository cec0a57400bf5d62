"""Recipes: TOML files that say what to train, on which trees, and for how long."""

import dataclasses
import math
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ftis.errors import InputError, Origin, require_choice, require_number, suggestion
from ftis.formats.toml_text import fill, read_toml
from ftis.generation.families import GUIDED_FAMILIES, family_tree
from ftis.generation.fleets import FleetShape
from ftis.generation.missions import random_mission
from ftis.generation.plants import Shape, random_tree
from ftis.interface.files import PathLike
from ftis.learning.checkpoint import shipped
from ftis.model.tree import Tree

FORMAT_VERSION = 1
RANGES = "events", "loads", "decades"
# By method, the keys of a stage that do not apply to it.
_FOREIGN = {
    "guided": "phases delays loads decades operations",
    "scenario": "families hard loads decades operations",
    "excursions": "families hard phases delays",
}


@dataclass(frozen=True, kw_only=True)
class Stage:
    """It trains the networks for one `method`: guided, with constant; scenario; or excursions.

    `families` is the share of the trees from the small families that are aimed at a guide's weak spots. Of the
    others, `crews`, `spares`, `dynamic`, `laws` and `tested` are the shares that have any. `hard` is the share of all
    that are variations of earlier trees on which the untuned guide was poor. Those two are for guided alone,
    and `phases` and `delays` for scenarios. For excursions, `loads` is the range of the crews' loads, and `decades`
    that of the rarity of a failure at any one time.
    `operations` is the share with stocks, shifts, loads or capacities."""

    steps: int
    method: str = "guided"
    events: tuple[int, int] = (2, 45)
    crews: float = 0.0
    spares: float = 0.0
    dynamic: float = 0.0
    laws: float = 0.0
    tested: float = 0.0
    families: float = 0.0
    hard: float = 0.0
    phases: float = 0.0
    delays: float = 0.0
    operations: float = 0.0
    loads: tuple[float, float] = FleetShape.loads
    decades: tuple[float, float] = FleetShape.decades

    def __post_init__(self) -> None:
        require_number("steps", self.steps, 1, 1e8, whole=True)
        for name in RANGES:
            if not isinstance(getattr(self, name), tuple) or len(getattr(self, name)) != 2:
                raise InputError(f"{name} must be a list of two numbers")
        for name, most in (("loads", 2), ("decades", 30)):
            require_number(f"the least of the {name}", getattr(self, name)[0], 0, most, above=True)
            require_number(f"the most of the {name}", getattr(self, name)[1], getattr(self, name)[0], most)
        require_number("the fewest events", self.events[0], 2, 2000, whole=True)
        require_number("the most events", self.events[1], self.events[0], 2000, whole=True)
        for name in (
            "crews",
            "spares",
            "dynamic",
            "laws",
            "tested",
            "families",
            "hard",
            "phases",
            "delays",
            "operations",
        ):
            require_number(name, getattr(self, name), 0, 1)
        require_choice("method", self.method, tuple(_FOREIGN))
        for name in _FOREIGN[self.method].split():
            if getattr(self, name) != getattr(Stage, name):
                raise InputError(f"{name} does not apply to the method {self.method}")

    @property
    def fleet_shape(self) -> FleetShape:
        return FleetShape(**{field.name: getattr(self, field.name) for field in dataclasses.fields(FleetShape)})

    def draw(self, seed: Any) -> tuple[Tree, float]:
        """A random tree and a horizon, over wider ranges than users are likely to bring."""
        chance = random.Random(repr(seed))

        def spread(low: float, high: float) -> float:
            return math.exp(chance.uniform(math.log(low), math.log(high)))

        def some(share: float) -> float:
            return chance.uniform(0.15, 0.9) * (chance.random() < share)

        if chance.random() < self.families:
            return family_tree(chance.choice(list(GUIDED_FAMILIES)), seed), random_mission(chance)
        events = round(spread(*self.events))
        crews = min(chance.choice((1, 1, 1, 2, 2, 3, 3, max(events // 8, 1))), events) * (chance.random() < self.crews)
        failure, repair = (1e-5, 0.1) if chance.random() < 0.4 else (spread(1e-7, 1e-3), spread(0.01, 0.2))
        dynamic = some(self.dynamic)
        has_repair = crews or chance.random() < (0.4 if dynamic else 0.9)
        shape = Shape(
            gate_mix=(chance.uniform(0.15, 0.55), chance.uniform(0.25, 0.6), chance.uniform(0, 0.3)),
            failure_rates=(failure, failure * chance.choice((10, 10, 3, 30))),
            repair_rates=(repair, repair * chance.choice((10, 10, 3, 5, 30))) if has_repair else (0, 0),
            shared=chance.choice((0, 0.1, 0.3)),
            spares=chance.uniform(0.1, 0.6) if chance.random() < self.spares else 0,
            crews=crews,
            dynamic=dynamic,
            laws=some(self.laws),
            tested=some(self.tested) * bool(has_repair),
            test_interval=spread(50, 2000),
        )
        horizon = spread(100, 3000) if chance.random() < 0.65 else spread(1, 100_000)
        # Long missions of large trees are slow to simulate and teach nothing new.
        horizon = min(horizon, 10 / (events * math.sqrt(shape.failure_rates[0] * shape.failure_rates[1])))
        return random_tree(events, shape, seed, chance.choice((2, 3, 3, 4, 4, 5, 6, 7))), horizon


@dataclass(frozen=True, kw_only=True)
class Recipe:
    stages: tuple[Stage, ...]
    format_version: int = FORMAT_VERSION
    seed: int = 1
    layer: str = "GCNConv"
    width: int = 64
    learning_rate: float = 2e-3
    trees_per_step: int = 8
    updates_per_step: int = 12
    batch: int = 32
    memory: int = 1500
    runs: int = 1000
    runs_with_crews: int = 4000
    scenarios: int = 3000
    excursion_steps: int = 7000
    excursion_updates: int = 40
    excursion_memory: int = 200
    noise: float = 0.1
    weight_power: float = 2.0
    save_seconds: float = 120.0

    def __post_init__(self) -> None:
        if not self.stages:
            raise InputError("a recipe needs at least one [[stages]] table")
        require_choice("layer", self.layer, ("GCNConv", "GATv2Conv"))
        require_number("seed", self.seed, 0, 2**63, whole=True)
        require_number("width", self.width, 4, 512, whole=True)
        for name in ("trees_per_step", "updates_per_step", "batch", "memory", "excursion_updates", "excursion_memory"):
            require_number(name, getattr(self, name), 1, 100_000, whole=True)
        for name in ("runs", "runs_with_crews", "scenarios", "excursion_steps"):
            require_number(name, getattr(self, name), 100, 1e6, whole=True)
        require_number("learning_rate", self.learning_rate, 0, 1, above=True)
        require_number("noise", self.noise, 0, 2)
        require_number("weight_power", self.weight_power, 1, 2)
        require_number("save_seconds", self.save_seconds, 0)

    @property
    def steps(self) -> int:
        return sum(stage.steps for stage in self.stages)

    def progress(self, method: str, step: int) -> tuple[int, int]:
        """Of this method's steps, how many come before this step of the recipe, and how many there are."""
        done = total = 0
        for stage in self.stages:
            if stage.method == method:
                done, total = done + min(max(step, 0), stage.steps), total + stage.steps
            step -= stage.steps
        return done, total

    def extends(self, other: "Recipe") -> bool:
        """Whether it is the other, with any further stages for a method that the other does not train."""
        own, further = self.stages[: len(other.stages)], self.stages[len(other.stages) :]
        is_apart = {stage.method for stage in further}.isdisjoint(stage.method for stage in own)
        return is_apart and dataclasses.replace(self, stages=own) == other

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Recipe":
        stages = tuple(
            Stage(**stage | {key: tuple(stage[key]) for key in RANGES if key in stage}) for stage in values["stages"]
        )
        return cls(stages=stages, **{key: value for key, value in values.items() if key != "stages"})

    def to_dict(self) -> dict[str, Any]:
        values = dataclasses.asdict(self)
        return values | {"stages": [stage | {key: list(stage[key]) for key in RANGES} for stage in values["stages"]]}


def read_recipe(name: PathLike) -> Recipe:
    """A file, or the name of a shipped recipe."""
    known = {path.stem: path for path in shipped("training").glob("*.toml")}
    path = Path(name) if Path(name).is_file() else known.get(str(name))
    if path is None:
        hint = suggestion(str(name), known) or f"; those are {', '.join(sorted(known))}"
        raise InputError(f"this is neither a file nor a shipped recipe{hint}", Origin(str(name)))
    document = read_toml(path, FORMAT_VERSION)
    stages = tuple(fill(Stage, document, table, index) for index, table in enumerate(document.tables("stages")))
    return fill(Recipe, document, document.values | {"stages": stages})
