"""What kernels ask of an objective.

An objective is a named tuple of arrays and numbers. Each kind of problem registers variants of these functions for its
tuple's class, and the bodies here are the defaults.
"""

import math
from typing import Any

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.kernels import generic


@generic
def score(objective: Any, bits: Words, cutoff: float, rng: Words) -> float:
    """Return the cost of a solution, which is to be minimised. NaN means that the objective failed.

    The caller has no use for a cost of `cutoff` or more. So once the cost is known to be that high, any number from
    `cutoff` up may be returned. An objective that `repairs` may change `bits`, and draw from `rng` to do so.
    """
    return math.nan


@generic
def focus_near(objective: Any, leader: Words) -> None:
    """Take a hint that the next solutions will lie near the solution `leader`. It must not change any cost."""


@generic
def repairs(objective: Any) -> bool:
    """Tell whether `score` may change the bits of a solution."""
    return False


@generic
def scores_populations(objective: Any) -> bool:
    """Tell whether solutions must be scored together by `score_all`, and not one at a time."""
    return False


@generic
def score_all(objective: Any, population: Words, costs: Floats) -> None:
    """Write the cost of each row of `population` into `costs`. It is called only if `scores_populations` is true."""
