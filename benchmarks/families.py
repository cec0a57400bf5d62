"""The default method on generated trees of each family."""

import statistics
import time

from methods import duration

import ftis

TREES, TIME, SECONDS = 8, 8760, 40
FAMILIES = {
    "static, with repair": {},
    "two crews and spares": {"crews": 2, "spares": 0.2},
    "dynamic gates, no repair": {"dynamic": 0.5, "repair_rates": (0, 0)},
    "dynamic gates, with repair": {"dynamic": 0.5},
    "laws": {"laws": 0.7},
    "laws and a crew": {"laws": 0.7, "crews": 1},
    "monthly tests": {"tested": 0.7},
    "phases and a crew": {"units": 3, "crews": 1, "phases": 3},
    "delays and a crew": {"units": 3, "crews": 1, "delays": 0.5},
}


def timed(tree: ftis.Tree) -> tuple[float, ftis.Result]:
    """In processor time on one thread, which other work on the machine hardly moves."""
    start = time.process_time()
    result = ftis.estimate(tree, TIME, max_seconds=SECONDS, threads=1)
    return time.process_time() - start, result


def rows():
    yield ["30 events", "exact", "converged", "median", "longest"]
    for name, shape in FAMILIES.items():
        trees = [ftis.generate(30, seed=seed, **shape) for seed in range(TREES)]
        timed(trees[0])  # the first also loads its modules
        seconds, results = zip(*map(timed, trees), strict=True)
        counts = sum(result.method == "exact" for result in results), sum(result.converged for result in results)
        yield [
            name,
            *(f"{count} of {TREES}" for count in counts),
            *map(duration, (statistics.median(seconds), max(seconds))),
        ]
