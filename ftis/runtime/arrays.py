"""The kinds of array that kernels share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Stop = NDArray[np.int64]  # one flag, which another thread sets and kernels poll
_MARGIN = 32  # items; at least a cache line on either side
TINY = 1e-305  # stands for 0 under a logarithm or in a divisor; its reciprocal is still finite
LOG_OF_NOTHING = -1e300  # finite, so that a difference of two such logs is 0


def records(integers: str, floats: str = "") -> np.dtype[Any]:
    fields = [(name, np.float64) for name in floats.split()] + [(name, np.int32) for name in integers.split()]
    return np.dtype(fields, align=True)


def padded(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that shares no cache line with another thread's memory."""
    holder = np.zeros(len(array) + 2 * _MARGIN, array.dtype)[_MARGIN:-_MARGIN]
    holder[:] = array
    return holder


def new_stop() -> Stop:
    return padded(np.zeros(1, np.int64))


WIDTH = 4  # doubles in an AVX register; narrower ones take two instructions
LINE_BYTES = 64  # of a cache line


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that starts a cache line and shares none, so that a vector of it is one read."""
    holder = np.zeros(array.nbytes + 2 * LINE_BYTES, np.uint8)
    start = -holder.ctypes.data % LINE_BYTES
    copy = holder[start : start + array.nbytes].view(array.dtype).reshape(array.shape)
    copy[...] = array
    return copy
