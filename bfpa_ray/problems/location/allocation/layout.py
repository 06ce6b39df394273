"""An instance without capacities, laid out for the kernels: its index, its ceilings and its number of sites."""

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
    fixed: Floats
    is_forced: Mask  # The dummy site is too.
    least: int
    most: int
    ceiling: Floats
    own_site: Indices  # Opening it serves the customer for no more than its ceiling. NOWHERE under a count.
    penalty: float  # More than an optimal solution costs.
    tour: Indices  # All sites, in an order that keeps neighbours together.


class Layout(NamedTuple):
    """The read-only tables of an instance without capacities. Sites are numbered as the instance's candidates."""

    rules: Rules
    links: Lists | Trees
    customers: Indices  # The customer that each number stands for.
    is_whole: bool  # Whether every cost is a whole number.
    errors: Floats  # The most by which each customer's costs here can differ from the true ones.

    def new_index(self) -> Any:
        read_only((*self.rules, *self.links))
        return tree_index(self.links) if isinstance(self.links, Trees) else list_index(self.links)


def lay_out(
    service: Service, sites: Indices, fixed: Floats, is_forced: Mask, count: Count | None, known_cost: float
) -> Layout:
    """Lay out the candidate `sites`, which have the costs `fixed`. `known_cost` is that of some plan, or infinite."""
    cost_function = service.cost_function
    customers = np.arange(service.shape[1])
    links = None if isinstance(service, PointService) and not service.is_small() else service.links(sites)
    least, most = count or (1, len(fixed))
    penalty = 2 * known_cost
    if known_cost == math.inf:
        penalty = _penalty(service, sites, links, fixed, is_forced, Count(least, most))
    if count is None:
        paid = np.where(is_forced, 0.0, fixed)
        own_site, ceiling = _cheapest_alone(links or _links_to_nearest(service, sites), paid, len(customers))
    else:
        own_site = np.full(len(customers), NOWHERE)
        ceiling = np.full(len(customers), cost_function.uncovered if cost_function.allows_unserved() else penalty)
    rules = Rules(
        fixed.copy(), np.append(is_forced, True), least, most, ceiling, own_site, penalty, np.arange(len(fixed))
    )
    if links:
        is_whole = all_whole(fixed, cost_function.uncovered, links.costs)
        return Layout(rules, lists_of(links, len(sites), ceiling), customers, is_whole, np.zeros(len(customers)))

    assert isinstance(service, PointService)
    trees, customers = trees_of(service, sites)
    tour = trees.leaf_sites.ravel()[: len(sites)].copy()
    rules = rules._replace(ceiling=ceiling[customers], own_site=own_site[customers], tour=tour)
    is_whole = all_whole(fixed, cost_function.uncovered) and _has_whole_costs(service)
    return Layout(rules, trees, customers, is_whole, cost_errors(service)[customers])


def _penalty(
    service: Service, sites: Indices, links: Pairs | None, fixed: Floats, is_forced: Mask, count: Count
) -> float:
    """Work out a cost above the optimum, from the dearest links and sites that are not prohibitive."""
    cost_function = service.cost_function
    customers = service.shape[1]
    steps = [*limits_to_try(fixed), math.inf], [*(limits_to_try(links.costs) if links else ()), math.inf]

    def is_safe(site_limit: float, link_limit: float) -> bool:
        has_every_link = links and len(links.costs) == len(sites) * customers
        if links and has_every_link and site_limit == math.inf and not np.ptp(links.costs[links.costs > link_limit]):
            return True  # The penalty takes the place of a single cost, so all plans keep their order.
        may_open = fixed <= site_limit
        usable = links or _links_within_reach(service, sites, may_open)
        return greedy_cover(usable.where(usable.costs <= link_limit), customers, may_open, is_forced, count) is not None

    *lower, unlimited = sorted(itertools.product(*steps), key=lambda limits: (max(limits), min(limits)))
    site_limit, link_limit = next((limits for limits in lower if is_safe(*limits)), unlimited)
    dearest = np.zeros(customers)
    if cost_function.allows_unserved():
        dearest[:] = cost_function.uncovered
    elif links:
        np.maximum.at(dearest, links.customers, np.where(links.costs <= link_limit, links.costs, 0.0))
    else:
        assert isinstance(service, PointService)
        dearest = _dearest_by_distance(service)
    return 2 * (math.fsum(dearest) + math.fsum(np.sort(np.minimum(fixed, site_limit))[-count.most :])) + 1


def _links_within_reach(service: Service, sites: Indices, may_open: Mask) -> Pairs:
    """List enough of a map's links to show whom these sites can serve. With no limit on distance, one site's do."""
    asked = np.flatnonzero(may_open)[: 1 if service.cost_function.reach() == math.inf else None]
    links = service.links(sites[asked])
    return links._replace(sites=asked[links.sites])


def _has_whole_costs(service: PointService) -> bool:
    return service.cost_function.radius is not None or (
        service.rounding != "none" and all_whole(service.cost_function.weights)
    )


def _links_to_nearest(service: Service, sites: Indices) -> Pairs:
    customers = np.arange(service.shape[1])
    nearest = service.serving(sites)
    return Pairs(np.searchsorted(sites, nearest), customers, service.costs_from(nearest))


def _dearest_by_distance(service: PointService) -> Floats:
    sites, customers, spherical = service.geography
    across = math.pi * EARTH_RADIUS_KM if spherical else float(np.ptp(np.vstack([sites, customers]), axis=0).sum())
    longest = np.full(len(customers), min(across + 1, service.cost_function.reach()))
    return service.cost_function.cost(longest, longest, slice(None))


def _cheapest_alone(links: Pairs, fixed: Floats, customers: int) -> tuple[Indices, Floats]:
    totals = links.costs + fixed[links.sites]
    own_site = np.zeros(customers, np.int64)
    ceiling = np.full(customers, math.inf)
    np.minimum.at(ceiling, links.customers, totals)
    is_own = totals == ceiling[links.customers]
    np.maximum.at(own_site, links.customers[is_own], links.sites[is_own])
    return own_site, ceiling
