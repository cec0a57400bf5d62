"""Where even wide scenarios may draw a way to fail so seldom that no run shows it. Another method must then vouch for
the answer.

They force a few extra failures near a member. That does not reach a way to fail that needs many, or none at all.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ftis.methods.scenario import plan
from ftis.methods.scenario.outages import RoughLaws
from ftis.methods.scenario.tuning import Pilot
from ftis.model.derived import Window
from ftis.model.walks import below
from ftis.process.laws import tabulate

FREQUENT = 100.0  # a weight this many times the others still comes up in the first runs
NEGLIGIBLE_SHARE = 3e-3  # far under the error
# Extra failures must all fall in their places, which becomes unlikely for more than so many: in a row under a delay,
# or side by side in a crew.
LONGEST_RELAY, MOST_SERVERS = 3, 4
LONG_OUTAGE = 0.5  # of the mean phase; about every other such outage spans a change of phase
RARELY_AGES = 0.01  # of its full speed; a part that ages more on average is also drawn before what wakes it
UNEQUAL_REPAIRS = 20.0  # the longest over the shortest
# A path's members in one crew, times the root of its load. From here on, most of its chance needs several other jobs
# ahead of them, and only one is forced.
DEEP_QUEUE = 3.0
# A leaf is unexplored if, of at least so many scenarios through it, under this share had a weight. Their rough chance
# may be this share of the estimate.
LEAST_SEEN, FEW_HITS, UNEXPLORED_SHARE = 20, 0.02, 0.3


def woken_before(laws: RoughLaws) -> Iterator[str]:
    """Spares that may have failed in outages that are over. An auxiliary failure stands for one such outage, but not
    for two, or for a hidden one."""
    system = laws.problem.layout.system
    rows, on_demand = system.events, np.zeros(len(system.events))
    for own in system.dependencies:
        on_demand[system.links[own["start"] : own["stop"]]] += own["probability"]
    for index, enablers in laws.enablers.items():
        mended = [other for other in enablers if rows["recovery"][other]]
        # Each one's chance of having come before. Two come no more often than the rarer of them.
        repeats = np.sort(laws.rates[mended] * laws.durations[index] + on_demand[mended])
        beyond = repeats[:-1] if (laws.is_forcible & ~laws.is_hidden)[mended].all() else repeats
        if beyond.sum() * min(laws.enabled[index] / laws.idle[index], 1) > NEGLIGIBLE_SHARE:
            yield laws.events[index].name


def _orders_under_stress(laws: RoughLaws) -> Iterator[str]:
    """Onsets are put in order first, and then each is moved by its own stress. Where the stress changes within an
    outage, some true orders can then come only from a drawn order that is all but ruled out."""
    logic, rows, timetable = laws.logic, laws.problem.layout.system.events, laws.problem.layout.timetable
    if not (timetable and timetable.repeats):
        return
    ordered = [[index, *enablers] for index, enablers in laws.enablers.items() if laws.idle[index] < RARELY_AGES]
    ordered += [logic.events_in(logic.term(gate.name)) for gate in logic.tree.gates if gate.kind in ("pand", "por")]
    for own in ordered:
        outages = laws.durations[[index for index in own if rows["recovery"][index]]]
        if (
            len(set(rows["stress"][own])) > 1
            and len(outages)
            and outages.min() > LONG_OUTAGE * np.mean(timetable.lengths)
        ):
            yield f'the order of "{laws.events[own[0]].name}" matters, and the stress changes within an outage'


def _timed_doubts(laws: RoughLaws) -> Iterator[str]:
    logic, system = laws.logic, laws.problem.layout.system
    yield from _orders_under_stress(laws)
    drawing = {
        int(system.events[system.links[own["start"]]]["group"]) for own in system.dependencies if own["trigger"] >= 0
    }
    for index, event in enumerate(laws.events):
        if isinstance(event, Window) and system.events[index]["group"] in drawing:
            yield f'"{event.source}" can set off a Bernoulli draw, which no scenario forces'
    woken = list(woken_before(laws))
    ordered = below([gate.name for gate in logic.tree.gates if gate.kind in ("pand", "por")], logic.tree._by_name)
    for gate in logic.tree.gates:
        own = logic.events_in(logic.term(gate.children[0])) if gate.kind == "delay" else []
        halves = np.array([0.5, 1]) * float(gate.delay or 0)
        logs = [tabulate(laws.events[index].repair, 0.0, halves)[0] for index in own if laws.events[index].repair]
        is_light = any(whole < 2 * half - math.log(FREQUENT) for half, whole in logs)
        is_long = is_light and halves[1] > LONGEST_RELAY * laws.durations[own].max()
        if own and (is_long or laws.rates[own].sum() * halves[1] > 1):
            yield f'one failure after another may keep the outage under "{gate.name}" going'
        # A part that is down by chance when the delay starts is taken for its cause, and is then drawn in its order.
        is_shared = len(own) > 1 and (laws.rates * laws.durations)[own].sum() > NEGLIGIBLE_SHARE
        for name in (name for name in woken if logic.layout.own_node_of[name] in own):
            yield f'the spare "{name}" may have failed long before the outage under "{gate.name}"'
        if is_shared and gate.name in ordered:
            yield f'a priority gate reads "{gate.name}", whose outage several failures can share'


def _doubts(laws: RoughLaws) -> Iterator[str]:
    for index in np.flatnonzero(laws.hazards * laws.durations > FREQUENT).tolist():
        yield f'"{laws.events[index].name}" is nearly always down'
    yield from _timed_doubts(laws)
    for crew in laws.logic.tree.crews:
        repairs = laws.repairs[[laws.logic.layout.own_node_of[name] for name in crew.members]]
        if MOST_SERVERS < crew.servers < len(repairs) and repairs.max() > UNEQUAL_REPAIRS * repairs.min():
            yield f'long jobs can keep all the repairers of "{crew.name}" busy'


def find_doubt(laws: RoughLaws) -> str | None:
    return next(_doubts(laws), None)


def doubt_of_pilot(laws: RoughLaws, leaves: NDArray[np.void], pilot: Pilot) -> str | None:
    """Paths that the pilots drew, but whose chance they cannot have measured."""
    logs, count, events = pilot.scenarios["log_weight"], len(pilot.scenarios), leaves["event"][pilot.leaves]
    if not np.isfinite(logs).any():
        return None  # the result has no runs to show, and says so
    log_total, is_member = np.logaddexp.reduce(logs), leaves["kind"][pilot.leaves] == plan.OWN
    for queue, load in laws.loads.items():
        is_own = is_member & (laws.queues[events] == queue) & ~laws.is_hidden[events]
        depths = np.bincount(pilot.rows[is_own], minlength=count) / laws.servers[laws.queues == queue][0]
        is_deep = depths * math.sqrt(min(load, 1)) > DEEP_QUEUE
        # One repairer can make a path likelier than its rough chance by the factorial of its depth.
        most = pilot.scenarios["log_rough"][is_deep] + [math.lgamma(depth + 1) for depth in depths[is_deep]]
        if is_deep.any() and np.logaddexp.reduce(most) > log_total + math.log(NEGLIGIBLE_SHARE):
            return f'a long queue can build up before the crew of "{laws.events[events[is_own][0]].name}"'
    seen = np.bincount(pilot.leaves, minlength=len(leaves))
    hits = np.bincount(pilot.leaves, np.isfinite(logs)[pilot.rows], len(leaves))
    is_unexplored = ((seen >= LEAST_SEEN) & (hits < FEW_HITS * seen))[pilot.leaves] & is_member
    rough = pilot.scenarios["log_rough"][np.unique(pilot.rows[is_unexplored])]
    if len(rough) and np.logaddexp.reduce(rough) > log_total + math.log(UNEXPLORED_SHARE):
        return f'hardly any of its scenarios with "{laws.events[events[is_unexplored][0]].name}" failed the top'
    return None
