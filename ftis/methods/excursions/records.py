"""What the sampler is told, what it keeps track of, and what it hands back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ftis.methods.excursions.lengths import LAW_SIZE
from ftis.methods.excursions.network import ALPHAS, INPUTS, ODDS, Singles
from ftis.runtime.arrays import Array, records

# An excursion aims at a weight of `scale` over the value. A history looks at a normal state with the chance `look`.
# Each stream of failures gets at least the share `exploration` of the true rate. A measure at one instant aims at the
# time `focus` before it, and the network takes the mission to be longer by the `margin`.
# After `patience` steps, an excursion's paths are thinned out.
PLAN = records("target is_mean patience", "horizon margin scale look exploration focus")
# The path is that of the history, or of an excursion that `has_fallen` or is still tilted. It `has_moved` to a state
# that is yet to be judged. For the frequency at an instant, its step at the horizon `is_last`. One that `is_resumed`
# has its weight already. Where only a bound on a hazard has changed, it `is_unchanged`, and its outputs serve on until
# its weight has had some `drift`. `parent` is its latest lesson, `depth` the number of its splits, and `used` that of
# their saved lines. The history carries the `remainder` of an excursion that it has yet to start.
PATH = records(
    "is_history is_first has_fallen was_down has_moved looks is_resumed is_unchanged is_last parent depth used steps",
    "weight history_weight scale log_value total_rate tilted_rate unit drift remainder",
)
# So many `copies` are still to start from a split, before which so many lines were saved.
# `value` is that of each, in units of the excursion's scale.
SPLIT = records("copies parent before was_down", "weight value")
MOST_SPLITS = 2048  # within one another
# Steps of histories and of excursions; the states at which excursions could start, and the sum of their values.
TALLY = records("lessons troubles", "history_steps steps normal values starts hits")

# One decision of an excursion. `cell` is that of a repair's length, or IS_STEP. `score` is what it scored itself, and
# `rest` the value of where it led, both in units of the excursion's scale; so is the weight of which `log_weight` is
# the log. Of a step's Bernoulli draws so many `fired` and `missed`, and `least_chance` is that of the last to fire.
# `floor_share` is the share of its failure's rate that no output sets; it is 1 for a step without one.
# It is at `time`, and if it scored, then at `end`. `cost` is that of the study, where the network is to learn it.
# `level` is the log of that in the first window.
LESSON = records("parent cell fired missed down", "time end log_weight score rest least_chance floor_share cost level")
IS_STEP, NO_LESSON = -1, -1
# For a step, the details are each stream's rate at an output of 0: times the step's length, and toward the part that
# failed. For a length, they are the table of its law.
STREAMS, DETAILS = ODDS - ALPHAS, LAW_SIZE


class Lessons(NamedTuple):
    rows: NDArray[Any]
    inputs: Singles
    details: Singles

    @classmethod
    def empty(cls, count: int) -> "Lessons":
        return cls(np.zeros(count, LESSON), *(np.zeros((count, width), np.float32) for width in (INPUTS, DETAILS)))

    @classmethod
    def joined(cls, parts: Sequence["Lessons"]) -> "Lessons":
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, zip(*parts, strict=True)))

    def chosen(self, indices: Any) -> "Lessons":
        return Lessons(*(part[indices] for part in self))


class Findings(NamedTuple):
    """What has no room is not kept."""

    tally: NDArray[Any]
    scores: Array  # by history, and by the span up to each time; in units of the plan's scale
    lessons: Lessons
    troubles: NDArray[Any]  # of states of the histories, drawn evenly
    causes: Array  # by event: the scores of the failures that it had a part in, and of those in which it was waiting
