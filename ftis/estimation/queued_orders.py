"""A second opinion on guided runs, where failures must come in order while they queue for a crew.

Waiting makes such a sequence far likelier than the guide takes it to be. If it is long, the defensive runs miss it too.
Scenarios force each of its failures, and so cannot.
"""

import math

from ftis.errors import attempt
from ftis.methods.guided.missed_probability import BOUND_MARGIN
from ftis.methods.guided.pilots import Pilots
from ftis.methods.scenario.estimator import Scenarios
from ftis.methods.scenario.model import build_model
from ftis.model.tree import Tree
from ftis.model.walks import below
from ftis.sampling.curve import Curve
from ftis.sampling.precision import Goal, sample_until_precise

SCENARIOS = 20_000  # a tenth of a second, and enough to tell a few percent
SHARE, LEAST_SECONDS = 0.1, 1.0  # of the estimate's budget, on top of it; under the second they could not finish
LEAST_QUEUED = 3  # a shorter sequence is within the reach of the defensive runs


def _has_queued_order(tree: Tree) -> bool:
    ordered = below([gate.name for gate in tree.gates if gate.kind in ("pand", "por")], tree._by_name)
    return any(len(ordered.intersection(crew.members)) >= LEAST_QUEUED for crew in tree.crews)


def hold_against_scenarios(curve: Curve, pilots: Pilots) -> None:
    """Withdraws each interval that they contradict."""
    problem = pilots.problem
    if not any(point.is_supported for point in curve.points) or not _has_queued_order(problem.tree):
        return
    # Where the likeliest states hold all that matters, their chain has guided the runs, and it knows the queue.
    if (pilots.likeliest.is_closed and not problem.has_clocks) or not (
        model := attempt(lambda: problem.derived(build_model))
    ):
        return
    runner, runs = pilots.runner.anew(max(SHARE * pilots.runner.seconds, LEAST_SECONDS)), SCENARIOS // model.run_size
    others = sample_until_precise(
        Scenarios(problem, runner, pilots.seed, runs, is_lower_bound=True), Goal(1.0, runs), runner
    ).points
    for index, (point, other) in enumerate(zip(curve.points, others, strict=True)):
        if other.is_supported and other.value - point.value > BOUND_MARGIN * math.hypot(point.error, other.error):
            curve.points[index] = point.unsupported()
            warning = (
                f"scenarios read {other.value:.3g} where guided runs read {point.value:.3g}; use --method scenario"
            )
            curve.warnings[:] = [*(text for text in curve.warnings if not text.startswith("scenarios read")), warning]
