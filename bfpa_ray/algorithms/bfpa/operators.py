"""The paper's operators on packed solutions."""

from typing import NamedTuple

import numpy as np

from bfpa_ray.algorithms.definition import Values
from bfpa_ray.algorithms.setup import Setup
from bfpa_ray.algorithms.state import Island
from bfpa_ray.arrays import Words
from bfpa_ray.compiled.bits import flip, is_set, without_lowest
from bfpa_ray.compiled.kernels import inlined
from bfpa_ray.compiled.randomness import below, other_than, uniform


class Breeding(NamedTuple):
    p: float
    xover_prob: float
    phi: float
    step_size: float  # Zero for no mutation.
    printed_schedule: bool


def breeding_of(values: Values) -> Breeding:
    return Breeding(values["p"], values["xover_prob"], values["phi"], values["step_size"], values["schedule"] == "eq9")


@inlined
def crossover(child: Words, own: Words, parent: Words, xover_prob: float, rng: Words) -> None:
    """Cross two solutions (Fig. 1). Only the bits in which they differ cost a random number."""
    for word in range(len(child)):
        bits = parent[word]
        differing = own[word] ^ bits
        while differing:
            rest = without_lowest(differing)
            bits ^= (differing ^ rest) * np.uint64(uniform(rng) < xover_prob)
            differing = rest
        child[word] = bits


@inlined
def mutate(child: Words, flips: int, n_bits: int, chosen: Words, rng: Words) -> None:
    """Flip exactly `flips` distinct bits (Algorithm 2). `chosen` is all zeros before and after."""
    for _ in range(flips):
        position = below(rng, n_bits)
        while is_set(chosen, position):
            position = below(rng, n_bits)
        flip(chosen, position)
    for word in range(len(child)):
        child[word] ^= chosen[word]
        chosen[word] = 0


@inlined
def cross_with_parent(child: Words, island: Island, member: int, setup: Setup, breeding: Breeding) -> None:
    """Cross a member with g*, or with any other member."""
    is_global = uniform(island.rng) < breeding.p
    parent = island.leader if is_global else island.members[other_than(island.rng, member, setup.pop_size)]
    crossover(child, island.members[member], parent, breeding.xover_prob, island.rng)


@inlined
def breed(child: Words, island: Island, member: int, flips: int, setup: Setup, breeding: Breeding, mask: Words) -> None:
    """Make a member's offspring (Algorithm 3, lines 6 to 11)."""
    cross_with_parent(child, island, member, setup, breeding)
    mutate(child, flips, setup.n_bits, mask, island.rng)
