"""The refiner's outcome, as it is saved and used again."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ftis.errors import InputError, Origin, require_choice, suggestion
from ftis.formats.json_text import parse_json
from ftis.interface.files import PathLike, read_text, write_atomically
from ftis.interface.record import FORMAT_VERSION, Record
from ftis.learning.excursions.stored import from_text
from ftis.methods.excursions.network import Singles
from ftis.methods.guided.correction import EXIT_FACTOR, KINDS, LOADS, whole_table
from ftis.methods.guided.pilots import Advice
from ftis.methods.options import MULTIPLIER_RANGE
from ftis.methods.scenario.proposal import Proposal
from ftis.model.tree import Tree

FORMAT = "ftis-biasing"
REFINED_METHODS = ("constant", "guided", "scenario", "excursions")
LATER_KEYS = ("corrections", "paces", "guides")  # all or none


@dataclass(frozen=True, kw_only=True)
class Biasing(Record):
    """Tuples follow `times`. `alpha` and `beta` are the best single pair; for guided they scale the networks' factors.

    `multipliers` is what is used: by time, the rows α (crew idle), α (crew busy) and β, each following `events`. They
    are the networks' own where fresh runs did not show the refined ones to be better; `kept` says which. For guided,
    `corrections` has the further rows by load and time left, `paces` a factor for each load, and `guides` says whether
    they tune h from the "surrogate" or from the "chain". For scenario, the rows are α, β and the factor on being the
    last to fail, and `alpha` and `beta` are their geometric means over the members of the scenarios. For
    excursions, `network` holds all that is used, and suits any tree; `alpha` and `beta` are what it does on the way to
    a failure, and the variances are those of one step.
    """

    format: str = FORMAT
    tree: str
    method: str
    times: tuple[float, ...]
    alpha: tuple[float, ...]
    beta: tuple[float, ...]
    alpha_range: tuple[Any, ...]
    beta_range: tuple[Any, ...]
    kept: tuple[str, ...]
    relative_variance_before: tuple[float, ...]
    relative_variance: tuple[float, ...]
    events: tuple[str, ...]
    multipliers: tuple[Any, ...]
    corrections: tuple[Any, ...] | None = None
    paces: tuple[Any, ...] | None = None
    guides: tuple[str, ...] | None = None
    network: str | None = None

    def save(self, path: PathLike) -> None:
        """For `biasing=` of `estimate`."""
        write_atomically(path, self.to_json() + "\n")

    def network_weights(self) -> Singles:
        """For excursions."""
        return from_text(self.network or "")

    def _columns(self, tree: Tree) -> list[int]:
        column = {name: index for index, name in enumerate(self.events)}
        for event in tree.events:
            if event.name not in column:
                raise InputError(
                    f'the biasing was made for a tree without "{event.name}"{suggestion(event.name, column)}'
                )
        return [column[event.name] for event in tree.events]

    def proposal(self, tree: Tree, horizon: float) -> Proposal:
        """For scenarios: that of the nearest time."""
        nearest = int(np.abs(np.log(self.times) - np.log(horizon)).argmin())
        logs = np.log(self.multipliers[nearest])[:, self._columns(tree)].T
        return Proposal(logs, "learned" if self.kept[nearest] == "networks" else "refined")

    def adviser(self, tree: Tree) -> Callable[[float], Advice]:
        """Multipliers for any horizon, interpolated between the refined ones."""
        by_event = np.concatenate([self.multipliers, self.corrections], 1) if self.corrections else self.multipliers
        tables = np.array(by_event)[:, :, self._columns(tree)]
        logs = np.log([*map(whole_table, tables, np.array(self.paces))] if self.paces else tables)
        guides = self.guides or ("surrogate",) * len(logs)

        def advise(horizon: float) -> Advice:
            place = float(np.interp(np.log(horizon), np.log(self.times), np.arange(len(logs))))
            below, above = int(place), min(int(place) + 1, len(logs) - 1)
            if guides[below] != guides[above]:
                below = above = round(place)
            source = "learned" if self.kept[below] == self.kept[above] == "networks" else "refined"
            table = np.exp(logs[below] + (place - below) * (logs[above] - logs[below]))
            return Advice(table, source, is_for_chain=guides[below] == "chain")

        return advise


def _are_factors(values: Any, shape: tuple[int, ...]) -> bool:
    factors = np.array(values, float)
    return factors.shape == shape and bool((factors.clip(*MULTIPLIER_RANGE) == factors).all())


def read_biasing(path: PathLike) -> Biasing:
    document, origin = parse_json(read_text(path), str(path)), Origin(str(path))
    document.require_version(FORMAT, FORMAT_VERSION)
    try:
        later = {key: document[key] for key in LATER_KEYS} if "corrections" in document else {}
        network = {"network": document["network"]} if document["method"] == "excursions" else {}
        values = {
            field.name: document[field.name] for field in dataclasses.fields(Biasing) if field.default is not None
        }
        given: dict[str, Any] = {
            key: tuple(own) if isinstance(own, list) else own for key, own in (values | later | network).items()
        }
        biasing = Biasing(**given)
        times, multipliers = np.array(biasing.times, float), np.array(biasing.multipliers, float)
        count, events = len(times), len(set(biasing.events))
        is_sound = bool((np.diff(times, prepend=0) > 0).all()) and len(biasing.kept) == count
        is_sound &= (
            bool(len(biasing.network_weights())) if network else _are_factors(multipliers, (count, KINDS, events))
        )
        if later:
            is_sound &= _are_factors(biasing.corrections, (count, EXIT_FACTOR - KINDS, events))
            is_sound &= _are_factors(biasing.paces, (count, LOADS)) and len(biasing.guides or ()) == count
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the biasing is incomplete or damaged: {error}", origin) from None
    if not is_sound:
        raise InputError("the biasing needs rising times, and a positive multiplier for each time and event", origin)
    require_choice("the method", biasing.method, REFINED_METHODS, origin)
    return dataclasses.replace(biasing, times=tuple(times.tolist()), multipliers=tuple(multipliers.tolist()))


def as_biasing(given: PathLike | Record) -> tuple[Biasing, Origin | None]:
    """What `refine` has returned, or a file that holds it."""
    if isinstance(given, Biasing):
        return given, None
    if isinstance(given, Record):
        raise InputError(f"biasing takes what refine returns or the path of a saved file, not a {type(given).__name__}")
    return read_biasing(given), Origin(str(given))
