"""Users' objectives, which the kernels reach through a C function pointer.

Python and Numba functions thus share one compiled search, and it stays cached whatever the objective. Now and then the
kernels *poll*: they call into Python, which can then handle signals and stop the run.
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
        ("failed", "i8"),  # How many rows the objective had been given when it failed; 0 while all is well.
        ("calls_to_poll", "i8"),  # How many calls of the objective are left until the next poll.
    ],
    align=True,
)


class Callback(NamedTuple):
    """A user's objective as the kernels take it. Once it has failed, every cost is NaN.

    Attributes:
        address: Of the C function `f(rows, count, values)`, which scores `count` rows and returns 1 if it succeeded.
        poll: The address of a C function with the same arguments. It returns the number of calls until it is to be
            called again, or 0 to halt.
        sign: Turns a value into a cost: -1 if the objective is maximised, and 1 if not.
        vectorized: Whether it takes a whole population in one call.
        rows: The solutions that it is given, with a number for each bit.
        values: Where it writes the value of each.
        state: One record of `CALLBACK_STATE`.
    """

    address: int
    poll: int
    sign: float
    vectorized: bool
    rows: Indices
    values: Floats
    state: NDArray[Any]


@variant(score, Callback)
def _score(objective: Callback, bits: Words, cutoff: float, rng: Words) -> float:
    """Return a solution's cost in full, even if it reaches `cutoff`, from which the caller has no use for it."""
    _unpack_into_row(objective, 0, bits)
    _call(objective, 1)
    return _cost(objective, 0)


@variant(scores_populations, Callback)
def _scores_populations(objective: Callback) -> bool:
    return objective.vectorized


@variant(score_all, Callback)
def _score_all(objective: Callback, population: Words, costs: Floats) -> None:
    for row in range(len(population)):
        _unpack_into_row(objective, row, population[row])
    _call(objective, len(population))
    for row in range(len(population)):
        costs[row] = _cost(objective, row)


@inlined
def _unpack_into_row(objective: Callback, row: int, bits: Words) -> None:
    if not objective.state[0].failed:  # After a failure the rows stay, so that Python can find out why.
        for bit in range(objective.rows.shape[1]):
            objective.rows[row, bit] = is_set(bits, bit)


@inlined
def _call(objective: Callback, count: int) -> None:
    """Have the first `count` rows scored, and note a failure."""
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
        cost = objective.sign * objective.values[row]
        if not cost > -math.inf:  # It is NaN, or infinitely good.
            state.failed = count


@inlined
def _cost(objective: Callback, row: int) -> float:
    return math.nan if objective.state[0].failed else objective.sign * objective.values[row]
