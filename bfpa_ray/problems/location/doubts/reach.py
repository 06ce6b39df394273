"""Doubts about a radius, or a greatest distance, that does not fit the map."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.problems.location.constraints import rounded_up
from bfpa_ray.problems.location.doubts.advice import spell_number
from bfpa_ray.problems.location.doubts.parts import Finding, InstanceParts, even_sample
from bfpa_ray.problems.location.service.base import PAIRS_AT_ONCE
from bfpa_ray.problems.location.service.points import PointService

_FIRST_SITES = 4  # Their distances settle most doubts at once.
_LOOSE_LIMIT_WIDTHS = 20  # In widths of the map. A greatest distance is often a loose limit on purpose.


def wider_than_the_map(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt a radius or a greatest distance that rules out no link, as one in metres does on a map in km."""
    cost_function = parts.service.cost_function
    if cost_function.radius is not None:
        noun = "radius"
        option = "cover"
        reach = cost_function.radius
        allowed_widths = 1
    else:
        noun = "greatest distance"
        option = "max_distance"
        reach = cost_function.max_distance
        allowed_widths = _LOOSE_LIMIT_WIDTHS
    # The candidates are the sites that may open.
    if reach == math.inf or allowed_widths * parts.distances(parts.candidates[:1]).max() > reach:
        return
    longest = _longest_distance(parts)
    if not 0 < allowed_widths * longest <= reach:
        return
    unit = parts.service.distance_unit
    cure = "Give it in the unit of the distances."
    if unit == "km" and reach / 1000 < longest:
        in_km = spell_number(option, f"{reach / 1000:.10g}")
        cure = f"Distances are in km, so for {reach:.10g} metres give {in_km}."
    width = f"{rounded_up(longest)} {unit or ''}".strip()
    yield Finding(
        f"{parts.name}: a {noun} of {reach:.10g} is wider than the map, on which no distance is above {width}, "
        f"so any site reaches everyone. {cure}",
        "radius",
    )


def covers_nothing(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt a radius within which no site has a customer, other than one in the same place."""
    service = parts.service
    radius = service.cost_function.radius
    if not radius:
        return
    first_rows = parts.distances(even_sample(parts.candidates, _FIRST_SITES))
    if ((first_rows > 0) & (first_rows <= radius)).any():
        return
    nearest, least_above_zero = _nearest_distances(parts)
    if not radius < least_above_zero < math.inf:
        return
    if nearest.any() and not service.cost_function.is_max_cover():
        return  # Without a number of sites, a customer beyond the radius is refused with the same advice.
    whom = "no customer" if nearest.all() else "only the customers in its own place"
    cure = f"The least that covers more is {spell_number('cover', rounded_up(least_above_zero))}"
    if least_above_zero < nearest.max() < math.inf:
        cure += f", and {spell_number('cover', rounded_up(nearest.max()))} lets everyone be covered"
    unit = f" Distances are in {service.distance_unit}." if service.distance_unit else ""
    yield Finding(f"{parts.name}: within a radius of {radius:.10g}, a site covers {whom}. {cure}.{unit}", "radius")


def _blocks_of_distances(parts: InstanceParts) -> Iterator[Floats]:
    """Yield the distances from all the sites that may open, a few rows at a time."""
    step = 1 + PAIRS_AT_ONCE // parts.n_customers
    for first in range(0, len(parts.candidates), step):
        yield parts.distances(parts.candidates[first : first + step])


def _longest_distance(parts: InstanceParts) -> float:
    """Find the longest distance; on a large map, one that is surely no shorter."""
    if parts.service.can_afford_matrix():
        return max(float(block.max()) for block in _blocks_of_distances(parts))
    if not isinstance(parts.service, PointService):
        return math.inf
    # By the triangle inequality, no way is longer than that through the first customer and the first site.
    from_first_site = parts.distances(parts.candidates[:1])[0]
    to_first_customer = parts.distances(parts.candidates, np.array([0]))
    return float(from_first_site.max() + from_first_site[0] + to_first_customer.max())


def _nearest_distances(parts: InstanceParts) -> tuple[Floats, float]:
    """Find each customer's distance from its nearest site, and the least distance of all that is not zero."""
    service = parts.service
    sites = parts.candidates
    nearest = np.full(parts.n_customers, math.inf)
    blocks: Iterable[Floats]
    if isinstance(service, PointService) and not service.is_small():
        # Of a customer's two nearest sites in different places, at most one is in its own.
        _, distinct = np.unique(service.geography.sites[sites], axis=0, return_index=True)
        two_nearest = service.nearest(sites[distinct], 2).T
        _, distances = service.measure(two_nearest, np.arange(parts.n_customers))
        blocks = [distances]
    elif service.can_afford_matrix():
        blocks = _blocks_of_distances(parts)
    else:
        links = service.with_cost_function(radius=math.inf, max_distance=math.inf).links(sites)
        _, distances = service.measure(sites[links.sites], links.customers)
        np.minimum.at(nearest, links.customers, distances)
        return nearest, float(distances.min(where=distances > 0, initial=math.inf))
    least_above_zero = math.inf
    for block in blocks:
        nearest = np.minimum(nearest, block.min(axis=0))
        least_above_zero = block.min(where=block > 0, initial=least_above_zero)
    return nearest, float(least_above_zero)
