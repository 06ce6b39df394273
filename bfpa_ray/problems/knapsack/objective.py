"""Knapsack solutions, repaired as they are scored."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import fill, flip, is_set
from bfpa_ray.core.compiled.kernels import inlined, variant
from bfpa_ray.core.compiled.randomness import below, uniform
from bfpa_ray.search.scoring import repairs, score


class Packing(NamedTuple):
    """The items in falling order of profit for their weight."""

    items: Indices
    profits: Floats
    weights: Floats
    capacity: float
    packed: NDArray[np.bool_]


def packing_objective(profits: Floats, weights: Floats, capacity: float) -> Packing:
    ratio = np.divide(profits, weights, np.full(len(profits), np.inf), where=weights > 0)
    items = np.argsort(-ratio, kind="stable")
    capacity = capacity * (1 + 1e-14)  # So that 0.1 + 0.2 fits into 0.3.
    return Packing(items, profits[items], weights[items], capacity, np.zeros(len(items), bool))


@variant(repairs, Packing)
def _repairs(objective: Packing) -> bool:
    return True


@variant(score, Packing)
def _score(objective: Packing, bits: Words, limit: float, rng: Words) -> float:
    """Keep the chosen items that fit, best ratio first; then fill up with the others in that order.

    A purely greedy repair undoes every step away from the greedy solution. So half the time a few
    random items go in first.
    """
    packed = objective.packed
    load = 0.0
    profit = 0.0
    fill(packed, False)
    while uniform(rng) < 0.5:
        load = _pack(objective, below(rng, len(packed)), load)
    for at, item in enumerate(objective.items):
        if is_set(bits, item):
            load = _pack(objective, at, load)
    fill(bits, 0)
    for at, item in enumerate(objective.items):
        load = _pack(objective, at, load)
        if packed[at]:
            flip(bits, item)
            profit += objective.profits[at]
    return -profit


@inlined
def _pack(objective: Packing, at: int, load: float) -> float:
    if load + objective.weights[at] > objective.capacity or objective.packed[at]:
        return load
    objective.packed[at] = True
    return load + objective.weights[at]
