"""The offspring of bfpa-diverse. With all its changes switched off, they take bFPA's very random numbers."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.bits import copy_into, flip, ones_in, position_of, same
from bfpa_ray.core.compiled.kernels import inlined, subroutine
from bfpa_ray.core.compiled.randomness import below, uniform
from bfpa_ray.search.algorithms.bfpa.operators import Breeding, cross_with_parent, mutate
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island

_MOST_ATTEMPTS = 16
_ATTEMPTS_TO_A_STEP = 4  # So many repeats in a row show that a member's neighbours are used up.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Variation(NamedTuple):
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
    """Make a member's offspring by crossover, by mutation or by both; if it is a repeat, make another."""
    own = island.members[member]
    rng = island.rng
    for attempt in range(_MOST_ATTEMPTS):
        if _happens(variation.mating_prob, rng):
            cross_with_parent(child, island, member, setup, breeding)
        else:
            copy_into(child, own)
        if same(child, own) or _happens(variation.mutation_prob, rng):
            _mutate(child, min(steps + attempt // _ATTEMPTS_TO_A_STEP, setup.n_bits), setup, variation, mask, rng)
        if not variation.avoid_repeats or _note_if_new(child, island.memory):
            break


@inlined
def _happens(chance: float, rng: Words) -> bool:
    return chance >= 1 or uniform(rng) < chance


@inlined
def _mutate(child: Words, steps: int, setup: Setup, variation: Variation, mask: Words, rng: Words) -> None:
    n_bits = setup.n_bits
    if not variation.swap_prob and not variation.balanced:
        mutate(child, steps, n_bits, mask, rng)
        return
    for _ in range(steps):
        ones = ones_in(child)
        if 0 < ones < n_bits and uniform(rng) < variation.swap_prob:
            one = position_of(child, True, below(rng, ones))
            zero = position_of(child, False, below(rng, n_bits - ones))
            flip(child, one)
            flip(child, zero)
        elif 0 < ones < n_bits and variation.balanced:
            value = uniform(rng) < 0.5
            flip(child, position_of(child, value, below(rng, ones if value else n_bits - ones)))
        else:
            flip(child, below(rng, n_bits))


@inlined
def _note_if_new(child: Words, memory: Floats) -> bool:
    """Tell whether a solution's hash is missing from its slot, and put it there in place of any other."""
    digest = _MIXER
    for word in child:
        digest = (digest ^ word) * _MIXER
        digest = (digest ^ (digest >> np.uint64(32))) * _MIXER
        digest ^= digest >> np.uint64(32)
    mark = np.int64(digest >> np.uint64(11))  # As many bits as a float holds.
    row, column = divmod(mark % memory.size, memory.shape[1])
    is_new = memory[row, column] != mark
    memory[row, column] = mark
    return is_new
