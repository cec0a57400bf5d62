"""Compiling every kernel ahead, by running one small job for each."""

import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import networkx
import numpy as np

from ftis.analysis.analysis import analyze
from ftis.errors import InputError, require_number
from ftis.estimation.estimate import estimate
from ftis.generation.generate import generate
from ftis.logic.formula import FALSE, TRUE
from ftis.logic.sifting import Diagram, sifted
from ftis.model.elements import Crew, Event, Gate, Schedule
from ftis.model.laws import Law
from ftis.model.tree import Tree
from ftis.runtime.kernel_cache import cache_root
from ftis.runtime.progress import report
from ftis.runtime.runner import available_threads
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


def _guided() -> None:
    _run(tree := _pair(Crew("R", ["A", "B"])), "guided")
    analyze(tree, 9)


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


# The jobs of a stage share no kernel, and the longest goes first. A later stage needs the earlier one's kernels.
STAGES: tuple[tuple[Callable[[], None], ...], ...] = (
    (
        *(partial(_run, _pair(life=Law.weibull(2, 50)), name) for name in ("excursions", "scenario", "guided")),
        partial(_run, _pair(), "guided"),
        _chains,
        _static,
    ),
    (
        partial(_run, _pair(life=Law.weibull(2, 50)), "splitting"),
        _plain,
        _equations,
        _guided,
        partial(_run, _pair(), "splitting"),
        _others,
    ),
)


def _do(stage: int, job: int) -> None:
    STAGES[stage][job]()


def compile_all(processes: int | None = None) -> Path:
    """Returns the cache's folder."""
    require_number("the number of threads", 1 if processes is None else processes, 1, 1024, whole=True)
    if not (folder := cache_root()):
        raise InputError("no folder for the kernels can be written; name one in FTIS_CACHE")
    workers, total, done = min(processes or available_threads(), max(map(len, STAGES))), sum(map(len, STAGES)), 0
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        for stage, jobs in enumerate(STAGES):
            report("preparing the kernels", done / total)
            for _ in pool.map(partial(_do, stage), range(len(jobs))):
                done += 1
                report("preparing the kernels", done / total)
    return folder
