"""The law in time of a chain with one delay of length d, by the method of steps.

While the delay runs, the chain moves among the running states by its own rates. What entered them d ago and is still
there jumps. So the flow of jumps at t is linear in the law at t - d. Time is cut into intervals of length d, and within
each the law is a Poisson mixture of vectors, as in uniformisation. Each vector follows from the one before it and from
its counterpart in the interval before.

The running states exist twice: for what has entered in this interval, and for what entered in the one before. The
second copy is empty at an interval's end, so the rounding of the subtraction that empties it does not add up.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.errors import TooLargeError
from ftis.methods.costs import PRODUCT_SECONDS
from ftis.methods.exact.chain import TRANSITION, Chain, Delay
from ftis.methods.exact.jumps import DEVIATIONS, SPARE_TERMS
from ftis.methods.exact.transient import (
    SPEED_MARGIN,
    STEP_TERMS,
    Transient,
    jump_seconds,
    poisson_weights,
    require_time,
)
from ftis.model.visits import SAME_INSTANT
from ftis.runtime.arrays import Array, Stop, new_stop
from ftis.runtime.compiled import kernel, prepare
from ftis.runtime.runner import Runner

MAX_RUNNING = 1000  # states; their matrix is dense
MAX_VALUES = 2e7  # in the vectors of one interval, of which two are kept: 320 MB


class _Equation(NamedTuple):
    """Over the chain's states and then the second copies. Edges hold probabilities of one uniformised jump."""

    edges: NDArray[Any]
    delayed: NDArray[Any]  # their sources are read in the interval before
    staying: Array
    running: NDArray[np.intp]
    weights: Array  # (exactly or more than, jumps in an interval)


@kernel
def _take_intervals(
    equation: _Equation, series: Array, law: Array, area: Array, first: int, last: int, stop: Stop
) -> None:
    """`series` keeps the vectors of the last two intervals. `area` is the law's integral, in jumps."""
    copies = len(law) - len(equation.running)
    for interval in range(first, last):
        if stop[0]:
            return
        own, before = series[interval & 1], series[1 - (interval & 1)]
        for state in range(len(law)):
            own[0, state] = law[state]
            law[state] = 0.0
        for term in range(len(own) - 1):
            now, then, earlier = own[term], own[term + 1], before[term]
            for state in range(len(law)):
                law[state] += equation.weights[0, term] * now[state]
                area[state] += equation.weights[1, term] * now[state]
                then[state] = equation.staying[state] * now[state]
            for edge in equation.edges:
                then[np.uint32(edge.target)] += edge.rate * now[np.uint32(edge.source)]
            for edge in equation.delayed:
                then[np.uint32(edge.target)] += edge.rate * earlier[np.uint32(edge.source)]
        for place in range(len(equation.running)):
            law[copies + place] = law[equation.running[place]]
            law[equation.running[place]] = 0.0


def _matrix(edges: NDArray[Any], rows: NDArray[np.intp], columns: NDArray[np.intp]) -> Array:
    """Both lists of states are sorted."""
    own, matrix = (
        edges[np.isin(edges["source"], rows) & np.isin(edges["target"], columns)],
        np.zeros((len(rows), len(columns))),
    )
    np.add.at(matrix, (np.searchsorted(rows, own["source"]), np.searchsorted(columns, own["target"])), own["rate"])
    return matrix


def _edges(matrix: Array, rows: NDArray[np.intp], columns: NDArray[np.intp]) -> NDArray[Any]:
    row, column = np.nonzero(matrix)
    edges = np.empty(len(row), TRANSITION)
    edges["source"], edges["target"], edges["rate"] = rows[row], columns[column], matrix[row, column]
    return edges


def _lasting(chain: Chain, running: NDArray[np.intp], speed: float, jumps: float) -> Array:
    """The chances of staying among the running states throughout, from each to each. All terms are positive."""
    jump = _matrix(chain.edges, running, running) / speed + np.diag(1 - chain.leaving[running] / speed)
    halvings, power, lasting = max(math.ceil(math.log2(jumps)), 0), np.eye(len(running)), np.zeros_like(jump)
    for weight in poisson_weights(jumps / 2**halvings, STEP_TERMS + chain.depth)[0]:
        lasting += weight * power
        power = power @ jump
    return np.linalg.matrix_power(lasting, 2**halvings)


def _sweep(
    equation: _Equation, law: Array, at_first_end: Array, rewards: Array, moments: Array, jumps: float, runner: Runner
) -> tuple[Array, Array]:
    """The rewards at these moments, which count intervals, and their integrals in jumps."""
    terms = equation.weights.shape[1]
    series, area, done = np.zeros((2, terms + 1, len(law))), np.zeros(len(law)), 0
    at, integrals, whole = np.zeros((len(moments), len(rewards))), np.zeros((len(moments), len(rewards))), area.copy()
    prepare(_take_intervals, equation, series, law, area, 0, 0, new_stop())
    for index in np.argsort(moments)[np.sort(moments) >= 0].tolist():
        interval = int(moments[index] * (1 + SAME_INSTANT))
        for last in (1, interval, interval + 1):
            if done < last:
                whole = area.copy()
                runner.call(partial(_take_intervals, equation, series, law, area, done, last))
                require_time(runner)
                law += at_first_end * (last == 1)
                done = last
        exactly, more = poisson_weights(max(moments[index] - interval, 0) * jumps, terms)
        own = series[interval & 1, :terms] @ rewards.T
        at[index], integrals[index] = exactly @ own, rewards @ whole + more @ own
    return np.maximum(at, 0), integrals


def transient_with_delay(
    chain: Chain, delay: Delay, rewards: Array, times: Array, runner: Runner, seconds: float
) -> tuple[Transient, Array, Array]:
    """As `transient`; and the rate at which the delay's end takes the top down, and how often it has by each time."""
    running, ends = np.unique(delay.edges["source"]), np.unique(delay.edges["target"])
    entering = chain.edges[~np.isin(chain.edges["source"], running) & np.isin(chain.edges["target"], running)]
    origins, copies = np.unique(entering["source"]), chain.size + np.arange(len(running))
    speed = max(SPEED_MARGIN * float(chain.leaving.max()), 1e-3 / delay.length)
    jumps = speed * delay.length
    terms = int(jumps + DEVIATIONS * math.sqrt(jumps)) + SPARE_TERMS + chain.depth
    steps, size = terms * math.ceil(times[-1] / delay.length), chain.size + len(running)
    cost = steps * jump_seconds(size, 2 * len(chain.edges) + len(origins) * (len(running) + len(ends)) / 2)
    cost += (STEP_TERMS + chain.depth) * len(running) ** 3 * PRODUCT_SECONDS
    if cost > seconds or len(running) > MAX_RUNNING or terms * size > MAX_VALUES:
        raise TooLargeError(f"the exact chain needs {steps:.2g} steps over {size:,} states; use --method auto")
    lasting, ending = _lasting(chain, running, speed, jumps), _matrix(delay.edges, running, ends)
    falling = ~chain.is_failed[running] * (ending @ chain.is_failed[ends])
    expiring, at_start = _matrix(entering, origins, running) @ lasting, chain.initial[running] @ lasting
    copy_of, second = np.arange(chain.size), chain.edges[np.isin(chain.edges["source"], running)]
    copy_of[running] = copies
    second["source"], second["target"] = copy_of[second["source"]], copy_of[second["target"]]
    edges = np.concatenate([chain.edges, second])
    edges["rate"] /= speed
    delayed = [_edges(expiring @ ending / speed, origins, ends), _edges(-expiring / speed, origins, copies)]
    states = np.append(np.arange(chain.size), running)
    weights = np.array(poisson_weights(jumps, terms))
    equation = _Equation(
        edges, np.concatenate(delayed), 1 - chain.leaving[states] / speed, running.astype(np.intp), weights
    )
    # What starts in a running state counts as having entered before time 0, and jumps all at once.
    law, at_first_end, falls = np.zeros((3, size))
    law[copy_of], at_first_end[ends], falls[origins] = chain.initial, at_start @ ending, expiring @ falling
    moments, count = times / delay.length, len(times)
    at, integrals = _sweep(
        equation,
        law,
        at_first_end,
        np.vstack([rewards[:, states], falls]),
        np.append(moments, moments - 1),
        jumps,
        runner,
    )
    fallen = integrals[count:, -1] / speed + (at_start @ falling) * (moments * (1 + SAME_INSTANT) >= 1)
    return Transient(at[:count, :-1], integrals[:count, :-1] / speed, cost), at[count:, -1], fallen
