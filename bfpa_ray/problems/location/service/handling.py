"""A site's cost for each unit that it handles, as part of the costs of its links."""

import math

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.errors import InputError
from bfpa_ray.problems.location.service.base import MAX_PAIRS, PAIRS_AT_ONCE, Service
from bfpa_ray.problems.location.service.matrix import MatrixService
from bfpa_ray.problems.location.service.pairs import PairService


def with_handling(name: str, service: Service, unit_costs: Floats, amounts: Floats) -> Service:
    """Add a site's unit cost times a customer's amount to each link. Distances stay as they are.

    A customer's nearest site then need not be its cheapest, so coordinates give way to the links themselves.
    """
    sites = np.arange(service.shape[0])
    customers = np.arange(service.shape[1])
    is_limited = isinstance(service, PairService) or service.cost_function.max_distance < math.inf
    is_sparse = is_limited and not service.holds_every_pair()
    if (links := service.count_links(sites) if is_sparse else math.prod(service.shape)) > MAX_PAIRS:
        raise InputError(
            f"{name}: has {links:,} pairs of a site and a customer, and with unit costs the limit is {MAX_PAIRS:,}. "
            "Give --max-distance, or go without them by --columns unit_cost=."
        )
    handled: Service
    if is_sparse:
        rows, columns, costs = service.links(sites)
        costs = costs + unit_costs[rows] * amounts[columns]
        distances = service.measure(rows, columns)[1]
        handled = PairService(service.shape, rows, columns.astype(np.int64), costs, distances)
    else:
        costs = np.empty(service.shape)
        distances = np.empty(service.shape)
        unlimited = service.with_cost_function(max_distance=math.inf).cost_function
        for block in np.array_split(sites, min(len(sites), 1 + links // PAIRS_AT_ONCE)):
            lengths, distances[block] = service.measure(block[:, None], customers)
            costs[block] = unlimited.cost(lengths, distances[block], customers) + np.outer(unit_costs[block], amounts)
        handled = MatrixService(costs, distances)
    return handled.with_cost_function(max_distance=service.cost_function.max_distance).as_distances(
        service.distance_unit
    )
