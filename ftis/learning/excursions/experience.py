"""What one system teaches the network of excursions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from ftis.learning.excursions.network import ExcursionNetwork
from ftis.methods.excursions import lessons as gathering
from ftis.methods.excursions.model import build_model
from ftis.methods.excursions.network import Singles
from ftis.methods.excursions.raised_rates import raised_models
from ftis.methods.excursions.records import NO_LESSON, Lessons
from ftis.methods.excursions.refining import EXPLORATION, longest_history
from ftis.methods.excursions.runs import Runs
from ftis.methods.problem import Problem
from ftis.runtime.arrays import Stop
from ftis.runtime.streams import stream_key

ROWS = 32  # from each system of a batch
RAISED_SHARE = 0.15  # of the systems are studied at raised rates, as refining will meet them
MOST_FAILURES = 2000  # in a history
HOPELESS_COST = 30.0  # times the steps of a study in which no path failed the top


@dataclass
class Experience:
    """The lessons are shuffled, and each batch takes the next ones. `relative_variance` is per step."""

    lessons: Lessons
    relative_variance: float
    taken: int = 0

    def next_rows(self) -> Lessons:
        self.taken += ROWS
        return self.lessons.chosen(np.arange(self.taken - ROWS, self.taken) % len(self.lessons.rows))


def study(weights: Singles, problem: Problem, count: int, seed: object, stop: Stop) -> Experience | None:
    chance, model = np.random.default_rng(int(stream_key(seed))), build_model(problem)
    if chance.random() < RAISED_SHARE and (raised := raised_models(model)):
        model = raised[chance.integers(len(raised))]
    runs = Runs(model, weights, np.array([longest_history(model, problem.horizon, MOST_FAILURES)]), stream_key(seed))
    runs = replace(runs, exploration=EXPLORATION).with_limits(stop)
    found = gathering.study(
        runs, count, 1, gathering.USUAL_STEPS, lambda task, pieces: [task(piece, stop) for piece in pieces]
    )
    if not len(rows := found.lessons.rows):
        return None
    cost = found.cost if found.cost < math.inf else HOPELESS_COST * count
    rows["cost"][rows["parent"] == NO_LESSON] = cost
    return Experience(found.lessons.chosen(chance.permutation(len(rows))), cost)


def losses(network: ExcursionNetwork, experiences: Sequence[Experience]) -> dict[str, torch.Tensor]:
    """Their slopes come from the kernel that refining uses, so the loss is written once."""
    lessons = Lessons.joined([own.next_rows() for own in experiences])
    outputs = network(torch.from_numpy(lessons.inputs))
    slopes, values = gathering.slopes_of(lessons, np.arange(len(lessons.rows)), outputs.detach().numpy())
    along = (outputs * torch.from_numpy(slopes)).sum() / len(values)
    return {
        f"excursion_{name}": along - along.detach() + value
        for name, value in zip(gathering.LOSSES, values.tolist(), strict=True)
    }
