"""A titled table, which the terminal and the HTML report both show."""

from collections.abc import Sequence
from typing import NamedTuple

from ftis.report.text import table


class Section(NamedTuple):
    title: str
    header: Sequence[str]
    rows: list[list[str]]
    left: tuple[int, ...] = (0,)

    def text(self) -> str:
        return f"{self.title}\n\n{table(self.header, self.rows, self.left)}"
