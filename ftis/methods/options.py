"""The options of an estimate, checked once."""

import hashlib
import numbers
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ftis.errors import InputError, Origin, require_choice, require_extra, require_number
from ftis.formats.native import fingerprint
from ftis.interface.files import PathLike, read_bytes
from ftis.interface.record import Record
from ftis.logic.diagram import DEFAULT_NODE_LIMIT
from ftis.model.measures import MEASURES
from ftis.model.missions import mission_length
from ftis.model.rules import uses_units
from ftis.model.tree import Tree
from ftis.model.units import as_time, has_unit
from ftis.sampling.precision import Goal

METHODS = ("auto", "guided", "constant", "mc", "splitting", "exact", "reversed", "scenario", "excursions")
# Part of a result's key. It is raised when a release corrects answers, so that --resume works the old ones out again.
ANSWERS_REVISION = 4
CHECKPOINT_NAME = "networks.ftis"
MAX_TIMES = 10_000  # more than a plot or a sheet can use
TIME_RANGE = (1e-30, 1e30)  # products with rates then stay within a double
MULTIPLIER_RANGE = (1e-30, 1e30)  # likewise
Multiplier = float | Mapping[str, float]
Time = float | str  # text has a unit, as in "10y"
Times = Time | Iterable[Time]


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `ftis.estimate`, which describes them."""

    rel_error: float = 0.01
    max_seconds: float = 60.0
    samples: int | None = None
    method: str = "auto"
    measure: str = "unreliability"
    alpha: Multiplier | None = None
    beta: Multiplier | None = None
    biasing: PathLike | Record | None = None
    learned: bool = True
    checkpoint: PathLike | None = None
    adapt: bool = True
    refine: bool = False
    check: bool = False
    require: float | None = None
    exact: bool = True
    sil: bool = False
    diagram_limit: int = DEFAULT_NODE_LIMIT
    seed: int = 1
    threads: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_choice("the method", self.method, METHODS)
        require_choice("the measure", self.measure, MEASURES)
        self._number("rel_error", "the relative error", 1e-9, 1)
        self._number("max_seconds", "the time budget", 0, 1e9, above=True)
        self._number("samples", "the number of samples", 2, 1e15, whole=True)
        self._number("require", "the requirement", 0, 1 if MEASURES[self.measure].is_probability else 1e30, above=True)
        self._number("diagram_limit", "the diagram limit", 1, 1e9, whole=True)
        self._number("seed", "the seed", 0, 2**64, whole=True)
        self._number("threads", "the number of threads", 1, 1024, whole=True)
        for what, given in (("alpha", self.alpha), ("beta", self.beta)):
            for value in given.values() if isinstance(given, Mapping) else [1 if given is None else given]:
                require_number(what, value, *MULTIPLIER_RANGE)
        for name, file in (("biasing", self.biasing), ("checkpoint", self.checkpoint)):
            if not isinstance(file, str | os.PathLike | None) and not (name == "biasing" and isinstance(file, Record)):
                raise InputError(f"{name} takes the path of a saved file, not a {type(file).__name__}")
        self._refuse_conflicts()
        if self.checkpoint:
            object.__setattr__(self, "checkpoint", checkpoint_file(self.checkpoint))
        if self.refine and self.method != "excursions":
            require_extra("learn", "the refiner")
        if self.scheduler:
            require_extra("cluster", "a scheduler")

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> "Options":
        """From a function's arguments, of which these are some."""
        return cls(**{name: value for name, value in values.items() if name in cls.__dataclass_fields__})

    def _number(self, name: str, what: str, low: float, high: float, above: bool = False, whole: bool = False) -> None:
        value = getattr(self, name)
        if value is not None or getattr(Options, name) is not None:
            require_number(what, value, low, high, above=above, whole=whole)
            # NumPy's numbers print differently, and a seed is known by how it prints.
            object.__setattr__(self, name, int(value) if whole else float(value))

    def _refuse_conflicts(self) -> None:
        given = {"alpha or beta": self.is_by_hand, "a saved biasing": self.biasing, "the refiner": self.refine}
        sources = [what for what, is_given in given.items() if is_given]
        if len(sources) > 1:
            raise InputError(f"{' and '.join(sources)} each set the biasing; choose one")
        if sources and self.method in ("mc", "splitting", "exact", "reversed"):
            raise InputError(f"the method {self.method} uses no biasing, so {sources[0]} cannot apply")
        if self.is_by_hand and self.method in ("scenario", "excursions"):
            raise InputError(
                f"alpha and beta multiply the rates of whole runs, so they cannot apply to the method {self.method}"
            )
        if self.checkpoint and not self.learned:
            raise InputError("a checkpoint was given, but the networks were switched off")
        if self.method == "exact" and not self.exact:
            raise InputError("the method exact was asked for, but the exact solvers were switched off")

    @property
    def is_by_hand(self) -> bool:
        return self.alpha is not None or self.beta is not None

    @property
    def is_free(self) -> bool:
        """Whether the method is for ftis to choose."""
        return self.method == "auto" and not (self.is_by_hand or self.biasing or self.refine)

    @property
    def goal(self) -> Goal:
        return Goal(self.rel_error, self.samples, self.require)

    @property
    def other_seed(self) -> int:
        """For runs that check these, and so must be independent of them."""
        return (self.seed + 2**63) % 2**64

    def key(self, tree: Tree, times: list[float]) -> str:
        """Equal for two runs that give the same numbers."""
        values: dict[str, Any] = {name: value for name, value in vars(self).items() if value != getattr(Options, name)}
        for name in ("threads", "scheduler"):
            values.pop(name, None)
        for name in values.keys() & {"biasing", "checkpoint"}:
            given = values[name]
            content = (given.to_json() + "\n").encode() if isinstance(given, Record) else read_bytes(given)
            values[name] = hashlib.sha256(content).hexdigest()
        return (
            "k"
            + hashlib.sha256(
                repr((ANSWERS_REVISION, fingerprint(tree), list(map(float, times)), values)).encode()
            ).hexdigest()[:20]
        )


RELEASED_OPTIONS = tuple(Options.__dataclass_fields__)


def checkpoint_file(path: PathLike) -> Path:
    """The folder of a training run stands for the checkpoint in it."""
    return Path(path, CHECKPOINT_NAME) if Path(path).is_dir() else Path(path)


def checked_times(times: Times) -> list[float]:
    if isinstance(times, np.ndarray):
        times = times.tolist()
    listed = list(times) if isinstance(times, Iterable) and not isinstance(times, str) else [times]
    if not 0 < len(listed) <= MAX_TIMES:
        raise InputError(f"give 1 to {MAX_TIMES:,} times, not {len(listed):,}")
    hours = [as_time(time, "a time") for time in listed]
    for time in hours:
        is_zero_or_less = isinstance(time, numbers.Real) and time <= 0
        require_number("a time", time, 0 if is_zero_or_less else TIME_RANGE[0], TIME_RANGE[1])
    return [time if has_unit(time) else abs(float(time)) for time in hours]


def or_mission_length(given: Any, tree: Tree) -> Any:
    if given is not None:
        return given
    if (length := mission_length(tree)) is None:
        has_none = "a cycle has no end" if tree.mission else "the tree has no mission of phases"
        raise InputError(f"give the time with --time T, as {has_none}", tree.origin and Origin(tree.origin.file))
    return length


def checked_time(time: Time | None, tree: Tree | None = None) -> float:
    time = or_mission_length(time, tree) if tree else time
    require_number("the time", time := as_time(time, "the time"), 0, above=True)
    return checked_times(time)[0]


def steps_up_to(times: Times, points: int | None) -> list[float]:
    """The times; or so many equal steps up to the one time."""
    asked = checked_times(times)
    if points is None:
        return asked
    require_number("points", points, 1, MAX_TIMES, whole=True)
    if len(asked) > 1:
        raise InputError("points divides one time into steps; give one time, or leave points out")
    return [asked[0] * step / points for step in range(1, points)] + asked


def unit_of(tree: Tree, times: Iterable[float]) -> str | None:
    return "h" if any(map(has_unit, times)) or uses_units(tree) else None
