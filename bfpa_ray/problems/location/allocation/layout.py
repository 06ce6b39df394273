"""An instance laid out for the kernels: its index, its ceilings, and its limits on the number of sites."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.arrays import Floats, Indices, Mask, read_only
from bfpa_ray.problems.location.allocation.lists import Lists, list_index, lists_of
from bfpa_ray.problems.location.allocation.metric import cost_errors
from bfpa_ray.problems.location.allocation.trees import Trees, tree_index, trees_of
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.rounding import all_whole, real_limit
from bfpa_ray.problems.location.service.base import NOWHERE, Pairs, Service, Tariff
from bfpa_ray.problems.location.service.points import EARTH_RADIUS_KM, PointService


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
        read_only((*self.rules, *self.links))
        return tree_index(self.links) if isinstance(self.links, Trees) else list_index(self.links)


def lay_out(service: Service, sites: Indices, fixed: Floats, is_forced: Mask, count: Count | None) -> Layout:
    """`fixed` and `is_forced` are those of `sites`, the candidates."""
    tariff = service.tariff
    if not isinstance(service, PointService) or service.is_small():
        links, customers = service.links(sites), np.arange(service.shape[1])
        rules = _rules_of(tariff, fixed, is_forced, count, _dearest_of(links, len(customers)), lambda: links)
        is_whole = all_whole(fixed, tariff.uncovered, links.costs)
        return Layout(rules, lists_of(links, len(sites), rules.ceiling), customers, is_whole, np.zeros(len(customers)))

    trees, customers = trees_of(service, sites)
    links_to_nearest = partial(_links_to_nearest, service, sites)
    rules = _rules_of(tariff, fixed, is_forced, count, _dearest_by_distance(service), links_to_nearest)
    tour = trees.leaf_sites.ravel()[: len(sites)].copy()
    rules = rules._replace(ceiling=rules.ceiling[customers], own_site=rules.own_site[customers], tour=tour)
    is_whole = all_whole(fixed, tariff.uncovered) and _has_whole_costs(service)
    return Layout(rules, trees, customers, is_whole, cost_errors(service)[customers])


def _rules_of(
    tariff: Tariff, fixed: Floats, is_forced: Mask, count: Count | None, dearest: Floats, links: Callable[[], Pairs]
) -> Rules:
    """No customer's real links cost more than `dearest`, and `links` gives at least one for each."""
    least, most = count or (1, len(fixed))
    uncovered = tariff.uncovered if tariff.allows_unserved() else None
    dearest_sites = np.sort(np.minimum(fixed, real_limit(fixed)))[-most:]
    penalty = 2 * (math.fsum(dearest if uncovered is None else uncovered) + math.fsum(dearest_sites)) + 1
    if count is None:
        own_site, ceiling = _cheapest_alone(links(), np.where(is_forced, 0.0, fixed), len(dearest))
    else:
        own_site = np.full(len(dearest), NOWHERE)
        ceiling = np.full(len(dearest), penalty) if uncovered is None else uncovered.copy()
    return Rules(
        fixed.copy(), np.append(is_forced, True), least, most, ceiling, own_site, penalty, np.arange(len(fixed))
    )


def _has_whole_costs(service: PointService) -> bool:
    return service.tariff.radius is not None or (service.rounding != "none" and all_whole(service.tariff.weights))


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
    np.maximum.at(dearest, links.customers, np.where(links.costs <= real_limit(links.costs), links.costs, 0.0))
    return dearest


def _cheapest_alone(links: Pairs, fixed: Floats, customers: int) -> tuple[Indices, Floats]:
    totals = links.costs + fixed[links.sites]
    own_site, ceiling = np.zeros(customers, np.int64), np.full(customers, math.inf)
    np.minimum.at(ceiling, links.customers, totals)
    is_own = totals == ceiling[links.customers]
    np.maximum.at(own_site, links.customers[is_own], links.sites[is_own])
    return own_site, ceiling
