"""All that asks numba to compile. It is imported only when a kernel is not in the cache."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba.core.registry import cpu_target

from ftis.runtime.kernel_cache import MachineCode

try:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler

    _KNOWS_INTERNALS = all(hasattr(JITCodeLibrary, name) for name in ("_optimize_final_module", "_get_compiled_object"))
except ImportError:
    JITCodeLibrary = Compiler = object  # type: ignore[misc,assignment]
    _KNOWS_INTERNALS = False

# Kernels allocate nothing, and so can drop reference counts, which would double their time.
_COMMON = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
OBJECTS_BETWEEN_COLLECTIONS = 2_000_000


class _WithoutVariables:
    """numba sets a variable in each function's machine code, and would write to address 0 where there is none."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Unfinished(JITCodeLibrary):
    """numba would optimise an inner kernel and make machine code of it, and then again within each of its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    @property
    def codegen(self) -> Any:
        return _WithoutVariables(self._codegen)


class _Whole(JITCodeLibrary):
    """numba's first round of optimisation serves reference counts alone, and pastes all inner kernels in raw."""

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


def _pipeline(library_class: type) -> type:
    class Pipeline(Compiler):
        def __init__(self, typing: Any, target: Any, _: Any, *rest: Any) -> None:
            library = library_class(target.codegen(), "kernel")
            library.enable_object_caching()
            super().__init__(typing, target, library, *rest)

    return Pipeline


@contextmanager
def with_jit() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is meant for a user's own code. Kernels rely on vector instructions and on integers that wrap,
    which Python lacks, so they are compiled in any case."""
    settings: Any = numba.config
    was_disabled, settings.DISABLE_JIT = settings.DISABLE_JIT, 0
    try:
        yield
    finally:
        settings.DISABLE_JIT = was_disabled


@contextmanager
def _seldom_collected() -> Iterator[None]:
    """numba makes millions of objects, and Python's usual collections of them take a sixth of the time."""
    thresholds = gc.get_threshold()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def outer(function: Callable[..., Any]) -> Any:
    """With a numba whose internals differ, its own pipeline and its own cache take over. They are slower to start."""
    options = {"pipeline_class": _pipeline(_Whole)} if _KNOWS_INTERNALS else {"cache": True}
    return numba.njit(nogil=True, **options | _COMMON)(function)


def inner(function: Callable[..., Any], is_pasted: bool) -> Any:
    options = {"no_cpython_wrapper": True, "pipeline_class": _pipeline(_Unfinished)} if _KNOWS_INTERNALS else {}
    return numba.njit(forceinline=is_pasted, **options | _COMMON)(function)


def section(function: Callable[..., Any]) -> Any:
    return numba.njit(inline="always")(function)


def type_of(value: Any) -> Any:
    cpu_target.target_context.refresh()  # it may have been defined in the midst of a compilation
    return cpu_target.typing_context.resolve_value_type(value)


def compile_for(dispatcher: Any, arguments: tuple[Any, ...]) -> tuple[Callable[..., Any], MachineCode | None]:
    """The kernel, and its code for the cache unless that holds addresses of this process."""
    kinds = tuple(map(numba.typeof, arguments))
    with _seldom_collected():
        entry = dispatcher.compile(kinds)
    result = dispatcher.overloads[kinds]
    if not _KNOWS_INTERNALS or result.library.has_dynamic_globals or result.environment.consts:
        return entry, None
    module, described = result.library._final_module, result.fndesc
    needs = [item.name for item in (*module.functions, *module.global_variables) if item.is_declaration]
    needs = [name for name in needs if not name.startswith("llvm.")]
    code = result.library._get_compiled_object()
    return entry, MachineCode(described.llvm_cpython_wrapper_name, described.env_name, needs, code)
