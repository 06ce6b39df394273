"""The two ways to get work done. Each is a generator that yields calls and is sent their results."""

import contextlib
import pickle
import time
from collections.abc import Generator, Sequence
from typing import Any

from bfpa_ray.algorithms.state import RUNNING
from bfpa_ray.errors import Halted
from bfpa_ray.experiment.options import Extras
from bfpa_ray.islands.archipelago import RunState, Snapshot
from bfpa_ray.runtime.messages import BatchResult, Shard, WorkerLost
from bfpa_ray.runtime.pool import Call

Task = Generator[list[Call], list[Any], BatchResult]
MAX_LOSSES = 8
SPREAD_SECONDS = 2.0


def packed(worker: int, shards: list[Shard], shared: dict[str, Any], seconds: float, extras: Extras) -> Task:
    """One worker does whole runs."""
    try:
        (batch,) = yield [Call(worker, "run_batch", (shards, shared, seconds, extras))]
    except Exception as error:
        return _setback(shards, error)
    return batch


def spread(workers: Sequence[int], shard: Shard, shared: dict[str, Any], extras: Extras) -> Task:
    """The islands of one run live on several workers, and their elites cross through here.

    After SPREAD_SECONDS the islands come home. That snapshot is what a lost worker falls back to, and
    it lets the run move onto workers that have joined since.
    """
    cell, (replicate,), start = shard.cell, shard.replicates, shard.snapshot
    run_id, busy = cell.run_id(replicate), 0.0
    state = start.state.copy() if start else RunState()
    admissions = []
    for at, worker in enumerate(workers):
        numbers = range(at, cell.settings.islands, len(workers))
        islands = {number: start.islands[number] for number in numbers} if start else None
        admissions.append(Call(worker, "admit", (cell, replicate, numbers, islands, shared, extras)))
    releases = [Call(worker, "release", (run_id,)) for worker in workers]
    try:
        yield admissions
        ends, left = time.monotonic() + SPREAD_SECONDS, SPREAD_SECONDS
        while state.stop == RUNNING and left > 0:
            order = pickle.dumps((run_id, state.order(cell.settings), left))
            answers = yield [Call(worker, "follow", (order,)) for worker in workers]
            reports = [pickle.loads(answer) for answer in answers]
            state.absorb(reports)
            busy += sum(report.seconds for report in reports)
            left = ends - time.monotonic()
        shares = yield releases
    except Exception as error:
        with contextlib.suppress(WorkerLost):
            yield releases
        return _setback([shard], error)
    snapshot = Snapshot(state, dict(sorted(pair for share in shares for pair in share.items())))
    return BatchResult({}, [], [Shard(cell, [replicate], snapshot, shard.errors)], [], busy, busy)


def _setback(shards: list[Shard], error: Exception) -> BatchResult:
    again, raised = [], []
    for shard in shards:
        if isinstance(error, Halted):
            again.append(shard)
        elif isinstance(error, WorkerLost) and shard.losses + 1 < MAX_LOSSES:
            again.append(shard._replace(losses=shard.losses + 1))
        else:
            cause = f"Every worker that took this run died: {error}" if isinstance(error, WorkerLost) else str(error)
            raised += [(shard._replace(replicates=[replicate]), cause) for replicate in shard.replicates]
    return BatchResult({}, [], again, raised, 0.0, 0.0)
