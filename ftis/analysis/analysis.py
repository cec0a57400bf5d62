"""analyze(): why a tree fails, and its other measures."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ftis.analysis.measures import UNSUPPORTED, Figure, Measures
from ftis.analysis.operations import operations_of
from ftis.analysis.sections import CAUSES_SHARE, DIAGRAM_SHARE, Sections, part_of, tried
from ftis.errors import InputError, percent, require_number, suggestion
from ftis.estimation.result import Result
from ftis.estimation.solving import METHODS, solve
from ftis.interface.display import Displayed
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record
from ftis.learning.biasing import Biasing
from ftis.logic.diagram import DEFAULT_NODE_LIMIT, DiagramBudget
from ftis.methods.excursions.carrying import carrying_network
from ftis.methods.options import RELEASED_OPTIONS, Multiplier, Options, Time, checked_time, checked_times, unit_of
from ftis.methods.problem import Problem
from ftis.model.elements import Event, Output, describe
from ftis.model.integrity import is_safety_function
from ftis.model.measures import HAS_FAILED
from ftis.model.tree import Tree, dynamic_elements, require_tree
from ftis.model.visits import JUST_BEFORE, visit_times
from ftis.model.warnings import model_warnings
from ftis.runtime.progress import interruption
from ftis.runtime.runner import Runner
from ftis.sampling.accumulator import Z_95
from ftis.sampling.curve import misses_precision

MEASURES = (
    "unavailability",
    "mean_unavailability",
    "long_run_unavailability",
    "failure_frequency",
    "mean_failure_frequency",
    "mean_time_to_failure",
)
PRODUCTION = {"mean_shortfall": "production_availability", "long_run_shortfall": "long_run_production_availability"}
MEASURE_SHARE = 0.08  # of the time budget, for each simulated measure


@dataclass(frozen=True, kw_only=True)
class Analysis(Record, Displayed):
    """A section is None where it is not defined for the tree, and `omitted` then gives the reason under its name.

    Each section names the `measure` that it belongs to, and has its `rows`, the most telling first. `converged`
    is false if the unreliability missed its precision or the work was interrupted.
    """

    tree: str
    top: str
    time: float
    seed: int
    measures: dict[str, Figure]
    cut_sets: dict[str, Any] | None
    importance: dict[str, Any] | None
    sensitivities: dict[str, Any] | None
    sequences: dict[str, Any] | None
    omitted: dict[str, str]
    converged: bool
    warnings: tuple[str, ...]
    intervals: dict[str, Any] | None = None  # the sensitivities to the period of each test, replacement or inspection
    time_unit: str | None = None
    split: dict[str, Any] | None = None  # of the mean unavailability, by subsystem and by cause
    crews: dict[str, Any] | None = None  # the share of the unreliability that is owed to waiting for each
    involvement: dict[str, Any] | None = None  # the share of the unreliability in which each device takes part
    queues: dict[str, Any] | None = None  # by crew: its parts that are down, and that wait, when the top goes down
    way_down: dict[str, Any] | None = None  # the parts that are out, against the time before the top goes down
    has_phases: bool = False
    is_safety_function: bool = False
    without_detected: dict[str, Any] | None = None  # the mean frequency, if a detected last failure trips the process
    operations: dict[str, Any] | None = None  # how the stocks and crews cope, the causes of downtime, and the output


@checked_keywords(RELEASED_OPTIONS)
@carrying_network()
def analyze(
    tree: Tree,
    time: Time | None = None,
    *,
    listed: int = 20,
    forced: Sequence[str] = (),
    rel_error: float = 0.01,
    max_seconds: float = 60.0,
    samples: int | None = None,
    method: str = "auto",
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
) -> Analysis:
    """Cut sets, importance, sensitivities, sequences of failures, and measures other than F(time).

    `listed` is the number of cut sets and of sequences. With `forced` events, the measures include the expected
    downtime after these have failed at time 0. The other options are those of `estimate`.
    """
    require_tree(tree)
    time = checked_time(time, tree)
    require_number("the number of rows", listed, 1, 100_000, whole=True)
    forced = [forced] if isinstance(forced, str) else list(forced)
    for name in forced:
        if name not in tree or not isinstance(tree[name], Event):
            raise InputError(
                f'"{name}" is not a basic event{suggestion(name, (event.name for event in tree.events))}', tree.origin
            )
    return analysis_of(tree, time, Options.among(locals()), listed, forced)


def analysis_of(
    tree: Tree, time: float, settings: Options, listed: int, forced: Sequence[str] = (), known: Result | None = None
) -> Analysis:
    """What a `known` result has at this time is not worked out again."""
    runner = Runner(settings.max_seconds, settings.threads)
    budget = DiagramBudget(settings.diagram_limit, runner.deadline(DIAGRAM_SHARE))
    problem, omitted = Problem(tree, np.array(checked_times(time)), budget), dict[str, str]()
    if all(method.refusal(problem) for method in METHODS.values()):
        METHODS["mc"].support.require(problem.tree)
    if dynamic_elements(problem.tree):
        _ = problem.layout  # what cannot be simulated has no figure at all

    guide_warnings: list[str] = []
    measures = Measures(problem, settings, part_of(runner, MEASURE_SHARE))
    works = {"unreliability": partial(_unreliability, problem, settings, runner, guide_warnings)} | {
        name: getattr(measures, name) for name in MEASURES
    }
    works |= {"downtime_after_forcing": partial(measures.downtime_after, forced)} if forced else {}
    if has_output := isinstance(problem.tree[problem.tree.top], Output):
        works |= {"mean_shortfall": measures.mean_shortfall, "long_run_shortfall": measures.long_run_shortfall}
    if known and known.supported[place := known.times.index(time)]:
        columns = {
            "value": known.probability,
            "std_error": known.std_error,
            "ci_low": known.ci_low,
            "ci_high": known.ci_high,
        }
        given = {key: own[place] for key, own in columns.items()} | {"method": known.method}
        works[name_in_analysis(known.measure)] = lambda: given
    figures = {}
    for name, work in works.items():
        if found := tried(omitted, work, name):
            figures[name] = found
        if found and name == "unreliability":
            measures.known[HAS_FAILED] = found["value"]
            measures.method = found["method"] if settings.is_free else "auto"
    study = Sections(tree, problem, settings, runner, figures, omitted)
    sections = study.unreliability_sections(listed, measures.is_static) | study.unavailability_sections(listed)
    if has_output or problem.tree.crews or problem.tree.stocks:
        books = partial(operations_of, problem, settings.seed, part_of(runner, MEASURE_SHARE))
        sections["operations"] = tried(omitted, books, "operations")
    notes = study.notes
    for item in problem.tree.schedules:
        if item.every and (visit_times(item.offset, item.period, time)[-1:] > time * JUST_BEFORE).any():
            notes.append(f"the unavailability at t is read just after the {describe(item)}, and so is at its lowest")
            break
    errors = {name: Z_95 * item["std_error"] / item["value"] for name, item in figures.items() if item["value"]}
    rough = {name: error for name, error in errors.items() if misses_precision(error, settings.rel_error)}
    notes += [f"the {name.replace('_', ' ')} is only within ±{percent(error)}" for name, error in rough.items()]
    notes += ["the run was interrupted"] * interruption.is_set()
    return Analysis(
        tree=tree.name,
        top=tree.top,
        time=float(time),
        seed=settings.seed,
        measures=figures | {PRODUCTION[name]: _complement(own) for name, own in figures.items() if name in PRODUCTION},
        time_unit=unit_of(tree, [time]),
        has_phases=bool(tree.mission),
        is_safety_function=is_safety_function(tree, settings.sil),
        omitted={name: why for name, why in omitted.items() if sections["importance"] or name != "fussell_vesely"},
        **sections,
        converged=not (
            interruption.is_set() or "unreliability" in rough or omitted.get("unreliability") == UNSUPPORTED
        ),
        warnings=(*model_warnings(tree), *guide_warnings, *notes),
    )


def name_in_analysis(measure: str) -> str:
    return measure.replace("-", "_").replace("frequency", "failure_frequency")


def _complement(share: Figure) -> Figure:
    return share | {"value": 1 - share["value"], "ci_low": 1 - share["ci_high"], "ci_high": 1 - share["ci_low"]}


def _unreliability(problem: Problem, settings: Options, runner: Runner, warnings: list[str]) -> Figure:
    curve = solve(problem, settings, part_of(runner, CAUSES_SHARE))
    warnings += curve.warnings
    (point,) = curve.points
    if not point.is_supported:
        raise InputError(UNSUPPORTED)
    return {
        "value": point.value,
        "std_error": point.error,
        "ci_low": point.low,
        "ci_high": point.high,
        "method": curve.method,
    }
