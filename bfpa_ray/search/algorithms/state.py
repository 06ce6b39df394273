"""An island is a value: a few arrays that kernels advance, and that can be copied, sent and stored."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Mask, Words, apart
from bfpa_ray.core.compiled.bits import set_ones, word_count
from bfpa_ray.search.algorithms.setup import Setup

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
        ("given", "i8"),  # How many of the initial members the user gave.
        ("stop", "i8"),
        ("epochs", "i8"),  # Those that it has finished.
        ("epochs_begun", "i8"),
        ("step", "f8"),  # bFPA's step size.
        ("leader_cost", "f8"),
        ("leader_iteration", "i8"),
        ("leader_member", "i8"),  # The member that g* was last copied from.
        ("best_cost", "f8"),
        ("best_iteration", "i8"),
        ("best_evaluations", "i8"),
        ("best_moves", "i8"),
        ("best_seconds", "f8"),
        ("trace_rows", "i8"),  # A log of improvements counts on when it is full.
        ("next_trace", "i8"),  # The iteration of the trace's next row, or AT_IMPROVEMENTS.
        ("trace_every", "i8"),  # The iterations between its rows, or 0 if those grow.
        ("best_from", "i8"),  # The island that sent the best solution, or FOUND_HERE.
        ("idle_iterations", "i8"),  # In a row, with no evaluation.
        ("knows_budget", "i8"),  # Whether the algorithm has asked how much of the budget is spent.
        # The share of the time limit that had passed when the last iteration ended. Unlike the clock, it is the same
        # when an iteration is done again, as that of a parallel problem is.
        ("time_spent", "f8"),
    ],
    align=True,
)
TRACE_COLUMNS = ("iteration", "evaluations", "best", "mean", "diversity")
MAX_TRACE_ROWS = 160  # Gaps grow by a quarter, so this lasts beyond 10**15 iterations.
FOUND_HERE = -1
AT_IMPROVEMENTS = -1  # In place of an iteration: the trace gets a row whenever the best cost falls.


class Island(NamedTuple):
    members: Words  # One row a member.
    costs: Floats
    fresh: Mask  # The members that arrived since the algorithm last looked.
    memory: Floats  # Whatever else the algorithm keeps from one iteration to the next.
    leader: Words  # g*
    best: Words  # The best ever seen. Unlike the leader, it outlives a restart.
    rng: Words
    status: NDArray[Any]  # One STATUS record.
    trace: Floats  # Columns beyond TRACE_COLUMNS copy the first words of the memory.

    def copy(self) -> "Island":
        """Make a writable copy with the very types that the kernels were compiled for."""
        return Island(*map(np.array, self))._replace(status=self.status.astype(STATUS))

    def start_from(self, solutions: Sequence[Indices]) -> None:
        self.status["given"] = len(solutions)
        for member, ones in zip(self.members, solutions, strict=False):
            set_ones(member, ones)

    def logs_improvements(self) -> bool:
        return bool(self.status["next_trace"][0] == AT_IMPROVEMENTS)

    def may_overfill_trace(self) -> bool:
        return self.logs_improvements() or bool(self.status["trace_every"][0])

    def with_trace_rows(self, rows: int) -> "Island":
        """Return this island with room for at least so many rows in its trace."""
        return self._replace(trace=np.pad(self.trace, ((0, max(0, rows - len(self.trace))), (0, 0))))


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


def new_island(setup: Setup, number: int, rng: Words, memory: Floats, quantities: int = 0) -> Island:
    words = word_count(setup.n_bits)
    status = np.zeros(1, STATUS)
    status["iteration"] = status["leader_member"] = -1
    status["leader_cost"] = status["best_cost"] = math.inf
    status["best_from"] = FOUND_HERE
    island = Island(
        members=np.zeros((setup.pop_size, words), np.uint64),
        costs=np.full(setup.pop_size, math.inf),
        fresh=np.zeros(setup.pop_size, bool),
        memory=memory,
        leader=np.zeros(words, np.uint64),
        best=np.zeros(words, np.uint64),
        rng=rng,
        status=status,
        trace=np.zeros((MAX_TRACE_ROWS, len(TRACE_COLUMNS) + quantities)),
    )
    give_budgets(island, setup, number)
    return island


def give_budgets(island: Island, setup: Setup, number: int) -> bool:
    """Give an island its share of the budgets, to the last evaluation, and tell whether it has yet to reach them."""
    evaluations, moves = (
        (total + setup.islands - 1 - number) // setup.islands for total in (setup.evaluations, setup.moves)
    )
    status = island.status[0]
    status["max_evaluations"] = evaluations
    status["max_moves"] = moves
    return bool(
        status["evaluations"] < evaluations and status["moves"] < moves and status["iteration"] < setup.iterations
    )


def new_scratch(setup: Setup) -> Scratch:
    words = word_count(setup.n_bits)
    scratch = Scratch(
        children=np.zeros((setup.pop_size, words), np.uint64),
        child_costs=np.zeros(setup.pop_size),
        mask=np.zeros(words, np.uint64),
        position=np.zeros(setup.n_bits),
        counts=np.zeros(setup.n_bits, np.int64),
    )
    return apart(scratch)
