"""Start-up, threads, curves, batches, and growth with the size of the tree."""

import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from methods import duration
from plants import plant

import ftis
from ftis.methods.guided import evaluation as guide
from ftis.methods.guided.tables import no_guide

MODELS = Path(__file__).parents[1] / "models"
SIZES = (10, 30, 100, 300, 1000, 3000, 10_000, 100_000)
# A child's peak memory starts at that of the process that forked it, so a small one in between does the forking.
_LAUNCHER = """import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, "-m", "ftis", *sys.argv[1:]])
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"""


def command(*arguments: object, **variables: str) -> tuple[float, float, list[str]]:
    """Wall seconds, peak megabytes, and the lines printed."""
    *lines, last = subprocess.check_output(
        [sys.executable, "-c", _LAUNCHER, *map(str, arguments)], text=True, env=os.environ | variables
    ).splitlines()
    return *map(float, last.split()), lines


def _best(work) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def _vector_share() -> str:
    arguments = (no_guide(), np.zeros(0, np.int32), np.zeros(0), 0)
    compiled = numba.njit(lambda *given: guide.forward(*given))
    compiled(*arguments)
    code = "".join(compiled.inspect_asm().values())
    return (
        f"{len(re.findall(r'(?:mul|add|sub)[0-9]*pd', code))} packed, "
        f"{len(re.findall(r'(?:mul|add|sub)[0-9]*sd', code))} scalar"
    )


def fixed_rows():
    yield ["work", "measured"]
    small, medium = ftis.generate(12, seed=1, rarity=(1e-13, 1e-11)), ftis.generate(45, seed=1)
    with tempfile.TemporaryDirectory() as folder:
        ftis.save(small, file := Path(folder, "small.dft"))
        runs = [command("estimate", file, "--time", 500, "--json") for _ in range(7)]
        own = statistics.median(json.loads(lines[0])["seconds"] for *_, lines in runs)
        yield ["`ftis --help`", duration(statistics.median(command("--help")[0] for _ in range(7)))]
        yield [
            "the whole command, 12 events",
            f"{duration(statistics.median(run[0] for run in runs))}, {runs[-1][1]:.0f} MB",
        ]
        yield ["of that, the estimate", duration(own)]
        yield ["the same estimate in a running program", duration(_best(lambda: ftis.estimate(small, 500)))]
        yield ["a prediction, 45 events", duration(_best(lambda: ftis.predict(medium, 500)))]
        ratios = [
            _best(lambda tree=tree: ftis.estimate(tree, np.linspace(10, 500, 50)))
            / _best(lambda tree=tree: ftis.estimate(tree, 500))
            for tree in (ftis.generate(size, seed=size) for size in range(5, 50, 4))
        ]
        yield [
            "50 points over the last alone, 11 trees",
            f"median {statistics.median(ratios):.1f} times, at most {max(ratios):.1f}",
        ]
        one, two = (
            min(ftis.estimate(medium, 500, samples=3_000_000, threads=threads).seconds for _ in range(3))
            for threads in (1, 2)
        )
        yield ["two threads against one, 3 million runs", f"{one / two:.2f} times"]
        for count in (100, 1000):
            command("generate", Path(folder, str(count)), "--count", count, "--events", "2,45")
            seconds, memory, _ = command(
                "estimate", Path(folder, str(count)), "--time", 500, "--points", 20, "--csv", os.devnull
            )
            yield [f"{count:,} trees of 2 to 45 events, 20 points each", f"{duration(seconds)}, {memory:.0f} MB"]
        reports = []
        for seed in 1, 2, 3:
            ftis.save(plant(300, seed), file)
            reports.append(command("estimate", file, "--time", 8760, "--report", Path(folder, "plant.html"))[0])
        yield ["three plants of 300 parts, each with its report", ", ".join(map(duration, reports))]
    yield ["arithmetic instructions in the circuit's pass", _vector_share()]


def first_run_rows():
    yield ["command", "with an empty cache", "later"]
    with tempfile.TemporaryDirectory() as folder:
        ftis.save(ftis.generate(12, seed=1, rarity=(1e-13, 1e-11)), small := Path(folder, "small.dft"))
        loop = "--data", MODELS / "safety-loop.csv", "--measure", "mean-unavailability", "--report", f"{folder}/a.html"
        commands = {
            "12 events": (small, "--time", 500),
            "the store of 1,200 disks": (MODELS / "disk-store.dft", "--time", "5y"),
            "the safety loop, with its report": (MODELS / "safety-loop.dft", "--time", "20y", *loop),
        }
        for name, arguments in commands.items():
            cache = tempfile.mkdtemp(dir=folder)
            yield [name, *(duration(command("estimate", *arguments, FTIS_CACHE=cache)[0]) for _ in range(2))]


def growth_rows():
    yield ["events", "method", "time to ±1%", "peak memory"]
    with tempfile.TemporaryDirectory() as folder:
        for size in SIZES:
            ftis.save(ftis.generate(size, seed=1), file := Path(folder, "tree.dft"))
            _, memory, lines = command("estimate", file, "--time", 500, "--json")
            result = json.loads(lines[0])
            yield [
                f"{size:,}",
                result["method"],
                duration(result["seconds"]) + " (not converged)" * (not result["converged"]),
                f"{memory:.0f} MB",
            ]
