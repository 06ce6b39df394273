"""ABCbin, an artificial bee colony."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class ABCbin(Algorithm):
    """ABCbin (Kiran 2015), an artificial bee colony. It is one of the rivals that bFPA's paper quotes.

    Each member, or food source, has a real number between −10 and 10 for each bit. The bit is 1 if the nearest whole
    number is odd. A trial moves one of a source's numbers, up or down, by a random share of its distance from another
    source's. The move is kept if the solution is strictly cheaper.

    An iteration has one trial for each source, and as many again for sources that are drawn at random, the cheaper ones
    more often. On n bits, a source that has failed more than `abandon_after` × `pop_size` × n trials in a row is
    replaced by a random one.

    The rule and the defaults are the published ones, and were not tuned here. It reproduces the hits that bFPA's paper
    quotes for it.
    """

    pop_size: Any = "0.5n"
    abandon_after: Any = Parameter(
        1.0,
        0,
        tune=(0.001, 2),
        log=True,
        help="a member is replaced by a random one after this number × pop_size × n failed trials in a row.",
    )
    bound = 10.0  # On each coordinate of a source, either side of 0.

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        return {"sources": np.zeros((self.pop_size, n_bits)), "failures": np.zeros(self.pop_size, np.int64)}

    def iterate(self, population: Any, rng: Any) -> None:
        failures = population.memory.failures
        for member in range(self.pop_size):
            if population.fresh[member]:  # It is of the initial population, or a migrant.
                self.settle(member, population, rng)
        for member in range(self.pop_size):  # The employed bees.
            self.try_near(member, population, rng)
        costs = population.costs
        # The usual fitness, which extends to the negative costs of a maximised problem.
        fitness = np.where(costs < 0, 1 - costs, 1 / (1 + np.abs(costs)))
        wheel = np.cumsum(fitness)
        for _ in range(self.pop_size):  # The onlookers, which choose by roulette unless no source is feasible.
            chosen = np.searchsorted(wheel, rng.random() * wheel[-1])
            self.try_near(chosen if wheel[-1] > 0 else rng.integers(self.pop_size), population, rng)
        exhausted = failures.argmax()
        if failures[exhausted] > self.abandon_after * self.pop_size * len(population.leader):  # The scout.
            child = population.offspring[exhausted]
            for bit in range(len(child)):
                child[bit] = rng.random() < 0.5
            population.replace(exhausted, child, population.evaluate(child))
            self.settle(exhausted, population, rng)

    def try_near(self, member: int, population: Any, rng: Any) -> None:
        """Move one coordinate of a source, by a share of its distance from another's, if that is strictly cheaper."""
        sources, failures = population.memory
        bit = rng.integers(sources.shape[1])
        other = rng.integers(self.pop_size - 1)
        other += other >= member  # This skips the member itself.
        distance = sources[member, bit] - sources[other, bit]
        moved = sources[member, bit] + (2 * rng.random() - 1) * distance
        moved = min(max(moved, -self.bound), self.bound)
        child = population.members[member].copy()
        child[bit] = self.bit_of(moved)
        failures[member] += 1
        if population.offer(member, child):  # This evaluates it, and keeps it if it is strictly cheaper.
            sources[member, bit] = moved
            failures[member] = 0

    def settle(self, member: int, population: Any, rng: Any) -> None:
        """Give a new member a random one of the sources that have its bits."""
        source = population.memory.sources[member]
        bits = population.members[member]
        population.memory.failures[member] = 0
        for bit in range(len(source)):
            source[bit] = self.bound * (2 * rng.random() - 1)
            while self.bit_of(source[bit]) != bits[bit]:
                source[bit] = self.bound * (2 * rng.random() - 1)

    def bit_of(self, real: float) -> bool:
        """Return the parity of the nearest whole number."""
        return int(abs(real) + 0.5) % 2 == 1
