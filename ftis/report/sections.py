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


Parts = tuple[list[Section], list[str]]  # tables, and the lines under them


def parts_text(parts: Parts) -> str:
    return "\n\n".join(filter(None, [*map(Section.text, parts[0]), "\n".join(parts[1])]))
