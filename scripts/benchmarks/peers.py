"""The other tools, each given the fastest fitness function that it can take."""

import time

import numba
import numpy as np
import pygmo
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from pymoo.operators.mutation.bitflip import BitflipMutation
from pymoo.operators.sampling.rnd import BinaryRandomSampling
from pymoo.optimize import minimize

from bfpa_ray import Instance


@numba.njit(fastmath=True)
def fitness(bits: np.ndarray, fixed: np.ndarray, service: np.ndarray) -> tuple[float]:
    nearest = np.full(service.shape[1], 1e30)
    total = 0.0
    for site in range(len(bits)):
        if bits[site] > 0.5:
            total += fixed[site]
            for customer in range(len(nearest)):
                nearest[customer] = min(nearest[customer], service[site, customer])
    return (total + nearest.sum(),)


class ForPygmo:
    def __init__(self, instance: Instance) -> None:
        self.fixed = instance.fixed_costs.copy()
        self.service = instance.service_costs.copy()

    def fitness(self, bits: np.ndarray) -> tuple[float]:
        return fitness(bits, self.fixed, self.service)

    def get_bounds(self) -> tuple[list[int], list[int]]:
        return [0] * len(self.fixed), [1] * len(self.fixed)

    def get_nix(self) -> int:
        return len(self.fixed)


def run_pygmo(instance: Instance, generations: int, seed: int) -> tuple[float, float]:
    """Seconds of evolution, and the best cost."""
    population = pygmo.population(ForPygmo(instance), instance.n_sites, seed=seed)
    started = time.perf_counter()
    population = pygmo.algorithm(pygmo.sga(gen=generations, seed=seed)).evolve(population)
    return time.perf_counter() - started, population.champion_f[0]


def run_pymoo(instance: Instance, generations: int, seed: int) -> tuple[float, float]:
    peer = ForPygmo(instance)

    class ForPymoo(Problem):
        def _evaluate(self, rows: np.ndarray, out: dict, *_: object, **__: object) -> None:
            out["F"] = np.array([peer.fitness(row) for row in rows.astype(float)])

    operators = {"sampling": BinaryRandomSampling(), "crossover": UniformCrossover(), "mutation": BitflipMutation()}
    algorithm = GA(pop_size=instance.n_sites, eliminate_duplicates=False, **operators)
    started = time.perf_counter()
    result = minimize(
        ForPymoo(n_var=instance.n_sites, xl=0, xu=1, vtype=bool), algorithm, ("n_gen", generations), seed=seed
    )
    return time.perf_counter() - started, result.F[0]
