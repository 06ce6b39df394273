"""Demands and capacities as whole numbers, so that a load is exact and a site that is just full is not overloaded."""

import math
from typing import NamedTuple

import numpy as np

from bfpa_ray.core.arrays import Floats, Indices, Mask

_TOTAL_BITS = 48
_MOST_DECIMALS = 9


class Quantities(NamedTuple):
    demand: Indices
    capacity: Indices  # None is above the total demand.


def quantities_of(demand: Floats, capacity: Floats) -> Quantities:
    """Turn demands and capacities into whole numbers.

    Decimals are taken as they were written. Other numbers are rounded, by 10^-14 of the total, towards fitting.
    """
    total = math.fsum(demand)
    is_limited = capacity < total * (1 + 1e-9)
    given = np.append(demand, capacity[is_limited])
    scales = (10.0**decimals for decimals in range(_MOST_DECIMALS + 1))
    exact = (scale for scale in scales if total * scale < 2**_TOTAL_BITS and _is_whole(given, scale))
    if scale := next(exact, None):
        needs = np.rint(demand * scale)
        limits = np.rint(capacity[is_limited] * scale)
    else:
        power = _TOTAL_BITS - math.frexp(total)[1]
        needs = np.floor(np.ldexp(demand, power))
        limits = np.ceil(np.ldexp(capacity[is_limited] * (1 + 2.0**-_TOTAL_BITS), power))
    whole = Quantities(needs.astype(np.int64), np.full(len(capacity), int(needs.sum())))
    whole.capacity[is_limited] = np.minimum(limits, needs.sum())
    divisor = max(1, int(np.gcd.reduce(np.concatenate(whole))))
    return Quantities(whole.demand // divisor, whole.capacity // divisor)


def _is_whole(amounts: Floats, scale: float) -> bool:
    return bool((np.rint(amounts * scale) / scale == amounts).all())


def largest_first(capacity: Indices, is_preferred: Mask) -> Indices:
    """Order the sites from the largest down, with the preferred ones before all others."""
    return np.lexsort((-capacity, ~is_preferred))
