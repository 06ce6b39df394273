"""Estimating the work in some subtrees from a few of their nodes, by stratified sampling (Chen 1992).

Nodes that look alike form a *stratum*, for which one of them stands, with the weight of all. The estimate is unbiased
whatever the strata are. It is usually within a factor of three, and more often too low than too high.
"""

import heapq
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.problems.location.solving.relaxations.counted.kernel import NO_LIMIT
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation, Subtree

_CLASSES_OF_BOUNDS = 10
_WORK_A_SAMPLE = 5e-5  # In Python.


class Forecast(NamedTuple):
    work: float
    spent: float  # On the forecast itself.
    is_whole: bool  # If not, `work` is only what was seen until then.


def forecast(
    costs: CountedCosts,
    limit: float,
    subtrees: Sequence[Subtree],
    random: np.random.Generator,
    should_stop: Callable[[Forecast], bool],
) -> Forecast:
    """Sample the subtrees once, from the top down. `should_stop` is asked about the forecast so far."""
    relaxation = CountedRelaxation(costs, limit)
    so_far = Forecast(0.0, 0.0, False)
    top = relaxation.limit_in_units
    gap = max(1, top - min((subtree.bound for subtree in subtrees), default=top))
    strata: dict[tuple[int, ...], tuple[Subtree, float]] = {}
    order: list[tuple[int, ...]] = []  # A heap, in which no node's stratum comes before its parent's.

    def add(subtree: Subtree, weight: float) -> None:
        level = _CLASSES_OF_BOUNDS * (subtree.bound - top) // gap
        stratum = -subtree.to_open, len(subtree.opened), level, -len(subtree.sites).bit_length()
        if stratum not in strata:
            heapq.heappush(order, stratum)
        other, others_weight = strata.get(stratum, (subtree, 0.0))
        total = min(weight + others_weight, 1e200)
        strata[stratum] = subtree if random.random() * total < weight else other, total

    for subtree in subtrees:
        add(subtree, 1.0)
    while order:
        if should_stop(so_far):
            return so_far
        subtree, weight = strata.pop(heapq.heappop(order))
        before = relaxation.work
        for child in relaxation.search(subtree, lambda: True, 1 if subtree.to_open > 2 else NO_LIMIT):
            add(child, weight)
        work = relaxation.work - before
        so_far = Forecast(so_far.work + weight * work, so_far.spent + work + _WORK_A_SAMPLE, False)
    return so_far._replace(is_whole=True)


def in_words(seconds: float, kind: str = "") -> str:
    """Round a rough length of time to two figures, as in "45 core-minutes"."""
    units = (("year", 365 * 86400, 1e5 * 3600), ("hour", 3600, 2 * 3600), ("minute", 60, 120), ("second", 1, 0))
    name, length, _ = next(unit for unit in units if seconds >= unit[2])
    number = max(1.0, seconds / length)
    number = round(number, min(0, 1 - math.floor(math.log10(number))))
    return f"{number:,.0f} {kind}{name}{'s' * (number > 1)}" if number < 1e9 else f"{number:.0e} {kind}{name}s"
