"""The tree: a checked, immutable set of elements with one top."""

import operator
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypeVar

from ftis.errors import InputError, Origin, located, suggestion
from ftis.interface.display import Displayed
from ftis.model.changes import changed_elements
from ftis.model.derived import Window
from ftis.model.elements import (
    DYNAMIC_KINDS,
    CommonCause,
    Crew,
    Dependency,
    Element,
    Event,
    Gate,
    Idle,
    LoadShare,
    Mission,
    Phase,
    Restriction,
    Schedule,
    Shift,
    Stock,
    describe,
)
from ftis.model.event import wears
from ftis.model.operation_checks import check_operations
from ftis.model.spares import SpareModules, find_spare_modules
from ftis.model.walks import below, children_first

if TYPE_CHECKING:
    import networkx

MAX_ELEMENTS = 200_000  # a few gigabytes of Python objects
MAX_LINKS = 2_000_000  # likewise
Kind = TypeVar("Kind")


@dataclass(frozen=True, repr=False)
class Tree(Displayed):
    """A fault tree: the name of its `top`, and its events, gates, dependencies, restrictions, crews,
    schedules, common causes, phases, mission, stocks, shifts, shared loads and idle rules in any order.

    Trees are equal when their tops and elements are. `warnings` holds what the reader of a file found doubtful, and
    `notes` what it merely reports.
    """

    top: str
    elements: Sequence[Element]
    _: KW_ONLY
    name: str = field(default="tree", compare=False)
    warnings: Sequence[str] = field(default=(), compare=False)
    origin: Origin | None = field(default=None, compare=False)
    notes: Sequence[str] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        elements = tuple(self.elements)
        by_name = _index(elements, self.origin)
        object.__setattr__(self, "elements", tuple(_without_outputless(item, by_name) for item in elements))
        object.__setattr__(self, "warnings", (*self.warnings, *_dropped_inputs(elements, by_name)))
        _check_references(self)
        _ = self._ordered, self._spares  # finding these refuses cycles and overlapping spares

    def __repr__(self) -> str:
        return f"<Tree {self.name!r}: top {self.top!r}, {len(self.events)} events, {len(self.gates)} gates>"

    def __getitem__(self, name: str) -> Element:
        return self._by_name[name]

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _by_name(self) -> Mapping[str, Element]:
        return MappingProxyType({element.name: element for element in self.elements})

    @cached_property
    def _ordered(self) -> tuple[Gate, ...]:
        return children_first({gate.name: gate for gate in self._all(Gate)})

    @cached_property
    def _spares(self) -> SpareModules:
        return find_spare_modules(self.top, self._by_name, self._recovering)

    def _all(self, kind: type[Kind]) -> tuple[Kind, ...]:
        return tuple(element for element in self.elements if isinstance(element, kind))

    @cached_property
    def events(self) -> tuple[Event, ...]:
        return self._all(Event)

    @property
    def gates(self) -> tuple[Gate, ...]:
        """Every gate, each after its children."""
        return self._ordered

    @cached_property
    def dependencies(self) -> tuple[Dependency, ...]:
        return self._all(Dependency)

    @cached_property
    def restrictions(self) -> tuple[Restriction, ...]:
        return self._all(Restriction)

    @cached_property
    def crews(self) -> tuple[Crew, ...]:
        return self._all(Crew)

    @cached_property
    def stocks(self) -> tuple[Stock, ...]:
        return self._all(Stock)

    @cached_property
    def schedules(self) -> tuple[Schedule, ...]:
        return self._all(Schedule)

    @cached_property
    def common_causes(self) -> tuple[CommonCause, ...]:
        return self._all(CommonCause)

    @cached_property
    def mission(self) -> Mission | None:
        """The list of its phases, if it has any."""
        return next(iter(self._all(Mission)), None)

    @cached_property
    def _recovering(self) -> frozenset[str]:
        """The events that can come up again."""
        visited = (name for schedule in self.schedules for name in schedule.members)
        return frozenset(
            [*visited, *(event.name for event in self.events if event.is_repaired or isinstance(event, Window))]
        )

    def with_top(self, top: str) -> "Tree":
        """The same elements under another top."""
        return replace(self, top=top, origin=self.origin and Origin(self.origin.file))

    def changed(self, changes: Mapping[str, float | str]) -> "Tree":
        """With other figures, as in {"Pump*.lambda": "x2", "Diesel.mttr": "12h", "Proof.every": "2y"}.

        A name may hold * and ?. A value is a number, text with a unit, or a factor on the present one.
        """
        return replace(self, elements=changed_elements(self._by_name, changes)) if changes else self

    def to_networkx(self) -> "networkx.DiGraph":
        """A node per element, with its fields as attributes, and an edge to each input with its `position`."""
        import networkx

        graph = networkx.DiGraph(name=self.name, top=self.top)
        for element in self.elements:
            fields = {key: value for key, value in vars(element).items() if key not in ("name", "origin")}
            graph.add_node(element.name, type=type(element).__name__.lower(), **fields)
            for position, name in enumerate(element.inputs):
                graph.add_edge(element.name, name, position=position)
        return graph


def require_tree(tree: object) -> None:
    if not isinstance(tree, Tree):
        raise InputError(f"expected a Tree, not {tree!r:.60}; ftis.load reads one from a file")


def _index(elements: Sequence[Element], origin: Origin | None) -> dict[str, Element]:
    by_name: dict[str, Element] = {}
    for element in elements:
        if not isinstance(element, Element):
            raise InputError(
                f"{element!r:.60} is not an event, gate, dependency or other element of a tree",
                origin,
            )
        if element.name in by_name:
            first = by_name[element.name].origin
            raise element.error("it is defined twice" + (f", first on line {first.line}" if first else ""))
        by_name[element.name] = element
    check_size(len(elements), sum(len(element.inputs) for element in elements), origin)
    return by_name


def check_size(elements: int, links: int, origin: Origin | None) -> None:
    if elements > MAX_ELEMENTS or links > MAX_LINKS:
        raise InputError(f"the tree is past the limit of {MAX_ELEMENTS:,} elements or {MAX_LINKS:,} links", origin)


def _without_outputless(element: Element, by_name: Mapping[str, Element]) -> Element:
    """Files list dependencies and restrictions under gates, to draw them there, and gates in an inspection."""
    if isinstance(element, Schedule) and element.kind == "inspection":
        members = [name for name in element.members if not isinstance(by_name.get(name), Gate)]
        return element if len(members) == len(element.members) else replace(element, members=members)
    if not isinstance(element, Gate):
        return element
    children = [name for name in element.children if not isinstance(by_name.get(name), Dependency | Restriction)]
    return element if len(children) == len(element.children) else replace(element, children=children)


def _dropped_inputs(elements: Sequence[Element], by_name: Mapping[str, Element]) -> Iterator[str]:
    """Where DFTCalc would give another answer: it reads a seq as a gate, and a dependency as one that never fails."""
    for gate in elements:
        for child in map(by_name.get, gate.children) if isinstance(gate, Gate) else ():
            is_sequence = isinstance(child, Restriction) and child.kind == "seq"
            if child and (is_sequence or (isinstance(child, Dependency) and getattr(gate, "kind", "") != "or")):
                cause = f'the {describe(child)} has no output and is dropped from "{gate.name}"'
                yield located(f"{cause}, as in Storm; DFTCalc reads it as an input", gate.origin)


def undefined_input(element: Element, name: str, defined: Iterable[str]) -> InputError:
    advice = suggestion(name, defined)
    advice += f"{' If not,' if advice else ';'} define it here, or give its rate in a table with --data"
    return element.error(f'"{name}" is not defined{advice}')


def _check_references(tree: Tree) -> None:
    if not isinstance(tree.top, str) or tree.top not in tree:
        raise InputError(f'the top "{tree.top}" is not defined{suggestion(str(tree.top), tree._by_name)}', tree.origin)
    if not isinstance(tree[tree.top], Event | Gate | Phase):
        raise InputError(f"the {describe(tree[tree.top])} has no output, so it cannot be the top", tree.origin)
    for element in tree.elements:
        for name in element.inputs:
            if name not in tree:
                raise undefined_input(element, name, tree._by_name)
            if not isinstance(tree[name], Event | Gate | Phase):
                raise element.error(f"the {describe(tree[name])} has no output, so it cannot be an input")
    _check_phases(tree)
    for dependency in tree.dependencies:
        _require_events(
            tree, dependency, dependency.dependents if dependency.is_probabilistic else (), "a pdep's dependent"
        )
    for schedule in tree.schedules:
        _require_events(tree, schedule, schedule.members, "a member")
    _check_common_causes(tree)
    check_operations(tree._by_name)
    spares = {child for gate in tree._all(Gate) if gate.kind == "spare" for child in gate.children}
    for event in tree.events:
        if event.start and event.name not in spares:
            raise event.error("start is the chance that a spare fails to start, but no spare gate has this event")
    crew_of: dict[str, str] = {}
    for crew in tree.crews:
        _require_events(tree, crew, crew.members, "a member of a crew")
        for name in crew.members:
            if crew_of.setdefault(name, crew.name) != crew.name:
                raise crew.error(f'"{name}" is already repaired by "{crew_of[name]}"; an event can have one crew')


def _check_phases(tree: Tree) -> None:
    for second in tree._all(Mission)[1:]:
        raise second.error(f"a tree can have one list of phases, and has the {describe(tree._all(Mission)[0])} already")
    listed = tree.mission.phases if tree.mission else ()
    for name in listed:
        if tree.mission and not isinstance(tree[name], Phase):
            raise tree.mission.error(f"it lists the {describe(tree[name])}, which is no phase")
    for phase in tree._all(Phase):
        if phase.name not in listed:
            raise phase.error("this phase is in no list; name it in a mission or a cycle")
    for event in tree.events:
        for name in (name for name, _ in event.stress_in if name not in listed):
            raise event.error(f"stress@{name} names no phase{suggestion(str(name), listed)}")
    for element in tree.elements if listed else ():
        driven = element.inputs if getattr(element, "kind", "") in ("spare", "mutex") else ()
        driven = (
            element.inputs[1:] if isinstance(element, Dependency) or getattr(element, "kind", "") == "seq" else driven
        )
        for name in (name for name in driven if isinstance(tree[name], Phase)):
            raise element.error(f'the phase "{name}" follows the clock, so it cannot be failed, blocked or a spare')


def _check_common_causes(tree: Tree) -> None:
    group_of: dict[str, str] = {}
    for group in tree.common_causes:
        _require_events(tree, group, group.members, "a member")
        members = [event for event in map(tree.__getitem__, group.members) if isinstance(event, Event)]
        is_worn = any(map(wears, members))
        for event in members:
            if group_of.setdefault(event.name, group.name) != group.name:
                raise group.error(f'"{event.name}" already has the common cause "{group_of[event.name]}"')
            if not (event.failure_rate or event.start or event.life) or event.probability:
                raise group.error(f'its members need a failure rate or a life and nothing else, unlike "{event.name}"')
            if is_worn and (cause := _why_hazard_is_not_shared(tree, event, members[0])):
                raise group.error(f'a member without a constant failure rate must {cause}, unlike "{event.name}"')
        if group.mend == "own":
            restricted = below([name for item in tree.restrictions for name in item.children], tree._by_name)
            for name in sorted(restricted.intersection(group.members)):
                raise group.error(f'with mend=own there is no rule for "{name}", which a restriction can block')


def _why_hazard_is_not_shared(tree: Tree, event: Event, first: Event) -> str | None:
    """The members have one hazard only while they have one age."""
    figures = ("life", "failure_rate", "phases", "age", "stress", "stress_in")
    if any(getattr(event, name) != getattr(first, name) for name in figures):
        return f'have the life, age and stress of "{first.name}"'
    if event.name in tree._recovering:
        return "be neither tested, replaced nor repaired"
    blocking = [
        name for item in tree.elements if isinstance(item, Restriction | LoadShare | Idle) for name in item.inputs
    ]
    is_spare = any(event.name in members for members in tree._spares.members.values())
    if (is_spare and event.dormancy not in (None, 1)) or event.name in below(blocking, tree._by_name):
        return "age all the time, with no dormancy or restriction, and under no shared load or idle rule"
    return "have a life with a hazard" if event.life and event.life.family == "fixed" else None


def _require_events(tree: Tree, element: Element, names: Iterable[str], role: str) -> None:
    for name in names:
        if not isinstance(tree[name], Event):
            raise element.error(f'{role} must be a basic event, but "{name}" is a {type(tree[name]).__name__.lower()}')


def is_dynamic(element: Element) -> bool:
    """Whether it makes events depend on one another, or the top on the order of failures. Visits at fixed times that
    treat each member by itself do neither."""
    if isinstance(element, Schedule):
        return element.kind == "inspection"
    return not isinstance(element, Event | Gate | Phase | Mission | Shift) or (
        isinstance(element, Gate) and element.kind in DYNAMIC_KINDS
    )


def dynamic_elements(tree: Tree) -> list[Element]:
    return list(filter(is_dynamic, tree.elements))


def only_these(tree: Tree, names: Container[str]) -> list[Element]:
    """The named elements in the tree's order, with the tests and replacements of the events among them, and the
    shifts of the crews."""
    kept: list[Element] = []
    shifts = {crew.shift for crew in tree.crews if crew.name in names}
    for element in tree.elements:
        if isinstance(element, Schedule) and not is_dynamic(element):
            if members := [name for name in element.members if name in names]:
                kept.append(element if len(members) == len(element.members) else replace(element, members=members))
        elif element.name in names or element.name in shifts:
            kept.append(element)
    return kept


def relevant_part(tree: Tree) -> Tree:
    """The tree without what cannot affect its top. Triggers, rivals for a spare or a crew, and restrictions can."""
    kept = below([tree.top, *(mission.name for mission in tree._all(Mission))], tree._by_name)
    acts_on: dict[str, list[Element]] = {}
    for element in dynamic_elements(tree):
        if isinstance(element, Gate):
            targets = tree._spares.members_under(element) if element.kind == "spare" else set()
        elif isinstance(element, Dependency):
            targets = set(element.dependents)
        else:
            targets = below(element.inputs, tree._by_name)
        for name in targets:
            acts_on.setdefault(name, []).append(element)
    waiting = list(kept)
    while waiting:
        for element in acts_on.get(waiting.pop(), ()):
            # A spare's whole module stays, since it is what joins the events in it to the gate.
            module = tree._spares.members_under(element) if isinstance(element, Gate) else ()
            added = below([element.name, *module], tree._by_name, known=kept)
            kept |= added
            waiting += added
    elements = only_these(tree, kept)
    return (
        tree
        if len(elements) == len(tree.elements) and all(map(operator.is_, elements, tree.elements))
        else replace(tree, elements=elements)
    )


def unused_name(tree: Tree, name: str) -> str:
    while name in tree:
        name += "'"
    return name
