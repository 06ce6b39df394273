"""BinCSA (Sonuç 2021): the binary crow search algorithm."""

from typing import Any

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class BinCSA(Algorithm):
    """A crow follows a random one, unless that one notices. A member is a crow's best. The defaults are Sonuç's."""

    pop_size = 400
    awareness: Any = Parameter(
        0.1, 0, 1, tune=(0.001, 0.5), log=True, help="chance that an offspring is wholly random."
    )

    def iterate(self, population: Any, rng: Any) -> None:
        members = population.members
        for member, child in enumerate(population.offspring):
            if rng.random() < self.awareness:
                for bit in range(len(child)):
                    child[bit] = rng.random() < 0.5
            else:
                rng.cross(child, members[member], members[rng.integers(self.pop_size)], 0.5)
        population.offer_all(population.offspring)
