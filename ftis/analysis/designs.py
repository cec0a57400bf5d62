"""compare() and sweep(): one measure over several designs."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product
from typing import Any

from ftis.errors import InputError, require_number
from ftis.estimation.estimate import estimate
from ftis.estimation.result import Result
from ftis.interface.display import Displayed
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record, data_frame
from ftis.learning.biasing import Biasing
from ftis.methods.excursions.carrying import carrying_network
from ftis.methods.options import Time, checked_time, unit_of
from ftis.model.changes import factor_in, takes_whole_numbers
from ftis.model.integrity import is_safety_function
from ftis.model.tree import Tree, require_tree
from ftis.model.units import as_rate, as_time, has_unit
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import Z_95

MOST_DESIGNS = 200  # more fit no plot
# In standard errors of their ratio: two designs are ranked surely from here on, though they are looked at repeatedly.
SURE, ROUNDING = 3.0, 1e-9
REFINEMENTS = 2  # each halves the error of the designs that cannot yet be told apart
LIMIT_ERROR, MOST_HALVINGS = 1e-3, 24  # relative; finer than any rate is known
_FIGURES = ("probability", "std_error", "ci_low", "ci_high")


@dataclass(frozen=True, kw_only=True, repr=False)
class _Study(Record, Displayed):
    measure: str
    time: float
    time_unit: str | None
    rows: tuple[dict[str, Any], ...]
    require: float | None
    converged: bool
    warnings: tuple[str, ...]
    has_phases: bool = False
    is_safety_function: bool = False

    def __repr__(self) -> str:
        return self._shown_as("text")

    def to_frame(self) -> Any:
        """The rows as a pandas DataFrame."""
        return data_frame(list(self.rows))

    def plot(self) -> Any:
        """A Matplotlib figure."""
        return self._shown_as("figure")


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(_Study):
    """A row for each design, the baseline first, with its `ratio` to that one and its `rank`, the lowest value first.
    `unsure_of` names the designs from which the runs cannot tell it."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Sweep(_Study):
    """A row for each `value` of the parameter. `limit` holds the last value that is known to meet the requirement, and
    the `side` of it on which it is met; it is None if the values do not cross the requirement.

    In a grid, `across` has the unit of each further parameter, and each row has its values of those under `across`.
    `limits` then has a limit for each line of the grid that crosses the requirement."""

    tree: str
    parameter: str
    unit: str | None
    limit: dict[str, Any] | None
    across: dict[str, str | None] | None = None
    limits: tuple[dict[str, Any], ...] | None = None


def _figures(result: Result, limit: float | None) -> dict[str, Any]:
    row: dict[str, Any] = {key: getattr(result, key)[0] for key in _FIGURES} | {"converged": result.converged}
    row["supported"] = result.supported[0]
    if limit:
        is_above = row["supported"] and row["ci_low"] > limit
        row["verdict"] = "met" if row["ci_high"] <= limit else "not met" if is_above else "undecided"
    return row


def _log_ratio(one: Result, other: Result) -> tuple[float, float]:
    """With its standard error."""
    if not (one.probability[0] and other.probability[0] and one.converged and other.converged):
        is_exact = all(result.ci_low == result.ci_high for result in (one, other))
        logs = [math.log(result.probability[0]) if result.probability[0] else -math.inf for result in (one, other)]
        return 0.0 if logs[0] == logs[1] else logs[0] - logs[1], 0.0 if is_exact else math.inf
    errors = (result.std_error[0] / result.probability[0] for result in (one, other))
    return math.log(one.probability[0] / other.probability[0]), math.hypot(*errors)


def _is_unsure(one: Result, other: Result) -> bool:
    gap, error = _log_ratio(one, other)
    return abs(gap) <= SURE * error + ROUNDING


def _warnings(results: Mapping[str, Result]) -> tuple[str, ...]:
    """Each once; with its design, unless all have it."""
    texts = dict.fromkeys(text for result in results.values() for text in result.warnings)
    owners = {text: [name for name, result in results.items() if text in result.warnings] for text in texts}
    if len(ends := {result.times[0] for result in results.values()}) > 1:
        owners[f"each is judged at the end of its own mission, from t={min(ends):g} to {max(ends):g}"] = list(results)
    return tuple(
        text if len(names) == len(results) else f"{', '.join(names)}: {text}" for text, names in owners.items()
    )


@checked_keywords()
@carrying_network()
def compare(
    designs: Mapping[str, Tree] | Iterable[Tree],
    time: Time | None = None,
    *,
    measure: str = "unreliability",
    require: float | None = None,
    rel_error: float = 0.01,
    max_seconds: float = 60.0,
    method: str = "auto",
    exact: bool = True,
    sil: bool = False,
    seed: int = 1,
    threads: int | None = None,
) -> Comparison:
    """Designs against the first, which is the baseline. Those that are close get more runs. The options are those of
    `estimate`, and `max_seconds` is for each design."""
    trees = list(designs.values() if isinstance(designs, Mapping) else designs)
    require_number("the number of designs", len(trees), 2, MOST_DESIGNS)
    require_number("the requirement", require or 1, 0, above=True)
    for tree in trees:
        require_tree(tree)
    names, horizon = (
        list(map(str, designs)) if isinstance(designs, Mapping) else [tree.name for tree in trees],
        checked_time(time, trees[0]),
    )
    names = [name if names.count(name) == 1 else f"{name} ({place})" for place, name in enumerate(names, 1)]

    def estimated(place: int, refinement: int) -> Result:
        report(f"design {place + 1} of {len(trees)}")
        # Streams of their own, so that the errors of a ratio add as those of independent figures.
        own = (seed + place + refinement * MOST_DESIGNS) % 2**64
        error = rel_error / 2**refinement
        return estimate(
            trees[place],
            None if time is None else horizon,
            measure=measure,
            rel_error=error,
            max_seconds=max_seconds,
            method=method,
            exact=exact,
            seed=own,
            threads=threads,
        )

    results = [estimated(place, 0) for place in range(len(trees))]
    for refinement in range(1, REFINEMENTS + 1):
        order = sorted(range(len(trees)), key=lambda place: results[place].probability)
        close = {place for pair in pairwise(order) if _is_unsure(*(results[own] for own in pair)) for place in pair}
        for place in sorted(close):
            is_affordable = results[place].converged and 4 * results[place].seconds < max_seconds
            if results[place].samples and is_affordable and (finer := estimated(place, refinement)).converged:
                results[place] = finer
    rows = []
    for name, result in zip(names, results, strict=True):
        gap, error = _log_ratio(result, results[0]) if result is not results[0] else (0.0, 0.0)
        low, high = (gap - Z_95 * error, gap + Z_95 * error) if math.isfinite(error) else (-math.inf, math.inf)
        rows.append(
            {"design": name, **_figures(result, require)}
            | {key: math.exp(value) for key, value in (("ratio", gap), ("ratio_low", low), ("ratio_high", high))}
            | {"rank": 1 + sum(other.probability[0] < result.probability[0] * (1 - ROUNDING) for other in results)}
            | {
                "unsure_of": [
                    own
                    for own, other in zip(names, results, strict=True)
                    if other is not result and _is_unsure(result, other)
                ]
            }
        )
    return Comparison(
        measure=measure,
        time=float(horizon),
        time_unit=next(filter(None, (result.time_unit for result in results)), None),
        rows=tuple(rows),
        require=require,
        has_phases=any(tree.mission for tree in trees),
        is_safety_function=any(is_safety_function(tree, sil) for tree in trees)
        and not any(tree.mission for tree in trees),
        converged=all(result.converged for result in results),
        warnings=_warnings(dict(zip(names, results, strict=True))),
    )


def parameter_values(parameter: str, values: Iterable[float | str]) -> tuple[list[float], str | None]:
    """As numbers, and their unit: h, 1/h, or x for factors."""
    is_rate = parameter.rpartition(".")[2].lower() in ("lambda", "repair", "rate", "failure_rate", "repair_rate")
    factors = [factor_in(value, parameter) for value in values]
    if any(factors):
        if not all(factors):
            raise InputError("the values must all be factors, such as x2, or none of them")
        return [float(factor or 0) for factor in factors], "x"
    numbers = [(as_rate if is_rate else as_time)(value, parameter) for value in values]
    for number in numbers:
        require_number(f"a value of {parameter}", number)
    return list(map(float, numbers)), ("1/h" if is_rate else "h") if any(map(has_unit, numbers)) else None


def _limit(rows: list[dict[str, Any]], row_at: Callable[[float], dict[str, Any]], halvings: int, seconds: float) -> Any:
    """At the first crossing of the requirement."""
    good, bad = sorted(_crossings(rows)[0], key=lambda row: row["verdict"] != "met")
    runner = Runner(seconds)
    for _ in range(halvings):
        if abs(good["value"] - bad["value"]) <= LIMIT_ERROR * abs(good["value"]) or runner.is_spent():
            break
        middle = row_at(math.sqrt(max(good["value"] * bad["value"], 0)) or (good["value"] + bad["value"]) / 2)
        good, bad = (middle, bad) if middle["verdict"] == "met" else (good, middle)
    return good | {"side": "below" if good["value"] < bad["value"] else "above"}


def _crossings(rows: list[dict[str, Any]]) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    return [pair for pair in pairwise(rows) if (pair[0].get("verdict") == "met") != (pair[1].get("verdict") == "met")]


@checked_keywords()
@carrying_network()
def sweep(
    tree: Tree,
    time: Time | None,
    parameter: str,
    values: Iterable[float | str],
    *,
    across: Mapping[str, Iterable[float | str]] | None = None,
    measure: str = "unreliability",
    require: float | None = None,
    rel_error: float = 0.01,
    max_seconds: float = 60.0,
    method: str = "auto",
    biasing: PathLike | Biasing | None = None,
    exact: bool = True,
    sil: bool = False,
    seed: int = 1,
    threads: int | None = None,
) -> Sweep:
    """A measure against one `parameter`, named as in `Tree.changed`. With `require`, also the value at which the
    requirement stops being met. `across` has further parameters with their values, and makes a grid. The options are
    those of `estimate`, and `max_seconds` is for each point."""
    require_tree(tree)
    require_number("the requirement", require or 1, 0, above=True)
    if parameter in (across := across or {}):
        raise InputError(f"{parameter} is varied twice")
    axes = {name: parameter_values(name, list(own)) for name, own in {parameter: values, **across}.items()}
    steps, units = (
        {name: sorted(set(own)) for name, (own, _) in axes.items()},
        {name: own for name, (_, own) in axes.items()},
    )
    require_number("the number of values", len(steps[parameter]), 2, MOST_DESIGNS)
    require_number("the number of points in the grid", math.prod(map(len, steps.values())), 2, MOST_DESIGNS)
    horizon, unit, results = checked_time(time, tree), units[parameter], dict[str, Result]()

    def row_at(others: dict[str, float], value: float) -> dict[str, Any]:
        report(f"{parameter} = {value:g}")
        point = {parameter: value, **others}
        results[" / ".join(f"{own:g}" for own in point.values())] = result = estimate(
            tree.changed({name: f"x{own!r}" if units[name] == "x" else own for name, own in point.items()}),
            None if time is None else horizon,
            measure=measure,
            rel_error=rel_error,
            max_seconds=max_seconds,
            method=method,
            biasing=biasing,
            exact=exact,
            seed=seed,
            threads=threads,
        )
        return {"value": value, **({"across": others} if others else {}), **_figures(result, require)}

    makers = [partial(row_at, dict(zip(across, own, strict=True))) for own in product(*map(steps.__getitem__, across))]
    lines = [list(map(maker, steps[parameter])) for maker in makers]
    rows, warnings = [row for line in lines for row in line], list(_warnings(results))
    halvings = 0 if takes_whole_numbers(parameter) else MOST_HALVINGS
    limits = [
        _limit(line, maker, halvings, max_seconds)
        for line, maker in zip(lines, makers, strict=True)
        if _crossings(line)
    ]
    if any(len(_crossings(line)) > 1 for line in lines):
        warnings.append("the values cross the requirement more than once; the limit is the first")
    return Sweep(
        tree=tree.name,
        parameter=parameter,
        unit=unit,
        measure=measure,
        time=float(horizon),
        time_unit="h" if unit in ("h", "1/h") else unit_of(tree, [horizon]),
        rows=tuple(rows),
        require=require,
        limit=limits[0] if limits and not across else None,
        across={name: units[name] for name in across} or None,
        limits=tuple(limits) if across else None,
        is_safety_function=is_safety_function(tree, sil),
        has_phases=bool(tree.mission),
        converged=all(row["converged"] for row in rows),
        warnings=tuple(warnings),
    )
