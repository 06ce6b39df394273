"""The ways to get work done. Each is a generator that yields calls and is sent their results."""

import pickle
import secrets
import time
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, NamedTuple

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import Halted
from bfpa_ray.runner.experiment.options import Extras
from bfpa_ray.runner.results.encoding import Encoded, Files
from bfpa_ray.runner.runtime.messages import DIED, BatchResult, Finished, Round, Shard, WorkerLost, pack_shards
from bfpa_ray.runner.runtime.placement import Hosts, shape_of
from bfpa_ray.runner.runtime.pool import Call
from bfpa_ray.search.algorithms.state import TIME_LIMIT
from bfpa_ray.search.islands.exchange import join, split
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.islands.topology import senders_in

Task = Generator[list[Call], list[Any], BatchResult]
Errand = Generator[list[Call], list[Any], None]
MAX_LOSSES = 8


def packed(worker: int, shards: list[Shard], shared: dict[str, Any], seconds: float, extras: Extras) -> Task:
    """Have one worker do whole runs."""
    try:
        (batch,) = yield [
            Call(
                worker,
                "run_batch",
                (pack_shards(shards), shared, seconds, extras),
                max(shard.losses for shard in shards),
            )
        ]
    except Exception as error:
        return _setback(shards, error)
    return batch._replace(finished=[Finished(shards[at].cell, *rest) for at, *rest in batch.finished])


def part_made(worker: int, batches: list[Encoded], publish: Callable[[Files | None], None]) -> Errand:
    """Have one worker make the Parquet files of a part. If it cannot, `publish` must."""
    try:
        (files,) = yield [Call(worker, "make_part", (batches,))]
    except Exception:
        files = None
    publish(files)


class Slice(NamedTuple):
    """Where the islands of one run go for a while."""

    hosts: Hosts
    addresses: list[Any]  # Of the hosts.
    seconds: float
    is_prepared: bool  # Whether every host has its problem and kernels.


def shared_out(time_slice: Slice, shard: Shard, shared: dict[str, Any], extras: Extras) -> Task:
    """Share a run's islands among several threads or hosts, whose elites do not pass through the driver.

    After the slice they come back. That snapshot is what a lost worker falls back to, and it lets the run move onto
    workers that have joined since.
    """
    cell = shard.cell
    (replicate,) = shard.replicates
    start = shard.snapshot
    try:
        if start is None or not time_slice.is_prepared:
            results = yield [
                Call(workers[0], "prepare", (cell, replicate, shared, extras, start is None and at == 0), shard.losses)
                for at, workers in enumerate(time_slice.hosts)
            ]
            start = start or results[0]
        assert start
        end = yield from _rounds(time_slice, shard, start, shared, extras)
    except Exception as error:
        return _setback([shard], error)
    end.conclude()
    if extras.states and len(time_slice.hosts) > 1:
        end.state.kept = start.to_keep()
    busy = end.state.searched - start.state.searched
    return BatchResult({}, [], [Shard(cell, [replicate], end, shard.errors)], [], busy, busy)


def scored_apart(workers: list[int], shard: Shard, shared: dict[str, Any], seconds: float, extras: Extras) -> Task:
    """Have the first worker advance a run of a parallel problem, and all of them score its offspring.

    The run comes back to the driver between the two, so a lost worker costs only the iteration in hand.
    """
    known: dict[bytes, float] = {}
    ends = time.monotonic() + seconds
    busy = 0.0
    try:
        while True:
            (bred,) = yield [Call(workers[0], "breed", (shard, known, shared, seconds, extras), shard.losses)]
            has_advanced = bred.snapshot.iterations() > (shard.snapshot.iterations() if shard.snapshot else 0)
            shard = shard._replace(snapshot=bred.snapshot, losses=0 if has_advanced else shard.losses)
            if not bred.wanted or (has_advanced and time.monotonic() > ends):
                return BatchResult({}, [], [shard], [], busy, busy)
            parts = [bred.wanted[at :: len(workers)] for at in range(len(workers))]
            started = time.monotonic()
            pairs = [(worker, part) for worker, part in zip(workers, parts, strict=True) if part]
            results = yield [Call(worker, "score", (shard.cell, part, shared), shard.losses) for worker, part in pairs]
            known = bred.used
            for (_, part), (values, spent) in zip(pairs, results, strict=True):
                known.update(zip(part, values, strict=True))
                busy += spent
            bred.snapshot.state.seconds += time.monotonic() - started
    except Exception as error:
        return _setback([shard], error)


def _rounds(
    time_slice: Slice, shard: Shard, start: Snapshot, shared: dict[str, Any], extras: Extras
) -> Generator[list[Call], list[Any], Snapshot]:
    """Do one round, and then more for as long as some hosts are too far behind the others."""
    cell = shard.cell
    (replicate,) = shard.replicates
    threads = shape_of(time_slice.hosts)
    senders = senders_in(cell.settings, cell.seed, replicate)
    token = secrets.token_hex(8)
    shares = split(start, threads, senders)
    limit = UNLIMITED
    iterations = -1
    while True:
        calls = []
        for share, workers in zip(shares, time_slice.hosts, strict=True):
            order = Round(token, cell, replicate, pickle.dumps(share), len(workers), time_slice.seconds, limit)
            peers = {host: time_slice.addresses[host] for host in share.sends}
            calls.append(Call(workers[0], "run_round", (order, peers, shared, extras), shard.losses))
        shares = [*map(pickle.loads, (yield calls))]
        end = join(start, shares)
        if end.epochs_begun() > end.state.last_epoch and TIME_LIMIT not in end.stops():
            # Some islands went on past the epoch in which another reached the target. Now that is known beforehand.
            start = start._replace(
                state=replace(start.state, last_epoch=end.state.last_epoch, seconds=end.state.seconds)
            )
            return (yield from _rounds(time_slice, shard, start, shared, extras))
        limit = min(end.epochs_begun() - cell.settings.migration_delay - 1, end.state.last_epoch)
        if end.epochs_done() >= limit:
            return end
        if end.iterations() == iterations:  # The hosts were halted, or a message was lost.
            return start
        iterations = end.iterations()
        for share in shares:
            share.snapshot.state.last_epoch = end.state.last_epoch
            share.snapshot.state.seconds = end.state.seconds


def _setback(shards: list[Shard], error: Exception) -> BatchResult:
    again = []
    raised = []
    for shard in shards:
        if isinstance(error, Halted):
            again.append(shard)
        elif isinstance(error, WorkerLost) and shard.losses + 1 < MAX_LOSSES:
            again.append(shard._replace(losses=shard.losses + 1))
        else:
            cause = f"{DIED}: {error}" if isinstance(error, WorkerLost) else str(error)
            raised += [(shard._replace(replicates=[replicate]), cause) for replicate in shard.replicates]
    return BatchResult({}, [], again, raised, 0.0, 0.0)
