"""The decay of bFPA's step size, which says how many bits mutation flips (Eqs. 9 and 10 of its paper).

The paper's Eq. 9, as it is printed, does not give the step sizes of its Table 1. So there is a schedule for each:
"eq9", for which `is_printed` is true, and "table1". In both, `phi` (φ) says how fast the step size decays.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.compiled.kernels import inlined, shared
from bfpa_ray.search.algorithms.bfpa.operators import Breeding

_EXP_COEFFICIENTS = tuple(1 / math.factorial(power) for power in range(18, -1, -1))  # Highest power first.


@shared
def _exp(x: Any) -> Any:
    """Compute exp on [-1, 1] in plain arithmetic, since maths libraries differ between machines in the last bit."""
    total = 0.0
    for coefficient in _EXP_COEFFICIENTS:
        total = total * x + coefficient
    return total


@shared
def _rate(iteration: Any, is_printed: bool) -> Any:
    """Return the share of its step size that `iteration` loses, in units of φ. It may be an array of iterations."""
    if is_printed:
        return _exp(-(iteration - 1) / iteration)  # Eq. 9
    return _exp(iteration / (iteration + 1)) - 2  # What yields Table 1


# The series takes as long as an offspring, which would slow a small island. So the first rates are looked up.
_FIRST_RATES = np.array([_rate(np.arange(1, 2049), is_printed) for is_printed in (False, True)])


@shared
def decayed(previous: float, iteration: int, phi: float, is_printed: bool) -> float:
    """Return the step size of an iteration, from that of the one before."""
    if iteration == 1 or previous <= 0.5:  # Any step up to 1 flips one bit; it must not underflow to none.
        return previous
    is_listed = iteration <= _FIRST_RATES.shape[1]
    rate = _FIRST_RATES[int(is_printed), iteration - 1] if is_listed else _rate(iteration, is_printed)
    return previous * (1 - rate * phi)


@inlined
def step_at(iteration: int, previous: float, breeding: Breeding) -> float:
    """Return the step size of an iteration, by the schedule in bFPA's parameters, `breeding`."""
    return decayed(previous, iteration, breeding.phi, breeding.printed_schedule)


@inlined
def flips_for(step: float, n_bits: int) -> int:
    return min(math.ceil(step), n_bits)  # Eq. 10


def step_sizes(first: float, phi: float, schedule: str, iterations: int) -> Floats:
    """Return the step sizes of iterations 1 to `iterations`."""
    return np.cumprod(np.append(first, 1 - _rates_until(iterations, schedule) * phi))


def whole_decay(phi: float, schedule: str, iterations: int) -> float:
    """Return the share of the first step size that is left in the last iteration."""
    return float((1 - _rates_until(iterations, schedule) * phi).prod())


@lru_cache(maxsize=16)
def _rates_until(iterations: int, schedule: str) -> Floats:
    """Return the rates of iterations 2 to `iterations`."""
    return _rate(np.arange(2, iterations + 1), schedule == "eq9")
