"""A genetic algorithm."""

from typing import Any

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class GA(Algorithm):
    """A generational genetic algorithm, with tournament selection, uniform crossover and one elite.

    Each iteration makes `pop_size` offspring, which replace all the members. A parent is the best of `tournament_size`
    random members. With probability `mating_prob` an offspring takes each bit from either of two parents with equal
    chance, and otherwise it is a copy of one parent. Each of its n bits then flips with probability
    `mutation_bits` / n. The best member survives in place of the worst offspring, unless some offspring is as good.

    The defaults were tuned by `tuning/ga.toml`, on the instances of bFPA's paper and with bFPA's population and budget.
    """

    tournament_size: Any = Parameter(
        5, 1, 10**6, tune=(1, 16), log=True, help="a parent is the best of this many random members."
    )
    mating_prob: Any = Parameter(0.9, 0, 1, help="chance that an offspring is made by crossover.")
    mutation_bits: Any = Parameter(1.59, 0, tune=(0.1, 6), log=True, help="bits that mutation flips, on average.")

    def iterate(self, population: Any, rng: Any) -> None:
        members = population.members
        offspring = population.offspring
        flip_prob = self.mutation_bits / len(population.leader)  # The best member so far has n bits, like any.
        for child in offspring:
            first = members[self.tournament(population.costs, rng)]
            second = first
            if rng.random() < self.mating_prob:
                second = members[self.tournament(population.costs, rng)]
            rng.cross(child, first, second, 0.5)
            for bit in range(len(child)):
                child[bit] ^= rng.random() < flip_prob
        costs = population.evaluate_all(offspring)
        # The best parent survives, in place of the worst offspring, unless an offspring is as good.
        elite = population.costs.argmin()
        worst = costs.argmax()
        if population.costs[elite] < costs.min():
            rng.cross(offspring[worst], members[elite], members[elite], 0.5)  # A quick copy.
            costs[worst] = population.costs[elite]
        for member in range(self.pop_size):
            population.replace(member, offspring[member], costs[member])

    def tournament(self, costs: Any, rng: Any) -> int:
        """Return the cheapest of `tournament_size` random members."""
        winner = rng.integers(self.pop_size)
        for _ in range(self.tournament_size - 1):
            rival = rng.integers(self.pop_size)
            winner = rival if costs[rival] < costs[winner] else winner
        return winner
