"""What passes between the driver and its workers."""

import pickle
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.results.encoding import Encoded
from bfpa_ray.search.islands.snapshot import Snapshot

DIED = "Every worker that took this run died"


class Shard(NamedTuple):
    """Some replicates of one cell. With a snapshot, a single run that is under way."""

    cell: Cell
    replicates: Sequence[int]
    snapshot: Snapshot | None = None
    errors: int = 0  # How often it has raised.
    losses: int = 0  # How often in a row its worker has died.

    def is_suspect(self) -> bool:
        """Tell whether this shard may be killing workers.

        What may be killing workers gets one to itself, so that it takes nothing else with it.
        """
        return self.losses >= 2


def pack_shards(shards: Sequence[Shard]) -> bytes:
    """Pack shards for a worker. Plain tuples in a plain pickle spare the driver a Python call for each named tuple."""
    return pickle.dumps([(tuple(shard.cell), *shard[1:]) for shard in shards], pickle.HIGHEST_PROTOCOL)


def unpack_shards(packed: bytes) -> list[Shard]:
    return [Shard(Cell(*cell), *rest) for cell, *rest in pickle.loads(packed)]


class Round(NamedTuple):
    """What one host of a run is to do next."""

    token: str  # The same for all hosts and rounds of one slice, whose messages it marks.
    cell: Cell
    replicate: int
    share: bytes
    threads: int
    seconds: float
    limit: int  # In epochs.


class Bred(NamedTuple):
    """A run that has gone as far as the known values of its objective allow."""

    snapshot: Snapshot
    used: dict[bytes, float]  # The values that it may ask for again, by the packed solution.
    wanted: list[bytes]


class Finished(NamedTuple):
    cell: Cell
    replicates: Sequence[int]
    seconds: float | None  # What they took, if they ran from start to end in this batch.


class BatchResult(NamedTuple):
    """What a worker made of a batch in the time that it was given."""

    records: Encoded
    finished: list[Any]  # Of Finished. A worker gives plain tuples, with the shard's position in place of its cell.
    unfinished: list[Shard]
    raised: list[tuple[Shard, str]]
    search_seconds: float
    busy_seconds: float
    scored_columns: bytes = b""  # Of the finished runs, in their order.
    states: Sequence[Shard] = ()  # Of the finished runs, if those are to be kept.
    warnings: Mapping[tuple[str, str], str] = {}  # By the problem's name and their subject, since each is given once.
    refusal: str = ""  # Why no more runs are to be done.


class WorkerLost(Exception):
    """A worker died, or stopped answering."""
