"""The ways to get work done.

Each task is a generator. It yields a list of calls to workers, and is sent their results once all have come. If a call
fails, its exception is thrown into the task instead.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. A *host* is a process that
has some of one run's islands. A *handle* is what a worker fetches a problem or an algorithm by. A shard's `losses` are
how often in a row its worker has died.
"""

import pickle
import secrets
import time
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, NamedTuple

from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import Halted
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.encoding import Encoded, Files
from bfpa_ray.runner.runtime.blocks import Block
from bfpa_ray.runner.runtime.messages import (
    DIED,
    BatchResult,
    Finished,
    Handles,
    Round,
    Shard,
    WorkerLost,
    pack_shards,
)
from bfpa_ray.runner.runtime.placement import Hosts, shape_of
from bfpa_ray.runner.runtime.pool import Call
from bfpa_ray.search.algorithms.state import TIME_LIMIT
from bfpa_ray.search.islands.exchange import join, split
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.islands.topology import senders_in

Task = Generator[list[Call], list[Any], BatchResult]
PartTask = Generator[list[Call], list[Any], None]  # Makes a *part*: the Parquet files of some runs, one for each table.
MAX_LOSSES = 8  # A run is given up once it has lost this many workers in a row.


def whole_runs(worker: int, shards: list[Shard], handles: Handles, seconds: float, to_store: WhatToStore) -> Task:
    """Have one worker do a batch of whole runs, for about `seconds`."""
    losses = max(shard.losses for shard in shards)
    try:
        (batch,) = yield [Call(worker, "run_batch", (pack_shards(shards), handles, seconds, to_store), losses)]
    except Exception as error:
        return _result_of_failure(shards, error)
    finished = [Finished(shards[position].cell, replicates, spent) for position, replicates, spent in batch.finished]
    return batch._replace(finished=finished)


def block_of_runs(
    worker: int, block: Block, handles: Handles, algorithms: set[str], seconds: float, to_store: WhatToStore
) -> Task:
    """Have one worker carry out a block, which chooses its runs as it goes. If the call fails, it has no answer."""
    packed = pickle.dumps(block, pickle.HIGHEST_PROTOCOL)
    try:
        (batch,) = yield [Call(worker, "run_block", (packed, handles, algorithms, seconds, to_store))]
    except Exception:
        batch = BatchResult.without_rows()
    return batch._replace(block=block)


def part_files(worker: int, batches: list[Encoded], publish: Callable[[Files | None], None]) -> PartTask:
    """Have one worker turn some rows into Parquet files. If it cannot, `publish` gets None and must make them."""
    try:
        (files,) = yield [Call(worker, "make_part", (batches,))]
    except Exception:
        files = None
    publish(files)


class Slice(NamedTuple):
    """Where the islands of one run go for a while."""

    hosts: Hosts  # The workers of each host. The first does the work, on one thread for each of them.
    addresses: list[Any]  # Of the hosts.
    seconds: float
    is_prepared: bool  # Whether every host has its problem and kernels.


def shared_islands(time_slice: Slice, shard: Shard, handles: Handles, to_store: WhatToStore) -> Task:
    """Share a run's islands among several threads or hosts, whose migrants do not pass through the driver.

    After the slice the islands come back. That snapshot is what the run falls back to if a worker is lost, and it lets
    the run move onto workers that have joined since.
    """
    try:
        start = shard.snapshot
        if start is None or not time_slice.is_prepared:
            start = yield from _prepare_hosts(time_slice.hosts, shard, handles, to_store)
        end = yield from _rounds(time_slice, shard, start, handles, to_store)
    except Exception as error:
        return _result_of_failure([shard], error)
    end.conclude()  # This marks the run as stopped, if nothing is left to do.
    if to_store.states and len(time_slice.hosts) > 1:
        end.state.kept = start.to_keep()  # A snapshot that a larger budget could go on from.
    advanced = Shard(shard.cell, list(shard.replicates), end, shard.errors)
    search_seconds = end.state.searched - start.state.searched
    return BatchResult.without_rows(unfinished=[advanced], seconds=search_seconds)


def _prepare_hosts(
    hosts: Hosts, shard: Shard, handles: Handles, to_store: WhatToStore
) -> Generator[list[Call], list[Any], Snapshot]:
    """Have every host load a run's problem and kernels, and return the snapshot from which the run goes on."""
    (replicate,) = shard.replicates
    calls = []
    for host, workers in enumerate(hosts):
        returns_start = shard.snapshot is None and host == 0
        calls.append(
            Call(workers[0], "prepare", (shard.cell, replicate, handles, to_store, returns_start), shard.losses)
        )
    results = yield calls
    return shard.snapshot or results[0]


def _rounds(
    time_slice: Slice, shard: Shard, start: Snapshot, handles: Handles, to_store: WhatToStore
) -> Generator[list[Call], list[Any], Snapshot]:
    """Have each host advance its share of the islands, and again for as long as some are too far behind the others.

    A run's `last_epoch` is the one with which it is to end. It is set once an island reaches the target or time limit.
    """
    cell = shard.cell
    (replicate,) = shard.replicates
    shares = split(start, shape_of(time_slice.hosts), senders_in(cell.settings, cell.seed, replicate))
    token = secrets.token_hex(8)
    epoch_limit = UNLIMITED
    iterations_before = -1
    while True:
        calls = []
        for share, workers in zip(shares, time_slice.hosts, strict=True):
            order = Round(
                token=token,
                cell=cell,
                replicate=replicate,
                share=pickle.dumps(share),
                threads=len(workers),
                seconds=time_slice.seconds,
                epoch_limit=epoch_limit,
            )
            peers = {host: time_slice.addresses[host] for host in share.sends}  # The hosts that it sends migrants to.
            calls.append(Call(workers[0], "run_round", (order, peers, handles, to_store), shard.losses))
        results = yield calls
        shares = [pickle.loads(result) for result in results]
        end = join(start, shares)

        if end.epochs_begun() > end.state.last_epoch and TIME_LIMIT not in end.stops():
            # Some islands went on past the epoch in which another reached the target. So the slice is done again,
            # with that epoch known beforehand.
            state = replace(start.state, last_epoch=end.state.last_epoch, seconds=end.state.seconds)
            return (yield from _rounds(time_slice, shard, start._replace(state=state), handles, to_store))
        epoch_limit = min(end.epochs_begun() - cell.settings.migration_delay - 1, end.state.last_epoch)
        if end.epochs_done() >= epoch_limit:
            return end
        if end.iterations() == iterations_before:  # The hosts were halted, or a message was lost.
            return start
        iterations_before = end.iterations()
        for share in shares:
            share.snapshot.state.last_epoch = end.state.last_epoch
            share.snapshot.state.seconds = end.state.seconds


def parallel_scoring(workers: list[int], shard: Shard, handles: Handles, seconds: float, to_store: WhatToStore) -> Task:
    """Have the first worker advance a run whose objective is costly, and all of them score its offspring.

    The run comes back to the driver between the two, so a lost worker costs only the iteration in hand.
    """
    known_values: dict[bytes, float] = {}  # Of the objective, by the packed solution.
    deadline = time.monotonic() + seconds
    busy_seconds = 0.0
    try:
        while True:
            arguments = (shard, known_values, handles, seconds, to_store)
            call = Call(workers[0], "advance_with_values", arguments, shard.losses)
            (request,) = yield [call]
            iterations_before = shard.snapshot.iterations() if shard.snapshot else 0
            has_advanced = request.snapshot.iterations() > iterations_before
            shard = shard._replace(snapshot=request.snapshot, losses=0 if has_advanced else shard.losses)
            if not request.wanted or (has_advanced and time.monotonic() > deadline):
                return BatchResult.without_rows(unfinished=[shard], seconds=busy_seconds)
            started = time.monotonic()
            values, scoring_seconds = yield from _score(workers, shard, request.wanted, handles)
            known_values = request.used | values
            busy_seconds += scoring_seconds
            request.snapshot.state.seconds += time.monotonic() - started
    except Exception as error:
        return _result_of_failure([shard], error)


def _score(
    workers: list[int], shard: Shard, solutions: list[bytes], handles: Handles
) -> Generator[list[Call], list[Any], tuple[dict[bytes, float], float]]:
    """Deal packed solutions out to some workers. Return the value of each, and the sum of the workers' seconds."""
    needed_workers = workers[: len(solutions)]
    portions = [solutions[first :: len(workers)] for first in range(len(needed_workers))]
    results = yield [
        Call(worker, "score", (shard.cell, portion, handles), shard.losses)
        for worker, portion in zip(needed_workers, portions, strict=True)
    ]
    values: dict[bytes, float] = {}
    total_seconds = 0.0
    for portion, (portion_values, seconds) in zip(portions, results, strict=True):
        values.update(zip(portion, portion_values, strict=True))
        total_seconds += seconds
    return values, total_seconds


def _result_of_failure(shards: list[Shard], error: Exception) -> BatchResult:
    """Hand back the shards of a task whose call has failed, either as unfinished or as having raised."""
    unfinished = []
    raised = []
    for shard in shards:
        if isinstance(error, Halted):
            unfinished.append(shard)
        elif not isinstance(error, WorkerLost):
            raised += shard.failures(str(error))
        elif shard.losses + 1 < MAX_LOSSES:
            unfinished.append(shard._replace(losses=shard.losses + 1))
        else:
            raised += shard.failures(f"{DIED}: {error}")
    return BatchResult.without_rows(unfinished=unfinished, raised=raised)
