"""Families with several repairers, phases, delays and instrumented parts. Nearly all have an exact answer."""

from typing import Any

from ftis.generation.sketch import Sketch
from ftis.generation.upkeep import related_parts, with_stages
from ftis.model.elements import CommonCause, Crew, Dependency, Event, Gate, Mission, Phase, Schedule
from ftis.model.laws import Law


def _repairers(sketch: Sketch) -> str:
    """Units in series that share a crew of several repairers, and a support."""
    chance, repair = sketch.chance, sketch.decades(-2, 0)
    units = [sketch.alike(chance.randint(2, 4), repair * sketch.decades(-4, -1), repair) for _ in range(2)]
    tops = [sketch.logic(unit, ("and", "and", "vote", "pand")) for unit in units]
    members = [name for unit in units for name in unit]
    if chance.random() < 0.4:
        members.append(support := sketch.add(Event, repair * sketch.decades(-5, -2), repair * sketch.decades(-1, 1)))
        sketch.add(Dependency, support, [unit[0] for unit in units])
    sketch.crew(members, chance.randint(2, 3))
    return sketch.gate("or", tops)


def _some_phases(sketch: Sketch, scale: float) -> list[str]:
    phases = [sketch.add(Phase, scale * sketch.decades(-1.5, 1)) for _ in range(sketch.chance.randint(2, 3))]
    sketch.add(Mission, phases, repeats=sketch.chance.random() < 0.6)
    return phases


def _phases(sketch: Sketch) -> str:
    """Each phase needs other parts, and stresses them differently."""
    chance, parts = sketch.chance, related_parts(sketch, 2, 5)
    first: Any = sketch.elements[parts[0]]
    phases = _some_phases(sketch, sketch.decades(-0.5, 2) / first.repair_rate)
    for name in parts:
        factors = {phase: chance.choice((0, 0.1, 30)) for phase in phases if chance.random() < 0.3}
        sketch.change(name, stress_in=factors, **({"repair_rate": 0.0} if chance.random() < 0.2 else {}))
    if len(repaired := [name for name in parts if vars(sketch.elements[name])["repair_rate"]]) > 1:
        with_stages(sketch, repaired[: chance.randint(0, 1)])
        if chance.random() < 0.3:
            sketch.crew(repaired)
    needs = [sketch.logic(chance.sample(parts, chance.randint(2, len(parts))), ("and", "vote", "pand")) for _ in phases]
    return sketch.gate("or", [sketch.gate("and", [phase, need]) for phase, need in zip(phases, needs, strict=True)])


def _delays(sketch: Sketch) -> str:
    """Outages that count only after a grace time. Failures are common enough for plain runs to give the truth."""
    chance, repair = sketch.chance, sketch.decades(-2, 0)
    parts = [
        sketch.add(Event, repair * sketch.decades(-2, -0.7), repair * sketch.decades(-0.5, 0.5))
        for _ in range(chance.randint(2, 4))
    ]
    with_stages(sketch, parts[: chance.randint(0, 1)])
    if chance.random() < 0.3:
        sketch.crew(parts)
    under = chance.randint(1, len(parts))
    late = sketch.add(Gate, "delay", [sketch.logic(parts[:under])], delay=sketch.decades(-1, 0.5) / repair)
    if chance.random() < 0.2:
        late = sketch.gate("and", [late, _some_phases(sketch, 5 / repair)[-1]])
    return sketch.logic([late, *parts[under:]], ("and", "and", "pand"))


def _unequal_repairs(sketch: Sketch) -> str:
    """Quick repairs under the top, in a crew whose repairers can all be held by jobs up to 10,000 times as long."""
    chance, repair = sketch.chance, sketch.decades(-1, 1)
    quick = [sketch.add(Event, repair * sketch.decades(-6, -3), repair) for _ in range(chance.randint(1, 3))]
    slow = repair * sketch.decades(-4, -2)
    long = [sketch.add(Event, slow * sketch.decades(-4, -1), slow) for _ in range(chance.randint(1, 4))]
    sketch.crew([*quick, *long], chance.randint(1, len(long)))
    top = sketch.logic(quick, ("and", "and", "pand"))
    is_late = len(quick) == 1 or chance.random() < 0.4
    return sketch.add(Gate, "delay", [top], delay=sketch.decades(0, 1.5) / repair) if is_late else top


def _delayed_dependencies(sketch: Sketch) -> str:
    """A delay over parts that a trigger fails or holds down, or that share a spare, at any rarity."""
    chance, scale = sketch.chance, sketch.decades(-6, -3)
    trigger, first, second, spare = (
        sketch.add(Event, scale * sketch.decades(-1, 1), sketch.decades(-2.5, 0.5)) for _ in range(4)
    )
    if has_spare := chance.random() < 0.5:
        sketch.change(spare, dormancy=chance.choice((0, 0.3)))
    users = [sketch.gate("spare" if has_spare else "and", [own, spare]) for own in (first, second)]
    child = sketch.logic(users, ("or", "or", "and", "pand"))
    if chance.random() < 0.3:
        # Only the trigger can then keep the gate down for long.
        sketch.change(spare, repair_rate=0.0, repair=Law.fixed(0.3))
        sketch.add(Dependency, trigger, [child if has_spare else chance.choice(users)])
    else:
        sketch.add(
            Dependency, chance.choice((trigger, first)), [chance.choice((second, spare))], chance.choice((0.3, 0.9))
        )
    late = sketch.add(Gate, "delay", [child], delay=sketch.decades(-0.3, 1.5))
    return late if chance.random() < 0.6 else sketch.logic([late, trigger], ("and", "pand"))


def _instrumented(sketch: Sketch) -> str:
    """A voting group with diagnostics, tests that miss faults or take time, and a common cause."""
    chance, every = sketch.chance, sketch.decades(2.5, 4)
    rate, repair = sketch.decades(-4, -1) / every, sketch.decades(1, 3) / every
    devices = [
        sketch.add(Event, rate * chance.choice((1, 1, 3)), repair, dc=chance.choice((None, 0.6, 0.99)))
        for _ in range(chance.randint(2, 3))
    ]
    for place, members in enumerate([devices] if chance.random() < 0.5 else [devices[:1], devices[1:]]):
        coverage, duration = chance.choice((1, 0.9)), every * chance.choice((0, 0, 1e-3))
        sketch.add(Schedule, "test", members, every, first=every / (place + 1), coverage=coverage, duration=duration)
    if chance.random() < 0.4:
        sketch.add(Schedule, "replace", devices, every * chance.choice((3, 10)))
    if chance.random() < 0.6:
        sketch.add(CommonCause, devices, sketch.decades(-2, -1), beta_d=chance.choice((None, 0.01)))
    if chance.random() < 0.2:
        sketch.add(Crew, devices)
    return sketch.add(Gate, "vote", devices, 2)


OPERATION = (_repairers, _phases, _delays, _instrumented, _unequal_repairs, _delayed_dependencies)
