"""Users' objectives, which the kernels reach through a C function pointer.

Python and Numba functions thus share one compiled search, and it stays cached whatever the objective.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted

from bfpa_ray.arrays import Floats, Indices, Words
from bfpa_ray.compiled.bits import is_set
from bfpa_ray.compiled.intrinsics import call_address
from bfpa_ray.compiled.kernels import inlined, variant
from bfpa_ray.problems.custom.problem import BinaryProblem
from bfpa_ray.problems.problem import Scorer
from bfpa_ray.problems.scoring import score, score_all, scores_populations


class Callback(NamedTuple):
    address: int
    sign: float
    vectorized: bool
    rows: Indices  # The solutions on show, unpacked.
    values: Floats
    failed: Indices  # One value: how many rows were on show when the objective failed.


class CallbackScorer(Scorer):
    """Keeps a problem's C function alive, and turns its failure back into an exception."""

    def __init__(self, problem: BinaryProblem) -> None:
        self._problem = problem
        self._error: BaseException | None = None
        if is_jitted(problem.objective):
            self._function = _compiled_function(problem)
            address = self._function.address
        else:
            self._function = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(self._called_from_c)
            address = ctypes.cast(self._function, ctypes.c_void_p).value
        sign = -1.0 if problem.maximize else 1.0
        self._callback = Callback(address, sign, problem.vectorized, *self._buffers(0))

    def objective(self, rows: int) -> Callback:
        if len(self._callback.rows) < rows:
            self._callback = Callback(*self._callback[:3], *self._buffers(rows))
        return self._callback

    def failure(self) -> BaseException:
        count, self._callback.failed[0] = self._callback.failed[0], 0
        error, self._error = self._error, None
        objective: Any = self._problem.objective
        # Compiled code keeps no traceback, so the plain function goes over the same solutions.
        for function in (objective.py_func, objective) if is_jitted(objective) else ():
            try:
                self._evaluate(function, count)
            except Exception as raised:
                return raised
        return error or ValueError(f"the objective of {self._problem.name} returned NaN")

    def _buffers(self, rows: int) -> tuple[Indices, Floats, Indices]:
        return np.zeros((rows, self._problem.n_bits), np.int64), np.zeros(rows), np.zeros(1, np.int64)

    def _called_from_c(self, _rows: int, count: int, _values: int) -> int:
        try:
            self._evaluate(self._problem.objective, count)
        except BaseException as error:  # No exception can cross C.
            self._error = error
            return 1
        return 0

    def _evaluate(self, function: Any, count: int) -> None:
        rows = self._callback.rows[:count].copy()  # The objective may keep or change what it is given.
        if not self._problem.vectorized:
            self._callback.values[0] = float(function(rows[0]))
            return
        values = np.asarray(function(rows), np.float64)
        if values.shape != (count,):
            raise ValueError(f"the objective returned shape {values.shape} for {count} rows, not one value a row")
        self._callback.values[:count] = values


def _compiled_function(problem: BinaryProblem) -> Any:
    objective, n_bits = problem.objective, problem.n_bits

    def one(rows: Any, values: Any) -> None:
        values[0] = objective(rows[0])

    def many(rows: Any, values: Any) -> None:
        results = objective(rows)
        if len(results) != len(values):
            raise ValueError
        for row in range(len(values)):
            values[row] = results[row]

    evaluate = numba.njit(many if problem.vectorized else one)

    @numba.cfunc("int64(CPointer(int64), int64, CPointer(float64))")
    def function(rows: Any, count: int, values: Any) -> int:
        try:
            evaluate(numba.carray(rows, (count, n_bits)), numba.carray(values, (count,)))
        except Exception:
            return 1
        return 0

    return function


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
    if not objective.failed[0]:
        for bit in range(objective.rows.shape[1]):
            objective.rows[row, bit] = is_set(bits, bit)


@inlined
def _call(objective: Callback, count: int) -> None:
    if not objective.failed[0]:
        raised = call_address(objective.address, objective.rows.ctypes.data, count, objective.values.ctypes.data)
        for row in range(count):
            if raised or math.isnan(objective.values[row]):
                objective.failed[0] = count


@inlined
def _cost(objective: Callback, row: int) -> float:
    return math.nan if objective.failed[0] else objective.sign * objective.values[row]
