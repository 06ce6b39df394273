"""What passes between the driver and its workers.

A *cell* is an instance with a setting and a seed. A *slice* is the few seconds after which a worker hands its work
back. A *host* is a process that has some of one run's islands. A *parallel* problem is so costly that several workers
score the offspring of one iteration.
"""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bfpa_ray.core.wording import spell
from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.results.encoding import Encoded
from bfpa_ray.search.islands.snapshot import Snapshot

DIED = "Every worker that took this run died"  # Begins the cause that is reported for such a run.

# What a worker fetches problems and users' algorithms with, by the problem's key or the algorithm's NAME@HASH.
Handles = dict[str, Any]


class Shard(NamedTuple):
    """Some replicates of one cell. With a snapshot, a single run that is under way."""

    cell: Cell
    replicates: Sequence[int]
    snapshot: Snapshot | None = None
    errors: int = 0  # How often it has raised.
    losses: int = 0  # How often in a row its worker has died.

    def is_suspect(self) -> bool:
        """Tell whether it may be killing workers. If so it gets one to itself, so that it takes no other runs along."""
        return self.losses >= 2

    def failures(self, cause: str) -> list[tuple["Shard", str]]:
        """List each of its runs as failed, for `BatchResult.raised`."""
        return [(self._replace(replicates=[replicate]), cause) for replicate in self.replicates]


def pack_shards(shards: Sequence[Shard]) -> bytes:
    """Pack shards for a worker. Plain tuples in a plain pickle spare the driver a Python call for each named tuple."""
    return pickle.dumps([(tuple(shard.cell), *shard[1:]) for shard in shards], pickle.HIGHEST_PROTOCOL)


def unpack_shards(packed: bytes) -> list[Shard]:
    return [Shard(Cell(*cell), *rest) for cell, *rest in pickle.loads(packed)]


class Round(NamedTuple):
    """What one host is to do next with its share of a run's islands."""

    token: str  # The same for all hosts and rounds of one slice, whose messages it marks.
    cell: Cell
    replicate: int
    share: bytes  # A pickled `Share`: the host's islands, and which other hosts it exchanges migrants with.
    threads: int
    seconds: float  # It pauses after this time, or once its islands have done `epoch_limit` epochs in all.
    epoch_limit: int


class ScoringRequest(NamedTuple):
    """A run of a parallel problem that has paused, and the solutions whose objective values it needs to go on."""

    snapshot: Snapshot
    used: dict[bytes, float]  # The known values that it may ask for again, by the packed solution.
    wanted: list[bytes]  # Empty if it has ended, or its time was up.


class Finished(NamedTuple):
    """Some runs of one cell that have ended."""

    cell: Cell
    replicates: Sequence[int]
    seconds: float | None  # What they took, if they ran from start to end in this batch.


@dataclass(frozen=True)
class NoFeasibleSolution:
    """A warning that some runs of a problem ended with an infinite cost."""

    problem_name: str
    cost: float
    has_users_objective: bool

    def message(self) -> str:
        if self.has_users_objective:
            cure = "let the objective return a penalty that shrinks towards feasibility"
        else:
            cure = "search longer"
        return (
            f"{self.problem_name}: some runs met no feasible solution, so their cost is {self.cost}. "
            f"Give one as {spell('start')}, or {cure}."
        )


@dataclass(frozen=True)
class StoppedEvaluating:
    """A warning that some runs were ended because their algorithm no longer scored any solution."""

    algorithm_name: str

    def message(self) -> str:
        return (
            f"{self.algorithm_name} stopped evaluating, so some runs would never have used up their evaluations. "
            'They have the stop "stagnation".'
        )


# A worker sends only the facts. The driver words them, since it alone knows how the user spells options.
RunWarning = NoFeasibleSolution | StoppedEvaluating


class BatchResult(NamedTuple):
    """What a worker made of a batch in the time that it was given."""

    records: Encoded  # The rows of the finished runs.
    finished: list[Any]  # Of Finished. A worker gives plain tuples, with the shard's position in place of its cell.
    unfinished: list[Shard]
    raised: list[tuple[Shard, str]]  # Each run that failed, with the cause.
    search_seconds: float
    busy_seconds: float  # With the time to set runs up and to encode their rows.
    scored_columns: bytes = b""  # For each finished run in turn, the floats that a study scores it by.
    states: Sequence[Shard] = ()  # Late snapshots of the finished runs, for a larger budget to go on from.
    warnings: Sequence[RunWarning] = ()
    refusal: str = ""  # Why no more runs are to be done.
    # Only of a block, which is work whose runs the worker chose itself. Those are in `records`, but not in `finished`.
    block: Any = None
    block_runs: int = 0
    answer: Any = None  # What the block returned, or None if it was lost.

    @classmethod
    def without_rows(
        cls,
        *,
        unfinished: Sequence[Shard] = (),
        raised: Sequence[tuple[Shard, str]] = (),
        seconds: float = 0.0,
        refusal: str = "",
    ) -> "BatchResult":
        """Make the result of work that finished no run."""
        return cls(
            records={},
            finished=[],
            unfinished=list(unfinished),
            raised=list(raised),
            search_seconds=seconds,
            busy_seconds=seconds,
            refusal=refusal,
        )


class WorkerLost(Exception):
    """A worker died, or stopped answering."""
