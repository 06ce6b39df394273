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

_STEP = 30  # In powers of two. A cost this far above all of a plan's is dearer than the whole plan.
_MOST_TRIES = 200
_LINKS_TRIED = 20_000_000


def limits_to_try(costs: Floats) -> list[float]:
    """List the powers of two above which the costs take a step so large that their sums lose what is below it."""
    powers = np.unique(np.frexp(costs[costs >= min(1.0, costs.max(initial=0.0))])[1])
    return [math.ldexp(1.0, int(power)) for power in powers[:-1][np.diff(powers) > _STEP]]


def greedy_cover(links: Pairs, customers: int, may_open: Mask, is_forced: Mask, count: Count) -> Indices | None:
    """Find at most `count.most` sites with a link to every customer, by Chvátal's greedy rule; None if that fails.

    Customers that one try leaves out weigh more in the next.
    """
    links = links.where(may_open[links.sites])
    weights = np.ones(customers)
    is_possible = count.least <= np.count_nonzero(may_open) and may_open[is_forced].all()
    if not is_possible or not np.bincount(links.customers, minlength=customers).all():
        return None
    for _ in range(min(_MOST_TRIES, 1 + _LINKS_TRIED // len(links.sites))):
        left = links
        is_served = np.zeros(customers, bool)
        is_open = (may_open if np.count_nonzero(may_open) <= count.most else is_forced).copy()
        while np.count_nonzero(is_open) <= count.most:
            is_served[left.customers[is_open[left.sites]]] = True
            if is_served.all():
                return np.flatnonzero(is_open)
            left = left.where(~is_served[left.customers])
            is_open[np.bincount(left.sites, weights[left.customers]).argmax()] = True
        weights[~is_served] *= 1.5
    return None
