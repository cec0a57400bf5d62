"""Learned importance sampling on fault trees. The names listed here are the public API; all else may change."""

import importlib
from typing import Any

from ftis.errors import require_extra
from ftis.version import __version__ as __version__

# Names load when first used, so that `ftis --help` and `import ftis` do not wait for the compiler's libraries.
_HOMES = {
    "errors": "InputError",
    "tree.elements": "Event Gate Dependency Restriction Crew",
    "tree.model": "Tree",
    "tree.expression": "Uncertain",
    "formats": "load save",
    "generation.generate": "generate",
    "estimation.result": "Result",
    "pipeline.estimate": "estimate",
    "pipeline.batch": "estimate_batch Refusal",
    "analysis.analysis": "analyze",
    "analysis.uncertainty": "uncertainty",
    "analysis.dependence": "bounds",
    "learning.inference": "predict",
    "learning.training": "train",
    "learning.refiner": "refine",
    "splitting.custom": "split",
    "core.streams": "uniform normal exponential",
    "splitting.tree_policies": "study_policies",
    "wireless.queue": "queue",
    "report.page": "write_report",
    "wireless.reliability": "network_bounds network_tree",
    "wireless.strategy": "compare_strategies",
    "wireless.power": "plan_power",
    "tails.extremes": "extremes",
    "tails.tilting": "tilted_sum rate_function TiltedLaw barrier_crossing",
    "tails.diffusion": "Mode",
}
_HOME_OF = {name: f"ftis.{module}" for module, names in _HOMES.items() for name in names.split()}
__all__ = list(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'ftis' has no attribute '{name}'")
    if name in ("train", "refine"):
        require_extra("learn", f"ftis {name}")
    return getattr(importlib.import_module(_HOME_OF[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
