"""UMDA, an estimation-of-distribution algorithm."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class UMDA(Algorithm):
    """The univariate marginal distribution algorithm (Mühlenbein and Paaß 1996).

    It has no crossover or mutation. Each iteration takes the best `selected_share` of the members, and counts how often
    each bit is 1 among them. It then replaces all the members by new solutions, whose bits are drawn independently with
    those frequencies. On n bits, a frequency is kept at least `margin` / n away from 0 and from 1, so that every bit
    can still change.

    The defaults are not tuned.
    """

    selected_share: Any = Parameter(
        0.5,
        0,
        1,
        tune=(0.02, 0.9),
        help="the share of the members, best first, whose bits are counted to draw the next generation.",
    )
    margin: Any = Parameter(
        1.0,
        0,
        tune=(0.02, 4),
        log=True,
        help="keeps the chance of drawing a 1 at least margin / n away from 0 and from 1.",
    )

    def iterate(self, population: Any, rng: Any) -> None:
        n_bits = len(population.leader)  # The leader is the best member so far.
        n_selected = max(1, int(self.selected_share * self.pop_size + 0.5))
        counts = np.zeros(n_bits)
        for member in np.argsort(population.costs, kind="mergesort")[:n_selected]:
            for bit in range(n_bits):
                counts[bit] += population.members[member, bit]
        least_chance = min(self.margin / n_bits, 0.5)
        chances = np.minimum(np.maximum(counts / n_selected, least_chance), 1 - least_chance)
        for child in population.offspring:
            for bit in range(n_bits):
                child[bit] = rng.random() < chances[bit]
        for member, cost in enumerate(population.evaluate_all(population.offspring)):
            population.replace(member, population.offspring[member], cost)
