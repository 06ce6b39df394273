"""Costs rounded once to multiples of a power of two, so that every sum is exact.

An exact sum is the same in any order, so vector width cannot change a result, and incremental
updates never drift. A run's final cost is worked out afresh from the user's own numbers, but its
trace and its migrations hold the rounded and capped costs.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, aligned_zeros

_VECTOR_LENGTH = 8  # Rows are padded with zeros to a whole number of vectors.
_MANTISSA_BITS = 53
_LEAST_EXPONENT = -1074  # That of the smallest positive float.
_SPARE_BITS = 3  # Bounds and deltas add a few totals together.


class RoundedCosts(NamedTuple):
    """An instance's fixed costs and matrix of service costs, capped and rounded so that their sums are exact.

    Attributes:
        fixed: What each site costs to open.
        service: A row for each site, of what it costs to serve each customer. Rows are padded with zeros.
    """

    fixed: Floats
    service: Floats


def rounded(fixed: Floats, service: Floats) -> RoundedCosts:
    """Cap the costs, and round them as finely as keeps every sum exact."""
    sites, customers = service.shape
    # A cost several times that of a whole known solution can be part of no good one. Capping it keeps
    # "forbidden" costs such as 1e20 or infinity from coarsening the rounding, and still repels the search.
    cap = 4 * (_cost_of_a_simple_solution(fixed, service) or _least_positive(fixed, service))
    capped = RoundedCosts(np.minimum(fixed, cap), aligned_zeros((sites, padded_length(customers, _VECTOR_LENGTH))))
    np.minimum(service, cap, out=capped.service[:, :customers])
    largest_sum = math.fsum(capped.fixed) + math.fsum(capped.service.max(axis=0))
    spacing = power_of_two_above(largest_sum, shift=_SPARE_BITS - _MANTISSA_BITS)
    for costs in capped:
        costs /= spacing
        np.rint(costs, out=costs)
        costs *= spacing
    return capped


def padded_length(length: int, multiple: int) -> int:
    """Round a length up to a multiple."""
    return -(-length // multiple) * multiple


def power_of_two_above(number: float, shift: int = 0) -> float:
    """Return the least power of two above a number, or 1 for zero, times 2^`shift`. It never underflows to zero."""
    _, exponent = math.frexp(number)
    return math.ldexp(1.0, max(_LEAST_EXPONENT, exponent + shift))


def cheapest_alone(fixed: Floats, service: Floats) -> tuple[Indices, Floats]:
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
    """Tell whether some arrays hold only whole numbers. None counts as an empty array."""
    return all(values is None or bool((values == np.floor(values)).all()) for values in amounts)


def _cost_of_a_simple_solution(fixed: Floats, service: Floats) -> float:
    """Return the cost if each customer goes to the site that would be cheapest to open for it alone."""
    site, _ = cheapest_alone(fixed, service)
    return math.fsum(fixed[np.unique(site)]) + math.fsum(service[site, np.arange(len(site))])


def _least_positive(fixed: Floats, service: Floats) -> float:
    return float(min(costs.min(where=costs > 0, initial=1.0) for costs in (fixed, service)))
