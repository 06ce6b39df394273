"""A user's code, as the folders beside it were made with. A change here changes its hashes."""

import numba

import bfpa_ray
from bfpa_ray import Knapsack

PACKING = Knapsack([6, 10, 12, 7], [1, 2, 3, 2], 5, name="packing")
PLACES = bfpa_ray.load("euclid:8:1")


def trap(bits):
    return PLACES.cost([0, *bits.nonzero()[0][1:]]) + PACKING.capacity


TRAP = bfpa_ray.BinaryProblem(8, trap, best_known=1000)


class Gentle(bfpa_ray.BFPA):
    most_flips = bfpa_ray.Parameter(2, 1, 4)

    @numba.njit
    def mutate(self, child, flips, rng):
        rng.flip(child, min(flips, self.most_flips))


class Climber(bfpa_ray.Algorithm):
    def iterate(self, population, rng):
        for member in range(self.pop_size):
            child = population.members[member].copy()
            rng.flip(child, 1)
            cost = population.evaluate(child)
            if cost < population.costs[member]:
                population.replace(member, child, cost)
