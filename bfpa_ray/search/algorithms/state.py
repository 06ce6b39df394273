"""An island is a value: a few arrays that kernels advance, and that can be copied, sent and stored."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Mask, Words, on_own_cache_lines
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
        ("epochs", "i8"),  # How many it has finished.
        ("epochs_begun", "i8"),
        ("step", "f8"),  # The step size of bFPA, the binary flower pollination algorithm.
        ("leader_cost", "f8"),
        ("leader_iteration", "i8"),  # The one in which the leader last changed.
        ("leader_member", "i8"),  # The member that the leader was last copied from.
        ("best_cost", "f8"),
        # How far the island had got when it found or received its best solution.
        ("best_iteration", "i8"),
        ("best_evaluations", "i8"),
        ("best_moves", "i8"),
        ("best_seconds", "f8"),
        ("trace_rows", "i8"),  # The rows written. The count goes on when the trace is full, which shows that it is.
        ("next_trace", "i8"),  # The iteration of the trace's next row, or AT_IMPROVEMENTS.
        ("trace_every", "i8"),  # The iterations between its rows, or 0 for intervals that grow.
        ("best_from", "i8"),  # The island that sent the best solution, or FOUND_HERE.
        ("idle_iterations", "i8"),  # How many iterations in a row have evaluated nothing.
        ("knows_budget", "i8"),  # Whether the algorithm has asked how much of the budget is spent.
        # The share of the time limit that had passed when the last iteration ended. Unlike the clock, it is the same
        # when an iteration is done again, as it is when other workers score its offspring.
        ("time_spent", "f8"),
    ],
    align=True,
)
TRACE_COLUMNS = ("iteration", "evaluations", "best", "mean", "diversity")
MAX_TRACE_ROWS = 160  # The intervals between rows grow by a quarter, so this lasts beyond 10**15 iterations.
FOUND_HERE = -1
AT_IMPROVEMENTS = -1  # In place of an iteration: the trace gets a row whenever the best cost falls.


class Island(NamedTuple):
    """The whole state of one population. Solutions are packed, 64 bits to a word.

    Attributes:
        members, costs: A row and a cost for each member.
        fresh: Marks the members that have arrived since the algorithm last looked.
        memory: Whatever else the algorithm keeps from one iteration to the next.
        leader: The best member that any iteration has ended with.
        best: The best solution ever seen. Unlike the leader, it outlives a restart.
        rng: The state of the island's random stream.
        status: One STATUS record.
        trace: Rows of TRACE_COLUMNS. Any further columns copy the first numbers in the memory.
    """

    members: Words
    costs: Floats
    fresh: Mask
    memory: Floats
    leader: Words
    best: Words
    rng: Words
    status: NDArray[Any]
    trace: Floats

    def copy(self) -> "Island":
        """Make a writable copy with the very types that the kernels were compiled for."""
        return Island(*map(np.array, self))._replace(status=self.status.astype(STATUS))

    def start_from(self, solutions: Sequence[Indices]) -> None:
        """Make some solutions, each given as its set bits, the first members of a new island."""
        self.status["given"] = len(solutions)
        for member, ones in zip(self.members, solutions, strict=False):
            set_ones(member, ones)

    def logs_improvements(self) -> bool:
        """Tell whether the trace gets a row whenever the best cost falls, and not at certain iterations."""
        return bool(self.status["next_trace"][0] == AT_IMPROVEMENTS)

    def may_overfill_trace(self) -> bool:
        """Tell whether nothing bounds the number of rows in the trace."""
        return self.logs_improvements() or bool(self.status["trace_every"][0])

    def with_trace_rows(self, rows: int) -> "Island":
        """Return this island with room for at least so many rows in its trace."""
        missing_rows = max(0, rows - len(self.trace))
        return self._replace(trace=np.pad(self.trace, ((0, missing_rows), (0, 0))))


class Scratch(NamedTuple):
    """Working space, which carries nothing from one iteration to the next."""

    children: Words  # A row for each member.
    child_costs: Floats
    mask: Words  # The bits that a mutation has chosen so far. Between mutations it is all zeros.
    position: Floats  # A real number for each bit.
    counts: Indices  # A count for each bit, to measure diversity with.


class Timing(NamedTuple):
    """Moments on the monotonic clock, in seconds."""

    origin: float  # When the run would have begun, had it never paused.
    pause: float  # Return after the iteration in hand.
    deadline: float  # Stop for good.


ANY_TIMING = Timing(0.0, 0.0, 0.0)  # Shows Numba the type of a kernel's argument.


def new_island(setup: Setup, number: int, rng: Words, memory: Floats, extra_trace_columns: int = 0) -> Island:
    """Make an island whose initial population is yet to be drawn. `number` is its place among the run's islands."""
    words = word_count(setup.n_bits)
    status = np.zeros(1, STATUS)
    status["iteration"] = -1
    status["leader_member"] = -1
    status["leader_cost"] = math.inf
    status["best_cost"] = math.inf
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
        trace=np.zeros((MAX_TRACE_ROWS, len(TRACE_COLUMNS) + extra_trace_columns)),
    )
    give_budgets(island, setup, number)
    return island


def give_budgets(island: Island, setup: Setup, number: int) -> bool:
    """Give an island its share of the budgets, to the last evaluation, and tell whether it has yet to reach them."""
    evaluations = _share_of(setup.evaluations, setup.islands, number)
    moves = _share_of(setup.moves, setup.islands, number)
    status = island.status[0]
    status["max_evaluations"] = evaluations
    status["max_moves"] = moves
    return bool(
        status["evaluations"] < evaluations and status["moves"] < moves and status["iteration"] < setup.iterations
    )


def _share_of(total: int, islands: int, number: int) -> int:
    """Return an island's equal share of a total. The first islands each take one of the remainder."""
    return (total + islands - 1 - number) // islands


def new_scratch(setup: Setup) -> Scratch:
    words = word_count(setup.n_bits)
    scratch = Scratch(
        children=np.zeros((setup.pop_size, words), np.uint64),
        child_costs=np.zeros(setup.pop_size),
        mask=np.zeros(words, np.uint64),
        position=np.zeros(setup.n_bits),
        counts=np.zeros(setup.n_bits, np.int64),
    )
    return on_own_cache_lines(scratch)
