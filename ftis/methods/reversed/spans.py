"""The spans of reversed runs: for each time, a plan for drawing the top's failures since the time before."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ftis.logic.circuit import Circuit
from ftis.methods.exact.diagram import cases_at_once
from ftis.methods.problem import Problem
from ftis.methods.reversed.reversal import Plan, new_workspace, sample_reversed
from ftis.methods.shared.circuit import surrogate_of
from ftis.process.system import System
from ftis.runtime.arrays import TINY, Array, Stop, new_stop
from ftis.runtime.compiled import prepare
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import Accumulator
from ftis.sampling.moments import RUN

EVEN_SHARE = 0.01  # of the draws goes to every cell by its width, in case the grid has missed a peak
# Where in a span the cells' edges lie: even steps, and finer ones at its start, where the frequency changes fastest.
GRID = np.unique(np.concatenate([np.linspace(0, 1, 33), np.geomspace(1e-9, 1, 37)]))


@dataclass(frozen=True)
class Span:
    system: System
    plan: Plan
    key: np.uint64

    def _arguments(self) -> tuple[Any, ...]:
        return self.system, self.plan, new_workspace(self.system, self.plan), self.key

    def prepare(self) -> None:
        prepare(sample_reversed, *self._arguments(), 0, np.zeros(0, RUN), new_stop())

    def draw(self, piece: tuple[int, int], stop: Stop) -> Accumulator:
        runs = np.zeros(piece[1], RUN)
        arguments: Any = *self._arguments(), piece[0], runs, stop
        done = sample_reversed(*arguments)
        return Accumulator.of(runs[:done], self.plan.edges[-1:], False)


def _bare_plan(circuit: Circuit, problem: Problem) -> Plan:
    """Without its cells."""
    levels = np.full(circuit.first_node + len(circuit.nodes), np.iinfo(np.int32).max, np.int32)
    conditions = circuit.nodes[:, 0].tolist()
    for start, output, order in circuit.modules:
        own = conditions[start - circuit.first_node : output + 1 - circuit.first_node]
        levels[start : output + 1] = [order[condition] for condition in own]
    initial = np.zeros(circuit.leaves)
    initial[: len(problem.tree.events)] = [event.probability for event in problem.tree.events]
    return Plan(circuit.nodes, levels, circuit.top, initial, np.zeros(0), np.zeros(0))


def _frequencies(problem: Problem, times: Array) -> Array:
    circuit, parts = surrogate_of(problem).circuit, []
    for chunk in np.array_split(times, -(-len(times) // cases_at_once(circuit))):
        chance, frequency = surrogate_of(problem).leaf_measures(chunk)
        parts.append(
            (np.maximum(circuit.birnbaum(circuit.probabilities(chance, 1 - chance)), 0) * frequency).sum(axis=0)
        )
    return np.concatenate(parts)


def plan_spans(problem: Problem, seed: int) -> tuple[list[Span], Array, float]:
    """With the failures that are expected in each, and the chance that the top is down at time 0."""
    circuit, spans, expected = surrogate_of(problem).circuit, [], []
    grid = np.unique(np.concatenate([problem.times[-1] * GRID[1:], problem.times[0] * GRID[1::4]]))
    bare, logs = _bare_plan(circuit, problem), np.log(np.maximum(_frequencies(problem, grid), TINY))
    for start, end in zip([0, *problem.times[:-1]], problem.times, strict=True):
        edges = np.unique(np.append(start + (end - start) * GRID[:-1], end))
        ends = np.exp(np.interp(np.log(np.maximum(edges, grid[0])), np.log(grid), logs))
        masses = (ends[1:] + ends[:-1]) / 2 * np.diff(edges)
        shares = (1 - EVEN_SHARE) * masses / (masses.sum() or 1) + EVEN_SHARE * np.diff(edges) / (end - start)
        plan = bare._replace(edges=edges, cumulative=np.cumsum(shares) / shares.sum())
        spans.append(Span(problem.layout.system, plan, stream_key(seed, "reversed", float(end))))
        expected.append(max(masses.sum(), TINY))
    at_start = circuit.probabilities(bare.initial[:, None], 1 - bare.initial[:, None])[circuit.top, 0, 0]
    return spans, np.array(expected), float(at_start)
