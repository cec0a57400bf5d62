"""Refining for excursions, as a biasing that can be stored. It needs no torch."""

from ftis.errors import InputError
from ftis.interface.files import PathLike
from ftis.learning.biasing import Biasing
from ftis.learning.excursions.stored import as_text, weights_in
from ftis.learning.sessions import load_networks
from ftis.methods.excursions import EXCURSIONS
from ftis.methods.excursions.model import build_model
from ftis.methods.excursions.preview import preview
from ftis.methods.excursions.refining import refine
from ftis.methods.problem import Problem
from ftis.runtime.runner import Runner

REL_ERROR = 0.005  # it is refined as for one estimate to this error, or for four to the usual one
LESSONS = 50_000


def refine_excursions(problem: Problem, runner: Runner, seed: int, checkpoint: PathLike | None) -> Biasing:
    EXCURSIONS.support.require(problem.tree)
    weights = weights_in(load_networks(checkpoint).checkpoint)
    refined = refine(problem.derived(build_model), [problem.horizon], weights, REL_ERROR, runner, seed)
    if not refined.is_whole:
        raise InputError("the time ran out before the network was refined; raise --max-seconds")
    found = preview(problem, refined.weights, runner.anew(), LESSONS)
    alpha, beta = found.failure_factor, 1 / found.repair_factor
    return Biasing(
        tree=problem.tree.name,
        method="excursions",
        times=(problem.horizon,),
        alpha=(alpha,),
        beta=(beta,),
        alpha_range=((alpha, alpha),),
        beta_range=((beta, beta),),
        kept=("states",),
        relative_variance_before=(refined.costs[0],),
        relative_variance=(refined.costs[-1],),
        events=(),
        multipliers=(),
        network=as_text(refined.weights),
    )
