"""What the memetic algorithm asks of a local search.

There is a variant for each kind of `current`, the state in which it holds a solution: `swaps.py` for a number of sites,
a radius or a large map, `capacities.py` for capacities, and `flips.py` for a matrix of costs with none of those.
"""

import math
from typing import Any, NamedTuple

from bfpa_ray.core.arrays import Words
from bfpa_ray.core.compiled.kernels import generic
from bfpa_ray.search.algorithms.state import Island, Timing

LEAST_GAIN = 1e-12  # As a share of the cost. Where sums are not exact, anything less may be a rounding error.


class Tabu(NamedTuple):
    """The parameters of the tabu search.

    Attributes:
        depth: A walk ends after so many moves without progress.
        tenure: A move stays tabu for a random number of moves, from 1 to this.
    """

    depth: int
    tenure: int


@generic
def improve(current: Any, bits: Words, island: Island, tabu: Tabu, timing: Timing) -> float:
    """Replace `bits` by the best solution that the local search meets, and return that one's cost."""
    return math.nan
