"""Binary weighted superposition attraction (Baykasoğlu, Ozsoydan and Senol 2018).

This is a reconstruction from a summary. Here a member is attracted by chance, its steps fall evenly to one bit, and it
moves only to a strictly cheaper solution.
"""

import math
from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class BWSA(Algorithm):
    """Each iteration draws a target from all the members. Each then crosses with it, or else takes a random step."""

    rank_power: Any = Parameter(0.8, 0, tune=(0, 3), help="a member's weight in the target is its rank to minus this.")
    attraction: Any = Parameter(0.5, 0, 1, help="chance that a member crosses with the target.")
    step_size: Any = Parameter("0.1n", tune=("0.005n", "0.5n"), log=True, help="bits that a step flips at first.")

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        # In single precision, since the last bits of a power differ between machines.
        weights = (np.arange(1.0, self.pop_size + 1) ** -self.rank_power).astype(np.float32)
        return {"wheel": np.cumsum(weights, dtype=float)}

    def iterate(self, population: Any, rng: Any) -> None:
        members = population.members
        wheel = population.memory.wheel
        target = population.leader.copy()
        ranked = np.argsort(population.costs, kind="mergesort")
        for bit in range(len(target)):
            target[bit] = members[ranked[np.searchsorted(wheel, rng.random() * wheel[-1])], bit]
        flips = math.ceil(min(max(self.step_size * (1 - population.progress), 1.0), len(target)))
        for member, child in enumerate(population.offspring):
            if rng.random() < self.attraction:
                rng.cross(child, members[member], target, 0.5)
            else:
                rng.cross(child, members[member], members[member], 0.5)  # A copy, and in Numba a quick one.
                rng.flip(child, flips)
        population.offer_all(population.offspring)
