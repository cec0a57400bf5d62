"""A measure from the chain: exact if all of the chain fits, and otherwise between two certain bounds."""

import math
from typing import NamedTuple

import numpy as np

from ftis.errors import TooLargeError
from ftis.methods.costs import BRANCH_SECONDS, SLOT_SECONDS
from ftis.methods.exact.chain import Chain, chain_of
from ftis.methods.exact.delay_equation import transient_with_delay
from ftis.methods.exact.exploration import Exploration, Search, explore
from ftis.methods.exact.jumps import transient_with_jumps
from ftis.methods.exact.lumping import find_lumping
from ftis.methods.exact.transient import require_time, solving_seconds, transient
from ftis.model.measures import HAS_FAILED, IS_DOWN, IS_FAILING, Measure
from ftis.model.traits import DEPENDENT, INDEPENDENT, PRESENT, TIMED, Support
from ftis.process.system import FIXED_TIMER, Layout, System
from ftis.runtime.arrays import TINY, Array
from ftis.runtime.runner import Runner

# Of the laws, the layout takes those that are made of exponential stages.
_FURTHER = "life steep repair_law fixed_times stock shift share idle shortfall"
CHAIN = Support(
    "the exact chain",
    f"{INDEPENDENT} {DEPENDENT} {TIMED} {_FURTHER} {PRESENT}",
)
MAX_STATES = 250_000  # solving more takes longer than simulating
# A chain that costs less than this is taken whole, even where part of it would do: an exact figure reads better.
WHOLE_SECONDS = 0.01
# The search judges the frontier only roughly, so it aims this far under the gap that is wanted.
LEAK_MARGIN = 4.0
# A gap this small is beyond the digits that are printed, and no larger than the rounding in a long mission's steps.
UNPRINTED_GAP = 1e-9
SETTLING_REPAIRS = 50.0  # mean times of the slowest repair, after which the start is forgotten to the last digit
# Under repair a part of the search shows where it is heading. If this much passes the frontier then, it is given up.
TRIAL_SHARE, HOPELESS_LEAK = 1 / 8, 1e3
INTERVAL_TERMS = 20  # jumps that each length of a delay costs, however slow the chain is
LIMIT_STEP = 1.5  # the cost is not known more closely than this
TRIES = 3  # each mends the search's rough figure by the true gap; a third is seldom needed
OVERRUN = 4.0  # a chain that is already built is worth this much more time than was planned for it


class Bounds(NamedTuple):
    """By time. They are equal if the chain is whole."""

    low: Array
    high: Array
    states: int
    seconds: float  # nominal

    @property
    def gap(self) -> float:
        with np.errstate(over="ignore"):
            return float(np.max((self.high - self.low) / np.maximum(self.low, TINY)))


def chain_seconds(system: System, horizon: float, states: float) -> float:
    """What exploring and solving this many states should cost."""
    events, queues = system.events, system.events["queue"]
    in_repair = np.where(queues > 0, events["repair"] * events["servers"], 0.0).max(initial=0.0)
    speed = events["failure"].sum() + events["repair"][queues == 0].sum() + in_repair
    slowest = events["repair"][events["failure"] > 0].min(initial=math.inf)
    span = min(horizon, SETTLING_REPAIRS / slowest) if slowest else horizon
    if delay := events["delay"].max():
        speed += INTERVAL_TERMS / delay
    # With either, the law is not watched for settling, and cannot be squared.
    has_visits = delay or (events["role"] == FIXED_TIMER).any()
    span = horizon if has_visits else span
    edges = states * min(len(events), states) / 2
    stepping, squaring = (
        solving_seconds(states, edges, float(speed * time))[way] for way, time in enumerate((span, horizon))
    )
    return exploring_seconds(system, states) + (stepping if has_visits else min(stepping, squaring))


def exploring_seconds(system: System, states: float) -> float:
    return states * len(system.events) * (BRANCH_SECONDS + SLOT_SECONDS * len(system.initial))


def affordable_states(system: System, horizon: float, seconds: float) -> int:
    states = float(MAX_STATES)
    while states > 4 and chain_seconds(system, horizon, states) > seconds:
        states /= LIMIT_STEP
    return math.ceil(states)


def bounds_of(
    explored: Exploration, system: System, measure: Measure, times: Array, runner: Runner, seconds: float
) -> Bounds:
    """A run that passes the frontier counts for nothing in the lower bound, and for the most in the upper."""
    chain = chain_of(explored, system)
    reward = chain.failing if measure.target == IS_FAILING else chain.severity
    rewards, falls = np.stack([reward, np.arange(chain.size) == chain.size - 1]), np.zeros(len(times))
    if chain.visits:
        (at, integrals, spent), falls = transient_with_jumps(chain, rewards, times, runner, seconds)
    elif chain.delay:
        (at, integrals, spent), rates, falls = transient_with_delay(chain, chain.delay, rewards, times, runner, seconds)
        at[:, 0] += rates * (measure.target == IS_FAILING)
    else:
        at, integrals, spent = transient(chain, rewards, times, runner, seconds)
    if measure.target != IS_DOWN:
        integrals[:, 0] += falls
    low, beyond = (integrals / times[:, None] if measure.is_mean else at).T
    high = low + beyond if measure.is_probability else np.where(explored.leak, math.inf, low)
    high = np.where(high - low <= UNPRINTED_GAP * low, low, high)
    return Bounds(low, high, chain.size - 1, spent)


class Gaps(NamedTuple):
    """Relative, between the bounds: the one that is worth exploring for, and the widest that will do."""

    aimed: float
    accepted: float


def solve_chain(layout: Layout, measure: Measure, times: Array, runner: Runner, seconds: float, gaps: Gaps) -> Bounds:
    """Refused if these nominal seconds do not reach the accepted gap."""
    CHAIN.require(layout.tree)
    system, horizon = layout.system, float(times[-1])
    limit, least = (affordable_states(system, horizon, allowed) for allowed in (seconds, min(seconds, WHOLE_SECONDS)))
    leak = gaps.aimed / LEAK_MARGIN if measure.is_probability else 0.0
    search, bounds = Search(find_lumping(layout), horizon, measure.target == HAS_FAILED, least, leak), None
    room = max(int(TRIAL_SHARE * limit), least) if layout.has_repair else limit
    for _ in range(TRIES):
        explored = explore(system, search, room, runner)
        if room < limit and search.tolerance < explored.leak < HOPELESS_LEAK:
            explored = explore(system, search, room := limit, runner)
        require_time(runner)
        if explored.leak > gaps.accepted * LEAK_MARGIN**2:
            break
        bounds = bounds_of(explored, system, measure, times, runner, OVERRUN * seconds)
        if bounds.gap <= min(LEAK_MARGIN * gaps.aimed, gaps.accepted) or explored.leak > search.tolerance:
            break
        search = search._replace(tolerance=explored.leak * gaps.aimed / bounds.gap / LEAK_MARGIN)
    if bounds is None or bounds.gap > gaps.accepted:
        raise TooLargeError(f"the exact chain of this tree is past the limit of {limit:,} states; use --method guided")
    return bounds._replace(seconds=bounds.seconds + exploring_seconds(system, bounds.states))


def whole_chain(layout: Layout, runner: Runner, limit: int, *, absorbing: bool) -> Chain:
    """For the long run, where no state is negligible."""
    CHAIN.require(layout.tree)
    explored = explore(layout.system, Search(find_lumping(layout), 1.0, absorbing, limit, 0.0), limit, runner)
    if explored.leak:
        raise TooLargeError(f"the exact chain of this tree is past the limit of {limit:,} states")
    if (chain := chain_of(explored, layout.system)).visits or chain.delay:
        raise TooLargeError("with a delay or with visits at fixed times, the chain has no long run of its own")
    return chain
