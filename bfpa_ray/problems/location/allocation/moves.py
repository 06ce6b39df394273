"""Opening a site, closing one, or both, priced as in Whitaker's fast interchange.

The number of open sites stays within its limits. A customer's `choices` are its two best open sites. An open site's
*loss* is what closing it would add to the cost, and its *relief* is how much less that would be once another site has
opened.
"""

import math

import numpy as np

from bfpa_ray.core.compiled.kernels import inlined
from bfpa_ray.problems.location.allocation.index import gather, signed
from bfpa_ray.problems.location.allocation.state import Allocation, flip_site

NO_SITE = -1


@inlined
def may_close(current: Allocation, site: int) -> bool:
    return current.is_open[site] and not current.rules.is_forced[site]


@inlined
def cheaper_to_close(current: Allocation, site: int, spare: int) -> int:
    """Pick the cheaper of two sites to close. `spare` may be NO_SITE, or may have closed since it was picked.

    A caller that passes the last result as `spare`, site after site, finds a site that is hardly needed.
    """
    if spare != NO_SITE and current.is_open[spare] and current.loss[spare] <= current.loss[site]:
        return spare
    return site


@inlined
def best_opening(current: Allocation, site: int, spare: int, move_number: int) -> tuple[float, int]:
    """Find the least change in cost with which a site can open, and the site to close for that, or NO_SITE.

    The choice is among the sites whose customers it would be of use to, and `spare`, an open site that is cheap to
    close and may lie anywhere. Of the former, it never falls on one that is tabu at `move_number`.
    """
    links = current.gathered  # Into these, `gather` writes the site's links that may better a customer's choices.
    relief = current.relief
    n_touched = np.uint64(0)
    opening_change = current.rules.fixed[site]
    for link in range(gather(current.index, site, links)):
        choice = current.choices[links.customer[link]]
        cost = links.cost[link]
        dearer = cost if cost > choice.first_cost else choice.first_cost
        opening_change -= dearer - cost
        # Were its first choice to close, the customer would now be better off by this.
        eased = choice.second_cost - dearer
        if eased > 0:
            current.touched[n_touched] = choice.first_site
            n_touched += np.uint64(relief[choice.first_site] == 0)
            relief[choice.first_site] += eased

    closing_change = 0.0 if current.totals[0].open < current.rules.most else math.inf
    closed = NO_SITE
    if spare != NO_SITE and may_close(current, spare) and current.loss[spare] < closing_change:
        closing_change = current.loss[spare]
        closed = spare
    for position in range(n_touched):
        other = signed(current.touched[position])
        change = current.loss[other] - relief[other]
        if change < closing_change and current.tabu_until[other] <= move_number and may_close(current, other):
            closing_change = change
            closed = other
        relief[other] = 0.0
    return opening_change + closing_change, closed


@inlined
def swap(current: Allocation, opened: int, closed: int) -> None:
    """Open one site and close another. Either may be NO_SITE."""
    for site in (opened, closed):
        if site != NO_SITE:
            flip_site(current, site)
