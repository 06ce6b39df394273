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
    """Binary weighted superposition attraction.

    Each iteration draws a target, which takes each bit from a member that is chosen by rank. Each member then crosses
    with the target, or else takes a random step.
    """

    rank_power: Any = Parameter(
        0.8, 0, tune=(0, 3), help="the exponent τ by which a member of rank r has the weight 1 / r^τ in the target."
    )
    attraction: Any = Parameter(
        0.5, 0, 1, help="chance that a member crosses with the target, in place of a random step."
    )
    step_size: Any = Parameter(
        "0.1n", tune=("0.005n", "0.5n"), log=True, help="bits that a random step flips at first."
    )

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
            rank = np.searchsorted(wheel, rng.random() * wheel[-1])  # By roulette.
            target[bit] = members[ranked[rank], bit]
        step = self.step_size * (1 - population.progress)
        flips = math.ceil(min(max(step, 1.0), len(target)))
        for member, child in enumerate(population.offspring):
            if rng.random() < self.attraction:
                rng.cross(child, members[member], target, 0.5)
            else:
                rng.cross(child, members[member], members[member], 0.5)  # A copy, and in Numba a quick one.
                rng.flip(child, flips)
        population.offer_all(population.offspring)
