"""What every kind of result shares."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ftis.errors import InputError
from ftis.interface.display import Displayed

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Record:
    """Its fields are its JSON keys; those that are None are left out, but for its `_null_keys`."""

    _null_keys: ClassVar[tuple[str, ...]] = ()
    format_version: int = FORMAT_VERSION

    def __str__(self) -> str:
        return Displayed._presenter("text", self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as JSON would give it back."""
        return json.loads(self.to_json())

    def to_json(self) -> str:
        """Strict JSON, in which an infinite value is the text "inf"."""
        given = {key: value for key, value in vars(self).items() if value is not None or key in self._null_keys}
        values = {key: _plain(value) for key, value in given.items() if key[0] != "_"}
        return json.dumps(values, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(float(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return _plain(value.tolist()) if hasattr(value, "tolist") else value


def data_frame(data: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise InputError("to_frame needs pandas; run: pip install pandas") from None
    return pandas.DataFrame(data)
