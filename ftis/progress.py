"""How long work says what it is doing, and how it keeps start-up out of its own time."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, float | None], None]
_local = threading.local()


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Hear (activity, share done or None) from the work that this thread does inside the block."""
    before, _local.listener = getattr(_local, "listener", None), listener
    try:
        yield
    finally:
        _local.listener = before


def report(activity: str, done: float | None = None) -> None:
    if listener := getattr(_local, "listener", None):
        listener(activity, done)


def work_time() -> float:
    """A clock in seconds that stands still while this thread imports or compiles."""
    return time.perf_counter() - getattr(_local, "loading", 0.0)


@contextmanager
def loading() -> Iterator[None]:
    before = work_time()
    try:
        yield
    finally:
        _local.loading = time.perf_counter() - before
