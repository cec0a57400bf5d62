"""How kernels are compiled, and where the compiled code is kept."""

import hashlib
import inspect
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ftis.progress import loading, report

Function = TypeVar("Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent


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
    for line in text.splitlines():
        if line.startswith(("from ftis.simulation.", "from ftis.splitting.", "from ftis.compiled")):
            digest.update(_source_digest(_PACKAGE.parent / (line.split()[1].replace(".", "/") + ".py")).encode())
    return digest.hexdigest()[:16]


def _compile(function: Function, **options: Any) -> Function:
    root = _cache_root()
    before = numba.config.CACHE_DIR
    try:
        if root:
            numba.config.CACHE_DIR = str(root / _source_digest(Path(inspect.getfile(function))))
        return cast(Function, numba.njit(cache=bool(root), nogil=True, error_model="numpy", **options)(function))
    finally:
        numba.config.CACHE_DIR = before


def kernel(function: Function) -> Function:
    """A compiled function that allocates nothing. That lets it drop reference counts, which would cost it half its
    time."""
    return _compile(function, _nrt=False, no_cfunc_wrapper=True)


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
