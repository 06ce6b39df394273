"""Estimating the work in some subtrees from a few of their nodes, by stratified sampling (Chen 1992).

Nodes that look alike form a *stratum*, for which one of them stands, with the weight of all. The estimate is unbiased
whatever the strata are. It is usually within a factor of three, and more often too low than too high.

The nodes are those of a branch and bound over the sites. Work is in estimated seconds.
"""

import heapq
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.problems.location.solving.relaxations.counted.kernel import NO_LIMIT
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation, Subtree

_CLASSES_OF_BOUNDS = 10
_WORK_PER_SAMPLED_NODE = 5e-5  # What Python spends on each node that is sampled.
_MOST_WEIGHT = 1e200  # So that the weights of a vast tree stay finite.

Stratum = tuple[int, ...]


class Forecast(NamedTuple):
    """An estimate of the work of searching some subtrees.

    Attributes:
        work: The estimate.
        spent: The work of making it.
        is_complete: Whether the sample reached the leaves. If not, `work` is only what was seen until then.
    """

    work: float = 0.0
    spent: float = 0.0
    is_complete: bool = False


def forecast(
    costs: CountedCosts,
    limit: float,
    subtrees: Sequence[Subtree],
    random: np.random.Generator,
    should_stop: Callable[[Forecast], bool],
) -> Forecast:
    """Sample the subtrees once, from the top down.

    Args:
        costs: The instance's costs in whole multiples of one unit, in which the subtrees' bounds are counted too.
        limit: The highest cost of a plan that the search would look for.
        subtrees: The subtrees whose work is to be estimated.
        random: Draws the node that stands for each stratum.
        should_stop: Is asked about the forecast so far, before each node.
    """
    relaxation = CountedRelaxation(costs, limit)
    limit_in_units = relaxation.limit_in_units
    lowest_bound = min((subtree.bound for subtree in subtrees), default=limit_in_units)
    gap = max(1, limit_in_units - lowest_bound)
    representatives: dict[Stratum, tuple[Subtree, float]] = {}  # Each stratum's node, and its weight.
    queue: list[Stratum] = []  # A heap, in which no node's stratum comes before its parent's.

    def add(subtree: Subtree, weight: float) -> None:
        """Add a node to its stratum. It comes to stand for that with a chance that is its share of the weight."""
        bound_class = _CLASSES_OF_BOUNDS * (subtree.bound - limit_in_units) // gap
        # A subtree has some sites `opened`, and is `to_open` so many more of its undecided `sites`.
        size_class = len(subtree.sites).bit_length()
        stratum = (-subtree.to_open, len(subtree.opened), bound_class, -size_class)
        if stratum not in representatives:
            heapq.heappush(queue, stratum)
        representative, weight_so_far = representatives.get(stratum, (subtree, 0.0))
        total_weight = min(weight + weight_so_far, _MOST_WEIGHT)
        if random.random() * total_weight < weight:
            representative = subtree
        representatives[stratum] = (representative, total_weight)

    for subtree in subtrees:
        add(subtree, 1.0)
    so_far = Forecast()
    while queue:
        if should_stop(so_far):
            return so_far
        subtree, weight = representatives.pop(heapq.heappop(queue))
        most_nodes = 1 if subtree.to_open > 2 else NO_LIMIT  # A small subtree is not worth taking apart.
        work_before = relaxation.work
        for child in relaxation.search(subtree, should_pause=lambda: True, most_nodes=most_nodes):
            add(child, weight)
        work = relaxation.work - work_before
        so_far = Forecast(so_far.work + weight * work, so_far.spent + work + _WORK_PER_SAMPLED_NODE)
    return so_far._replace(is_complete=True)
