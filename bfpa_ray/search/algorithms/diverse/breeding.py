"""The offspring of bfpa-diverse. With all its changes switched off, they take the same random numbers as bFPA's."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.bits import copy_into, flip, ones_in, position_of, same_bits
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.core.compiled.randomness import random_below, uniform
from bfpa_ray.search.algorithms.bfpa.operators import Breeding, cross_with_parent, mutate
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island

_MOST_ATTEMPTS = 16
# So many repeats in a row show that a member's neighbours are used up, so mutation takes one more step.
_ATTEMPTS_PER_STEP = 4
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Variation(NamedTuple):
    """How bfpa-diverse breeds, where that differs from bFPA.

    Attributes:
        mating_prob: The chance that an offspring is crossed with a parent.
        mutation_prob: The chance that it is mutated too, if crossover has changed it. Otherwise it always is.
        swap_prob: The chance that a step of mutation swaps a 1 and a 0, in place of flipping one bit.
        balanced: Whether a flip takes a 1 as often as a 0.
        avoid_repeats: Whether an offspring that was lately evaluated is bred again.
    """

    mating_prob: float
    mutation_prob: float
    swap_prob: float
    balanced: bool
    avoid_repeats: bool


@subroutine
def breed(
    child: Words,
    island: Island,
    member: int,
    steps: int,
    setup: Setup,
    breeding: Breeding,
    variation: Variation,
    mask: Words,
) -> None:
    """Make a member's offspring by crossover, by mutation or by both; if it is a repeat, make another.

    `steps` is how many swaps or flips a mutation makes, `breeding` has bFPA's own parameters, and `mask` is zeroed
    working space with a bit for each of a solution's.
    """
    member_bits = island.members[member]
    rng = island.rng
    for attempt in range(_MOST_ATTEMPTS):
        if _happens(variation.mating_prob, rng):
            cross_with_parent(child, island, member, setup, breeding)
        else:
            copy_into(child, member_bits)
        if same_bits(child, member_bits) or _happens(variation.mutation_prob, rng):
            extra_steps = attempt // _ATTEMPTS_PER_STEP
            _mutate(child, min(steps + extra_steps, setup.n_bits), setup, variation, mask, rng)
        if not variation.avoid_repeats or _note_if_new(child, island.memory):
            break


@inlined
def _happens(chance: float, rng: Words) -> bool:
    """Decide by chance. What is certain takes no random number, which keeps the stream in step with bFPA's."""
    return chance >= 1 or uniform(rng) < chance


@inlined
def _mutate(child: Words, steps: int, setup: Setup, variation: Variation, mask: Words, rng: Words) -> None:
    """Take some steps, each a swap or a flip. With neither swaps nor balance, this is bFPA's mutation."""
    n_bits = setup.n_bits
    if not variation.swap_prob and not variation.balanced:
        mutate(child, steps, n_bits, mask, rng)
        return
    for _ in range(steps):
        ones = ones_in(child)
        is_mixed = 0 < ones < n_bits
        if is_mixed and uniform(rng) < variation.swap_prob:
            set_bit = position_of(child, True, random_below(rng, ones))
            clear_bit = position_of(child, False, random_below(rng, n_bits - ones))
            flip(child, set_bit)
            flip(child, clear_bit)
        elif is_mixed and variation.balanced:
            takes_a_one = uniform(rng) < 0.5
            candidates = ones if takes_a_one else n_bits - ones
            flip(child, position_of(child, takes_a_one, random_below(rng, candidates)))
        else:
            flip(child, random_below(rng, n_bits))


@inlined
def _note_if_new(child: Words, memory: Floats) -> bool:
    """Tell whether a solution is new, and remember it.

    `memory` is a hash table with one entry in each slot, so a solution is forgotten once another takes its slot.
    """
    digest = _HASH_MULTIPLIER
    for word in child:
        digest = (digest ^ word) * _HASH_MULTIPLIER
        digest = (digest ^ (digest >> np.uint64(32))) * _HASH_MULTIPLIER
        digest ^= digest >> np.uint64(32)
    key = np.int64(digest >> np.uint64(11))  # As many bits as a float holds.
    row, column = divmod(key % memory.size, memory.shape[1])
    is_new = memory[row, column] != key
    memory[row, column] = key
    return is_new
