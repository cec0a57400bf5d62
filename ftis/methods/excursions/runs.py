"""Histories of one system up to one horizon: which of its states are normal, and how many excursions each starts."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.features import TROUBLE
from ftis.methods.excursions.model import Model
from ftis.methods.excursions.network import Singles
from ftis.methods.excursions.records import MOST_SPLITS, PATH, PLAN, SPLIT, TALLY, Findings, Lessons
from ftis.methods.excursions.sampler import sample_histories
from ftis.methods.excursions.walker import new_walker
from ftis.model.measures import HAS_FAILED
from ftis.runtime.arrays import TINY, Array, Stop, aligned, new_stop
from ftis.runtime.compiled import prepare
from ftis.runtime.streams import stream_key

EXPLORATION = 0.001  # of the true rate, for each stream of failures
PATIENCE = 200_000  # steps; a sound excursion takes a few hundred
# Each limit is this quantile of the histories' states, or a higher one until at least this share of them is normal.
QUANTILES, LEAST_NORMAL = (0.3, 0.4, 0.5, 0.6, 0.8), 0.15
LEVEL_SLACK = 0.02  # as a log; states that differ only in which like part is down are judged alike
SURVEY_STEPS, SURVEY_STATES, MOST_SURVEYED = 3000, 2000, 200
LOOKS = 10.0  # at most so many normal states are looked at for each excursion; each costs about a step


@dataclass(frozen=True)
class Runs:
    model: Model
    weights: Singles
    times: Array
    key: np.uint64
    limits: tuple[float, ...] = (0.0, 0.0, 0.0, *[-1000.0] * 3)  # no state is normal
    scale: float = math.inf  # at which no excursion starts
    look: float = 1.0
    target: int = HAS_FAILED
    is_mean: bool = False
    focus: float = 0.0
    margin: float = 0.0
    exploration: float = EXPLORATION
    patience: int = PATIENCE

    def _arguments(self, findings: Findings, first: int, stop: Stop) -> tuple[Any, ...]:
        plan = np.zeros(1, PLAN)
        for name in PLAN.names or ():
            plan[name] = self.times[-1] if name == "horizon" else getattr(self, name)
        troubles = aligned(np.array([self.limits] * 2, TROUBLE))
        own = plan, aligned(np.zeros(1, PATH)), troubles, np.zeros(MOST_SPLITS, SPLIT), findings
        return self.model, new_walker(self.model), aligned(self.weights), *own, self.times, self.key, first, stop

    def findings(self, histories: int, lessons: int = 0, troubles: int = 0, has_causes: bool = False) -> Findings:
        scores, causes = np.zeros((histories, len(self.times))), np.zeros((len(self.model.parts) * has_causes, 2))
        return Findings(
            aligned(np.zeros(1, TALLY)), scores, Lessons.empty(lessons), np.zeros(troubles, TROUBLE), causes
        )

    def prepare(self) -> None:
        prepare(sample_histories, *self._arguments(self.findings(0), 0, new_stop()))

    def run(self, findings: Findings, first: int, stop: Stop) -> Findings:
        """With only the histories and the lessons that are done."""
        done, tally = sample_histories(*self._arguments(findings, first, stop)), findings.tally[0]
        lessons = Lessons(*(part[: tally["lessons"]] for part in findings.lessons))
        troubles = findings.troubles[: tally["troubles"]]
        return findings._replace(scores=findings.scores[:done], lessons=lessons, troubles=troubles)

    def renamed(self, *names: object) -> "Runs":
        """With streams of its own."""
        return replace(self, key=stream_key(int(self.key), *names))

    def survey(self, stop: Stop, troubles: int = 0) -> tuple[Findings, int]:
        """Histories without excursions, and their number."""
        plain, count = replace(self.renamed("survey"), scale=math.inf, look=1.0), 1
        while True:
            found = plain.run(self.findings(count, troubles=troubles), 0, stop)
            steps = found.tally[0]["history_steps"]
            if steps >= SURVEY_STEPS / 2 or count >= MOST_SURVEYED or stop[0]:
                return found, count
            count = min(math.ceil(count * SURVEY_STEPS / max(steps, 1)), MOST_SURVEYED)

    def with_limits(self, stop: Stop) -> "Runs":
        troubles: NDArray[Any] = self.survey(stop, SURVEY_STATES)[0].troubles
        states = (troubles if len(troubles) else np.zeros(1, TROUBLE)).view(float).reshape(max(len(troubles), 1), -1)
        slack = np.array([LEVEL_SLACK * name.endswith("level") for name in TROUBLE.names or ()])
        for share in QUANTILES:
            limits = np.quantile(states, share, axis=0, method="lower") + slack
            if (states <= limits).all(axis=1).mean() >= LEAST_NORMAL:
                break
        return replace(self, limits=tuple(limits.tolist()))

    def with_starts(self, survey: tuple[Findings, int], starts: float) -> "Runs":
        """With about so many excursions from a history."""
        tally, count = survey[0].tally[0], survey[1]
        look = min(LOOKS * starts * count / max(tally["normal"], 1), 1.0)
        return replace(self, scale=max(float(tally["values"]) / count / starts, TINY**0.5), look=float(look))
