"""An answer as GeoJSON: a point for each site and customer, and a line for each assignment."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.problems.location.plans.solution import Solution
from bfpa_ray.problems.location.service.base import NOWHERE

Feature = dict[str, Any]
Point = list[float]


def as_geojson(solution: Solution) -> str:
    """Write a FeatureCollection with one feature on each line. The property `kind` tells the features apart."""
    geography = solution.instance.geography
    assert geography
    sites = _as_points(geography.sites, geography.spherical)
    customers = _as_points(geography.customers, geography.spherical)
    features = itertools.chain(
        _site_features(solution, sites), _customer_features(solution, sites, customers, geography.spherical)
    )
    lines = ",\n".join(json.dumps(feature, ensure_ascii=False, allow_nan=False) for feature in features)
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'


def _site_features(solution: Solution, sites: list[Point]) -> Iterator[Feature]:
    instance = solution.instance
    deliveries = solution.deliveries  # A row for each customer and each site that serves it.
    opened = set(solution.site_numbers)
    n_customers = np.bincount(deliveries.sites[deliveries.sites != NOWHERE], minlength=instance.n_sites).tolist()
    loads = deliveries.loads(instance.demand, instance.n_sites).tolist()
    for site, point in enumerate(sites):
        properties = {
            "kind": "open site" if site in opened else "closed site",
            "site": instance.site_label(site),
            "fixed_cost": _finite_or_none(instance.fixed_costs[site]),
            "customers": n_customers[site],
            "demand": loads[site],
        }
        if instance.sourcing and instance.capacity is not None:  # The capacities were heeded.
            properties["capacity"] = _finite_or_none(instance.capacity[site])
        yield _feature("Point", point, properties)


def _customer_features(
    solution: Solution, sites: list[Point], customers: list[Point], spherical: bool
) -> Iterator[Feature]:
    """Yield each customer's point, followed by a line to each site that serves it."""
    instance = solution.instance
    deliveries = solution.deliveries
    demand = np.ones(instance.n_customers) if instance.demand is None else instance.demand
    amounts = deliveries.amounts(demand).tolist()
    costs = solution.delivery_costs()
    customer_costs = np.bincount(deliveries.customers, costs).tolist()
    for row, (site, customer) in enumerate(zip(deliveries.sites.tolist(), deliveries.customers.tolist(), strict=True)):
        point = customers[customer]
        is_first_delivery = row == 0 or deliveries.customers[row - 1] != customer
        if is_first_delivery:
            properties = {
                "kind": "customer",
                "customer": instance.customer_label(customer),
                "site": solution.assignment[customer],
                "demand": float(demand[customer]),
                "cost": customer_costs[customer],
            }
            yield _feature("Point", point, properties)
        if site != NOWHERE:
            properties = {
                "kind": "assignment",
                "customer": instance.customer_label(customer),
                "site": instance.site_label(site),
                "demand": amounts[row],
                "cost": float(costs[row]),
            }
            yield _feature("LineString", _line(point, sites[site], spherical), properties)


def _line(start: Point, end: Point, spherical: bool) -> list[Point]:
    """Join two points. A line across the date line takes the short way."""
    turns = round((start[0] - end[0]) / 360) if spherical else 0
    return [start, [end[0] + 360 * turns, end[1]]]


def _finite_or_none(number: float) -> float | None:
    return float(number) if number < math.inf else None


def _as_points(coordinates: Floats, spherical: bool) -> list[Point]:
    """List the points, with longitudes above 180 written as negative ones."""
    is_past_the_date_line = spherical & (coordinates[:, 0] > 180)
    return (coordinates - np.outer(is_past_the_date_line, [360, 0])).tolist()


def _feature(geometry: str, coordinates: Point | list[Point], properties: dict[str, Any]) -> Feature:
    return {"type": "Feature", "geometry": {"type": geometry, "coordinates": coordinates}, "properties": properties}
