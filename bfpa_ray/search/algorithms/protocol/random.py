"""An island's random stream, as users' algorithms see it."""

from collections import namedtuple
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload, register_jitable

from bfpa_ray.core.arrays import Mask, Words
from bfpa_ray.core.compiled import distributions
from bfpa_ray.core.compiled.bits import flip, is_set, without_lowest
from bfpa_ray.core.compiled.kernels import callable_anywhere
from bfpa_ray.core.compiled.objects import compile_methods
from bfpa_ray.core.compiled.randomness import random_below, uniform
from bfpa_ray.core.compiled.unpacked import address_of, as_mask, as_readable_mask, word_at, write_back, write_word

_UNIFORM, _INTEGER, _NORMAL, _LOGISTIC, _LEVY = range(5)


@compile_methods
class Random(namedtuple("Random", "state chosen")):
    """An island's random numbers, as `Algorithm.iterate` is given them.

    `normal`, `logistic` and `levy` draw from tables of 65,536 values, so their tails end.

    They are the same on every machine, in Python and in Numba. With `size`, a method returns an array.

    Example:
        >>> class Guesser(bfpa_ray.Algorithm):
        ...     def iterate(self, population, rng: bfpa_ray.Random):
        ...         population.offer_all(rng.random(size=population.members.shape) < 0.3)
        >>> settings = bfpa_ray.Settings(algorithm=Guesser, iterations=3)
        >>> first, again = (bfpa_ray.run("euclid:10:1", settings, local=True)["cost"] for _ in range(2))
        >>> first == again
        True
    """

    # `state` is the generator's. `chosen` is working space for `flip`: a bit for each of a solution's, 64 to a word.
    __slots__ = ()

    def random(self, size: Any = None) -> Any:
        """Draw a number from 0 up to, and not including, 1."""
        return _sample(self.state, _UNIFORM, 0, size, np.float64)

    def integers(self, low: int, high: int | None = None, size: Any = None) -> Any:
        """Draw a whole number from `low` up to, and not including, `high`; or from 0 up to `low`."""
        if high is None:
            first = 0
            count = low
        else:
            first = low
            count = high - low
        if not 0 < count <= 2**32:
            raise ValueError("rng.integers needs a range of 1 to 2**32 numbers")
        return first + _sample(self.state, _INTEGER, int(count), size, np.int64)

    def normal(self, size: Any = None) -> Any:
        """Draw a normal number with a mean of 0 and a standard deviation of 1."""
        return _sample(self.state, _NORMAL, 0, size, np.float64)

    def logistic(self, size: Any = None) -> Any:
        """Draw a logistic number. It is below x with probability sigmoid(x), which makes a bit of a real number."""
        return _sample(self.state, _LOGISTIC, 0, size, np.float64)

    def levy(self, size: Any = None) -> Any:
        """Draw a step of a Lévy flight of index 1.5."""
        return _sample(self.state, _LEVY, 0, size, np.float64)

    def flip(self, solution: Mask, count: int) -> None:
        """Flip exactly `count` distinct bits."""
        mask = as_mask(solution)
        if mask.ndim != 1 or not 0 <= count <= len(mask) <= 64 * len(self.chosen):
            raise ValueError("rng.flip needs one solution, and a count from 0 to its length")
        _flip(self.state, mask, int(count), self.chosen)
        write_back(solution, mask)

    def cross(self, child: Mask, first: Mask, second: Mask, chance: float) -> None:
        """Give `child` each bit of `first` with probability `chance`, and else that of `second` (uniform crossover)."""
        mask = as_mask(child)
        first_mask = as_readable_mask(first)
        second_mask = as_readable_mask(second)
        if mask.ndim != 1 or not mask.shape == first_mask.shape == second_mask.shape:
            raise ValueError("rng.cross needs three solutions of one length")
        _cross(self.state, mask, first_mask, second_mask, float(chance))
        write_back(child, mask)


def _sample(state: Words, distribution: int, count: int, size: Any, dtype: Any) -> Any:
    """Draw a number, or an array if there is a `size`. Whole numbers lie below `count`. The Numba version follows."""
    if size is None:
        number = _draw(state, distribution, count)
        return int(number) if distribution == _INTEGER else float(number)
    return _sample_array(state, distribution, count, size, dtype)


@overload(_sample, jit_options={"forceinline": True})
def _compiled_sample(state, distribution, count, size, dtype):  # type: ignore[no-untyped-def]
    if isinstance(size, types.NoneType | types.Omitted):
        return lambda state, distribution, count, size, dtype: dtype(_draw(state, distribution, count))
    return lambda state, distribution, count, size, dtype: _sample_array(state, distribution, count, size, dtype)


@register_jitable
def _sample_array(state: Words, distribution: int, count: int, size: Any, dtype: Any) -> Any:
    values = np.empty(size, dtype)
    _draw_all(state, distribution, count, values.reshape(values.size))
    return values


def warm_up() -> None:
    """Load or compile what Python will call, so that this is on no run's clock."""
    rng = Random(np.arange(4, dtype=np.uint64), np.zeros(1, np.uint64))
    rows = np.zeros((2, 1), bool)
    child, member = rows
    member.flags.writeable = False  # As a population's members are. Numba compiles anew for that.
    rng.flip(child, rng.integers(1) + rng.integers(1, size=1)[0])
    rng.cross(child, member, member, rng.random(1)[0])


@callable_anywhere
def _draw(state: Words, distribution: int, count: int) -> float:
    if distribution == _UNIFORM:
        return uniform(state)
    if distribution == _INTEGER:
        return float(random_below(state, count))
    if distribution == _NORMAL:
        return np.float64(distributions.normal(state))
    return np.float64(distributions.logistic(state) if distribution == _LOGISTIC else distributions.levy(state))


@callable_anywhere
def _draw_all(state: Words, distribution: int, count: int, values: np.ndarray) -> None:
    for index in range(len(values)):
        values[index] = _draw(state, distribution, count)


# These two take the same random numbers as bFPA's packed operators, so a copy of bFPA gives bFPA's bits.


@callable_anywhere
def _flip(state: Words, solution: Mask, count: int, chosen: Words) -> None:
    """Flip `count` distinct bits. `chosen` is packed working space, which is all zeros before and after."""
    for _ in range(count):
        position = random_below(state, len(solution))
        while is_set(chosen, position):
            position = random_below(state, len(solution))
        flip(chosen, position)
    address = address_of(solution)
    for word in range(len(chosen)):
        if chosen[word]:
            flipped = word_at(address, len(solution), word) ^ chosen[word]
            write_word(address, len(solution), word, flipped)
            chosen[word] = 0


@callable_anywhere
def _cross(state: Words, child: Mask, first: Mask, second: Mask, chance: float) -> None:
    """Cross two solutions, 64 bits at a time. Only the bits in which they differ cost a random number."""
    n_bits = len(child)
    for word in range((n_bits + 63) // 64):
        bits = word_at(address_of(second), n_bits, word)
        differing = word_at(address_of(first), n_bits, word) ^ bits
        while differing:
            rest = without_lowest(differing)
            lowest = differing ^ rest
            bits ^= lowest * np.uint64(uniform(state) < chance)
            differing = rest
        write_word(address_of(child), n_bits, word, bits)
