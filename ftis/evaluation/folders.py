"""How good a checkpoint is on anyone's trees: each figure beside its baselines, losses included."""

import csv
import math
import statistics
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ftis.errors import InputError, Origin, TooLargeError, require_number
from ftis.estimation.batch import find_trees
from ftis.estimation.estimate import estimate
from ftis.evaluation import plants
from ftis.formats import load
from ftis.interface.files import read_text
from ftis.interface.record import Record
from ftis.learning.guided.features import without_edges
from ftis.learning.guided.inference import Adviser, forecasts, load_predictor
from ftis.learning.scenario.inference import knows_scenarios
from ftis.logic.diagram import DIAGRAM_SHARE, DiagramBudget
from ftis.methods import costs
from ftis.methods.costs import REFERENCE_ERROR
from ftis.methods.guided.correction import KINDS
from ftis.methods.guided.horizons import MIN_RUNS
from ftis.methods.guided.pilots import Pilots
from ftis.methods.guided.sampling import draw
from ftis.methods.options import Options, checked_time
from ftis.methods.problem import Problem
from ftis.model.tree import Tree
from ftis.model.units import as_time
from ftis.runtime.progress import interruption, listening, report
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Z_95, samples_for

MISSIONS_FILE = "references.csv"
HARD_VARIANCE = 1.0  # of the untuned guide
LOSS = 1.5  # times the untuned variance; closer than this, two measurements of a heavy tail cannot be told apart
SECONDS_EACH = 10.0  # for one measurement; a time to ±1% beyond it is projected from the error reached
WITHIN = {"runs": 2.0, "seconds": 3.0}  # the factor inside which a prediction counts as right


@dataclass(frozen=True, kw_only=True)
class FolderEvaluation(Record):
    """`trees` has what was measured on each; `hard` the geometric means over the hard ones, by folder and in all;
    `predictions` how far each predictor is off; and `skipped` the trees that could not be simulated, with the cause."""

    samples: int
    trees: tuple[dict[str, Any], ...]
    hard: tuple[dict[str, Any], ...]
    predictions: tuple[dict[str, Any], ...]
    skipped: dict[str, str]
    plants: tuple[dict[str, Any], ...] = ()  # by folder, the times of scenarios


def _missions(folder: str, time: float) -> Iterator[tuple[Path, float]]:
    """A table beside the trees, with the columns file and time, may give each its own mission."""
    table, own = Path(folder) / MISSIONS_FILE, dict[str, float]()
    for line, row in enumerate(csv.DictReader(read_text(table).splitlines()) if table.is_file() else (), 2):
        if not row.get("file") or not row.get("time"):
            raise InputError("each row needs a file and a time", Origin(str(table), line))
        mission = as_time(row["time"], "the time", Origin(str(table), line))
        require_number("the time", mission, 0, origin=Origin(str(table), line))
        own[row["file"]] = max(own.get(row["file"], 0.0), mission)
    for path in map(Path, map(str, find_trees(folder))):
        yield path, own.get(path.name) or time


def _seconds(tree: Tree, horizon: float, **options: Any) -> float:
    result = estimate(tree, horizon, exact=False, max_seconds=SECONDS_EACH, **options)
    if result.converged or not result.probability[0]:
        return result.seconds
    return result.seconds * max(Z_95 * result.std_error[0] / result.probability[0] / REFERENCE_ERROR, 1) ** 2


def _measure(tree: Tree, horizon: float, settings: Options) -> dict[str, Any]:
    runner, times = Runner(SECONDS_EACH, settings.threads), np.array([horizon])
    problem = Problem(tree, times, DiagramBudget(deadline=runner.deadline(DIAGRAM_SHARE)))
    pilots = Pilots(problem, runner.anew(), "guided", settings.seed, REFERENCE_ERROR)
    untuned, adviser = (
        pilots.likeliest.first_simulator(horizon),
        Adviser(pilots.likeliest, settings.checkpoint, "guided"),
    )
    whole = adviser.outputs(horizon)
    edgeless = load_predictor(settings.checkpoint)(without_edges(adviser.encoder.graph(horizon)))
    table, edgeless_table = (own.multipliers("guided", len(problem.tree.events)) for own in (whole, edgeless))
    variances = {}

    def score(name: str, simulator: Any) -> float:
        accumulator = draw(
            runner.anew(), simulator, times, stream_key(settings.seed, "score"), 0, settings.samples or 0
        )
        if not accumulator.hits[0]:
            raise InputError("no run failed")
        variances[name] = max(float(accumulator.relative_variance[0]), 1e-9)
        return variances[name]

    common: dict[str, Any] = {"seed": settings.seed, "threads": settings.threads}
    row: dict[str, Any] = {"variance": variances, "is_hard": score("untuned", untuned) > HARD_VARIANCE}
    score("networks", untuned.with_multipliers(table))
    if row["is_hard"]:
        score("networks, constants only", untuned.with_multipliers(table[:KINDS]))
        score("networks without edges", untuned.with_multipliers(edgeless_table))
        for name, advise in (("pilot updates", None), ("networks and updates", adviser)):
            pilots.runner, pilots.advise = runner.anew(), advise
            score(name, pilots.choose(times).simulator)
        row["seconds"] = {
            "default": _seconds(tree, horizon, checkpoint=settings.checkpoint, **common),
            "no networks": _seconds(tree, horizon, learned=False, **common),
        }
    told = {"networks": whole, "networks without edges": edgeless}
    guesses = {name: forecasts(own, problem, horizon)["guided"] for name, own in told.items()}
    runs = {name: own.relative_variance for name, own in guesses.items()} | {
        "the formula alone": costs.usual_variance(problem),
        "measured": variances["networks"],
    }
    seconds = {name: own.seconds(REFERENCE_ERROR) for name, own in guesses.items()} | {
        "the formula alone": costs.simulation_seconds(problem, REFERENCE_ERROR),
        "measured": _seconds(tree, horizon, method="guided", checkpoint=settings.checkpoint, **common),
    }
    runs = {name: max(samples_for(value, REFERENCE_ERROR), MIN_RUNS) for name, value in runs.items()}
    return row | {"needs": {"runs": runs, "seconds": seconds}}


def _hard_summary(name: str, rows: list[dict[str, Any]]) -> dict[str, Any]:
    means = {
        key: {rung: statistics.geometric_mean(row[key][rung] for row in rows) for rung in rows[0][key]}
        for key in ("variance", "seconds")
    }
    losses = [row["tree"] for row in rows if row["variance"]["networks"] > LOSS * row["variance"]["untuned"]]
    return {"folder": name, "trees": len(rows), **means, "losses": losses}


def _predictions(rows: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for what, factor in WITHIN.items() if rows else ():
        logs = {name: np.log([row["needs"][what][name] for row in rows]) for name in rows[0]["needs"][what]}
        measured = logs.pop("measured")
        for name, guess in (logs | {"the best constant": np.median(measured)}).items():
            misses = np.abs(guess - measured)
            within = float((misses <= math.log(factor)).mean())
            yield {"what": what, "by": name, "off_by": math.exp(misses.mean()), "factor": factor, "within": within}


def evaluate_folders(
    folders: Sequence[str], time: float, settings: Options, methods: Sequence[str]
) -> FolderEvaluation:
    load_predictor(settings.checkpoint)
    missions = [(folder, *mission) for folder in folders for mission in _missions(folder, checked_time(time))]
    rows, skipped, timed = [], {}, {folder: list[Any]() for folder in folders}
    for done, (folder, path, horizon) in enumerate(missions):
        report(f"evaluating {path.name}", done / len(missions))
        row = {}
        try:
            with listening(lambda activity, done: None):
                tree = load(path)
                if "scenario" in methods and knows_scenarios(settings.checkpoint):
                    with suppress(*[TooLargeError] * ("guided" in methods)):
                        timed[folder].append(plants.time_scenarios(tree, horizon, settings))
                row = _measure(tree, horizon, settings) if "guided" in methods else {}
        except InputError as error:
            skipped[str(path)] = str(error)
        if interruption.is_set():
            break
        rows += [{"tree": path.name, "folder": folder, "time": horizon} | row] * bool(row)
    groups = {folder: [row for row in rows if row["is_hard"] and row["folder"] == folder] for folder in folders}
    if len(groups) > 1:
        groups["all"] = [row for row in rows if row["is_hard"]]
    hard = tuple(_hard_summary(name, own) for name, own in groups.items() if own)
    return FolderEvaluation(
        samples=settings.samples or 0,
        trees=tuple(rows),
        hard=hard,
        predictions=tuple(_predictions(rows)),
        skipped=skipped,
        plants=tuple(plants.summary(Path(folder).name, own) for folder, own in timed.items() if own),
    )
