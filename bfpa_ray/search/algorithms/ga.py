"""A generational genetic algorithm: tournaments, uniform crossover, bit-flip mutation and one elite."""

from typing import Any

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class GA(Algorithm):
    """The genetic algorithm. The defaults were chosen by tuning/ga.toml."""

    tournament_size: Any = Parameter(
        5, 1, 10**6, tune=(1, 16), log=True, help="members that compete in a tournament to be a parent."
    )
    mating_prob: Any = Parameter(0.9, 0, 1, help="chance that an offspring is made by crossover.")
    mutation_bits: Any = Parameter(1.59, 0, tune=(0.1, 6), log=True, help="bits that mutation flips, on average.")

    def iterate(self, population: Any, rng: Any) -> None:
        members = population.members
        offspring = population.offspring
        flip_prob = self.mutation_bits / len(population.leader)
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
