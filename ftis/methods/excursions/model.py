"""What excursions know of a system before they start: its stand-in, and the groups and the laws of its parts."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.lengths import (
    CELLS,
    LAW_SIZE,
    MEDIAN_CELL,
    TAIL_CELL,
    TAIL_HAZARD,
    can_be_tilted,
    fill_cells,
)
from ftis.methods.excursions.levels import LEAST_CHANCE, STRIDE, WINDOWS, Levels, fill_levels_alone, working_memory
from ftis.methods.excursions.network import CLASSES, Singles
from ftis.methods.excursions.rate_sums import NONE, RateSums, build_rate_sums
from ftis.methods.excursions.stand_in import StandIn, build_stand_in, ignores_order
from ftis.methods.excursions.thinning import peak_age
from ftis.methods.problem import Problem
from ftis.model.operations import WEEK, LoadShare
from ftis.process.clocks import ClockRules
from ftis.process.laws import EXPONENTIAL, FIXED, law_row
from ftis.process.system import JOB, ORDER, PART, System
from ftis.runtime.arrays import TINY, Array, records

# `group` is that of its crew and class, and `slot` its place among the rates; NONE for what the stepper times itself.
# A part that several gates share also has a `shared_slot`, where its rate counts `importance` times. `law` is the row
# of its repair's cells. `repair` is the mean of that repair, and `typical` its usual failure rate. Its
# hazard is raised by the factor `boost`.
PART_FACTS = records("crew group slot shared_slot law ages", "repair typical peak importance spread tail boost")
# `queue` is its slot in the state, and `window` the one of the levels in which its parts wait. The last crew stands for
# all the parts that have none.
CREW_FACTS = records("servers queue window shift", "repair")
# Of a stock: its items, the mean lead time, and the usual rate of requests.
STOCK_FACTS = records("count", "lead rate")
# `unit` is the mean length of a repair, and `shortest` the first window. The `spread` of the lengths is their mean
# square over the square of their mean. `shared_level` is the log of the level that shared parts give.
# `rate` is the usual one of all failures, and `power` that of the steepest shared load.
FIGURES = records("inputs has_floor is_operated", "unit shortest spread tail shared_level rate power")
# The windows, in mean repairs. The first is the same for all parts. The others add a wait to each part's own time down:
# three for all parts, and then four in which only the parts of some crews wait.
SHORTEST, WAITS, CREW_WAIT = 0.5, (0.0, 4.0, 24.0), 8.0
COMMON_WINDOWS = 1 + len(WAITS)
# A part's class goes by its long times down, in mean repairs: its `tail`, which is the mean of an exponential law with
# as long a tail; or this share of its mean time down, if that is more.
CLASS_EDGES, MEAN_SHARE = (0.7, 1.6, 5.0), 0.55
UNLIMITED_SERVERS = 2**30
LOG_REACH = 50.0  # a shared level is at least minus this
EVEN_SHARE = 0.2  # of the failures that are pointed at shared parts ignore their levels
COMMON_INPUTS, CREW_INPUTS, LEADING_CREWS = 40, 23, 3
OPERATION_INPUTS = 17
LEAD_WAITS = (0.25, 1.0)  # in lead times; the least waits in the last two common windows, for a part with a stock


class Model(NamedTuple):
    system: System
    rules: ClockRules  # in which the parts whose failures are proposed live for ever
    lives: NDArray[Any]  # the true ones
    stand_in: StandIn
    chances: Array  # by event and window
    exposures: Array  # the part of those that grows with the failure rates
    parts: NDArray[Any]
    crews: NDArray[Any]
    rate_sums: RateSums  # the groups by crew and class, and then that of the shared parts
    edges: Array
    tables: Singles
    figures: NDArray[Any]
    stocks: NDArray[Any]


def _jobs(system: System) -> NDArray[np.intp]:
    """For each event, the one that stands for its repair."""
    events = system.events
    return np.where((events["role"] == PART) & (events["partner"] >= 0), events["partner"], np.arange(len(events)))


def _crews(system: System, rules: ClockRules, parts: NDArray[Any], rates: Array) -> NDArray[Any]:
    """Also gives each event its crew. A part that a visit has to find counts for the crew of its job."""
    events = system.events
    queues = events["queue"][_jobs(system)]
    numbers = np.unique(queues[queues > 0])
    parts["crew"] = np.where(queues > 0, np.searchsorted(numbers, queues), len(numbers))
    crews = np.zeros(len(numbers) + bool(((queues == 0) & (rates > 0)).any() or not len(numbers)), CREW_FACTS)
    parts["crew"] = np.minimum(parts["crew"], len(crews) - 1)
    crews["servers"] = UNLIMITED_SERVERS
    crews["queue"][: len(numbers)] = numbers
    crews["servers"][parts["crew"][events["queue"] > 0]] = events["servers"][events["queue"] > 0]
    crews["shift"] = NONE
    crews["shift"][parts["crew"][events["queue"] > 0]] = rules.events["shift"][events["queue"] > 0]
    for index, stock in enumerate(system.stocks):  # its orders count for the crew of its first part
        first = np.argmax(events["stock"] == index)
        parts["crew"][stock["orders_start"] : stock["orders_stop"]] = parts["crew"][first]
    totals = np.bincount(parts["crew"], rates * (parts["repair"] > 0), len(crews))
    crews["repair"] = np.bincount(parts["crew"], rates * parts["repair"], len(crews)) / (totals + TINY)
    order = np.argsort(-crews["repair"] * totals / crews["servers"], kind="stable")
    crews["window"][order] = COMMON_WINDOWS + np.arange(len(crews)) % (WINDOWS - COMMON_WINDOWS)
    return crews


def _chances(
    system: System, rates: Array, down: Array, leads: Array, windows: NDArray[Any], unit: float, horizon: float
) -> tuple[Array, Array]:
    events = system.events
    lengths = np.zeros((len(events), WINDOWS))
    lengths[:, 1:COMMON_WINDOWS] = np.array(WAITS) * unit
    last = slice(COMMON_WINDOWS - len(LEAD_WAITS), COMMON_WINDOWS)
    lengths[:, last] = np.maximum(lengths[:, last], np.outer(leads, LEAD_WAITS))
    lengths[np.arange(len(events)), windows] = CREW_WAIT * unit
    lengths = np.minimum(lengths + down[:, None], horizon)
    lengths[:, 0] = min(SHORTEST * unit, horizon)
    exposures = rates[:, None] * lengths
    chances = exposures.copy()
    for row in system.dependencies[(system.dependencies["is_start"] != 0)]:
        chances[system.links[row["start"] : row["stop"]]] += row["probability"]
    return chances.clip(LEAST_CHANCE, 1).ravel(), exposures.ravel()


def _cells(rules: ClockRules, parts: NDArray[Any], is_repaired: Any, units: Array) -> tuple[Array, Singles]:
    """By event, the length that counts as one mean repair."""
    is_tilted = is_repaired & can_be_tilted(rules.repairs)
    pairs = np.rec.fromarrays([rules.repairs, units], [("law", rules.repairs.dtype), ("unit", float)])
    distinct, rows = np.unique(pairs[is_tilted], return_inverse=True)
    laws = np.array(distinct["law"])
    edges, tables = np.zeros((len(laws), CELLS)), np.zeros((len(laws), LAW_SIZE), np.float32)
    fill_cells(laws, np.array(distinct["unit"]), edges, tables)
    parts["law"] = NONE
    parts["law"][is_tilted] = rows
    parts["spread"][is_tilted] = (tables[:, TAIL_CELL] - tables[:, MEDIAN_CELL])[rows]
    parts["tail"][is_tilted] = tables[rows, CELLS + TAIL_CELL] / TAIL_HAZARD
    return edges, tables


def _stocks(problem: Problem, rates: Array) -> NDArray[Any]:
    """One that is never refilled keeps a part waiting for the whole mission."""
    rows = []
    for stock in problem.tree.stocks:
        rate = rates[[problem.layout.own_node_of[name] for name in stock.members]].sum()
        rows.append((stock.lead.mean if stock.lead else problem.horizon, rate, stock.count))
    return np.array(rows, STOCK_FACTS)


def _shared_parts(stand_in: StandIn, is_proposed: Any) -> list[int]:
    """A level counts them once for each gate that has them, as if those were independent, and so overlooks them."""
    nodes, links = stand_in.nodes, stand_in.links
    ways = np.zeros(len(nodes))
    ways[stand_in.top] = 1
    for index in range(stand_in.top, len(is_proposed) - 1, -1):
        np.add.at(ways, links[nodes["start"][index] : nodes["stop"][index]], min(ways[index], 2))
    return np.flatnonzero((ways[: len(is_proposed)] > 1) & is_proposed).tolist()


def levels_of(model: Model, events: NDArray[np.intp]) -> tuple[Array, Array]:
    """The top's chances by window: while nothing is down, and while each of these events alone is."""
    nodes, found = len(model.stand_in.nodes), np.zeros((len(events), WINDOWS))
    levels = Levels(np.zeros(nodes * STRIDE), np.zeros(3 * nodes + 1, np.int32), 0, *working_memory(model.stand_in))
    fill_levels_alone(model.stand_in, levels, model.chances, events, found)
    return levels.values[model.stand_in.top * STRIDE :][:WINDOWS], found


def weigh_shared_parts(model: Model) -> Model:
    parts, shared = model.parts, np.flatnonzero(model.parts["shared_slot"] != NONE)
    model.figures["shared_level"] = -LOG_REACH
    if len(shared):
        rates, own = (parts["typical"] * parts["boost"])[shared], levels_of(model, shared)[1][:, 1]
        parts["importance"][shared] = own / (rates @ own) * rates.sum() + EVEN_SHARE * rates.mean() / rates
        model.figures["shared_level"] = max(math.log(rates @ own * model.figures["unit"][0] + TINY), -LOG_REACH)
    return model


def crew_loads(model: Model) -> Array:
    """The share of its time that each would have to work if no part ever waited; 0 where there is no crew."""
    work = np.bincount(model.parts["crew"], model.parts["typical"] * model.parts["repair"], len(model.crews))
    return work / model.crews["servers"] * (model.crews["servers"] != UNLIMITED_SERVERS)


def build_model(problem: Problem) -> Model:
    system, rules, horizon = problem.layout.system, problem.clock_rules, problem.horizon
    events = system.events
    parts, figures = np.zeros(len(events), PART_FACTS), np.zeros(1, FIGURES)
    rates = events["failure"] * (events["role"] == PART)
    is_proposed = (rates > 0) & (rules.lives["family"] != FIXED)
    jobs = _jobs(system)
    repairs = events["repair"][jobs]
    # A repair is counted in hours of the clock, with its call-out and the time between shifts.
    working = np.append(rules.shifts["days"] * rules.shifts["length"] / WEEK, 1.0)[rules.events["shift"][jobs]]
    work = np.where((events["role"] <= JOB) & (repairs > 0), 1 / (repairs + TINY), 0)
    parts["repair"] = np.minimum((work + rules.events["callout"][jobs] * (work > 0)) / working, horizon)
    down = 1 / (events["recovery"] + TINY) + np.maximum(parts["repair"] - work, 0)
    down = np.minimum(down, horizon / 2) * (events["role"] == PART)
    stocks = _stocks(problem, rates)
    leads = np.append(stocks["lead"], 0.0)[events["stock"][jobs]]
    mended = rates * (parts["repair"] > 0)
    unit = float(mended @ parts["repair"] / mended.sum()) if mended.any() else horizon / 4
    crews = _crews(system, rules, parts, rates)
    edges, tables = _cells(rules, parts, events["repair"] > 0, np.where(events["role"] == ORDER, leads, unit * working))
    parts["typical"], parts["ages"] = rates, is_proposed & (rules.lives["family"] != EXPONENTIAL)
    parts["peak"][parts["ages"] != 0] = [peak_age(law) for law in rules.lives[parts["ages"] != 0]]
    parts["tail"] = np.maximum(parts["tail"], MEAN_SHARE * parts["repair"] / unit)[jobs]
    longest = np.maximum(parts["tail"], MEAN_SHARE * down / unit)
    parts["group"] = parts["crew"] * CLASSES + np.searchsorted(CLASS_EDGES, np.maximum(longest, leads / unit))
    stand_in = build_stand_in(problem.layout)
    groups = [np.flatnonzero(is_proposed & (parts["group"] == group)).tolist() for group in range(len(crews) * CLASSES)]
    rate_sums, slots = build_rate_sums([*groups, _shared_parts(stand_in, is_proposed)])
    parts["slot"] = parts["shared_slot"] = NONE
    for group, own in enumerate(slots):
        parts["slot" if group < len(groups) else "shared_slot"][list(own)] = list(own.values())
    shares = mended / (mended.sum() + TINY)
    figures["unit"], figures["shortest"] = unit, min(SHORTEST * unit, horizon)
    figures["spread"] = math.log(shares @ (parts["repair"] / unit) ** 2 or 1)
    figures["tail"] = math.log(shares @ longest**3 or 1) / 3
    figures["inputs"] = 2 * math.ceil((COMMON_INPUTS + CREW_INPUTS * min(len(crews), LEADING_CREWS)) / 2)
    if len(stocks) or len(rules.shifts) or len(system.loads):
        figures["is_operated"], figures["rate"] = 1, rates.sum()
        figures["inputs"] = COMMON_INPUTS + CREW_INPUTS * LEADING_CREWS + OPERATION_INPUTS
        figures["power"] = max((share.power for share in problem.tree._all(LoadShare)), default=0.0)
    figures["has_floor"], parts["boost"] = not ignores_order(system), 1
    chances = _chances(system, rates, down, leads, crews["window"][parts["crew"]], unit, horizon)
    lives = rules.lives.copy()
    lives[is_proposed] = law_row(None)
    built: Any = stand_in, *chances, parts, crews, rate_sums, edges, tables, figures, stocks
    return weigh_shared_parts(Model(system, rules._replace(lives=lives), rules.lives, *built))
