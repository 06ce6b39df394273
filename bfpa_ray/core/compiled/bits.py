"""Solutions packed 64 bits to a word. Bit 0 of a solution is the lowest bit of its first word."""

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Indices, Words
from bfpa_ray.core.compiled.intrinsics import count_ones, lowest_bit, mark_loop_as_short
from bfpa_ray.core.compiled.kernels import inlined

ONE = np.uint64(1)


def word_count(n_bits: int) -> int:
    return (n_bits + 63) // 64


def ones_of(bits: Words) -> Indices:
    """List the positions of the set bits."""
    packed_bytes = bits.astype("<u8").view(np.uint8)
    return np.flatnonzero(np.unpackbits(packed_bytes, bitorder="little"))


def set_ones(bits: Words, ones: Indices) -> None:
    """Set the bits at some positions, and leave the others as they are."""
    words = ones >> 6
    masks = ONE << (ones & 63).astype(np.uint64)
    np.bitwise_or.at(bits, words, masks)


@inlined
def is_set(bits: Words, position: int) -> bool:
    word = bits[np.uint64(position) >> np.uint64(6)]
    return (word >> np.uint64(position & 63)) & ONE != 0


@inlined
def flip(bits: Words, position: int) -> None:
    bits[np.uint64(position) >> np.uint64(6)] ^= ONE << np.uint64(position & 63)


@inlined
def without_lowest(word: np.uint64) -> np.uint64:
    """Clear the lowest set bit of a word."""
    return word & (word - ONE)


@inlined
def copy_into(target: NDArray, source: NDArray) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@inlined
def fill(target: NDArray, value: float) -> None:
    for index in range(len(target)):
        target[index] = value


@inlined
def same_bits(first: Words, second: Words) -> bool:
    """Tell whether two solutions are equal."""
    difference = np.uint64(0)
    for word in range(len(first)):
        mark_loop_as_short()  # Tells the compiler that the loop is short, and not worth unrolling or vectorising.
        difference |= first[word] ^ second[word]
    return difference == 0


@inlined
def ones_in(bits: Words) -> int:
    """Count the set bits."""
    count = 0
    for word in bits:
        mark_loop_as_short()
        count += count_ones(word)
    return count


@inlined
def distance(first: Words, second: Words) -> int:
    """Return the Hamming distance."""
    count = 0
    for word in range(len(first)):
        count += count_ones(first[word] ^ second[word])
    return count


@inlined
def position_of(bits: Words, value: bool, skipped: int) -> int:
    """Find the position of a bit that has `value`, with `skipped` such bits before it. There must be one."""
    for word in range(len(bits)):
        matching = bits[word] if value else ~bits[word]
        if skipped < count_ones(matching):
            for _ in range(skipped):
                matching = without_lowest(matching)
            return 64 * word + lowest_bit(matching)
        skipped -= count_ones(matching)
    return -1
