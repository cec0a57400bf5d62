"""The sampler as Python sees it: a tree, a guide and multipliers, with working memory for each thread."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ftis.core.arrays import Array, padded
from ftis.core.compiled import call, prepare
from ftis.core.moments import add_moments
from ftis.core.progress import loading
from ftis.core.streams import new_stream
from ftis.dynamics.system import System, new_scratch
from ftis.guide.evaluation import new_board
from ftis.guide.rates import KINDS, TRUE_RATES, Cache
from ftis.guide.tables import Guide
from ftis.simulation.sampler import PLANES, RUN, Request, Worker, sample

# In doubles and slots. The small one stays under the size at which NumPy asks for huge pages, which are slow to clear.
CACHE, SMALL_CACHE, SMALL_STATE = (4 * 2**20, 2**15), (500_000, 2**13), 40
_NO_ENDS = np.zeros((0, 0), np.int64)
_local = threading.local()


def neutral_multipliers(events: int) -> Array:
    return np.ones((KINDS, events))


class Simulator:
    def __init__(self, system: System, guide: Guide, multipliers: Array | None = None) -> None:
        self.system, self.guide = system, guide
        self.multipliers = neutral_multipliers(self.events) if multipliers is None else np.array(multipliers, order="C")

    @property
    def events(self) -> int:
        return len(self.system.events)

    @property
    def is_plain(self) -> bool:
        return not len(self.guide.leaves) and bool((self.multipliers == 1).all())

    def with_multipliers(self, multipliers: Array) -> "Simulator":
        return Simulator(self.system, self.guide, multipliers)

    def worker(self) -> Worker:
        """This thread's memory. The pool outlives the simulator, since fresh pages cost more than a small tree does."""
        if getattr(_local, "owner", None) is not self:
            doubles, slots = SMALL_CACHE if len(self.system.initial) <= SMALL_STATE else CACHE
            doubles = max(doubles, 4 * (TRUE_RATES + (self.events + 2) * len(self.guide.edges)))
            if len(getattr(_local, "pool", ())) < doubles:
                _local.pool, _local.table = np.empty(doubles), np.empty(2 * CACHE[1], np.int64)
            _local.table[: 2 * slots] = 0
            cache = Cache(_local.pool, _local.table[: 2 * slots], padded(np.zeros(3, np.int64)))
            _local.worker = Worker(new_scratch(self.system), new_board(self.system, self.guide), cache, new_stream())
            _local.owner = self
        return _local.worker

    def prepare(self) -> None:
        """Load the kernels on this thread, where that can be announced and kept off the clock."""
        if not sample.signatures:  # type: ignore[attr-defined]
            with loading():
                request = Request(1.0, self.multipliers, np.uint64(0), 0, np.zeros(1, np.int64), _NO_ENDS)
                # The first call, even of no runs, is when numba matches the code to these arguments' types.
                call(sample, self.system, self.guide, self.worker(), request, np.empty(0, RUN), np.zeros((0, 0, 0)))
        prepare(add_moments, np.empty(0, RUN), np.zeros(1), 0.0, True, np.zeros((3, 1)))

    def run(
        self,
        horizon: float,
        key: np.uint64,
        first: int,
        count: int,
        stop: NDArray[np.int64],
        traced: bool = False,
        ends: NDArray[np.int64] = _NO_ENDS,
    ) -> tuple[NDArray[Any], Array]:
        """The runs from index `first` on, and their traces. There are fewer than `count` if `stop` was set."""
        runs, traces = np.empty(count, RUN), np.zeros((count if traced else 0, PLANES, self.events))
        request = Request(float(horizon), self.multipliers, key, first, stop, ends)
        done = sample(self.system, self.guide, self.worker(), request, runs, traces)
        return runs[:done], traces[:done]
