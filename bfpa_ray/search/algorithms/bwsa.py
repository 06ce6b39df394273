"""bWSA, binary weighted superposition attraction."""

import math
from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class BWSA(Algorithm):
    """Binary weighted superposition attraction (Baykasoğlu, Ozsoydan and Senol 2018), a rival that bFPA's paper quotes.

    Each iteration builds one solution that attracts the members. Each of its bits comes from a member that is drawn at
    random, the better ranks more often, as `rank_power` decides. Every member then makes one offspring. Either it takes
    each bit from itself or from the attracting solution with equal chance, or it flips some of its own bits.

    This is a reconstruction from a summary, and three things had to be chosen. A member is attracted with the fixed
    probability `attraction`. The number of flips falls evenly from `step_size` to 1 over the budget. An offspring
    replaces its member only if it is strictly cheaper; of the rules that we tried, this came nearest to the published
    hits.

    The defaults are not tuned. It does not reproduce the published hits, so its results say little about the published
    program.
    """

    rank_power: Any = Parameter(
        0.8,
        0,
        tune=(0, 3),
        help="how much the better members count: that of rank r has the weight 1 / r to this power.",
    )
    attraction: Any = Parameter(
        0.5, 0, 1, help="chance that a member crosses with the attracting solution, and does not flip bits."
    )
    step_size: Any = Parameter(
        "0.1n", tune=("0.005n", "0.5n"), log=True, help="bits that a member flips at first, if it is not attracted."
    )

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        # In single precision, since the last bits of a power differ between machines.
        weights = (np.arange(1.0, self.pop_size + 1) ** -self.rank_power).astype(np.float32)
        return {"wheel": np.cumsum(weights, dtype=float)}

    def iterate(self, population: Any, rng: Any) -> None:
        members = population.members
        wheel = population.memory.wheel
        attractor = population.leader.copy()
        ranked = np.argsort(population.costs, kind="mergesort")
        for bit in range(len(attractor)):
            rank = np.searchsorted(wheel, rng.random() * wheel[-1])  # By roulette.
            attractor[bit] = members[ranked[rank], bit]
        step = self.step_size * (1 - population.progress)  # Progress is the share of the budget that is spent.
        flips = math.ceil(min(max(step, 1.0), len(attractor)))
        for member, child in enumerate(population.offspring):
            if rng.random() < self.attraction:
                rng.cross(child, members[member], attractor, 0.5)
            else:
                rng.cross(child, members[member], members[member], 0.5)  # A copy, and in Numba a quick one.
                rng.flip(child, flips)
        population.offer_all(population.offspring)
