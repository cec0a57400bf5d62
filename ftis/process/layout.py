"""Laying a tree out as a system."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.model.derived import NO_PHASES, Mode, Outage, Window
from ftis.model.elements import (
    CommonFailure,
    CommonShock,
    CommonStart,
    Crew,
    CrewOnShift,
    Dependency,
    Event,
    Gate,
    Idle,
    LoadShare,
    Output,
    Schedule,
    Stock,
)
from ftis.model.ties import tied_groups
from ftis.model.tree import Tree, dynamic_elements
from ftis.model.walks import below
from ftis.process import system as kinds
from ftis.process.operations import loads_by_event, orders_for, share_factors, starts_closed
from ftis.process.rates import as_rates, unseen_chance
from ftis.process.system import AT_START, BERNOULLI, DOWN, PAND, POR, SPARE, STATIC, Layout, System
from ftis.process.timers import countdown_of, find_timetable, list_timers, served_by

_GATE_KINDS = {"pand": PAND, "por": POR, "spare": SPARE}


def lay_out(tree: Tree, horizon: float | None = None) -> Layout:
    """With a horizon, laws give way to rates that are about right up to it, which can guide runs with clocks. Without
    one they become their exponential stages, and a law that has none is refused."""
    return _Builder(tree, horizon).layout()


class _Builder:
    def __init__(self, tree: Tree, horizon: float | None) -> None:
        self.tree, self.horizon = tree, horizon
        self.place = {element.name: index for index, element in enumerate(tree.elements)}
        links = [item for item in dynamic_elements(tree) if not isinstance(item, Crew | Schedule | Stock)]
        self.group_of = tied_groups(tree, links)
        repaired = {self.group_of[name] for name in tree._recovering if name in self.group_of}
        self.recovering = frozenset(name for name, group in self.group_of.items() if group in repaired)
        self.has_state = any(own.down is not None or own.untested or isinstance(own, Outage) for own in tree.events)
        self.holding = [item for item in tree.dependencies if self._holds(item)]
        self.restricted = below([name for item in tree.restrictions for name in item.children], tree._by_name)
        self.held = [(item, names) for item in self.holding for names in self._steps(item)]
        self.hidden = {name for item in tree.schedules if item.kind != "replace" for name in item.members}
        self.jobs = [event for event in tree.events if event.name in self.hidden and event.is_repaired]
        self.timers, self.timetable = list_timers(tree), find_timetable(tree)
        self.orders, self.orders_of = list[tuple[Event, int]](), dict[str, range]()
        first = len(tree.events) + len(self.jobs)
        for stock in tree.stocks:
            self.orders += (orders := orders_for(tree, stock, horizon is None))
            self.orders_of[stock.name] = range(first, first := first + len(orders))
        self.delays, self.shares = [gate for gate in tree.gates if gate.kind == "delay"], tree._all(LoadShare)
        self.countdown_of = {gate.name: node for node, gate in enumerate(self.delays, first)}
        self.countdowns = first, first + len(self.delays)
        count = self.countdowns[1] + len(self.timers)
        self.events = np.zeros(count, kinds.EVENT)
        self.own = {event.name: node for node, event in enumerate(tree.events)}
        self.own |= {gate.name: node for node, gate in enumerate(tree.gates, count)}
        dependents = list(dict.fromkeys(name for _, names in self.held for name in names))
        self.output = self.own | {name: node for node, name in enumerate(dependents, count + len(tree.gates))}
        first = count + len(tree.gates) + len(dependents)
        self.counter_of = {share.name: node for node, share in enumerate(self.shares, first)}
        self.first_hold = first + len(self.shares)
        self.nodes = np.zeros(self.first_hold + len(self.held), kinds.NODE)
        self.counts = DOWN + len(self.nodes) - count
        self.values, self.links, self.bernoulli_of = (
            [0] * (self.counts + len(self.nodes)),
            list[int](),
            dict[str, int](),
        )
        self.values[BERNOULLI] = -1

    def _steps(self, dependency: Dependency) -> list[list[str]]:
        """The dependents that go down together. If a restriction blocks a common failure as a whole, its members
        follow as they can."""
        names = list(dict.fromkeys(dependency.dependents))
        if not isinstance(dependency, CommonFailure):
            return [[name] for name in names]
        blocked = [[name] for name in names if name in self.restricted]
        free = [name for name in names if name not in self.restricted]
        return [names, *[free] * bool(free), *blocked] if blocked and len(names) > 1 else [names]

    def _holds(self, dependency: Dependency) -> bool:
        """Where nothing is ever repaired, failing a dependent for good is the same, and needs fewer states."""
        has_gates = any(isinstance(self.tree[name], Gate) for name in dependency.dependents)
        is_needed = has_gates or dependency.name in self.recovering or isinstance(dependency, CommonFailure)
        is_needed |= self.has_state
        return is_needed and not dependency.is_probabilistic

    def layout(self) -> Layout:
        self._refuse_latches()
        listed, plain = self._add_events(), self._plain_spares()
        schedules = self._add_schedules()
        self._add_gates()
        self._add_spares()
        self._add_crews()
        operations = self._stocks(), *self._loads(), *self._shortfalls()
        tables = self._groups(plain), self._dependencies(), self._hold_rows(), self._restrictions(), schedules
        starting = (
            self._slot(kinds.PLACING if self.has_state else 1) if self.has_state or tables[1]["is_start"].any() else 0
        )
        timed = self._add_stress(), self._slot() if self.timetable else 0, self.countdowns
        initial = np.array(self.values, np.int64)
        keys = np.random.default_rng(0).integers(-(2**63), 2**63, len(initial), np.int64) | 1
        links, top = np.array(self.links, np.int32), self.output[self.tree.top]
        system = System(
            self.events,
            self.nodes,
            *tables,
            links,
            keys,
            initial,
            top,
            self.counts,
            starting,
            *timed,
            *operations,
            len(self._present()),
        )
        names = self.output, self.own, self.bernoulli_of, self.recovering, plain, self.countdown_of
        return Layout(self.tree, system, listed, *names, self.timetable, self.orders_of)

    def _add_stress(self) -> NDArray[Any]:
        rows = {(1.0,) * len((self.timetable or NO_PHASES).names): 0}
        for node, event in enumerate(self.tree.events):
            if isinstance(event, Mode) and event.speeds:
                self.events[node]["stress"] = rows.setdefault(event.speeds, len(rows))
        return np.array(list(rows))

    def _refuse_latches(self) -> None:
        looping = [item for item in self.holding if item.name in self.recovering]
        needs = {gate.name: set(gate.children) for gate in self.tree.gates} if looping else {}
        for item in looping:
            for name in item.dependents:
                needs.setdefault(name, set()).add(item.trigger)
        try:
            TopologicalSorter(needs).prepare()
        except CycleError as error:
            item = next(item for item in looping if item.trigger in error.args[1])
            cause = (
                f"under repair, the loop {' -> '.join(error.args[1][:9])} would hold itself down for good; use pdep=1"
            )
            raise item.error(cause) from None

    def _slot(self, value: int = 0, size: int = 1) -> int:
        self.values += [value] * size
        return len(self.values) - size

    def _link(self, nodes: Iterable[int]) -> tuple[int, int]:
        start = len(self.links)
        self.links += nodes
        return start, len(self.links)

    def _add_events(self) -> list[Event]:
        periods: dict[str, float] = {}
        for item in self.tree.schedules:
            for name in item.members if item.kind == "replace" else ():
                periods[name] = min(item.period, periods.get(name, math.inf))
        rated = {
            event.name: as_rates(
                event,
                self.horizon and min(self.horizon, periods.get(event.name, math.inf)),
                event.name in self.restricted,
            )
            for event in self.tree.events
        }
        parts = [
            (replace(event, repair_rate=0.0), 1) if name in self.hidden else (event, stages)
            for name, (event, stages) in rated.items()
        ]
        jobs = [
            (
                Event(f"the repair of {job.name}", 0.0, rated[job.name][0].repair_rate, priority=job.priority),
                rated[job.name][1],
            )
            for job in self.jobs
        ]
        # To the guide, a fixed period is the rate at which a wait from a random moment would end.
        timers = [(Event(item.name, item.rate or 2 / item.every, phases=item.stages), 1) for item in self.timers]
        timers[:0] = [(countdown_of(self.tree, gate), 1) for gate in self.delays]
        listed, repair_phases = map(list, zip(*parts, *jobs, *self.orders, *timers, strict=True))
        events = self.events
        events["failure"] = [event.failure_rate for event in listed]
        events["recovery"] = events["repair"] = [event.repair_rate for event in listed]
        events["dormancy"] = [1 if event.dormancy is None else event.dormancy for event in listed]
        events["phases"], events["repair_phases"] = [event.phases for event in listed], repair_phases
        events["interval"] = [event.interval or 0 for event in listed]
        events["stage"] = [self._slot() if event.phases > 1 else 0 for event in listed]
        events["repair_stage"] = [self._slot() if phases > 1 else 0 for phases in repair_phases]
        events["recovery"] /= repair_phases
        events["bernoulli"] = events["partner"] = events["group"] = events["stock"] = -1
        events["entangled"] = events["phases"] > 1
        events["entangled"][len(parts) :] = 1
        events["restricted"][: len(parts)] = [event.name in self.restricted for event in self.tree.events]
        for index, job in enumerate(self.jobs, len(parts)):
            events[index]["role"], events[index]["partner"] = kinds.JOB, self.own[job.name]
            events[self.own[job.name]]["partner"] = index
        for gate in self.delays:
            own = events[self.countdown_of[gate.name]]
            own["role"], own["partner"] = kinds.COUNTDOWN, self.output[gate.children[0]]
            own["group"], own["delay"] = self.group_of[gate.name], float(gate.delay or 0)
        for node, event in enumerate(self.tree.events):
            self.values[DOWN + node] = int(
                isinstance(event, Outage) or (isinstance(event, Window) and bool(event.timetable) and not event.phase)
            )
        return listed

    def _add_schedules(self) -> NDArray[Any]:
        rows, events = [], self.events
        visits = np.zeros((2, len(events)))  # the rates of being found, and of being replaced
        for index, item in enumerate(self.timers):
            timer, members = events[self.countdowns[1] + index], [self.own[name] for name in item.members]
            members = [self._job_of(node) for node in members] if item.kind >= kinds.SHIFT_START else members
            timer["role"], timer["partner"] = kinds.TIMER if item.rate else kinds.FIXED_TIMER, index
            rows.append((item.every, item.first, item.kind, *self._link(members), item.before, item.after))
            if item.kind <= kinds.INSPECTION:
                visits[int(item.kind == kinds.REPLACEMENT), members] += (
                    2 / item.every / (1 + bool(item.rate) / item.stages)
                )
        for node in map(self.own.__getitem__, self.hidden):
            job = events[node]["partner"]
            events[node]["recovery"] = 1 / (1 / visits[0, node] + (1 / events[job]["recovery"] if job >= 0 else 0))
        events["recovery"] += visits[1]
        return np.array(rows, kinds.SCHEDULE)

    def _add_gates(self) -> None:
        joints = []
        for gate in self.tree.gates:
            children = [self.output[name] for name in gate.children]
            children += [self.countdown_of[gate.name]] if gate.kind == "delay" else []
            counts = (2, 2) if gate.kind == "delay" else gate.failing_counts
            joints.append((self.own[gate.name], _GATE_KINDS.get(gate.kind, STATIC), counts, children))
        inputs = {name: [self.own[name]] for _, names in self.held for name in names}
        for node, (_, names) in enumerate(self.held, self.first_hold):
            for name in names:
                inputs[name].append(node)
        joints += [(self.output[name], STATIC, (1, len(nodes)), nodes) for name, nodes in inputs.items()]
        for share in self.shares:
            members = [self.output[name] for name in share.members]
            joints.append((self.counter_of[share.name], STATIC, (1, len(members)), members))
        parents: list[list[int]] = [[] for _ in self.nodes]
        rows = []
        for node, kind, (low, high), children in joints:
            rows.append((kind, low, high, *self._link(children), self._slot() if kind != STATIC else 0))
            if kind == STATIC:
                for child in children:
                    parents[child].append(node)
                count = self.values[self.counts + node] = sum(self.values[DOWN + child] for child in children)
                self.values[DOWN + node] = int(low <= count <= high)
        fields = ("kind", "low", "high", "children_start", "children_stop", "memory")
        for field, column in zip(fields, zip(*rows, strict=True), strict=False):
            self.nodes[field][len(self.events) : self.first_hold] = column
        for gate in self.tree.gates:
            if gate.kind == "pand" and gate.name in self.recovering:
                self.nodes[self.own[gate.name]]["pairs"] = self._slot(size=len(gate.children))
            elif gate.kind == "por":
                self.nodes[self.own[gate.name]]["pairs"] = self._slot()
        sizes = np.array([len(above) for above in parents])
        self.nodes["parents_stop"] = len(self.links) + np.cumsum(sizes)
        self.nodes["parents_start"] = self.nodes["parents_stop"] - sizes
        self.links += [node for above in parents for node in above]

    def _add_spares(self) -> None:
        modules, spares = self.tree._spares, [gate for gate in self.tree.gates if gate.kind == "spare"]
        for child in dict.fromkeys(child for gate in spares for child in gate.children):
            node = self.nodes[self.output[child]]
            node["holder"] = self._slot()
            if child not in modules.joined_to_top:
                node["wakes"] = self._slot()
                self.nodes["awake"][[self.own[name] for name in modules.members[child]]] = node["wakes"]
        self.events["awake"] = self.nodes["awake"][: len(self.events)]
        for item in self.holding:
            if isinstance(item, CommonFailure) and item.sleeps:
                own = self.events[self.own[item.trigger]]
                own["peers_start"], own["peers_stop"] = self._link(self.own[name] for name in item.dependents)
        primaries = [(self.nodes[self.own[gate.name]], self.nodes[self.output[gate.children[0]]]) for gate in spares]
        for gate, (_, primary) in zip(spares, primaries, strict=True):
            self.values[primary["holder"]] = self.own[gate.name]
        has_changed = True
        while has_changed:
            has_changed = False
            for user, primary in reversed(primaries):
                if (
                    primary["wakes"]
                    and not self.values[primary["wakes"]]
                    and (not user["awake"] or self.values[user["awake"]])
                ):
                    self.values[primary["wakes"]], has_changed = 1, True

    def _plain_spares(self) -> frozenset[str]:
        sizes, plain = Counter(self.group_of.values()), set()
        for gate in self.tree.gates:
            if (
                gate.kind == "spare"
                and gate.name in self.recovering
                and sizes[self.group_of[gate.name]] == 1 + len(gate.children)
            ):
                children = [self.tree[name] for name in gate.children]
                plain |= (
                    {gate.name} if all(isinstance(child, Event) and not child.start for child in children) else set()
                )
        return frozenset(plain)

    def _groups(self, plain: frozenset[str]) -> NDArray[Any]:
        gates: list[list[Gate]] = [[] for _ in set(self.group_of.values())]
        for gate in self.tree.gates:
            if gate.kind in _GATE_KINDS:
                gates[self.group_of[gate.name]].append(gate)
        quiet = {self.group_of[name] for name in plain}
        for node, event in enumerate(self.tree.events):
            if (group := self.group_of.get(event.name)) is not None:
                self.events[node]["group"] = group
                self.events[node]["entangled"] |= group not in quiet
        rows = []
        for own in gates:
            spares = sorted((gate.name for gate in own if gate.kind == "spare"), key=self.place.__getitem__)
            rows.append(
                (*self._link(self.own[gate.name] for gate in own), *self._link(map(self.own.__getitem__, spares)))
            )
        return np.array(rows, kinds.GROUP)

    def _job_of(self, part: int) -> int:
        """The event that stands for its repair."""
        return int(self.events[part]["partner"]) if self.events[part]["partner"] >= 0 else part

    def _served(self, item: Crew | Stock) -> dict[int, int]:
        """The jobs of its members, and their parts."""
        return {self._job_of(self.own[name]): self.own[name] for name in served_by(self.tree, item)}

    def _add_crews(self) -> None:
        for crew in self.tree.crews:
            served = list(parts := self._served(crew))
            # The queue's length, and then its events plus one. The first of them are under repair.
            self.events["queue"][served] = self._slot(size=len(served) + 2)
            self.events["servers"][served] = servers = min(crew.servers, len(served))
            if crew.order == "priority":
                self.events["priority"][served] = [self.tree.events[parts[node]].priority for node in served]
            if isinstance(crew, CrewOnShift):
                begun = sum(bool(self.tree.events[part].down) for part in parts.values())
                is_ranked = len(set(self.events["priority"][served].tolist())) > 1 and servers < len(served)
                self.events["is_ranked_by_shift"][served] = is_ranked
                self.events["closed"][served] = self._slot(
                    starts_closed(crew.hours) * (1 + (begun if is_ranked else servers))
                )

    def _stocks(self) -> NDArray[Any]:
        rows = []
        for index, stock in enumerate(self.tree.stocks):
            served, orders = list(self._served(stock)), self.orders_of[stock.name]
            self.events["stock"][[*served, *orders]], self.events["role"][list(orders)] = index, kinds.ORDER
            self.events["lacks"][served] = [self._slot() for _ in served]
            left = stock.count if stock.left is None else stock.left
            for order in orders[: stock.count - left]:
                self.values[DOWN + order] = 1
            rows.append((self._slot(left), self._slot(size=len(served) + 2), orders.start, orders.stop))
        return np.array(rows, kinds.STOCK)

    def _loads(self) -> tuple[NDArray[Any], NDArray[Any]]:
        factors, tables, rows = list[float](), dict[str, int](), list[tuple[Any, ...]]()
        for share in self.shares:
            tables[share.name] = len(factors)
            factors += share_factors(share)
        for name, devices in loads_by_event(self.tree).items():
            start = len(rows)
            for rules in devices:
                for place, (rule, member) in enumerate(rules, 1):
                    counted = self.counter_of.get(rule.name, 0), tables.get(rule.name, 0)
                    rows.append((not isinstance(rule, Idle), self.output[member], *counted, place == len(rules)))
                rows += [(1.0, 0, 0, 0, True)] * (not rules)
            self.events[self.own[name]]["loads_start"], self.events[self.own[name]]["loads_stop"] = start, len(rows)
        return np.array(rows, kinds.LOAD), np.array(factors)

    def _shortfalls(self) -> tuple[NDArray[Any], NDArray[np.int32]]:
        top = self.tree[self.tree.top]
        if not (isinstance(top, Output) and top.is_measured):
            return np.array([-1.0]), np.zeros(0, np.int32)
        if self.output[top.name] != self.own[top.name]:
            raise top.error("a dependency holds it down whatever its inputs give, so it has no shortfall")
        slots = [self.counts + self.own[name] for name, _ in top.groups]
        return np.array([*(share for _, share in top.groups), top.surplus]), np.array(slots, np.int32)

    def _present(self) -> list[Event]:
        """In the order in which they take their repairers."""
        events = (event for event in self.tree.events if event.down is not None or event.untested)
        return sorted(events, key=lambda event: -(event.down or 0))

    def _dependencies(self) -> NDArray[Any]:
        rows: list[tuple[Any, ...]] = []

        def add(
            chance: float,
            trigger: int,
            is_start: int,
            rearms: bool,
            names: Iterable[str],
            is_shock: bool = False,
            is_known: bool = False,
        ) -> None:
            start, stop = self._link(self.own[name] for name in names)
            slots = self._slot(), self._slot(size=stop - start)
            rows.append((chance, trigger, is_start, is_shock, is_known, rearms, start, stop, *slots))

        for event in self._present():
            is_known = event.down is not None
            add(1.0 if is_known else unseen_chance(event), AT_START, False, False, [event.name], is_known=is_known)
        for node, event in enumerate(self.tree.events):
            if event.probability:
                self.events[node]["bernoulli"] = len(rows)
                add(event.probability, AT_START, False, False, [event.name])
        for item in self.tree.dependencies:  # before the members' own draws, whose outcome must not bar it
            if isinstance(item, CommonStart):
                self.bernoulli_of[item.name], outputs = (
                    len(rows),
                    self._link(map(self.output.__getitem__, item.dependents)),
                )
                add(item.probability, outputs[0], kinds.COMMON_START, item.name in self.recovering, item.dependents)
        for element in self.tree.elements:
            if isinstance(element, Event) and element.start:
                self.bernoulli_of[element.name] = len(rows)
                add(
                    element.start,
                    self.output[element.name],
                    kinds.OWN_START,
                    element.name in self.recovering,
                    [element.name],
                )
            elif isinstance(element, Dependency) and not (self._holds(element) or isinstance(element, CommonStart)):
                self.bernoulli_of[element.name] = len(rows)
                add(
                    element.probability,
                    self.output[element.trigger],
                    False,
                    element.name in self.recovering,
                    element.dependents,
                    isinstance(element, CommonShock),
                )
        return np.array(rows, kinds.DEPENDENCY)

    def _hold_rows(self) -> NDArray[Any]:
        rows = [
            (self.output[item.trigger], node, self.group_of[item.name], not self.restricted.isdisjoint(names))
            for node, (item, names) in enumerate(self.held, self.first_hold)
        ]
        return np.array(rows, kinds.HOLD)

    def _restrictions(self) -> NDArray[Any]:
        rows = [
            (item.kind == "seq", *self._link(self.output[name] for name in item.children))
            for item in self.tree.restrictions
        ]
        return np.array(rows, kinds.RESTRICTION)
