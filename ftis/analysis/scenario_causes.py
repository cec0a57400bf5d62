"""What scenarios say about F(t): the sequences that lead, who takes part, and what waiting for each crew costs."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ftis.analysis.devices import draw_entry, mode_titles, owner_of
from ftis.errors import TooLargeError
from ftis.logic.circuit import FIRST_LEAF
from ftis.methods.problem import Problem
from ftis.methods.scenario import plan
from ftis.methods.scenario.estimator import Scenarios
from ftis.model.derived import Window
from ftis.model.likeness import like_classes, name_pattern
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.sampling.precision import Goal, sample_until_precise

KEPT_SCENARIOS, ROUGH_ERROR = 40_000, 0.02  # shares then hold to about a percentage point
LARGEST_GAP = 0.1  # scenarios that miss more of the estimate cannot stand for it
FOLDED_EVENTS = 30  # from here on, like events are listed as one
NOISE_MARGIN = 2.0  # on the variance that sampling alone gives the shares of like events


class Causes(NamedTuple):
    sequences: list[dict[str, Any]]
    involvement: list[dict[str, Any]]
    crews: list[dict[str, Any]]


def settled_scenarios(problem: Problem, value: float, seed: int, runner: Runner) -> Scenarios:
    """Refused unless they come to this value."""
    scenarios = Scenarios(problem, runner, seed, None, is_wide=False)
    (point,) = sample_until_precise(scenarios, Goal(ROUGH_ERROR), runner).points
    if not point.is_supported or abs(point.value - value) > LARGEST_GAP * value:
        raise TooLargeError("too few runs failed the top" + " in the time allowed" * runner.is_spent())
    return scenarios


def _share(sums: Any, total: float, squares: float) -> dict[str, float]:
    """From the sums of the weights of some scenarios and of their squares, and the same of all."""
    share = float(sums[0] / total)
    return {"share": share, "std_error": math.sqrt(max(sums[1] * (1 - 2 * share) + share**2 * squares, 0)) / total}


def _condition_titles(scenarios: Scenarios) -> dict[int, str]:
    """Of the leaves that are no failure of their own, and yet belong in a sequence."""
    problem, leaves, titles = scenarios.model.problem, scenarios.model.diagrams.leaves, {}
    events, drawn = problem.tree.events, {index: name for name, index in problem.layout.bernoulli_of.items()}
    for leaf, (kind, event, source) in enumerate(leaves[["kind", "event", "source"]].tolist()):
        if kind == plan.IS_OPEN and isinstance(window := events[event], Window):
            titles[leaf] = window.name if window.devices else f"in {window.source}"
        elif kind in (plan.FIRED, plan.HAD_FIRED) and source in drawn:
            titles[leaf] = draw_entry(problem.tree, drawn[source])
    return titles


def _failed_on_demand(scenarios: Scenarios) -> dict[int, list[int]]:
    """By leaf: the events that a Bernoulli draw has failed where it holds."""
    system, failed = scenarios.model.problem.layout.system, {}
    for leaf, (kind, event, source) in enumerate(scenarios.model.diagrams.leaves[["kind", "event", "source"]].tolist()):
        if kind in (plan.FIRED, plan.HAD_FIRED):
            failed[leaf] = system.links[
                system.dependencies[source]["start"] : system.dependencies[source]["stop"]
            ].tolist()
        elif kind in (plan.PRESENT_CAUSE, plan.PAST_CAUSE, plan.OTHER_CAUSE):
            failed[leaf] = [event]
    return failed


def _crew_rows(names: list[str], sums: Any, total: float, squares: float) -> list[dict[str, Any]]:
    """`sums` holds, for each crew, the sums of w·d, w²·d and w²·d², where d is what a scenario owes to waiting."""
    shares = sums[0] / total
    errors = np.sqrt(np.maximum(sums[2] - 2 * shares * sums[1] + shares**2 * squares, 0)) / total
    rows = [
        {"crew": name, "share": share, "std_error": error}
        for name, share, error in zip(names, shares.tolist(), errors.tolist(), strict=True)
    ]
    return sorted(rows, key=lambda row: -row["share"])


def pooled_shares(rows: list[dict[str, Any]], classes: dict[str, int]) -> list[dict[str, Any]]:
    """Like events get the mean of their shares, if these differ only by noise. Otherwise noise would rank them."""
    known, groups, pooled = {row["event"]: row for row in rows}, defaultdict(list), []
    for name, number in classes.items():
        groups[number].append(known.get(name, {"event": name, "share": 0.0, "std_error": 0.0}))
    for group in groups.values():
        shares, errors = np.array([(row["share"], row["std_error"]) for row in group]).T
        if len(group) > 1 and shares.var() < NOISE_MARGIN * (errors**2).mean():
            mean = {"share": float(shares.mean()), "std_error": float(errors.mean())}
            group = [row | mean for row in group]
        pooled += [row for row in group if row["share"]]
    return pooled


def scenario_causes(scenarios: Scenarios, value: float, listed: int) -> Causes:
    report("finding the causes")
    tree, conditions = scenarios.model.problem.tree, _condition_titles(scenarios)
    on_demand = _failed_on_demand(scenarios)
    events, titles, crews = tree.events, mode_titles(tree), [crew.name for crew in tree.crews]
    names, owners = [titles.get(own.name, own.name) for own in events], [owner_of(own) for own in events]
    like = like_classes(tree) if len(events) >= FOLDED_EVENTS else {}
    classes = [like.get(own.name, -1 - index) for index, own in enumerate(events)]
    crew_by_name = {name: index for index, crew in enumerate(tree.crews) for name in crew.members}
    crew_of = np.array([crew_by_name.get(own.name, len(crews)) for own in events])
    sequences: dict[Any, Any] = defaultdict(lambda: [0.0, 0.0, set()])
    involved: dict[str, Any] = defaultdict(lambda: [0.0, 0.0])
    total, squares, waiting = 0.0, 0.0, np.zeros((3, len(crews)))
    for drawn, weights in scenarios.kept(KEPT_SCENARIOS):
        rows, weights = np.flatnonzero(weights), weights[weights > 0] / value
        total, squares, members = total + weights.sum(), squares + float(weights @ weights), drawn.members[rows]
        is_member = np.arange(members.shape[1]) < drawn.scenarios["members"][rows, None]
        logs = np.zeros((len(rows), len(crews) + 1))
        np.add.at(logs, (is_member.nonzero()[0], crew_of[members["event"][is_member]]), members["unqueued"][is_member])
        owed = -np.expm1(logs[:, :-1])
        waiting += [weights @ owed, weights**2 @ owed, weights**2 @ owed**2]
        sizes = drawn.scenarios[["members", "path"]][rows].tolist()
        lists = members["event"].tolist(), drawn.paths[rows].tolist() if conditions or on_demand else [[]] * len(rows)
        for weight, (count, steps), order, path in zip(weights.tolist(), sizes, *lists, strict=True):
            true, order = [(entry >> 1) - FIRST_LEAF for entry in path[:steps] if entry & 1], order[:count][::-1]
            further = tuple(sorted({conditions[leaf] for leaf in true if leaf in conditions}))
            held = sequences[tuple(classes[index] for index in order), further]
            held[2].add(tuple(order))
            failed = {owners[index] for index in (*order, *(own for leaf in true for own in on_demand.get(leaf, ())))}
            for sums in (held, *(involved[owner] for owner in failed)):
                sums[0], sums[1] = sums[0] + weight, sums[1] + weight * weight
    leading = []
    for (_, further), held in sorted(sequences.items(), key=lambda item: -item[1][0])[:listed]:
        patterns = [name_pattern([names[index] for index in set(place)]) for place in zip(*held[2], strict=True)]
        leading.append({"events": [*patterns, *further]} | _share(held, total, squares))
    involvement = [{"event": name} | _share(sums, total, squares) for name, sums in involved.items()]
    if len(events) >= FOLDED_EVENTS:
        involvement = pooled_shares(involvement, dict(zip(owners, classes, strict=True)))
    return Causes(
        leading, sorted(involvement, key=lambda row: -row["share"]), _crew_rows(crews, waiting, total, squares)
    )
