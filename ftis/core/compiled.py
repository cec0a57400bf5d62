"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import inspect
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache

from ftis.core.progress import loading, report

Function = TypeVar("Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[2]
# No kernel reads anything from these, so an edit there recompiles nothing. An edit in any other import does.
_NEVER_COMPILED = (
    "ftis.tree",
    "ftis.formats",
    "ftis.errors",
    "ftis.core.progress",
    "ftis.core.runner",
    "ftis.core.files",
)
_IMPORT = re.compile(r"^from (ftis[\w.]*) import", re.MULTILINE)


@cache
def _cache_root() -> Path | None:
    """The first writable folder. Never the package's own, which may be read-only, nor one that others can write to."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    for folder in (os.environ.get("FTIS_CACHE"), os.environ.get("NUMBA_CACHE_DIR"), os.path.join(user_cache, "ftis")):
        if folder:
            try:
                Path(folder).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
                return Path(folder)
            except OSError:
                continue
    return None


@cache
def _source_digest(path: Path) -> str:
    """numba notices changes to a kernel's own file only, so the cache is keyed by the files that it imports too."""
    text = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(text.encode())
    for module in _IMPORT.findall(text):
        imported = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
        if imported.is_file() and not module.startswith(_NEVER_COMPILED):
            digest.update(_source_digest(imported).encode())
    return digest.hexdigest()[:16]


class _LeanCache(FunctionCache):
    """numba imports its whole compiler before it looks in the cache, and that is a quarter of a short command.
    Kernels that allocate nothing need none of it."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        load: Any = getattr(self, "_load_overload", super().load_overload)  # numba does not promise that method
        try:
            return load(signature, context)
        except Exception:  # an emptied or damaged file can raise anything, and is only a miss
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(Exception):  # without a cache the kernel still works
            super().save_overload(signature, data)


def kernel(function: Function) -> Function:
    """A compiled function that allocates nothing, and so can drop reference counts, which would double its time."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)(function)
    if root := _cache_root():
        before = numba.config.CACHE_DIR
        try:
            numba.config.CACHE_DIR = str(root / _source_digest(Path(inspect.getfile(function))))
            (folder := Path(numba.config.CACHE_DIR)).mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()  # or numba would turn to the package's own folder
            dispatcher._cache = _LeanCache(function)
        except (OSError, RuntimeError):
            pass  # it is compiled in each run instead
        finally:
            numba.config.CACHE_DIR = before
    return cast(Function, dispatcher)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call. It becomes part of them, so their many arrays are not passed along."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(forceinline=True, **options)(function))


def outlined_kernel(function: Function) -> Function:
    """An inner kernel too large or too seldom run to be worth a copy in each caller."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "error_model": "numpy"}
    return cast(Function, numba.njit(**options)(function))


def section_kernel(function: Function) -> Function:
    """A large part of its one caller. numba pastes it in, rather than compile it and all that it calls once more."""
    return cast(Function, numba.njit(inline="always")(function))


class _Announcer(event.Listener):
    def on_start(self, _: event.Event) -> None:
        report("compiling")

    def on_end(self, _: event.Event) -> None:
        pass


def prepare(function: Any, *arguments: Any) -> None:
    """Load or compile a kernel for these arguments, off the clock, and say so if it has to be compiled."""
    if not function.signatures:
        with loading(), event.install_listener("numba:compile", _Announcer()):
            function.compile(tuple(map(numba.typeof, arguments)))


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    prepare(function, *arguments)
    return function(*arguments)
