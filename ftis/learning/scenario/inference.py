"""What the networks propose and expect for the scenarios of one tree."""

import math
from typing import Any, NamedTuple

from ftis.interface.files import PathLike
from ftis.learning.checkpoint import SCENARIO_NETWORKS
from ftis.learning.scenario.features import RoughEvents, graph_of
from ftis.learning.sessions import load_networks
from ftis.methods.costs import Forecast
from ftis.methods.scenario.estimator import SHARES, scenario_forecast
from ftis.methods.scenario.model import Model
from ftis.methods.scenario.proposal import Proposal, factors_of
from ftis.methods.scenario.strata import build_strata

# The sample predictor's outputs, as logs: the relative variance of a scenario; and the seconds that guided runs would
# take to ±1% on one thread, with their pilots and without their networks.
VARIANCE, GUIDED_SECONDS, COSTS = range(3)
LOG_STEP = 1 / 32  # proposals are rounded, so that noise in the last digits of single precision cannot change a result
GUIDED_SPEED_UP = 3.0  # from a second core, and from those networks


class Outputs(NamedTuple):
    proposal: Any  # (node, output)
    costs: Any  # (graph, cost)


class ScenarioAdvice(NamedTuple):
    proposal: Proposal
    relative_variance: float
    guided_seconds: float

    @classmethod
    def of(cls, outputs: Outputs, model: Model) -> "ScenarioAdvice":
        proposal = Proposal((outputs.proposal[: len(model.laws.events)] / LOG_STEP).round() * LOG_STEP, "learned")
        guided = math.exp(outputs.costs[0, GUIDED_SECONDS]) / GUIDED_SPEED_UP
        return cls(proposal, math.exp(outputs.costs[0, VARIANCE]), guided)


def knows_scenarios(checkpoint: PathLike | None) -> bool:
    return SCENARIO_NETWORKS in load_networks(checkpoint).checkpoint.parts


def advise(model: Model, checkpoint: PathLike | None) -> ScenarioAdvice | None:
    """None from a checkpoint that has no networks for scenarios."""
    if not knows_scenarios(checkpoint):
        return None
    parts = load_networks(checkpoint).run(SCENARIO_NETWORKS, Outputs._fields, graph_of(model)._asdict())
    return ScenarioAdvice.of(Outputs(*parts), model)


def learned_forecast(model: Model, advice: ScenarioAdvice) -> Forecast:
    return scenario_forecast(model, float(RoughEvents(model).criticality.sum()), advice.relative_variance)


def rough_value(model: Model, advice: ScenarioAdvice) -> float:
    """Of the measure, at most 1."""
    value = build_strata(model, 0, factors_of(model, advice.proposal.logs), SHARES, "").expected.sum()
    return min(max(float(value), 1e-300), 1.0)
