"""How long work says what it is doing, and how it keeps start-up out of its own time."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, float | None], None]
COMPILING = "compiling"  # an activity that goes on with the full name of a kernel
_local = threading.local()
# Set to end all work early with what it has, as the command does on Ctrl-C.
interruption = threading.Event()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Hear (activity, share done or None) from the work that this thread does inside the block."""
    before, _local.listener = getattr(_local, "listener", None), listener
    try:
        yield
    finally:
        _local.listener = before
        vars(_local).pop("expected", None)


def report(activity: str, done: float | None = None) -> None:
    if listener := getattr(_local, "listener", None):
        listener(activity, done)


def expect(methods: Callable[[], list[str]]) -> None:
    """Say which methods this thread's work is likely to need. That is asked only if kernels have to be compiled."""
    if getattr(_local, "listener", None):
        _local.expected = methods


def expected_methods() -> list[str]:
    return vars(_local).pop("expected", list)()


def work_time() -> float:
    """A clock in seconds that stands still while this thread imports or compiles."""
    return time.perf_counter() - getattr(_local, "loading", 0.0)


def is_past(deadline: float) -> bool:
    return work_time() > deadline or interruption.is_set()


def is_loading() -> bool:
    return getattr(_local, "is_loading", False)


@contextmanager
def loading() -> Iterator[None]:
    before, was_loading, _local.is_loading = work_time(), is_loading(), True
    try:
        yield
    finally:
        _local.is_loading = was_loading
        _local.loading = time.perf_counter() - before
