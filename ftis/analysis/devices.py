"""A lowered tree in the user's terms: devices and common causes, in place of their failure modes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ftis.logic.circuit import Circuit
from ftis.methods.exact.lone import lone_events
from ftis.methods.problem import Problem
from ftis.model.derived import DETECTED, HIDDEN, MISSED, Mode, Window
from ftis.model.elements import CommonStart, Dependency, Event
from ftis.model.likeness import names_in_words
from ftis.model.tree import Tree
from ftis.runtime.arrays import Array


def owner_of(event: Event) -> str:
    """The device, common cause or phase that the user wrote."""
    if isinstance(event, Mode):
        return event.group or event.devices[0]
    if isinstance(event, Window):
        return event.devices[0] if event.devices else event.source
    return event.name


def draw_entry(tree: Tree, name: str) -> str:
    """The entry in a sequence for the Bernoulli draw of this element."""
    element = tree[name]
    is_start = isinstance(element, CommonStart) or not isinstance(element, Dependency)
    return f"{name} {'fails to start' if is_start else 'fires'}"


def draw_in_words(tree: Tree, name: str) -> str:
    """The same for a reader, who does not know the elements that lowering has added."""
    element = tree[name]
    if isinstance(element, CommonStart):
        return f"{names_in_words(element.dependents)} fail to start together"
    if isinstance(element, Dependency):
        return f"{element.trigger} breaks {names_in_words(list(dict.fromkeys(element.dependents)))}"
    return draw_entry(tree, name)


def mode_titles(tree: Tree) -> dict[str, str]:
    """A device's main mode has the device's name, which a reader would take for all of it."""
    ways = {DETECTED: "detected", HIDDEN: "hidden until any test", MISSED: "missed by tests"}
    return {
        event.name: f"{event.name} ({ways[event.found]})"
        for event in tree.events
        if isinstance(event, Mode) and event.found in ways and event.name in event.devices
    }


class Devices:
    """Of a static tree. The modes of one device stand under one OR, so the first can take the chance of them all."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.events = problem, problem.tree.events
        self.names, by_owner = [owner_of(event) for event in self.events], dict[object, list[int]]()
        for leaf, event in enumerate(self.events):
            is_phase = isinstance(event, Window) and not event.devices
            by_owner.setdefault(leaf if is_phase else self.names[leaf], []).append(leaf)
        self.modes = {leaves[0]: leaves for leaves in by_owner.values()}

    @cached_property
    def diagram(self) -> Circuit:
        if len(self.modes) == len(self.events):
            return self.problem.diagram
        merged = {
            event.name: Event(event.name, probability=0.0 if leaf not in self.modes else 0.5)
            for leaf, event in enumerate(self.events)
            if len(self.modes.get(leaf, ())) != 1
        }
        elements = [merged.get(item.name, item) for item in self.problem.tree.elements]
        return self.problem.changed(tree=replace(self.problem.tree, elements=elements)).diagram

    def at(self, times: Array) -> tuple[Array, Array]:
        """The chances of being down and up, shaped (leaf, time)."""
        down, up, _ = lone_events(self.problem).at(times)
        for first, *others in self.modes.values():
            for leaf in others:
                down[first], up[first] = down[first] + up[first] * down[leaf], up[first] * up[leaf]
                down[leaf], up[leaf] = 0.0, 1.0
        return np.minimum(down, 1), up
