"""An island is a value: a few arrays that kernels advance, and that can be copied, sent and stored."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.problems.problem import Floats, Indices
from bfpa_ray.search.bits import Words, word_count
from bfpa_ray.search.rule import Rule

# Why an island has stopped. The last three end the whole run.
RUNNING, BUDGET, STAGNATION, TARGET, TIME_LIMIT, ERROR = range(6)
STOP_NAMES = ("running", "budget", "stagnation", "target", "time_limit", "error")

STATUS = np.dtype(
    [
        ("iteration", "i8"),  # The last one finished: 0 for the initial population, -1 before it.
        ("evaluations", "i8"),
        ("moves", "i8"),
        ("max_evaluations", "i8"),
        ("max_moves", "i8"),
        ("stop", "i8"),
        ("step", "f8"),
        ("leader_cost", "f8"),
        ("leader_iteration", "i8"),
        ("best_cost", "f8"),
        ("best_iteration", "i8"),
        ("best_evaluations", "i8"),
        ("best_moves", "i8"),
        ("best_seconds", "f8"),
        ("trace_rows", "i8"),
        ("next_trace", "i8"),
    ],
    align=True,
)
TRACE_COLUMNS = ("iteration", "evaluations", "best", "mean", "diversity")
MAX_TRACE_ROWS = 160  # Gaps grow by a quarter, so this lasts beyond 10**15 iterations.


class Island(NamedTuple):
    flowers: Words  # One row a member.
    costs: Floats
    positions: Floats  # fpa's real vectors: one row a member, then the leader's.
    leader: Words  # g*
    best: Words  # The best ever seen. Unlike the leader, it outlives a restart.
    rng: Words
    status: NDArray[Any]  # One STATUS record.
    trace: Floats

    def copy(self) -> "Island":
        """A writable copy with the very types that the kernels were compiled for."""
        return Island(*map(np.array, self))._replace(status=self.status.astype(STATUS))


class Scratch(NamedTuple):
    """Working space, which carries nothing from one iteration to the next."""

    children: Words
    child_costs: Floats
    mask: Words
    position: Floats
    counts: Indices


class Timing(NamedTuple):
    """Moments on the monotonic clock."""

    origin: float  # When the run would have begun, had it never paused.
    pause: float  # Return after the iteration in hand.
    deadline: float  # Stop for good.


def new_island(rule: Rule, number: int, rng: Words, real_valued: bool) -> Island:
    words = word_count(rule.n_bits)
    status = np.zeros(1, STATUS)
    status["iteration"] = -1
    status["step"] = rule.step_size
    status["leader_cost"] = status["best_cost"] = math.inf
    # Islands share budgets out to the last evaluation.
    status["max_evaluations"] = (rule.evaluations + rule.islands - 1 - number) // rule.islands
    status["max_moves"] = (rule.moves + rule.islands - 1 - number) // rule.islands
    return Island(
        flowers=np.zeros((rule.pop_size, words), np.uint64),
        costs=np.full(rule.pop_size, math.inf),
        positions=np.zeros((rule.pop_size + 1 if real_valued else 0, rule.n_bits)),
        leader=np.zeros(words, np.uint64),
        best=np.zeros(words, np.uint64),
        rng=rng,
        status=status,
        trace=np.zeros((MAX_TRACE_ROWS, len(TRACE_COLUMNS))),
    )


def new_scratch(rule: Rule) -> Scratch:
    words = word_count(rule.n_bits)
    return Scratch(
        children=np.zeros((rule.pop_size, words), np.uint64),
        child_costs=np.zeros(rule.pop_size),
        mask=np.zeros(words, np.uint64),
        position=np.zeros(rule.n_bits),
        counts=np.zeros(rule.n_bits, np.int64),
    )
