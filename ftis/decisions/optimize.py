"""optimize(): the cheapest design that meets a requirement, or the best within a budget."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from ftis.decisions.choices import Design, check_choices, options_in, tree_of
from ftis.errors import InputError, require_number
from ftis.estimation.batch import Refusal, estimate_batch
from ftis.estimation.result import Result
from ftis.interface.display import Displayed
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record, data_frame
from ftis.methods.excursions.carrying import carrying_network
from ftis.methods.options import Options, Time, checked_time, unit_of
from ftis.model.tree import Tree, require_tree
from ftis.runtime.progress import interruption, listening, report

# The first look at a design can only rule it out. It may read low, but must not read high by these standard errors.
FIRST_ERROR, FIRST_SCENARIOS, SURELY_ABOVE = 0.3, 200, 5.0
# Of the later looks, in times the error that is asked for. The last decides about as much as one interval at that
# error would, though a verdict takes more standard errors.
ERRORS = (5.0, 1.0, 0.5)
SURE = 3.0  # standard errors, since each design is looked at more than once
FEW_DESIGNS = 64  # all are looked at, for the plot; of more, none that is dearer than the winner
BATCH, CLUSTER_BATCH = 8, 64  # a larger one would go on past the winner
MET, NOT_MET, UNDECIDED, REFUSED = "met", "not met", "undecided", "refused"


@dataclass(frozen=True, kw_only=True, repr=False)
class Optimum(Record, Displayed):
    """`best` is a row of `designs`, confirmed by fresh runs, or None if no design will do.

    Each of the `designs` that were looked at has its `cost`, its `choices` from each option's name to a label, its
    `probability`, which is the value of the measure, and whether it is `on_front`. `count` is that of all designs.
    The search is `complete` if no other design can be better. Those that may be are `undecided`.
    """

    tree: str
    measure: str
    time: float
    time_unit: str | None
    require: float | None
    budget: float | None
    best: dict[str, Any] | None
    designs: tuple[dict[str, Any], ...]
    undecided: tuple[dict[str, Any], ...]
    count: int
    complete: bool
    warnings: tuple[str, ...]
    _null_keys = ("best",)

    def __repr__(self) -> str:
        return self._shown_as("text")

    def to_frame(self) -> Any:
        """The designs as a pandas DataFrame."""
        return data_frame([row["choices"] | {key: row[key] for key in row if key != "choices"} for row in self.designs])

    def plot(self) -> Any:
        """A Matplotlib figure."""
        return self._shown_as("figure")


@dataclass(eq=False)
class _Candidate:
    design: Design
    result: Result | None = None
    is_rough: bool = False
    refusal: str = ""

    @property
    def cost(self) -> float:
        return sum(choice.cost for choice in self.design)

    @property
    def value(self) -> float:
        return self.result.probability[0] if self.result else math.inf

    @property
    def low(self) -> float:
        """It is surely not under this."""
        if not self.result or not (self.is_rough or self.result.supported[0]):
            return 0.0
        return self.value - (SURELY_ABOVE if self.is_rough else SURE) * self.result.std_error[0]

    @property
    def high(self) -> float:
        if not self.result or self.is_rough:
            return math.inf
        return self.value + SURE * self.result.std_error[0] if self.result.supported[0] else self.result.ci_high[0]

    def verdict(self, limit: float) -> str:
        return REFUSED if self.refusal else MET if self.high <= limit else NOT_MET if self.low > limit else UNDECIDED

    def row(self, limit: float | None) -> dict[str, Any]:
        row = {"cost": self.cost, "choices": {choice.option: choice.label for choice in self.design}}
        if not self.result:
            return row | {"probability": None, "verdict": REFUSED if self.refusal else UNDECIDED, "error": self.refusal}
        figures = {"probability": self.value, "std_error": self.result.std_error[0], "is_rough": self.is_rough}
        return (
            row
            | figures
            | {"supported": self.result.supported[0]}
            | ({"verdict": self.verdict(limit)} if limit else {})
        )


@dataclass
class _Search:
    tree: Tree
    time: float | None
    options: dict[str, Any]
    first_look: dict[str, Any] = field(default_factory=dict)
    looks: int = 0

    def look(self, candidates: Iterable[_Candidate], **changes: Any) -> None:
        """With streams that no earlier look has used."""
        trees, self.looks = dict[_Candidate, Tree](), self.looks + 1
        for candidate in candidates:
            try:
                trees[candidate] = replace(tree_of(self.tree, candidate.design), name=f"design {len(trees)}")
            except InputError as error:
                candidate.refusal = str(error)
        options = self.options | {"seed": (self.options["seed"] + self.looks) % 2**64} | changes
        with listening(lambda activity, done: None):
            found = list(estimate_batch(list(trees.values()), self.time, **options)) if trees else []
        for candidate, result in zip(trees, found, strict=False):
            is_first = bool(changes) and changes == self.first_look
            if isinstance(result, Refusal):
                candidate.refusal = "" if is_first else result.error
            elif not interruption.is_set():
                candidate.result, candidate.is_rough = result, is_first and result.method != "exact"

    def choose_first_look(self, sample: _Candidate) -> None:
        """The method that suits one design mostly suits the others, and choosing it anew costs more than a look."""
        self.look([sample])
        self.first_look = {"rel_error": FIRST_ERROR}
        if sample.result and sample.result.method != "exact":
            self.first_look |= {"exact": False, "method": sample.result.method}
        if sample.result and sample.result.method == "scenario":
            self.first_look |= {"samples": FIRST_SCENARIOS, "learned": False, "adapt": False}

    def narrow(self, candidates: Sequence[_Candidate], is_open: Callable[[_Candidate], bool]) -> None:
        for factor in ERRORS:
            self.look(
                [own for own in candidates if is_open(own) and own.low < own.high and not own.refusal],
                rel_error=min(factor * self.options["rel_error"], FIRST_ERROR / 2),
            )

    def survey(self, candidates: Sequence[_Candidate]) -> None:
        self.look([own for own in candidates if not own.result], **self.first_look)


def _cheapest(search: _Search, candidates: list[_Candidate], limit: float, size: int) -> _Candidate | None:
    """In the order of cost, with no assumption on what paying more does."""
    for start in range(0, len(candidates), size):
        report(f"design {start + 1:,} of {len(candidates):,}", start / len(candidates))
        search.survey(batch := candidates[start : start + size])
        for candidate in batch:
            search.narrow([candidate], lambda own: own.verdict(limit) == UNDECIDED)
            if candidate.verdict(limit) == MET and candidate.low < candidate.high:
                search.look([candidate], rel_error=min(ERRORS[-1] * search.options["rel_error"], FIRST_ERROR / 2))
            if candidate.verdict(limit) == MET or interruption.is_set():
                return candidate if candidate.verdict(limit) == MET else None
    return None


def _lowest(search: _Search, candidates: list[_Candidate], size: int) -> _Candidate | None:
    for start in range(0, len(candidates), size):
        report(f"design {start + 1:,} of {len(candidates):,}", start / len(candidates))
        search.survey(candidates[start : start + size])
    highest = math.inf
    for candidate in sorted(candidates, key=lambda own: own.value):
        search.narrow([candidate], lambda own, highest=highest: own.low <= highest)  # type: ignore[misc]
        highest = min(highest, candidate.high)
    best = min((own for own in candidates if own.high < math.inf), key=lambda own: (own.high, own.cost), default=None)
    search.look([best] if best and best.low < best.high else [])
    return best


def _with_front(rows: list[dict[str, Any]]) -> tuple[dict[str, Any], ...]:
    """No other design is both as cheap and lower."""
    lowest = math.inf
    for row in sorted(rows, key=lambda row: (row["cost"], row["probability"] or 0)):
        is_known = row["probability"] is not None and (row["supported"] or (row["is_rough"] and row["probability"]))
        row["on_front"] = bool(is_known and row["probability"] < lowest)
        lowest = row["probability"] if row["on_front"] else lowest
    return tuple(rows)


@checked_keywords()
@carrying_network()
def optimize(
    tree: Tree,
    options: PathLike | Sequence[Mapping[str, Any]],
    time: Time | None = None,
    *,
    require: float | None = None,
    budget: float | None = None,
    measure: str = "unreliability",
    rel_error: float = 0.01,
    max_seconds: float = 60.0,
    exact: bool = True,
    seed: int = 1,
    threads: int | None = None,
    scheduler: str | None = None,
) -> Optimum:
    """The cheapest design whose measure is at most `require`; or, with only a `budget`, the lowest that costs no more.

    `options` is a TOML file, or a list of its tables: each has a `name` and `choices`, and each of those a `label`, a
    `cost`, and perhaps changes to `set` or Galileo `statements`. A design takes one choice of each option. The other
    arguments are those of `estimate`, and `max_seconds` is for each estimate.
    """
    require_tree(tree)
    settings = Options.among(locals())
    horizon, listed = checked_time(time, tree), options_in(options)
    if require is None and budget is None:
        raise InputError("give a requirement, as in --require 1e-6, or a --budget")
    require_number("the budget", budget or 0)
    check_choices(tree, listed)
    everything = sorted(map(_Candidate, product(*listed)), key=lambda own: own.cost)
    if not (candidates := [own for own in everything if budget is None or own.cost <= budget]):
        raise InputError(f"the cheapest design costs {everything[0].cost:g}, which is over the budget")
    names = "measure", "rel_error", "max_seconds", "exact", "seed", "threads", "scheduler"
    search = _Search(tree, None if time is None else horizon, {name: getattr(settings, name) for name in names})
    search.choose_first_look(candidates[0])
    if candidates[0].refusal:
        raise InputError(candidates[0].refusal)
    size = CLUSTER_BATCH if scheduler else BATCH
    if require:
        best = _cheapest(search, candidates, require, size)
        cheaper = [own for own in candidates if not best or own.cost < best.cost]
        undecided = [own for own in cheaper if own.verdict(require) != NOT_MET]
        search.survey(candidates if len(candidates) <= FEW_DESIGNS else [])
    else:
        best = _lowest(search, candidates, size)
        undecided = [own for own in candidates if own is not best and (not best or own.low < best.high)]
    rows = _with_front([own.row(require) for own in candidates if own.result or own.refusal])
    warnings = [*(best.result.warnings if best and best.result else ())]
    warnings += [f"a design is refused: {text}" for text in dict.fromkeys(own.refusal for own in candidates) if text]
    return Optimum(
        tree=tree.name,
        measure=measure,
        time=float(horizon),
        time_unit=unit_of(tree, [horizon]),
        require=require,
        budget=budget,
        best=best.row(require) if best else None,
        designs=rows,
        undecided=tuple(own.row(require) for own in undecided if own.result or own.refusal),
        count=len(everything),
        complete=not (undecided or interruption.is_set()),
        warnings=tuple(warnings),
    )
