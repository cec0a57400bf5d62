"""The changes that would lower a result most, each tried on its scenarios or by an estimate of its own."""

from collections.abc import Iterator, Mapping
from functools import cache, partial
from typing import Any, NamedTuple

from ftis.errors import InputError
from ftis.estimation.solving import solve
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.scenario.pairs import Pairs, Ratio
from ftis.model.elements import Element, Event
from ftis.model.likeness import like_classes, names_in_words
from ftis.model.tree import Tree, relevant_part
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Point

LEADING_GROUPS = 4
LARGEST_GAP = 0.1  # quick runs that miss more of the result cannot say what a change does to it
CLEAR_OF_NOISE = 3.0  # standard errors
LEAST_GAIN = 0.005  # what rounds to 1%


class Change(NamedTuple):
    words: str
    changes: dict[str, Any]
    weight: float  # the share of the risk that it can touch


def _of_parts(events: list[Event], weight: float) -> Iterator[Change]:
    first, names = events[0], names_in_words([event.name for event in events])
    kinds = {
        ("lambda", f"Make {names} fail half as often", 1.0): first.failure_rate or first.life,
        ("prob", f"Halve the probability of {names}", 1.0): 0 < first.probability < 1,
        ("start", f"Make {names} fail to start half as often", 0.9): first.start,
        ("mttr", f"Repair {names} in half the time", 0.7): first.is_repaired,
    }
    for (key, words, share), applies in kinds.items():
        if applies:
            yield Change(words, {f"{event.name}.{key}": "x0.5" for event in events}, weight * share)


def _of_others(tree: Tree, weights: Mapping[str, float]) -> Iterator[Change]:
    def change(item: Element, words: str, **values: Any) -> Change:
        touched = min(sum(weights.get(name, 0.0) for name in (item.name, *item.inputs)), 1.0)
        return Change(words, {f"{item.name}.{key}": value for key, value in values.items()}, 0.8 * touched)

    for group in tree.common_causes:
        halved = {"beta": "x0.5"} | ({"beta_d": "x0.5"} if group.beta_d else {})
        yield change(group, f"Halve the share of common failures in {group.name}", **halved)
    for item in (item for item in tree.schedules if item.every):
        yield change(item, f"Carry out {item.name} twice as often", every="x0.5")
    for crew in tree.crews:
        yield change(crew, f"Add a repairer to {crew.name}", servers=crew.servers + 1)
        yield from [change(crew, f"Let {crew.name} work round the clock", shift="none")] * bool(crew.shift)
    for stock in tree.stocks:
        yield change(stock, f"Hold one more item in {stock.name}", count=stock.count + 1)
        yield from [change(stock, f"Halve the lead time of {stock.name}", lead="x0.5")] * bool(stock.lead)


def _changes(tree: Tree, weights: Mapping[str, float]) -> list[Change]:
    """The likeliest to help come first, as the time may not reach all. Like parts are changed together."""
    classes, groups = like_classes(tree), dict[int, list[Event]]()
    for event in tree.events:
        groups.setdefault(classes[event.name], []).append(event)
    shares = [(min(sum(weights.get(event.name, 0.0) for event in own), 1.0), own) for own in groups.values()]
    leading = sorted(shares, key=lambda pair: -pair[0])[:LEADING_GROUPS]
    found = [*(change for share, own in leading for change in _of_parts(own, share)), *_of_others(tree, weights)]
    return sorted(found, key=lambda change: -change.weight)


def _unchanged(problem: Problem, value: float, settings: Options, runner: Runner) -> tuple[Point, bool] | None:
    """A quick estimate that comes to the value, and whether it took wide scenarios."""
    for is_wide in False, True:
        (point,) = solve(problem, settings, runner, is_wide).points
        if point.is_supported and abs(point.value - value) <= max(LARGEST_GAP * value, CLEAR_OF_NOISE * point.error):
            return point, is_wide
    return None


def _ratio(changed: Problem, before: Point, is_wide: bool, settings: Options, runner: Runner) -> Ratio | None:
    (after,) = solve(changed, settings, runner, is_wide).points
    ratio = Ratio(after.value / before.value, (before.error + after.error) / before.value)
    return ratio if after.is_supported else None


def improvements(
    tree: Tree,
    problem: Problem,
    value: float,
    weights: Mapping[str, float],
    settings: Options,
    runner: Runner,
    pairs: Pairs | None = None,
) -> tuple[list[dict[str, Any]], int]:
    """Rows of the `change` and the `factor` by which it multiplies the value, the best first; and how many were tried.
    `weights` are rough shares of the value, by element."""
    tree, rows, tried = relevant_part(tree), list[Any](), 0
    unchanged = cache(partial(_unchanged, problem, value, settings, runner))
    for change in _changes(tree, weights):
        if runner.is_spent():
            break
        report("trying changes", runner.share_spent())
        try:
            changed = problem.changed(tree=tree.changed(change.changes))
            ratio = pairs.ratio(changed, runner) if pairs else None
            if not ratio and (before := unchanged()):
                ratio = _ratio(changed, *before, settings, runner)
        except InputError:
            continue
        tried += ratio is not None
        if ratio and 1 - ratio.value > max(CLEAR_OF_NOISE * ratio.error, LEAST_GAIN):
            rows.append({"change": change.words, "factor": ratio.value})
    return sorted(rows, key=lambda row: row["factor"]), tried
