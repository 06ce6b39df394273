"""An instance without capacities, laid out for the kernels: its index, its ceilings and its number of sites.

The *index* finds the links that matter to a move. A *dummy site* is always open, and serves each customer at a high
cost, its *ceiling*. A cost is *prohibitive* if no good solution has it, as when 1e20 is written for "forbidden". A cost
function's *reach* is the distance beyond which a site is of no use, and `uncovered` is what each customer costs beyond
the radius.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask, read_only
from bfpa_ray.problems.location.allocation.lists import Lists, list_index, lists_of
from bfpa_ray.problems.location.allocation.metric import cost_errors
from bfpa_ray.problems.location.allocation.trees import Trees, tree_index, trees_of
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.prohibitive import greedy_cover, limits_to_try
from bfpa_ray.problems.location.rounding import all_whole
from bfpa_ray.problems.location.service.base import NOWHERE, Pairs, Service
from bfpa_ray.problems.location.service.points import EARTH_RADIUS_KM, PointService


class Rules(NamedTuple):
    """All that the kernels know of an instance apart from its links.

    Attributes:
        fixed: What each site costs to open.
        is_forced: Whether each site must be open. The last entry is the dummy site's, which must.
        least: The fewest sites that may be open.
        most: The most sites that may be open.
        ceiling: What each customer pays at the dummy site.
        ceiling_site: For each customer, a site that it costs no more than the ceiling to open and be served by. It is
            NOWHERE if the number of sites is limited, since no site can then simply be added.
        penalty: More than an optimal solution costs.
        tour: All the sites, in an order that keeps neighbours together on a large map.
    """

    fixed: Floats
    is_forced: Mask
    least: int
    most: int
    ceiling: Floats
    ceiling_site: Indices
    penalty: float
    tour: Indices


class Layout(NamedTuple):
    """The read-only tables of an instance without capacities. Only the sites that may open are numbered, from 0.

    Attributes:
        rules: The fixed costs, the ceilings and the number of sites.
        links: Sorted lists, or k-d trees for a large map.
        customers: The instance's customer that each customer's number here stands for.
        is_whole: Whether every cost is a whole number.
        errors: The most by which each customer's costs here can differ from the true ones.
    """

    rules: Rules
    links: Lists | Trees
    customers: Indices
    is_whole: bool
    errors: Floats

    def new_index(self) -> Any:
        """Make an index of the links for one search. That also makes the layout's arrays read-only."""
        read_only((*self.rules, *self.links))
        return tree_index(self.links) if isinstance(self.links, Trees) else list_index(self.links)


def lay_out(
    service: Service, sites: Indices, fixed: Floats, is_forced: Mask, count: Count | None, known_cost: float
) -> Layout:
    """Make the tables of an instance.

    Args:
        service: The costs of the links.
        sites: The sites that may open.
        fixed: What each of those costs to open.
        is_forced: Whether each of those must be open.
        count: How many may be open, if that is limited.
        known_cost: The cost of some feasible solution, or infinity.
    """
    if isinstance(service, PointService) and not service.is_small():
        rules = _rules(service, sites, None, fixed, is_forced, count, known_cost)
        return _layout_of_trees(service, sites, rules)
    links = service.links(sites)
    rules = _rules(service, sites, links, fixed, is_forced, count, known_cost)
    n_customers = service.shape[1]
    return Layout(
        rules=rules,
        links=lists_of(links, len(sites), rules.ceiling),
        customers=np.arange(n_customers),
        is_whole=all_whole(fixed, service.cost_function.uncovered, links.costs),
        errors=np.zeros(n_customers),
    )


def _layout_of_trees(service: PointService, sites: Indices, rules: Rules) -> Layout:
    trees, customers = trees_of(service, sites)
    renumbered = rules._replace(
        ceiling=rules.ceiling[customers],
        ceiling_site=rules.ceiling_site[customers],
        tour=trees.leaf_sites.ravel()[: len(sites)].copy(),
    )
    return Layout(
        rules=renumbered,
        links=trees,
        customers=customers,
        is_whole=all_whole(rules.fixed, service.cost_function.uncovered) and _has_whole_costs(service),
        errors=cost_errors(service)[customers],
    )


def _rules(
    service: Service,
    sites: Indices,
    links: Pairs | None,
    fixed: Floats,
    is_forced: Mask,
    count: Count | None,
    known_cost: float,
) -> Rules:
    """Work out the penalty and the ceilings. `links` is None for a map that has too many to list."""
    cost_function = service.cost_function
    n_customers = service.shape[1]
    allowed_count = count or Count(1, len(fixed))
    penalty = 2 * known_cost
    if known_cost == math.inf:
        penalty = _penalty(service, sites, links, fixed, is_forced, allowed_count)
    if count is None:
        extra_fixed = np.where(is_forced, 0.0, fixed)  # A forced site is paid for anyway.
        ceiling_site, ceiling = _cheapest_alone(links or _links_to_nearest(service, sites), extra_fixed, n_customers)
    else:
        ceiling_site = np.full(n_customers, NOWHERE)
        ceiling = np.full(n_customers, cost_function.uncovered if cost_function.allows_unserved() else penalty)
    return Rules(
        fixed=fixed.copy(),
        is_forced=np.append(is_forced, True),
        least=allowed_count.least,
        most=allowed_count.most,
        ceiling=ceiling,
        ceiling_site=ceiling_site,
        penalty=penalty,
        tour=np.arange(len(fixed)),
    )


def _penalty(
    service: Service, sites: Indices, links: Pairs | None, fixed: Floats, is_forced: Mask, count: Count
) -> float:
    """Work out a cost above the optimum, from the dearest links and sites that are not prohibitive."""
    site_limit, link_limit = _lowest_safe_limits(service, sites, links, fixed, is_forced, count)
    dearest_links = np.zeros(service.shape[1])
    if service.cost_function.allows_unserved():
        dearest_links[:] = service.cost_function.uncovered
    elif links:
        np.maximum.at(dearest_links, links.customers, np.where(links.costs <= link_limit, links.costs, 0.0))
    else:
        assert isinstance(service, PointService)
        dearest_links = _dearest_by_distance(service)
    dearest_sites = np.sort(np.minimum(fixed, site_limit))[-count.most :]
    return 2 * (math.fsum(dearest_links) + math.fsum(dearest_sites)) + 1


def _lowest_safe_limits(
    service: Service, sites: Indices, links: Pairs | None, fixed: Floats, is_forced: Mask, count: Count
) -> tuple[float, float]:
    """Find the costs of a site and of a link above which all are prohibitive, as some solution does without them."""
    n_customers = service.shape[1]

    def is_safe(site_limit: float, link_limit: float) -> bool:
        has_every_link = links and len(links.costs) == len(sites) * n_customers
        if links and has_every_link and site_limit == math.inf:
            prohibitive = links.costs[links.costs > link_limit]
            if not np.ptp(prohibitive):
                return True  # The penalty takes the place of a single cost, so all solutions keep their order.
        may_open = fixed <= site_limit
        usable = links or _links_within_reach(service, sites, may_open)
        affordable = usable.where(usable.costs <= link_limit)
        return greedy_cover(affordable, n_customers, may_open, is_forced, count) is not None

    site_limits = limits_to_try(fixed)
    link_limits = limits_to_try(links.costs) if links else []
    pairs = itertools.product([*site_limits, math.inf], [*link_limits, math.inf])
    *limited, unlimited = sorted(pairs, key=lambda limits: (max(limits), min(limits)))
    return next((limits for limits in limited if is_safe(*limits)), unlimited)


def _links_within_reach(service: Service, sites: Indices, may_open: Mask) -> Pairs:
    """List enough of a map's links to show whom the sites that may open can serve."""
    asked = np.flatnonzero(may_open)
    if service.cost_function.reach() == math.inf:
        asked = asked[:1]  # Any one site serves everyone.
    links = service.links(sites[asked])
    return links._replace(sites=asked[links.sites])


def _has_whole_costs(service: PointService) -> bool:
    if service.cost_function.radius is not None:
        return True
    return service.rounding != "none" and all_whole(service.cost_function.weights)


def _links_to_nearest(service: Service, sites: Indices) -> Pairs:
    customers = np.arange(service.shape[1])
    nearest = service.serving(sites)
    return Pairs(np.searchsorted(sites, nearest), customers, service.costs_from(nearest))


def _dearest_by_distance(service: PointService) -> Floats:
    """Bound the cost of each customer's links by that of one across the whole map."""
    sites, customers, spherical = service.geography
    across = math.pi * EARTH_RADIUS_KM if spherical else float(np.ptp(np.vstack([sites, customers]), axis=0).sum())
    longest = np.full(len(customers), min(across + 1, service.cost_function.reach()))
    return service.cost_function.cost(longest, longest, slice(None))


def _cheapest_alone(links: Pairs, fixed: Floats, n_customers: int) -> tuple[Indices, Floats]:
    """Find for each customer the link whose site would be cheapest to open for it alone; return that site and cost."""
    totals = links.costs + fixed[links.sites]
    ceiling = np.full(n_customers, math.inf)
    np.minimum.at(ceiling, links.customers, totals)
    is_cheapest = totals == ceiling[links.customers]
    ceiling_site = np.zeros(n_customers, np.int64)
    np.maximum.at(ceiling_site, links.customers[is_cheapest], links.sites[is_cheapest])
    return ceiling_site, ceiling
