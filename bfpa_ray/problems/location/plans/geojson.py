"""An answer as GeoJSON: a point for each site and customer, and a line for each assignment."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bfpa_ray.problems.location.plans.solution import Solution
from bfpa_ray.problems.location.service.base import NOWHERE


def as_geojson(solution: Solution) -> str:
    features = ",\n".join(json.dumps(feature, ensure_ascii=False, allow_nan=False) for feature in _features(solution))
    return f'{{"type": "FeatureCollection", "features": [\n{features}\n]}}\n'


def _features(solution: Solution) -> Iterator[dict[str, Any]]:
    instance = solution.instance
    opened = set(solution.site_numbers)
    assert instance.geography
    sites, customers = (_in_range(points, instance.geography.spherical) for points in instance.geography[:2])
    deliveries = solution.deliveries
    costs = solution.delivery_costs()
    counts = np.bincount(deliveries.sites[deliveries.sites != NOWHERE], minlength=instance.n_sites).tolist()
    loads = deliveries.loads(instance.demand, instance.n_sites).tolist()
    for at, point in enumerate(sites):
        facts: dict[str, Any] = {
            "kind": "open site" if at in opened else "closed site",
            "site": instance.site_label(at),
        }
        facts |= {"fixed_cost": _finite(instance.fixed_costs[at]), "customers": counts[at], "demand": loads[at]}
        if instance.sourcing and instance.capacity is not None:
            facts["capacity"] = _finite(instance.capacity[at])
        yield _feature("Point", point, facts)
    demand = np.ones(instance.n_customers) if instance.demand is None else instance.demand
    totals = np.bincount(deliveries.customers, costs).tolist()
    amounts = deliveries.amounts(demand).tolist()
    for row, (site, at) in enumerate(zip(deliveries.sites.tolist(), deliveries.customers.tolist(), strict=True)):
        point = customers[at]
        facts = {"customer": instance.customer_label(at), "site": solution.assignment[at]}
        if row == 0 or deliveries.customers[row - 1] != at:
            yield _feature(
                "Point", point, {"kind": "customer", **facts, "demand": float(demand[at]), "cost": totals[at]}
            )
        if site == NOWHERE:
            continue
        # A line across the date line takes the short way.
        turns = round((point[0] - sites[site][0]) / 360) if instance.geography.spherical else 0
        facts |= {"site": instance.site_label(site), "demand": amounts[row], "cost": float(costs[row])}
        yield _feature(
            "LineString", [point, [sites[site][0] + 360 * turns, sites[site][1]]], {"kind": "assignment"} | facts
        )


def _finite(number: float) -> float | None:
    return float(number) if number < math.inf else None


def _in_range(points: np.ndarray, spherical: bool) -> list[list[float]]:
    return (points - np.outer(spherical & (points[:, 0] > 180), [360, 0])).tolist()


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
