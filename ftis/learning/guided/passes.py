"""The refiner's last stage for guided: steps on the whole table of factors, each on fresh runs under the last."""

import numpy as np

from ftis.methods.guided.correction import ROWS
from ftis.methods.guided.reweighting import draw_counts
from ftis.methods.guided.simulator import Simulator
from ftis.methods.options import MULTIPLIER_RANGE
from ftis.runtime.progress import report
from ftis.runtime.runner import Runner
from ftis.runtime.streams import stream_key
from ftis.sampling.accumulator import samples_for

# A pass takes the runs for ±5%, within these counts: its slopes are then well above their noise.
PASSES, PASS_ERROR, PASS_RUNS = 24, 0.05, (4000, 40_000)
# The power of the weights rises from the steady cross-entropy toward the variance itself.
POWERS, PRIOR, LIMITS = (1.2, 1.9), 10.0, (0.2, 8.0)
AVERAGED = 6  # the last passes, whose mean is calmer than any of them


def refined_by_passes(simulator: Simulator, horizon: float, runner: Runner, seed: int, share: float) -> Simulator:
    tables, runs = [], PASS_RUNS[0]
    for done, power in enumerate(np.linspace(*POWERS, PASSES)):
        report("refining", done / PASSES)
        key = stream_key(seed, "refiner's pass", horizon, done)
        counts = draw_counts(runner, simulator, horizon, key, runs, share, power, ROWS)
        if counts.accumulator.count < runs:
            break
        runs = int(np.clip(samples_for(float(counts.accumulator.relative_variance[0]), PASS_ERROR), *PASS_RUNS))
        simulator = simulator.scaled(counts.step(PRIOR, LIMITS))
        tables.append(np.log(simulator.multipliers))
    if not tables:
        return simulator
    kept = tables[-min(AVERAGED, 1 + len(tables) // 4) :]
    return simulator.with_multipliers(np.exp(np.mean(kept, axis=0)).clip(*MULTIPLIER_RANGE))
