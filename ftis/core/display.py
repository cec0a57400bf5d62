"""How a notebook shows an object. The drawing lives far above, so the package's root hands it in."""

from collections.abc import Callable
from typing import Any, ClassVar


class Displayed:
    _renderer: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Displayed._renderer(self)


def display_with(renderer: Callable[[Any], str]) -> None:
    Displayed._renderer = renderer
