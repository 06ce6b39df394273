"""The paper's operators on packed solutions."""

import numpy as np

from bfpa_ray.search.bits import ONE, Words, flip, is_set, without_lowest
from bfpa_ray.search.compiling import inlined, subroutine
from bfpa_ray.search.island import Island
from bfpa_ray.search.randomness import below, draw, uniform
from bfpa_ray.search.rule import Rule


@subroutine
def randomise(bits: Words, n_bits: int, rng: Words) -> None:
    """Set each bit with probability 1/2, and draw again if none is set."""
    any_set = np.uint64(0)
    while not any_set:
        for word in range(len(bits)):
            bits[word] = draw(rng) >> np.uint64(max(0, 64 * (word + 1) - n_bits))
            any_set |= bits[word]


@inlined
def other_member(member: int, size: int, rng: Words) -> int:
    other = below(rng, size - 1)
    return other + (other >= member)


@inlined
def crossover(child: Words, own: Words, parent: Words, xover_prob: float, rng: Words) -> None:
    """Fig. 1. Where the two agree the outcome is certain, so only the other bits cost a random number."""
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
    """Algorithm 2: flip exactly `flips` distinct bits. `chosen` is all zeros before and after."""
    for _ in range(flips):
        position = below(rng, n_bits)
        while is_set(chosen, position):
            position = below(rng, n_bits)
        flip(chosen, position)
    for word in range(len(child)):
        child[word] ^= chosen[word]
        chosen[word] = ONE - ONE


@inlined
def breed(child: Words, island: Island, member: int, flips: int, rule: Rule, mask: Words, rng: Words) -> None:
    """Algorithm 3, lines 6 to 11."""
    is_global = uniform(rng) < rule.p
    parent = island.leader if is_global else island.flowers[other_member(member, rule.pop_size, rng)]
    crossover(child, island.flowers[member], parent, rule.xover_prob, rng)
    mutate(child, flips, rule.n_bits, mask, rng)
