"""Every input of a tree with its unit and source, and the assumptions behind its answer, in plain words."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ftis.errors import Origin
from ftis.model.elements import (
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
    Schedule,
    Shift,
    Stock,
    describe,
    figures_of,
)
from ftis.model.expression import Uncertain
from ftis.model.laws import Law
from ftis.model.modes import has_modes
from ftis.model.tree import Tree
from ftis.model.units import Stated
from ftis.report.contents import counted
from ftis.report.sections import Section


def _figure(value: Any, unit: str = "") -> str:
    """With the way in which it was written, where that differs."""
    text = f"{value:.6g}{unit}" + " (the mean of an uncertain value)" * isinstance(value, Uncertain)
    return (
        f"{text} [{value.text}]"
        if isinstance(value, Stated) and value.text.replace(" ", "") != text.replace(" ", "")
        else text
    )


def _law(law: Law, hour: str) -> str:
    units = {"rate": hour and " /h", **dict.fromkeys(("scale", "mean", "sd", "low", "high", "time", "location"), hour)}
    pairs = law.figures.items()
    if law.family == "fixed":
        return f"always {law.mean:.6g}{hour}"
    return f"{law.family}: " + ", ".join(f"{name} {value:.6g}{units.get(name, '')}" for name, value in pairs)


def _source(element: Element) -> str:
    stated = {value.source for value in figures_of(element) if isinstance(value, Stated) and value.source}
    own = [str(Origin(Path(element.origin.file).name, element.origin.line))] if element.origin else ["Python"]
    return "; ".join((sorted(stated - {"changed"}) or own) + ["changed by a what-if"] * ("changed" in stated))


def _event_row(event: Event, hour: str) -> list[str]:
    rate = hour and " /h"
    life = [f"rate {_figure(event.failure_rate, rate)}"] * bool(event.failure_rate)
    life += [_law(event.life, hour)] if event.life else ["a formula of time"] * bool(event.law)
    life += [f"probability {_figure(event.probability)}"] * bool(event.probability or not life)
    repair = _law(event.repair, hour) if event.repair else "none"
    if event.repair_rate:
        written = (
            f" [{event.repair_rate.text}]" if isinstance(event.repair_rate, Stated) and event.repair_rate.source else ""
        )
        repair = f"mean {1 / event.repair_rate:.6g}{hour}{written}"
    others: dict[str, Any] = {
        "stages": event.phases > 1 and str(event.phases),
        "noticed after stage": event.interval and str(event.interval),
        "dormancy": event.dormancy is not None and _figure(event.dormancy),
        "fails to start": event.start and _figure(event.start),
        "diagnostic coverage": event.dc is not None and _figure(event.dc),
        "mean repair after a test": event.mrt is not None and _figure(event.mrt, hour),
        "stress": event.stress != 1 and _figure(event.stress),
        **{f"stress in {phase}": _figure(factor) for phase, factor in event.stress_in},
        "age": event.age and _figure(event.age, hour),
        "a repair leaves it": event.renewal == "old" and "as old as it was",
        "down at time 0, with work done for": event.down is not None and _figure(event.down, hour),
        "out of service for": event.out and _figure(event.out, hour),
        "untested for": event.untested and _figure(event.untested, hour),
        "priority": event.priority and str(event.priority),
    }
    more = "; ".join(f"{name} {value}" for name, value in others.items() if value)
    return [event.name, event.label, "; ".join(life), repair, more, _source(event)]


def setting_of(element: Element, hour: str) -> str:
    match element:
        case Schedule(rate=None):
            text = f"every {_figure(element.every, hour)}"
            text += f", first at {element.offset:.6g}{hour}"
            text += f", coverage {_figure(element.coverage)}" * (element.coverage != 1)
            return text + f", takes {_figure(element.duration, hour)}" * bool(element.duration)
        case Phase():
            return f"lasts {_figure(element.length, hour)}"
        case Mission():
            return "repeats for ever" if element.repeats else "runs once, and its last phase stays"
        case Gate(kind="capacity"):
            sizes = ", ".join(f"{count} × {size:g}" for size, count in Counter(element.capacities).items())
            return f"demand {element.demand:g}; its inputs give {sizes}"
        case Stock():
            lead = f"lead time {_law(element.lead, hour)}" if element.lead else "never refilled"
            return f"{counted(element.count, 'item')}; {lead}" + f"; {element.left} left" * (element.left is not None)
        case Shift():
            return (
                f"from {element.start:g} h to {element.end:g} h, on {counted(element.days, 'day')} from Monday"
                + f"; time 0 is {element.now:g} h into the week" * bool(element.now)
            )
        case LoadShare():
            return f"those that are up age faster, by the power {element.power:g} of their load"
        case Idle():
            return "the parts beneath one that is down do not age"
        case Gate():
            return f"goes down after {_figure(element.delay, hour)} without a break"
        case Schedule():
            return f"on average every {element.period:.6g}{hour}, in {element.phases} stages"
        case CommonCause():
            detected = "" if element.beta_d is None else f", for detected failures {_figure(element.beta_d)}"
            return f"beta {_figure(element.beta)}{detected}" + "; each member is mended by itself" * (
                element.mend == "own"
            )
        case Dependency():
            return f'"{element.trigger}" ' + (
                f"breaks them with the chance {element.probability:g}"
                if element.is_probabilistic
                else "holds them down"
            )
        case Crew():
            text = (
                f"{'one repair' if element.servers == 1 else f'{element.servers} repairs'} at a time, {element.order}"
            )
            text += f", call-out {_figure(element.callout, hour)}" * bool(element.callout)
            return text + f', in the shift "{element.shift}"' * bool(element.shift)
    return ""


def input_sections(tree: Tree, has_hours: bool) -> list[Section]:
    hour, header = " h" * has_hours, ["event", "description", "failure", "repair", "further", "source"]
    rows = [_event_row(event, hour) for event in tree.events]
    kept = [place for place in range(len(header)) if any(row[place] for row in rows)]
    sections = [
        Section(
            "Basic events",
            [header[place] for place in kept],
            [[row[place] for place in kept] for row in rows],
            tuple(range(len(kept))),
        )
    ]
    rows = [
        [describe(item), setting_of(item, hour), ", ".join(getattr(item, "dependents", item.inputs)), _source(item)]
        for item in tree.elements
        if not isinstance(item, Event | Gate) or getattr(item, "kind", "") in ("delay", "capacity")
    ]
    return sections + [
        Section("Further elements", ("element", "setting", "acts on", "source"), rows, (0, 1, 2, 3))
    ] * bool(rows)


def assumptions(tree: Tree, has_hours: bool) -> Iterator[str]:
    """Those that apply to this tree."""
    events, kinds = tree.events, {getattr(element, "kind", "") for element in tree.elements}
    hidden = any(item.kind != "replace" for item in tree.schedules)
    applying = {
        "Times are in hours, and a year is 8,760 of them.": has_hours,
        "No unit was given: all times and rates are taken to be in one and the same unit.": not has_hours,
        "Every part works at time 0, unless it has a state, or a probability that is drawn once.": True,
        "Parts fail independently, except as the inputs say. A common cause that is not listed is not counted.": True,
        "A part with a rate does not wear: it is as likely to fail in its last hour as in its first.": any(
            event.failure_rate and event.phases == 1 for event in events
        ),
        "A repair that is given by a mean has an exponentially distributed length.": any(
            event.repair_rate for event in events
        ),
        "A failure is known at once"
        + ", unless the part is under a test or an inspection" * hidden
        + ", and a repair makes the part as good as new, unless stated.": any(event.is_repaired for event in events),
        "A part without a crew never waits for its repair.": any(event.is_repaired for event in events),
        "A crew finishes the repair that it has begun before it takes another.": tree.crews,
        "Time 0 is a Monday at midnight, unless stated. A job pauses between shifts.": tree._all(Shift),
        "Each repair takes one item of its stock and orders one. Items on the shelf do not age.": tree.stocks,
        "A test takes no time and finds every failure, unless it has a duration or a coverage.": "test" in kinds,
        "A tested part without a repair time is mended at once.": "test" in kinds,
        "A replacement takes no time unless it has a duration, and makes its parts new, failed or not.": "replace"
        in kinds,
        "A spare takes over at once and without fail, but for its stated chance of failing to start.": "spare" in kinds,
        "A common cause has the share beta of its members' lowest rate, and takes them all down.": tree.common_causes,
        "The first test that finds a common failure ends it for all members, which flatters staggered tests.": hidden
        and any(group.mend == "all" for group in tree.common_causes),
        "Diagnostics find their share at once. A failure that no test covers stays until a replacement.": has_modes(
            tree
        ),
        "The top can go down when a phase begins, through failures that the one before tolerated.": tree.mission,
        "A delay starts afresh with each outage, as a battery does that is always full by then.": "delay" in kinds,
        "The interval covers the error of the computation alone, and not how well the inputs are known.": True,
    }
    return (text for text, applies in applying.items() if applies)
