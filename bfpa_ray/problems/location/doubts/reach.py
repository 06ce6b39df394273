"""Doubts about a radius, or a greatest distance, that does not fit the map."""

import math
from collections.abc import Iterator

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.problems.location.constraints import rounded_up
from bfpa_ray.problems.location.doubts.subject import Finding, Subject, spread
from bfpa_ray.problems.location.service.base import PAIRS_AT_ONCE
from bfpa_ray.problems.location.service.points import PointService

_FIRST_SITES = 4  # Their distances settle most doubts at once.
_WIDER = 20  # A greatest distance is often a loose limit on purpose.


def wider_than_the_map(subject: Subject) -> Iterator[Finding]:
    cost_function = subject.service.cost_function
    unit = subject.service.distance_unit
    noun = "radius"
    flag = "cover"
    limit = cost_function.radius
    margin = 1
    if limit is None:
        noun = "greatest distance"
        flag = "max-distance"
        limit = cost_function.max_distance
        margin = _WIDER
    if limit == math.inf or margin * subject.distances(subject.candidates[:1]).max() > limit:
        return
    if margin * (longest := _longest(subject)) <= limit and longest > 0:
        cure = "Give it in the unit of the distances."
        if unit == "km" and limit / 1000 < longest:
            cure = f"Distances are in km, so for {limit:.10g} metres give --{flag} {limit / 1000:.10g}."
        yield Finding(
            f"{subject.name}: a {noun} of {limit:.10g} is wider than the map, on which no distance is above "
            f"{_with_unit(longest, unit)}, so any site reaches everyone. {cure}",
            "radius",
        )


def covers_nothing(subject: Subject) -> Iterator[Finding]:
    """Doubt a radius within which no site has a customer, other than one in the same place."""
    service = subject.service
    radius = subject.service.cost_function.radius
    if not radius:
        return
    first = subject.distances(spread(subject.candidates, _FIRST_SITES))
    if ((first > 0) & (first <= radius)).any():
        return
    nearest, nearest_elsewhere = _nearest(subject)
    # Without a number of sites, a customer beyond the radius is refused with the same advice.
    if radius < nearest_elsewhere < math.inf and (service.cost_function.is_max_cover() or not nearest.any()):
        whom = "no customer" if nearest.all() else "only the customers in its own place"
        everyone = f", and --cover {rounded_up(nearest.max())} lets everyone be covered" * bool(
            nearest_elsewhere < nearest.max() < math.inf
        )
        unit = f" Distances are in {service.distance_unit}." * bool(service.distance_unit)
        yield Finding(
            f"{subject.name}: within a radius of {radius:.10g}, a site covers {whom}. The least that covers more is "
            f"--cover {rounded_up(nearest_elsewhere)}{everyone}.{unit}",
            "radius",
        )


def _with_unit(distance: float, unit: str | None) -> str:
    return f"{rounded_up(distance)} {unit or ''}".strip()


def _rows(subject: Subject) -> Iterator[Floats]:
    step = 1 + PAIRS_AT_ONCE // subject.service.shape[1]
    return (subject.distances(subject.candidates[at : at + step]) for at in range(0, len(subject.candidates), step))


def _longest(subject: Subject) -> float:
    """Find the longest distance; on a large map, one that is surely no shorter."""
    if subject.service.holds_every_pair():
        return max(float(rows.max()) for rows in _rows(subject))
    from_one = subject.distances(subject.candidates[:1])[0]
    to_one = subject.distances(subject.candidates, np.array([0]))
    is_map = isinstance(subject.service, PointService)
    return float(from_one.max() + from_one[0] + to_one.max()) if is_map else math.inf


def _nearest(subject: Subject) -> tuple[Floats, float]:
    """Find each customer's distance from its nearest site, and the least distance of all that is not zero."""
    service = subject.service
    sites = subject.candidates
    customers = np.arange(subject.service.shape[1])
    blocks: Iterator[Floats] = _rows(subject)
    if isinstance(service, PointService) and not service.is_small():
        distinct = sites[np.unique(service.geography.sites[sites], axis=0, return_index=True)[1]]
        blocks = iter([service.measure(service.nearest(distinct, 2).T, customers)[1]])
    elif not service.holds_every_pair():
        links = service.with_cost_function(radius=math.inf, max_distance=math.inf).links(sites)
        distances = service.measure(sites[links.sites], links.customers)[1]
        nearest = np.full(len(customers), math.inf)
        np.minimum.at(nearest, links.customers, distances)
        return nearest, float(distances.min(where=distances > 0, initial=math.inf))
    nearest = np.full(len(customers), math.inf)
    elsewhere = math.inf
    for rows in blocks:
        nearest = np.minimum(nearest, rows.min(axis=0))
        elsewhere = rows.min(where=rows > 0, initial=elsewhere)
    return nearest, float(elsewhere)
