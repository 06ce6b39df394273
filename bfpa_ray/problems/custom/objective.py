"""Users' objectives, which the kernels reach through a C function pointer.

Python and Numba functions thus share one compiled search, and it stays cached whatever the objective.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Words
from bfpa_ray.core.compiled.bits import is_set
from bfpa_ray.core.compiled.intrinsics import call_address
from bfpa_ray.core.compiled.kernels import inlined, variant
from bfpa_ray.search.scoring import score, score_all, scores_populations

CALLBACK_STATE = np.dtype(
    [
        ("failed", "i8"),  # How many rows were on show when the objective failed.
        ("calls_to_poll", "i8"),
    ],
    align=True,
)


class Callback(NamedTuple):
    address: int  # Of `succeeded = f(rows, count, values)`.
    poll: int  # Of a function that returns the calls until it is to be asked again, or 0 to halt.
    sign: float
    vectorized: bool
    rows: Indices  # The solutions on show, unpacked.
    values: Floats
    state: NDArray[Any]


@variant(score, Callback)
def _score(objective: Callback, bits: Words, limit: float, rng: Words) -> float:
    _show(objective, 0, bits)
    _call(objective, 1)
    return _cost(objective, 0)


@variant(scores_populations, Callback)
def _scores_populations(objective: Callback) -> bool:
    return objective.vectorized


@variant(score_all, Callback)
def _score_all(objective: Callback, population: Words, costs: Floats) -> None:
    for row in range(len(population)):
        _show(objective, row, population[row])
    _call(objective, len(population))
    for row in range(len(population)):
        costs[row] = _cost(objective, row)


@inlined
def _show(objective: Callback, row: int, bits: Words) -> None:
    if not objective.state[0].failed:
        for bit in range(objective.rows.shape[1]):
            objective.rows[row, bit] = is_set(bits, bit)


@inlined
def _call(objective: Callback, count: int) -> None:
    state = objective.state[0]
    rows = objective.rows.ctypes.data
    values = objective.values.ctypes.data
    if state.failed:
        return
    if state.calls_to_poll == 0:
        state.calls_to_poll = call_address(objective.poll, rows, count, values)
    if state.calls_to_poll <= 0 or call_address(objective.address, rows, count, values) != 1:
        state.failed = count
        return
    state.calls_to_poll -= 1
    for row in range(count):
        if not objective.sign * objective.values[row] > -math.inf:
            state.failed = count


@inlined
def _cost(objective: Callback, row: int) -> float:
    return math.nan if objective.state[0].failed else objective.sign * objective.values[row]
