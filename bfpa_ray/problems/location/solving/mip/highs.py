"""HiGHS in a process of its own.

It can be deaf to a request to stop for minutes, may run out of memory, and solves only one model at a time in a
process. So it gets one that can be ended at any moment, and that reports each solution as it is found. This file is
that process's script, and imports nothing of the product, so that it starts quickly.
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


class Model(NamedTuple):
    """Minimise over columns, of which the first `whole` are integers. The matrix is stored by column."""

    costs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    starts: np.ndarray
    rows: np.ndarray
    values: np.ndarray
    whole: int


class Result(NamedTuple):
    whole_values: np.ndarray | None = None  # Of the best solution.
    bound: float = -math.inf
    is_optimal: bool = False
    failure: str | None = None


def loaded(model: Model) -> Any:
    """Pass a model to a HiGHS in this process."""
    import highspy

    lp = highspy.HighsLp()
    kinds = highspy.HighsVarType
    highs = highspy.Highs()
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
    lp.integrality_ = [kinds.kInteger] * model.whole + [kinds.kContinuous] * (len(model.costs) - model.whole)
    for option, value in (("output_flag", False), ("mip_rel_gap", 0.0)):
        highs.setOptionValue(option, value)
    highs.passModel(lp)
    return highs


def solve_apart(model: Model, start: np.ndarray | None, seconds: float, should_stop: Callable[[], bool]) -> Result:
    """Solve a model from a start for its whole columns, until it ends, the time is up, or `should_stop`."""
    messages: queue.SimpleQueue[dict[str, Any] | None] = queue.SimpleQueue()
    result = Result()
    ends = time.monotonic() + seconds + _GRACE_SECONDS
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    process = subprocess.Popen([sys.executable, "-P", __file__], env=environment, start_new_session=True, **pipes)
    talker = threading.Thread(target=_talk, args=(process, (tuple(model), start, seconds), messages), daemon=True)
    talker.start()
    try:
        while not should_stop() and time.monotonic() < ends:
            with suppress(queue.Empty):
                if (changes := messages.get(timeout=0.05)) is None:
                    return result._replace(failure=f"its process ended with status {process.wait()}")
                result = result._replace(**changes)
                if "is_optimal" in changes:
                    break
        return result
    finally:
        process.kill()
        talker.join()
        with suppress(OSError):
            process.communicate()


def _talk(process: Any, order: object, messages: queue.SimpleQueue[Any]) -> None:
    with suppress(OSError, EOFError, pickle.UnpicklingError):
        pickle.dump(order, process.stdin, pickle.HIGHEST_PROTOCOL)
        process.stdin.flush()
        while True:
            messages.put(pickle.load(process.stdout))
    messages.put(None)


def _serve(orders: IO[bytes], messages: IO[bytes]) -> None:
    import highspy

    fields, start, seconds = pickle.load(orders)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    model = Model(*fields)
    told = time.monotonic()
    highs = loaded(model)

    def tell(**changes: Any) -> None:
        messages.write(pickle.dumps(changes))
        messages.flush()

    def tell_bound(event: Any) -> None:
        nonlocal told
        if time.monotonic() - told > _SECONDS_BETWEEN_BOUNDS:
            told = time.monotonic()
            tell(bound=event.data_out.mip_dual_bound)

    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start.astype(float))
    highs.setOptionValue("time_limit", max(seconds, 1e-3))
    highs.cbMipImprovingSolution += lambda event: tell(
        whole_values=np.array(event.data_out.mip_solution[: model.whole])
    )
    highs.cbMipInterrupt += tell_bound
    highs.run()
    status = highs.getModelStatus()
    kinds = highspy.HighsModelStatus
    if status not in (kinds.kOptimal, kinds.kTimeLimit):
        return tell(is_optimal=False, failure=highs.modelStatusToString(status))
    if (solution := highs.getSolution()).value_valid:
        tell(whole_values=np.array(solution.col_value[: model.whole]))
    tell(is_optimal=status == kinds.kOptimal, bound=highs.getInfo().mip_dual_bound)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # So that nothing which HiGHS prints gets among the messages.
    _serve(sys.stdin.buffer, pipe)
