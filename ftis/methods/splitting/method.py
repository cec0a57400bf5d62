"""The method `splitting`."""

from collections.abc import Iterator
from typing import Any

from ftis.methods.costs import SPLITTING_SECONDS, SPLITTING_STEP_SECONDS, Forecast
from ftis.methods.shared.method import Method, Request
from ftis.model.traits import DEPENDENT, INDEPENDENT, LAWS, OPERATIONS, PRESENT, TIMED, Support
from ftis.runtime.progress import loading


def _forecasts(request: Request) -> Iterator[Forecast]:
    """It is the last resort where no guide can be had. It cannot skip the idle cycles of phases, as plain runs do."""
    if request.problem.is_timed and not request.problem.clock_rules.idle_boundaries:
        yield Forecast(0.0, SPLITTING_SECONDS, SPLITTING_STEP_SECONDS)


def _start(request: Request) -> Any:
    with loading():
        from ftis.methods.splitting.trees import TreeSplitting
    return TreeSplitting(request.problem, request.runner, request.settings.goal, request.settings.seed)


_SUPPORT = Support(
    "the method splitting", "", with_evidence=f"{INDEPENDENT} {DEPENDENT} {LAWS} {TIMED} {OPERATIONS} {PRESENT}"
)
SPLITTING = Method("splitting", _SUPPORT, _forecasts, _start, ["unreliability"])
