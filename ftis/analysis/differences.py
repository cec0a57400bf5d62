"""Sensitivities from a second and a third estimate, for what the runs have no score for: chances, laws and periods."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from ftis.analysis.causes import signed_figure
from ftis.errors import InputError
from ftis.estimation.solving import solve
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.elements import Element
from ftis.model.measures import Measure
from ftis.model.tree import Tree
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Curve

# Each way. Runs to ±1% then give a sensitivity to ±0.03, and a power of the parameter has no error from the step.
SIMULATED_STEP, SOLVED_STEP = 1.25, 1.02
# The two estimates first do without wide scenarios. They are made anew if they lie so far under the known value.
LEAST_SHARE = 0.96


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


def _estimates(
    problem: Problem, tree: Tree, parameter: Parameter, factors: Sequence[float], solved: Callable[[Problem], Curve]
) -> Iterator[Any]:
    for factor in factors:
        changed = tree.changed({f"{parameter.name}.{parameter.attribute}": f"x{factor!r}"})
        other = problem.changed({parameter.name: changed[parameter.name]}) if tree is problem.tree else None
        yield solved(other or problem.changed(tree=changed)).points[0]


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
            for is_wide in (False, True):
                solved = partial(solve, settings=own, runner=runner, is_wide=is_wide)
                low, high = _estimates(problem, tree, parameter, factors, solved)
                if math.sqrt(low.value) * math.sqrt(high.value) >= LEAST_SHARE * figure["value"] or not low.error:
                    break
        except InputError:  # such as an age that the shorter life cannot reach
            continue
        if low.value and high.value and low.is_supported and high.is_supported:
            width, error = math.log(factors[1] / factors[0]), math.hypot(low.error / low.value, high.error / high.value)
            slope = signed_figure(math.log(high.value / low.value) / width, error / width)
            rows.append({"event": parameter.name, "rate": parameter.kind} | slope)
    return rows, len(parameters) - len(rows)
