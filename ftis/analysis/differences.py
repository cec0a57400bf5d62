"""Sensitivities from the result with a lower and a higher figure, for what the runs have no score for."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import Any, NamedTuple, cast

from ftis.analysis.causes import signed_figure
from ftis.errors import InputError
from ftis.estimation.solving import LEAST_SHARE, solve
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.scenario.pairs import Pairs, Ratio
from ftis.model.elements import Element
from ftis.model.measures import Measure
from ftis.model.tree import Tree
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner

# Each way. Runs to ±1% then give a sensitivity to ±0.03, and a power of the parameter has no error from the step.
SIMULATED_STEP, SOLVED_STEP = 1.25, 1.02


class Parameter(NamedTuple):
    name: str
    kind: str  # as a row names it
    attribute: str  # as `Tree.changed` does


def event_parameters(problem: Problem, weights: Mapping[str, float], with_rates: bool) -> list[Parameter]:
    """Those of the events that weigh most come first."""
    found = [
        Parameter(item.name, "probability", "prob") for item in problem.tree.dependencies if 0 < item.probability < 1
    ]
    found += [Parameter(gate.name, "delay", "delay") for gate in problem.tree.gates if gate.kind == "delay"]
    found += [Parameter(stock.name, "lead time", "lead") for stock in problem.tree.stocks if stock.lead]
    for event in problem.tree.events:
        kinds = {
            ("failure", "lambda"): with_rates and (event.life or event.failure_rate),
            ("repair", "repair"): with_rates and event.is_repaired,
            ("probability", "prob"): 0 < event.probability < 1,
            ("start", "start"): 0 < event.start < 1,
        }
        found += [Parameter(event.name, *kind) for kind, applies in kinds.items() if applies]
    return sorted(
        found, key=lambda parameter: -weights.get(parameter.name, float(parameter.kind in ("delay", "lead time")))
    )


def _most(element: Element, parameter: Parameter) -> float:
    """The largest factor that keeps a chance a chance."""
    is_chance = parameter.kind in ("probability", "start")
    return 1 / getattr(element, parameter.kind) if is_chance else math.inf


def _varied(problem: Problem, tree: Tree, parameter: Parameter, factor: float) -> Problem:
    changed = tree.changed({f"{parameter.name}.{parameter.attribute}": f"x{factor!r}"})
    is_own = tree is problem.tree
    return problem.changed({parameter.name: changed[parameter.name]}) if is_own else problem.changed(tree=changed)


def _paired(varied: Sequence[Problem], pairs: Pairs | None, runner: Runner) -> list[Ratio] | None:
    ratios = list(takewhile(bool, (pairs.ratio(own, runner) for own in varied))) if pairs else []
    return cast(list[Ratio], ratios) if len(ratios) == len(varied) else None


def _estimated(varied: Sequence[Problem], value: float, settings: Options, runner: Runner) -> list[Ratio] | None:
    """First without wide scenarios. They are made anew if they then lie under the known value."""
    for is_wide in (False, True):
        low, high = (solve(own, settings, runner, is_wide).points[0] for own in varied)
        if math.sqrt(low.value) * math.sqrt(high.value) >= LEAST_SHARE * value or not low.error:
            break
    is_found = low.value and high.value and low.is_supported and high.is_supported
    return [Ratio(own.value / value, own.error / value) for own in (low, high)] if is_found else None


def _is_learned(figure: Mapping[str, Any]) -> bool:
    """Excursions cannot do without their network. Other methods would spend more on theirs than it saves here."""
    return figure["method"] == "excursions"


def waiting_shares(
    problem: Problem, figure: Mapping[str, Any], settings: Options, runner: Runner
) -> list[dict[str, Any]]:
    """For each crew, the share of F that is gone if its members never wait."""
    rows, own = (
        [],
        Options(
            rel_error=settings.rel_error, seed=settings.other_seed, exact=settings.exact, learned=_is_learned(figure)
        ),
    )
    for crew in problem.tree.crews:
        tree = replace(problem.tree, elements=[item for item in problem.tree.elements if item is not crew])
        if not runner.is_spent() and (point := solve(problem.changed(tree=tree), own, runner).points[0]).is_supported:
            ratio = point.value / figure["value"]
            error = math.hypot(point.error, ratio * figure["std_error"]) / figure["value"]
            rows.append({"crew": crew.name, "share": 1 - ratio, "std_error": error})
    return sorted(rows, key=lambda row: -row["share"])


def differences(
    problem: Problem,
    tree: Tree,
    parameters: Sequence[Parameter],
    measure: Measure,
    figure: Mapping[str, Any],
    settings: Options,
    runner: Runner,
    pairs: Pairs | None = None,
) -> tuple[list[dict[str, Any]], int]:
    """Rows of d log(measure) / d log(parameter), and how many parameters the time did not reach. They are those of the
    `tree`, which is the problem's own or the one that it was lowered from."""
    problem, step = problem.changed(measure=measure), SOLVED_STEP if figure["method"] == "exact" else SIMULATED_STEP
    own, rows = (
        Options(rel_error=settings.rel_error, seed=settings.seed, exact=settings.exact, learned=_is_learned(figure)),
        list[Any](),
    )
    for parameter in parameters:
        if runner.is_spent():
            break
        report("working out the sensitivities", len(rows) / len(parameters))
        factors = 1 / step, min(step, math.sqrt(_most(tree[parameter.name], parameter)))
        try:
            varied = [_varied(problem, tree, parameter, factor) for factor in factors]
            ratios = _paired(varied, pairs, runner) or _estimated(varied, figure["value"], own, runner)
        except InputError:  # such as an age that the shorter life cannot reach
            continue
        if ratios:
            (low, high), width = ratios, math.log(factors[1] / factors[0])
            # Paired ratios move in opposite ways with the same scenarios, so their errors add up.
            errors = low.error / low.value, high.error / high.value
            error = sum(errors) if pairs else math.hypot(*errors)
            slope = signed_figure(math.log(high.value / low.value) / width, error / width)
            rows.append({"event": parameter.name, "rate": parameter.kind} | slope)
    return rows, len(parameters) - len(rows)
