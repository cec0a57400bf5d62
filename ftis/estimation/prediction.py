"""predict(): the biasing for a tree, and the forecasts by which a method is chosen."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ftis.errors import InputError, attempt
from ftis.estimation.solving import METHODS, request_for
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.interface.record import Record
from ftis.learning.advice import scenario_advice
from ftis.learning.guided.inference import load_predictor, outputs_for
from ftis.learning.scenario.features import RoughEvents
from ftis.logic.diagram import DIAGRAM_SHARE, DiagramBudget
from ftis.methods.costs import REFERENCE_ERROR
from ftis.methods.excursions import EXCURSIONS
from ftis.methods.excursions.preview import preview
from ftis.methods.guided import GUIDED
from ftis.methods.options import Options, Time, checked_time, checked_times
from ftis.methods.problem import Problem
from ftis.methods.scenario.model import build_model
from ftis.methods.shared.method import Request
from ftis.model.tree import Tree, require_tree
from ftis.runtime.runner import Runner

PREVIEW_LESSONS = 30_000  # give its factors to a few percent
RATE_KEYS = ("alpha", "beta", "guided_alpha_idle", "guided_alpha_busy", "guided_beta")
SCENARIO_KEYS = ("scenario_alpha", "scenario_beta", "scenario_last")


@dataclass(frozen=True, kw_only=True)
class Prediction(Record):
    """`alpha`, `beta` and their ranges are for the method constant. `events` has each event's own factors for every
    method, with the most strongly biased first. `samples` (guided) and `samples_mc` are the runs needed for ±1% at 95%.
    `methods` has the `samples` and the `seconds` on two cores of each simulation that suits the tree, as `auto`
    forecasts them before its pilots.

    Only scenarios can bias a tree with phases or delays. Its other factors are 1, and `samples` is that of scenarios.
    With stocks, shifts or loads all factors are 1, and `samples` is that of plain runs.

    Where excursions may be the quickest, `excursions` says what their network does on the way to a failure: its
    `failure_factor` on the rates, its `repair_factor` on the lengths of repairs, and the most parts that were down.
    """

    tree: str
    time: float
    alpha_range: tuple[float, float]
    beta_range: tuple[float, float]
    alpha: float
    beta: float
    samples: int
    samples_mc: float
    events: tuple[dict[str, Any], ...]
    methods: dict[str, dict[str, float]] = field(default_factory=dict)
    has_repair: bool = True
    has_crews: bool = True
    excursions: dict[str, float] | None = None


def _for_rates(request: Request) -> dict[str, Any]:
    """The fields of a prediction for the methods that bias the rates."""
    outputs = outputs_for(request.problem, request.settings.checkpoint)
    (alpha, beta), (low, high) = np.exp(outputs.pair[0]).tolist(), np.exp(outputs.bounds).tolist()
    return {
        "alpha_range": (low[0], high[0]),
        "beta_range": (low[1], high[1]),
        "alpha": alpha,
        "beta": beta,
        "samples": math.ceil(10 ** outputs.samples[0, 0]),
        "samples_mc": float(10 ** min(outputs.samples[0, 1], 305)),
        "events": np.exp(np.hstack([outputs.constant, outputs.guided])).tolist(),
    }


def _scenario_rows(request: Request) -> list[dict[str, float]] | None:
    if not (advice := scenario_advice(request)):
        return None
    shares = RoughEvents(request.problem.derived(build_model)).criticality.tolist()
    pairs = zip(np.exp(advice.proposal.logs).tolist(), shares, strict=True)
    return [dict(zip(SCENARIO_KEYS, row, strict=True)) | {"scenario_share": share} for row, share in pairs]


def _needs(request: Request, names: list[str]) -> dict[str, dict[str, float]]:
    """Each method's last forecast."""
    needs = {}
    for method in (METHODS[name] for name in names if not METHODS[name].refusal(request.problem)):
        for forecast in method.forecasts(request):
            needs[method.name] = {
                "samples": forecast.runs(REFERENCE_ERROR),
                "seconds": forecast.seconds(REFERENCE_ERROR),
            }
    return needs


def _excursions(request: Request, needs: dict[str, dict[str, float]]) -> dict[str, float] | None:
    """Only if `auto` would look at them, since their kernel takes long to compile."""
    least = None if EXCURSIONS.refusal(request.problem) else next(EXCURSIONS.forecasts(request), None)
    if not least or least.seconds(REFERENCE_ERROR) > min(own["seconds"] for own in needs.values()):
        return None
    found = preview(request.problem, request.learning.advice(request, "excursions"), request.runner, PREVIEW_LESSONS)
    return {name: value for name, value in found._asdict().items() if name != "cost"}


@checked_keywords()
def predict(tree: Tree, time: Time | None = None, *, checkpoint: PathLike | None = None) -> Prediction:
    """How to bias this tree for this mission time, and how long each method will take. Nothing is simulated but
    short pilots."""
    require_tree(tree)
    time, settings = checked_time(time, tree), Options(checkpoint=checkpoint)
    load_predictor(checkpoint)
    runner = Runner(settings.max_seconds)
    problem = Problem(tree, np.array(checked_times(time)), DiagramBudget(deadline=runner.deadline(DIAGRAM_SHARE)))
    request = request_for(problem, settings, runner)
    if GUIDED.refusal(problem) and problem.layout:
        METHODS["mc"].support.require(problem.tree)
        rows = None if METHODS["scenario"].refusal(problem) else _scenario_rows(request)
        if not (rows or METHODS["scenario"].refusal(problem)):
            raise InputError("this checkpoint has no networks for scenarios, which phases and delays need", tree.origin)
        needs = _needs(request, ["scenario", "mc"])
        fields: dict[str, Any] = {"alpha_range": (1.0, 1.0), "beta_range": (1.0, 1.0), "alpha": 1.0, "beta": 1.0}
        fields |= {"samples": math.ceil(next(iter(needs.values()))["samples"]), "samples_mc": needs["mc"]["samples"]}
        fields["events"] = [[1.0] * len(RATE_KEYS)] * len(problem.tree.events)
    else:
        fields, suits_scenarios = _for_rates(request), next(METHODS["scenario"].forecasts(request), None)
        rows = attempt(lambda: _scenario_rows(request)) if suits_scenarios else None
        needs = _needs(request, ["guided", "constant", "mc", "reversed", *["scenario"] * bool(rows)])
    shown = _excursions(request, needs)
    needs |= _needs(request, ["excursions"]) if shown else {}
    events: list[dict[str, Any]] = [
        {"name": event.name} | dict(zip(RATE_KEYS, row, strict=True)) | (rows[index] if rows else {})
        for index, (event, row) in enumerate(zip(problem.tree.events, fields.pop("events"), strict=False))
    ]
    return Prediction(
        tree=tree.name,
        time=float(time),
        events=tuple(sorted(events, key=lambda event: -event["alpha"] / event["beta"])),
        methods=needs,
        has_repair=problem.layout.has_repair,
        has_crews=bool(problem.tree.crews),
        excursions=shown,
        **fields,
    )
