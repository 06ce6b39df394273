"""BinCSA (Sonuç 2021): the binary crow search algorithm."""

from typing import Any

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class BinCSA(Algorithm):
    """The flock of crows. A member is the best solution that its crow has visited. The defaults are Sonuç's.

    Each crow follows a random one, by crossing with it. If that one is aware of it, it flies to a random solution.
    """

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
                followed = members[rng.integers(self.pop_size)]
                rng.cross(child, members[member], followed, 0.5)
        population.offer_all(population.offspring)
