"""The same system with higher failure rates, at which every way to fail is common.

A network that has never met a way to fail gives it a low value, and then roulette removes the paths that would have
shown it. So refining starts at raised rates, and carries each way down to the true ones.
"""

import math

import numpy as np

from ftis.methods.excursions.levels import WINDOWS
from ftis.methods.excursions.model import Model, crew_loads, levels_of, weigh_shared_parts
from ftis.runtime.arrays import TINY, Array

MOST_LOAD, MOST_EXPOSURE = 0.75, 0.5  # no crew's load, and no part's time down over its time up, is raised past this
COMMON_LEVEL = 0.01  # beyond this level, histories end before they have had a normal state
STEP, MOST_STAGES = 4.0, 4  # the factor between two stages, unless that would take more of them
LEAST_FACTOR, MOST_FACTOR = 1.5, 1e12


def _room(model: Model) -> Array:
    """By event, the most that its rate may be raised."""
    by_crew = MOST_LOAD / (crew_loads(model)[model.parts["crew"]] + TINY)
    return np.minimum(by_crew, MOST_EXPOSURE / (model.exposures[1::WINDOWS] + TINY)).clip(1, MOST_FACTOR)


def _with_raised_rates(model: Model, factor: float) -> Model:
    parts = model.parts.copy()
    parts["boost"] = np.minimum(_room(model), factor)
    chances = np.minimum(model.chances + np.repeat(parts["boost"] - 1, WINDOWS) * model.exposures, 1)
    return weigh_shared_parts(model._replace(chances=chances, parts=parts, figures=model.figures.copy()))


def _highest_factor(model: Model) -> float:
    most, highest = float(_room(model)[model.parts["typical"] > 0].max(initial=1)), 1.0
    while highest < most:
        following = min(highest * STEP, most)
        if levels_of(_with_raised_rates(model, following), np.zeros(0, np.intp))[0][1] > COMMON_LEVEL:
            break
        highest = following
    return highest


def raised_models(model: Model) -> list[Model]:
    """Each is nearer to the true one than the last. There are none where the crews are busy already."""
    highest = _highest_factor(model)
    stages = min(math.ceil(math.log(highest, STEP) - 1e-9), MOST_STAGES) if highest > LEAST_FACTOR else 0
    return [_with_raised_rates(model, highest ** (1 - stage / stages)) for stage in range(stages)]
