"""The spans of reversed runs with clocks, with a factor on each part that pilots tune."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ftis.core.arrays import Array, Stop, new_stop, padded
from ftis.core.moments import RUN
from ftis.core.progress import report
from ftis.core.quadrature import GOLDEN
from ftis.core.runner import Runner, split
from ftis.core.streams import stream_key
from ftis.core.tally import Tally
from ftis.dynamics.clocks import Clockwork, new_clocks
from ftis.errors import attempt
from ftis.estimation.problem import Problem
from ftis.estimation.spans import Span, Spans, bare_plan, plan_spans
from ftis.simulation.clock_reversal import FORCED, Stage, sample_clock_reversed
from ftis.simulation.outages import Outages, build_outages
from ftis.simulation.reversal import new_slate
from ftis.tree.elements import Gate
from ftis.tree.model import dynamic_elements
from ftis.tree.rules import negations

# Points in a cell at which the frequency is read, as tests make it jump; and the draws that go evenly all the same.
PROBES, EVEN_SHARE = 8, 0.03
# Only spares differ much from their tables. A step is damped, as all parts of a cut set take it together.
STEPS, STEP_RUNS, STEP_POWER, STEP_PRIOR, STEP_SHARE, GOOD_VARIANCE = 5, 1500, 0.6, 3.0, 0.4, 0.4
FACTORS = (0.01, 10.0)  # so that no tuning can starve a way to fail


@dataclass(frozen=True)
class ClockSpan(Span):
    work: Clockwork
    outages: Outages

    def _kernel(self) -> tuple[Any, ...]:
        parts = len(self.outages.parts)
        memory = padded(np.zeros(parts, FORCED)), padded(np.zeros(parts, np.int32)), np.zeros((2, parts))
        stage = Stage(self.work, self.outages, new_clocks(self.system), *memory)
        return sample_clock_reversed, self.system, self.plan, new_slate(self.system, self.plan), stage

    def usage(self, piece: tuple[int, int], stop: Stop) -> tuple[Tally, Array]:
        kernel = self._kernel()
        return self.draw(piece, stop, kernel), kernel[-1].usage

    def mean_frequencies(self, edges: Array) -> Array:
        shares = (
            np.arange(PROBES) + (GOLDEN * np.arange(1, 1 + (len(edges) - 1) * PROBES) % 1).reshape(-1, PROBES)
        ) / PROBES
        runs, (sample, *arguments) = np.zeros(shares.size, RUN), self._kernel()
        runs["time"] = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
        sample(*arguments, self.key, -1, runs, new_stop())
        return np.exp(runs["log_weight"]).reshape(shares.shape).mean(axis=1)


def is_reversible_with_clocks(problem: Problem) -> bool:
    """The top must be a static, coherent function of parts that each fail at a hazard and are mended on their own."""
    tree, others = problem.tree, dynamic_elements(problem.tree)
    if negations(tree) or not all(isinstance(item, Gate) and item.kind == "spare" for item in others):
        return False
    if max(Counter(child for gate in others for child in gate.inputs).values(), default=0) > 1:
        return False
    for event, record in zip(tree.events, problem.layout.system.events, strict=False):
        family, shape = (event.life.family, event.life.parameters[0]) if event.life else ("", 1)
        # A cold spare would begin its life, where such a hazard is infinite, at a time that no table knows.
        is_young_spare = family in ("weibull", "gamma") and shape < 1 and record["awake"] and record["dormancy"] < 1
        if event.start or event.phases > 1 or family == "fixed" or is_young_spare:
            return False
    if any(event.probability for event in tree.events) and any(not item.offset for item in tree.schedules):
        return False
    return attempt(lambda: problem.static_circuit) is not None


def clock_spans(problem: Problem, runner: Runner, seed: int) -> Spans:
    circuit, outages = problem.static_circuit, build_outages(problem.layout, problem.times)
    for step in range(STEPS + 1):
        span = partial(ClockSpan, work=problem.clockwork, outages=outages)
        probe = span(problem.layout.system, bare_plan(circuit, problem), np.uint64(0))
        probe.prepare()
        spans = plan_spans(circuit, problem, seed, probe.mean_frequencies, span, EVEN_SHARE)
        if step == STEPS or not problem.has_dependence or runner.is_spent(STEP_SHARE):
            break
        report("tuning the biasing", step / STEPS)
        if (factors := _step(spans, runner, stream_key(seed, "factors", step))) is None:
            break
        outages = outages._replace(factors=np.clip(outages.factors * factors, *FACTORS))
    return spans


def _step(spans: Spans, runner: Runner, key: np.uint64) -> Array | None:
    """Toward forcing each part as often as the weights say that it fails. None if the runs are good as they are."""
    forced, needed, worst = STEP_PRIOR, STEP_PRIOR, 0.0
    for index in sorted({0, len(spans.spans) - 1}):
        trial: Any = replace(spans.spans[index], key=key)
        tallies, usages = zip(*runner.map(trial.usage, split(0, STEP_RUNS, STEP_RUNS), STEP_SHARE), strict=True)
        tally, usage = sum(tallies, Tally.empty(1)), np.sum(usages, axis=0)
        if tally.mean[0] > 0:
            weight = tally.effective_samples[0] / tally.count
            forced, needed = forced + weight * usage[0], needed + weight * usage[1] / tally.mean[0]
            worst = max(worst, tally.relative_variance[0])
    return np.asarray(needed / forced) ** STEP_POWER if worst > GOOD_VARIANCE else None
