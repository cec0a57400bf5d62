"""The chooser: of the simulations that take a problem, the one that is forecast to be the quickest.

A good forecast costs time, and pilots cost more. So only the cheapest candidate is looked at more closely, until one is
the cheapest even after its pilots. All of this counts work and reads no clock, so a seed fixes the choice.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter

from ftis.errors import TooLargeError
from ftis.methods.costs import Forecast
from ftis.methods.shared.method import Simulation
from ftis.runtime.arrays import Array
from ftis.sampling.curve import Curve
from ftis.sampling.precision import Goal

QUICK_SECONDS = 0.15  # under this, a better forecast would cost more than it could save
MARGIN = 1.5  # what no pilot has measured counts so many times, and those seconds more, since a trial may be in vain
# A method is far behind once its work is this many times its forecast, and more than starting another one would cost.
BEHIND, LEAST_BEHIND_SECONDS = 5.0, 1.0


@dataclass(eq=False)
class Candidate:
    name: str
    forecasts: Iterator[Forecast]
    start: Callable[[], Simulation]
    forecast: Forecast | None = None
    simulation: Simulation | None = None
    seconds: float = 0.0  # that it is still expected to need
    refusal: TooLargeError | None = None

    @property
    def cost(self) -> float:
        is_measured = self.simulation or (self.forecast and self.forecast.is_measured)
        return self.seconds if is_measured else MARGIN * self.seconds + QUICK_SECONDS * bool(self.forecast)

    def look_closer(self, rel_error: float) -> bool:
        """Take its next forecast; or start it, and take that of its pilots. False if it is out of the running."""
        try:
            is_quick = self.forecast and not self.forecast.is_bound and self.seconds < QUICK_SECONDS
            if not is_quick and (forecast := next(self.forecasts, None)):
                self.forecast = forecast
            elif self.forecast:
                self.simulation = self.start()
                self.forecast = self.simulation.forecast() or self.forecast
        except TooLargeError as refusal:
            self.refusal, self.forecast = refusal, None
        self.seconds = self.forecast.seconds(rel_error) if self.forecast else math.inf
        return self.forecast is not None


class Choice:
    """An estimator that stands for the chosen simulation. Refused if no candidate starts."""

    def __init__(self, candidates: Sequence[Candidate], goal: Goal) -> None:
        self.candidates, self.goal, self._samples = list(candidates), goal, 0
        self.chosen = self._cheapest()

    def _cheapest(self) -> Candidate:
        refusal = TooLargeError("no method takes this tree")
        while self.candidates:
            best = min(self.candidates, key=attrgetter("cost"))
            if best.simulation:
                return best
            if not best.look_closer(self.goal.rel_error):
                self.candidates.remove(best)
                refusal = best.refusal or refusal
        raise refusal

    @property
    def simulation(self) -> Simulation:
        assert self.chosen.simulation
        return self.chosen.simulation

    @property
    def abandoned(self) -> list[Curve]:
        """What the others had found when they handed over."""
        others = (own.simulation.curve() for own in self.candidates if own.simulation and own is not self.chosen)
        return [curve for curve in others if curve.samples]

    def curve(self) -> Curve:
        curve = self.simulation.curve()
        self._samples = curve.samples
        return curve

    def _hands_over(self, seconds: float) -> bool:
        """Given that the chosen one still needs so long."""
        before, self.chosen.seconds = self.chosen, seconds
        if not self.goal.samples:
            self.chosen = self._cheapest()
        return self.chosen is not before

    def advance(self, growth: Array) -> bool:
        forecast, is_short = self.chosen.forecast, bool(growth.max() > 1)
        assert forecast
        work, promised = self._samples * forecast.run_seconds, forecast.runs(self.goal.rel_error) * forecast.run_seconds
        is_behind = is_short and work > max(BEHIND * promised, LEAST_BEHIND_SECONDS)
        if is_behind and self._hands_over(work * (growth.max() - 1)):
            return True
        return self.simulation.advance(growth) or (is_short and self._hands_over(math.inf))

    def describe(self, curve: Curve) -> None:
        self.simulation.describe(curve)
