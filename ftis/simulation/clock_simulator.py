"""The sampler with clocks as Python sees it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, Stop, new_stop, padded
from ftis.core.moments import RUN
from ftis.core.progress import loading
from ftis.core.tally import prepare_tallies
from ftis.dynamics.clocks import Clockwork, new_clocks
from ftis.dynamics.laws import EXPONENTIAL, GAMMA, WEIBULL
from ftis.dynamics.system import PART
from ftis.guide.correction import PACE, REPAIR_ROWS
from ftis.simulation.clock_sampler import Timing, sample_clocks
from ftis.simulation.push import PUSH
from ftis.simulation.sampler import COUNTS, expected_in, taken_in
from ftis.simulation.simulator import Simulator


@dataclass(frozen=True, eq=False)
class ClockSimulator(Simulator):
    work: Clockwork = field(kw_only=True)
    temper: float = 1.0

    def _timing(self) -> Timing:
        lives = self.work.lives
        young = np.flatnonzero(np.isin(lives["family"], (WEIBULL, GAMMA)) & (lives["first"] < 1))
        memory = new_clocks(self.system), padded(np.zeros(1, PUSH)), padded(np.zeros(self.events))
        return Timing(self.work, *memory, young, bool((lives["family"] != EXPONENTIAL).any()), self.temper)

    def with_multipliers(self, multipliers: Array) -> Simulator:
        """Repairs keep their own laws. The push is planned from the twin's rates, and no count says how their total
        should change."""
        kept = multipliers[:PACE]
        return super().with_multipliers(np.where(np.isin(np.arange(len(kept)), REPAIR_ROWS)[:, None], 1.0, kept))

    def prepare(self) -> None:
        if not sample_clocks.signatures:  # type: ignore[attr-defined]
            with loading():
                arguments = self._arguments(0.0, np.uint64(0), 0, new_stop())
                sample_clocks(*arguments, self._timing(), np.empty(0, RUN), np.zeros((0, 0, 0)))
        prepare_tallies()

    def run(
        self, horizon: float, key: np.uint64, first: int, count: int, stop: Stop, traced: int = 0
    ) -> tuple[NDArray[Any], Array]:
        runs, traces = np.empty(count, RUN), np.zeros((count if traced else 0, COUNTS + 2 * traced, self.events))
        done = sample_clocks(*self._arguments(horizon, key, first, stop), self._timing(), runs, traces)
        if traced:  # only failures have a rate to tune
            is_fixed = np.isin(np.arange(traced), REPAIR_ROWS)[:, None] | (self.system.events["role"] != PART)
            expected_in(traces)[:, is_fixed] = taken_in(traces)[:, is_fixed]
        return runs[:done], traces[:done]
