"""Signs of a mistake in the costs of links.

A link's *length* is its cost before that is multiplied by its customer's *weight*, which is the demand times the cost
of carrying a unit. Its *distance* decides whether it is within reach. The *candidates* are the sites that may open, and
an instance has a *geography* if its distances come from coordinates.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.core.wording import spell
from bfpa_ray.problems.location.doubts.parts import Finding, InstanceParts, customers_as_sites, even_sample
from bfpa_ray.problems.location.service.base import PAIRS_AT_ONCE
from bfpa_ray.problems.location.service.points import Geography

_MOST_SAMPLED = 200
_TYPICAL_SITES = 9  # So many stand for an ordinary site.
_LEAST_PLACES = 3  # Fewer show no pattern.
_FAR_LONGER_FACTOR = 2
_FAR_DEARER_FACTOR = 10


class _Outlier(NamedTuple):
    customer: int
    other_costs: Floats  # What each of the other customers costs from an ordinary site.


def only_zeros_and_ones(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt distances that are all 0 or 1. Such a matrix mostly has 1 where a site reaches a customer."""
    radius = parts.service.cost_function.radius
    if parts.geography or (radius is not None and radius < 1):
        return  # Such a radius shows that 0 is known to mean within reach.
    first_row = parts.distances(parts.candidates[:1], even_sample(parts.n_customers, _MOST_SAMPLED))
    if not np.isin(first_row, (0, 1)).all():
        return
    distances = parts.distances(even_sample(parts.candidates, 1 + PAIRS_AT_ONCE // parts.n_customers))
    if distances.size >= 2 * _LEAST_PLACES and np.array_equal(np.unique(distances), [0, 1]):
        yield Finding(
            f"{parts.name}: every distance is 0 or 1, and 0 counts as near. If 1 means that a site reaches a "
            f"customer, write 0 there and 1 elsewhere, and give {spell('cover', 0)}.",
            "zero-one",
        )


def half_of_zeros(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt a square matrix that is all 0 on one side of its diagonal, as programs write a triangle."""
    if parts.geography or not _is_square(parts):
        return
    sample = even_sample(parts.n_sites, _MOST_SAMPLED)
    square = parts.lengths(sample, sample)
    above_diagonal = np.triu_indices(len(sample), 1)
    upper = square[above_diagonal]
    lower = square.T[above_diagonal]
    if (upper.all() and not lower.any()) or (lower.all() and not upper.any()):
        yield Finding(
            f"{parts.name}: all the costs on one side of the diagonal are 0, so those links are free. If they cost "
            "what the way back does, leave those cells empty.",
            "zero-half",
        )


def places_that_may_not_serve_themselves(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt a diagonal that is forbidden or far too long. Programs leave it out, or fill it with a large number."""
    if parts.geography:
        return
    sites, customers = _same_places(parts)
    if not len(sites):
        return
    _, diagonal = parts.service.measure(sites, customers)
    if np.isinf(diagonal).all():
        yield Finding(
            f"{parts.describe('site', sites[0])} is a customer too, but no place has a link to itself, so none can "
            "serve itself. If it can, give such pairs a cost of 0.",
            "own-distance",
        )
    elif len(sites) >= _LEAST_PLACES and (diagonal == diagonal[0]).all():
        square = parts.distances(even_sample(sites, _MOST_SAMPLED), even_sample(customers, _MOST_SAMPLED))
        off_diagonal = square[~np.eye(len(square), dtype=bool)]
        if diagonal[0] > _FAR_LONGER_FACTOR * off_diagonal.max():
            yield Finding(
                f"{parts.describe('site', sites[0])} is {diagonal[0]:.10g} from itself, as every place is, so none "
                "will serve itself. If it may, write 0 on the diagonal.",
                "own-distance",
            )


def _is_square(parts: InstanceParts) -> bool:
    """Tell whether there are as many sites as customers, and enough of them for a pattern."""
    return parts.n_sites == parts.n_customers >= _LEAST_PLACES


def _same_places(parts: InstanceParts) -> tuple[Indices, Indices]:
    """List the sites and the customers that are the same places; none, unless most of the sites are customers."""
    none = np.zeros(0, np.int64)
    if not parts.site_ids or not parts.customer_ids:
        places = np.arange(parts.n_sites) if _is_square(parts) else none
        return places, places
    if not _is_square(parts) and all(map(str.isdecimal, parts.site_ids)):
        return none, none  # Sites 1 to 3 and customers 1 to 5 are not the same places.
    as_sites = customers_as_sites(parts.site_ids, parts.customer_ids)
    customers = np.flatnonzero(as_sites >= 0)
    if len(customers) < max(2, parts.n_sites / 2):
        return none, none
    return as_sites[customers], customers


def one_customer_makes_the_cost(parts: InstanceParts) -> Iterator[Finding]:
    """Doubt a customer that costs more from its best site than all the others do from an ordinary one.

    A great demand alone is no fault, since a capital has one. The customer must lie far off, or have their sum.
    """
    if parts.service.cost_function.radius is not None or parts.n_customers <= _LEAST_PLACES:
        return
    if parts.geography and _outlier_among(parts, _extremes_and_some_others(parts, parts.geography)) is None:
        return
    outlier = _outlier_among(parts, np.arange(parts.n_customers))
    if outlier is None:
        return
    customer, other_costs = outlier
    least_cost = float(parts.service.costs(parts.candidates, customer).min())
    threshold = max(other_costs.sum(), _FAR_DEARER_FACTOR * np.median(other_costs))
    is_dear = threshold < least_cost < math.inf and other_costs.any()
    if is_dear and _is_far_or_a_sum(parts, customer):
        numbers = "coordinates" if parts.geography else "costs"
        yield Finding(
            f"{parts.describe('customer', customer)} makes most of the cost: at least {least_cost:,.6g}, where the "
            f"others together make about {other_costs.sum():,.3g} or less. Check its {numbers} and its demand; if it "
            "is a sum or a slip, delete it.",
            "outlier",
        )


def _extremes_and_some_others(parts: InstanceParts, geography: Geography) -> Indices:
    """Pick customers among whom any that dwarfs the rest will stand out too, which spares measuring them all."""
    extremes = [find(axis) for axis in geography.customers.T for find in (np.argmin, np.argmax)]
    weights = parts.service.cost_function.weights
    if weights is not None:
        extremes.append(weights.argmax())
    return np.union1d(extremes, even_sample(len(geography.customers), _MOST_SAMPLED))


def _outlier_among(parts: InstanceParts, customers: Indices) -> _Outlier | None:
    """Find the customer that costs more from an ordinary site than the rest of these together, if there is one."""
    affordable_sites = max(1, PAIRS_AT_ONCE // (50 * len(customers)))
    sites = even_sample(parts.candidates, min(_TYPICAL_SITES, affordable_sites))
    costs = parts.lengths(sites, customers).mean(axis=0)
    if np.isinf(costs).any():
        return None
    weights = parts.service.cost_function.weights
    if weights is not None:
        costs *= weights[customers]
    dearest = costs.argmax()
    other_costs = np.delete(costs, dearest)
    return _Outlier(int(customers[dearest]), other_costs) if costs[dearest] > other_costs.sum() else None


def _is_far_or_a_sum(parts: InstanceParts, customer: int) -> bool:
    """Tell whether a customer has the demand of all the others together, or lies far from every site."""
    weights = parts.service.cost_function.weights
    if weights is not None and math.isclose(2 * weights[customer], weights.sum()):
        return True
    sites = even_sample(parts.candidates, _TYPICAL_SITES)
    usual_length = np.median(parts.lengths(sites, even_sample(parts.n_customers, _MOST_SAMPLED)))
    least_length = parts.lengths(parts.candidates, np.array([customer])).min()
    return bool(least_length > _FAR_DEARER_FACTOR * usual_length)
