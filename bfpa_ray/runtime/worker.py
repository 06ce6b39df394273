"""What a worker does: whole runs in batches, or its share of the islands of a spread run."""

import pickle
import threading
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from bfpa_ray.algorithms.registry import adopt
from bfpa_ray.algorithms.state import RUNNING
from bfpa_ray.compiled.intrinsics import now
from bfpa_ray.experiment.cell import Cell
from bfpa_ray.experiment.options import Extras
from bfpa_ray.islands.archipelago import Archipelago
from bfpa_ray.islands.exchange import Host, Inbox, Message
from bfpa_ray.islands.run import Run
from bfpa_ray.islands.snapshot import Snapshot
from bfpa_ray.problems.workspace import Workspace
from bfpa_ray.results.encoding import Encoded, parquet_files
from bfpa_ray.results.records import Recorder
from bfpa_ray.runtime.messages import BatchResult, Round, Shard, unpack_shards

_WORKSPACES_KEPT = 64
_INBOXES_KEPT = 8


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
        started, recorder, searched = now(), Recorder(extras), 0.0
        finished, unfinished, raised = [], [], []
        self._handles |= shared

        def time_is_up() -> bool:
            return self._halted or now() - started > seconds

        for position, shard in enumerate(unpack_shards(packed)):
            cell, archipelago, done, seconds_before = shard.cell, None, [], searched
            for at, replicate in enumerate(shard.replicates):
                if self._halted or (time_is_up() and (at or position)):
                    unfinished.append(shard._replace(replicates=shard.replicates[at:]))
                    break
                try:
                    archipelago = archipelago or self._archipelago(cell, extras)
                    run = Run(archipelago, cell.seed, replicate, shard.snapshot)
                    snapshot, earlier = run.snapshot, run.snapshot.state.seconds
                    run.advance(time_is_up)
                    searched += snapshot.state.seconds - earlier
                    if snapshot.state.stop == RUNNING:
                        unfinished.append(Shard(cell, [replicate], snapshot, shard.errors))
                    else:
                        recorder.add(cell, replicate, run)
                        done.append(replicate)
                except (Exception, SystemExit):
                    raised.append((shard._replace(replicates=[replicate]), traceback.format_exc()))
            if done:
                finished.append((position, done, None if shard.snapshot else searched - seconds_before))
        records, scored = recorder.encode(), recorder.scored_columns()
        return BatchResult(records, finished, unfinished, raised, searched, now() - started, scored)

    def make_part(self, batches: list[Encoded]) -> dict[str, bytes]:
        return parquet_files(batches)

    def prepare(self, cell: Cell, replicate: int, shared: dict[str, Any], wanted: bool) -> Snapshot | None:
        """Fetch and compile what a run needs, so that no other host waits for that. Returns its start, if `wanted`."""
        self._handles |= shared
        run = Run(self._archipelago(cell, Extras()), cell.seed, replicate)
        return run.snapshot if wanted else None

    def run_round(self, order: Round, peers: Mapping[int, Any], shared: dict[str, Any], extras: Extras) -> bytes:
        """Advance a share of a run. It travels as a plain pickle, which for small arrays is faster than Ray's."""
        share, cell = pickle.loads(order.share), order.cell
        self._handles |= shared
        run = Run(self._archipelago(cell, extras), cell.seed, order.replicate, share.snapshot, order.threads)

        senders = {host: self._sender(peer) for host, peer in peers.items()}

        def send(host: int, message: Message) -> None:
            senders[host](pickle.dumps((order.token, *message)))

        host, ends = Host(run, share, self._inbox(order.token), send), now() + order.seconds
        host.advance(lambda: self._halted or now() > ends, order.limit)
        return pickle.dumps(host.share)

    def post(self, letter: bytes) -> None:
        """Take in another host's message. This comes on a thread of its own."""
        token, *fields = pickle.loads(letter)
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
        key = cell.problem_key
        for algorithm in cell.settings.algorithms() & self._handles.keys() - self._algorithms:
            adopt(algorithm, self._fetch(self._handles[algorithm]))
            self._algorithms.add(algorithm)
        kept = self._workspaces.pop(key, None)
        self._workspaces[key] = kept or Workspace(self._fetch(self._handles[key]), lambda: self._halted)
        if len(self._workspaces) > _WORKSPACES_KEPT:
            del self._workspaces[next(iter(self._workspaces))]
        return Archipelago(self._workspaces[key], cell.settings, extras.migrations)
