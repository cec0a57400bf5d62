"""Measures of being down, by simulation: biased runs to the first failure, and true rates from there on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, Stop
from ftis.core.compiled import prepare
from ftis.core.curve import Curve, points_of
from ftis.core.streams import new_stream, stream_key
from ftis.core.tally import Tally
from ftis.dynamics.system import new_scratch
from ftis.estimation.horizons import Rung, WantsMore, curve_of, sample_ladder
from ftis.estimation.pilots import Pilots
from ftis.estimation.solvers import note_circuit
from ftis.simulation.aftermath import DOWN_AT_END, weigh_aftermath
from ftis.simulation.sampler import RUN
from ftis.simulation.simulator import Simulator

END_WORDS = 2**19


class _Continued(Simulator):
    """A simulator whose runs' weights are scaled by a quantity of their aftermath."""

    def __init__(self, base: Simulator, quantity: int) -> None:
        super().__init__(base.system, base.guide, base.multipliers)
        self.quantity = quantity

    @property
    def is_plain(self) -> bool:
        return False

    def _arguments(
        self, key: np.uint64, first: int, horizon: float, runs: Any, ends: Any, stop: Stop
    ) -> tuple[Any, ...]:
        own = (
            new_scratch(self.system),
            new_stream(),
            stream_key(int(key), "aftermath"),
            first,
            float(horizon),
            self.quantity,
        )
        return self.system, *own, runs, ends, np.zeros(self.events), stop

    def prepare(self) -> None:
        super().prepare()
        prepare(
            weigh_aftermath,
            *self._arguments(np.uint64(0), 0, 1, np.empty(0, RUN), np.zeros((0, 0), np.int64), np.zeros(1, np.int64)),
        )

    def run(
        self, horizon: float, key: np.uint64, first: int, count: int, stop: Stop, *_: Any, **__: Any
    ) -> tuple[NDArray[Any], Array]:
        ends, parts = (
            np.empty((max(min(END_WORDS // len(self.system.initial), count), 1), len(self.system.initial)), np.int64),
            [],
        )
        for start in range(first, first + count, len(ends)):
            runs, traces = super().run(horizon, key, start, min(len(ends), first + count - start), stop, ends=ends)
            parts.append(runs[: weigh_aftermath(*self._arguments(key, start, horizon, runs, ends, stop))])
        return np.concatenate(parts), traces


def aftermath_rungs(pilots: Pilots, quantity: int, wants_more: WantsMore | None = None) -> list[Rung]:
    rungs = []
    for time in pilots.problem.times[::-1]:
        choice, empty = pilots.choose(np.array([time])), Tally.empty(1)
        continued = choice._replace(simulator=_Continued(choice.simulator, quantity), reference=None)
        rungs.append(Rung(np.array([time]), continued, empty, points_of(empty, False)))
    sample_ladder(pilots, rungs, wants_more)
    return rungs


def unavailability_curve(pilots: Pilots, wants_more: WantsMore | None) -> Curve:
    curve = curve_of(pilots, aftermath_rungs(pilots, DOWN_AT_END, wants_more))
    if pilots.method == "constant":
        curve.points = [point.unsupported() for point in curve.points]
        curve.warnings.append("nothing checks constant biasing for this measure; use --method guided")
    note_circuit(pilots.problem, curve)
    return curve
