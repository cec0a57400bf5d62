"""Drawing which failures make up a scenario, and their order."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.logic.circuit import FIRST_LEAF
from ftis.methods.scenario.plan import (
    AT_A_FAILURE,
    AT_ANY_STATE,
    CHANCE,
    EVEN,
    FREQUENCY,
    IN_ORDER,
    INITIAL,
    OWN,
    PAST,
    ROUGH,
    TUNED,
    Diagrams,
    Plan,
    Workspace,
)
from ftis.process.system import System
from ftis.runtime.arrays import Array
from ftis.runtime.compiled import inner_kernel, kernel
from ftis.runtime.streams import find_in_cumulative, uniform

LEAST_LACK = 0.02  # the least rough chance that a condition is false, so that no path is left out
ANY_ORDER = 0.02  # of the choices of the next member ignore every rule, for the same reason
# A wide scenario trusts neither the tuning nor the rules of order: its shares of the proposals, and of any order.
WIDE_SHARES, WIDE_ANY_ORDER = np.array([0.2, 0.6, 0.2]), 0.3
TUNED_RANKS = 2  # from the last member back; they settle the whole order of most scenarios
OUT_OF_ORDER = 1e-12  # the weight of an order against a priority gate, which is drawn only if no other is left
MASK_BITS = 62  # further members are drawn without the rules of order
SHARED_WINDOW = 0.4  # a member waits about this share of the longest outage among the members of its crew


@inner_kernel
def _lack(chance: float) -> float:
    return max(1 - chance, LEAST_LACK)


@kernel
def fill_values(nodes: NDArray[Any], values: Array, rough: Array) -> None:
    """From the leaves' values in each table, those of the nodes. The frequency sums over the true paths, each with
    one of its members as the last. That a condition is false has its rough chance in every proposal."""
    first = values.shape[1] - len(nodes)
    for table in range(len(values)):
        own = values[table]
        for node in range(len(nodes)):
            condition = nodes[node, 0]
            high = nodes[node, 1]
            low = nodes[node, 2]
            for kind in range(2):
                if_low = _lack(rough[table, condition, CHANCE]) * own[low, kind]
                own[first + node, kind] = own[condition, CHANCE] * own[high, kind] + if_low
            own[first + node, FREQUENCY] += own[condition, FREQUENCY] * own[high, CHANCE]


@kernel
def fill_slopes(nodes: NDArray[Any], values: Array, rough: Array, slopes: Array) -> None:
    """Given 1 at the tops, the derivative of their chances by the value of each node and leaf, in one table."""
    first = len(values) - len(nodes)
    for node in range(len(nodes) - 1, -1, -1):
        condition = nodes[node, 0]
        high = nodes[node, 1]
        low = nodes[node, 2]
        slopes[condition] += slopes[first + node] * values[high, CHANCE]
        slopes[high] += slopes[first + node] * values[condition, CHANCE]
        slopes[low] += slopes[first + node] * _lack(rough[condition, CHANCE])


@inner_kernel
def _path_density(shares: Array, totals: Array, even: float, tuned: float) -> float:
    """Over the path's rough chance, on which the two other proposals have these factors."""
    return shares[ROUGH] / totals[ROUGH] + shares[EVEN] * even / totals[EVEN] + shares[TUNED] * tuned / totals[TUNED]


@inner_kernel
def draw_path(plan: Plan, workspace: Workspace, row: int) -> bool:
    """With its members, in no order yet. False if there is none."""
    scenario = workspace.drawn.scenarios[row]
    diagrams = plan.diagrams
    stack = workspace.stack
    kind = CHANCE if scenario.ending == AT_ANY_STATE else FREQUENCY
    pick = uniform(workspace.stream)
    if scenario.is_wide:
        proposal = int(pick >= WIDE_SHARES[ROUGH]) + int(pick >= 1 - WIDE_SHARES[TUNED])
    else:
        proposal = int(pick >= plan.shares[ROUGH]) + int(pick >= 1 - plan.shares[TUNED])
    values = plan.values[proposal, scenario.table]
    rough = plan.values[ROUGH, scenario.table]
    cumulative = plan.branch_cumulative[proposal, scenario.table, kind]
    first = FIRST_LEAF + len(diagrams.leaves)
    branches = len(diagrams.tops)
    branch = find_in_cumulative(cumulative, 0, branches, uniform(workspace.stream) * cumulative[branches - 1])
    scenario.branch = branch
    scenario.members = 0
    scenario.path = 0
    if not values[diagrams.tops[branch], kind] > 0:
        return False
    stack[0] = 2 * diagrams.tops[branch] + kind
    depth = 1
    log_rough = 0.0
    rates = 0.0
    even = 1.0
    tuned = 1.0
    even_rates = 0.0
    tuned_rates = 0.0
    while depth:
        depth -= 1
        index = stack[depth] >> 1
        wanted = stack[depth] & 1
        lacks = 1.0
        while index >= first:
            node = index - first
            condition = diagrams.nodes[node, 0]
            high = diagrams.nodes[node, 1]
            low = diagrams.nodes[node, 2]
            as_last = values[condition, FREQUENCY] * values[high, CHANCE] if wanted == FREQUENCY else 0.0
            as_true = as_last + values[condition, CHANCE] * values[high, wanted]
            as_false = _lack(rough[condition, CHANCE]) * values[low, wanted]
            target = uniform(workspace.stream) * (as_true + as_false)
            if target < as_true or not as_false:
                is_last = target < as_last
                stack[depth] = 2 * condition + is_last
                depth += 1
                index = high
                wanted = CHANCE if is_last else wanted
            else:
                workspace.drawn.paths[row, scenario.path] = 2 * condition
                scenario.path += 1
                index = low
                lacks *= _lack(rough[condition, CHANCE])
        log_rough += math.log(lacks * (rough[index, CHANCE] if index >= FIRST_LEAF else 1.0))
        if index < FIRST_LEAF:
            continue
        workspace.drawn.paths[row, scenario.path] = 2 * index + 1
        scenario.path += 1
        leaf = diagrams.leaves[index - FIRST_LEAF]
        chance = rough[index, CHANCE]
        even_chance = plan.values[EVEN, scenario.table, index, CHANCE]
        even *= even_chance / chance
        even_rates += plan.values[EVEN, scenario.table, index, FREQUENCY] / even_chance
        tuned_chance = plan.values[TUNED, scenario.table, index, CHANCE]
        tuned *= tuned_chance / chance
        tuned_rates += plan.values[TUNED, scenario.table, index, FREQUENCY] / tuned_chance if tuned_chance else 0.0
        if leaf.kind <= PAST:
            member = workspace.drawn.members[row, scenario.members]
            scenario.members += 1
            member.leaf = index - FIRST_LEAF
            member.event = leaf.event
            member.lasting = leaf.other
            member.rate = 0.0 if leaf.kind == INITIAL else plan.exit_rates[scenario.table, index - FIRST_LEAF]
            member.shift = leaf.shift
            member.is_forced = 0
            member.unqueued = 0.0
            member.last_share = 0.0
            member.second_share = 0.0
        rates += rough[index, FREQUENCY] / chance
    if kind == FREQUENCY:
        even *= even_rates / rates
        tuned *= tuned_rates / rates
    totals = plan.branch_cumulative[:, scenario.table, kind, branches - 1]
    density = _path_density(plan.shares, totals, even, tuned)
    scenario.log_rough -= math.log(density)
    scenario.log_wider += math.log(_path_density(WIDE_SHARES, totals, even, tuned) / density)
    scenario.log_weight = scenario.log_rough - log_rough - (math.log(rates) if kind == FREQUENCY else 0.0)
    return True


@inner_kernel
def _mask(diagrams: Diagrams, workspace: Workspace, start: int, stop: int) -> int:
    mask = 0
    for link in range(start, stop):
        mask |= workspace.masks[diagrams.links[link]]
    return mask


@inner_kernel
def _collect_rules(plan: Plan, workspace: Workspace, row: int) -> int:
    """First, for each member, the members that must be down for it to age. Then the neighbours under priority gates.
    Returns the number of rules."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    rules = workspace.rules
    diagrams = plan.diagrams
    count = scenario.members
    for place in range(min(scenario.members, MASK_BITS)):
        workspace.masks[members[place].event] |= 1 << place
    for place in range(scenario.members):
        component = plan.outages.components[members[place].event]
        own = workspace.masks[members[place].event]
        rules[place, 0] = _mask(diagrams, workspace, component.start, component.stop) & ~own
        members[place].is_idle = component.stop > component.start and not rules[place, 0]
    for step in range(scenario.path):
        entry = workspace.drawn.paths[row, step]
        if entry & 1 and diagrams.leaves[(entry >> 1) - FIRST_LEAF].kind == IN_ORDER:
            leaf = diagrams.leaves[(entry >> 1) - FIRST_LEAF]
            before = count
            left = 0
            for link in range(leaf.start, leaf.stop):
                right = _mask(diagrams, workspace, diagrams.links[link], diagrams.links[link + 1])
                if not right:
                    count = before
                    break
                if left:
                    rules[count, 0] = left
                    rules[count, 1] = right
                    count += 1
                left = right
    for place in range(scenario.members):
        workspace.masks[members[place].event] = 0
    return count


@inner_kernel
def _share_windows(system: System, plan: Plan, members: NDArray[Any], count: int) -> None:
    for place in range(count):
        queue = system.events[members[place].lasting].queue
        for other in range(count if queue else 0):
            if system.events[members[other].lasting].queue == queue and members[other].rate > 0:
                members[place].rate = min(members[place].rate, members[other].rate / SHARED_WINDOW)


@inner_kernel
def _tune_weights(plan: Plan, members: NDArray[Any], weights: Array, count: int, rank: int, total: float) -> float:
    """Returns their new total. The old shares are noted, so that any other factors can be judged on this scenario."""
    tuned = 0.0
    for place in range(count):
        if rank:
            members[place].second_share = weights[place] / total
        else:
            members[place].last_share = weights[place] / total
        weights[place] *= plan.order_factors[members[place].leaf]
        tuned += weights[place]
    return tuned


@inner_kernel
def _rank_chance(weight: float, total: float, left: int, any_order: float) -> float:
    """That a member of this weight is the next of so many that are left."""
    return any_order / left + (1 - any_order) * weight / total if total > 0 else 1 / left


@inner_kernel
def draw_order(system: System, plan: Plan, workspace: Workspace, row: int) -> None:
    """From the latest member back, each in proportion to the rate at which its outages end, as far as the dynamic gates
    allow. Those that date from time 0 come out last."""
    scenario = workspace.drawn.scenarios[row]
    members = workspace.drawn.members[row]
    rules = workspace.rules
    count = scenario.members
    weights = workspace.weights
    placed = 0
    timed = 0
    chance = 1.0
    rule_count = _collect_rules(plan, workspace, row)
    _share_windows(system, plan, members, count)
    for place in range(count):
        timed += members[place].rate > 0
        members[place].cell = -1 if members[place].rate > 0 else count  # its rank, until it gets its cell
    for rank in range(timed):
        total = 0.0
        for place in range(count):
            bit = 1 << place if place < MASK_BITS else 0
            weight = members[place].rate * (members[place].cell < 0)
            for rule in range(count, rule_count if weight else 0):
                if _breaks(rules[rule, 0], rules[rule, 1], placed, bit):
                    weight *= OUT_OF_ORDER
            for other in range(count if weight else 0):
                if rules[other, 0] & bit and members[other].cell < 0 and not members[other].is_idle:
                    weight *= plan.outages.components[members[other].event].idle
            is_past = plan.diagrams.leaves[members[place].leaf].kind != OWN
            weights[place] = weight * (OUT_OF_ORDER if is_past and not rank and scenario.ending == AT_A_FAILURE else 1)
            total += weights[place]
        if rank < TUNED_RANKS and total > 0:
            total = _tune_weights(plan, members, weights, count, rank, total)
        target = uniform(workspace.stream)
        chosen = -1
        any_order = WIDE_ANY_ORDER if scenario.is_wide else ANY_ORDER
        for place in range(count):
            if members[place].cell < 0 and (target >= 0 or chosen < 0):
                chosen = place
                target -= _rank_chance(weights[place], total, timed - rank, any_order)
        own = _rank_chance(weights[chosen], total, timed - rank, ANY_ORDER)
        if plan.wide_share:
            scenario.log_wider += math.log(_rank_chance(weights[chosen], total, timed - rank, WIDE_ANY_ORDER) / own)
        bit = 1 << chosen if chosen < MASK_BITS else 0
        members[chosen].cell = rank
        chance *= own
        for other in range(count):
            members[other].is_idle |= rules[other, 0] & bit != 0 and members[other].cell < 0
        placed |= bit
        if chance < 1e-100 or rank == timed - 1:  # long before the product underflows
            scenario.log_weight -= math.log(chance)
            chance = 1.0
    _sort_by_rank(system, plan, members, count)


@inner_kernel
def _breaks(left: int, right: int, placed: int, bit: int) -> bool:
    """Whether this member would complete the left child after the right one."""
    return left & bit != 0 and right & bit == 0 and (left | right) & placed == 0


@inner_kernel
def _sort_by_rank(system: System, plan: Plan, members: NDArray[Any], count: int) -> None:
    """And note who finds every repairer taken by earlier members."""
    spare = len(members) - 1
    for place in range(count):
        while members[place].cell < count and members[place].cell != place:
            rank = members[place].cell
            members[spare] = members[rank]
            members[rank] = members[place]
            members[place] = members[spare]
    for place in range(count):
        event = system.events[members[place].lasting]
        ahead = 0
        for other in range(place + 1, count if event.queue else 0):
            ahead += system.events[members[other].lasting].queue == event.queue
        members[place].is_waiting = event.queue != 0 and ahead >= event.servers
