"""An instance laid out for the kernels: its index, its ceilings, and its limits on the number of sites."""

import math
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.arrays import Floats, Indices, Mask
from bfpa_ray.problems.location.allocation.lists import Lists, list_index, lists_of
from bfpa_ray.problems.location.allocation.metric import cost_errors
from bfpa_ray.problems.location.allocation.trees import Trees, tree_index, trees_of
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.service.base import NOWHERE, Pairs, Service
from bfpa_ray.problems.location.service.points import EARTH_RADIUS_KM, PointService

_WIDE_GAP = 30  # In powers of two.


class Rules(NamedTuple):
    fixed: Floats
    is_forced: Mask  # The stand-in is too.
    least: int
    most: int
    ceiling: Floats
    own_site: Indices  # Opening it serves the customer for no more than its ceiling. NOWHERE under a count.
    penalty: float  # More than any feasible solution costs.
    tour: Indices  # All sites, in an order that keeps neighbours together.


class Layout(NamedTuple):
    """Sites are numbered as the instance's candidates."""

    rules: Rules
    links: Lists | Trees
    customers: Indices  # The customer that each number stands for.
    is_whole: bool  # Whether every cost is a whole number.
    errors: Floats  # The most by which each customer's costs here can differ from the true ones.

    def new_index(self) -> Any:
        # Arrays from Ray's object store are read-only. If all are, one kernel serves for all.
        for part in (*self.rules, *self.links):
            if isinstance(part, np.ndarray):
                part.flags.writeable = False
        return tree_index(self.links) if isinstance(self.links, Trees) else list_index(self.links)


def lay_out(service: Service, sites: Indices, fixed: Floats, is_forced: Mask, count: Count | None) -> Layout:
    least, most = count or (1, len(sites))
    customers, tour = np.arange(service.shape[1]), np.arange(len(sites))
    points = service if isinstance(service, PointService) and not service.is_small() else None
    links = None if points else service.links(sites)
    if (uncovered := service.tariff.uncovered) is not None and service.tariff.is_max_cover():
        dearest = uncovered
    elif points:
        dearest = _dearest_by_distance(points)
    else:
        assert links
        dearest = _dearest_of(links, len(customers))
    penalty = 2 * (math.fsum(dearest) + math.fsum(np.sort(np.minimum(fixed, _real_limit(fixed)))[-most:])) + 1
    own_site, ceiling = np.full(len(customers), NOWHERE), np.full(len(customers), penalty)
    if dearest is uncovered:
        ceiling = dearest
    elif count is None:
        own = links or _links_to_nearest(service, sites)
        own_site, ceiling = _cheapest_alone(own, np.where(is_forced, 0.0, fixed), len(customers))
    index: Lists | Trees
    if points:
        index, customers = trees_of(points, sites)
        tour = index.leaf_sites.ravel()[: len(sites)].copy()
    else:
        assert links
        index = lists_of(links, len(sites), ceiling)
    is_forced = np.append(is_forced, True)
    rules = Rules(fixed.copy(), is_forced, least, most, ceiling[customers], own_site[customers], penalty, tour)
    is_whole = _are_whole(fixed, uncovered) and (
        _has_whole_costs(points) if points else _are_whole(links and links.costs)
    )
    return Layout(
        rules, index, customers, is_whole, cost_errors(points)[customers] if points else np.zeros(len(customers))
    )


def _are_whole(*amounts: Any) -> bool:
    return all(one is None or bool((one == np.floor(one)).all()) for one in amounts)


def _has_whole_costs(service: PointService) -> bool:
    return service.tariff.radius is not None or (service.rounding != "none" and _are_whole(service.tariff.weights))


def _links_to_nearest(service: Service, sites: Indices) -> Pairs:
    customers, nearest = np.arange(service.shape[1]), service.serving(sites)
    return Pairs(np.searchsorted(sites, nearest), customers, service.costs_from(nearest))


def _dearest_by_distance(service: PointService) -> Floats:
    sites, customers, spherical = service.geography
    across = math.pi * EARTH_RADIUS_KM if spherical else float(np.ptp(np.vstack([sites, customers]), axis=0).sum())
    longest = np.full(len(customers), min(across + 1, service.tariff.reach()))
    return service.tariff.cost(longest, longest, slice(None))


def _dearest_of(links: Pairs, customers: int) -> Floats:
    dearest = np.zeros(customers)
    np.maximum.at(dearest, links.customers, np.where(links.costs <= _real_limit(links.costs), links.costs, 0.0))
    return dearest


def _real_limit(costs: Floats) -> float:
    """People write 1e20 for "forbidden". Sums with it lose all the real costs, which lie far below."""
    powers = np.unique(np.frexp(costs[costs >= min(1.0, costs.max(initial=0.0))])[1])
    gaps = np.flatnonzero(np.diff(powers) > _WIDE_GAP)
    return math.ldexp(1.0, int(powers[gaps[0]])) if len(gaps) else math.inf


def _cheapest_alone(links: Pairs, fixed: Floats, customers: int) -> tuple[Indices, Floats]:
    totals, own_site, ceiling = (
        links.costs + fixed[links.sites],
        np.zeros(customers, np.int64),
        np.full(customers, math.inf),
    )
    np.minimum.at(ceiling, links.customers, totals)
    is_own = totals == ceiling[links.customers]
    np.maximum.at(own_site, links.customers[is_own], links.sites[is_own])
    return own_site, ceiling
