"""What a worker does: whole runs in batches, or its share of the islands of a spread run."""

import pickle
import traceback
from collections.abc import Sequence
from typing import Any

from bfpa_ray.algorithms.registry import adopt
from bfpa_ray.algorithms.state import RUNNING, Island
from bfpa_ray.compiled.intrinsics import now
from bfpa_ray.experiment.cell import Cell
from bfpa_ray.experiment.options import Extras
from bfpa_ray.islands.archipelago import Archipelago, RunState, Snapshot
from bfpa_ray.problems.workspace import Workspace
from bfpa_ray.results.records import Recorder
from bfpa_ray.runtime.messages import BatchResult, Finished, Shard

_WORKSPACES_KEPT = 64


class Worker:
    def __init__(self) -> None:
        self._halted = False
        self._workspaces: dict[str, Workspace] = {}  # The one used longest ago comes first.
        self._algorithms: set[str] = set()  # Those of users that have been fetched.
        self._spread_runs: dict[str, tuple[Archipelago, dict[int, Island]]] = {}

    def halt(self) -> None:
        """Make the batch in hand, and any later one, return as soon as it can."""
        self._halted = True

    def run_batch(self, shards: list[Shard], shared: dict[str, Any], seconds: float, extras: Extras) -> BatchResult:
        """Work through `shards` for about `seconds`, and hand back whatever is left."""
        started, recorder, searched = now(), Recorder(extras.populations), 0.0
        finished, unfinished, raised = [], [], []

        def time_is_up() -> bool:
            return self._halted or now() - started > seconds

        for shard in shards:
            cell, archipelago, done, seconds_before = shard.cell, None, [], searched
            for at, replicate in enumerate(shard.replicates):
                if self._halted or (time_is_up() and (at or shard is not shards[0])):
                    unfinished.append(shard._replace(replicates=shard.replicates[at:]))
                    break
                try:
                    archipelago = archipelago or self._archipelago(cell, shared, extras)
                    snapshot = _starting_point(archipelago, shard, replicate)
                    earlier = snapshot.state.seconds
                    archipelago.run(snapshot, time_is_up)
                    searched += snapshot.state.seconds - earlier
                    if snapshot.state.stop == RUNNING:
                        unfinished.append(Shard(cell, [replicate], snapshot, shard.errors))
                    else:
                        recorder.add(cell, replicate, archipelago, snapshot)
                        done.append(replicate)
                except (Exception, SystemExit):
                    raised.append((shard._replace(replicates=[replicate]), traceback.format_exc()))
            if done:
                finished.append(Finished(cell, done, None if shard.snapshot else searched - seconds_before))
        return BatchResult(recorder.encode(), finished, unfinished, raised, searched, now() - started)

    def admit(
        self,
        cell: Cell,
        replicate: int,
        numbers: Sequence[int],
        islands: dict[int, Island] | None,
        shared: dict[str, Any],
        extras: Extras,
    ) -> None:
        """Become the home of some islands of a run: those given, or new ones."""
        archipelago = self._archipelago(cell, shared, extras)
        own = _copies(islands) if islands else archipelago.new_islands(cell.seed, replicate, numbers)
        self._spread_runs[cell.run_id(replicate)] = archipelago, own

    def follow(self, message: bytes) -> bytes:
        """An order in and a report out, as plain pickles: Ray's own serialiser adds a millisecond an epoch."""
        run_id, order, seconds = pickle.loads(message)
        archipelago, islands = self._spread_runs[run_id]
        return pickle.dumps(archipelago.follow(order, islands, seconds))

    def release(self, run_id: str) -> dict[int, Island]:
        return self._spread_runs.pop(run_id)[1] if run_id in self._spread_runs else {}

    def _fetch(self, handle: Any) -> Any:
        return handle

    def _archipelago(self, cell: Cell, shared: dict[str, Any], extras: Extras) -> Archipelago:
        key, algorithm = cell.problem_key, cell.settings.algorithm
        if algorithm in shared and algorithm not in self._algorithms:
            adopt(algorithm, self._fetch(shared[algorithm]))
            self._algorithms.add(algorithm)
        kept = self._workspaces.pop(key, None)
        self._workspaces[key] = kept or Workspace(self._fetch(shared[key]), lambda: self._halted)
        if len(self._workspaces) > _WORKSPACES_KEPT:
            del self._workspaces[next(iter(self._workspaces))]
        return Archipelago(self._workspaces[key], cell.settings, extras.migrations)


def _starting_point(archipelago: Archipelago, shard: Shard, replicate: int) -> Snapshot:
    if shard.snapshot is None:
        return Snapshot(
            RunState(), archipelago.new_islands(shard.cell.seed, replicate, range(archipelago.setup.islands))
        )
    return Snapshot(shard.snapshot.state.copy(), _copies(shard.snapshot.islands))


def _copies(islands: dict[int, Island]) -> dict[int, Island]:
    """Arrays that came through Ray are read-only, and a retry must find the originals untouched."""
    return {number: island.copy() for number, island in islands.items()}
