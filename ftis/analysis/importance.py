"""The classic measures, from the diagram. They all belong to the unavailability at one time."""

import itertools
import math
from typing import Any

import numpy as np

from ftis.analysis.causes import signed_figure
from ftis.errors import attempt
from ftis.estimation.problem import Problem
from ftis.exact.diagram import top_chance
from ftis.logic.cutsets import CutSets

EVENTS_AT_ONCE = 128  # columns of one pass; more would outgrow the processor's cache


def _forced(problem: Problem, down: Any, up: Any, value: float) -> Any:
    """The top's chance with each event in turn set to this value. Taking it from Birnbaum's would lose a small one."""
    parts = []
    for start in range(0, len(down), EVENTS_AT_ONCE):
        events = np.arange(start, min(start + EVENTS_AT_ONCE, len(down)))
        downs, ups = np.repeat(down, len(events), axis=1), np.repeat(up, len(events), axis=1)
        downs[events, events - start], ups[events, events - start] = value, 1 - value
        parts.append(top_chance(problem.diagram, downs, ups))
    return np.concatenate(parts)


def importance_rows(problem: Problem, cut_sets: CutSets | None) -> tuple[list[dict[str, Any]], str]:
    """A row for each event, and the form in which Fussell–Vesely was worked out."""
    circuit, (down, up) = problem.diagram, problem.lone.at(problem.times)[:2]
    values = circuit.probabilities(down, up)
    top, birnbaum = values[circuit.top, 0, 0], circuit.birnbaum(values)[:, 0]
    with np.errstate(divide="ignore", over="ignore"):
        columns = {"probability": down[:, 0], "birnbaum": birnbaum, "criticality": birnbaum * down[:, 0] / top}
        columns |= {"raw": _forced(problem, down, up, 1) / top, "rrw": top / _forced(problem, down, up, 0)}
    form = ""
    if cut_sets:
        unions = attempt(lambda: cut_sets.union_chances(values[:, 0, 0].tolist()))
        form = "exact" if unions else "share of the cut sets' summed probability"
        columns["fussell_vesely"] = (
            np.array(unions) / top if unions else np.array(cut_sets.mass_shares(down[:, 0].tolist()))
        )
    rows = [
        {"event": event.name} | {key: float(column[index]) for key, column in columns.items()}
        for index, event in enumerate(problem.tree.events)
        if not event.is_house
    ]
    return sorted(rows, key=lambda row: -abs(row["criticality"])), form


def cut_set_rows(problem: Problem, cut_sets: CutSets, count: int) -> list[dict[str, Any]]:
    down, up = problem.lone.at(problem.times)[:2]
    top, events = float(top_chance(problem.diagram, down, up)[0]), problem.tree.events
    return [
        {
            "events": [events[leaf].name for leaf in leaves],
            "probability": chance,
            "share": chance / top if top else math.nan,
        }
        for chance, leaves in itertools.islice(cut_sets.most_probable(down[:, 0].tolist()), count)
    ]


def exact_sensitivities(problem: Problem) -> list[dict[str, Any]]:
    """Where a failed top stays failed, F is the diagram's value, and so has the diagram's derivatives."""
    circuit, time = problem.diagram, float(problem.times[-1])
    values = circuit.probabilities(*problem.lone.at(problem.times)[:2])
    top, rows = float(values[circuit.top, 0, 0]), []
    for event, birnbaum in zip(problem.tree.events, circuit.birnbaum(values)[:, 0].tolist(), strict=True):
        if top and (due := event.failure_rate * time):
            rise = (1 - event.probability) * math.exp(event.phases * math.log(due) - due - math.lgamma(event.phases))
            rows.append({"event": event.name, "rate": "failure"} | signed_figure(birnbaum * rise / top, 0))
    return sorted(rows, key=lambda row: -abs(row["value"]))
