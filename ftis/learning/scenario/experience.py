"""What one tree teaches the networks for scenarios. There are no labels: a proposal is scored on stored scenarios."""

import math
import random
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ftis.errors import attempt
from ftis.learning.guided.features import join
from ftis.learning.scenario.features import Graph, graph_of
from ftis.learning.scenario.inference import GUIDED_SECONDS, VARIANCE
from ftis.learning.scenario.networks import ScenarioNetworks
from ftis.methods.costs import REFERENCE_ERROR
from ftis.methods.guided.horizons import Horizons
from ftis.methods.guided.pilots import Pilots
from ftis.methods.problem import Problem
from ftis.methods.scenario.estimator import run_pilot
from ftis.methods.scenario.model import build_model
from ftis.methods.scenario.proposal import StoredScenarios, factors_of, stored_scenarios
from ftis.methods.scenario.strata import build_strata
from ftis.methods.scenario.tuning import MOMENT
from ftis.runtime.progress import work_time
from ftis.runtime.runner import Runner
from ftis.sampling.precision import Goal, sample_until_precise

# Of the rough, the even and the proposed draw. The first two keep in view the paths that the networks neglect.
EXPLORING_SHARES = (0.2, 0.2, 0.6)
MOST_MEMBERS = 6  # a tree with many longer scenarios is passed over, as all trees of a batch are padded alike
LONG_SHARE, LEAST_EFFECTIVE = 0.02, 20.0
# Guided runs are timed on this share of the trees, for so many seconds. Where they give no interval, the last stands.
TIMED_SHARE, TIMING_SECONDS, HOPELESS_SECONDS = 0.08, 1.0, 100.0
# Added to the excess of the moment, since set-up and pilots take their time however small the variance is.
MOMENT_FLOOR, VARIANCE_FLOOR = 0.1, 0.05
SIZE_PENALTY = 2e-4  # keeps the outputs near 0 for events that no stored scenario holds


class Lesson(NamedTuple):
    graph: Graph
    scenarios: StoredScenarios
    guided_seconds: float  # NaN if they were not timed
    relative_variance: float  # under the networks, when the tree was still new to them
    untuned_variance: float


def _guided_seconds(problem: Problem, seed: int) -> float:
    start, runner = work_time(), Runner(TIMING_SECONDS, 1)
    estimator = Horizons(Pilots(problem, runner, "guided", seed, REFERENCE_ERROR))
    (point,) = sample_until_precise(estimator, Goal(REFERENCE_ERROR), runner).points
    shortfall = max(point.relative_error / REFERENCE_ERROR, 1) ** 2 if point.is_supported else math.inf
    return min((work_time() - start) * shortfall, HOPELESS_SECONDS)


def _compact(scenarios: StoredScenarios, count: int) -> StoredScenarios:
    """Cut to one shape for all trees, in half precision where that is enough."""

    def cut(part: Any) -> Any:
        if part.ndim == 1:
            return part[:count].astype(np.float32)
        widths = [(0, 0), (0, max(MOST_MEMBERS - part.shape[1], 0)), *[(0, 0)] * (part.ndim - 2)]
        own = np.pad(part[:count, :MOST_MEMBERS], widths)
        return own.astype({"f": np.float16, "i": np.int16}.get(own.dtype.kind, bool))

    kept = StoredScenarios(*map(cut, scenarios))
    return kept._replace(weights=kept.weights / kept.weights.mean(), rough=kept.rough / kept.rough.mean())


def study(networks: ScenarioNetworks, problem: Problem, count: int, runner: Runner, seed: object) -> Lesson | None:
    """From so many scenarios. None if they say too little."""
    chance, model = random.Random(repr(seed)), problem.derived(build_model)
    graph, number = graph_of(model), chance.getrandbits(32)
    logs = networks.predict(graph).proposal[: len(model.laws.events)]
    strata = build_strata(model, number, factors_of(model, logs), EXPLORING_SHARES, "lesson")
    pilot = run_pilot(strata, runner, count + model.run_size)
    if len(pilot.scenarios) < count or (pilot.scenarios["members"] > MOST_MEMBERS).mean() > LONG_SHARE:
        return None
    if not (stored := stored_scenarios(model, pilot, logs)) or (stored.weights[:count] > 0).sum() < LEAST_EFFECTIVE:
        return None
    own, untuned = (float(stored.moment(stored.density_ratios(each), 2)) - 1 for each in (logs, 0 * logs))
    is_timed = chance.random() < TIMED_SHARE and not problem.is_timed
    seconds = attempt(lambda: _guided_seconds(problem, number)) if is_timed else None
    return Lesson(graph, _compact(stored, count), seconds or math.nan, own, untuned)


def losses(networks: ScenarioNetworks, lessons: Sequence[Lesson]) -> dict[str, Tensor]:
    outputs = networks.apply_to(join([lesson.graph for lesson in lessons]))
    parts = [torch.from_numpy(np.stack(own)) for own in zip(*(lesson.scenarios for lesson in lessons), strict=True)]
    stored = StoredScenarios(*(part.float() for part in parts))
    starts = torch.tensor(np.cumsum([0, *(len(lesson.graph.nodes) for lesson in lessons[:-1])]))
    stored = stored._replace(events=stored.events.long() + starts[:, None, None])
    ratios = stored.density_ratios(outputs.proposal, torch)
    excess = (stored.moment(ratios, MOMENT) - 1).clip(min=0)
    variances = (stored.moment(ratios.detach(), 2) - 1).clip(VARIANCE_FLOOR, 1 / VARIANCE_FLOOR**3)
    seconds = torch.tensor([lesson.guided_seconds for lesson in lessons]).log()
    misses = (outputs.costs[:, GUIDED_SECONDS] - seconds.nan_to_num()).abs() * seconds.isfinite()
    return {
        "proposal": (excess + MOMENT_FLOOR).log().mean() + SIZE_PENALTY * (outputs.proposal**2).sum(1).mean(),
        "scenarios": (outputs.costs[:, VARIANCE] - variances.log()).abs().mean(),
        "guided_seconds": misses.sum() / seconds.isfinite().sum().clip(min=1),
    }
