"""What a compiled kernel depends on: its own code, and every function and constant that this code names."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ftis.version import __version__

# These shape all machine code, though no kernel names them.
_COMPILER_FILES = ("compiled.py", "compiler.py", "simd_instructions.py", "journal_instructions.py")


def _is_ours(value: ModuleType | FunctionType) -> bool:
    module = value.__name__ if isinstance(value, ModuleType) else value.__module__
    return module.partition(".")[0] == "ftis"


def _code_parts(code: CodeType, function: FunctionType, seen: set[int]) -> Iterator[bytes]:
    yield code.co_code
    yield repr((code.co_names, code.co_varnames)).encode()
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant, function, seen)
        else:
            yield repr(constant).encode()
    named = [function.__globals__[name] for name in code.co_names if name in function.__globals__]
    for module in [value for value in named if isinstance(value, ModuleType) and _is_ours(value)]:
        named += [vars(module)[name] for name in code.co_names if name in vars(module)]
    for value in named:
        yield from _parts(value, seen)


def _parts(value: Any, seen: set[int]) -> Iterator[bytes]:
    if isinstance(value, tuple):
        yield f"({len(value)}".encode()
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, ModuleType | type):
        yield repr((value.__name__, getattr(value, "_fields", ()))).encode()
    elif isinstance(value, FunctionType):
        yield value.__qualname__.encode()
        if id(value) not in seen and (_is_ours(value) or not seen):
            seen.add(id(value))
            yield from _code_parts(value.__code__, value, seen)
            yield from _parts(value.__defaults__, seen)
    elif hasattr(value, "recipe"):  # a stand-in for something of numba's
        yield from _parts((value.recipe, vars(value).get("py_func")), seen)
    else:
        yield repr(value).encode()


def kernel_key(function: Any, signature: object) -> str:
    digest = hashlib.sha256(__version__.encode())
    for name in _COMPILER_FILES:
        digest.update(Path(__file__).with_name(name).read_bytes())
    for part in _parts((function, signature), set()):
        digest.update(part + b"\0")
    return digest.hexdigest()
