"""What a worker does: whole runs in batches, its share of the islands of a spread run, or parcels of other work."""

import pickle
import threading
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import numpy as np

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.errors import Halted
from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.experiment.options import Extras
from bfpa_ray.runner.results.encoding import Encoded, Files, parquet_files
from bfpa_ray.runner.runtime.batch import Batch
from bfpa_ray.runner.runtime.messages import BatchResult, Bred, Round, Shard, unpack_shards
from bfpa_ray.search.algorithms.registry import adopt
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.exchange import Host, Inbox, Message
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.problem import OBJECTIVE
from bfpa_ray.search.workspace import Workspace

_WORKSPACES_KEPT = 64
_INBOXES_KEPT = 8


class Divisible(Protocol):
    """Work other than runs, which comes in parcels and can stop at any moment."""

    def advance(self, parcel: Any, should_pause: Callable[[], bool]) -> Any:
        """Work on a parcel, and return the results with what is left of it."""


class Worker:
    def __init__(self) -> None:
        self._halted = False
        self._workspaces: dict[str, Workspace] = {}  # The one used longest ago comes first.
        self._handles: dict[str, Any] = {}  # Of problems and algorithms. Each is sent only once.
        self._algorithms: set[str] = set()  # Those of users that have been fetched.
        self._inboxes: dict[str, Inbox] = {}
        self._inboxes_lock = threading.Lock()

    def halt(self) -> None:
        """Make the batch in hand, and any later one, return as soon as it can."""
        self._halted = True

    def run_batch(self, packed: bytes, shared: dict[str, Any], seconds: float, extras: Extras) -> BatchResult:
        """Work through some shards for about `seconds`, and hand back whatever is left."""
        self._handles |= shared
        batch = Batch(lambda cell: self._archipelago(cell, extras), extras, seconds, lambda: self._halted)
        for position, shard in enumerate(unpack_shards(packed)):
            batch.work_on(shard, position)
        return batch.result()

    def advance(self, handles: list[Any], parcel: Any, seconds: float) -> Any:
        """Work on a parcel for about `seconds`. The handle comes in a list, or Ray would fetch it in its own way."""
        work: Divisible = self._fetch(handles[0])
        ends = now() + seconds
        return work.advance(parcel, lambda: self._halted or now() > ends)

    def make_part(self, batches: list[Encoded]) -> Files:
        return parquet_files(batches)

    def prepare(
        self, cell: Cell, replicate: int, shared: dict[str, Any], extras: Extras, wanted: bool
    ) -> Snapshot | None:
        """Fetch and compile what a run needs, so that no other host waits for that. Returns its start, if `wanted`."""
        self._handles |= shared
        run = Run(self._archipelago(cell, extras), cell.seed, replicate)
        return run.snapshot if wanted else None

    def run_round(self, order: Round, peers: Mapping[int, Any], shared: dict[str, Any], extras: Extras) -> bytes:
        """Advance a share of a run. It travels as a plain pickle, which for small arrays is faster than Ray's."""
        share = pickle.loads(order.share)
        cell = order.cell
        self._handles |= shared
        run = Run(self._archipelago(cell, extras), cell.seed, order.replicate, share.snapshot, order.threads)

        senders = {host: self._sender(peer) for host, peer in peers.items()}

        def send(host: int, message: Message) -> None:
            senders[host](pickle.dumps((order.token, *message)))

        host = Host(run, share, self._inbox(order.token), send)
        ends = now() + order.seconds
        host.advance(lambda: self._halted or now() > ends, order.limit)
        return pickle.dumps(host.share)

    def breed(
        self, shard: Shard, known: dict[bytes, float], shared: dict[str, Any], seconds: float, extras: Extras
    ) -> Bred:
        """Advance a run of a parallel problem until it needs values that are not `known`.

        The iteration in hand is then undone. Done again with those values, it takes the same course and gets further.
        """
        self._handles |= shared
        cell = shard.cell
        used = {}
        wanted = list[bytes]()
        ends = now() + seconds

        def look_up(rows: Indices) -> list[float]:
            keys = [row.tobytes() for row in np.packbits(rows, axis=1)]
            used.update({key: known[key] for key in keys if key in known})
            wanted.extend(dict.fromkeys(key for key in keys if key not in known))
            if wanted:
                raise Halted
            return [known[key] for key in keys]

        workspace = Workspace(self._workspace(cell).prepared, lambda: self._halted, look_up)
        run = Run(
            Archipelago(workspace, cell.settings, **extras.logs()), cell.seed, shard.replicates[0], shard.snapshot
        )
        run.advance(lambda: self._halted or now() > ends, breath=0)
        return Bred(run.snapshot, used, wanted)

    def score(self, cell: Cell, solutions: list[bytes], shared: dict[str, Any]) -> tuple[list[float], float]:
        """Return the values of some packed solutions, and the seconds that those took."""
        self._handles |= shared
        workspace = self._workspace(cell)
        started = now()
        packed = np.frombuffer(b"".join(solutions), np.uint8).reshape(len(solutions), -1)
        rows = np.unpackbits(packed, axis=1, count=workspace.problem.n_bits).astype(np.int64)
        return workspace.scorer(OBJECTIVE, (0, 0)).values_of(rows), now() - started

    def post(self, message: bytes) -> None:
        """Take in another host's message. This comes on a thread of its own."""
        token, *fields = pickle.loads(message)
        self._inbox(token).queue.put(Message(*fields))

    def _inbox(self, token: str) -> Inbox:
        with self._inboxes_lock:
            inbox = self._inboxes[token] = self._inboxes.pop(token) if token in self._inboxes else Inbox()
            if len(self._inboxes) > _INBOXES_KEPT:
                del self._inboxes[next(iter(self._inboxes))]
            return inbox

    def _sender(self, peer: Any) -> Callable[[bytes], object]:
        return peer.post

    def _fetch(self, handle: Any) -> Any:
        return handle

    def _archipelago(self, cell: Cell, extras: Extras) -> Archipelago:
        return Archipelago(self._workspace(cell), cell.settings, **extras.logs())

    def _workspace(self, cell: Cell) -> Workspace:
        key = cell.problem_key
        for algorithm in cell.settings.algorithms() & self._handles.keys() - self._algorithms:
            adopt(algorithm, self._fetch(self._handles[algorithm]))
            self._algorithms.add(algorithm)
        kept = self._workspaces.pop(key, None)
        self._workspaces[key] = kept or Workspace(self._fetch(self._handles[key]), lambda: self._halted)
        if len(self._workspaces) > _WORKSPACES_KEPT:
            del self._workspaces[next(iter(self._workspaces))]
        return self._workspaces[key]
