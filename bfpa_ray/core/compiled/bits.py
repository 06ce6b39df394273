"""Solutions packed 64 bits to a word."""

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Indices, Words
from bfpa_ray.core.compiled.intrinsics import count_ones, few_turns, lowest_bit
from bfpa_ray.core.compiled.kernels import inlined

ONE = np.uint64(1)


def word_count(n_bits: int) -> int:
    return (n_bits + 63) // 64


def ones_of(bits: Words) -> Indices:
    return np.flatnonzero(np.unpackbits(bits.astype("<u8").view(np.uint8), bitorder="little"))


def set_ones(bits: Words, ones: Indices) -> None:
    np.bitwise_or.at(bits, ones >> 6, ONE << (ones & 63).astype(np.uint64))


@inlined
def is_set(bits: Words, position: int) -> bool:
    return (bits[np.uint64(position) >> np.uint64(6)] >> np.uint64(position & 63)) & ONE != 0


@inlined
def flip(bits: Words, position: int) -> None:
    bits[np.uint64(position) >> np.uint64(6)] ^= ONE << np.uint64(position & 63)


@inlined
def without_lowest(word: np.uint64) -> np.uint64:
    return word & (word - ONE)


@inlined
def copy_into(target: NDArray, source: NDArray) -> None:
    for at in range(len(target)):
        target[at] = source[at]


@inlined
def fill(target: NDArray, value: float) -> None:
    for at in range(len(target)):
        target[at] = value


@inlined
def same(first: Words, second: Words) -> bool:
    difference = np.uint64(0)
    for word in range(len(first)):
        few_turns()
        difference |= first[word] ^ second[word]
    return difference == 0


@inlined
def ones_in(bits: Words) -> int:
    count = 0
    for word in bits:
        few_turns()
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
    """Find the first bit with a value after skipping so many others that have it. There must be one."""
    for word in range(len(bits)):
        matching = bits[word] if value else ~bits[word]
        if skipped < count_ones(matching):
            for _ in range(skipped):
                matching = without_lowest(matching)
            return 64 * word + lowest_bit(matching)
        skipped -= count_ones(matching)
    return -1
