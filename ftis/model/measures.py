"""What can be asked of a tree at a time t."""

from typing import NamedTuple

# What a run is worth: 1 if the top has been down by its end; 1 if it is down then; or the rate of going down then.
HAS_FAILED, IS_DOWN, IS_FAILING = range(3)


class Measure(NamedTuple):
    name: str
    target: int
    is_mean: bool = False  # over [0, t]

    @property
    def is_probability(self) -> bool:
        return self.target != IS_FAILING

    @property
    def is_cumulative(self) -> bool:
        """Whether it adds up over time, so that a curve can be built from the gains between its times."""
        return self.target == HAS_FAILED or self.is_mean


UNRELIABILITY = Measure("unreliability", HAS_FAILED)
UNAVAILABILITY = Measure("unavailability", IS_DOWN)
MEAN_UNAVAILABILITY = Measure("mean-unavailability", IS_DOWN, True)
FREQUENCY = Measure("frequency", IS_FAILING)
MEAN_FREQUENCY = Measure("mean-frequency", IS_FAILING, True)
# The mean unavailability of a top whose outages count by the share of the demand that is not met.
MEAN_SHORTFALL = Measure("mean-shortfall", IS_DOWN, True)
OF_ANY_TOP = UNRELIABILITY, UNAVAILABILITY, MEAN_UNAVAILABILITY, FREQUENCY, MEAN_FREQUENCY
MEASURES = {measure.name: measure for measure in (*OF_ANY_TOP, MEAN_SHORTFALL)}
