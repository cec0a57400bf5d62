"""The timers of a tree, in the order in which they act within one instant."""

from typing import NamedTuple

from ftis.model.derived import Mode, Outage, Timetable, Wave, Window
from ftis.model.elements import Crew, CrewOnShift, Event, Gate, Stock
from ftis.model.tree import Tree
from ftis.model.walks import below
from ftis.process import system as kinds
from ftis.process.shifts import shift_edges

_SCHEDULE_KINDS = {"test": kinds.TEST, "replace": kinds.REPLACEMENT, "inspection": kinds.INSPECTION}
# A countdown has a stage for every so many mean repairs under its gate, which splitting takes as levels.
REPAIRS_PER_STAGE, MOST_STAGES = 2.0, 16


class Timer(NamedTuple):
    name: str
    kind: int
    first: float
    every: float
    members: list[str]
    rate: float = 0.0  # of each of its `stages`, if it does not keep fixed times
    stages: int = 1
    before: int = 0
    after: int = 0


def find_timetable(tree: Tree) -> Timetable | None:
    return next((own.timetable for own in tree.events if isinstance(own, Window | Mode) and own.timetable), None)


def served_by(tree: Tree, item: Crew | Stock) -> list[str]:
    """Its members that have a repair."""
    return [name for name in item.members if getattr(tree[name], "is_repaired", False)]


def list_timers(tree: Tree) -> list[Timer]:
    """Devices come back from one test before they leave for another. A boundary comes after all tests."""
    waves: dict[Wave, list[str]] = {}
    phases: dict[int, list[str]] = {}
    for event in tree.events:
        if isinstance(event, Window):
            (phases.setdefault(event.phase, []) if event.timetable else waves.setdefault(event.wave, [])).append(
                event.name
            )
    timers = [
        Timer("the end of a test", kinds.CLOSING, wave.first + wave.length, wave.every, own)
        for wave, own in waves.items()
    ]
    for item in tree.schedules:
        kind, rate = _SCHEDULE_KINDS[item.kind], float(item.rate or 0)
        timers.append(Timer(item.name, kind, item.offset, item.period, list(item.members), rate, item.phases))
    for crew in tree._all(CrewOnShift):
        for first, period, is_start in shift_edges(crew.hours) if served_by(tree, crew) else ():
            kind = kinds.SHIFT_START if is_start else kinds.SHIFT_END
            timers.append(Timer(crew.hours.name, kind, first, period, served_by(tree, crew)[:1]))
    timers += [
        Timer("the start of a test", kinds.OPENING, wave.first, wave.every, own)
        for wave, own in waves.items()
        if not isinstance(tree[own[0]], Outage)
    ]
    if timetable := find_timetable(tree):
        starts, count = timetable.starts.tolist(), len(timetable.names)
        for before in range(count if timetable.repeats else count - 1):
            after = (before + 1) % count
            members, name = phases.get(before, []) + phases.get(after, []), f"the start of {timetable.names[after]}"
            timers.append(Timer(name, kinds.BOUNDARY, starts[before + 1], starts[-1], members, 0.0, 1, before, after))
    return timers


def countdown_of(tree: Tree, gate: Gate) -> Event:
    """Its rate is that of a stage, which only guides."""
    events = [own for own in map(tree.__getitem__, below([gate.name], tree._by_name)) if isinstance(own, Event)]
    rates = sorted(1 / own.repair.mean if own.repair else own.repair_rate for own in events)
    delay = float(gate.delay or 0)
    stages = min(1 + int(sum(rates[-2:]) * delay / REPAIRS_PER_STAGE), MOST_STAGES)
    return Event(f"the delay of {gate.name}", min(stages / delay, 1e30), phases=stages)
