"""The random stream of an island: SFC64, bit for bit as NumPy has it, on four words of state."""

import hashlib
import math

import numpy as np

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.kernels import inlined, subroutine


def stream(seed: int, fingerprint: str, replicate: int, island: int) -> Words:
    """Seed an island's random stream. Settings play no part, so that any two of them meet the same random numbers.

    `fingerprint` is the hash of the instance's numbers. The result is what the other functions take as `rng`.
    """
    digest = hashlib.sha256(f"{seed}/{fingerprint}/{replicate}/{island}".encode()).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)


@inlined
def draw(rng: Words) -> np.uint64:
    """Draw 64 random bits."""
    a = rng[0]
    b = rng[1]
    c = rng[2]
    counter = rng[3]
    result = a + b + counter
    rng[0] = b ^ (b >> np.uint64(11))
    rng[1] = c + (c << np.uint64(3))
    rng[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + result
    rng[3] = counter + np.uint64(1)
    return result


@inlined
def uniform(rng: Words) -> float:
    """Draw a number from 0 to below 1, with 53 random bits."""
    return float(np.int64(draw(rng) >> np.uint64(11))) * 2.0**-53


@inlined
def happens(rng: Words, chance: float) -> bool:
    """Tell whether `uniform(rng) < chance`. Whole numbers give the answer sooner."""
    return int(np.int64(draw(rng) >> np.uint64(11))) < math.ceil(chance * 2.0**53)


@inlined
def random_below(rng: Words, bound: int) -> int:
    """Draw a whole number from 0 to bound - 1, with a bias under bound / 2**32."""
    high_half = draw(rng) >> np.uint64(32)
    return int(np.int64((high_half * np.uint64(bound)) >> np.uint64(32)))


@inlined
def random_other_than(rng: Words, excluded: int, bound: int) -> int:
    """Draw a whole number from 0 to bound - 1 that is not `excluded`."""
    other = random_below(rng, bound - 1)
    return other + (other >= excluded)


@subroutine
def randomise(bits: Words, n_bits: int, rng: Words) -> None:
    """Set each bit with probability 1/2, and draw again if none is set."""
    any_set = np.uint64(0)
    while not any_set:
        for word in range(len(bits)):
            unused_bits = max(0, 64 * (word + 1) - n_bits)
            bits[word] = draw(rng) >> np.uint64(unused_bits)
            any_set |= bits[word]
