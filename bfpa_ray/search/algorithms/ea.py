"""The (1+λ) evolutionary algorithm."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter, count_of
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class EA(Algorithm):
    """The (1+λ) evolutionary algorithm, which improves a single solution by mutation alone.

    Each iteration makes `n_offspring` (λ) mutated copies of the best member. The best copy replaces that member unless
    it is worse. With one offspring, this is the (1+1) EA. On n bits, the kinds of `mutation` are:

    - `one-bit` flips one bit, which is also called random local search.
    - `standard` flips each bit with probability `mutation_bits` / n.
    - `heavy-tailed` flips each bit with probability k / n. For each copy, k is drawn from 1 to n / 2 by a power law
      with the exponent 1.5 (Doerr et al. 2017).

    If a mutation flips no bit, one is flipped, so that no evaluation is wasted. The other members only make room for
    migrants, and `pop_size` is also how many copies are evaluated at a time. The defaults are not tuned.
    """

    pop_size = 2
    n_offspring: Any = count_of("1n", 1, tune=(1, 200), log=True, help="the number of offspring in each iteration, λ.")
    mutation: Any = Parameter(
        "standard",
        choices=("one-bit", "standard", "heavy-tailed"),
        help="how many bits flip: one (one-bit), a few (standard), or sometimes many (heavy-tailed).",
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
