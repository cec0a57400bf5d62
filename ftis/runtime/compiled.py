"""Kernels: functions that numba compiles when they are first needed, and that later runs find in a cache."""

import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

import numpy as np

from ftis.runtime import kernel_cache
from ftis.runtime.progress import COMPILING, loading, report

Function = TypeVar("Function", bound=Callable[..., Any])
_lock = threading.RLock()
INTERPRETED_STEPS = 3000  # of a kernel's loop; Python takes them in less time than it takes to load LLVM


class Deferred:
    """Stands for something of numba's, which is made only when numba itself meets it in a kernel. `recipe`
    names the way in which it is made, for the cache's key."""

    def __init__(self, recipe: str, make: Callable[[], Any], function: Callable[..., Any] | None = None) -> None:
        self.recipe, self._make = recipe, make
        if function:
            self.py_func = function
            update_wrapper(self, function)

    @cached_property
    def made(self) -> Any:
        return self._make()

    @property
    def _numba_type_(self) -> Any:
        return _compiler().type_of(self.made)

    @property
    def targetoptions(self) -> dict[str, Any]:
        """Where numba looks for whether to paste a function in."""
        return getattr(self.made, "targetoptions", {})

    def __call__(self, *arguments: Any) -> Any:
        raise TypeError("this function can only be called from compiled code")

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def _compiler() -> Any:
    return import_module("ftis.runtime.compiler")


def _kind(value: Any) -> Any:
    """All that the compiled code assumes of an argument."""
    if isinstance(value, np.ndarray):
        flags = value.flags
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return value.dtype, value.ndim, layout, flags.writeable
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    # A number of Python's and the same of NumPy's need the same code.
    is_number = isinstance(value, np.generic) or type(value) in (bool, int, float)
    return np.dtype(type(value)) if is_number else type(value)


class Kernel(Deferred):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__("outer", lambda: _compiler().outer(function), function)
        self.signatures: dict[Any, Callable[..., Any]] = {}
        self.interpreted = 0

    def __call__(self, *arguments: Any) -> Any:
        return self.code_for(arguments)(*arguments)

    def code_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        signature = _kind(arguments)
        if signature not in self.signatures:
            with loading(), _lock:
                if signature not in self.signatures:
                    code = kernel_cache.load(self.py_func, signature)
                    self.signatures[signature] = code or self._compile_in_turn(signature, arguments)
        return self.signatures[signature]

    def _compile_in_turn(self, signature: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        report(f"{COMPILING} {self.py_func.__module__}.{self.py_func.__name__}")
        with kernel_cache.turn_to_compile(self.py_func, signature):
            return kernel_cache.load(self.py_func, signature) or self._compile(signature, arguments)

    def _compile(self, signature: Any, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        with _compiler().with_jit():
            entry, stored = _compiler().compile_for(self.made, arguments)
        if stored:
            kernel_cache.save(self.py_func, signature, stored)
        return entry


def kernel(function: Function) -> Function:
    """A compiled function that Python calls. It allocates nothing, and releases the interpreter's lock."""
    return cast(Function, Kernel(function))


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call. It becomes part of them, so their many arrays are not passed along."""
    return cast(Function, Deferred("inner", lambda: _compiler().inner(function, is_pasted=True), function))


def outlined_kernel(function: Function) -> Function:
    """An inner kernel too large or too seldom run to be worth a copy in each caller."""
    return cast(Function, Deferred("outlined", lambda: _compiler().inner(function, is_pasted=False), function))


def section_kernel(function: Function) -> Function:
    """A large part of its one caller. numba pastes it in, rather than compile it and all that it calls once more."""
    return cast(Function, Deferred("section", lambda: _compiler().section(function), function))


def sized(function: Any, steps: int) -> Any:
    """A kernel of plain arithmetic, or its source, which gives the same numbers, while it has had little to do."""
    function.interpreted += steps
    return function if function.interpreted > INTERPRETED_STEPS else function.py_func


def prepare(function: Any, *arguments: Any) -> None:
    """Load or compile a kernel on this thread, where that is announced and kept off the clock."""
    if isinstance(function, Kernel):
        function.code_for(arguments)
    elif not function.signatures:  # a user's own model, which numba holds
        import numba

        with loading():
            function.compile(tuple(map(numba.typeof, arguments)))
