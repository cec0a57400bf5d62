"""The spans of time in which scenarios end, each with the plan from which its own are drawn."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ftis.methods.scenario import plan
from ftis.methods.scenario.endings import middles_of
from ftis.methods.scenario.model import Model
from ftis.methods.scenario.plan import AT_ANY_STATE, CHANCE, FREQUENCY, ROUGH, TUNED, Drawn, Plan
from ftis.methods.scenario.replay import sample_scenarios
from ftis.methods.scenario.tables import node_values
from ftis.methods.scenario.tuning import Factors
from ftis.methods.shared.increments import Strata
from ftis.model.measures import HAS_FAILED
from ftis.process.clocks import ClockRules
from ftis.process.system import System
from ftis.runtime.arrays import TINY, Array, Stop, new_stop
from ftis.runtime.compiled import prepare
from ftis.runtime.runner import split
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Accumulator
from ftis.sampling.moments import RUN

KEPT_BYTES = 2**24  # of the scenarios that one piece keeps
EVEN_SHARE = 0.03  # of the draws goes to all cells that can hold a scenario, in case the rough frequency is far off
WIDE_EVEN_SHARE = 0.5  # the same for wide scenarios
LEAST_LOGGED = 200  # beside twice the steps that a history is expected to take


@dataclass(frozen=True)
class Stratum:
    system: System
    rules: ClockRules
    plan: Plan
    most: tuple[int, int]
    run_size: int
    logged: int  # failures of a history that the weight of a wide scenario can count
    key: np.uint64

    def _arguments(self, kept: Drawn | None) -> tuple[Any, ...]:
        workspace = plan.new_workspace(self.system, self.plan, self.run_size, self.most)
        kept = kept or plan.new_drawn(0, self.most)
        return (
            self.system,
            self.plan,
            *plan.new_steppers(self.system, self.rules, self.logged),
            workspace,
            kept,
            self.key,
        )

    def prepare(self) -> None:
        prepare(sample_scenarios, *self._arguments(None), 0, np.zeros(0, RUN), new_stop())

    def runs(self, piece: tuple[int, int], stop: Stop, kept: Drawn | None = None) -> NDArray[Any]:
        """Those that are done."""
        runs = np.zeros(piece[1], RUN)
        arguments: Any = *self._arguments(kept), piece[0], runs, stop
        return runs[: sample_scenarios(*arguments)]

    def draw(self, piece: tuple[int, int], stop: Stop) -> Accumulator:
        return Accumulator.of(self.runs(piece, stop), np.ones(1), False)

    def kept_pieces(self, scenarios: int) -> list[tuple[int, int]]:
        size = self.run_size * (plan.MEMBER.itemsize * self.most[0] + 4 * self.most[1])
        return split(0, max(scenarios // self.run_size, 2), KEPT_BYTES // size, 2)

    def keep(self, piece: tuple[int, int], stop: Stop) -> tuple[Drawn, int]:
        """The scenarios with their weights, and their number."""
        kept = plan.new_drawn(piece[1] * self.run_size, self.most)
        return kept, len(self.runs(piece, stop, kept)) * self.run_size


def _shares(model: Model, cells: NDArray[Any], tops: Array) -> tuple[Array, Array, float]:
    """Cumulative, for usual and for wide scenarios; and the rough value of all the cells. `tops` is the top's
    (table, CHANCE or FREQUENCY)."""
    kind, has_width = CHANCE if cells["ending"][0] == AT_ANY_STATE else FREQUENCY, cells["width"] > 0
    density, times = tops[cells["table"], kind], np.maximum(middles_of(cells), TINY)
    if has_width.any() and not model.problem.is_timed:
        density = np.exp(
            np.interp(np.log(times), np.log(model.tables.times), np.log(np.maximum(tops[:-1, kind], TINY)))
        )
    if has_width.any() and kind == FREQUENCY:
        density = density * np.minimum(times / model.tables.times.min(), 1) ** (
            model.outages.components["power"].min() - 1
        )
    masses = density * np.where(has_width, cells["width"], 1)
    even = np.where(has_width, cells["width"] / (cells["width"].sum() or 1), 1 / max((~has_width).sum(), 1))
    even = even * (density > 0) if density.any() else even
    usual, wide = (
        (1 - share) * masses / (masses.sum() or 1) + share * even / even.sum()
        for share in (EVEN_SHARE, WIDE_EVEN_SHARE)
    )
    return np.cumsum(usual) / usual.sum(), np.cumsum(wide) / wide.sum(), float(masses.sum())


def build_strata(
    model: Model, seed: int, factors: Factors, shares: tuple[float, ...], purpose: str, wide_share: float = 0.0
) -> Strata:
    problem, leaves = model.problem, model.tables.leaves * np.exp(factors.leaves)[:, None]
    leaves[..., FREQUENCY] *= np.exp(factors.last)
    values = np.concatenate([model.values, node_values(model.diagrams, leaves, model.values[ROUGH])[None]])
    branches = np.ascontiguousarray(np.cumsum(values[:, :, model.diagrams.tops], axis=2).transpose(0, 1, 3, 2))
    strata, expected, spans = [], [], model.endings.spans
    tops = branches[TUNED, :, :, -1] * np.exp(factors.tables)[:, None]
    if problem.measure.target == HAS_FAILED and tops[-1, CHANCE]:
        spans = [np.array([(0.0, 0.0, len(tops) - 1, AT_ANY_STATE)], plan.CELL), *spans]
    proposals = np.array(shares), values, branches, model.tables.exit_rates, np.exp(factors.order)
    common = model.diagrams, model.outages, model.relatives, wide_share, *proposals
    logged = int(2 * model.history_steps) + LEAST_LOGGED if wide_share else 0
    for cells, end in zip(spans, [0.0, *problem.times.tolist()][-len(spans) :], strict=True):
        usual, wide, total = _shares(model, cells, tops)
        drawn, key = Plan(*common, cells, usual, wide, problem.measure.target), stream_key(seed, purpose, end)
        strata.append(
            Stratum(problem.layout.system, problem.clock_rules, drawn, model.most, model.run_size, logged, key)
        )
        expected.append(max(total, TINY))
    return Strata(list(strata), np.array(expected), 0.0, model.run_size)


def joined(strata: Strata, shares: Array) -> Stratum:
    """One stratum that draws from all in these proportions. Its weights estimate the sum of their values."""
    plans = [cast(Stratum, stratum).plan for stratum in strata.strata]
    masses = [np.diff(own.cumulative, prepend=0) * share for own, share in zip(plans, shares, strict=True)]
    cells, cumulative = np.concatenate([own.cells for own in plans]), np.cumsum(np.concatenate(masses)) / shares.sum()
    return replace(
        cast(Stratum, strata.strata[-1]),
        plan=plans[-1]._replace(cells=cells, cumulative=cumulative, wide_cumulative=cumulative),
    )
