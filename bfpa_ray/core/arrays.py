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
_MOST_BYTES_MOVED = 64 * _CACHE_LINE_BYTES
T = TypeVar("T", bound=tuple[Any, ...])


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.float64) -> NDArray[Any]:
    """Make an array of zeros that starts where a cache line does, so that no SIMD load of it spans two lines."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    block = np.zeros(n_bytes + _CACHE_LINE_BYTES, np.uint8)
    bytes_to_next_line = -block.ctypes.data % _CACHE_LINE_BYTES
    return np.ndarray(shape, dtype, buffer=block, offset=bytes_to_next_line)


def on_own_cache_lines(parts: T) -> T:
    """Copy a named tuple's small writable arrays to cache lines of their own, to avoid false sharing by threads."""

    def moved(part: Any) -> Any:
        if not isinstance(part, np.ndarray) or not part.flags.writeable or part.nbytes > _MOST_BYTES_MOVED:
            return part
        padded = aligned_zeros((part.nbytes + _CACHE_LINE_BYTES,), np.uint8)
        array = np.ndarray(part.shape, part.dtype, buffer=padded)
        array[...] = part
        return array

    return type(parts)(*map(moved, parts))


def read_only(parts: T) -> T:
    """Make a named tuple's arrays read-only.

    Numba compiles a function anew for read-only arrays, and those from Ray's object store are read-only. If the
    driver's are too, one compilation serves both.
    """
    for part in parts:
        if isinstance(part, np.ndarray):
            part.flags.writeable = False
    return parts


def bytes_of(array: np.ndarray) -> memoryview:
    """View a contiguous array's memory as bytes, without copying it.

    In a process that has just woken, a memoryview is many times faster to use than NumPy.
    """
    return array.reshape(-1).view(np.uint8).data
