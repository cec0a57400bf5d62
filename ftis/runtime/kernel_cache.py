"""Compiled kernels on disk, as machine code that runs without numba, whose import is half of a short command."""

import builtins
import ctypes
import hashlib
import importlib.machinery
import importlib.util
import json
import os
import stat
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

from ftis.errors import InputError
from ftis.interface.files import write_atomically
from ftis.runtime.kernel_key import kernel_key

SHIPPED = Path(__file__).parents[1] / "kernels"  # by `make wheel`; it is as trusted as the source beside it
_LEVEL_2 = "cx16 popcnt sse3 sse4.1 sse4.2 ssse3"
LEVELS = {"x86-64-v3": f"{_LEVEL_2} avx avx2 bmi bmi2 f16c fma lzcnt movbe", "x86-64-v2": _LEVEL_2}
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_WRAPPER = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
_engines: list[Any] = []  # they own the code


def _is_trusted(path: Path) -> bool:
    """Its content is run, so nobody but this user and the administrator may be able to change it."""
    if not hasattr(os, "getuid"):
        return True
    status = path.stat()
    shared = stat.S_IWOTH | (stat.S_IWGRP if status.st_gid != os.getgid() else 0)
    return status.st_uid in (0, os.getuid()) and not status.st_mode & shared


@cache
def cache_folders() -> list[Path]:
    """Those to read from, up to the first that can be written to. Never the package's own, which may be read-only."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    names, folders = (os.environ.get("FTIS_CACHE"), os.environ.get("NUMBA_CACHE_DIR"), f"{user_cache}/ftis"), []
    for folder in map(Path, filter(None, names)):
        with suppress(OSError):
            folder.mkdir(0o755, parents=True, exist_ok=True)
            folders += [folder] * _is_trusted(folder)
        if folders and _is_writable(folders[-1]):
            break
    return folders


def _is_writable(folder: Path) -> bool:
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def cache_root() -> Path | None:
    """Where new kernels go."""
    return next(filter(_is_writable, cache_folders()), None)


class MachineCode(NamedTuple):
    """An object file whose `entry` is numba's wrapper for calls from Python."""

    entry: str
    environment: str  # a variable that the wrapper checks, and reads only for constants that are Python objects
    needs: list[str]
    code: bytes


@cache
def _numba_extension(name: str) -> ModuleType:
    """One of numba's C modules, without the package around it."""
    package: Any = importlib.util.find_spec("numba")
    found: Any = importlib.machinery.PathFinder.find_spec(f"numba.{name}", package.submodule_search_locations)
    return sys.modules.get(found.name) or importlib.util.module_from_spec(found)


@cache
def fitting_levels() -> list[str]:
    """Those of `LEVELS` that this processor can run, the quickest first."""
    from llvmlite import binding

    features = binding.get_host_cpu_features()
    return [level for level, needed in LEVELS.items() if all(features.get(name) for name in needed.split())]


@cache
def _platform(level: str | None) -> str:
    """All that the code depends on besides its source. Code for a `level` serves any machine of that level, with any
    build of the same Python, numba and llvmlite."""
    from llvmlite import __version__, binding

    settings = {name: value for name, value in os.environ.items() if name.startswith("NUMBA_") and "CACHE" not in name}
    if settings.get("NUMBA_CPU_NAME") in LEVELS and settings.get("NUMBA_CPU_FEATURES") == "":
        level = level or settings["NUMBA_CPU_NAME"]
        del settings["NUMBA_CPU_NAME"], settings["NUMBA_CPU_FEATURES"]
    if level:
        own: tuple[Any, ...] = sysconfig.get_config_var("EXT_SUFFIX"), level
    else:
        helpers = os.stat(str(_numba_extension("_helperlib").__file__))
        own = sys.version, helpers.st_size, binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    return repr((own, __version__, _numba_version(), sorted(settings.items())))


def _numba_version() -> str:
    return Path(str(_numba_extension("_helperlib").__file__)).with_name("_version.py").read_text(encoding="utf-8")


def _file_name(function: Callable[..., Any], source_key: str, level: str | None = None) -> str:
    key = repr((source_key, _platform(level)))
    return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.kernel"


def _address(symbol: str) -> int:
    """As numba would supply it. One that is not found raises, where LLVM would end the process."""
    if symbol.startswith("PyExc_"):
        return id(getattr(builtins, symbol.removeprefix("PyExc_")))
    helpers = _numba_extension("_helperlib").c_helpers | _numba_extension("_dynfunc").c_helpers
    if address := helpers.get(symbol.removeprefix("numba_")):
        return int(address)
    return ctypes.cast(getattr(ctypes.pythonapi, symbol), ctypes.c_void_p).value or 0


def _linked(stored: MachineCode) -> Callable[..., Any]:
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for symbol in stored.needs:
        binding.add_symbol(symbol, _address(symbol))
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(stored.code))
    engine.finalize_object()
    entry, variable = engine.get_function_address(stored.entry), engine.get_global_value_address(stored.environment)
    if not (entry and variable):
        raise ValueError("the code lacks its entry")
    environment, wrapper = _numba_extension("_dynfunc").Environment({}), _WRAPPER(entry)
    ctypes.c_void_p.from_address(variable).value = id(environment)
    _engines.append((engine, environment))
    return lambda *arguments: wrapper(None, arguments, None)


def load(function: Callable[..., Any], signature: object) -> Callable[..., Any] | None:
    """None on a miss, which is also what an emptied or damaged file is."""
    key, places = kernel_key(function, signature), [(folder, None) for folder in cache_folders()]
    shipped = [(SHIPPED, level) for level in (*fitting_levels(), None)] if SHIPPED.is_dir() else []
    for folder, level in (*places, *shipped):
        with suppress(OSError, ValueError, TypeError, AttributeError, ImportError, RuntimeError):
            content = (path := folder / _file_name(function, key, level)).read_bytes()
            checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(body).digest() == checksum and (folder == SHIPPED or _is_trusted(path)):
                head, _, code = body.partition(b"\n")
                return _linked(MachineCode(**json.loads(head), code=code))
    return None


@contextmanager
def turn_to_compile(function: Callable[..., Any], signature: object) -> Iterator[None]:
    """Wait while another process compiles the same kernel. Without locks, both do."""
    with ExitStack() as stack:
        with suppress(OSError, ImportError, AttributeError):
            import fcntl

            if root := cache_root():
                path = root / f"{_file_name(function, kernel_key(function, signature))}.lock"
                fcntl.flock(stack.enter_context(path.open("w")), fcntl.LOCK_EX)
                stack.callback(path.unlink, missing_ok=True)
        yield


def save(function: Callable[..., Any], signature: object, stored: MachineCode) -> None:
    """Without a cache the kernel still works."""
    with suppress(OSError, InputError, AttributeError, ImportError):
        if root := cache_root():
            path = root / _file_name(function, kernel_key(function, signature))
            head = {name: value for name, value in stored._asdict().items() if name != "code"}
            body = json.dumps(head).encode() + b"\n" + stored.code
            write_atomically(path, hashlib.sha256(body).digest() + body)
            path.chmod(0o644)
