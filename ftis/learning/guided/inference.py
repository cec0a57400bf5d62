"""Running the networks, on ONNX Runtime."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ftis.errors import InputError
from ftis.interface.files import PathLike
from ftis.learning.checkpoint import NETWORKS
from ftis.learning.guided.features import FIRST_FEATURES, Encoder, Graph
from ftis.learning.sessions import LoadedNetworks, load_networks
from ftis.logic.diagram import DiagramBudget
from ftis.methods.costs import (
    FORCED_STEPS,
    REFERENCE_ERROR,
    SET_UP_SECONDS,
    STEP_SECONDS,
    Forecast,
    guided_work,
    natural_steps,
)
from ftis.methods.guided.correction import EXIT_FACTOR, KINDS, LOADS, whole_table
from ftis.methods.guided.guidance import guidance
from ftis.methods.guided.likeliest import Likeliest
from ftis.methods.guided.pilots import Advice
from ftis.methods.guided.reweighting import pair_multipliers
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.methods.shared.circuit import surrogate_of
from ftis.model.tree import Tree
from ftis.runtime.arrays import Array
from ftis.runtime.progress import work_time
from ftis.sampling.accumulator import samples_for

GLANCE_EVENTS, GLANCE_SECONDS = 200, 0.05  # the machine that hands trees out must stay ahead of its workers


# The sample predictor's further outputs: the runs of constant over those of guided, and the seconds over their nominal
# values, to set guided runs up, of a guided run, and of a plain one.
CONSTANT_RUNS, SET_UP, GUIDED_RUN, PLAIN_RUN, COSTS = range(5)


class Outputs(NamedTuple):
    """All are logarithms."""

    pair: Any  # (graph, 2): α and β for constant
    reach: Any  # (graph, 4): how far the range goes below α, below β, above α and above β
    constant: Any  # (node, 2): α_i and β_i for constant
    guided: Any  # (node, kind): the multipliers for guided
    correction: Any  # (node, row): their further rows, by load and by time left
    pace: Any  # (graph, load): the exit-rate factor, under the name that stored networks give it
    samples: Any  # (graph, 2): to base 10, the runs for the reference error, guided and plain
    costs: Any  # (graph, cost): to base 10

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.pair[0] - self.reach[0, :2], self.pair[0] + self.reach[0, 2:]

    def multipliers(self, method: str, events: int) -> Array:
        if method == "guided":
            return whole_table(np.exp(np.hstack([self.guided, self.correction])[:events].T), np.exp(self.pace[0]))
        return pair_multipliers(np.exp(self.constant[:events, 0]), np.exp(self.constant[:events, 1]), events)


class Predictor:
    """The networks for guided and constant."""

    def __init__(self, networks: LoadedNetworks) -> None:
        self.networks, self.is_first_version = networks, networks.checkpoint.is_first_version
        networks.session(NETWORKS)  # a damaged one is refused at once

    def __call__(self, graph: Graph) -> Outputs:
        lacking: dict[str, Array] = {}
        if self.is_first_version:
            graph = graph._replace(nodes=graph.nodes[:, :FIRST_FEATURES])
            shapes = {"correction": (len(graph.nodes), EXIT_FACTOR - KINDS), "pace": (1, LOADS), "costs": (1, COSTS)}
            lacking = {name: np.zeros(shape) for name, shape in shapes.items()}
        names = [name for name in Outputs._fields if name not in lacking]
        return Outputs(**dict(zip(names, self.networks.run(NETWORKS, names, graph._asdict()), strict=True)), **lacking)


def load_predictor(checkpoint: PathLike | None) -> Predictor:
    return Predictor(load_networks(checkpoint))


def nominal_seconds(problem: Problem, horizon: float) -> Array:
    """What the predicted costs are relative to, in their order from `SET_UP` on."""
    plain = (natural_steps(problem, horizon) + FORCED_STEPS) * STEP_SECONDS
    return np.array(
        [SET_UP_SECONDS, plain * (1 + guided_work(problem, len(surrogate_of(problem).circuit.nodes))) ** 0.5, plain]
    )


def forecasts(outputs: Outputs, problem: Problem, horizon: float) -> dict[str, Forecast]:
    """By method."""
    set_up, guided_run, plain_run = (nominal_seconds(problem, horizon) * 10 ** outputs.costs[0, SET_UP:]).tolist()
    guided, plain = outputs.samples[0].clip(max=305).tolist()
    constant = min(guided + max(float(outputs.costs[0, CONSTANT_RUNS]), 0), plain)
    made = {"guided": (guided, guided_run), "constant": (constant, plain_run), "mc": (plain, plain_run)}
    unit = samples_for(1, REFERENCE_ERROR)
    return {name: Forecast(10**runs / unit, set_up * (name != "mc"), each) for name, (runs, each) in made.items()}


def _encoder(problem: Problem) -> Encoder:
    return Encoder(problem)


def outputs_for(problem: Problem, checkpoint: PathLike | None) -> Outputs:
    return load_predictor(checkpoint)(problem.derived(_encoder).graph(problem.horizon))


def learned_forecasts(problem: Problem, checkpoint: PathLike | None) -> dict[str, Forecast]:
    return forecasts(outputs_for(problem, checkpoint), problem, problem.horizon)


class Adviser:
    """The networks' proposal for each horizon of one problem."""

    def __init__(self, likeliest: Likeliest, checkpoint: PathLike | None, method: str) -> None:
        self.likeliest, self.problem, self.checkpoint, self.method = likeliest, likeliest.problem, checkpoint, method

    @cached_property
    def encoder(self) -> Encoder:
        return Encoder(self.problem, self.likeliest)

    def outputs(self, horizon: float) -> Outputs:
        return load_predictor(self.checkpoint)(self.encoder.graph(horizon))

    def __call__(self, horizon: float) -> Advice | None:
        is_guided, problem = self.method == "guided", self.problem
        is_novel = (
            problem.has_clocks or self.likeliest.guides_first or not guidance(problem).guided(horizon).guide.is_exact
        )
        if is_guided and is_novel and load_predictor(self.checkpoint).is_first_version:
            return None
        outputs = self.outputs(horizon)
        forecast = forecasts(outputs, problem, horizon)["guided"] if is_guided else None
        return Advice(outputs.multipliers(self.method, len(problem.tree.events)), "learned", forecast)


def predicted_seconds(tree: Tree, horizon: float, settings: Options) -> float:
    """For putting trees in order. One that is too large for a glance counts as taking all of its budget."""
    if not horizon or len(tree.events) > GLANCE_EVENTS:
        return settings.max_seconds * bool(horizon)
    try:
        problem = Problem(tree, np.array([horizon]), DiagramBudget(deadline=work_time() + GLANCE_SECONDS))
        return min(
            learned_forecasts(problem, settings.checkpoint)["guided"].seconds(settings.rel_error), settings.max_seconds
        )
    except InputError:
        return 0.0  # its worker will say what is wrong
