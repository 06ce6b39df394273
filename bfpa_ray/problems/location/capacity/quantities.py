"""Demands and capacities as whole numbers, so that a load is exact and a site that is just full is not overloaded."""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask

_TOTAL_BITS = 48  # The total demand has at most so many bits.
_MOST_DECIMALS = 9


class Quantities(NamedTuple):
    """Demands and capacities, in whole numbers of one unit.

    Attributes:
        demand: Each customer's demand.
        capacity: Each site's capacity, cut off at the total demand.
    """

    demand: Indices
    capacity: Indices


def quantities_of(demand: Floats, capacity: Floats) -> Quantities:
    """Turn demands and capacities into whole numbers.

    Decimals are taken as they were written. Other numbers are rounded, by 10^-14 of the total, towards fitting.
    """
    total = math.fsum(demand)
    is_limited = capacity < total * (1 + 1e-9)
    limited_capacity = capacity[is_limited]
    scale = _decimal_scale(np.append(demand, limited_capacity), total)
    if scale is not None:
        scaled_demand = np.rint(demand * scale)
        scaled_capacity = np.rint(limited_capacity * scale)
    else:
        power = _TOTAL_BITS - math.frexp(total)[1]
        scaled_demand = np.floor(np.ldexp(demand, power))
        scaled_capacity = np.ceil(np.ldexp(limited_capacity * (1 + 2.0**-_TOTAL_BITS), power))

    whole_demand = scaled_demand.astype(np.int64)
    whole_capacity = np.full(len(capacity), int(scaled_demand.sum()))
    whole_capacity[is_limited] = np.minimum(scaled_capacity, scaled_demand.sum())
    divisor = max(1, int(np.gcd.reduce(np.append(whole_demand, whole_capacity))))
    return Quantities(whole_demand // divisor, whole_capacity // divisor)


def _decimal_scale(amounts: Floats, total: float) -> float | None:
    """Find the least power of ten that makes all the amounts whole, if there is one that keeps the total small."""
    for decimals in range(_MOST_DECIMALS + 1):
        scale = 10.0**decimals
        if total * scale < 2**_TOTAL_BITS and (np.rint(amounts * scale) / scale == amounts).all():
            return scale
    return None


def largest_first(capacity: Indices, is_preferred: Mask) -> Indices:
    """Order the sites from the largest down, with the preferred ones before all others."""
    return np.lexsort((-capacity, ~is_preferred))
