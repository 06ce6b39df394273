"""The (1+λ) evolutionary algorithm, with one-bit, standard or heavy-tailed mutation (Doerr et al. 2017)."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter, count_of
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class EA(Algorithm):
    """The (1+λ) evolutionary algorithm.

    The best member is the parent, and its best offspring replaces it unless that is worse. The other members are only
    the rest of the first draw, and room for migrants.
    """

    pop_size = 2
    n_offspring: Any = count_of("1n", 1, tune=(1, 200), log=True, help="the number of offspring in each iteration, λ.")
    mutation: Any = Parameter(
        "standard",
        choices=("one-bit", "standard", "heavy-tailed"),
        help="the kind of mutation: one-bit, standard or heavy-tailed.",
    )
    mutation_bits: Any = Parameter(
        1.0, 0, tune=(0.1, 6), log=True, help="bits that standard mutation flips, on average."
    )

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        strengths = np.arange(1.0, max(1, n_bits // 2) + 1)
        return {"wheel": np.cumsum(1 / (strengths * np.sqrt(strengths)))}  # A power law with the usual β of 1.5.

    def iterate(self, population: Any, rng: Any) -> None:
        parent = population.costs.argmin()
        remaining = int(np.ceil(self.n_offspring))
        best = population.leader.copy()
        best_cost = np.inf
        is_first = True
        while remaining:  # At most pop_size offspring are evaluated together.
            children = population.offspring[: min(remaining, self.pop_size)]
            remaining -= len(children)
            for child in children:
                rng.cross(child, population.members[parent], population.members[parent], 0.5)  # A quick copy.
                self.mutate(child, population.memory.wheel, rng)
            costs = population.evaluate_all(children)
            if is_first or costs.min() < best_cost:  # Even an infeasible offspring may replace an infeasible parent.
                best = children[costs.argmin()].copy()
                best_cost = costs.min()
                is_first = False
        if best_cost <= population.costs[parent]:
            population.replace(parent, best, best_cost)

    def mutate(self, child: Any, wheel: Any, rng: Any) -> None:
        """Flip each bit by the same chance, or one bit if that flips none, since a copy would waste an evaluation."""
        mean_flips = self.mutation_bits
        if self.mutation == "heavy-tailed":
            mean_flips = 1.0 + np.searchsorted(wheel, rng.random() * wheel[-1])
        flips = 0
        if self.mutation != "one-bit":
            for _ in range(len(child)):
                flips += rng.random() * len(child) < mean_flips
        rng.flip(child, max(1, flips))
