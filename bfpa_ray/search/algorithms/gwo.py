"""The grey wolf optimiser."""

from typing import Any

import numpy as np

from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm


class GWO(Algorithm):
    """The grey wolf optimiser (Mirjalili et al. 2014), one of the rivals that bFPA's paper quotes.

    Each wolf has a real number between −10 and 10 for each bit, and three leaders guide the pack. In each iteration, a
    wolf's number x becomes the mean of three points, one for each leader's number L. That point is
    L − A × abs(C × L − x), where C is random from 0 to 2 and A is random within ±a. Over the budget, a falls evenly
    from `roaming` to 0, so the pack closes in. With `leaders_first` it is Ozsoydan's prioGWO, in which the leaders move
    and are evaluated before the others.

    This is a reconstruction, and two things had to be chosen. A bit is 1 if its number is positive; of the rules that
    we tried, this came nearest to the published hits. The leaders are the best positions that three different wolves
    have visited.

    The defaults are not tuned. It does not reproduce the published hits, so its results say little about the published
    programs.
    """

    leaders_first: Any = Parameter(
        False, help="whether the three leaders move and are evaluated before the other wolves, as in prioGWO."
    )
    roaming: Any = Parameter(
        2.0,
        0,
        tune=(0.2, 4),
        help="how far wolves stray from the leaders at first; it falls to 0 over the budget.",
    )
    bound = 10.0  # On each coordinate of a position, either side of 0.

    def memory(self, n_bits: int) -> dict[str, np.ndarray]:
        return {name: np.zeros((self.pop_size, n_bits)) for name in ("positions", "bests")}

    def iterate(self, population: Any, rng: Any) -> None:
        for member in range(self.pop_size):
            if population.fresh[member]:  # It is of the initial population, or a migrant.
                self.settle(member, population, rng)
        ranked = np.argsort(population.costs, kind="mergesort")
        moving_first = min(3, self.pop_size) if self.leaders_first else 0
        self.hunt(ranked[:moving_first], population, rng)
        self.hunt(ranked[moving_first:], population, rng)

    def hunt(self, wolves: Any, population: Any, rng: Any) -> None:
        """Move some wolves, each to the mean of three points around the leaders, and then score them."""
        positions, bests = population.memory
        leaders = np.argsort(population.costs, kind="mergesort")[:3]
        roaming = self.roaming * (1 - population.progress)
        children = population.offspring[: len(wolves)]
        for row, wolf in enumerate(wolves):
            for bit in range(positions.shape[1]):
                total = 0.0
                for leader in leaders:
                    distance = abs(2 * rng.random() * bests[leader, bit] - positions[wolf, bit])
                    total += bests[leader, bit] - roaming * (2 * rng.random() - 1) * distance
                positions[wolf, bit] = min(max(total / len(leaders), -self.bound), self.bound)
                children[row, bit] = positions[wolf, bit] > 0
        if len(wolves):
            for row, cost in enumerate(population.evaluate_all(children)):
                wolf = wolves[row]
                if cost < population.costs[wolf]:
                    population.replace(wolf, children[row], cost)
                    for bit in range(positions.shape[1]):
                        bests[wolf, bit] = positions[wolf, bit]

    def settle(self, member: int, population: Any, rng: Any) -> None:
        """Give a new member a random one of the positions that have its bits."""
        positions, bests = population.memory
        for bit, is_set in enumerate(population.members[member]):
            real = (1 - rng.random()) * (self.bound if is_set else -self.bound)
            positions[member, bit] = real
            bests[member, bit] = real
