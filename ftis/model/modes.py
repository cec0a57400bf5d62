"""Lowering devices into their failure modes: by diagnostics, by the tests that find them, and by common cause.

A device keeps its name as the mode that all its tests find. Every other mode, and each test that takes it out of
service, is an event of its own that takes the device down.
"""

import math
from dataclasses import replace
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple, cast

from ftis.model.derived import DETECTED, HIDDEN, MISSED, PLAIN, Mode, Wave, Window
from ftis.model.elements import (
    CommonCause,
    CommonFailure,
    CommonShock,
    CommonStart,
    Crew,
    Element,
    Event,
    Gate,
    Schedule,
    Stock,
)
from ftis.model.event import wears
from ftis.model.expression import as_number, as_term, build
from ftis.model.laws import HazardShare, Law
from ftis.model.tree import Tree, dynamic_elements
from ftis.model.walks import below


class Way(NamedTuple):
    """How a failure is found, and by which tests."""

    found: str
    tests: tuple[str, ...] = ()


def _compute(operator: str, *figures: float) -> float:
    """An uncertain figure stays so."""
    return as_number(build(operator, *map(as_term, figures)))


def _mean_repair(event: Event) -> float:
    if event.repair:
        return event.repair.mean
    return 1 / event.repair_rate if event.repair_rate else math.inf


def _with_repair(event: Event, way: Way) -> Event:
    """With the repair of a failure that is found in this way."""
    if way.found == MISSED:
        return replace(event, repair_rate=0.0, repair=None, dc=None, mrt=None)
    if event.mrt is None or not way.tests:
        return replace(event, dc=None, mrt=None)
    return replace(event, repair_rate=event.mrt and _compute("div", 1.0, event.mrt), repair=None, dc=None, mrt=None)


def _share_of_life(event: Event, share: float) -> dict[str, Any]:
    """The fields of an event that has this share of a wearing part's hazard."""
    life = event.life or Law.gamma(event.phases, _compute("div", 1.0, event.failure_rate))
    own = HazardShare(life.family, life.parameters, location=life.location, share=share) if share else None
    return {"life": own, "failure_rate": 0.0, "phases": 1, "interval": None, "age": event.age}


def has_modes(tree: Tree) -> bool:
    has_imperfect_tests = any(item.coverage != 1 or item.duration for item in tree.schedules)
    return has_imperfect_tests or any(event.dc is not None or event.mrt is not None for event in tree.events)


class _Splitter:
    def __init__(self, tree: Tree) -> None:
        self.tree, self.elements = tree, dict[str, Element](tree._by_name)
        watchers = [
            item for item in dynamic_elements(tree) if not isinstance(item, CommonCause | Crew | Schedule | Stock)
        ]
        self.spares = set().union(*tree._spares.members.values())
        self.watched = below([item.name for item in watchers], tree._by_name) | self.spares
        self.visits: dict[str, list[Schedule]] = {event.name: [] for event in tree.events}
        for item in tree.schedules:
            for name in item.members:
                self.visits[name].append(item)
        self.crew_of = {name: crew.name for crew in tree.crews for name in crew.members}
        self.stock_of = {name: stock.name for stock in tree.stocks for name in stock.members}
        listing: list[Schedule | Crew | Stock] = [*tree.schedules, *tree.crews, *tree.stocks]
        self.members = {item.name: dict.fromkeys(item.members) for item in listing}
        self.causes: dict[str, list[str]] = {}  # by a device that only ordinary gates see

    def _unused(self, name: str) -> str:
        while name in self.elements:
            name += "'"
        return name

    def _tests(self, event: Event) -> list[Schedule]:
        return [item for item in self.visits[event.name] if item.kind != "replace"]

    def _is_instrumented(self, event: Event) -> bool:
        return event.dc is not None or any(test.coverage != 1 for test in self._tests(event))

    def _rates(self, event: Event, levels: list[float] | None) -> list[tuple[Way, float]]:
        """The detected rate, and then that of each band of coverage between these levels."""
        tests = self._tests(event)
        if levels is None:
            return [(Way(PLAIN, tuple(test.name for test in tests)), event.failure_rate)]
        for test in tests:
            if test.kind == "inspection":
                raise test.error(f'an inspection cannot visit "{event.name}", which has failure modes; use a test')
            if event.life or event.law or event.phases > 1:
                raise test.error(f'a coverage splits a constant failure rate, which "{event.name}" does not have')
        dc = event.dc if event.dc is not None else float(not tests and event.is_repaired)
        rates = [(Way(DETECTED), _compute("mul", event.failure_rate, dc))]
        for low, high in pairwise(levels):
            found = tuple(test.name for test in tests if test.coverage >= high)
            rate = _compute("mul", event.failure_rate, _compute("sub", 1.0, dc), _compute("sub", high, low))
            rates.append((Way(HIDDEN if found else MISSED, found), rate))
        return rates

    def _mode(self, name: str, way: Way, rate: float, devices: list[Event], group: CommonCause | None) -> Mode:
        """As yet without a repair."""
        source, names = group or devices[0], tuple(event.name for event in devices)
        fields: dict[str, Any] = {"devices": names, "found": way.found, "group": group and group.name}
        fields["untested"] = min(event.untested for event in devices) * (way.found != DETECTED)
        return Mode(name, rate, **fields, **self._stress(devices, source), label=source.label, origin=source.origin)

    def _add_mode(self, name: str, way: Way, rate: float, devices: list[Event], group: CommonCause | None) -> None:
        # A tested part without a repair time is mended at once.
        slowest = max(
            (_with_repair(event, way) for event in devices),
            key=lambda event: _mean_repair(event) if event.is_repaired or not self._tests(event) else 0,
        )
        repair: dict[str, Any] = {"repair_rate": slowest.repair_rate, "repair": slowest.repair}
        source, priority = group or devices[0], max(event.priority for event in devices)
        self.elements[name] = replace(self._mode(name, way, rate, devices, group), **repair, priority=priority)
        replacements = [item.name for event in devices for item in self.visits[event.name] if item.kind == "replace"]
        crews = {self.crew_of.get(event.name, "") for event in devices}
        serving = [*crews] * (len(crews) == 1) + [self.stock_of.get(devices[0].name, "")]
        for listing in (*way.tests, *replacements, *(serving if way.found != MISSED else ())):
            self.members.get(listing, {})[name] = None
        self._attach(name, [event.name for event in devices], source, sleeps=True)

    def _stress(self, devices: list[Event], source: Element) -> dict[str, Any]:
        if not (stressed := [event for event in devices if isinstance(event, Mode) and event.timetable]):
            return {}
        speeds = [getattr(event, "speeds", ()) or (1.0,) * len(stressed[0].speeds) for event in devices]
        if len(set(speeds)) > 1 and any(
            event.name in self.spares and event.dormancy not in (None, 1) for event in devices
        ):
            raise source.error("its members are dormant spares, and so must all have the same stress")
        return {"timetable": stressed[0].timetable, "speeds": tuple(map(max, zip(*speeds, strict=True)))}

    def _attach(self, cause: str, devices: list[str], source: Element, *, sleeps: bool) -> None:
        """By a dependency; or, where only ordinary gates see a device, by an OR, which keeps the events independent."""
        for name in devices:
            if name not in self.watched:
                self.causes.setdefault(name, []).append(cause)
        if held := [name for name in devices if name in self.watched]:
            name, sleeps = self._unused(f"the members of {cause}"), sleeps and self.spares.issuperset(devices)
            self.elements[name] = CommonFailure(name, cause, held, sleeps=sleeps, origin=source.origin)

    def _split_device(self, event: Event, rates: list[tuple[Way, float]], struck: set[Way]) -> dict[Way, str]:
        """Returns the names of its modes. One without a rate is left out, unless a common cause has `struck` it."""
        merged = _merged(rates)
        main = max(merged, key=lambda way: (len(way.tests), way.found == DETECTED and merged[way] > 0))
        own, names = replace(_with_repair(event, main), failure_rate=merged.pop(main)), {main: event.name}
        self.elements[event.name] = (
            own if main.found == PLAIN else Mode.of(own, devices=(event.name,), found=main.found)
        )
        for way, rate in merged.items():
            if rate or way in struck:
                names[way] = self._unused(f"{event.name} ({_title(way)})")
                self._add_mode(names[way], way, rate, [event], None)
        return names

    def _add_shock(self, way: Way, rate: float, modes: list[str], devices: list[Event], group: CommonCause) -> None:
        name = self._unused(group.name if way.found == PLAIN else f"{group.name} ({_title(way)})")
        self.elements[name] = self._mode(name, way, rate, devices, group)
        # Dynamic gates see the members go down together, before each gets its own failure.
        self._attach(name, [event.name for event in devices if event.name in self.watched], group, sleeps=True)
        shock = self._unused(f"the failures by {name}")
        self.elements[shock] = CommonShock(shock, name, modes, breaks=True, origin=group.origin)

    def _split_starts(self, devices: list[Event], group: CommonCause) -> list[Event]:
        if not (chance := _compute("mul", min(event.start for event in devices), group.beta)):
            return devices
        name, names = self._unused(f"{group.name} (start)"), [event.name for event in devices]
        self.elements[name] = CommonStart(name, names[0], names, chance, breaks=True, origin=group.origin)
        return [replace(own, start=_compute("mul", own.start, _compute("sub", 1.0, group.beta))) for own in devices]

    def _split_hazard(self, devices: list[Event], group: CommonCause) -> None:
        common = self._mode(group.name, Way(PLAIN), 0.0, devices, group)
        self.elements[group.name] = replace(common, **_share_of_life(devices[0], group.beta))
        self._attach(group.name, [event.name for event in devices], group, sleeps=False)
        for event in self._split_starts(devices, group):
            own = _share_of_life(event, _compute("sub", 1.0, group.beta))
            self.elements[event.name] = replace(event, **own, mrt=None)

    def _keep_unseen_chance(self, event: Event, devices: list[Event], common: list[tuple[Way, float]]) -> None:
        """A common failure can have come only since the latest test of any member. Before that, its rate is the
        device's own."""
        own: Any = self.elements[event.name]
        earlier = event.untested - min(other.untested for other in devices)
        if earlier and own.failure_rate:
            hazard = earlier * sum(rate for way, rate in common if way.found != DETECTED)
            self.elements[event.name] = replace(own, untested=own.untested + hazard / own.failure_rate)

    def _split_group(self, devices: list[Event], group: CommonCause | None) -> None:
        coverages = {test.coverage for event in devices for test in self._tests(event)}
        levels = sorted({0.0, 1.0} | coverages) if any(map(self._is_instrumented, devices)) else None
        rates, common = [self._rates(event, levels) for event in devices], list[tuple[Way, float]]()
        if group:
            del self.elements[group.name]
            common = _take_common_rates(rates, group)
        # Where nothing recovers, it makes no difference who would have been mended.
        is_shock = group and group.mend == "own" and not self.tree._recovering.isdisjoint(group.members)
        for way, rate in _merged(common).items():
            if group and not is_shock and (way.found == PLAIN or rate):
                name = group.name if way.found == PLAIN else self._unused(f"{group.name} ({_title(way)})")
                self._add_mode(name, way, rate, devices, group)
        struck = [place for place, (_, rate) in enumerate(common) if is_shock and rate]
        modes = []
        for event, own in zip(self._split_starts(devices, group) if group else devices, rates, strict=True):
            names = self._split_device(event, own, {own[place][0] for place in struck})
            self._keep_unseen_chance(event, devices, common)
            modes.append({place: names[own[place][0]] for place in struck})
        for place in struck:
            self._add_shock(*common[place], [own[place] for own in modes], devices, cast(CommonCause, group))

    def lowered(self) -> Tree:
        tree, grouped = self.tree, {name for group in self.tree.common_causes for name in group.members}
        for group in tree.common_causes:
            members = [event for event in map(tree.__getitem__, sorted(group.members)) if isinstance(event, Event)]
            (self._split_hazard if wears(members[0]) else self._split_group)(members, group)
        for event in tree.events:
            if event.name not in grouped and (self._is_instrumented(event) or event.mrt is not None):
                self._split_group([event], None)
        for test in tree.schedules:
            for device in test.members if test.duration else ():
                name, wave = (
                    self._unused(f"{device} (during {test.name})"),
                    Wave(test.offset, float(test.duration), test.period),
                )
                self.elements[name] = Window(
                    name, 0.0, wave=wave, source=test.name, devices=(device,), origin=test.origin
                )
                self._attach(name, [device], test, sleeps=False)
        for name, listed in self.members.items():
            plain = _instant_visit(item) if isinstance(item := tree[name], Schedule) else {}
            if not getattr(tree[name], "coverage", 1):  # it finds nothing
                del self.elements[name]
            else:
                self.elements[name] = replace(tree[name], members=list(listed), **plain)  # type: ignore[arg-type,call-arg]
        return self._with_ors()

    def _with_ors(self) -> Tree:
        tree, either = self.tree, dict[str, str]()
        for device, causes in self.causes.items():
            name = either[device] = self._unused(
                f"{device} or {causes[0]}" if len(causes) == 1 else f"{device} in any mode"
            )
            self.elements[name] = Gate(name, "or", [device, *causes], origin=tree[device].origin)
        for gate in tree.gates:
            if not either.keys().isdisjoint(gate.children):
                self.elements[gate.name] = replace(gate, children=[either.get(child, child) for child in gate.children])
        return replace(tree, top=either.get(tree.top, tree.top), elements=list(self.elements.values()))


def _instant_visit(schedule: Schedule) -> dict[str, Any]:
    """The fields of what is left of a visit once its windows and its coverage are lowered."""
    is_late = schedule.kind == "replace" and schedule.duration
    first = _compute("add", schedule.offset, float(schedule.duration)) if is_late else schedule.first
    return {"coverage": 1.0, "duration": 0.0, "first": first}


def _take_common_rates(rates: list[list[tuple[Way, float]]], group: CommonCause) -> list[tuple[Way, float]]:
    """For each band, out of the members' own `rates`."""
    common = []
    for place, bands in enumerate(zip(*rates, strict=True)):
        tests = tuple(dict.fromkeys(name for way, _ in bands for name in way.tests))
        found = HIDDEN if tests and bands[0][0].found == MISSED else bands[0][0].found
        beta = group.beta_d if found == DETECTED and group.beta_d is not None else group.beta
        common.append((Way(found, tests), _compute("mul", min(rate for _, rate in bands), beta)))
        for own, (way, rate) in zip(rates, bands, strict=True):
            own[place] = way, _compute("sub", rate, common[-1][1])
    return common


def _merged(rates: list[tuple[Way, float]]) -> dict[Way, float]:
    """Bands that the same tests find are one mode."""
    ways = dict.fromkeys(way for way, _ in rates)
    return {
        way: reduce(lambda one, other: _compute("add", one, other), (rate for own, rate in rates if own == way))
        for way in ways
    }


def _title(way: Way) -> str:
    titles = {DETECTED: "detected", MISSED: "missed by tests", HIDDEN: f"hidden until {' or '.join(way.tests)}"}
    return titles[way.found]


def without_modes(tree: Tree) -> Tree:
    return _Splitter(tree).lowered() if tree.common_causes or has_modes(tree) else tree
