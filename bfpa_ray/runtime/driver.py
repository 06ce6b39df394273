"""The driver: it keeps a pool busy from a backlog, and takes back whatever was not finished."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from bfpa_ray.algorithms.registry import definition_of, users_among
from bfpa_ray.algorithms.state import RUNNING
from bfpa_ray.experiment.cell import problem_key
from bfpa_ray.experiment.options import Extras
from bfpa_ray.problems.problem import Problem
from bfpa_ray.problems.workspace import Prepared, prepare
from bfpa_ray.runtime import tasks
from bfpa_ray.runtime.backlog import Backlog
from bfpa_ray.runtime.messages import BatchResult, Shard, WorkerLost
from bfpa_ray.runtime.pool import Pool

MAX_ERRORS = 3
_SHORTEST_BATCH_SECONDS = 0.02
_WAIT_SECONDS = 0.1


@dataclass
class Usage:
    """Where the work went."""

    batches: int = 0
    search_seconds: float = 0.0
    busy_seconds: float = 0.0
    tasks_by_nodes: Counter[frozenset[str]] = field(default_factory=Counter)


@dataclass(eq=False)
class _RunningTask:
    task: tasks.Task
    workers: list[int]
    runs: int
    results: list[Any] = field(default_factory=list)
    awaited: int = 0


class Driver:
    def __init__(
        self,
        pool: Pool,
        problems: Iterable[Problem],
        algorithms: set[str],
        placement: str,
        extras: Extras,
    ) -> None:
        self.pool, self.backlog, self.usage = pool, Backlog(), Usage()
        self.halted = False
        self._problems = {problem_key(problem): problem for problem in problems}
        self.runs_users_code = any(problem.code for problem in self._problems.values())
        self._interfaces = {definition_of(algorithm).needs for algorithm in algorithms}
        self._placement, self._extras = placement, extras
        self._handles: dict[str, Any] = {}
        self._tickets: dict[Any, tuple[_RunningTask, int]] = {}
        self._load: Counter[int] = Counter()
        self._testing_suspect: dict[int, bool] = {}
        self._runs_in_flight = 0
        self._islands = 1  # The most that a run has had.
        self._batch_results: list[BatchResult] = []

    def is_busy(self) -> bool:
        return bool(self._tickets or (self.backlog.runs and not self.halted))

    def halt(self) -> None:
        """Hand out no more, and ask for what is out to be handed back."""
        self.halted = True
        self.pool.halt()

    def step(self, wait: bool = True) -> list[BatchResult]:
        """Wait briefly for results. In those returned, `raised` holds only runs that are given up."""
        self.dispatch()
        for ticket, result in self.pool.wait(_WAIT_SECONDS if wait else 0):
            running, at = self._tickets.pop(ticket)
            running.results[at] = result
            running.awaited -= 1
            if not running.awaited:
                self._resume(running)
        self.dispatch()  # Before the caller turns to writing, so that no worker waits for that.
        batch_results, self._batch_results = self._batch_results, []
        return batch_results

    def dispatch(self) -> None:
        if self.halted:
            return
        if first := self.backlog.peek():
            self._islands = max(self._islands, first.cell.settings.islands)
        usable = self._runs_left() * (1 if self._placement == "pack" else self._islands)
        idle = [worker for worker in self.pool.nodes if not self._load[worker]]
        self.pool.resize(usable, idle)
        idle = [worker for worker in idle if worker in self.pool.nodes]
        while idle and (shard := self.backlog.peek()):
            wide = shard.cell.settings.islands > 1 and self._placement != "pack"
            if wide and self.pool.is_growing() and (self._placement == "spread" or self._runs_left() < self._islands):
                return
            if self._spreads(shard):
                self._start_spread(idle)
            else:
                self._start_packed(idle.pop())
        # A second batch waits behind each short one, so that a worker never waits for the driver.
        for worker in [
            worker for worker in self.pool.nodes if self._load[worker] == 1 and not self._testing_suspect.get(worker)
        ]:
            shard = self.backlog.peek()
            if not shard or shard.is_suspect() or self._spreads(shard):
                break
            if self.backlog.seconds_each(shard.cell) > self._batch_seconds():
                break
            self._start_packed(worker)

    def start_everywhere(self, shards: list[Shard]) -> None:
        """Give every worker the same batch."""
        for worker in self.pool.nodes:
            self._launch(tasks.packed(worker, shards, self._shared(shards), math.inf, Extras()), [worker], len(shards))

    def share(self, prepared: Prepared) -> None:
        self._handles[problem_key(prepared.problem)] = self.pool.share(prepared)

    def _runs_left(self) -> int:
        return self.backlog.runs + self._runs_in_flight

    def _spreads(self, shard: Shard) -> bool:
        workers = len(self.pool.nodes)
        finished = shard.snapshot is not None and shard.snapshot.state.stop != RUNNING
        if shard.cell.settings.islands == 1 or workers == 1 or finished or shard.errors or shard.is_suspect():
            return False
        return self._placement == "spread" or (self._placement == "auto" and self._runs_left() < workers)

    def _batch_seconds(self) -> float:
        """Batches shrink towards the end, so that the workers finish together."""
        fair_share = self.backlog.seconds_left() / (3 * len(self.pool.nodes))
        return min(self.pool.slice_seconds() / 2, max(_SHORTEST_BATCH_SECONDS, fair_share))

    def _start_packed(self, worker: int) -> None:
        shards = self.backlog.take_batch(
            self._batch_seconds(), lambda shard: self._placement != "spread" or not self._spreads(shard)
        )
        self._testing_suspect[worker] = shards[0].is_suspect()
        task = tasks.packed(worker, shards, self._shared(shards), self.pool.slice_seconds(), self._extras)
        self._launch(task, [worker], sum(len(shard.replicates) for shard in shards))

    def _start_spread(self, idle: list[int]) -> None:
        fair_share = max(2, len(self.pool.nodes) // self._runs_left())
        shard = self.backlog.take_one()
        count = min(shard.cell.settings.islands, max(fair_share, len(idle) // (self.backlog.runs + 1)))
        if self._placement == "spread":
            count = min(shard.cell.settings.islands, max(2, len(idle)))
        workers = sorted(self.pool.nodes, key=lambda worker: self._load[worker])[:count]
        idle[:] = [worker for worker in idle if worker not in workers]
        task = tasks.spread(workers, shard, self._shared([shard]), self._extras)
        self._launch(task, workers, 1)

    def _shared(self, shards: list[Shard]) -> dict[str, Any]:
        keys = {shard.cell.problem_key for shard in shards}
        for key in keys - self._handles.keys():
            self.share(prepare(self._problems[key], self._interfaces))
        algorithms = users_among(shard.cell.settings.algorithm for shard in shards)
        for reference in algorithms.keys() - self._handles.keys():
            self._handles[reference] = self.pool.share(algorithms[reference])
        return {key: self._handles[key] for key in (*keys, *algorithms)}

    def _launch(self, task: tasks.Task, workers: list[int], runs: int) -> None:
        self._load.update(workers)
        self._runs_in_flight += runs
        self.usage.tasks_by_nodes[frozenset(self.pool.nodes[worker] for worker in workers)] += 1
        self._resume(_RunningTask(task, workers, runs))

    def _resume(self, running: _RunningTask) -> None:
        while not running.awaited:
            error = next((result for result in running.results if isinstance(result, Exception)), None)
            try:
                calls = running.task.throw(error) if error else running.task.send(running.results or None)  # type: ignore[arg-type]
            except StopIteration as end:
                return self._land(running, end.value)
            running.results = [None] * len(calls)
            for at, call in enumerate(calls):
                try:
                    self._tickets[self.pool.submit(call)] = running, at
                    running.awaited += 1
                except WorkerLost as lost:
                    running.results[at] = lost

    def _land(self, running: _RunningTask, batch: BatchResult) -> None:
        self._load.subtract(running.workers)
        self._runs_in_flight -= running.runs
        self.usage.batches += 1
        self.usage.search_seconds += batch.search_seconds
        self.usage.busy_seconds += batch.busy_seconds
        for finished in batch.finished:
            self.backlog.learn(finished)
        retries = [shard._replace(errors=shard.errors + 1) for shard, _ in batch.raised if not _hopeless(shard)]
        self.backlog.put_back(batch.unfinished + retries)
        self._batch_results.append(batch._replace(raised=[pair for pair in batch.raised if _hopeless(pair[0])]))


def _hopeless(shard: Shard) -> bool:
    return shard.errors + 1 >= MAX_ERRORS or shard.losses + 1 >= tasks.MAX_LOSSES
