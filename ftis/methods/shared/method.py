"""The one shape of a method: what it supports, what it should cost, and how it starts."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

from ftis.errors import TooLargeError
from ftis.methods.costs import Forecast
from ftis.methods.options import Options
from ftis.methods.problem import Problem
from ftis.model.measures import MEASURES
from ftis.model.traits import Support
from ftis.runtime.runner import Runner
from ftis.sampling.precision import Estimator


class Simulation(Estimator, Protocol):
    def forecast(self) -> Forecast | None:
        """What its pilots say, if anything."""


class Learning(Protocol):
    """The networks stand above the methods, and so are handed in. What they give is of each method's own type."""

    def forecasts(self, request: "Request", method: str) -> Iterator[Forecast]: ...

    def advice(self, request: "Request", method: str, *context: Any) -> Any: ...

    def biasing(self, request: "Request", method: str) -> Any:
        """The one that the user gave, or the refiner's; or None."""


@dataclass(frozen=True)
class Request:
    problem: Problem
    settings: Options
    runner: Runner
    learning: Learning
    is_wide: bool = True  # False where the caller holds the value against one that it knows
    plain_pilots: list[Estimator] = field(default_factory=list, init=False)  # they bound what stays unknown


@dataclass(frozen=True)
class Method:
    """`forecasts` come in the order of what they cost to make. There is none where the method does not suit."""

    name: str
    support: Support
    forecasts: Callable[[Request], Iterator[Forecast]]
    start: Callable[[Request], Any]  # a simulation after its pilots; or, from an exact solver, the curve
    measures: Collection[str] = tuple(MEASURES)

    def refusal(self, problem: Problem) -> TooLargeError | None:
        if problem.measure.name not in self.measures:
            return TooLargeError(f"the method {self.name} needs the measure {' or '.join(self.measures)}")
        return self.support.refusal(problem.tree)
