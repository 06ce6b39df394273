"""The kinds of array that pass between the packages."""

import math
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Compact = NDArray[np.uint32]  # Indices that are unsigned, so that compiled code does not test for negative ones.
Mask = NDArray[np.bool_]
Words = NDArray[np.uint64]  # Bits, packed 64 to a word.
NamedArrays = Mapping[str, NDArray[Any]]

_CACHE_LINE_BYTES = 128
T = TypeVar("T", bound=tuple[Any, ...])


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Make an array of zeros that begins with a cache line, so that no vector of it needs two lines."""
    block = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + _CACHE_LINE_BYTES, np.uint8)
    return np.ndarray(shape, dtype, block, -block.ctypes.data % _CACHE_LINE_BYTES)


def apart(parts: T) -> T:
    """Move a named tuple's small writable arrays to cache lines of their own, so that threads do not contend."""

    def moved(part: Any) -> Any:
        if not isinstance(part, np.ndarray) or not part.flags.writeable or part.nbytes > 64 * _CACHE_LINE_BYTES:
            return part
        array = np.ndarray(part.shape, part.dtype, aligned_zeros((part.nbytes + _CACHE_LINE_BYTES,), np.uint8))
        array[...] = part
        return array

    return type(parts)(*map(moved, parts))


def read_only(parts: T) -> T:
    """Make a named tuple's arrays read-only.

    Arrays from Ray's object store are read-only. If all are, one kernel serves for all.
    """
    for part in parts:
        if isinstance(part, np.ndarray):
            part.flags.writeable = False
    return parts


def bytes_of(array: np.ndarray) -> memoryview:
    """View a contiguous array's own memory.

    In a process that has just woken, a view is many times faster than NumPy.
    """
    return array.reshape(-1).view(np.uint8).data
