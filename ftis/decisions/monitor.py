"""monitor(): the risk of running on as things stand, for how long that is allowed, and what to repair first."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ftis.decisions.state import Figures, notes_on_tests, restored, with_state, with_times_since_tests
from ftis.errors import InputError, listing, require_number
from ftis.estimation.estimate import estimate
from ftis.estimation.result import Result
from ftis.interface.display import Displayed
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record
from ftis.methods.excursions.carrying import carrying_network
from ftis.methods.options import Time, checked_time, unit_of
from ftis.model.likeness import like_classes
from ftis.model.tree import Tree, relevant_part, require_tree
from ftis.runtime.arrays import Array
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import Z_95

SOLVED_POINTS, SIMULATED_POINTS = 48, 4  # of a curve; each simulated one needs runs of its own
NARROWINGS, LEAST_SHARE = 2, 1e-6  # of the step that holds the limit; and of the time, under which none is allowed
ROUGH_ERROR, PART_SHARE = 0.1, 0.25  # for a part that is taken out; of the time for all of them
HIGH_FACTOR = 10.0  # without a limit, a part must stay in if the risk would grow so many times
Estimate = Callable[..., Result]


@dataclass(frozen=True, kw_only=True, repr=False)
class Monitor(Record, Displayed):
    """`probability` is that of the top within the `time`, and `baseline` the same with nothing down or out.

    `allowed_time` is when their difference reaches the `limit`, or None if it does not within the time. Each of the
    `repairs` has the `probability` once that part is back, and the risk that this `takes_away`. Each part to `keep_in`
    has the `probability` if it were out for the whole time. `untested` has the times that the schedules gave.
    """

    tree: str
    top: str
    time: float
    time_unit: str | None
    probability: float
    std_error: float
    baseline: float
    baseline_std_error: float
    limit: float | None
    allowed_time: float | None
    repairs: tuple[dict[str, Any], ...]
    keep_in: tuple[dict[str, Any], ...]
    untested: dict[str, float]
    curve: dict[str, list[float]]
    supported: bool
    converged: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _tree: Tree | None = None  # with its state, for a report
    _null_keys = ("allowed_time",)

    def __repr__(self) -> str:
        return self._shown_as("text")

    def plot(self) -> Any:
        """A Matplotlib figure."""
        return self._shown_as("figure")


def _added(solve: Estimate, trees: tuple[Tree, Tree], times: Array) -> tuple[Array, list[Result]]:
    results = [solve(tree, times.tolist()) for tree in trees]
    return np.subtract(results[0].probability, results[1].probability), results


def _crossing(solve: Estimate, trees: tuple[Tree, Tree], times: Array, added: Array, limit: float) -> float | None:
    """The step in which the limit is first reached is cut again. Within the last one, a power of time is fitted."""
    if not (added >= limit).any():
        return None
    horizon, before = times[-1], (0.0, 0.0)
    for narrowing in range(NARROWINGS + 1):
        place = int(np.argmax(np.append(added[:-1], math.inf) >= limit))
        before, after = (times[place - 1], added[place - 1]) if place else before, (times[place], added[place])
        if narrowing < NARROWINGS:
            steps = np.linspace if before[0] else np.geomspace
            times = steps(before[0] or min(LEAST_SHARE * horizon, after[0] / 2), after[0], len(times))
            added = _added(solve, trees, times)[0]
    if not (before[0] and 0 < before[1] < after[1]) or before[0] == after[0]:
        return float(before[0])
    share = min(max(math.log(limit / before[1]) / math.log(after[1] / before[1]), 0), 1)
    return float(before[0] * (after[0] / before[0]) ** share)


def _figures(result: Result) -> dict[str, Any]:
    return {"probability": result.probability[-1], "std_error": result.std_error[-1], "supported": result.supported[-1]}


def _repairs(solve: Estimate, tree: Tree, names: list[str], now: Result, baseline: Result) -> list[dict[str, Any]]:
    rows = []
    for name in names:
        report(f"with {name} back")
        own = _figures(baseline if len(names) == 1 else solve(restored(tree, [name]), now.times[-1]))
        rows.append({"name": name, "takes_away": now.probability[-1] - own["probability"]} | own)
    return sorted(rows, key=lambda row: -row["takes_away"])


def _keep_in(solve: Estimate, tree: Tree, now: Result, most: float, runner: Runner) -> tuple[list[Any], list[str]]:
    """The parts whose outage may take the risk above the most; and those for which that is not known."""
    time, used, groups = now.times[-1], relevant_part(tree), dict[int, list[str]]()
    classes = like_classes(used)
    for event in (own for own in used.events if own.down is None and not (own.out or own.is_constant)):
        groups.setdefault(classes[event.name], []).append(event.name)
    rows, unknown = list[Any](), list[str]()
    for done, names in enumerate(groups.values()):
        report("taking each part out", done / len(groups))
        other = tree.changed({f"{names[0]}.out": 2 * time})
        try:
            result = (
                None
                if runner.is_spent()
                else solve(other, time, rel_error=ROUGH_ERROR, max_seconds=PART_SHARE * runner.seconds)
            )
        except InputError:
            result = None
        if not (result and (result.supported[0] or result.ci_high[0] <= most)):
            unknown += names
        elif result.ci_high[0] > most:
            rows += [{"name": name} | _figures(result) for name in names]
    return sorted(rows, key=lambda row: -row["probability"]), unknown


@checked_keywords()
@carrying_network()
def monitor(
    tree: Tree,
    time: Time | None = None,
    *,
    down: Figures | Iterable[str] = (),
    out: Figures | None = None,
    untested: Figures | None = None,
    left: Figures | None = None,
    now: float | str | None = None,
    limit: float | None = None,
    rel_error: float = 0.01,
    max_seconds: float = 60.0,
    exact: bool = True,
    seed: int = 1,
    threads: int | None = None,
) -> Monitor:
    """The risk within the next `time`, given the state of the plant.

    `down` names the parts that have failed, or maps them to the work done on them. `out` and `untested` map parts to
    times, and `left` stocks to their items. `now` is a day and a time, such as "Fri 14:00". A tested part without a
    time gets that since its last test by its schedule. `limit` is the most risk that may be added to the baseline.

    The other options are those of `estimate`. `max_seconds` is for each estimate, and for taking all parts out.
    """
    require_tree(tree)
    require_number("the limit", 1 if limit is None else limit, 0, 1, above=True)
    horizon = checked_time(time, tree)
    tree = with_state(tree, down, out or {}, untested or {}, left or {}, now)
    tree, since = with_times_since_tests(tree, untested or {})
    names = [event.name for event in tree.events if event.down is not None or event.out]
    since = {name: own for name, own in since.items() if getattr(tree[name], "down", None) is None}
    trees, unit = (tree, restored(tree, names)), unit_of(tree, [horizon])
    solve = partial(estimate, rel_error=rel_error, max_seconds=max_seconds, exact=exact, seed=seed, threads=threads)
    methods = {solve(own, horizon, rel_error=ROUGH_ERROR).method for own in trees}
    times = np.linspace(0, horizon, (SOLVED_POINTS if methods == {"exact"} else SIMULATED_POINTS) + 1)[1:]
    added, (current, baseline) = _added(solve, trees, times)
    is_known = all(current.supported) and all(baseline.supported)
    most = current.probability[-1] + limit if limit else HIGH_FACTOR * current.probability[-1]
    keep_in, unknown = _keep_in(solve, tree, current, most, Runner(max_seconds)) if is_known else ([], [])
    noise = Z_95 * math.hypot(current.std_error[-1], baseline.std_error[-1]) * bool(names)
    warnings = [*dict.fromkeys([*current.warnings, *baseline.warnings])]
    warnings += [f"it is not known whether {listing(unknown)} may be taken out; raise --max-seconds"] * bool(unknown)
    if is_noisy := bool(limit and noise > ROUGH_ERROR * max(limit, abs(added[-1] - limit))):
        warnings.append(f"the added risk is only within ±{noise:.2g}, so the allowed time is rough; lower --rel-error")
    return Monitor(
        tree=tree.name,
        top=tree.top,
        time=float(horizon),
        time_unit=unit,
        probability=current.probability[-1],
        std_error=current.std_error[-1],
        baseline=baseline.probability[-1],
        baseline_std_error=baseline.std_error[-1],
        limit=limit,
        allowed_time=_crossing(solve, trees, times, added, limit) if limit and is_known else None,
        repairs=tuple(_repairs(solve, tree, names, current, baseline)),
        keep_in=tuple(keep_in),
        untested=since,
        curve={
            "times": times.tolist(),
            "probability": list(current.probability),
            "baseline": list(baseline.probability),
        },
        supported=is_known,
        converged=current.converged and baseline.converged and not (unknown or is_noisy),
        warnings=tuple(warnings),
        notes=(*notes_on_tests(since, " h" * bool(unit)), *tree.notes),
        _tree=tree,
    )
