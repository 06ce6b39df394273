"""An answer as GeoJSON: a point for each site and customer, and a line for each assignment."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bfpa_ray.problems.location.service.base import NOWHERE
from bfpa_ray.solving.solution import Solution


def as_geojson(solution: Solution) -> str:
    features = ",\n".join(json.dumps(feature, ensure_ascii=False, allow_nan=False) for feature in _features(solution))
    return f'{{"type": "FeatureCollection", "features": [\n{features}\n]}}\n'


def _features(solution: Solution) -> Iterator[dict[str, Any]]:
    instance, opened = solution.instance, set(solution.site_numbers)
    assert instance.geography
    sites, customers = (_in_range(points, instance.geography.spherical) for points in instance.geography[:2])
    serving = solution.serving
    costs, is_served = instance.service.costs_from(serving).tolist(), serving != NOWHERE
    demand = np.ones(instance.n_customers) if instance.demand is None else instance.demand
    counts, loads = (
        np.bincount(serving[is_served], weights, instance.n_sites).tolist() for weights in (None, demand[is_served])
    )
    for at, point in enumerate(sites):
        fixed = float(instance.fixed_costs[at])
        facts: dict[str, Any] = {
            "kind": "open site" if at in opened else "closed site",
            "site": instance.site_label(at),
        }
        facts |= {"fixed_cost": fixed if fixed < math.inf else None, "customers": counts[at], "demand": loads[at]}
        yield _feature("Point", point, facts)
    for at, (point, site) in enumerate(zip(customers, serving.tolist(), strict=True)):
        facts = {"customer": instance.customer_label(at), "site": solution.assignment[at]}
        facts |= {"demand": float(demand[at]), "cost": costs[at]}
        yield _feature("Point", point, {"kind": "customer"} | facts)
        if site == NOWHERE:
            continue
        # A line across the date line takes the short way.
        turns = round((point[0] - sites[site][0]) / 360) if instance.geography.spherical else 0
        yield _feature(
            "LineString", [point, [sites[site][0] + 360 * turns, sites[site][1]]], {"kind": "assignment"} | facts
        )


def _in_range(points: np.ndarray, spherical: bool) -> list[list[float]]:
    return (points - np.outer(spherical & (points[:, 0] > 180), [360, 0])).tolist()


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}
