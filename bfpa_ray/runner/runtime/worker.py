"""What a worker does: whole runs in batches, its share of the islands of a spread run, or pieces of other work.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. A *host* is a process that
has some of one run's islands. A *handle* is what a worker fetches a problem or an algorithm by. A *workspace* holds a
problem's tables and scorers, and an *archipelago* is a setting worked out for one problem. A *parallel* problem is so
costly that several workers score the offspring of one iteration. A *block* is work that chooses its runs as it goes.
A *prepared* problem is one whose tables have been built.
"""

import pickle
import threading
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.errors import Halted
from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.encoding import Encoded, Files, parquet_files
from bfpa_ray.runner.runtime.batch import Batch
from bfpa_ray.runner.runtime.blocks import Block
from bfpa_ray.runner.runtime.messages import BatchResult, Handles, Round, ScoringRequest, Shard, unpack_shards
from bfpa_ray.search.algorithms.registry import adopt
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.exchange import Host, Inbox, Message
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.problem import OBJECTIVE
from bfpa_ray.search.workspace import Workspace

T = TypeVar("T")

_WORKSPACES_KEPT = 64
_INBOXES_KEPT = 8


class Divisible(Protocol):
    """Work other than runs, which comes in pieces and can stop at any moment."""

    def advance(self, piece: Any, should_pause: Callable[[], bool]) -> Any:
        """Work on a piece, and return the results with what is left of it."""


class Worker:
    """Carries out the driver's calls, and keeps the problems that it has fetched for later ones.

    The driver sends each handle only once, so a method's `handles` are just those that are new to this worker.
    """

    def __init__(self) -> None:
        self._halted = False
        self._workspaces: dict[str, Workspace] = {}  # The one used longest ago comes first.
        self._handles: Handles = {}
        self._fetched_algorithms: set[str] = set()
        self._inboxes: dict[str, Inbox] = {}  # By the token that marks one run's messages, in the same order.
        self._inboxes_lock = threading.Lock()

    def halt(self) -> None:
        """Make the batch in hand, and any later one, return as soon as it can."""
        self._halted = True

    def run_batch(self, packed: bytes, handles: Handles, seconds: float, to_store: WhatToStore) -> BatchResult:
        """Work through some shards for about `seconds`, and hand back whatever is left."""
        self._handles |= handles
        batch = Batch(lambda cell: self._archipelago(cell, to_store), to_store, seconds, self._is_halted)
        for position, shard in enumerate(unpack_shards(packed)):
            batch.work_on(shard, position)
        return batch.result()

    def run_block(
        self, packed: bytes, handles: Handles, algorithms: set[str], seconds: float, to_store: WhatToStore
    ) -> BatchResult:
        """Carry out a pickled block for at most about `seconds`. `algorithms` are those of users that it may run."""
        self._handles |= handles
        self._fetch_algorithms(algorithms)
        block: Block = pickle.loads(packed)
        batch = Batch(lambda cell: self._archipelago(cell, to_store), to_store, seconds, self._is_halted)
        return batch.block_result(block.carry_out(batch, lambda key: self._workspace_of(key).problem))

    def advance(self, handles: list[Any], piece: Any, seconds: float) -> Any:
        """Work on a piece for about `seconds`. The handle comes in a list, or Ray would fetch it in its own way."""
        work: Divisible = self._fetch(handles[0])
        return work.advance(piece, self._pause_after(seconds))

    def make_part(self, batches: list[Encoded]) -> Files:
        """Turn the rows of some batches into Parquet files, one for each table of results."""
        return parquet_files(batches)

    def prepare(
        self, cell: Cell, replicate: int, handles: Handles, to_store: WhatToStore, returns_start: bool
    ) -> Snapshot | None:
        """Fetch and compile what a run needs, so that no other host waits for that. Perhaps return its start."""
        self._handles |= handles
        run = Run(self._archipelago(cell, to_store), cell.seed, replicate)
        return run.snapshot if returns_start else None

    def run_round(self, order: Round, peers: Mapping[int, Any], handles: Handles, to_store: WhatToStore) -> bytes:
        """Advance a share of a run's islands, and return it. `peers` has the address of each host that it sends to.

        The share travels as a plain pickle, which for small arrays is faster than Ray's.
        """
        share = pickle.loads(order.share)
        cell = order.cell
        self._handles |= handles
        run = Run(self._archipelago(cell, to_store), cell.seed, order.replicate, share.snapshot, order.threads)
        senders = {host: self._sender(peer) for host, peer in peers.items()}

        def send(host: int, message: Message) -> None:
            senders[host](pickle.dumps((order.token, *message)))

        host = Host(run, share, self._inbox(order.token), send)
        host.advance(self._pause_after(order.seconds), order.epoch_limit)
        return pickle.dumps(host.share)

    def advance_with_values(
        self, shard: Shard, known: dict[bytes, float], handles: Handles, seconds: float, to_store: WhatToStore
    ) -> ScoringRequest:
        """Advance a run of a parallel problem until it needs objective values that are not `known`.

        The iteration in hand is then undone. Done again with those values, it takes the same course and gets further.
        """
        self._handles |= handles
        cell = shard.cell
        used = {}  # Those of the `known` values that the run has asked for. Both are keyed by the packed solution.
        wanted: list[bytes] = []  # The packed solutions whose values it lacks.
        should_pause = self._pause_after(seconds)

        def look_up(rows: Indices) -> list[float]:
            keys = [row.tobytes() for row in np.packbits(rows, axis=1)]
            used.update({key: known[key] for key in keys if key in known})
            wanted.extend(dict.fromkeys(key for key in keys if key not in known))
            if wanted:
                raise Halted
            return [known[key] for key in keys]

        workspace = Workspace(self._workspace(cell).prepared, self._is_halted, look_up)
        archipelago = Archipelago(workspace, cell.settings, **to_store.logs())
        run = Run(archipelago, cell.seed, shard.replicates[0], shard.snapshot)
        run.advance(should_pause, check_every=0)  # It asks whether to pause after every iteration.
        return ScoringRequest(run.snapshot, used, wanted)

    def score(self, cell: Cell, solutions: list[bytes], handles: Handles) -> tuple[list[float], float]:
        """Return the values of some packed solutions, and the seconds that those took."""
        self._handles |= handles
        workspace = self._workspace(cell)
        started = now()
        packed = np.frombuffer(b"".join(solutions), np.uint8).reshape(len(solutions), -1)
        rows = np.unpackbits(packed, axis=1, count=workspace.problem.n_bits).astype(np.int64)
        values = workspace.scorer(OBJECTIVE, (0, 0)).values_of(rows)  # The first thread's first scorer.
        return values, now() - started

    def post(self, message: bytes) -> None:
        """Take in another host's message. This comes on a thread of its own."""
        token, *fields = pickle.loads(message)
        self._inbox(token).queue.put(Message(*fields))

    def _is_halted(self) -> bool:
        return self._halted

    def _pause_after(self, seconds: float) -> Callable[[], bool]:
        """Make a function that tells whether these seconds have passed, or the worker has been halted."""
        deadline = now() + seconds
        return lambda: self._halted or now() > deadline

    def _sender(self, peer: Any) -> Callable[[bytes], object]:
        """Return the function that sends a message to the worker with this address."""
        return peer.post

    def _fetch(self, handle: Any) -> Any:
        """Return what a pool has shared under a handle."""
        return handle

    def _inbox(self, token: str) -> Inbox:
        with self._inboxes_lock:
            return _cached(self._inboxes, token, Inbox, _INBOXES_KEPT)

    def _archipelago(self, cell: Cell, to_store: WhatToStore) -> Archipelago:
        return Archipelago(self._workspace(cell), cell.settings, **to_store.logs())

    def _workspace(self, cell: Cell) -> Workspace:
        """Return the workspace of a cell's problem, and fetch any of its algorithms that a user wrote."""
        self._fetch_algorithms(cell.settings.algorithms() & self._handles.keys())
        return self._workspace_of(cell.problem_key)

    def _workspace_of(self, problem_key: str) -> Workspace:
        def fetch_workspace() -> Workspace:
            return Workspace(self._fetch(self._handles[problem_key]), self._is_halted)

        return _cached(self._workspaces, problem_key, fetch_workspace, _WORKSPACES_KEPT)

    def _fetch_algorithms(self, users_algorithms: set[str]) -> None:
        for reference in users_algorithms - self._fetched_algorithms:
            adopt(reference, self._fetch(self._handles[reference]))
            self._fetched_algorithms.add(reference)


def _cached(cache: dict[str, T], key: str, make: Callable[[], T], size: int) -> T:
    """Look a value up, or make it. Beyond `size` values, drop the one that was used longest ago."""
    value = cache.pop(key) if key in cache else make()
    cache[key] = value
    if len(cache) > size:
        del cache[next(iter(cache))]
    return value
