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
    fixed: Floats
    # Customer j's links are start[j]:start[j + 1], cheapest first. The last two lead to the dummy site.
    start: Compact
    site: Compact
    cost: Floats
    own_site: Indices  # The site that gives each customer its ceiling.
    # Site i's customers, and its links to them, are site_start[i]:site_start[i + 1].
    site_start: Compact
    site_customer: Compact
    site_link: Compact


def sorted_links(costs: RoundedCosts, customers: int) -> Links:
    fixed = costs.fixed
    service = costs.service[:, :customers]
    dummy = len(fixed)
    own_site, ceiling = cheapest_alone(fixed, service)
    useful = service < ceiling
    start = _starts(useful.sum(axis=0) + 2)
    site_start = _starts(useful.sum(axis=1))
    site = np.full(start[-1], dummy, np.uint32)
    cost = np.repeat(ceiling, np.diff(start))
    site_customer, site_link = np.empty((2, site_start[-1]), np.uint32)
    filled = site_start[:-1].copy()
    for customer in range(customers):
        column = service[:, customer].copy()
        sites = np.flatnonzero(column < ceiling[customer])
        sites = sites[np.argsort(column[sites], kind="stable")]
        links = np.arange(start[customer], start[customer] + len(sites))
        site[links], cost[links] = sites, column[sites]
        site_customer[filled[sites]] = customer
        site_link[filled[sites]] = links
        filled[sites] += 1
    return read_only(Links(fixed, start, site, cost, own_site, site_start, site_customer, site_link))


def _starts(lengths: Indices) -> Compact:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.uint32)
