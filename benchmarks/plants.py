"""Time to ±1% against the size of a plant, for each way to simulate it."""

import statistics
from dataclasses import replace
from pathlib import Path

from methods import cell, seconds_to_target

import ftis
from ftis.report.plots import new_figure, save_figure

SIZES, TREES, TIME, EVENTS_PER_UNIT = (30, 100, 300, 1000, 3000), 3, 8760, 10
# Scenarios give nothing before their wide draws are done, and plain runs need only show their speed.
WAYS = {
    "scenario": {"method": "scenario", "max_seconds": 60},
    "excursions": {"method": "excursions"},
    "guided": {"method": "guided"},
    "mc": {"method": "mc", "max_seconds": 1},
}


def plant(events: int, seed: int) -> ftis.Tree:
    """Constant rates and no failures to start, so that every method takes it. A crew serves up to 300 parts."""
    shape = {"units": events // EVENTS_PER_UNIT, "crews": -(-events // 300), "spares": 0.3, "dynamic": 0.4}
    tree = ftis.generate(events, seed=seed, failure_rates=(3e-6, 5e-5), **shape)
    starting = {event.name: replace(event, start=0.0) for event in tree.events if event.start}
    return replace(tree, elements=[starting.get(item.name, item) for item in tree.elements])


def rows(plot: Path):
    yield ["parts", "F", *WAYS]
    figure, (axes,) = new_figure()
    lines = {name: [] for name in WAYS}
    for size in SIZES:
        trees = [plant(size, seed) for seed in range(1, TREES + 1)]
        rough = {"method": "scenario", "samples": 300}
        chances, cells = [ftis.estimate(tree, TIME, **rough).probability[0] for tree in trees], []
        for name, options in WAYS.items():
            found = [
                seconds_to_target(tree, TIME, chance, **options) for tree, chance in zip(trees, chances, strict=True)
            ]
            seconds, mark = statistics.median_low(found)
            cells.append(cell(seconds, mark))
            lines[name] += [(size, seconds)] * (seconds < float("inf"))
        yield [f"{size:,}", f"{statistics.median(chances):.0e}", *cells]
    for name, points in lines.items():
        if points:
            axes.plot(*zip(*points, strict=True), "o-", label=name)
    axes.set(xscale="log", yscale="log", xlabel="parts", ylabel="seconds to ±1%", title="Generated plants, t = 8760")
    axes.legend()
    save_figure(figure, plot)
