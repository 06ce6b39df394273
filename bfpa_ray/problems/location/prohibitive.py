"""Costs so high that no good plan has one, such as 1e20 written for "forbidden".

Sums with them lose all the other costs, so a search does better without them. How high a cost looks proves nothing,
though: beside one token cost, all the real ones look prohibitive. So costs are set aside only once a feasible plan
has been found that does without them.
"""

import math

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.service.base import Pairs

_LEAST_GAP_BITS = 30  # A cost that is 2^30 times any one of a plan's is dearer than the whole plan.
_MOST_TRIES = 200
_MOST_LINKS_TRIED = 20_000_000  # In all the tries together.


def limits_to_try(costs: Floats) -> list[float]:
    """List the limits above which costs may be prohibitive, from the lowest up.

    Each is a power of two, after which comes a gap so wide that a sum with a cost above it loses those below it.
    """
    floor = min(1.0, costs.max(initial=0.0))
    _, exponents = np.frexp(costs[costs >= floor])
    exponents = np.unique(exponents)
    before_a_gap = exponents[:-1][np.diff(exponents) > _LEAST_GAP_BITS]
    return [math.ldexp(1.0, int(exponent)) for exponent in before_a_gap]


def greedy_cover(links: Pairs, customers: int, may_open: Mask, is_forced: Mask, count: Count) -> Indices | None:
    """Find at most `count.most` sites with a link to every customer, by Chvátal's greedy rule; None if that fails.

    Customers that one try leaves out weigh more in the next.
    """
    links = links.where(may_open[links.sites])
    available = np.count_nonzero(may_open)
    has_link = np.bincount(links.customers, minlength=customers) > 0
    if available < count.least or not may_open[is_forced].all() or not has_link.all():
        return None

    open_at_first = may_open if available <= count.most else is_forced
    weights = np.ones(customers)
    tries = min(_MOST_TRIES, 1 + _MOST_LINKS_TRIED // len(links.sites))
    for _ in range(tries):
        remaining = links
        is_served = np.zeros(customers, bool)
        is_open = open_at_first.copy()
        while np.count_nonzero(is_open) <= count.most:
            is_served[remaining.customers[is_open[remaining.sites]]] = True
            if is_served.all():
                return np.flatnonzero(is_open)
            remaining = remaining.where(~is_served[remaining.customers])
            gains = np.bincount(remaining.sites, weights[remaining.customers])
            is_open[gains.argmax()] = True
        weights[~is_served] *= 1.5
    return None
