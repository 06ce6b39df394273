"""Turning a link's key into its cost, and back. The key is the squared straight line between two points in space.

A link is within *reach* if its site is near enough to be of any use to its customer.
"""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.compiled.kernels import inlined, shared
from bfpa_ray.problems.location.service.points import EARTH_RADIUS_KM, ROUNDINGS, PointService

_NONE, _FLOOR, _NEAREST, _UP = range(len(ROUNDINGS))
# The coefficients of the arcsine's Taylor series, from the highest power down.
_ARCSINE = tuple(math.comb(2 * power, power) / (4**power * (2 * power + 1)) for power in range(6, -1, -1))
_SMALL_SINE = 1 / 16  # Below it, that series is exact to the last bit.
_SLACK = 1 + 1e-9  # Room for rounding errors in a key.


class Metric(NamedTuple):
    """How a map's distances become costs, in a form that kernels can take.

    Attributes:
        spherical: Whether the points lie on the unit sphere, and distances are great-circle kilometres.
        rounding: How distances are rounded, as a position in ROUNDINGS.
        radius: The radius to cover; -1 if there is none.
        is_cover: Whether all the links within reach are free.
        farthest: The greatest key within the cost function's reach.
    """

    spherical: bool
    rounding: int
    radius: float
    is_cover: bool
    farthest: float


def metric_of(service: PointService) -> Metric:
    cost_function = service.cost_function
    metric = Metric(
        spherical=service.geography.spherical,
        rounding=ROUNDINGS.index(service.rounding),
        radius=-1.0 if cost_function.radius is None else cost_function.radius,
        is_cover=cost_function.is_cover(),
        farthest=0.0,
    )
    return metric._replace(farthest=_greatest_key_within(metric, cost_function.reach()))


def _greatest_key_within(metric: Metric, reach: float) -> float:
    """Find the very last key whose distance is within reach.

    Positive floats are in the order of their bits, so this is a binary search over those.
    """
    within = 0
    beyond = int(np.float64(math.inf).view(np.int64))
    while beyond - within > 1:
        middle = (within + beyond) // 2
        if distance_at(metric, _float_with_bits(middle)) <= reach:
            within = middle
        else:
            beyond = middle
    return _float_with_bits(within)


def _float_with_bits(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))


def cost_errors(service: PointService) -> Floats:
    """Bound how far each customer's costs in the kernels can be from the service's own.

    On a sphere, the two may round a distance to neighbouring millimetres, and so to neighbouring whole kilometres.
    """
    if not service.geography.spherical or service.cost_function.radius is not None:
        error = 0.0
    elif service.rounding == "none":
        error = 2e-6
    else:
        error = 1.0
    weights = service.cost_function.weights
    return error * (np.ones(service.shape[1]) if weights is None else weights)


@shared
def distance_at(metric: Metric, key: float) -> float:
    """Work out a link's distance from its key, rounded as the service rounds it."""
    distance = math.sqrt(key)
    if metric.spherical:
        distance = np.rint(2 * EARTH_RADIUS_KM * _arcsine(min(distance / 2, 1.0)) * 1e6) / 1e6
    if metric.rounding == _NONE:
        return distance
    if metric.rounding == _UP:
        return np.ceil(distance)
    return np.floor(distance + 0.5 * (metric.rounding == _NEAREST))


@inlined
def cost_at(metric: Metric, key: float, weight: float) -> float:
    """Work out the cost of a link whose key is within reach.

    `weight` is the customer's cost for a unit of distance or, under a radius, its cost if it is not covered.
    """
    if metric.is_cover:
        return 0.0
    distance = distance_at(metric, key)
    return distance * weight if metric.radius < 0 else weight * (distance > metric.radius)


@inlined
def key_below(metric: Metric, cost: float, weight: float) -> float:
    """Return a key that no link exceeds if it costs less than `cost`."""
    if cost <= 0:
        return -1.0
    is_every_link_cheaper = cost > weight if metric.radius >= 0 else weight == 0
    if is_every_link_cheaper:
        return metric.farthest
    distance = cost / weight if metric.radius < 0 else metric.radius
    distance += metric.rounding != _NONE  # Rounding may take up to 1 off a distance.
    line = (distance + 1e-6) / EARTH_RADIUS_KM if metric.spherical else distance  # No chord is longer than its arc.
    return line * line * _SLACK


@shared
def _arcsine(sine: float) -> float:
    """Compute the arcsine in plain arithmetic, since maths libraries differ between machines in the last bit."""
    factor = 1.0
    while sine > _SMALL_SINE:
        sine /= math.sqrt(2 + 2 * math.sqrt((1 - sine) * (1 + sine)))  # The sine of half the angle.
        factor *= 2
    total = 0.0
    for coefficient in _ARCSINE:
        total = total * sine * sine + coefficient
    return factor * sine * total
