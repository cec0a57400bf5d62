"""Time to ±1% by each method. What cannot finish within the budget is projected from its own error, and marked."""

import math

import ftis
from ftis.sampling.accumulator import Z_95, samples_for

METHODS = ("scenario", "excursions", "guided", "reversed", "constant", "mc", "splitting", "exact")
SECONDS, TARGET = 5.0, 0.01


def own_trees() -> dict[str, ftis.Tree]:
    return {
        "12 events, common": ftis.generate(12, seed=1, rarity=(1e-4, 1e-2)),
        "12 events": ftis.generate(12, seed=1, rarity=(1e-13, 1e-11)),
        "30 events": ftis.generate(30, seed=1, rarity=(1e-8, 1e-7)),
        "45 events": ftis.generate(45, seed=1, rarity=(1e-22, 1e-17)),
        "30 events, 2 crews": ftis.generate(30, seed=1, rarity=(1e-13, 1e-10), crews=2, spares=0.2),
    }


def duration(seconds: float) -> str:
    for limit, size, unit in ((1, 1e-3, "ms"), (3600, 1, "s"), (1e6, 3600, "h")):
        if seconds < limit:
            return f"{float(f'{seconds / size:.2g}'):g} {unit}"
    return f"{seconds / 31_557_600:.2g} years"


def seconds_to_target(tree: ftis.Tree, time: float, chance: float, **options) -> tuple[float, str]:
    """With a star if they are projected. They are infinite, with the reason, if there is no figure."""
    try:
        result = ftis.estimate(tree, time, **{"max_seconds": SECONDS} | options)
        if result.seconds < 1:
            result = min((ftis.estimate(tree, time, **options) for _ in range(3)), key=lambda own: own.seconds)
    except ftis.InputError:
        return math.inf, "too large" if options["method"] == "exact" else "refused"
    if result.converged:
        return result.seconds, ""
    if options["method"] == "mc" and chance and result.samples:
        return result.seconds / result.samples * samples_for((1 - chance) / chance, TARGET), " *"
    if not result.probability[0] or result.ci_high[0] > 3 * result.probability[0]:
        return math.inf, "no interval"
    return result.seconds * (Z_95 * result.std_error[0] / result.probability[0] / TARGET) ** 2, " *"


def cell(seconds: float, mark: str) -> str:
    return duration(seconds) + mark if seconds < math.inf else mark


def rows(trees: dict[str, ftis.Tree], time: float):
    yield ["tree", f"F({time:g})", "a guided run", *METHODS]
    for name, tree in trees.items():
        try:
            result = ftis.estimate(
                tree, time, method="guided", samples=100_000, adapt=False, max_seconds=SECONDS, threads=1
            )
        except ftis.InputError as error:
            yield [name, f"refused: {error}", "", *[""] * len(METHODS)]
            continue
        chance = result.probability[0]
        yield [
            name,
            f"{chance:.1e}",
            f"{result.seconds / max(result.samples, 1) * 1e6:.1f} µs",
            *(cell(*seconds_to_target(tree, time, chance, method=method)) for method in METHODS),
        ]
