"""Several numbers as one value, so that short loops are vector instructions by construction.

The loops are a few cells long, and left to itself the compiler spends them on overlap checks and scalar remainders.
`load` and `spread` give four doubles. `load_line` and `spread_line` give a cache line: 8 doubles or 16 singles.
"""

from importlib import import_module
from typing import Any

from ftis.runtime.compiled import Deferred


def _instruction(name: str) -> Any:
    return Deferred(name, lambda: getattr(import_module("ftis.runtime.simd_instructions"), name))


load, store, spread = map(_instruction, ("load", "store", "spread"))
load_line, spread_line, lower, higher = map(_instruction, ("load_line", "spread_line", "lower", "higher"))
nonzero_bits, lowest_bit = map(_instruction, ("nonzero_bits", "lowest_bit"))
