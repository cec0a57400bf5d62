"""Lowering phases: each use of one becomes a window of its own, and stress a speed for each phase."""

from dataclasses import replace

from ftis.model.derived import NO_PHASES, Mode, Timetable, Window
from ftis.model.elements import Dependency, Element, Event, Gate, Idle, LoadShare, Mission, Phase, Restriction
from ftis.model.tree import Tree, unused_name


def timetable_of(tree: Tree) -> Timetable | None:
    """A cycle of one phase has no boundary, so it is a mission."""
    if not (mission := tree.mission):
        return None
    lengths = tuple(float(getattr(tree[name], "length", 0)) for name in mission.phases)
    return Timetable(tuple(mission.phases), lengths, mission.repeats and len(lengths) > 1)


def mission_length(tree: Tree) -> float | None:
    """Of a mission that runs once."""
    timetable = timetable_of(tree)
    return sum(timetable.lengths) if timetable and tree.mission and not tree.mission.repeats else None


def _stressed(event: Event, timetable: Timetable) -> Event:
    speeds = tuple(float(dict(event.stress_in).get(name, event.stress)) for name in timetable.names)
    if event.is_constant or set(speeds) == {1}:
        return replace(event, stress=1.0, stress_in=())
    return Mode.of(event, stress=1.0, stress_in=(), devices=(event.name,), timetable=timetable, speeds=speeds)


def without_phases(tree: Tree) -> Tree:
    """A phase is certain, so modules that share one are still independent. Copies of it keep them apart."""
    timetable = timetable_of(tree) or NO_PHASES
    if not tree.mission and not any(event.is_stressed for event in tree.events):
        return tree
    elements: list[Element] = []

    def own(name: str, user: str | None) -> str:
        if not isinstance(tree[name], Phase):
            return name
        copy, phase = unused_name(tree, f"{name} in {user}") if user else name, timetable.names.index(name)
        wave, origin = timetable.wave(phase), tree[name].origin
        elements.append(Window(copy, 0.0, wave=wave, source=name, timetable=timetable, phase=phase, origin=origin))
        return copy

    for element in tree.elements:
        if isinstance(element, Event):
            element = _stressed(element, timetable) if element.is_stressed else element
        elif isinstance(element, Gate | Restriction):
            names = {name: own(name, element.name) for name in dict.fromkeys(element.children)}
            element = replace(element, children=[names[name] for name in element.children])
        elif isinstance(element, LoadShare | Idle):
            element = replace(element, members=[own(name, element.name) for name in element.members])
        elif isinstance(element, Dependency):
            element = replace(element, trigger=own(element.trigger, element.name))
        if not isinstance(element, Phase | Mission):
            elements.append(element)
    return replace(tree, top=own(tree.top, None), elements=elements)
