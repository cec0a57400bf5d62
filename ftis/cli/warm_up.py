"""Compiling every kernel ahead, by running one small job for each."""

import math
import multiprocessing
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import networkx
import numpy as np

from ftis.analysis.analysis import analyze
from ftis.analysis.operations import operations_of
from ftis.errors import InputError, require_number
from ftis.estimation.estimate import estimate
from ftis.generation.generate import generate
from ftis.logic.formula import FALSE, TRUE
from ftis.logic.sifting import Diagram, sifted
from ftis.methods.problem import Problem
from ftis.model.elements import Crew, Event, Gate, Schedule
from ftis.model.laws import Law
from ftis.model.tree import Tree
from ftis.runtime.kernel_cache import cache_root
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner, available_threads
from ftis.tails.diffusion import Mode
from ftis.tails.tilting import barrier_crossing
from ftis.wireless.queue import queue
from ftis.wireless.reliability import network_bounds

RUNS = 100  # the answers are of no interest


def _pair(*more: Any, **life: Any) -> Tree:
    events = [Event(name, repair_rate=1.0, **life or {"failure_rate": 0.01}) for name in "AB"]
    return Tree("T", [Gate("T", "and", ["A", "B"]), *events, *more])


def _run(tree: Tree, *methods: str) -> None:
    for method in methods:
        estimate(tree, 9, method=method, samples=None if method == "exact" else RUNS, learned=False)


def _chains() -> None:
    _run(_pair(Crew("R", ["A", "B"])), "exact")
    _run(_pair(Schedule("S", "test", ["A", "B"], 2.0)), "exact")


def _equations() -> None:
    _run(_pair(Gate("D", "delay", ["T"], delay=1.0)).with_top("D"), "exact")
    estimate(_pair(life=Law.weibull(2, 50)), 9, measure="unavailability", method="exact")


def _plain() -> None:
    _run(_pair(Gate("D", "delay", ["T"], delay=1.0)).with_top("D"), "mc")


def _causes() -> None:
    _run(tree := _pair(Crew("R", ["A", "B"])), "guided")
    analyze(tree, 9)


def _books() -> None:
    operations_of(Problem(_pair(Crew("R", ["A", "B"])), np.ones(1)), 1, Runner(math.inf, 1))


def _static() -> None:
    _run(generate(100), "reversed")  # large enough that its circuit is not left to Python
    sifted(Diagram(np.array([[1, TRUE, FALSE], [0, 2, FALSE]], np.int32), 3, [0, 1]), math.inf)


def _others() -> None:
    queue(budget=1e6)
    barrier_crossing(Mode(0, 1), barrier=2, horizon=1, rel_error=0.5)
    barrier_crossing(Mode(0, 1), barrier=2, horizon=1, method="splitting", levels=[1, 2], population=RUNS)
    mesh = networkx.complete_graph(6)
    networkx.set_edge_attributes(mesh, 0.4, "probability")
    network_bounds(mesh, 0, 1, diagram_limit=5)


def _with_ageing(method: str) -> None:
    _run(_pair(life=Law.weibull(2, 50)), method)


# The longest go first. One that needs a kernel of another waits for it.
JOBS: dict[str, Callable[[], None]] = {
    "excursions": partial(_with_ageing, "excursions"),
    "scenario": partial(_with_ageing, "scenario"),
    "guided with clocks": partial(_with_ageing, "guided"),
    "guided": partial(_run, _pair(), "guided"),
    "plain": _plain,
    "books": _books,
    "splitting with clocks": partial(_with_ageing, "splitting"),
    "static": _static,
    "chains": _chains,
    "splitting": partial(_run, _pair(), "splitting"),
    "others": _others,
    "causes": _causes,
    "equations": _equations,
}


def _do(job: str) -> None:
    JOBS[job]()


def compile_all(processes: int | None = None) -> Path:
    """Returns the cache's folder."""
    require_number("the number of threads", 1 if processes is None else processes, 1, 1024, whole=True)
    if not (folder := cache_root()):
        raise InputError("no folder for the kernels can be written; name one in FTIS_CACHE")
    with ProcessPoolExecutor(
        min(processes or available_threads(), len(JOBS)), multiprocessing.get_context("spawn")
    ) as pool:
        report("preparing the kernels", 0.0)
        for done, _ in enumerate(pool.map(_do, JOBS), 1):
            report("preparing the kernels", done / len(JOBS))
    return folder


if __name__ == "__main__":
    for name in sys.argv[1:]:
        _do(name)
