"""Other ways to state one question. Each must give the answer that the tree gives as it stands."""

import random
import tempfile
from collections.abc import Callable
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from ftis.formats import load, save
from ftis.model.elements import CommonCause, Element, Event, Gate, Mission, Schedule, Shift
from ftis.model.laws import Law
from ftis.model.tree import Tree

_NAMES = ("name", "trigger", "children", "members", "dependents", "shift")
_TIMES = ("age", "every", "first", "duration", "delay", "length", "callout", "down", "out", "untested")


class Restated(NamedTuple):
    tree: Tree
    time_factor: float = 1.0
    exact: bool = True


def _with_events(tree: Tree, change: Callable[[Event], Event]) -> Restated:
    elements = [change(item) if isinstance(item, Event) else item for item in tree.elements]
    return Restated(replace(tree, elements=elements))


def shuffled(tree: Tree, chance: random.Random) -> Restated:
    """The statements whose order the rules use keep it among themselves."""

    def is_free(item: Element) -> bool:
        if isinstance(item, Event):
            return not (item.start or item.probability)
        return isinstance(item, CommonCause) or (isinstance(item, Gate) and item.kind != "spare")

    elements = [item for item in tree.elements if not is_free(item)]
    for item in filter(is_free, tree.elements):
        if isinstance(item, CommonCause):
            item = replace(item, members=item.members[::-1])
        elements.insert(chance.randint(0, len(elements)), item)
    return Restated(replace(tree, elements=elements))


def renamed(tree: Tree, chance: random.Random) -> Restated:
    new = {item.name: f"n{chance.getrandbits(40)}" for item in tree.elements}

    def with_new_names(item: Element) -> Element:
        own: dict[str, Any] = {key.name: getattr(item, key.name) for key in fields(item) if key.name in _NAMES}
        own = {key: value for key, value in own.items() if value is not None}
        own = {key: new[value] if isinstance(value, str) else list(map(new.get, value)) for key, value in own.items()}
        if isinstance(item, Mission):
            own["phases"] = list(map(new.get, item.phases))
        if isinstance(item, Event):
            own["stress_in"] = {new[phase]: factor for phase, factor in item.stress_in}
        return replace(item, **own)

    return Restated(Tree(new[tree.top], list(map(with_new_names, tree.elements))))


def in_another_unit(tree: Tree, chance: random.Random) -> Restated:
    factor = 1.0 if tree._all(Shift) else chance.choice((2.0**-13, 2.0**12))  # a shift is in hours

    def scaled(item: Element) -> Element:
        own: dict[str, Any] = {}
        for key, value in vars(item).items():
            if value and key in ("failure_rate", "repair_rate", "rate"):
                own[key] = value / factor
            elif value and key in _TIMES:
                own[key] = value * factor
            elif isinstance(value, Law):
                own[key] = value.scaled(factor)
        return replace(item, **own)

    return Restated(replace(tree, elements=list(map(scaled, tree.elements))), factor)


def with_an_unused_event(tree: Tree, chance: random.Random) -> Restated:
    model = chance.choice(tree.events)
    unused = Event("unused", model.failure_rate or 1e-3, model.repair_rate)
    return Restated(replace(tree, elements=[unused, *tree.elements, Schedule("unused test", "test", ["unused"], 7.0)]))


def slightly_aged(tree: Tree, _: random.Random) -> Restated:
    """A young life would really have spent some of its hazard by then."""
    return _with_events(tree, lambda event: replace(event, age=1e-9) if event.failure_rate else event)


def spelt_otherwise(tree: Tree, chance: random.Random) -> Restated:
    def as_laws(event: Event) -> Event:
        spelling = chance.choice((Law.weibull, Law.gamma))
        if event.failure_rate and event.phases == 1:
            event = replace(event, failure_rate=0.0, life=spelling(1, 1 / event.failure_rate))
        if event.repair_rate:
            event = replace(event, repair_rate=0.0, repair=spelling(1, 1 / event.repair_rate))
        return event

    return _with_events(tree, as_laws)


def _with_other_rates(tree: Tree) -> Tree:
    return _with_events(tree, lambda event: replace(event, failure_rate=3 * event.failure_rate)).tree


def from_a_table(tree: Tree, chance: random.Random) -> Restated:
    with tempfile.TemporaryDirectory() as folder:
        save(tree, table := Path(folder, chance.choice(("table.csv", "table.xlsx"))))
        save(_with_other_rates(tree), logic := Path(folder, chance.choice(("tree.json", "tree.dft"))))
        return Restated(load(logic, data=table))


def from_changes(tree: Tree, _: random.Random) -> Restated:
    changes = {
        f"{event.name}.{'mttf' if event.phases == 1 else 'lambda'}": event.failure_rate
        ** (-1 if event.phases == 1 else 1)
        for event in tree.events
        if event.failure_rate
    }
    return Restated(_with_other_rates(tree).changed(changes))


def without_shortcuts(tree: Tree, _: random.Random) -> Restated:
    return Restated(tree, exact=False)


RESTATEMENTS = (
    shuffled,
    renamed,
    in_another_unit,
    with_an_unused_event,
    slightly_aged,
    spelt_otherwise,
    from_a_table,
    from_changes,
    without_shortcuts,
)
