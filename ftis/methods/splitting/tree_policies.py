"""Recovery policies for a fault tree: their file, their comparison, and the choice between them by state."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ftis.errors import InputError, located, require_number, suggestion
from ftis.formats.toml_text import Document, fill, read_toml
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record
from ftis.logic.diagram import DIAGRAM_SHARE, DiagramBudget
from ftis.methods.costs import SPLITTING_STEP_SECONDS
from ftis.methods.options import Options, checked_times
from ftis.methods.problem import Problem
from ftis.methods.splitting.engine import MIN_REPEATS, Repeat, Scheme, Splitting
from ftis.methods.splitting.policies import Comparison, Selection, chosen_shares
from ftis.methods.splitting.summary import level_rows, mean_point, point_by, warnings_about
from ftis.methods.splitting.tree_model import TreeModel
from ftis.methods.splitting.trees import (
    OVERRUN,
    PILOT_ATTEMPTS,
    PILOT_SUCCESSES,
    level_names,
    plan_levels,
    tree_levels,
)
from ftis.model.lowering import lowered
from ftis.model.traits import DEPENDENT, INDEPENDENT, Support
from ftis.model.tree import Tree, require_tree
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Point

FORMAT_VERSION = 1
MAX_POLICIES = 50  # each is simulated from every checkpoint
BASELINE = "baseline"
REPEAT_VARIANCE = 0.01  # relative; thirty repeats then give ±4%
INNER_HITS, MOST_STATES = 50, 40  # tell two policies a third apart, from enough checkpoints to stand for the rest
# Of the budget: the pilot ends by the first, the comparison by the second, and each study is planned for the third.
PILOT_SHARE, COMPARISON_SHARE, STUDY_SHARE = 0.2, 0.6, 0.35
PILOT_REPEATS, SELECTION_DIVISOR = 4, 5  # the inner runs of a choice get a fifth of a repeat's steps


@dataclass(frozen=True, kw_only=True)
class _Policy:
    name: str
    repair_factor: float
    cost: float = 0.0
    events: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError("a policy's name must be text")
        require_number(f'"{self.name}": repair_factor', self.repair_factor, 1, 1e9)
        require_number(f'"{self.name}": cost', self.cost, 0)
        if self.events is not None and not (
            isinstance(self.events, tuple) and all(isinstance(name, str) for name in self.events)
        ):
            raise InputError(f'"{self.name}": events must be a list of names')


@dataclass(frozen=True, kw_only=True)
class _Plan:
    policy: tuple[_Policy, ...]
    format_version: int = FORMAT_VERSION
    time: float | None = None
    level: int = 1
    lookahead: int = 1

    def __post_init__(self) -> None:
        require_number("the number of [[policy]] tables", len(self.policy), 1, MAX_POLICIES)
        require_number("time", 1 if self.time is None else self.time, 0, above=True)
        require_number("level", self.level, 1, whole=True)
        require_number("lookahead", self.lookahead, 1, whole=True)


def _read(path: PathLike, tree: Tree) -> tuple[_Plan, Document]:
    document = read_toml(path, FORMAT_VERSION)
    policies = tuple(fill(_Policy, document, table, index) for index, table in enumerate(document.tables("policy")))
    repairable, names = {event.name: event.repair_rate for event in tree.events}, [BASELINE]
    for index, policy in enumerate(policies):
        if policy.name in names:
            raise InputError(f'the name "{policy.name}" is taken', document.origin("name", index))
        names.append(policy.name)
        for name in policy.events or ():
            if not repairable.get(name):
                cause = (
                    "has no repair to speed up"
                    if name in repairable
                    else f"is not an event{suggestion(name, repairable)}"
                )
                raise InputError(f'"{policy.name}": "{name}" {cause}', document.origin("events", index))
    return fill(_Plan, document, document.values | {"policy": policies}), document


@dataclass(frozen=True, kw_only=True)
class PolicyStudy(Record):
    """`policies` has, for the baseline and each policy: its cost; F(time) with it in force from `level` on; the
    chance of each later level from the baseline's checkpoints; and how often it is chosen. `selected` is F(time)
    under that choice.
    """

    tree: str
    time: float
    level: int
    lookahead: int
    levels: tuple[dict[str, Any], ...]
    policies: tuple[dict[str, Any], ...]
    selected: dict[str, Any]
    converged: bool
    warnings: tuple[str, ...]


def _figures(point: Point) -> dict[str, float]:
    return {"probability": point.value, "std_error": point.error, "ci_low": point.low, "ci_high": point.high}


@checked_keywords()
def study_policies(
    tree: Tree,
    policies: PathLike,
    time: float | None = None,
    *,
    max_seconds: float = 60.0,
    seed: int = 1,
    threads: int | None = None,
) -> PolicyStudy:
    """Compare the policies of a TOML file level by level, and choose between them by state."""
    require_tree(tree)
    seed = Options(max_seconds=max_seconds, seed=seed, threads=threads).seed
    Support("a study of policies", f"{INDEPENDENT} {DEPENDENT}").require(lowered(tree))
    (plan, document), runner = _read(policies, tree), Runner(max_seconds, threads)
    if not (horizon := checked_times(plan.time or 0 if time is None else time)[0]):
        raise InputError(
            located("give a mission time above 0, with --time or as `time` in the file", document.origin("time"))
        )
    problem = Problem(tree, np.array([horizon]), DiagramBudget(deadline=runner.deadline(DIAGRAM_SHARE)))
    options = [_Policy(name=BASELINE, repair_factor=1), *plan.policy]
    speeds = np.array([_speeds(option, problem.tree) for option in options], float)
    model = TreeModel(problem, speeds)
    levels = tree_levels(model)
    if plan.level >= len(levels):
        cause = (
            f"level must be under {len(levels)}, as that many failures bring down the top and leave nothing to recover"
        )
        raise InputError(cause, document.origin("level"))
    compared, selected, selection = _run_studies(model, plan, options, speeds, horizon, seed, runner)
    rows, shares = level_rows(compared, levels), chosen_shares(selected, len(options))
    finished = [repeat for repeat in compared if repeat.is_finished]
    points = [
        mean_point([repeat.notes.get("overall", [0.0] * len(options))[index] for repeat in finished])
        for index in range(len(options))
    ]
    summaries = [
        _summary(option, point, share)
        | {"by_level": [_level_chance(finished, level, index) for level in range(plan.level, len(levels))]}
        for index, (option, point, share) in enumerate(zip(options, points, shares, strict=True))
    ]
    outcome = point_by(selected, levels)
    warnings = [
        text for repeats in (compared, selected) for text in warnings_about(repeats, levels, level_names(levels))
    ]
    return PolicyStudy(
        tree=tree.name,
        time=horizon,
        level=plan.level,
        lookahead=plan.lookahead,
        levels=tuple(
            row | {"level": number, "failures_left": round(-row["level"])} for number, row in enumerate(rows, 1)
        ),
        policies=tuple(summaries),
        selected=_figures(outcome) | {"mean_cost": float(np.dot(shares, selection.costs))},
        converged=all(point.is_supported for point in (*points, outcome)),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _speeds(policy: _Policy, tree: Tree) -> list[float]:
    return [
        policy.repair_factor if policy.events is None or event.name in policy.events else 1 for event in tree.events
    ]


def _summary(policy: _Policy, point: Point, share: float) -> dict[str, Any]:
    figures = _figures(point if point.is_supported else replace(point, low=0.0).unsupported())
    return {"name": policy.name, "cost": float(policy.cost), **figures, "chosen": share}


def _run_studies(
    model: TreeModel, plan: _Plan, options: list[_Policy], speeds: Any, horizon: float, seed: int, runner: Runner
) -> tuple[list[Repeat], list[Repeat], Selection]:
    """The repeats that compare all policies, those that choose between them, and the rule of that choice."""
    levels, steps = tree_levels(model), int(runner.seconds / SPLITTING_STEP_SECONDS / MIN_REPEATS)
    trial = Scheme(PILOT_ATTEMPTS, PILOT_SUCCESSES, steps)
    comparison = Comparison(model.policy_slot, len(options), plan.level - 1, [trial] * len(levels))
    base = Splitting(model, levels, horizon, trial._replace(steps=OVERRUN * steps), (seed, "trial"), comparison)
    pilot = base.repeats(runner, 0, PILOT_REPEATS, PILOT_SHARE)
    scheme = plan_levels(pilot, len(levels), REPEAT_VARIANCE, STUDY_SHARE * runner.seconds, OVERRUN * steps)
    comparing = replace(base, scheme=scheme, name=(seed, "compare"), on_level=replace(comparison, schemes=scheme))
    compared = comparing.repeats(runner, 0, MIN_REPEATS, COMPARISON_SHARE)
    selection = _selection(model, plan, options, speeds, level_rows(compared, levels), steps // SELECTION_DIVISOR)
    selecting = replace(base, scheme=scheme, name=(seed, "select"), on_level=selection)
    return compared, selecting.repeats(runner, 0, MIN_REPEATS), selection


def _selection(
    model: TreeModel, plan: _Plan, options: list[_Policy], speeds: Any, rows: list[dict[str, Any]], steps: int
) -> Selection:
    """Inner runs long enough to tell the policies apart, from as many checkpoints as the steps then allow."""
    attempts = [math.ceil(INNER_HITS * row["attempts"] / max(row["successes"], 1)) + 1 for row in rows]
    ahead = rows[plan.level : plan.level + plan.lookahead]
    cost = len(options) * sum(INNER_HITS * row["steps"] / max(row["successes"], 1) for row in ahead) + 1
    states = int(np.clip(steps / cost, 1, MOST_STATES))
    attempts = [math.ceil(count * min(steps / cost, 1)) for count in attempts]
    costs, strengths = [option.cost for option in options], np.log(speeds).sum(axis=1).tolist()
    return Selection(model.policy_slot, costs, strengths, plan.level - 1, plan.lookahead, states, attempts)


def _level_chance(repeats: list[Repeat], level: int, policy: int) -> dict[str, Any]:
    point = mean_point(
        [repeat.notes["by_level"][level][policy] for repeat in repeats if level in repeat.notes.get("by_level", ())]
    )
    return {"level": level + 1, "probability": point.value, "std_error": point.error}
