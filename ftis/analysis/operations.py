"""The operator's questions: how stocks and crews cope, what the downtime is spent on, and how much is produced."""

import math
from functools import partial
from typing import Any

import numpy as np

from ftis.analysis import bookkeeping as entries
from ftis.analysis.bookkeeping import CAUSES_OF_DOWNTIME, Books, keep_books, part_rows
from ftis.errors import TooLargeError
from ftis.methods.costs import natural_steps
from ftis.methods.problem import Problem
from ftis.model.elements import Output
from ftis.model.measures import MEAN_SHORTFALL
from ftis.model.workloads import shift_of
from ftis.process.shifts import hours_of_work
from ftis.runtime.arrays import Array, new_stop
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.curve import binomial_point

PIECES, LEAST_PIECES = 40, 8  # their spread gives the errors
# Runs in a piece. All then give a chance to ±0.005, unless that would take more than about a second.
MOST_RUNS, LEAST_RUNS, MOST_STEPS, PARTS_IN_A_STEP = 1000, 5, 1.5e7, 100
LEAST_OUTAGES = 100  # missions with one; fewer say little of what the top's downtime is spent on
QUANTILES = {"p50": 0.5, "p90": 0.1}  # P90 is the output that nine missions in ten reach


def _ratio(parts: Array, totals: Array) -> dict[str, float] | None:
    """From each piece's part and total."""
    if not totals.sum():
        return None
    value = parts.sum() / totals.sum()
    deviations = parts - value * totals
    return {"value": float(value), "std_error": math.sqrt(deviations @ deviations) / float(totals.sum())}


def _stock_rows(problem: Problem, books: Books) -> list[dict[str, Any]]:
    rows = []
    for stock, own in zip(problem.tree.stocks, books.stocks.transpose(1, 2, 0), strict=True):
        waits = binomial_point(int(own[entries.MISSIONS_WITH_A_WAIT].sum()), books.outages.size)
        rows.append(
            {
                "stock": stock.name,
                "requests": float(own[entries.REQUESTS].sum() / books.outages.size),
                "chance_of_a_wait": {"value": waits.value, "std_error": waits.error, "ci_high": waits.high},
                "met_at_once": _ratio(own[entries.REQUESTS] - own[entries.UNMET], own[entries.REQUESTS]),
            }
        )
    return rows


def _crew_rows(problem: Problem, books: Books) -> list[dict[str, Any]]:
    rows = []
    for crew, own in zip(problem.tree.crews, books.crews.transpose(1, 2, 0), strict=True):
        shift = shift_of(problem.tree, crew)
        hours = crew.servers * (hours_of_work(shift, problem.horizon) if shift else problem.horizon)
        rows.append(
            {
                "crew": crew.name,
                "jobs": float(own[entries.JOBS].sum() / books.outages.size),
                "use": _ratio(own[entries.WORKED], np.full(len(books.outages), hours * books.outages.shape[1])),
                "mean_wait": _ratio(own[entries.WAITED], own[entries.JOBS]),
            }
        )
    return rows


def _downtime_rows(books: Books) -> list[dict[str, Any]]:
    of_parts, of_top = books.downtime.transpose(1, 2, 0)
    has_outages = np.count_nonzero(books.outages) >= LEAST_OUTAGES
    return [
        {
            "cause": cause,
            "of_parts": _ratio(part, of_parts.sum(axis=0)),
            "of_top": _ratio(top, of_top.sum(axis=0)) if has_outages else None,
        }
        for cause, part, top in zip(CAUSES_OF_DOWNTIME, of_parts, of_top, strict=True)
        if part.any()
    ]


def operations_of(problem: Problem, seed: int, runner: Runner) -> dict[str, Any]:
    """From plain runs, so what is rarer than one in their number shows as 0."""
    report("keeping the books")
    has_output = isinstance(problem.tree[problem.tree.top], Output)
    problem = problem.changed(measure=MEAN_SHORTFALL) if has_output else problem
    parts = part_rows(problem)
    steps = (natural_steps(problem) + len(parts)) * (1 + len(parts) / PARTS_IN_A_STEP)
    runs = min(max(int(MOST_STEPS / PIECES / (steps + 1)), LEAST_RUNS), MOST_RUNS)
    draw = partial(keep_books, problem, parts, stream_key(seed, "operations"))
    draw((0, 0), new_stop())
    found = [own for own in runner.map(draw, [(piece * runs, runs) for piece in range(PIECES)]) if own]
    if len(found) < LEAST_PIECES:
        raise TooLargeError("too few missions were simulated in the time allowed")
    books = Books(*map(np.array, zip(*found, strict=True)))
    output = {name: float(np.quantile(1 - books.outages / problem.horizon, own)) for name, own in QUANTILES.items()}
    return {
        "missions": books.outages.size,
        "stocks": _stock_rows(problem, books),
        "crews": _crew_rows(problem, books),
        "downtime": _downtime_rows(books),
        "output": output if has_output else None,
    }
