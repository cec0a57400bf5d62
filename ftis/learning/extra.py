"""train() and refine(). They load torch only when they are called, and need the extra `learn` if they do."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ftis.errors import InputError, require_choice, require_extra
from ftis.interface.files import PathLike
from ftis.interface.keywords import checked_keywords
from ftis.learning.biasing import REFINED_METHODS, Biasing
from ftis.learning.excursions.refiner import refine_excursions
from ftis.logic.diagram import DIAGRAM_SHARE, DiagramBudget
from ftis.methods.options import Options, Times, checked_times
from ftis.methods.problem import Problem
from ftis.model.tree import Tree, require_tree
from ftis.runtime.progress import loading
from ftis.runtime.runner import Runner


@checked_keywords()
def train(
    folder: PathLike,
    recipe: PathLike | None = None,
    *,
    trees: Sequence[Tree] = (),
    time: float = 1000.0,
    start: PathLike | None = None,
    seed: int | None = None,
    threads: int | None = None,
) -> Path:
    """Train into `folder`, or go on with the training in it, and return the path of the checkpoint.

    With `trees`, the shipped networks are fine-tuned on them for missions up to `time`. `start` names other networks
    to start from.
    """
    require_extra("learn", "ftis train")
    with loading():
        from ftis.learning.training import train_into
    return train_into(folder, recipe, trees, time, start, seed, threads)


@checked_keywords()
def refine(
    tree: Tree,
    times: Times,
    *,
    method: str = "constant",
    checkpoint: PathLike | None = None,
    max_seconds: float = 60.0,
    seed: int = 1,
    threads: int | None = None,
) -> Biasing:
    """Refine the networks' biasing of `constant`, `guided` or `scenario` for one tree, at up to six horizons that span
    `times`; or the network of `excursions`, which needs no extra. Pass the outcome to `estimate` as its `biasing`."""
    if method != "excursions":
        require_extra("learn", "ftis refine")
    require_tree(tree)
    require_choice("the method", method, REFINED_METHODS)
    settings = Options(max_seconds=max_seconds, seed=seed, threads=threads)
    if not (positive := sorted(set(checked_times(times)) - {0})):
        raise InputError("the refiner needs a time above 0")
    runner = Runner(max_seconds, threads)
    problem = Problem(tree, np.array(positive), DiagramBudget(deadline=runner.deadline(DIAGRAM_SHARE)))
    if method == "excursions":
        return refine_excursions(problem, runner, settings.seed, checkpoint)
    with loading():
        from ftis.learning.guided.refiner import refine_problem
    return refine_problem(problem, method, runner, settings.seed, checkpoint, 1.0)
