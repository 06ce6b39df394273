"""Knapsack solutions, repaired as they are scored."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import fill, flip, is_set
from bfpa_ray.core.compiled.kernels import inlined, variant
from bfpa_ray.core.compiled.randomness import random_below, uniform
from bfpa_ray.search.scoring import repairs, score


class Packing(NamedTuple):
    """A knapsack as the kernels take it. Its arrays are by *rank*: in falling order of profit for weight.

    Attributes:
        items: The number of each item, which is also its bit.
        profits, weights: Those of each item.
        capacity: The greatest total weight.
        packed: Working space, for which items are in the knapsack.
    """

    items: Indices
    profits: Floats
    weights: Floats
    capacity: float
    packed: NDArray[np.bool_]


def packing_objective(profits: Floats, weights: Floats, capacity: float) -> Packing:
    """Rank the items of a knapsack. Those that weigh nothing come first."""
    ratios = np.divide(profits, weights, out=np.full(len(profits), np.inf), where=weights > 0)
    items = np.argsort(-ratios, kind="stable")
    capacity = capacity * (1 + 1e-14)  # So that 0.1 + 0.2 fits into 0.3.
    return Packing(items, profits[items], weights[items], capacity, packed=np.zeros(len(items), bool))


@variant(repairs, Packing)
def _repairs(objective: Packing) -> bool:
    return True


@variant(score, Packing)
def _score(objective: Packing, bits: Words, cutoff: float, rng: Words) -> float:
    """Repair a solution in place, and return minus its profit.

    The chosen items are kept as far as they fit, best ratio first, and then the others fill up in that order. A purely
    greedy repair undoes every step away from the greedy solution. So half the time a few random items go in first.
    `cutoff`, the cost from which a score need not be exact, is not used.
    """
    packed = objective.packed
    fill(packed, False)
    load = 0.0
    while uniform(rng) < 0.5:
        load = _pack(objective, random_below(rng, len(packed)), load)
    for rank, item in enumerate(objective.items):
        if is_set(bits, item):
            load = _pack(objective, rank, load)

    fill(bits, 0)
    profit = 0.0
    for rank, item in enumerate(objective.items):
        load = _pack(objective, rank, load)
        if packed[rank]:
            flip(bits, item)
            profit += objective.profits[rank]
    return -profit


@inlined
def _pack(objective: Packing, rank: int, load: float) -> float:
    """Put an item in, unless it is in already or does not fit. Return the new load."""
    if load + objective.weights[rank] > objective.capacity or objective.packed[rank]:
        return load
    objective.packed[rank] = True
    return load + objective.weights[rank]
