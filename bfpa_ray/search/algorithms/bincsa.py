"""BinCSA, a crow search."""

from typing import Any

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class BinCSA(Algorithm):
    """The binary crow search algorithm (Sonuç 2021), a rival that bFPA's paper does not quote.

    In each iteration, every member makes one offspring. With probability `awareness` that is a wholly random solution.
    Otherwise the member follows a random member, and the offspring takes each bit from either of the two with equal
    chance. Once all the offspring are made, each replaces its member if it is strictly cheaper.

    The rule and the defaults are the published ones, and were not tuned here.
    """

    pop_size = 400
    awareness: Any = Parameter(
        0.1, 0, 1, tune=(0.001, 0.5), log=True, help="chance that an offspring is a wholly random solution."
    )

    def iterate(self, population: Any, rng: Any) -> None:
        members = population.members
        for member, child in enumerate(population.offspring):
            if rng.random() < self.awareness:
                for bit in range(len(child)):
                    child[bit] = rng.random() < 0.5
            else:
                followed = members[rng.integers(self.pop_size)]
                rng.cross(child, members[member], followed, 0.5)
        population.offer_all(population.offspring)
