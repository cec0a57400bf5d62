"""Four doubles as one value, so that loops over time cells are vector instructions by construction.

The loops are a few cells long, and left to itself the compiler spends them on overlap checks and scalar remainders.
"""

from importlib import import_module
from typing import Any

from ftis.runtime.compiled import Deferred


def _instruction(name: str) -> Any:
    return Deferred(name, lambda: getattr(import_module("ftis.runtime.simd_instructions"), name))


load, store, spread = map(_instruction, ("load", "store", "spread"))
