"""The hunt for wrong answers: small trees of every family, by every method, against their exact chains, and
against themselves when they are stated otherwise.

Half of the trees are fresh. The others are variations of those on which the guide's surrogate was furthest from the
truth. A seed gives the same trees in the same order, however far the time lets the hunt get.
"""

import argparse
import itertools
import math
import random
import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ftis.errors import InputError, attempt
from ftis.estimation.solving import solve
from ftis.formats import save
from ftis.generation.families import FAMILY_NAMES, family_tree
from ftis.generation.missions import affordable_share, random_mission, varied
from ftis.hunt.consistency import inconsistencies
from ftis.methods.exact.exploration import Search, explore
from ftis.methods.exact.lumping import find_lumping
from ftis.methods.exact.solver import Gaps, bounds_of, solve_chain
from ftis.methods.options import Options
from ftis.methods.plain.runs import PlainRuns
from ftis.methods.problem import LIKELIEST_STATES, Problem
from ftis.methods.shared.circuit import surrogate_of
from ftis.model.measures import MEAN_SHORTFALL, OF_ANY_TOP, UNRELIABILITY, Measure
from ftis.model.traits import OPERATIONS, PRESENT, traits_of
from ftis.model.tree import Tree
from ftis.process.layout import lay_out
from ftis.runtime.runner import Runner
from ftis.sampling.curve import Point, misses_precision
from ftis.sampling.precision import MIN_RUNS

SIGMAS, ROUNDING = 5.0, 1e-6  # a sound answer is that far off about once in a million
# A tree whose truth takes longer is passed over. The gaps are far under any error bar.
PLAIN_STATES, TRUTH_SECONDS, TRUTH_GAPS = 3000, 0.5, Gaps(1e-8, 1e-7)
ROUGH_TRUTH = 0.2  # the widest interval of plain runs that can still show a fault
MOST_STEPS = 300  # in one run; a longer mission is cut, since its runs would only use up the time
SECONDS_EACH = 0.6  # most sound answers are in by then, and a wrong one looks calm sooner
KEPT_CASES = 6  # for each family
OTHER_TOPS = 0.25  # the share of the trees in which any element may be the top


class Trial(NamedTuple):
    method: str
    rel_error: float = 0.02
    # A small tree's whole chain fits in the guide and the check for missed probability. With fewer states it stands for
    # a large one.
    likeliest_states: int = LIKELIEST_STATES
    least_value: float = 0.0  # under which the method has no chance in the time


TRIALS = {
    "auto": Trial("auto"),
    "scenario": Trial("scenario"),
    "excursions": Trial("excursions"),
    "guided": Trial("guided"),
    "guided, 30 states": Trial("guided", likeliest_states=30),
    "guided, 1 state": Trial("guided", likeliest_states=1),
    "reversed": Trial("reversed"),
    "mc": Trial("mc", 0.05, least_value=0.01),
    "constant": Trial("constant", 0.05, least_value=1e-9),
    "splitting": Trial("splitting", 0.2, least_value=1e-12),
}


class Case(NamedTuple):
    family: str
    tree: Tree
    times: list[float]
    measure: Measure

    def problem(self, likeliest_states: int = LIKELIEST_STATES) -> Problem:
        return Problem(self.tree, np.array(self.times), measure=self.measure, likeliest_states=likeliest_states)


@dataclass
class Findings:
    trees: int = 0
    answers: Counter[str] = field(default_factory=Counter)
    converged: Counter[str] = field(default_factory=Counter)
    wrong: list[tuple[Case, str]] = field(default_factory=list)


def _truth(problem: Problem) -> list[Point] | None:
    """Where no chain holds a delay or an operation, plain runs stand in, if enough of them fail."""
    if values := attempt(lambda: _chain_values(problem, Runner(math.inf, 1))):
        return list(map(Point.exact, values))
    if traits_of(problem.tree).keys().isdisjoint(["delay", *OPERATIONS.split(), *PRESENT.split()]):
        return None
    if not (runs := attempt(lambda: PlainRuns(problem, Runner(math.inf, 1), 0, None))):
        return None
    runs.draw(MIN_RUNS)
    runs.draw(int(TRUTH_SECONDS / runs.run_seconds))
    points = runs.curve().points
    return points if all(point.is_supported and point.relative_error < ROUGH_TRUTH for point in points) else None


def _chain_values(problem: Problem, runner: Runner) -> list[float] | None:
    """From one chain over the whole tree; without lumping too, where that fits."""
    if not (layout := attempt(lambda: lay_out(problem.tree))):
        return None
    search = Search(find_lumping(layout, merge=False), 1.0, problem.measure == UNRELIABILITY, PLAIN_STATES, 0.0)
    explored, asked = (
        explore(layout.system, search, PLAIN_STATES, runner),
        (problem.measure, problem.times, runner),
    )
    bounds = None if explored.leak else attempt(lambda: bounds_of(explored, layout.system, *asked, TRUTH_SECONDS))
    bounds = bounds or attempt(lambda: solve_chain(layout, *asked, TRUTH_SECONDS, TRUTH_GAPS))
    return bounds.low.tolist() if bounds else None


def _shortened(case: Case) -> Case:
    scale = affordable_share(case.problem(), MOST_STEPS)
    return case._replace(times=[float(f"{scale * time:.3g}") for time in case.times])


def _with_top(tree: Tree, name: str, measure: Measure = UNRELIABILITY) -> Tree:
    try:
        lay_out(Problem(other := tree.with_top(name), np.ones(1), measure=measure).tree, 1.0)
    except InputError:  # such as an element inside a spare
        return tree
    return other


def _fresh(family: str, chance: random.Random) -> Case:
    horizon = random_mission(chance)
    times = chance.choice(([horizon], [horizon], [horizon / 5, horizon]))
    measure = chance.choice([UNRELIABILITY] * len(OF_ANY_TOP) + list(OF_ANY_TOP))
    tree = family_tree(family, chance.getrandbits(32))
    if chance.random() < OTHER_TOPS:
        tree = _with_top(tree, chance.choice([*tree.events, *tree.gates]).name)
    capacity = next((gate.name for gate in tree.gates if gate.kind == "capacity"), None)
    if capacity and chance.random() < 0.5 and (own := _with_top(tree, capacity, MEAN_SHORTFALL)) is not tree:
        tree, measure = own, MEAN_SHORTFALL
    return _shortened(Case(family, tree, times, measure))


def _cases(families: Sequence[str], seed: int) -> Iterator[tuple[Case, list[Point] | None]]:
    chance, pools = random.Random(seed), {family: list[tuple[float, Case]]() for family in families}
    for family in itertools.cycle(families):
        pool = pools[family]
        if pool and chance.random() < 0.5:
            case = pool.pop(chance.randrange(len(pool)))[1]
            case = _shortened(case._replace(tree=varied(case.tree, chance)))
        else:
            case = _fresh(family, chance)
        problem = case.problem()
        if (truth := _truth(problem)) is not None and not problem.is_timed:
            expected = surrogate_of(problem).expected_chance(problem.horizon)
            # A surrogate that reads low hides something, where one that reads high mostly wastes runs.
            gap = math.log(truth[-1].value / expected) if truth[-1].value and expected else 0.0
            pool[:] = sorted([*pool, (max(gap, -gap / 4), case)], key=lambda item: item[0])[-KEPT_CASES:]
        yield case, truth


def _is_wrong(point: Point, truth: Point) -> bool:
    margin = SIGMAS * math.hypot(point.error, truth.error)
    if not point.is_supported:
        return truth.value > point.high * (1 + ROUNDING) + margin
    return abs(point.value - truth.value) > margin + ROUNDING * truth.value


def try_case(case: Case, truth: list[Point], seed: int, findings: Findings) -> None:
    for name, trial in TRIALS.items():
        if min(point.value for point in truth) < trial.least_value:
            continue
        settings = Options(method=trial.method, rel_error=trial.rel_error, seed=seed)
        try:
            curve = solve(case.problem(trial.likeliest_states), settings, Runner(SECONDS_EACH, 1))
        except InputError:  # the method does not take this tree or measure
            continue
        except Exception as error:
            findings.wrong.append((case, f"{case.measure.name} at {case.times} by {name}, seed {seed}: {error!r}"))
            continue
        is_converged = all(
            point.is_supported and not misses_precision(point.relative_error, trial.rel_error) for point in curve.points
        )
        findings.answers[name] += 1
        findings.converged[name] += is_converged
        for moment, point, value in zip(case.times, curve.points, truth, strict=True):
            if _is_wrong(point, value):
                how = f"{name}, seed {seed}, {'converged' if is_converged else 'not converged'}"
                figures = f"{point.value:.6g} ± {point.error:.2g}, truly {value.value:.6g}"
                findings.wrong.append((case, f"{case.measure.name} at {moment} of {case.times} by {how}: {figures}"))


def hunt(families: Sequence[str], seed: int, seconds: float, trees: float = math.inf) -> Iterator[Findings]:
    """The findings so far, after each tree."""
    findings, end = Findings(), time.monotonic() + seconds
    for case, truth in _cases(families, seed):
        findings.trees += 1
        if truth is not None:
            try_case(case, truth, seed + findings.trees, findings)
        chance = random.Random(seed + findings.trees)
        findings.wrong += [
            (case, text) for text in inconsistencies(case.tree, case.times[-1], case.measure.name, chance)
        ]
        yield findings
        if findings.trees >= trees or time.monotonic() > end:
            return


def main() -> int:
    parser = argparse.ArgumentParser(description="Search for wrong answers. The exit status is 1 if any is found.")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--families", nargs="+", choices=FAMILY_NAMES, default=FAMILY_NAMES)
    parser.add_argument("--keep", type=Path, default=Path("hunted"), help="the folder for trees with a wrong answer")
    given, findings, shown = parser.parse_args(), Findings(), 0
    for findings in hunt(given.families, given.seed, 60 * given.minutes):
        for case, text in findings.wrong[shown:]:
            given.keep.mkdir(exist_ok=True)
            save(case.tree, path := given.keep / f"{case.family}-{given.seed}-{findings.trees}.json")
            print(f"WRONG {path}: {text}", flush=True)
        shown = len(findings.wrong)
    for name, count in findings.answers.items():
        print(f"{name:20} {count:7,} answers, {findings.converged[name]:7,} converged")
    print(f"{findings.trees:,} trees, {findings.answers.total():,} answers, {len(findings.wrong)} wrong")
    return int(bool(findings.wrong))


if __name__ == "__main__":
    sys.exit(main())
