"""The links worth using, sorted for each customer. Local search works on these.

No customer need ever pay more than its *ceiling*, the cost of opening a site for it alone. Dearer
links are left out, and a dummy site that is always open serves at the ceiling. That leaves the
optimum as it is, shortens the lists, and turns the cliffs of forbidden links into slopes.
"""

from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Compact, Floats, Indices, read_only
from bfpa_ray.problems.location.rounding import RoundedCosts, cheapest_alone


class Links(NamedTuple):
    """The links that are cheaper than their customers' ceilings, listed both by customer and by site.

    Attributes:
        fixed: What each site costs to open. The dummy site has the number after the last.
        start: Customer j's links are start[j]:start[j + 1], cheapest first. The last two lead to the dummy site, so
            that every customer always has a best and a second-best link to an open site.
        site: Each link's site.
        cost: Each link's cost.
        ceiling_site: The site that gives each customer its ceiling.
        site_start: Site i's entries in the next two arrays are site_start[i]:site_start[i + 1].
        site_customer: Each entry's customer.
        site_link: Each entry's link.
    """

    fixed: Floats
    start: Compact
    site: Compact
    cost: Floats
    ceiling_site: Indices
    site_start: Compact
    site_customer: Compact
    site_link: Compact


def sorted_links(costs: RoundedCosts, customers: int) -> Links:
    """List the links worth using. `customers` is their true number, since the rows of `costs` end in padding."""
    fixed = costs.fixed
    service = costs.service[:, :customers]
    ceiling_site, ceiling = cheapest_alone(fixed, service)
    is_useful = service < ceiling
    start = starts_of(is_useful.sum(axis=0) + 2)
    site_start = starts_of(is_useful.sum(axis=1))

    # Every link leads to the dummy site at first, and the loop overwrites all but each customer's last two.
    dummy = len(fixed)
    site = np.full(start[-1], dummy, np.uint32)
    cost = np.repeat(ceiling, np.diff(start))
    site_customer, site_link = np.empty((2, site_start[-1]), np.uint32)
    next_entry = site_start[:-1].copy()
    for customer in range(customers):
        column = service[:, customer].copy()
        sites = np.flatnonzero(column < ceiling[customer])
        sites = sites[np.argsort(column[sites], kind="stable")]
        links = np.arange(start[customer], start[customer] + len(sites))
        site[links] = sites
        cost[links] = column[sites]
        site_customer[next_entry[sites]] = customer
        site_link[next_entry[sites]] = links
        next_entry[sites] += 1
    return read_only(Links(fixed, start, site, cost, ceiling_site, site_start, site_customer, site_link))


def starts_of(lengths: Indices) -> Compact:
    """Return where each of some lists begins if they are laid end to end, and then where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.uint32)
