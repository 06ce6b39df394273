"""The operators of bFPA's paper (Ozsoydan and Kasirga 2024), on solutions that are packed 64 bits to a word."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.bits import ONE, fill, flip, is_set, without_lowest
from bfpa_ray.core.compiled.intrinsics import mark_loop_as_short
from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.core.compiled.randomness import happens, random_below, random_other_than
from bfpa_ray.search.algorithms.definition import Values
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Island


class Breeding(NamedTuple):
    """bFPA's parameters, as kernels take them.

    Attributes:
        p: The chance that the parent is the best member, and not another member.
        xover_prob: The chance that an offspring keeps the member's own bit.
        phi: How fast the step size decays.
        step_size: The bits that mutation flips at first. It is zero for no mutation.
        printed_schedule: Whether the step size decays by Eq. 9 as it is printed, and not as in Table 1.
    """

    p: float
    xover_prob: float
    phi: float
    step_size: float
    printed_schedule: bool


def breeding_of(values: Values) -> Breeding:
    return Breeding(
        p=values["p"],
        xover_prob=values["xover_prob"],
        phi=values["phi"],
        step_size=values["step_size"],
        printed_schedule=values["schedule"] == "eq9",
    )


@inlined
def crossover(child: Words, own: Words, parent: Words, xover_prob: float, rng: Words) -> None:
    """Give `child` each of the member's `own` bits with probability `xover_prob`, and else the parent's (Fig. 1).

    The paper also describes xOverProb the other way round, but only this reading gives its results for bFPA without
    mutation. Only the bits in which the two differ cost a random number.
    """
    for word in range(len(child)):
        mark_loop_as_short()  # This tells the compiler that the loop is short.
        bits = parent[word]
        differing = own[word] ^ bits
        while differing:
            rest = without_lowest(differing)
            lowest = differing ^ rest
            bits ^= lowest * np.uint64(happens(rng, xover_prob))
            differing = rest
        child[word] = bits


@inlined
def mutate(child: Words, flips: int, n_bits: int, chosen: Words, rng: Words) -> None:
    """Flip exactly `flips` distinct bits (Algorithm 2). `chosen` is all zeros before and after."""
    if len(child) == 1:
        child[0] ^= _distinct_bits(flips, n_bits, rng)
        return
    for _ in range(flips):
        position = random_below(rng, n_bits)
        while is_set(chosen, position):
            position = random_below(rng, n_bits)
        flip(chosen, position)
        flip(child, position)
    fill(chosen, 0)


@inlined
def _distinct_bits(count: int, n_bits: int, rng: Words) -> np.uint64:
    """Choose the same bits as `mutate` does in memory, within one word, which can stay in a register."""
    chosen = np.uint64(0)
    while count:
        bit = ONE << np.uint64(random_below(rng, n_bits))
        if not chosen & bit:
            chosen = chosen | bit
            count = count - 1
    return chosen


@inlined
def cross_with_parent(child: Words, island: Island, member: int, setup: Setup, breeding: Breeding) -> None:
    """Cross a member with the best member, or with any other member."""
    is_global = happens(island.rng, breeding.p)
    parent = island.leader if is_global else island.members[random_other_than(island.rng, member, setup.pop_size)]
    crossover(child, island.members[member], parent, breeding.xover_prob, island.rng)


@inlined
def breed(child: Words, island: Island, member: int, flips: int, setup: Setup, breeding: Breeding, mask: Words) -> None:
    """Make a member's offspring (Algorithm 3, lines 6 to 11). `mask` is zeroed working space for `mutate`."""
    cross_with_parent(child, island, member, setup, breeding)
    mutate(child, flips, setup.n_bits, mask, island.rng)
