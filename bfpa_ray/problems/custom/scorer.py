"""The Python side of a user's objective: it makes the C functions, and turns a failure back into an exception."""

import ctypes
import math
from functools import cached_property, lru_cache, partial
from typing import Any, Protocol

import numba
import numpy as np

from bfpa_ray.core.arrays import Indices, apart
from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.errors import Halted, InputError
from bfpa_ray.problems.custom.cache import Cache
from bfpa_ray.problems.custom.noise import NoiseWatch
from bfpa_ray.problems.custom.objective import CALLBACK_STATE, Callback
from bfpa_ray.search.problem import Scorer, UnsoundObjective

_C_FUNCTION = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)
_SECONDS_BETWEEN_POLLS = 0.01
_MOST_CALLS_BETWEEN_POLLS = 1024


class UsersProblem(Protocol):
    """What scoring needs of a BinaryProblem."""

    name: str
    n_bits: int
    objective: Any
    maximize: bool
    vectorized: bool
    cache: bool
    parallel: bool
    factory: bool
    is_compiled: bool


class CallbackScorer(Scorer):
    can_halt = True

    def __init__(self, problem: UsersProblem) -> None:
        self._problem = problem
        self.vectorized = problem.vectorized or problem.parallel
        self._noise = NoiseWatch(problem.name)
        self._cache = Cache(problem.n_bits) if problem.cache else None
        self._error: BaseException | None = None
        self._polled_at = now()
        self._calls_between_polls = 1
        self._compiled = problem.is_compiled
        # Watching each call of a compiled objective would slow it by half. So it is called from Python for the first
        # solution, which refuses most unsound ones at once, and for each run's best, which is the one that is stored.
        self._needs_first_check = self._compiled
        self._function: Any = (
            _compiled_function(problem.objective, problem.n_bits, problem.vectorized)
            if self._compiled
            else _C_FUNCTION(self._called_from_c)
        )
        self._pointers = getattr(self._function, "ctypes", self._function), _C_FUNCTION(self._poll)
        self._callbacks: dict[int, Callback] = {}  # By the address of their rows. Engines hold on to earlier ones.

    def objective(self, rows: int) -> Callback:
        rows = rows if self.vectorized else 1
        callback = next((one for one in self._callbacks.values() if len(one.rows) >= rows), None)
        callback = callback or self._new_callback(rows)
        return self._callbacks.setdefault(callback.rows.ctypes.data, callback)

    def failure(self) -> BaseException:
        callback = max(self._callbacks.values(), key=lambda one: one.state["failed"][0])
        count = callback.state["failed"][0]
        error = self._error
        self._error = None
        for one in self._callbacks.values():
            one.state[0] = 0, 0
        objective: Any = self._problem.objective
        # Compiled code keeps no traceback, so the plain function goes over the same solutions.
        for function in (objective.py_func, objective) if self._compiled and not error else ():
            try:
                self._evaluate(function, callback.rows[:count])
            except Exception as raised:
                return raised
        return error or ValueError(f"the objective of {self._problem.name} failed, and not when it was called again")

    def values_of(self, rows: Indices) -> list[float]:
        evaluate = partial(self._evaluate, self._users_function)
        return self._cache.values_of(rows, evaluate) if self._cache else evaluate(rows)

    def forget_values(self) -> None:
        if self._cache:
            self._cache = Cache(self._problem.n_bits)

    def check_result(self, solution: Indices, value: float) -> None:
        if self._compiled:
            rows = np.zeros((1, self._problem.n_bits), np.int64)
            rows[0, solution] = 1
            self._noise.watch(rows, [value])
            self.values_of(rows)

    @cached_property
    def _users_function(self) -> Any:
        problem = self._problem
        made = problem.objective() if problem.factory else problem.objective
        if not callable(made):
            raise InputError(f"{problem.name}: its factory returned {made!r:.60}, and not a function.")
        return made

    def _new_callback(self, rows: int) -> Callback:
        address, poll = (ctypes.cast(function, ctypes.c_void_p).value or 0 for function in self._pointers)
        problem = self._problem
        state = np.zeros(1, CALLBACK_STATE)
        shown = np.zeros((rows, problem.n_bits), np.int64)
        sign = -1.0 if problem.maximize else 1.0
        return apart(Callback(address, poll, sign, self.vectorized, shown, np.zeros(rows), state))

    def _poll(self, address: int, count: int, _values: int) -> int:
        """Check for a halt, and return the calls until the next check.

        Python runs its signal handlers only while it runs, so compiled objectives come by here now and then.
        """
        if self.is_halted():
            self._error = Halted()
            return 0
        if self._needs_first_check:
            try:
                self.values_of(self._callbacks[address].rows[:count])
            except UnsoundObjective as refusal:
                self._error = refusal
                return 0
            except Exception:
                pass  # The call that follows fails in the same way, and that is reported.
            self._needs_first_check = False
        seconds_each = (now() - self._polled_at) / self._calls_between_polls
        self._polled_at = now()
        fitting = min(_SECONDS_BETWEEN_POLLS / max(seconds_each, 1e-9), 2 * self._calls_between_polls)
        self._calls_between_polls = max(1, min(int(fitting), _MOST_CALLS_BETWEEN_POLLS))
        return self._calls_between_polls

    def _called_from_c(self, address: int, count: int, _values: int) -> int:
        try:
            if self.is_halted():
                raise Halted
            callback = self._callbacks[address]
            callback.values[:count] = (self.values_from_elsewhere or self.values_of)(callback.rows[:count])
        except BaseException as error:  # No exception can cross C.
            self._error = error
            return 0
        return 1

    def _evaluate(self, function: Any, rows: Indices) -> list[float]:
        problem = self._problem
        if len(rows) > 1 and not problem.vectorized:  # It is parallel.
            return [self._evaluate_unless_halted(function, row[None]) for row in rows]
        given = rows.copy() if problem.vectorized else rows[0].copy()  # It may keep them.
        returned = function(given)
        # For one row, comparing bytes takes a tenth of the time.
        is_unchanged = np.array_equal(given, rows) if problem.vectorized else given.tobytes() == rows.tobytes()
        if not is_unchanged:
            raise UnsoundObjective(
                f"{problem.name}: the objective changes the bits that it is given, so a stored solution might not "
                "have its stored cost. To keep a constraint, return a penalty or an infinite value. If it needs "
                "working space, let it copy the array."
            )
        try:
            values = np.asarray(returned, np.float64) if problem.vectorized else None
            best = float(returned) if values is None else values.max() if problem.maximize else values.min()
        except (TypeError, ValueError):
            wanted = "a number for each row" if problem.vectorized else "one number"
            raise InputError(f"the objective of {problem.name} returned {returned!r:.60}, not {wanted}.") from None
        if values is not None and values.shape != (len(rows),):
            raise InputError(f"the objective returned shape {values.shape} for {len(rows)} rows, not one value a row")
        if not (best < math.inf if problem.maximize else best > -math.inf):
            shown = "NaN" if math.isnan(best) else best
            infeasible = "-inf" if problem.maximize else "inf"
            raise InputError(
                f"the objective of {problem.name} returned {shown}. For an infeasible solution return {infeasible}, "
                f"since it is {'maximised' if problem.maximize else 'minimised'}."
            )
        found = [best] if values is None else values.tolist()
        self._noise.watch(rows, found)
        return found

    def _evaluate_unless_halted(self, function: Any, row: Indices) -> float:
        if self.is_halted():
            raise Halted
        return self._evaluate(function, row)[0]


@lru_cache(maxsize=16)  # Each thread has a scorer, and they need compile only once.
def _compiled_function(objective: Any, n_bits: int, vectorized: bool) -> Any:
    def one(rows: Any, values: Any) -> None:
        values[0] = objective(rows[0])

    def many(rows: Any, values: Any) -> None:
        results = objective(rows)
        if len(results) != len(values):
            raise ValueError
        for row in range(len(values)):
            values[row] = results[row]

    evaluate = numba.njit(many if vectorized else one)

    @numba.cfunc("int64(CPointer(int64), int64, CPointer(float64))")
    def function(rows: Any, count: int, values: Any) -> int:
        try:
            evaluate(numba.carray(rows, (count, n_bits)), numba.carray(values, (count,)))
        except Exception:
            return 0
        return 1

    return function
