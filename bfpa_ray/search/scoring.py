"""What kernels ask of an objective. Each kind of problem registers its own variants."""

import math
from typing import Any

from bfpa_ray.core.arrays import Floats, Words
from bfpa_ray.core.compiled.kernels import generic


@generic
def score(objective: Any, bits: Words, limit: float, rng: Words) -> float:
    """Return the cost to minimise, or anything from `limit` up if it is no lower than that.

    Where `repairs` holds it may change `bits`, at random if need be. NaN means that the objective failed.
    """
    return math.nan


@generic
def focus(objective: Any, leader: Words) -> None:
    """Take a hint that the next solutions will lie near `leader`. It must not change any cost."""


@generic
def repairs(objective: Any) -> bool:
    return False


@generic
def scores_populations(objective: Any) -> bool:
    return False


@generic
def score_all(objective: Any, population: Words, costs: Floats) -> None:
    """Score every row. Needed only where `scores_populations` holds."""
