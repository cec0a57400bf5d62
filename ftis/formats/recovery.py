"""Reading on past an error, so that `ftis check` can list them all. Any other reader stops at the first."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from ftis.errors import InputError, Origin
from ftis.model.elements import Element, Event
from ftis.model.tree import Tree, undefined_input

MOST_ERRORS = 100  # nobody reads more, and each may cost a pass over the tree


@dataclass
class Findings:
    errors: list[InputError] = field(default_factory=list)
    broken: set[str] = field(default_factory=set)  # the names of what could not be read
    most: float = MOST_ERRORS

    def is_consequence(self, message: str) -> bool:
        return any(f'"{name}"' in message for name in self.broken)


_findings = ContextVar[Findings | None]("findings", default=None)


@contextmanager
def deferring() -> Iterator[list[InputError]]:
    """Set aside all errors that can be read past, for the caller to refuse those that turn out to matter."""
    token = _findings.set(findings := Findings(most=math.inf))
    try:
        yield findings.errors
    finally:
        _findings.reset(token)


@contextmanager
def collecting() -> Iterator[Findings]:
    token = _findings.set(findings := Findings())
    try:
        yield findings
    except InputError as error:
        findings.errors.append(error)
    finally:
        _findings.reset(token)


def refuse(error: InputError, *names: str) -> None:
    """Raise it; or, while errors are collected, note it and the names that it leaves undefined."""
    if (findings := _findings.get()) is None or len(findings.errors) >= findings.most - 1:
        raise error
    findings.errors.append(error)
    findings.broken.update(names)


@contextmanager
def recovering(*names: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        refuse(error, *names)


def _placeholder(name: str, origin: Origin | None) -> Event:
    return Event(name, 1.0, 1.0, origin=origin)


def tree_of(top: str, elements: Sequence[Element], **fields: Any) -> Tree:
    """While errors are collected, an event takes the place of each element that is missing or wrong."""
    if (findings := _findings.get()) is None:
        return Tree(top, elements, **fields)
    defined, elements = {item.name for item in elements}, list(elements)
    for item in elements[:]:
        for name in (name for name in item.inputs if name not in defined):
            if name not in findings.broken:
                refuse(undefined_input(item, name, defined), name)
            defined.add(name)
            elements.append(_placeholder(name, item.origin))
    elements += [_placeholder(top, None)] if top in findings.broken - defined else []
    while True:
        try:
            return Tree(top, elements, **fields)
        except InputError as error:
            blamed = [item for item in elements if item.origin == error.origin and item.name == error.element]
            if not blamed or (blamed[-1].name in findings.broken and blamed[-1] == _placeholder(blamed[-1].name, None)):
                raise
            if not findings.is_consequence(str(error)):
                refuse(error)
            findings.broken.add(name := blamed[-1].name)
            elements = [item for item in elements if item is not blamed[-1]]
            elements += [] if any(item.name == name for item in elements) else [_placeholder(name, error.origin)]
