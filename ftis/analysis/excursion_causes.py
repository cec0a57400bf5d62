"""What excursions say about F(t): the parts that take part, the queues that they wait in, and the way down."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ftis.analysis.devices import owner_of
from ftis.analysis.scenario_causes import pooled_shares
from ftis.errors import TooLargeError
from ftis.methods.excursions.estimator import prepared, runs_for
from ftis.methods.excursions.method import refined_for
from ftis.methods.excursions.model import build_model
from ftis.methods.excursions.records import NO_LESSON, Findings
from ftis.methods.excursions.runs import Runs
from ftis.methods.shared.method import Request
from ftis.model.likeness import like_classes
from ftis.runtime.arrays import Array, Stop
from ftis.runtime.progress import report

ROUGH_ERROR = 0.03  # that the network is refined for
PIECES, PIECE_STEPS = 24, 60_000  # their spread gives the errors; shares then hold to a few percentage points
LESSONS, LAGS = 100_000, 60  # for the ways down, and the times at which they are read
LEAST_FAILURES = 100
LEAST_BUILD_UP = 3  # parts that are out before the last failure; with fewer, there is nothing to plot
LONGEST_SHARE = 0.9  # of the ways down fit the plot
QUANTILES = {"low": 0.1, "median": 0.5, "high": 0.9}


class Causes(NamedTuple):
    involvement: list[dict[str, Any]]
    queues: list[dict[str, Any]]
    way_down: dict[str, Any] | None


def _ratio(parts: Array, totals: Array) -> dict[str, float]:
    """From each piece's part and total."""
    share = parts.sum() / totals.sum()
    deviations = parts - share * totals
    return {"share": float(share), "std_error": math.sqrt(deviations @ deviations) / float(totals.sum())}


def _quantile(values: Array, weights: Array, share: float) -> Any:
    return np.quantile(values, share, axis=0, weights=weights, method="inverted_cdf")


def _paths(found: Findings) -> tuple[list[tuple[Array, Array]], Array]:
    """For each that failed the top: the times of its states before the last, and the parts down in them."""
    rows, paths = found.lessons.rows, []
    whole = np.flatnonzero(rows["parent"] == NO_LESSON).max(initial=0)  # the last excursion may be cut short
    ends, parents = np.flatnonzero(rows["score"][:whole]), rows["parent"].tolist()
    for end in ends.tolist():
        steps = [end]
        while parents[steps[-1]] != NO_LESSON:
            steps.append(parents[steps[-1]])
        own = rows[steps[::-1]]
        own = own[np.append(True, np.diff(own["down"]) != 0)]
        paths.append((own["time"] - rows["end"][end], own["down"]))
    return paths, rows["score"][ends]


def _way_down(found: Findings) -> dict[str, Any] | None:
    paths, weights = _paths(found)
    if len(paths) < LEAST_FAILURES / 2:
        return None
    # A way down begins with the first change after a normal state.
    lengths = np.array([-times[min(1, len(times) - 1)] for times, _ in paths])
    lags = np.linspace(-_quantile(lengths, weights, LONGEST_SHARE), 0, LAGS)
    counts = np.array([down[np.maximum(np.searchsorted(times, lags, "right") - 1, 0)] for times, down in paths])
    bands = {name: _quantile(counts, weights, share).tolist() for name, share in QUANTILES.items()}
    if max(bands["high"]) < LEAST_BUILD_UP:
        return None
    typical = int(np.abs(counts - bands["median"]).sum(axis=1).argmin())
    return {
        "measure": "unreliability",
        "duration": float(_quantile(lengths, weights, 0.5)),
        "times": lags.tolist(),
        "typical": counts[typical].tolist(),
    } | bands


def excursion_causes(request: Request) -> Causes:
    problem, runner, seed = request.problem, request.runner, request.settings.seed
    refined = refined_for(replace(request, settings=replace(request.settings, rel_error=ROUGH_ERROR)))
    report("finding the causes")
    model, tree = problem.derived(build_model), problem.tree
    runner = runner.anew()
    horizon = runner.call(lambda stop: prepared(runs_for(problem, model, refined, seed), refined.excursion_steps, stop))
    runs: Runs = horizon.runs
    count = math.ceil(PIECE_STEPS / horizon.steps)

    def draw(piece: int, stop: Stop) -> Findings:
        is_kept = piece == PIECES
        histories = math.ceil(LESSONS / horizon.steps) if is_kept else count
        return runs.run(runs.findings(histories, LESSONS * is_kept, has_causes=True), piece * count, stop)

    *pieces, kept = runner.map(draw, range(PIECES + 1))
    if not refined.is_whole or runner.is_spent() or sum(own.tally[0]["hits"] for own in pieces) < LEAST_FAILURES:
        raise TooLargeError("too few runs failed the top" + " in the time allowed" * runner.is_spent())
    totals, causes = np.array([own.scores.sum() for own in pieces]), np.array([own.causes for own in pieces])
    owners = [owner_of(event) for event in tree.events]
    sums: dict[str, Any] = {}
    for index, owner in enumerate(owners):
        sums[owner] = np.minimum(sums.get(owner, 0) + causes[:, index, 0], totals)
    rows: list[dict[str, Any]] = [{"event": name} | _ratio(own, totals) for name, own in sums.items()]
    like = like_classes(tree)
    rows = pooled_shares(
        rows,
        {
            owner: like.get(event.name, -1 - index)
            for index, (owner, event) in enumerate(zip(owners, tree.events, strict=True))
        },
    )
    queues, everyone = list[dict[str, Any]](), causes[:, :, 0].sum(axis=1)
    for crew in tree.crews if everyone.any() else ():
        down, waiting = causes[:, [problem.layout.own_node_of[name] for name in crew.members]].sum(axis=1).T
        means = {"down": float(down.sum() / totals.sum()), "waiting": float(waiting.sum() / totals.sum())}
        queues.append({"crew": crew.name} | means | _ratio(waiting, everyone))
    rows, queues = (sorted(own, key=lambda row: -row["share"]) for own in (rows, queues))
    return Causes(rows, queues, _way_down(kept))
