"""Sorting in kernels, which may not allocate."""

from typing import Any

from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.compiled.kernels import subroutine

_GAPS = (88573, 29524, 9841, 3280, 1093, 364, 121, 40, 13, 4, 1)


@subroutine
def sort_by(keys: Floats, values: NDArray[Any], count: int) -> None:
    """Sort the first `count` keys and values by Shell's method, with the least key first."""
    for gap in _GAPS:
        for last in range(gap, count):
            key = keys[last]
            value = values[last]
            at = last
            while at >= gap and keys[at - gap] > key:
                keys[at], values[at] = keys[at - gap], values[at - gap]
                at -= gap
            keys[at] = key
            values[at] = value
