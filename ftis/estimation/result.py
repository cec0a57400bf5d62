"""The result of an estimate."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import and_
from typing import Any

from ftis.errors import InputError
from ftis.interface.display import Displayed
from ftis.interface.record import FORMAT_VERSION, Record, data_frame
from ftis.sampling.curve import ChoiceReason, Point, StopReason

_COLUMNS = {"probability": "value", "std_error": "error", "ci_low": "low", "ci_high": "high"} | {
    name: name for name in ("effective_samples", "relative_variance", "tail_shape")
}
_COLUMNS["supported"] = "is_supported"


@dataclass(frozen=True, kw_only=True, repr=False)
class Result(Record, Displayed):
    """A curve with its 95% intervals. The fields are the keys of `ftis estimate --json`; tuples follow `times`.

    `converged` is true only if every time has the precision asked for and the weights can support its interval, and
    the check for missed probability has nothing against it. `chosen_because` and `stopped_because` say why this method
    ran and why it ended. Where `supported` is false the value is unknown: `probability` is then no estimate, and only
    the interval says anything.
    """

    tree: str
    top: str
    method: str
    measure: str
    seed: int
    times: tuple[float, ...]
    probability: tuple[float, ...]
    std_error: tuple[float, ...]
    ci_low: tuple[float, ...]
    ci_high: tuple[float, ...]
    samples: int
    seconds: float
    converged: bool
    warnings: tuple[str, ...]
    effective_samples: tuple[float | None, ...]
    relative_variance: tuple[float | None, ...]
    tail_shape: tuple[float | None, ...]
    notes: tuple[str, ...] = ()  # on how the input was read; unlike warnings, they cast no doubt on the answer
    time_unit: str | None = None  # "h" once any figure had a unit
    chosen_because: ChoiceReason | None = None
    stopped_because: StopReason | None = None
    key: str = ""  # by which a batch resumes: of the tree's content and the options; empty after an interruption
    details: Mapping[str, Any] = field(default_factory=dict)
    check: Mapping[str, Any] | None = None
    requirement: Mapping[str, Any] | None = None
    supported: tuple[bool, ...] = ()

    def __post_init__(self) -> None:
        if not self.supported:  # a result from a CSV file, or of an earlier release, shows it by an interval left open
            ceiling = math.inf if "frequency" in self.measure else 1.0
            rows = zip(self.probability, self.std_error, map(float, self.ci_high), strict=True)
            found = (high < ceiling or value + 2 * error >= high for value, error, high in rows)
            is_hit = (value > 0 or not high for value, high in zip(self.probability, self.ci_high, strict=True))
            object.__setattr__(self, "supported", tuple(map(and_, found, is_hit)))

    def __repr__(self) -> str:
        return self._shown_as("text")

    def to_frame(self) -> Any:
        """A pandas DataFrame with a row for each time."""
        columns = {key: getattr(self, key) for key in list(_COLUMNS)[:4]}
        return data_frame(
            {"time": self.times} | columns | ({} if all(self.supported) else {"supported": self.supported})
        )

    def plot(self) -> Any:
        """The curve with its interval, as a Matplotlib figure."""
        return self._shown_as("figure")

    @classmethod
    def of(cls, points: Sequence[Point], **fields: Any) -> "Result":
        columns = {key: tuple(getattr(point, name) for point in points) for key, name in _COLUMNS.items()}
        return cls(**columns, **fields)  # type: ignore[arg-type]

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Result":
        """A stored result. Keys that this version does not know are passed over."""
        if values.get("format_version") != FORMAT_VERSION:
            raise InputError(f"the result has format version {values.get('format_version')}, not {FORMAT_VERSION}")
        known = {item.name: values[item.name] for item in dataclasses.fields(cls) if item.name in values}
        try:
            return cls(**{key: tuple(value) if isinstance(value, list) else value for key, value in known.items()})  # type: ignore[arg-type]
        except TypeError as error:
            raise InputError(f"the result is incomplete: {str(error).partition('missing ')[2]}") from None
