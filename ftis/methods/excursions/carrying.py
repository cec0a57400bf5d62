"""Related estimates, such as the points of a sweep, each refine the network from where the one before has left it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from ftis.methods.excursions.network import Singles

_carried: ContextVar[list[Singles] | None] = ContextVar("carried", default=None)


@contextmanager
def carrying_network() -> Iterator[None]:
    token = _carried.set([])
    try:
        yield
    finally:
        _carried.reset(token)


def carried_network() -> Singles | None:
    return next(iter(_carried.get() or ()), None)


def carry(weights: Singles) -> None:
    if (carried := _carried.get()) is not None:
        carried[:] = [weights]
