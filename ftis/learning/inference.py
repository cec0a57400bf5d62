"""Running the networks, on ONNX Runtime."""

import math
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ftis.core.arrays import Array
from ftis.core.files import PathLike
from ftis.core.keywords import checked_keywords
from ftis.core.progress import loading, work_time
from ftis.core.record import Record
from ftis.core.tally import samples_for
from ftis.estimation.options import Time, checked_time, checked_times
from ftis.estimation.pilots import Advice
from ftis.estimation.problem import Problem
from ftis.estimation.reweighting import pair_multipliers
from ftis.learning.checkpoint import NETWORKS, checkpoint_path, read_checkpoint
from ftis.learning.features import REFERENCE_ERROR, Encoder, Graph
from ftis.logic.diagram import DiagramBudget
from ftis.tree.model import Tree, require_tree
from ftis.tree.rules import require_constant_rates

DIAGRAM_SECONDS = 15.0  # what an estimate gives it by default


class Outputs(NamedTuple):
    """All are logarithms."""

    pair: Any  # (graph, 2): α and β for constant
    reach: Any  # (graph, 4): how far the range goes below α, below β, above α and above β
    constant: Any  # (node, 2): α_i and β_i for constant
    guided: Any  # (node, kind): the multipliers for guided
    samples: Any  # (graph, 2): to base 10, the runs for the reference error, guided and plain

    @property
    def bounds(self) -> tuple[Array, Array]:
        return self.pair[0] - self.reach[0, :2], self.pair[0] + self.reach[0, 2:]

    def multipliers(self, method: str, events: int) -> Array:
        if method == "guided":
            return np.exp(self.guided[:events].T)
        return pair_multipliers(np.exp(self.constant[:events, 0]), np.exp(self.constant[:events, 1]), events)


class Predictor:
    def __init__(self, path: Path) -> None:
        # ONNX Runtime reports to its maker from the moment that it is imported, unless it is told not to.
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
        import onnxruntime

        self._checkpoint = read_checkpoint(path)
        model = self._checkpoint.part(NETWORKS)
        onnxruntime.disable_telemetry_events()
        settings = onnxruntime.SessionOptions()
        settings.intra_op_num_threads = settings.inter_op_num_threads = 1
        settings.log_severity_level = 4
        try:
            self._session = onnxruntime.InferenceSession(model, settings, providers=["CPUExecutionProvider"])
        except Exception as error:  # its errors share no base class
            raise self._checkpoint.damaged(error) from None

    def __call__(self, graph: Graph) -> Outputs:
        try:
            parts = self._session.run(Outputs._fields, graph._asdict())
        except Exception as error:
            raise self._checkpoint.damaged(error) from None
        if not all(np.isfinite(part).all() for part in parts):
            raise self._checkpoint.damaged("its networks give values that are not finite")
        return Outputs(*(part.astype(float) for part in parts))


@lru_cache(maxsize=4)
def _predictor(path: Path, _modified: int) -> Predictor:
    return Predictor(path)


def load_predictor(checkpoint: PathLike | None) -> Predictor:
    with loading():
        path = checkpoint_path(checkpoint)
        return _predictor(path.absolute(), path.stat().st_mtime_ns if path.exists() else 0)


class Adviser:
    """The networks' proposal for each horizon of one problem."""

    def __init__(self, problem: Problem, checkpoint: PathLike | None, method: str) -> None:
        self.problem, self.checkpoint, self.method = problem, checkpoint, method
        self.encoder = Encoder(problem)

    def outputs(self, horizon: float) -> Outputs:
        return load_predictor(self.checkpoint)(self.encoder.graph(horizon))

    def __call__(self, horizon: float) -> Advice | None:
        # The networks have seen no priority gates, dependencies or negations, and guided does well there untuned.
        if self.method == "guided" and not self.problem.guided(horizon).guide.is_exact:
            return None
        outputs = self.outputs(horizon)
        variance = 10 ** outputs.samples[0, 0] / samples_for(1, REFERENCE_ERROR) if self.method == "guided" else None
        return Advice(outputs.multipliers(self.method, len(self.problem.tree.events)), "learned", variance)


@dataclass(frozen=True, kw_only=True)
class Prediction(Record):
    """`alpha`, `beta` and their ranges are for the method constant. `events` has each event's own factors, for both
    methods, with the hardest pushed first. `samples` (guided) and `samples_mc` are the runs needed for ±1% at 95%.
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


@checked_keywords()
def predict(tree: Tree, time: Time, *, checkpoint: PathLike | None = None) -> Prediction:
    """How to bias this tree for this mission time, and how many runs it will take. Nothing is simulated."""
    require_tree(tree)
    time = checked_time(time)
    predictor = load_predictor(checkpoint)
    problem = Problem(tree, np.array(checked_times(time)), DiagramBudget(deadline=work_time() + DIAGRAM_SECONDS))
    require_constant_rates(problem.tree, "a prediction")
    outputs = predictor(Encoder(problem).graph(time))
    (alpha, beta), (low, high) = np.exp(outputs.pair[0]).tolist(), np.exp(outputs.bounds).tolist()
    keys = ("alpha", "beta", "guided_alpha_idle", "guided_alpha_busy", "guided_beta")
    rows = np.exp(np.hstack([outputs.constant, outputs.guided])).tolist()
    events: list[dict[str, Any]] = [
        {"name": event.name} | dict(zip(keys, row, strict=True))
        for event, row in zip(problem.tree.events, rows, strict=False)
    ]
    return Prediction(
        tree=tree.name,
        time=float(time),
        alpha_range=(low[0], high[0]),
        beta_range=(low[1], high[1]),
        alpha=alpha,
        beta=beta,
        samples=math.ceil(10 ** outputs.samples[0, 0]),
        samples_mc=float(10 ** min(outputs.samples[0, 1], 305)),
        events=tuple(sorted(events, key=lambda event: -event["alpha"] / event["beta"])),
    )
