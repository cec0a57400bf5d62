"""The refiner's outcome, as it is saved and used again."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ftis.core.files import PathLike, read_text, write_atomically
from ftis.core.record import FORMAT_VERSION, Record
from ftis.errors import InputError, Origin, require_choice, suggestion
from ftis.estimation.options import MULTIPLIER_RANGE
from ftis.estimation.pilots import Advice
from ftis.formats.json_text import parse_json
from ftis.guide.rates import KINDS
from ftis.tree.model import Tree

FORMAT = "ftis-biasing"


@dataclass(frozen=True, kw_only=True)
class Biasing(Record):
    """Tuples follow `times`. `alpha` and `beta` are the best single pair; for guided they scale the networks' factors.

    `multipliers` is what is used: by time, the rows α (crew idle), α (crew busy) and β, each following `events`. They
    are the networks' own where fresh runs did not show the refined ones to be better; `kept` says which.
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

    def save(self, path: PathLike) -> None:
        """For `biasing=` of `estimate`."""
        write_atomically(path, self.to_json() + "\n")

    def adviser(self, tree: Tree) -> Callable[[float], Advice]:
        """Multipliers for any horizon, interpolated between the refined ones."""
        column = {name: index for index, name in enumerate(self.events)}
        for event in tree.events:
            if event.name not in column:
                raise InputError(
                    f'the biasing was made for a tree without "{event.name}"{suggestion(event.name, column)}'
                )
        logs = np.log(self.multipliers)[:, :, [column[event.name] for event in tree.events]]

        def advise(horizon: float) -> Advice:
            place = float(np.interp(np.log(horizon), np.log(self.times), np.arange(len(logs))))
            below, above = int(place), min(int(place) + 1, len(logs) - 1)
            source = "learned" if self.kept[below] == self.kept[above] == "networks" else "refined"
            return Advice(np.exp(logs[below] + (place - below) * (logs[above] - logs[below])), source)

        return advise


def read_biasing(path: PathLike) -> Biasing:
    document, origin = parse_json(read_text(path), str(path)), Origin(str(path))
    document.require_version(FORMAT, FORMAT_VERSION)
    try:
        values = {field.name: document[field.name] for field in dataclasses.fields(Biasing)}
        biasing = Biasing(**{key: tuple(value) if isinstance(value, list) else value for key, value in values.items()})  # type: ignore[arg-type]
        times, multipliers = np.array(biasing.times, float), np.array(biasing.multipliers, float)
        is_sound = multipliers.shape == (len(times), KINDS, len(set(biasing.events))) and len(biasing.kept) == len(
            times
        )
        is_sound &= bool(
            (np.diff(times, prepend=0) > 0).all() and (multipliers.clip(*MULTIPLIER_RANGE) == multipliers).all()
        )
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the biasing is incomplete or damaged: {error}", origin) from None
    if not is_sound:
        raise InputError("the biasing needs rising times, and a positive multiplier for each time and event", origin)
    require_choice("the method", biasing.method, ("constant", "guided"), origin)
    return dataclasses.replace(biasing, times=tuple(times.tolist()), multipliers=tuple(multipliers.tolist()))
