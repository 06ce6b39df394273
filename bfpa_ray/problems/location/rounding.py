"""Costs rounded once to multiples of a power of two, so that every sum is exact.

An exact sum is the same in any order, so vector width cannot change a result, and incremental
updates never drift. Reported costs are worked out afresh from the user's own numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, aligned_zeros

PADDING = 8  # Rows are padded with free customers to a whole number of vectors.
_SPARE_BITS = 3  # Bounds and deltas add a few totals together.


class RoundedCosts(NamedTuple):
    fixed: Floats
    service: Floats


def rounded(fixed: Floats, service: Floats) -> RoundedCosts:
    sites, customers = service.shape
    # A cost several times that of a whole known solution can be part of no good one. Capping it keeps
    # "forbidden" costs such as 1e20 or infinity from coarsening the rounding, and still repels the search.
    cap = 4 * (_known_cost(fixed, service) or _least_positive(fixed, service))
    capped = RoundedCosts(np.minimum(fixed, cap), aligned_zeros((sites, -(-customers // PADDING) * PADDING)))
    np.minimum(service, cap, out=capped.service[:, :customers])
    spacing = _spacing(math.fsum(capped.fixed) + math.fsum(capped.service.max(axis=0)))
    for costs in capped:
        costs /= spacing
        np.rint(costs, out=costs)
        costs *= spacing
    return capped


def _spacing(largest_sum: float) -> float:
    return math.ldexp(1.0, max(-1074, math.frexp(largest_sum)[1] - 53 + _SPARE_BITS))


def cheapest_alone(fixed: Floats, service: Floats) -> tuple[np.ndarray, Floats]:
    """Find for each customer the site that would be cheapest to open for that customer alone, and the cost."""
    site = np.zeros(service.shape[1], np.int64)
    cost = np.full(service.shape[1], math.inf)
    with np.errstate(over="ignore"):
        for candidate, row in enumerate(service):
            total = row + fixed[candidate]
            site[total < cost] = candidate
            np.minimum(cost, total, out=cost)
    return site, cost


def all_whole(*amounts: Floats | None) -> bool:
    return all(one is None or bool((one == np.floor(one)).all()) for one in amounts)


def _known_cost(fixed: Floats, service: Floats) -> float:
    site, _ = cheapest_alone(fixed, service)
    return math.fsum(fixed[np.unique(site)]) + math.fsum(service[site, np.arange(len(site))])


def _least_positive(fixed: Floats, service: Floats) -> float:
    return float(min(costs.min(where=costs > 0, initial=1.0) for costs in (fixed, service)))
