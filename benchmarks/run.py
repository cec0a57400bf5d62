"""Print the benchmarks as Markdown tables. With a folder, compare the methods on its trees instead."""

import argparse
import os
import platform
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import families
import fleets
import methods
import peers
import plants
import scaling

import ftis
from ftis.estimation.batch import find_trees
from ftis.runtime.runner import available_threads


def show(rows) -> None:
    for index, row in enumerate(rows):
        print("| " + " | ".join(row) + " |" + ("\n" + "|---" * len(row) + "|") * (index == 0), flush=True)
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--time", type=float, default=1000)
    parser.add_argument("--plot", type=Path, default=Path(__file__).parents[1] / "docs" / "growth.png")
    options = parser.parse_args()
    print(f"{platform.machine()}, {available_threads()} cores, Python {platform.python_version()}; * is projected\n")
    try:
        trees = (
            {str(path): ftis.load(path) for path in find_trees(options.folder)}
            if options.folder
            else methods.own_trees()
        )
    except ftis.InputError as error:
        parser.error(str(error))
    show(methods.rows(trees, options.time))
    if not options.folder:
        show(plants.rows(options.plot))
        show(families.rows())
        show(fleets.rows())
        show(fleets.step_rows())
        show(peers.rows())
        show(scaling.fixed_rows())
        show(scaling.first_run_rows())
        show(scaling.growth_rows())


if __name__ == "__main__":
    main()
