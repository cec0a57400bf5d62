"""Putting the state of a plant on its tree."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from fnmatch import fnmatchcase

from ftis.errors import InputError, listing
from ftis.model.elements import Event, Schedule, Shift
from ftis.model.event import wears
from ftis.model.operations import DAY
from ftis.model.present import check_present
from ftis.model.tree import Tree

Figures = Mapping[str, float | str]
DAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_MOMENT = re.compile(r"([a-z]{3,})\.?,?(?:\s+(\d{1,2})(?:[:.](\d\d))?\s*([ap]m)?)?")


def hours_into_the_week(now: float | str) -> float | str:
    """Such as "Fri 14:00". A plain time is left for the shift to read."""
    if not isinstance(now, str) or now.strip()[:1].isdigit():
        return now
    match = _MOMENT.fullmatch(now.strip().lower())
    day = next((index for index, name in enumerate(DAYS) if match and name.startswith(match[1])), None)
    if not match or day is None or int(match[2] or 0) > (12 if match[4] else 23) or int(match[3] or 0) > 59:
        raise InputError(f'now must be a day and a time, such as "Fri 14:00", not "{now[:40]}"')
    hour = int(match[2]) % 12 + 12 * (match[4] == "pm") if match[4] else int(match[2] or 0)
    return day * DAY + hour + int(match[3] or 0) / 60


def with_state(
    tree: Tree, down: Figures | Iterable[str], out: Figures, untested: Figures, left: Figures, now: float | str | None
) -> Tree:
    down = down if isinstance(down, Mapping) else dict.fromkeys([down] if isinstance(down, str) else down, 0.0)
    given = {"down": down, "out": out, "untested": untested, "left": left}
    changes = {f"{name}.{key}": value for key, own in given.items() for name, value in own.items()}
    if now is not None:
        if not tree._all(Shift):
            raise InputError("now sets the clock of the shifts, but the tree has none", tree.origin)
        changes |= {f"{shift.name}.now": hours_into_the_week(now) for shift in tree._all(Shift)}
    check_present(tree := tree.changed(changes))
    return tree


def _since_last_test(tests: list[Schedule]) -> float:
    """Of the most thorough ones, since the others leave some failures unseen."""
    best = max(test.coverage for test in tests)
    return min(max(test.period - test.offset, 0.0) for test in tests if test.coverage == best)


def with_times_since_tests(tree: Tree, given: Iterable[str]) -> tuple[Tree, dict[str, float]]:
    """For each tested part that has none, by its schedule. Also returns these times."""
    tests: dict[str, list[Schedule]] = {}
    for test in (test for test in tree.schedules if test.kind != "replace" and test.every):
        for name in test.members:
            tests.setdefault(name, []).append(test)
    skipped = {name for pattern in given for name in tests if name == pattern or fnmatchcase(name, pattern)}
    times = {
        event.name: min(_since_last_test(tests[event.name]), event.age if wears(event) or event.law else float("inf"))
        for event in tree.events
        if event.name in tests and not (event.untested or event.name in skipped)
    }
    elements = [
        replace(own, untested=times[own.name]) if isinstance(own, Event) and own.name in times else own
        for own in tree.elements
    ]
    return replace(tree, elements=elements), times


def notes_on_tests(times: Mapping[str, float], hour: str) -> list[str]:
    """One for each time."""
    names: dict[float, list[str]] = {}
    for name, time in times.items():
        names.setdefault(time, []).append(name)
    return [
        f"by the schedule, {listing(own)} last had a test {time:g}{hour} ago"
        if time
        else f"by the schedule, {listing(own)} had a test just now; if not, give the time with --untested"
        for time, own in sorted(names.items())
    ]


def restored(tree: Tree, names: Iterable[str]) -> Tree:
    """With these parts neither down nor out."""
    chosen = set(names)
    elements = [
        replace(own, down=None, out=0.0) if isinstance(own, Event) and own.name in chosen else own
        for own in tree.elements
    ]
    return replace(tree, elements=elements)
