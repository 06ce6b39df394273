"""Algorithms as users would write them."""

import numba
import numpy as np

import bfpa_ray
from bfpa_ray import BinaryProblem, Parameter


class Copy(bfpa_ray.BFPA):
    pass


class CompiledCopy(bfpa_ray.BFPA):
    @numba.njit
    def crossover(self, child, own, parent, rng):
        for bit in range(len(child)):
            keep = own[bit] != parent[bit] and rng.random() < self.xover_prob
            child[bit] = own[bit] if keep else parent[bit]


class Climber(bfpa_ray.Algorithm):
    """Has every kind of parameter, a constant, a helper, memory, and uses every method of its arguments."""

    pop_size = 6
    tries = Parameter(2, 1, 4, help="Neighbours tried in an iteration.")
    heat = Parameter(0.5, 0.01, 10, log=True)
    reach = Parameter("0.1n")
    walk = Parameter("flip", choices=["flip", "drift"])
    greedy = Parameter(False)
    LONGEST = 3

    def memory(self, n_bits):
        return {"age": np.zeros(self.pop_size, np.int16), "drift": np.ones((self.pop_size, n_bits))}

    def iterate(self, population, rng):
        age, drift = population.memory.age, population.memory.drift
        for member in range(self.pop_size):
            age[member] = 0 if population.fresh[member] else age[member] + 1
            drift[member] += 0.1 * rng.normal(drift.shape[1]) + 0.01 * rng.levy() * (1 - population.progress)
            for _ in range(self.tries):
                child = self.neighbour(population.members[member], drift[member], age[member], rng)
                if self.greedy:
                    population.offer(member, child)
                else:
                    cost = population.evaluate(child)
                    if cost < population.costs[member] + self.heat * rng.logistic():
                        population.replace(member, child, cost)
        if population.iteration % 4 == 0:
            trials = (rng.random(size=population.members.shape) < 0.1) ^ population.leader
            population.offer(0, trials[population.evaluate_all(trials).argmin()])
            population.offer_all(trials[:2])

    def neighbour(self, solution, drift, age, rng):
        child = solution.astype(np.int64)
        rng.flip(child, min(self.LONGEST, 1 + age % 2 * int(self.reach)))
        if self.walk == "drift":
            bits = rng.integers(0, len(child), size=2)
            child[bits] = drift[bits] > 1
        return child


class CompiledClimber(Climber):
    iterate = numba.njit(Climber.iterate)


puzzle = BinaryProblem(12, lambda bits: abs(bits @ np.arange(12) - 23), name="puzzle", best_known=0)
