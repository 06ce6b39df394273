"""An instance of the 0-1 knapsack problem."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.errors import InputError
from bfpa_ray.search.best_known import goal_of
from bfpa_ray.search.problem import MAX_BITS, Interface, Problem, Scorer, fingerprint_of, float_array

# The limits of `quick_optimum`, whose steps are the items times the capacity.
_MOST_STEPS = 100_000_000
_MOST_CAPACITY = 5_000_000


class Knapsack(Problem):
    """The problem of choosing items of the greatest total profit whose weights fit a capacity.

    Args:
        profits, weights: One of each for every item.
        capacity: The greatest total weight.
        name: What results call it.
        best_known: The profit that gaps and hits are measured from.

    Example:
        >>> problem = bfpa_ray.Knapsack([6, 10, 12], [1, 2, 3], 5)
        >>> bfpa_ray.run(problem, replicates=1, local=True)["solution"].to_pylist()
        [[1, 2]]
    """

    maximize = True

    def __init__(
        self,
        profits: ArrayLike,
        weights: ArrayLike,
        capacity: float,
        *,
        name: str = "knapsack",
        best_known: float | None = None,
    ) -> None:
        self.name = name
        self.profits = float_array(profits, f"{name}: profits", 1)
        self.weights = float_array(weights, f"{name}: weights", 1)
        capacity_array = float_array([capacity], f"{name}: capacity", 1)
        self.capacity = float(capacity_array[0])
        self.n_bits = len(self.profits)
        if len(self.weights) != self.n_bits or not 1 <= self.n_bits <= MAX_BITS:
            raise InputError(
                f"{name}: there are {self.n_bits} profits and {len(self.weights)} weights; "
                f"give one of each for 1 to {MAX_BITS:,} items."
            )
        _check_amounts(self.profits, f"{name}: profits")
        _check_amounts(self.weights, f"{name}: weights")
        _check_amounts(capacity_array, f"{name}: capacity")
        self.fingerprint = fingerprint_of(self.profits, self.weights, capacity_array)
        self.goal = goal_of(self.fingerprint, best_known)

    def scorer(self, interface: Interface, tables: Any) -> Scorer:
        from bfpa_ray.problems.knapsack.objective import packing_objective

        return Scorer(packing_objective(self.profits, self.weights, self.capacity))

    def decode(self, ones: Indices, search_value: float) -> tuple[Indices, float]:
        """Return the items to report, which are the set bits `ones`, and their profit summed up exactly."""
        return ones, math.fsum(self.profits[ones])

    def quick_optimum(self) -> float | None:
        """Return the optimum by Bellman's recursion. Return None if that would take long, or a weight is not whole."""
        capacity = math.floor(self.capacity)
        if capacity > min(_MOST_CAPACITY, _MOST_STEPS / self.n_bits) or (self.weights % 1).any():
            return None
        best = np.zeros(capacity + 1)  # The greatest profit within each weight.
        for profit, weight in zip(self.profits, map(int, self.weights), strict=True):
            if weight <= capacity:
                with_item = best[: len(best) - weight] + profit
                best[weight:] = np.maximum(best[weight:], with_item)
        return float(best[-1])


def _check_amounts(values: Floats, place: str) -> None:
    is_wrong = ~np.isfinite(values) | (values < 0)
    if is_wrong.any():
        item = is_wrong.argmax()
        raise InputError(f"{place}[{item}] is {values[item]}; it must be finite, zero or more.")
