"""HiGHS in a process of its own.

It can be deaf to a request to stop for minutes, may run out of memory, and solves only one model at a time in a
process. So it gets one that can be ended at any moment, and that reports each solution as it is found. This file is
that process's script, and imports nothing of bfpa_ray, so that it starts quickly.
"""

import math
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np

INFEASIBLE = "Infeasible"  # The failure, in HiGHS's word.
_GRACE_SECONDS = 1.0  # Past its time limit.
_SECONDS_BETWEEN_BOUNDS = 0.2
_POLL_SECONDS = 0.05


class Model(NamedTuple):
    """A mixed-integer program that minimises `costs`, with its matrix in compressed sparse columns.

    Attributes:
        costs: Of each column.
        lower: The least value of each column.
        upper: The greatest value of each column.
        row_lower: The least value of each row.
        row_upper: The greatest value of each row.
        starts: Where each column's entries begin in `rows` and `values`.
        rows: The row of each entry.
        values: The value of each entry.
        n_whole: So many columns, from the first, are integers.
    """

    costs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    n_whole: int


class Result(NamedTuple):
    """What HiGHS has achieved so far.

    Attributes:
        whole_values: The integer columns of its best solution.
        bound: Its lower bound.
        is_optimal: Whether it has proved that solution optimal, within its tolerances.
        failure: The cause, if it has ended neither with an optimum nor at its time limit.
    """

    whole_values: np.ndarray | None = None
    bound: float = -math.inf
    is_optimal: bool = False
    failure: str | None = None


def loaded(model: Model) -> Any:
    """Pass a model to a HiGHS in this process."""
    import highspy

    lp = highspy.HighsLp()
    lp.num_row_ = len(model.row_lower)
    lp.num_col_ = len(model.costs)
    lp.col_cost_ = model.costs
    lp.col_lower_ = model.lower
    lp.col_upper_ = model.upper
    lp.row_lower_ = model.row_lower
    lp.row_upper_ = model.row_upper
    lp.a_matrix_.start_ = model.starts
    lp.a_matrix_.index_ = model.rows
    lp.a_matrix_.value_ = model.values
    n_continuous = len(model.costs) - model.n_whole
    types = highspy.HighsVarType
    lp.integrality_ = [types.kInteger] * model.n_whole + [types.kContinuous] * n_continuous
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.passModel(lp)
    return highs


def solve_in_subprocess(
    model: Model, start: np.ndarray | None, seconds: float, should_stop: Callable[[], bool]
) -> Result:
    """Solve a model in a new process, until HiGHS ends, the time is up, or `should_stop`.

    `start` has the integer columns of a solution to begin with.
    """
    deadline = time.monotonic() + seconds + _GRACE_SECONDS
    process = subprocess.Popen(
        [sys.executable, "-P", __file__],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        start_new_session=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    request = (tuple(model), start, seconds)  # A pickled Model would make the process import bfpa_ray.
    updates: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
    relay = threading.Thread(target=_relay, args=(process, request, updates), daemon=True)
    relay.start()
    result = Result()
    try:
        while not should_stop() and time.monotonic() < deadline:
            try:
                changes = updates.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                continue
            if changes is None:
                return result._replace(failure=f"its process ended with status {process.wait()}")
            result = result._replace(**changes)
            if "is_optimal" in changes:  # Only the last update has it.
                break
        return result
    finally:
        process.kill()
        relay.join()
        with suppress(OSError):
            process.communicate()


def _relay(process: Any, request: object, updates: queue.SimpleQueue[Any]) -> None:
    """Send the process its request, and queue each change to the Result that it reports. None marks its end."""
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        pickle.dump(request, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        while True:
            updates.put(pickle.load(process.stdout))
    updates.put(None)


def _serve(requests: IO[bytes], updates: IO[bytes]) -> None:
    """In the new process, solve the one model that is requested, and report each change to the Result."""
    import highspy

    fields, start, seconds = pickle.load(requests)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    model = Model(*fields)
    bound_reported_at = time.monotonic()
    highs = loaded(model)

    def report(**changes: Any) -> None:
        updates.write(pickle.dumps(changes))
        updates.flush()

    def report_solution(values: Any) -> None:
        report(whole_values=np.array(values[: model.n_whole]))

    def report_bound(event: Any) -> None:
        nonlocal bound_reported_at
        if time.monotonic() - bound_reported_at > _SECONDS_BETWEEN_BOUNDS:
            bound_reported_at = time.monotonic()
            report(bound=event.data_out.mip_dual_bound)

    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start.astype(float))
    highs.setOptionValue("time_limit", max(seconds, 1e-3))
    highs.cbMipImprovingSolution += lambda event: report_solution(event.data_out.mip_solution)
    highs.cbMipInterrupt += report_bound
    highs.run()

    status = highs.getModelStatus()
    is_optimal = status == highspy.HighsModelStatus.kOptimal
    if not is_optimal and status != highspy.HighsModelStatus.kTimeLimit:
        report(is_optimal=False, failure=highs.modelStatusToString(status))
        return
    solution = highs.getSolution()
    if solution.value_valid:
        report_solution(solution.col_value)
    report(is_optimal=is_optimal, bound=highs.getInfo().mip_dual_bound)


def _end_with_parent() -> None:
    """End this process when its input is closed, as happens however the parent ends."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # So that nothing which HiGHS prints gets among the messages.
    _serve(sys.stdin.buffer, pipe)
