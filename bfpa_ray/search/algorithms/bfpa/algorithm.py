"""bFPA as an `Algorithm`, for users to derive variants from. Unchanged, it gives the built-in kernel's bits.

Figures, equations and algorithms are numbered as in bFPA's paper (Ozsoydan and Kasirga 2024).
"""

# A variant's methods may return a value all the same, which `iterate` looks at.
# mypy: disable-error-code="func-returns-value"

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from bfpa_ray.core.arrays import Mask
from bfpa_ray.search.algorithms.bfpa.definition import PAPER_PARAMETERS
from bfpa_ray.search.algorithms.bfpa.returned import is_another_solution, is_member_number
from bfpa_ray.search.algorithms.bfpa.schedule import decayed
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm
from bfpa_ray.search.algorithms.protocol.population import Population
from bfpa_ray.search.algorithms.protocol.random import Random


@register_jitable
def _check_replacement(returned: Any) -> None:
    if is_member_number(returned):
        raise ValueError("replace_member returned a number. It must call population.replace(member, child, cost).")


class BFPA(Algorithm):
    """bFPA as an `Algorithm`, to derive variants from. Unchanged, it gives the bits of the built-in one.

    Attributes:
        p, xover_prob, phi, step_size, schedule: Its parameters, as in `Settings`.

    Example:
        >>> class OneFlip(bfpa_ray.BFPA):
        ...     def mutate(self, child, flips, rng):
        ...         rng.flip(child, 1)
        >>> settings = bfpa_ray.Settings(algorithm=OneFlip, iterations=5)
        >>> bfpa_ray.run("euclid:10:1", settings, replicates=1, local=True)["algorithm"].to_pylist()
        ['OneFlip']
    """

    p: Any = PAPER_PARAMETERS["p"]  # The chance that the parent is the best solution.
    xover_prob: Any = PAPER_PARAMETERS["xover_prob"]  # The chance that an offspring keeps the member's own bit.
    phi: Any = PAPER_PARAMETERS["phi"]  # How fast the step size decays.
    step_size: Any = PAPER_PARAMETERS["step_size"]  # The bits that mutation flips at first.
    # Whether the step size decays as in Table 1, or by Eq. 9 as it is printed.
    schedule: Any = PAPER_PARAMETERS["schedule"]
    # This is set for a variant that overrides `replace_member`. The others use `offer`, which does the same far faster.
    has_own_replacement = False

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        """Make the arrays that an island starts with. bFPA's step size is added to those of a variant."""
        return {"step": np.array([self.step_size])}

    def iterate(self, population: Population, rng: Random) -> None:
        """Make an offspring for each member, by the methods below."""
        step = population.memory.step
        if population.iteration > 1:
            step[0] = self.next_step(step[0], population)
        flips = math.ceil(min(max(step[0], 0.0), len(population.leader)))  # Eq. 10
        for member in range(self.pop_size):
            child = population.offspring[member]
            parent = self.choose_parent(member, population, rng)
            if is_another_solution(self.crossover(child, population.members[member], parent, rng), child):
                raise ValueError("crossover returned a new array. Fill the one that it is given: child[:] = ...")
            if is_another_solution(self.mutate(child, flips, rng), child):
                raise ValueError("mutate returned a new array. Change the one that it is given: child[:] = ...")
            if population.vectorized:
                continue  # The objective is faster on all the offspring together, below.
            if self.has_own_replacement:
                _check_replacement(self.replace_member(member, child, population.evaluate(child), population, rng))
            else:
                population.offer(member, child)
        if population.vectorized and self.has_own_replacement:
            for member, cost in enumerate(population.evaluate_all(population.offspring)):
                _check_replacement(self.replace_member(member, population.offspring[member], cost, population, rng))
        elif population.vectorized:
            population.offer_all(population.offspring)

    def choose_parent(self, member: int, population: Population, rng: Random) -> Mask:
        """Choose the best solution with probability p, and else any other member."""
        if rng.random() < self.p:
            return population.leader
        other = rng.integers(self.pop_size - 1)
        return population.members[other + (other >= member)]  # This skips the member itself.

    def crossover(self, child: Mask, own: Mask, parent: Mask, rng: Random) -> None:
        """Fill `child` from the member's own bits and the parent's (Fig. 1)."""
        rng.cross(child, own, parent, self.xover_prob)

    def mutate(self, child: Mask, flips: int, rng: Random) -> None:
        """Change `child` in place (Algorithm 2). `flips` is the step size, rounded up."""
        rng.flip(child, flips)

    def replace_member(self, member: int, child: Mask, cost: float, population: Population, rng: Random) -> None:
        """Call `population.replace` if the offspring is to be kept, as here if it is cheaper than the member.

        Overriding this costs speed, since every offspring then needs its full cost.
        """
        if cost < population.costs[member]:
            population.replace(member, child, cost)

    def next_step(self, step: float, population: Population) -> float:
        """Work out the step size of `population.iteration`, from that of the one before."""
        return decayed(step, population.iteration, self.phi, self.schedule == "eq9")
