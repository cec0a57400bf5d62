"""Uncertain rates: draw them in an outer loop, and estimate inside."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ftis.errors import InputError, require_number, suggestion
from ftis.estimation.solving import solve
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record
from ftis.learning.biasing import Biasing
from ftis.logic.diagram import DEFAULT_NODE_LIMIT, DIAGRAM_SHARE, DiagramBudget
from ftis.methods.options import RELEASED_OPTIONS, Multiplier, Options, Time, checked_time, checked_times
from ftis.methods.problem import Problem
from ftis.model.elements import MAX_RATE, Dependency, Element, Event, figures_of
from ftis.model.expression import Expression, Uncertain, as_number, build, evaluate
from ftis.model.integrity import is_safety_function
from ftis.model.laws import Law
from ftis.model.lowering import without_formulas
from ftis.model.measures import MEASURES, UNAVAILABILITY, UNRELIABILITY
from ftis.model.tree import Tree, relevant_part, require_tree
from ftis.model.warnings import model_warnings
from ftis.runtime.progress import listening, report
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import Z_95
from ftis.sampling.curve import Point

SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
FIELDS = {"failure_rate": MAX_RATE, "repair_rate": MAX_RATE, "probability": 1.0}
SHARES_OF_ONE = ("probability", "start", "dormancy", "beta", "beta_d", "restoration", "dc", "coverage")
MOST_REDRAWS = 100  # a law that refuses so many draws in a row is a slip
LEAST_DRAWS = 20  # fewer have no 95% quantile
TINY = 1e-200  # in place of a draw of 0, which would change the tree's logic
FEW_DRAWS, FEW_DRAWS_SHARE = 3, 0.3  # if so few carry this much of the mean, its tail has not been seen


@dataclass(frozen=True, kw_only=True)
class Uncertainty(Record):
    """The law of F(time) over the rates' own laws.

    `spread` is its standard deviation from the rates alone, and `sampling_error` that of one inner estimate.
    `mean_std_error` and the intervals of the `quantiles` come from the finite number of draws.
    """

    tree: str
    measure: str
    time: float
    seed: int
    draws: int
    at_mean_rates: float
    mean: float
    mean_std_error: float
    quantiles: tuple[dict[str, float], ...]
    spread: float
    sampling_error: float
    converged: bool
    warnings: tuple[str, ...]
    has_phases: bool = False
    is_safety_function: bool = False
    unknown_draws: int = 0  # whose runs supported no interval; all, if those at the mean rates did not


def _updated(tree: Tree, observed: Mapping[str, tuple[float, float]]) -> dict[str, Event]:
    """Events that share a named parameter share its evidence too."""
    events = {event.name: event for event in tree.events}

    def prior(event: Event) -> Any:
        return getattr(event.failure_rate, "expression", None)

    for name, (failures, exposure) in observed.items():
        if name not in events:
            raise InputError(f'"{name}" is not a basic event{suggestion(name, events)}')
        whole = law = prior(events[name])
        while law and law.operator == "parameter":
            law = law.arguments[0]
        if not law or law.operator != "gamma-deviate" or any(isinstance(part, Expression) for part in law.arguments):
            raise events[name].error(
                "only a failure rate with a gamma prior can be updated from observed failures; for that, give it a row "
                'in a table for --data, with the columns "Failure rate", "EF", "Failures" and "Operating hours"'
            )
        posterior = Uncertain.gamma(
            law.arguments[0], 1 / law.arguments[1], failures=failures, exposure=exposure, name=whole.name
        )
        sharing = [other for other, event in events.items() if whole.name and prior(event) == whole] or [name]
        events |= {other: replace(events[other], failure_rate=posterior) for other in sharing}
    return events


def _with_error_factor(event: Element, factor: float, owner: str) -> Element:
    if isinstance(event, Dependency) and 0 < event.probability < 1 and not isinstance(event.probability, Uncertain):
        return replace(event, probability=Uncertain.lognormal(event.probability, factor))
    if not isinstance(event, Event):
        return event
    values = {field: getattr(event, field) for field in FIELDS}
    plain = {
        field: value
        for field, value in values.items()
        if value and not isinstance(value, Uncertain) and value != FIELDS[field]
    }
    own: dict[str, Any] = {
        field: as_number(
            build("mul", float(value), Uncertain.lognormal(1.0, factor, name=f"{owner} {field}").expression)
        )
        for field, value in plain.items()
    }
    if 0 < event.start < 1 and not isinstance(event.start, Uncertain):
        own["start"] = Uncertain.lognormal(event.start, factor)
    for field in ("life", "repair"):
        if (law := getattr(event, field)) and not any(isinstance(part, Uncertain) for part in law.figures.values()):
            own[field] = law.scaled(Uncertain.lognormal(1.0, factor, name=f"{owner} {field}"))
    return replace(event, **own)


def _is_uncertain(element: Element) -> bool:
    return any(isinstance(value, Uncertain) or getattr(value, "is_random", False) for value in figures_of(element))


def _drawn_law(law: Law, draw: Callable[[Expression], float]) -> Law:
    """A draw outside what the law allows is drawn again."""
    for _ in range(MOST_REDRAWS):
        with suppress(InputError):
            drawn = {name: draw(own.expression) for name, own in law.figures.items() if isinstance(own, Uncertain)}
            return law._with_figures(law.figures | drawn)
    raise InputError(f"the uncertain parameters of {law} keep falling outside what the law allows")


def _drawn(tree: Tree, elements: list[Any], time: float, random: np.random.Generator) -> tuple[Tree, bool]:
    """The tree under one draw of these elements, and whether a value had to be moved into its range."""
    known: dict[str, Any] = {}
    drawn, was_clipped, group_of = {}, False, _groups(tree)

    def draw(expression: Expression) -> float:
        return float(evaluate(expression, time, random, known))

    for element in elements:
        fields, formula = vars(element), getattr(element, "law", None)
        laws = {field: value.expression for field, value in fields.items() if isinstance(value, Uncertain)}
        if group := group_of.get(element.name):  # like members of a common cause stay alike
            laws = {
                field: Expression("parameter", (law,), f"{group} {field} {law.digest}") for field, law in laws.items()
            }
        values = {field: draw(law) for field, law in ({"probability": formula} if formula else laws).items()}
        tops = {field: 1.0 if field in SHARES_OF_ONE else MAX_RATE for field in values}
        was_clipped |= any(not 0 <= value <= tops[field] for field, value in values.items())
        own: dict[str, Any] = {
            field: min(value, tops[field]) if value > TINY else TINY for field, value in values.items()
        }
        own |= {field: _drawn_law(value, draw) for field, value in fields.items() if isinstance(value, Law)}
        own |= {"breaks": element.is_probabilistic} if isinstance(element, Dependency) else {}
        drawn[element.name] = replace(element, **own | ({"law": None} if formula else {}))
    return replace(tree, elements=[drawn.get(item.name, item) for item in tree.elements]), was_clipped


def _groups(tree: Tree) -> dict[str, str]:
    return {name: group.name for group in tree.common_causes for name in group.members}


@checked_keywords(RELEASED_OPTIONS)
def uncertainty(
    tree: Tree,
    time: Time | None = None,
    *,
    draws: int = 1000,
    error_factor: float | None = None,
    observed: Mapping[str, tuple[float, float]] | None = None,
    rel_error: float = 0.05,
    max_seconds: float = 600.0,
    samples: int | None = None,
    method: str = "auto",
    measure: str = "unreliability",
    alpha: Multiplier | None = None,
    beta: Multiplier | None = None,
    biasing: PathLike | Biasing | None = None,
    learned: bool = True,
    checkpoint: PathLike | None = None,
    adapt: bool = True,
    refine: bool = False,
    exact: bool = True,
    sil: bool = False,
    diagram_limit: int = DEFAULT_NODE_LIMIT,
    seed: int = 1,
    threads: int | None = None,
) -> Uncertainty:
    """The mean and quantiles of F(time) when rates are `Uncertain`, or are deviates in the file.

    `error_factor` gives every other rate, probability and law's scale a lognormal law around it as the mean. `observed`
    maps an event to (failures, hours of exposure), which update its gamma prior. The other options are `estimate`'s;
    `rel_error` is for each draw, and `max_seconds` for all.
    """
    require_tree(tree)
    time = checked_time(time, tree)
    require_number("the number of draws", draws, LEAST_DRAWS, 1e7, whole=True)
    require_number("the error factor", 1 if error_factor is None else error_factor, 1, 1e6)
    settings = Options.among(locals())
    # The draws are made on the tree as the user gave it, and each is lowered, so that no step can lose one.
    whole, group_of = without_formulas(tree), _groups(tree)
    elements = dict(whole._by_name) | _updated(whole, observed or {})
    if error_factor:
        elements = {
            name: _with_error_factor(item, error_factor, group_of.get(name, name)) for name, item in elements.items()
        }
    whole = relevant_part(replace(whole, elements=list(elements.values())))
    runner = Runner(settings.max_seconds, settings.threads)
    budget = DiagramBudget(settings.diagram_limit, runner.deadline(DIAGRAM_SHARE))
    problem = Problem(whole, np.array(checked_times(time)), budget, MEASURES[settings.measure])
    if any(event.law for event in problem.tree.events) and problem.measure not in (UNRELIABILITY, UNAVAILABILITY):
        raise InputError(f"a formula of time is drawn for one instant, which gives no {settings.measure}", tree.origin)
    if not (uncertain := list(filter(_is_uncertain, whole.elements))):
        raise InputError("no rate of this tree is uncertain; give --error-factor, or deviates in the file", tree.origin)
    central = solve(problem, settings, runner).points[0]
    random, points, clipped = np.random.default_rng(settings.seed), list[Point](), 0
    while len(points) < draws and not runner.is_spent():
        report("drawing the rates", len(points) / draws)
        drawn, was_clipped = _drawn(whole, uncertain, time, random)
        with listening(lambda activity, done: None):
            point = solve(
                problem.changed(tree=drawn), replace(settings, seed=int(random.integers(2**62))), runner
            ).points[0]
        if not runner.is_spent():
            points.append(point)
            clipped += was_clipped
    if len(points) < LEAST_DRAWS:
        raise InputError(f"only {len(points)} draws were finished in the time allowed; raise --max-seconds")
    values, errors = np.sort([point.value for point in points]), np.array([point.error for point in points])
    scale, count, weak = values[-1] or 1.0, len(values), sum(not point.is_supported for point in points)
    variance, noise = np.var(values / scale, ddof=1), np.mean((errors / scale) ** 2)
    warnings = {
        f"only {count:,} of {draws:,} draws were finished": count < draws,
        f"{weak:,} inner estimates could not support an interval": weak,
        f"in {clipped:,} draws a value fell outside its range, and was moved to the nearest end": clipped,
        "a few draws carry the mean, so it may be too low; the quantiles are sound": values[-FEW_DRAWS:].sum()
        > FEW_DRAWS_SHARE * values.sum(),
    }
    return Uncertainty(
        tree=tree.name,
        measure=settings.measure,
        time=float(time),
        seed=settings.seed,
        draws=count,
        has_phases=bool(tree.mission),
        is_safety_function=is_safety_function(tree, sil),
        unknown_draws=weak if central.is_supported else count,
        at_mean_rates=central.value,
        mean=float(values.mean()),
        mean_std_error=scale * math.sqrt(variance / count),
        quantiles=tuple(_quantile(values, share) for share in SHARES),
        spread=scale * math.sqrt(max(variance - noise, 0)),
        sampling_error=scale * math.sqrt(noise),
        converged=count == draws and not weak and central.is_supported,
        warnings=(*model_warnings(tree, problem.measure), *(text for text, applies in warnings.items() if applies)),
    )


def _quantile(values: Any, share: float) -> dict[str, float]:
    reach = Z_95 * math.sqrt(share * (1 - share) / len(values))
    low, value, high = np.quantile(values, np.clip([share - reach, share, share + reach], 0, 1)).tolist()
    return {"share": share, "value": value, "ci_low": low, "ci_high": high}
