"""A site's cost for each unit that it handles, as part of the costs of its links."""

import math

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.service.base import MAX_PAIRS, PAIRS_AT_ONCE, Service
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.pairs import PairService


def with_handling(name: str, service: Service, unit_costs: Floats, demand: Floats) -> Service:
    """Add a site's unit cost times a customer's demand to each link. Distances stay as they are.

    A customer's nearest site then need not be its cheapest, so coordinates give way to the links themselves.
    """
    max_distance = service.cost_function.max_distance
    is_limited = isinstance(service, PairService) or max_distance < math.inf
    is_sparse = is_limited and not service.can_afford_matrix()
    n_links = service.count_links(np.arange(service.shape[0])) if is_sparse else math.prod(service.shape)
    if n_links > MAX_PAIRS:
        raise InputError(
            f"{name}: has {n_links:,} pairs of a site and a customer, and with unit costs the limit is {MAX_PAIRS:,}. "
            f"Give {spell('max_distance')}, or go without them by {spell('columns', 'unit_cost=')}."
        )
    handled = _as_pairs(service, unit_costs, demand) if is_sparse else _as_matrix(service, unit_costs, demand)
    return handled.with_cost_function(max_distance=max_distance).with_lengths_as_distances(service.distance_unit)


def _as_pairs(service: Service, unit_costs: Floats, demand: Floats) -> Service:
    sites, customers, costs = service.links(np.arange(service.shape[0]))
    costs = costs + unit_costs[sites] * demand[customers]
    _, distances = service.measure(sites, customers)
    return PairService(service.shape, sites, customers.astype(np.int64), costs, distances)


def _as_matrix(service: Service, unit_costs: Floats, demand: Floats) -> Service:
    n_sites, n_customers = service.shape
    customers = np.arange(n_customers)
    costs = np.empty(service.shape)
    distances = np.empty(service.shape)
    unlimited = service.with_cost_function(max_distance=math.inf).cost_function
    n_blocks = min(n_sites, 1 + n_sites * n_customers // PAIRS_AT_ONCE)
    for block in np.array_split(np.arange(n_sites), n_blocks):
        # A length is a link's cost before it is multiplied by the demand and the cost of carrying a unit.
        lengths, distances[block] = service.measure(block[:, None], customers)
        costs[block] = unlimited.cost(lengths, distances[block], customers) + np.outer(unit_costs[block], demand)
    return MatrixService(costs, distances)
