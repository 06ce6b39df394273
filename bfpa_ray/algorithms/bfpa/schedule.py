"""The decay of the step size (Eqs. 9 and 10)."""

import math
from typing import Any

import numpy as np

from bfpa_ray.algorithms.bfpa.operators import Breeding
from bfpa_ray.arrays import Floats
from bfpa_ray.compiled.kernels import inlined, shared

_TAYLOR = tuple(1 / math.factorial(power) for power in range(18, -1, -1))


@shared
def _exp(x: Any) -> Any:
    """exp on [-1, 1] in plain arithmetic, since maths libraries differ between machines in the last bit."""
    total = 0.0
    for coefficient in _TAYLOR:
        total = total * x + coefficient
    return total


@shared
def _factor(iteration: Any, phi: float, printed: bool) -> Any:
    """The step size of `iteration` over that of the one before."""
    if printed:
        return 1 - _exp(-(iteration - 1) / iteration) * phi  # Eq. 9
    return 1 - (_exp(iteration / (iteration + 1)) - 2) * phi  # What yields Table 1


@shared
def decayed(previous: float, iteration: int, phi: float, printed: bool) -> float:
    if iteration == 1 or previous <= 0.5:  # Any step up to 1 flips one bit; it must not underflow to none.
        return previous
    return previous * _factor(iteration, phi, printed)


@inlined
def step_at(iteration: int, previous: float, breeding: Breeding) -> float:
    return decayed(previous, iteration, breeding.phi, breeding.printed_schedule)


@inlined
def flips_for(step: float, n_bits: int) -> int:
    return min(math.ceil(step), n_bits)  # Eq. 10


def step_sizes(first: float, phi: float, schedule: str, iterations: int) -> Floats:
    """The step sizes of iterations 1 to `iterations`."""
    return np.cumprod(np.append(first, _factor(np.arange(2, iterations + 1), phi, schedule == "eq9")))
