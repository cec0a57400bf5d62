"""Which elements of a tree are alike: the same in all but their names, and with inputs that are alike."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import fields
from itertools import takewhile

from ftis.model.elements import Element, Gate
from ftis.model.tree import Tree

FEW_NAMES = 3  # more are given by their pattern
_NAMES = {"name", "label", "origin", "children", "members", "dependents", "trigger", "devices", "group"}


def _figures(element: Element) -> tuple[object, ...]:
    return type(element), *(getattr(element, field.name) for field in fields(element) if field.name not in _NAMES)


def like_classes(tree: Tree) -> dict[str, int]:
    """An input of several gates is like nothing else, so that gates which share it can be told from those that do
    not."""
    uses = Counter(child for gate in tree.gates for child in set(gate.children))
    roles: dict[str, list[int]] = {}
    known: dict[Hashable, int] = {}
    for item in tree.elements:
        if item.inputs and not isinstance(item, Gate):
            kind, trigger = (_figures(item), len(item.inputs)), getattr(item, "trigger", None)
            for name in item.inputs:
                roles.setdefault(name, []).append(known.setdefault((kind, name == trigger), len(known)))
    for gate in tree.gates:
        for name, capacity in zip(gate.children, gate.capacities or (), strict=False):
            roles.setdefault(name, []).append(known.setdefault(("capacity", capacity), len(known)))
    classes: dict[str, int] = {}
    for item in (*(item for item in tree.elements if not item.inputs), *tree.gates):
        children = [classes[child] for child in item.inputs]
        is_symmetric = isinstance(item, Gate) and item.is_static and len(set(item.capacities or ())) <= 1
        children = sorted(children) if is_symmetric else children
        key = _figures(item), tuple(children), tuple(sorted(roles.get(item.name, ())))
        is_own = uses[item.name] > 1 or getattr(item, "source", None) or hasattr(item, "length")
        classes[item.name] = known.setdefault(item.name if is_own else key, len(known))
    return classes


def _shared_start(texts: list[str]) -> str:
    return "".join(own[0] for own in takewhile(lambda own: len(set(own)) == 1, zip(*texts, strict=False)))


def name_pattern(names: Sequence[str]) -> str:
    """With a star where they differ, as in Disk*_*."""
    pieces = [re.split(r"(\d+)", name) for name in names]
    if len({tuple(own[::2]) for own in pieces}) == 1:
        return "".join(column[0] if len(set(column)) == 1 else "*" for column in zip(*pieces, strict=True))
    start = _shared_start(list(names))
    end = _shared_start([name[len(start) :][::-1] for name in names])[::-1]
    return f"{start}*{end}" if start or end else f"{names[0]}, {names[1]} …"


def names_in_words(names: Sequence[str]) -> str:
    if len(names) > FEW_NAMES:
        return f"the {len(names):,} parts {name_pattern(names)}"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
