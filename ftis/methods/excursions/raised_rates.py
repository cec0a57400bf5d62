"""The same system with higher failure rates and shorter delays, at which every way to fail is common.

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
SHORT_DELAY, DELAY_STEP = 1.5, 1.6  # in mean repairs, which an outage often lasts; and the factor between two stages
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


def _shares(factor: float, step: float) -> list[float]:
    """The powers of the factor that the stages take, from 1 down."""
    stages = min(math.ceil(math.log(factor, step) - 1e-9), MOST_STAGES) if factor > LEAST_FACTOR else 0
    return [1 - stage / stages for stage in range(stages)]


def _with_shorter_delays(model: Model, factors: Array) -> Model:
    countdowns, lives, figures = slice(*model.system.countdowns), model.rules.lives.copy(), model.figures.copy()
    for name in "first", "second":
        lives[name][countdowns] /= factors
    figures["delay"] = (model.system.events["delay"][countdowns] / factors).min()
    return model._replace(rules=model.rules._replace(lives=lives), figures=figures)


def raised_models(model: Model) -> list[Model]:
    """Each is nearer to the true one than the last. There are none where the crews are busy already.

    The delays grow while the rates are at their highest, since a longer delay may call for further failures.
    """
    highest, delays = _highest_factor(model), model.system.events["delay"][slice(*model.system.countdowns)]
    excess = np.maximum(delays / (SHORT_DELAY * model.figures["unit"][0]), 1)
    raised = [_with_raised_rates(model, highest**share) for share in _shares(highest, STEP)]
    shortened = _shares(excess.max(initial=1), DELAY_STEP)
    return [_with_shorter_delays((raised or [model])[0], excess**share) for share in shortened] + raised
