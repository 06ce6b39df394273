"""From the squared straight line between two points in space to the cost of their link, and back."""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.compiled.kernels import inlined, shared
from bfpa_ray.problems.location.service.points import EARTH_RADIUS_KM, ROUNDINGS, PointService

_NONE, _FLOOR, _NEAREST, _UP = range(len(ROUNDINGS))
_ARCSINE = tuple(math.comb(2 * power, power) / (4**power * (2 * power + 1)) for power in range(6, -1, -1))
_SMALL_SINE = 1 / 16  # Below it, that series is exact to the last bit.
_SLACK = 1 + 1e-9


class Metric(NamedTuple):
    spherical: bool
    rounding: int
    radius: float  # Of the cover; -1 if there is none.
    is_cover: bool  # Whether all the links within reach are free.
    farthest: float  # The greatest key within the tariff's reach.


def metric_of(service: PointService) -> Metric:
    cost_function = service.cost_function
    reach = service.cost_function.reach()
    radius = -1.0 if cost_function.radius is None else cost_function.radius
    metric = Metric(
        service.geography.spherical, ROUNDINGS.index(service.rounding), radius, cost_function.is_cover(), 0.0
    )
    # Positive floats are in the order of their bits, so halving those finds the very last key.
    low = 0
    high = int(np.float64(math.inf).view(np.int64))
    while high - low > 1:
        middle = (low + high) // 2
        is_within = distance_at(metric, float(np.int64(middle).view(np.float64))) <= reach
        low, high = (middle, high) if is_within else (low, middle)
    return metric._replace(farthest=float(np.int64(low).view(np.float64)))


def cost_errors(service: PointService) -> Floats:
    """Bound each customer's error in the kernels' costs.

    On a sphere, a distance here may be rounded to the millimetre beside the service's own.
    """
    is_exact = not service.geography.spherical or service.cost_function.radius is not None
    error = 0.0 if is_exact else 2e-6 if service.rounding == "none" else 1.0
    return error * (
        np.ones(service.shape[1]) if service.cost_function.weights is None else service.cost_function.weights
    )


@shared
def distance_at(metric: Metric, key: float) -> float:
    distance = math.sqrt(key)
    if metric.spherical:
        distance = np.rint(2 * EARTH_RADIUS_KM * _arcsine(min(distance / 2, 1.0)) * 1e6) / 1e6
    if metric.rounding == _NONE:
        return distance
    return np.ceil(distance) if metric.rounding == _UP else np.floor(distance + 0.5 * (metric.rounding == _NEAREST))


@inlined
def cost_at(metric: Metric, key: float, weight: float) -> float:
    """Work out the cost of a link whose key is within reach."""
    if metric.is_cover:
        return 0.0
    distance = distance_at(metric, key)
    return distance * weight if metric.radius < 0 else weight * (distance > metric.radius)


@inlined
def key_below(metric: Metric, price: float, weight: float) -> float:
    """Return a key that no link exceeds if it costs less than `price`."""
    if price <= 0:
        return -1.0
    if price > weight if metric.radius >= 0 else weight == 0:
        return metric.farthest
    distance = (price / weight if metric.radius < 0 else metric.radius) + (metric.rounding != _NONE)
    line = (distance + 1e-6) / EARTH_RADIUS_KM if metric.spherical else distance  # No chord is longer than its arc.
    return line * line * _SLACK


@shared
def _arcsine(sine: float) -> float:
    """Compute the arcsine in plain arithmetic, since maths libraries differ between machines in the last bit."""
    halvings = 1.0
    while sine > _SMALL_SINE:
        sine /= math.sqrt(2 + 2 * math.sqrt((1 - sine) * (1 + sine)))
        halvings *= 2
    total = 0.0
    for coefficient in _ARCSINE:
        total = total * sine * sine + coefficient
    return halvings * sine * total
