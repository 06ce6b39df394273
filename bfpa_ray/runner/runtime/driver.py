"""The driver: it keeps a pool busy from a backlog, and takes back whatever was not finished.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. A *slice* is the few
seconds after which a worker hands its work back. A *host* is a process that has some of one run's islands. A *handle*
is what a worker fetches a problem or an algorithm by. A *task* is a generator that yields calls to workers, and is sent
their results. A *parallel* problem is so costly that several workers score the offspring of one iteration. A
*block* is work that chooses its runs as it goes, such as some trials of a study.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bfpa_ray.runner.experiment.cell import Cell, problem_key
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.encoding import Encoded, Files
from bfpa_ray.runner.runtime import tasks
from bfpa_ray.runner.runtime.backlog import Backlog
from bfpa_ray.runner.runtime.blocks import BlockSource
from bfpa_ray.runner.runtime.messages import BatchResult, Handles, Shard, WorkerLost
from bfpa_ray.runner.runtime.placement import PlacementPolicy, Shape, ShapeChooser, host_options, shape_of, threads_help
from bfpa_ray.runner.runtime.pool import FEW_CPUS, SECONDS_A_NEW_CPU, Call, Pool
from bfpa_ray.runner.runtime.retries import RetryPolicy, not_tried
from bfpa_ray.search.algorithms.registry import definition_of, users_algorithms_among
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.problem import Problem, UnsoundObjective
from bfpa_ray.search.workspace import Prepared, prepare

# Into how many batches each worker's share of the backlog is cut.
_BATCHES_WHEN_LONG = 0.65
_BATCHES_WITH_MORE_TO_COME = 1.5
_BATCHES_OF_A_FIXED_BACKLOG = 3.0
# What there must be for each worker, for batches to be long.
_SECONDS_FOR_LONG_BATCHES = 0.25
_TRIALS_FOR_LONG_BATCHES = 16

_SHORTEST_BATCH_SECONDS = 0.02
_WAIT_SECONDS = 0.25


@dataclass
class Usage:
    """Counts of what a driver has had its workers do."""

    batches: int = 0
    calls: int = 0
    losses: int = 0  # Tasks whose worker died.
    search_seconds: float = 0.0
    busy_seconds: float = 0.0  # With the time to set runs up and to encode their rows.
    tasks_by_nodes: Counter[frozenset[str]] = field(default_factory=Counter)
    slices_by_shape: Counter[Shape] = field(default_factory=Counter)  # A shape is each host's number of threads.


@dataclass(eq=False)
class _RunningTask:
    """A task, and the state of the calls that it last yielded."""

    task: tasks.Task | tasks.PartTask
    workers: list[int]
    runs: int
    results: list[Any] = field(default_factory=list)  # One for each call.
    awaited: int = 0  # How many of them have yet to come.


class Driver:
    """Hands the runs of its backlog out to a pool's workers. Its owner fills the backlog, and calls `step` in a loop.

    Args:
        pool: The workers. Each is known by a number, which `pool.nodes` maps to its node.
        problems: All those that the runs may be of.
        algorithms: The references of all the algorithms that the runs may use: NAME, or NAME@HASH for a user's.
        placement: Where a run's islands go: on one worker (pack), on one node's cores (threads), in several processes
            (spread), or wherever is fastest (auto).
        to_store: What is stored of a run beside its row.

    Attributes:
        trials_in_flight: How many trials a study keeps under way, or else zero. A study refills the backlog, so a
            short backlog does not mean that the end is near.
        blocks: Where further work comes from while the backlog is empty.
        deadline: On the clock `time.monotonic`. Workers hand their work back by then, and get no more.
    """

    def __init__(
        self,
        pool: Pool,
        problems: Iterable[Problem],
        algorithms: set[str],
        placement: str,
        to_store: WhatToStore,
    ) -> None:
        self.pool = pool
        self.to_store = to_store
        self.backlog = Backlog()
        self.usage = Usage()
        self.halted = False
        self.trials_in_flight = 0
        self.blocks: BlockSource | None = None
        self.deadline = math.inf
        self.problems = {problem_key(problem): problem for problem in problems}
        self.runs_users_code = any(problem.code for problem in self.problems.values())
        self._policy = PlacementPolicy(placement, self.problems, pool, self.backlog)
        self._retries = RetryPolicy()

        self._interfaces = {definition_of(algorithm).interface for algorithm in algorithms}
        self._users_algorithms = users_algorithms_among(algorithms)
        self._handles: Handles = {}
        self._handles_sent: defaultdict[int, set[str]] = defaultdict(set)  # By worker.

        self._futures: dict[Any, tuple[_RunningTask, int]] = {}  # For each call, its task and its place in that.
        self._task_counts: Counter[int] = Counter()  # By worker.
        self._takes_second_batch: dict[int, bool] = {}
        self._runs_in_flight = 0
        self._most_workers_a_run = 1  # The most that any run has had a use for.
        self._shape_choosers: dict[str, ShapeChooser] = {}  # By cell.
        self._prepared_for: dict[int, str] = {}  # The cell whose islands a worker last had.
        self._batch_results: list[BatchResult] = []  # Those that `step` has yet to return.

    @property
    def placement(self) -> str:
        """The placement that is asked for. It may be changed between runs."""
        return self._policy.requested

    @placement.setter
    def placement(self, placement: str) -> None:
        self._policy.requested = placement

    def is_busy(self) -> bool:
        """Tell whether any work is under way, or any of the backlog is yet to be handed out."""
        return bool(self._futures or self._batch_results or (self.backlog.runs and self._hands_out_work()))

    def runs_left(self) -> int:
        """Count the runs that are waiting or under way."""
        return self.backlog.runs + self._runs_waiting_in_blocks() + self._runs_in_flight

    def halt(self) -> None:
        """Hand out no more work, and ask the workers to hand back what they have."""
        self.halted = True
        self.pool.halt()

    def step(self, wait: bool = True) -> list[BatchResult]:
        """Hand out work, and wait briefly for results. In those, `raised` holds only the runs that are given up."""
        self.dispatch()
        for future, result in self.pool.wait(_WAIT_SECONDS if wait else 0):
            running, position = self._futures.pop(future)
            running.results[position] = result
            running.awaited -= 1
            if not running.awaited:
                self._resume(running)
        self.dispatch()  # Before the caller turns to writing, so that no worker waits for that.
        batch_results = self._batch_results
        self._batch_results = []
        return batch_results

    def dispatch(self) -> None:
        """Fit the pool to the work, and give work to every worker that can take some."""
        if not self._hands_out_work():
            return
        self._skip_given_up_cells()
        self._resize_pool()
        while (idle := self._idle()) and (shard := self.backlog.peek()):
            if not self._gets_several_workers(shard):
                self._start_batches(idle)
            elif self._policy.must_wait(shard.cell, idle):
                return
            else:
                self._start_on_several_workers(idle)
        self._queue_second_batches()
        self._start_blocks()

    def start_everywhere(self, shards: list[Shard]) -> None:
        """Give every worker the same batch."""
        for worker in self.pool.nodes:
            task = tasks.whole_runs(
                worker, shards, self._handles_to_send(_problem_keys(shards), [worker]), math.inf, WhatToStore()
            )
            self._launch(task, [worker], runs=len(shards))

    def make_part(self, batches: list[Encoded], publish: Callable[[Files | None], None]) -> None:
        """Have the least busy worker turn some rows into Parquet files. `publish` gets those, or None if none can."""
        if not self.pool.nodes:
            publish(None)
            return
        worker = min(self.pool.nodes, key=lambda worker: self._task_counts[worker])
        self._task_counts[worker] += 1
        self._resume(_RunningTask(tasks.part_files(worker, batches, publish), [worker], runs=0))

    def share(self, prepared: Prepared) -> None:
        """Put a problem and its tables where the workers can fetch them."""
        self._handles[problem_key(prepared.problem)] = self.pool.share(prepared)

    def _hands_out_work(self) -> bool:
        return not self.halted and time.monotonic() < self.deadline

    def _slice_seconds(self) -> float:
        return max(0.0, min(self.pool.slice_seconds(), self.deadline - time.monotonic()))

    def _runs_waiting_in_blocks(self) -> int:
        return self.blocks.runs_waiting() if self.blocks else 0

    def _idle(self) -> list[int]:
        return [worker for worker in self.pool.nodes if not self._task_counts[worker]]

    def _gets_several_workers(self, shard: Shard) -> bool:
        return self._policy.gets_several_workers(shard, self.runs_left())

    def _skip_given_up_cells(self) -> None:
        while (shard := self.backlog.peek()) and self._retries.has_given_up(shard.cell):
            self._batch_results.append(not_tried(self.backlog.take_one()))

    def _resize_pool(self) -> None:
        shard = self.backlog.peek()
        if shard and self._policy.repays_new_workers(shard):
            self._most_workers_a_run = max(self._most_workers_a_run, self._policy.usable_workers(shard.cell))
        usable_workers = self.runs_left() * self._most_workers_a_run
        for_runs_in_flight = self._runs_in_flight * self._most_workers_a_run
        for_backlog = int(self.backlog.seconds_left() / SECONDS_A_NEW_CPU)
        cpus_worth_requesting = max(FEW_CPUS, for_runs_in_flight, for_backlog)
        self.pool.resize(usable_workers, self._idle(), worth_adding=cpus_worth_requesting)

    def _start_batches(self, idle: list[int]) -> None:
        """Give each idle worker a batch of whole runs, for as long as such runs come next."""
        for worker in idle:
            shard = self.backlog.peek()
            if shard and not self._gets_several_workers(shard):
                self._start_batch(worker)

    def _queue_second_batches(self) -> None:
        """Queue a second batch behind each short one, so that a worker never waits for the driver.

        A suspect shard, which may be killing its workers, is never queued with another.
        """
        with_one_batch = [worker for worker in self.pool.nodes if self._task_counts[worker] == 1]
        for worker in filter(self._may_queue_for, with_one_batch):
            shard = self.backlog.peek()
            if not shard or shard.is_suspect() or self._gets_several_workers(shard):
                break
            if self.backlog.seconds_each(shard.cell) > self._batch_seconds():
                break
            self._start_batch(worker)

    def _may_queue_for(self, worker: int) -> bool:
        """Tell whether a second task may wait behind a worker's first. Its time would begin only after that one's."""
        has_time = self.deadline - time.monotonic() > 2 * self.pool.slice_seconds()
        return has_time and self._takes_second_batch.get(worker, False)

    def _start_blocks(self) -> None:
        """Give each worker a block, and queue a second behind it. Shards go first, since others wait for their runs."""
        for tasks_in_hand in (0, 1):
            for worker in self.pool.nodes:
                if self.backlog.runs or not self._runs_waiting_in_blocks():
                    return
                has_room = not tasks_in_hand or self._may_queue_for(worker)
                if has_room and self._task_counts[worker] == tasks_in_hand:
                    self._start_block(worker)

    def _start_block(self, worker: int) -> None:
        assert self.blocks
        block = self.blocks.take()
        self._takes_second_batch[worker] = True
        handles = self._handles_to_send(set(block.problem_keys), [worker])
        algorithms = set(self._users_algorithms)
        task = tasks.block_of_runs(worker, block, handles, algorithms, self._slice_seconds(), self.to_store)
        self._launch(task, [worker], runs=block.least_runs)

    def _batch_seconds(self) -> float:
        """Choose the length of a batch. Batches shrink towards the end, so that the workers finish together."""
        if self._has_long_batches():
            batches_a_worker = _BATCHES_WHEN_LONG
        elif self.trials_in_flight:
            batches_a_worker = _BATCHES_WITH_MORE_TO_COME
        else:
            batches_a_worker = _BATCHES_OF_A_FIXED_BACKLOG
        fair_share = self.backlog.seconds_left() / (batches_a_worker * len(self.pool.nodes))
        return min(self.pool.slice_seconds() / 2, max(_SHORTEST_BATCH_SECONDS, fair_share))

    def _has_long_batches(self) -> bool:
        """Tell whether batches should be long.

        One long batch costs less than two short. But if it holds most of the trials, the other workers run dry.
        """
        workers = len(self.pool.nodes)
        has_many_trials = self.trials_in_flight >= _TRIALS_FOR_LONG_BATCHES * workers
        return has_many_trials and self.backlog.seconds_left() > _SECONDS_FOR_LONG_BATCHES * workers

    def _start_batch(self, worker: int) -> None:
        is_long = self._has_long_batches()
        seconds = self._batch_seconds()
        shards = self.backlog.take_batch(seconds, belongs=lambda shard: not self._gets_several_workers(shard))
        self._takes_second_batch[worker] = not is_long and not shards[0].is_suspect()
        handles = self._handles_to_send(_problem_keys(shards), [worker])
        task = tasks.whole_runs(worker, shards, handles, self._slice_seconds(), self.to_store)
        self._launch(task, [worker], runs=sum(len(shard.replicates) for shard in shards))
        self._policy.explain_packing(shards[0].cell, self.runs_left())  # It may log why islands share one worker.

    def _start_on_several_workers(self, idle: list[int]) -> None:
        """Start the next run on several workers, which share either its islands or the scoring of its offspring."""
        runs_left = self.runs_left()
        shard = self.backlog.take_one()
        cell = shard.cell
        if self._policy.placement_of(cell) == "auto":
            fair_share = math.ceil(len(self.pool.nodes) / runs_left)
        else:
            fair_share = len(idle)
        islands = cell.settings.islands
        has_enough_islands = islands > 1 and (self.placement != "auto" or islands >= fair_share)
        if self._policy.is_parallel(cell) and (self.to_store.islands or not has_enough_islands):
            worker_count = min(fair_share, self._policy.usable_workers(cell))
            self._start_parallel_scoring(shard, idle[:worker_count])
        else:
            self._start_islands(shard, idle, most_workers=min(islands, fair_share))

    def _start_islands(self, shard: Shard, idle: list[int], most_workers: int) -> None:
        """Start a slice of a run, with its islands shared among some of the idle workers."""
        cell = shard.cell
        can_use_threads = threads_help(self.problems[cell.problem_key], cell.settings)
        options = host_options(self._policy.placement_of(cell), idle, self.pool.nodes, most_workers, can_use_threads)
        if self.to_store.islands:  # Measuring the diversity between islands needs them all in one process.
            options = [hosts for hosts in options if len(hosts) == 1]
        chooser = self._shape_chooser_of(cell)
        hosts, seconds = chooser.choose(options, self._slice_seconds(), brief=self.pool.is_growing())
        self.usage.slices_by_shape[shape_of(hosts)] += 1

        first_workers = [host[0] for host in hosts]  # A host's other workers only lend their cores.
        is_prepared = all(self._prepared_for.get(worker) == cell.id for worker in first_workers)
        self._prepared_for.update(dict.fromkeys(first_workers, cell.id))
        addresses = [self.pool.address(worker) for worker in first_workers]
        time_slice = tasks.Slice(hosts, addresses, seconds, is_prepared)
        task = tasks.shared_islands(
            time_slice, shard, self._handles_to_send({shard.cell.problem_key}, first_workers), self.to_store
        )

        workers = [worker for host in hosts for worker in host]
        self._takes_second_batch.update(dict.fromkeys(workers, False))
        self._launch(_timed(task, shard.snapshot, partial(chooser.learn, hosts)), workers, runs=1)

    def _shape_chooser_of(self, cell: Cell) -> ShapeChooser:
        """Return what learns, from timed slices, with which hosts and threads a cell's runs are fastest."""
        epoch_iterations = cell.settings.islands * cell.settings.migration_interval
        return self._shape_choosers.setdefault(cell.id, ShapeChooser(epoch_iterations))

    def _start_parallel_scoring(self, shard: Shard, workers: list[int]) -> None:
        """Start a slice of a run of a parallel problem. It is as short as can be if more workers are about to come."""
        seconds = 0 if self.pool.is_growing() else self._slice_seconds()
        self._takes_second_batch.update(dict.fromkeys(workers, False))
        task = tasks.parallel_scoring(
            workers, shard, self._handles_to_send({shard.cell.problem_key}, workers), seconds, self.to_store
        )
        # An iteration with few new solutions leaves some workers out, so those may never see the handles.
        self._forget_handles_sent(workers[1:])
        self._launch(task, workers, runs=1)

    def _handles_to_send(self, problem_keys: set[str], workers: list[int]) -> Handles:
        """Return the handles that some of the workers lack. Ray tracks each one that is sent, at some cost."""
        for key in problem_keys - self._handles.keys():
            self.share(prepare(self.problems[key], self._interfaces))
        for reference in self._users_algorithms.keys() - self._handles.keys():
            self._handles[reference] = self.pool.share(self._users_algorithms[reference])
        needed = problem_keys | self._users_algorithms.keys()
        lacking = set[str]()
        for worker in workers:
            lacking |= needed - self._handles_sent[worker]
            self._handles_sent[worker] |= needed
        return {key: self._handles[key] for key in lacking}

    def _forget_handles_sent(self, workers: list[int]) -> None:
        for worker in workers:
            self._handles_sent.pop(worker, None)

    def _launch(self, task: tasks.Task, workers: list[int], runs: int) -> None:
        self._task_counts.update(workers)
        self._runs_in_flight += runs
        self.usage.tasks_by_nodes[frozenset(self.pool.nodes[worker] for worker in workers)] += 1
        self._resume(_RunningTask(task, workers, runs))

    def _resume(self, running: _RunningTask) -> None:
        """Advance a task until it waits for some call, or ends."""
        while not running.awaited:
            try:
                calls = self._next_calls(running)
            except StopIteration as end:
                self._finish(running, end.value)
                return
            self._submit(running, calls)

    def _next_calls(self, running: _RunningTask) -> list[Call]:
        """Send a task the results of its calls, or throw the first error among them into it."""
        error = next((result for result in running.results if isinstance(result, Exception)), None)
        if error is None:
            return running.task.send(running.results) if running.results else next(running.task)
        if isinstance(error, WorkerLost):
            self.usage.losses += 1
        self._forget_handles_sent(running.workers)
        return running.task.throw(error)

    def _submit(self, running: _RunningTask, calls: list[Call]) -> None:
        running.results = [None] * len(calls)
        self.usage.calls += len(calls)
        for position, call in enumerate(calls):
            try:
                future = self.pool.submit(call)
            except WorkerLost as loss:
                running.results[position] = loss
            else:
                self._futures[future] = running, position
                running.awaited += 1

    def _finish(self, running: _RunningTask, batch: BatchResult | None) -> None:
        """Free a task's workers, and put what it did not finish back into the backlog."""
        self._task_counts.subtract(running.workers)
        if batch is None:
            return
        if batch.refusal:  # The objective behaves so that its runs would be wrong.
            raise UnsoundObjective(batch.refusal)
        self._runs_in_flight -= running.runs
        self.usage.batches += 1
        self.usage.search_seconds += batch.search_seconds
        self.usage.busy_seconds += batch.busy_seconds
        self.backlog.learn(batch.finished)
        batch, retries = self._retries.review(batch)
        self.backlog.put_back(batch.unfinished + retries)
        self._batch_results.append(batch)


def _problem_keys(shards: list[Shard]) -> set[str]:
    return {shard.cell.problem_key for shard in shards}


def _timed(task: tasks.Task, start: Snapshot | None, learn: Callable[[int, float], None]) -> tasks.Task:
    """Wrap the task of a slice, so that `learn` is told how many iterations it did, and in how many seconds."""
    result = yield from task
    iterations_before = start.iterations() if start else 0
    seconds_before = start.state.seconds if start else 0.0
    for shard in result.unfinished:
        if shard.snapshot:
            learn(shard.snapshot.iterations() - iterations_before, shard.snapshot.state.seconds - seconds_before)
    return result
