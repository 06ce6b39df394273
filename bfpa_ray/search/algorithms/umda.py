"""The univariate marginal distribution algorithm (Mühlenbein and Paaß 1996), with margins."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class UMDA(Algorithm):
    """Each generation is drawn anew, and has each bit as often as the best members of the one before."""

    selected_share: Any = Parameter(
        0.5,
        0,
        1,
        tune=(0.02, 0.9),
        help="the share of the members, best first, that the next generation is modelled on.",
    )
    margin: Any = Parameter(
        1.0, 0, tune=(0.02, 4), log=True, help="how far the chance of a bit stays from 0 and from 1, in units of 1 / n."
    )

    def iterate(self, population: Any, rng: Any) -> None:
        n_bits = len(population.leader)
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
