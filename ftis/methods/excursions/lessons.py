"""What stored excursions teach, without labels: the slope of the loss along each of the network's outputs.

A lesson's return G is what its descendants scored. With w its weight, the value V follows w·V - G·log V, a Poisson
regression. The tilts follow -G times the log-likelihood of what was drawn, which is the cross-entropy method.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.lengths import CELLS, TERMS, term_of, tilt_cells
from ftis.methods.excursions.network import (
    ALPHAS,
    COST,
    COST_SCALE,
    LENGTH,
    ODDS,
    OUTPUTS,
    USUAL_COST,
    VALUE,
    VALUE_SCALE,
    Singles,
    rough_exp,
)
from ftis.methods.excursions.records import IS_STEP, NO_LESSON, STREAMS, Lessons
from ftis.methods.excursions.runs import Runs
from ftis.methods.excursions.steps import MOST_LOG_FACTOR, MOST_RAISE
from ftis.runtime.arrays import Array, Stop
from ftis.runtime.compiled import inner_kernel, kernel

# At each step, the return takes this share from the descendants and the rest from the value of the next state. That
# lowers its noise, and teaches also where no path has failed the top yet.
TRUST = 0.985
MOST_RETURN = 40.0  # the aim is 1; one lucky path must not undo the network
LOSSES = "value", "rates", "lengths", "cost"
VALUE_WEIGHT, COST_WEIGHT = 0.25, 0.05
MOST_EXPECTED = 4.0  # beyond this many failures in a step, or times its return, the slope grows no further
DECAY = 1e-3  # draws the output of an idle stream toward IDLE_OUTPUT, from where it can come back
IDLE_OUTPUT = -5.0
EFFORT, LEAST_EFFORT = 10.0, 200.0  # steps of excursions for each of a history, and for the whole of it
MOST_HISTORIES = 3.0  # times as many as should fill a piece
LEAST_PATIENCE = 1000
NEAREST_SHARE = 0.01  # of the lessons stand in for failures where there is none
USUAL_STEPS = 10.0  # of an excursion, before any has been counted


@kernel
def _add_up_returns(rows: NDArray[Any], scores: Array, trust: float) -> None:
    """Into each row's `score`; and without any share of the values, into `scores`. A lesson comes after its parent."""
    for index in range(len(rows) - 1, -1, -1):
        row = rows[index]
        row.score += (1 - trust) * row.rest
        if row.parent != NO_LESSON:
            rows[row.parent].score += row.score * (trust if row.cell == IS_STEP else 1.0)
            scores[row.parent] += scores[index]
        row.score = min(row.score, MOST_RETURN)


def add_up_returns(lessons: Lessons) -> Array:
    """Returns what each excursion has scored."""
    scores = lessons.rows["score"].copy()
    _add_up_returns(lessons.rows, scores, TRUST)
    return scores[lessons.rows["parent"] == NO_LESSON]


@inner_kernel
def _step_slopes(row: Any, details: Singles, outputs: Singles, slopes: Singles, factors: Array, losses: Array) -> None:
    log_value = row.log_weight + VALUE_SCALE * outputs[VALUE]
    value = math.exp(min(log_value, MOST_LOG_FACTOR))
    slopes[VALUE] = VALUE_WEIGHT * VALUE_SCALE * (value - row.score) / max(value / MOST_EXPECTED, 1.0)
    losses[0] += min(value, MOST_RETURN) - row.score * max(log_value, -MOST_LOG_FACTOR)
    rate = row.floor_share + 1e-30
    for stream in range(STREAMS):
        factors[stream] = rough_exp(min(outputs[ALPHAS + stream], MOST_LOG_FACTOR))
        rate += factors[stream] * details[STREAMS + stream]
    losses[1] -= row.score * math.log(rate)
    for stream in range(STREAMS):
        expected = min(factors[stream] * details[stream], MOST_EXPECTED)
        slope = row.score * (expected - factors[stream] * details[STREAMS + stream] / rate)
        slopes[ALPHAS + stream] = slope + DECAY * min(outputs[ALPHAS + stream] - IDLE_OUTPUT, 0.0)
        losses[1] += row.score * expected
    if row.cost:
        miss = outputs[COST] - math.log(row.cost / USUAL_COST) / COST_SCALE
        slopes[COST] = COST_WEIGHT * min(max(miss, -1.0), 1.0)
        losses[3] += abs(miss)
    if row.fired or row.missed:
        share = 1 / (1 + math.exp(-outputs[ODDS]))
        chance = row.least_chance + (1 - row.least_chance) * MOST_RAISE * share
        along = row.missed / (1 - MOST_RAISE * share) - row.fired * (1 - row.least_chance) / chance
        slopes[ODDS] = row.score * along * MOST_RAISE * share * (1 - share)


@kernel
def fill_slopes(
    lessons: Lessons,
    chosen: NDArray[np.intp],
    outputs: Singles,
    slopes: Singles,
    logs: Singles,
    work: Array,
    losses: Array,
) -> None:
    """For the chosen lessons, given their outputs. `losses` gets the sums of its parts."""
    for place in range(len(chosen)):
        row = lessons.rows[chosen[place]]
        details = lessons.details[chosen[place]]
        for output in range(OUTPUTS):
            slopes[place, output] = 0.0
        if row.cell == IS_STEP:
            _step_slopes(row, details, outputs[place], slopes[place], work, losses)
        elif row.score:
            tilt_cells(details, outputs[place, LENGTH:], logs, work)
            losses[2] -= row.score * math.log(work[row.cell])
            for term in range(TERMS):
                mean = 0.0
                for cell in range(CELLS):
                    mean += work[cell] * term_of(details, term, cell)
                slopes[place, LENGTH + term] = row.score * (mean - term_of(details, term, row.cell))


def slopes_of(lessons: Lessons, chosen: NDArray[np.intp], outputs: Singles) -> tuple[Singles, Array]:
    """Of the mean loss; and its parts."""
    slopes, losses = np.empty_like(outputs), np.zeros(len(LOSSES))
    fill_slopes(lessons, chosen, outputs, slopes, np.zeros(CELLS, np.float32), np.zeros(max(STREAMS, CELLS)), losses)
    return slopes / np.float32(len(chosen)), losses / len(chosen)


class Study(NamedTuple):
    """`cost` is the relative variance of an excursion times its steps. It is infinite if none failed the top."""

    lessons: Lessons
    excursion_steps: float
    cost: float


def _reward_nearest(rows: NDArray[Any]) -> None:
    """As the cross-entropy method does with its intermediate levels. Without any failure to learn from, the value can
    settle on a false peak, beyond which roulette lets no path go."""
    rows["score"] += rows["level"] >= np.quantile(rows["level"], 1 - NEAREST_SHARE)


def _gather(
    runs: Runs, count: int, histories: int, rewards_nearest: bool, piece: int, stop: Stop
) -> tuple[Lessons, Array, Any]:
    found = runs.run(runs.findings(histories, count), piece * histories, stop)
    is_rewarded = rewards_nearest and len(found.lessons.rows) > 0 and not found.tally[0]["hits"]
    if is_rewarded:
        _reward_nearest(found.lessons.rows)
    return found.lessons, add_up_returns(found.lessons) * (not is_rewarded), found.tally[0]


def study(
    runs: Runs,
    count: int,
    pieces: int,
    excursion_steps: float,
    run_all: Callable[..., Any],
    rewards_nearest: bool = False,
) -> Study:
    """About so many lessons in each piece, given a guess of the steps in an excursion. `run_all` is a runner's map."""
    (survey,) = run_all(lambda _, stop: runs.survey(stop), [0])
    history_steps = survey[0].tally[0]["history_steps"] / survey[1]
    # The lessons of a piece are spread over all of at least one history.
    steps = min(max(EFFORT * history_steps, LEAST_EFFORT), count / 2)
    own = replace(runs.with_starts(survey, steps / excursion_steps), patience=max(count // 8, LEAST_PATIENCE))
    histories = math.ceil(MOST_HISTORIES * count / steps)
    gather = partial(_gather, own, count, histories, rewards_nearest)
    lessons, scores, tallies = zip(*run_all(gather, range(pieces)), strict=True)
    each, steps = np.concatenate(scores), sum(tally["steps"] for tally in tallies)
    cost = (
        steps * float(each @ each) / each.sum() ** 2
        if sum(tally["hits"] for tally in tallies) and each.any()
        else math.inf
    )
    return Study(Lessons.joined(lessons), max(steps / max(len(each), 1), 1.0), cost)
