"""The Python side of a user's objective: it makes the C functions, and turns a failure back into an exception.

Solutions come as *rows*, with a 0 or 1 for each bit. A `Callback` is what kernels take: the C functions' addresses, and
arrays for the rows and their values. A *halt* is a request to the worker to hand back its runs at once.
"""

import ctypes
import math
from functools import cached_property, lru_cache, partial
from typing import Any, Protocol

import numba
import numpy as np

from bfpa_ray.core.arrays import Indices, on_own_cache_lines
from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.errors import Halted, InputError
from bfpa_ray.problems.custom.cache import Cache
from bfpa_ray.problems.custom.noise import NoiseWatch
from bfpa_ray.problems.custom.objective import CALLBACK_STATE, Callback
from bfpa_ray.search.problem import Scorer, UnsoundObjective

# It takes the address of the rows, their count and the address of the values, and returns a whole number.
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
_SECONDS_BETWEEN_POLLS = 0.01
_MOST_CALLS_BETWEEN_POLLS = 1024


class UsersProblem(Protocol):
    """What scoring needs of a BinaryProblem."""

    name: str
    n_bits: int
    objective: Any
    maximize: bool
    vectorized: bool
    cache: bool  # Whether values are remembered.
    parallel: bool  # Whether a run's offspring are scored on many workers.
    factory: bool  # Whether `objective` takes no arguments, and makes the real one.
    is_compiled: bool  # Whether it is a Numba function that kernels call without Python.


class CallbackScorer(Scorer):
    """Gives the kernels a user's objective as a C function, and checks what that objective does.

    A Numba objective is compiled into the C function. Any other is called back in Python.
    """

    can_halt = True

    def __init__(self, problem: UsersProblem) -> None:
        self._problem = problem
        self.vectorized = problem.vectorized or problem.parallel
        self._evaluate = self._evaluate_together if problem.vectorized else self._evaluate_singly
        self._noise = NoiseWatch(problem.name)
        self._cache = Cache(problem.n_bits) if problem.cache else None
        self._error: BaseException | None = None
        self._polled_at = now()  # A *poll* is a call from the kernels into Python, to check for a halt.
        self._calls_between_polls = 1
        self._is_compiled = problem.is_compiled
        # Watching each call of a compiled objective would slow it by half. So it is called from Python for the first
        # solution, which refuses most unsound ones at once, and for each run's best, which is the one that is stored.
        self._needs_first_check = self._is_compiled

        # The C functions must live for as long as a kernel has their addresses.
        if self._is_compiled:
            self._compiled_objective = _compile_for_c(problem.objective, problem.n_bits, problem.vectorized)
            self._c_objective = self._compiled_objective.ctypes
        else:
            self._c_objective = _C_FUNCTION(self._called_from_c)
        self._c_poll = _C_FUNCTION(self._poll)
        self._callbacks: dict[int, Callback] = {}  # By the address of their rows. Earlier ones may still be in use.

    def objective(self, rows: int) -> Callback:
        """Return a callback with room for so many rows."""
        if not self.vectorized:
            rows = 1
        for callback in self._callbacks.values():
            if len(callback.rows) >= rows:
                return callback
        callback = self._new_callback(rows)
        self._callbacks[callback.rows.ctypes.data] = callback
        return callback

    def failure(self) -> BaseException:
        """Return the reason why a score was NaN, and make the scorer ready for another run."""
        failed = max(self._callbacks.values(), key=lambda callback: callback.state["failed"][0])
        failed_rows = failed.rows[: failed.state["failed"][0]]
        for callback in self._callbacks.values():
            callback.state[0] = 0, 0
        error = self._error
        self._error = None
        if not error and self._is_compiled:
            error = self._error_on_repeating(failed_rows)
        return error or ValueError(f"the objective of {self._problem.name} failed, and not when it was called again")

    def values_of(self, rows: Indices) -> list[float]:
        evaluate = partial(self._evaluate, self._users_function)
        return self._cache.values_of(rows, evaluate) if self._cache else evaluate(rows)

    def forget_values(self) -> None:
        if self._cache:
            self._cache = Cache(self._problem.n_bits)

    def check_result(self, solution: Indices, value: float) -> None:
        """Refuse a compiled objective if a run's best solution, given as its set bits, now has another value."""
        if self._is_compiled:
            rows = np.zeros((1, self._problem.n_bits), np.int64)
            rows[0, solution] = 1
            self._noise.watch(rows, [value])
            self.values_of(rows)

    @cached_property
    def _users_function(self) -> Any:
        problem = self._problem
        function = problem.objective() if problem.factory else problem.objective
        if not callable(function):
            raise InputError(f"{problem.name}: its factory returned {function!r:.60}, and not a function.")
        return function

    def _new_callback(self, n_rows: int) -> Callback:
        callback = Callback(
            address=_address_of(self._c_objective),
            poll=_address_of(self._c_poll),
            sign=-1.0 if self._problem.maximize else 1.0,
            vectorized=self.vectorized,
            rows=np.zeros((n_rows, self._problem.n_bits), np.int64),
            values=np.zeros(n_rows),
            state=np.zeros(1, CALLBACK_STATE),
        )
        return on_own_cache_lines(callback)

    def _error_on_repeating(self, rows: Indices) -> Exception | None:
        """Call a compiled objective again from Python, and return what it raises.

        Compiled code keeps no traceback, so the plain function goes over the solutions first.
        """
        objective = self._problem.objective
        for function in (objective.py_func, objective):
            try:
                self._evaluate(function, rows)
            except Exception as error:
                return error
        return None

    def _poll(self, rows_address: int, count: int, _values_address: int) -> int:
        """Check for a halt, and return the calls until the next check, or 0 to stop.

        Python runs its signal handlers only while it runs, so compiled objectives come by here now and then.
        """
        if self.is_halted():
            self._error = Halted()
            return 0
        if self._needs_first_check:
            try:
                self.values_of(self._callbacks[rows_address].rows[:count])
            except UnsoundObjective as refusal:
                self._error = refusal
                return 0
            except Exception:
                pass  # The call that follows fails in the same way, and that is reported.
            self._needs_first_check = False
        seconds_per_call = (now() - self._polled_at) / self._calls_between_polls
        self._polled_at = now()
        calls_in_time = int(_SECONDS_BETWEEN_POLLS / max(seconds_per_call, 1e-9))
        calls = min(calls_in_time, 2 * self._calls_between_polls, _MOST_CALLS_BETWEEN_POLLS)
        self._calls_between_polls = max(1, calls)
        return self._calls_between_polls

    def _called_from_c(self, rows_address: int, count: int, _values_address: int) -> int:
        """Score the first rows of a callback. Return 1, or else keep the error and return 0."""
        try:
            if self.is_halted():
                raise Halted
            callback = self._callbacks[rows_address]
            values_of = self.evaluate_on_other_workers or self.values_of
            callback.values[:count] = values_of(callback.rows[:count])
        except BaseException as error:  # No exception can cross C.
            self._error = error
            return 0
        return 1

    def _evaluate_singly(self, function: Any, rows: Indices) -> list[float]:
        """Call an objective that takes one solution, and check what it does."""
        problem = self._problem
        if len(rows) > 1:  # It is parallel.
            return [self._evaluate_unless_halted(function, row) for row in rows]
        bits = rows[0].copy()  # It may keep them.
        returned = function(bits)
        if bits.tobytes() != rows.tobytes():  # For one row, this takes a tenth of the time of `np.array_equal`.
            raise _changes_bits(problem)
        try:
            value = float(returned)
        except (TypeError, ValueError):
            raise _wrong_type(problem, returned, "one number") from None
        if not (value < math.inf if problem.maximize else value > -math.inf):
            raise _impossible_value(problem, value)
        values = [value]
        self._noise.watch(rows, values)
        return values

    def _evaluate_unless_halted(self, function: Any, row: Indices) -> float:
        if self.is_halted():
            raise Halted
        return self._evaluate_singly(function, row[np.newaxis])[0]

    def _evaluate_together(self, function: Any, rows: Indices) -> list[float]:
        """Call a vectorized objective, and check what it does."""
        problem = self._problem
        copied_rows = rows.copy()  # It may keep them.
        returned = function(copied_rows)
        if not np.array_equal(copied_rows, rows):
            raise _changes_bits(problem)
        try:
            array = np.asarray(returned, np.float64)
            best = array.max() if problem.maximize else array.min()
        except (TypeError, ValueError):
            raise _wrong_type(problem, returned, "a number for each row") from None
        if array.shape != (len(rows),):
            raise InputError(f"the objective returned shape {array.shape} for {len(rows)} rows, not one value a row")
        if not (best < math.inf if problem.maximize else best > -math.inf):
            raise _impossible_value(problem, best)
        values = array.tolist()
        self._noise.watch(rows, values)
        return values


def _changes_bits(problem: UsersProblem) -> UnsoundObjective:
    return UnsoundObjective(
        f"{problem.name}: the objective changes the bits that it is given, so a stored solution might not "
        "have its stored cost. To keep a constraint, return a penalty or an infinite value. If it needs "
        "working space, let it copy the array."
    )


def _wrong_type(problem: UsersProblem, returned: object, wanted: str) -> InputError:
    return InputError(f"the objective of {problem.name} returned {returned!r:.60}, not {wanted}.")


def _impossible_value(problem: UsersProblem, value: float) -> InputError:
    """Make the refusal of NaN, or of an infinity that is better than any number."""
    shown = "NaN" if math.isnan(value) else value
    infeasible = "-inf" if problem.maximize else "inf"
    direction = "maximised" if problem.maximize else "minimised"
    return InputError(
        f"the objective of {problem.name} returned {shown}. For an infeasible solution return {infeasible}, "
        f"since it is {direction}."
    )


def _address_of(c_function: Any) -> int:
    return ctypes.cast(c_function, ctypes.c_void_p).value or 0


@lru_cache(maxsize=16)  # Each thread has a scorer, and they need compile only once.
def _compile_for_c(objective: Any, n_bits: int, vectorized: bool) -> Any:
    """Compile a Numba objective into the C function that a `Callback` has the address of."""

    def evaluate_singly(rows: Any, values: Any) -> None:
        values[0] = objective(rows[0])

    def evaluate_together(rows: Any, values: Any) -> None:
        results = objective(rows)
        if len(results) != len(values):
            raise ValueError
        for row in range(len(values)):
            values[row] = results[row]

    evaluate = numba.njit(evaluate_together if vectorized else evaluate_singly)

    @numba.cfunc("int64(CPointer(int64), int64, CPointer(float64))")
    def function(rows: Any, count: int, values: Any) -> int:
        try:
            evaluate(numba.carray(rows, (count, n_bits)), numba.carray(values, (count,)))
        except Exception:
            return 0
        return 1

    return function
