"""Opening a site, closing one, or both, priced as in Whitaker's fast interchange. The count stays within limits."""

import math

import numpy as np

from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.problems.location.allocation.index import gather, signed
from bfpa_ray.problems.location.allocation.state import Allocation, flip_site

NO_SITE = -1


@inlined
def may_close(here: Allocation, site: int) -> bool:
    return here.is_open[site] and not here.rules.is_forced[site]


@inlined
def cheaper_to_close(here: Allocation, site: int, spare: int) -> int:
    """Pick the cheaper of two sites to close. Kept up along a sweep, this finds a site that is hardly needed."""
    return spare if spare != NO_SITE and here.is_open[spare] and here.loss[spare] <= here.loss[site] else site


@inlined
def best_opening(here: Allocation, site: int, spare: int, move: int) -> tuple[float, int]:
    """Find the least change in cost with which a site can open, and the site to close for that, if any.

    The choice is among the sites whose customers it would be of use to, and `spare`, which may lie anywhere.
    Of the former, it never falls on one that is tabu at this move.
    """
    found = here.found
    relief = here.relief
    touched = np.uint64(0)
    opening = here.rules.fixed[site]
    for at in range(gather(here.index, site, found)):
        choice = here.choices[found.customer[at]]
        cost = found.cost[at]
        dearer = cost if cost > choice.first_cost else choice.first_cost
        opening -= dearer - cost
        # Were its first choice to close, the customer would now be better off by this.
        eased = choice.second_cost - dearer
        if eased > 0:
            here.touched[touched] = choice.first_site
            touched += np.uint64(relief[choice.first_site] == 0)
            relief[choice.first_site] += eased
    closing = 0.0 if here.totals[0].open < here.rules.most else math.inf
    closed = NO_SITE
    if spare != NO_SITE and may_close(here, spare) and here.loss[spare] < closing:
        closing = here.loss[spare]
        closed = spare
    for at in range(touched):
        near = signed(here.touched[at])
        if here.loss[near] - relief[near] < closing and here.tabu_until[near] <= move and may_close(here, near):
            closing = here.loss[near] - relief[near]
            closed = near
        relief[near] = 0.0
    return opening + closing, closed


@inlined
def swap(here: Allocation, opened: int, closed: int) -> None:
    for site in (opened, closed):
        if site != NO_SITE:
            flip_site(here, site)
