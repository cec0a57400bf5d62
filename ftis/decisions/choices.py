"""The options of a design, each with its choices, and the file that holds them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ftis.errors import InputError, Origin, require_number, suggestion
from ftis.formats.galileo import read_elements
from ftis.formats.toml_text import Document, read_toml
from ftis.interface.files import PathLike
from ftis.model.changes import changes_in
from ftis.model.elements import Element
from ftis.model.lowering import lowered
from ftis.model.tree import Tree

FORMAT_VERSION = 1
MOST_DESIGNS = 100_000  # even at a few milliseconds each, more would take hours


class Choice(NamedTuple):
    option: str
    label: str
    cost: float
    changes: dict[str, str]
    elements: list[Element]
    origin: Origin | None

    def error(self, cause: object) -> InputError:
        return InputError(f'the choice "{self.label}" of "{self.option}": {cause}', self.origin)


Design = tuple[Choice, ...]


def _require_keys(given: Any, needed: Sequence[str], further: Sequence[str], origin: Origin | None) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"expected a table with the keys {' and '.join(needed)}, not {given!r:.40}", origin)
    for key in given.keys() - {*needed, *further}:
        raise InputError(f'unknown key "{key}"{suggestion(str(key), [*needed, *further])}', origin)
    for key in (key for key in needed if key not in given):
        raise InputError(f'the key "{key}" is missing', origin)


def _choice(option: str, given: Any, origin: Origin | None) -> Choice:
    _require_keys(given, ("label", "cost"), ("set", "statements"), origin)
    choice = Choice(option, str(given["label"]), given["cost"], {}, [], origin)
    texts, statements = given.get("set", []), given.get("statements", "")
    texts = [texts] if isinstance(texts, str) else texts
    try:
        require_number("its cost", choice.cost, -math.inf, math.inf)
        if not (isinstance(statements, str) and isinstance(texts, list) and all(isinstance(own, str) for own in texts)):
            raise InputError('set must be a list such as ["Pump.lambda=x0.5"], and statements must be text')
        elements = [replace(own, origin=origin) for own in read_elements(statements, "its statements")]
        return choice._replace(changes=changes_in(texts), elements=elements)
    except InputError as error:
        raise choice.error(error) from None


def _origin_of(document: Document | None, table: int, choice: Any = None) -> Origin | None:
    """The line that has the choice's label, or else that of its option."""
    if not document:
        return None
    origin, label = document.origin("", table, "option"), isinstance(choice, Mapping) and choice.get("label")
    lines = enumerate(document.lines[origin.line :], origin.line + 1)
    return next(
        (Origin(origin.file, number) for number, text in lines if f'"{label}"' in text and "label" in text), origin
    )


def options_in(source: PathLike | Sequence[Mapping[str, Any]]) -> list[list[Choice]]:
    document = None if isinstance(source, list | tuple) else read_toml(source, FORMAT_VERSION)  # type: ignore[arg-type]
    whole = document and Origin(document.file)
    if document:
        _require_keys(document.values, ("option",), ("format_version",), whole)
    tables: Any = document.tables("option") if document else source
    options: dict[str, list[Choice]] = {}
    for table, given in enumerate(tables):
        _require_keys(given, ("name", "choices"), (), origin := _origin_of(document, table))
        if (name := str(given["name"])) in options:
            raise InputError(f'there are two options named "{name}"', origin)
        if not isinstance(given["choices"], list | tuple) or not given["choices"]:
            raise InputError(f'the option "{name}" needs a list of choices', origin)
        options[name] = [_choice(name, own, _origin_of(document, table, own)) for own in given["choices"]]
        if len({choice.label for choice in options[name]}) < len(options[name]):
            raise InputError(f'two choices of "{name}" have the same label', origin)
    if not options or (count := math.prod(map(len, options.values()))) > MOST_DESIGNS:
        cause = (
            f"these options allow {count:,} designs, past the limit of {MOST_DESIGNS:,}"
            if options
            else "there is no option"
        )
        raise InputError(cause, whole)
    return list(options.values())


def tree_of(tree: Tree, design: Design) -> Tree:
    """All statements come first, so that a change can name what they add."""
    if added := {element.name: element for choice in design for element in choice.elements}:
        tree = replace(tree, elements=list((dict(tree._by_name) | added).values()))
    for choice in design:
        tree = tree.changed(choice.changes)
    return tree


def _refuse_rivals(options: list[list[Choice]]) -> None:
    """Of two statements with one name, one would be paid for and lost."""
    owner: dict[str, str] = {}
    for choice in (choice for option in options for choice in option):
        for element in choice.elements:
            if owner.setdefault(element.name, choice.option) != choice.option:
                raise choice.error(
                    f'the option "{owner[element.name]}" states "{element.name}" too; join the two options'
                )


def check_choices(tree: Tree, options: list[list[Choice]]) -> None:
    """Each on the tree as it stands, or else beside the statements of all other options."""
    _refuse_rivals(options)
    lowered(tree)
    for option in options:
        others = [
            max(own, key=lambda choice: len(choice.elements))._replace(changes={})
            for own in options
            if own is not option
        ]
        for choice in option:
            try:
                lowered(tree_of(tree, (choice,)))
            except InputError as error:
                try:
                    lowered(tree_of(tree, (*others, choice)))
                except InputError:
                    raise choice.error(str(error).removeprefix(f"{choice.origin}: ")) from None
