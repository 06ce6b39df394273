"""Solutions with a byte for each bit, as users' algorithms have them, and their conversion to and from packed words.

The conversions reach the bytes through their address. A parameter named `word` is the index of a packed word.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from bfpa_ray.core.arrays import Mask, Words
from bfpa_ray.core.compiled.kernels import inlined

_BYTE = ir.IntType(8)


def as_mask(solution: Any) -> Mask:
    """Return a contiguous array of booleans that may be written to: `solution` itself if it is one, else a copy."""
    if not isinstance(solution, np.ndarray):
        raise TypeError(f"a solution must be a NumPy array, not a {type(solution).__name__}")
    is_mask = solution.dtype == bool and solution.flags.c_contiguous and solution.flags.writeable
    return solution if is_mask else np.array(solution, bool, order="C")


def as_readable_mask(solution: Any) -> Mask:
    """Return a contiguous array of booleans for a solution that will only be read."""
    is_mask = isinstance(solution, np.ndarray) and solution.dtype == bool and solution.flags.c_contiguous
    return solution if is_mask else as_mask(solution)


def write_back(solution: Any, mask: Mask) -> None:
    """Make `solution` equal to the copy that `as_mask` made of it, unless it is read-only."""
    if mask is not solution and solution.flags.writeable:
        solution[...] = mask


# The same three functions for compiled code. Each gets Numba's types, and returns the implementation for those.


def _is_mask(array_type: Any) -> bool:
    return bool(array_type.dtype == types.boolean and array_type.layout == "C" and array_type.mutable)


@overload(as_mask, jit_options={"forceinline": True})
def _as_mask(solution):  # type: ignore[no-untyped-def]
    if not isinstance(solution, types.Array):
        return None
    if _is_mask(solution):
        return lambda solution: solution
    return lambda solution: solution.copy() != 0


@overload(as_readable_mask, jit_options={"forceinline": True})
def _as_readable_mask(solution):  # type: ignore[no-untyped-def]
    if not isinstance(solution, types.Array):
        return None
    if _is_mask(solution.copy(readonly=False)):
        return lambda solution: solution
    return lambda solution: as_mask(solution)


@overload(write_back, jit_options={"forceinline": True})
def _write_back(solution, mask):  # type: ignore[no-untyped-def]
    def copy(solution, mask):  # type: ignore[no-untyped-def]
        solution[:] = mask

    if solution.mutable and not _is_mask(solution):
        return copy
    return lambda solution, mask: None


def _reader(count: int) -> Any:
    """Make an intrinsic that packs `count` bytes at an address into the low bits of a word."""

    def build(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(_BYTE, count)
        values = builder.load(builder.inttoptr(arguments[0], vector.as_pointer()), align=1)
        bits = builder.bitcast(builder.icmp_unsigned("!=", values, vector(None)), ir.IntType(count))
        return builder.zext(bits, ir.IntType(64))

    return intrinsic(lambda _context, address: (types.uint64(types.int64), build))


def _writer(count: int) -> Any:
    """Make an intrinsic that unpacks the low `count` bits of a word into bytes at an address."""

    def build(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(_BYTE, count)
        low_bits = builder.trunc(arguments[1], ir.IntType(count))
        flags = builder.bitcast(low_bits, ir.VectorType(ir.IntType(1), count))
        builder.store(builder.zext(flags, vector), builder.inttoptr(arguments[0], vector.as_pointer()), align=1)
        return context.get_dummy_value()

    return intrinsic(lambda _context, address, bits: (types.none(types.int64, types.uint64), build))


_read16 = _reader(16)
_read2 = _reader(2)
_read1 = _reader(1)
_write16 = _writer(16)
_write2 = _writer(2)
_write1 = _writer(1)

# Reads and writes cut a word into the same pieces, so that the processor can hand a write straight to a read.


@inlined
def word_at(address: int, n_bits: int, word: int) -> np.uint64:
    """Pack one word's share of the `n_bits` bytes at an address, and return that word."""
    first = address + 64 * word
    count = min(64, n_bits - 64 * word)
    offset = 0
    bits = np.uint64(0)
    while offset + 16 <= count:
        bits |= _read16(first + offset) << np.uint64(offset)
        offset += 16
    while offset + 2 <= count:
        bits |= _read2(first + offset) << np.uint64(offset)
        offset += 2
    if offset < count:
        bits |= _read1(first + offset) << np.uint64(offset)
    return bits


@inlined
def write_word(address: int, n_bits: int, word: int, bits: np.uint64) -> None:
    """Unpack `bits` into one word's share of the `n_bits` bytes at an address."""
    first = address + 64 * word
    count = min(64, n_bits - 64 * word)
    offset = 0
    while offset + 16 <= count:
        _write16(first + offset, bits >> np.uint64(offset))
        offset += 16
    while offset + 2 <= count:
        _write2(first + offset, bits >> np.uint64(offset))
        offset += 2
    if offset < count:
        _write1(first + offset, bits >> np.uint64(offset))


@inlined
def pack(bits: Words, address: int, n_bits: int) -> None:
    """Fill `bits` from the bytes at an address."""
    for word in range(len(bits)):
        bits[word] = word_at(address, n_bits, word)


@inlined
def unpack(address: int, bits: Words, n_bits: int) -> None:
    """Fill the bytes at an address from `bits`."""
    for word in range(len(bits)):
        write_word(address, n_bits, word, bits[word])


@inlined
def address_of(array: Any) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]
