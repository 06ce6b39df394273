"""The driver: it keeps a pool busy from a backlog, and takes back whatever was not finished."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from bfpa_ray.core.wording import logger
from bfpa_ray.runner.experiment.cell import Cell, problem_key
from bfpa_ray.runner.experiment.options import Extras
from bfpa_ray.runner.results.encoding import Encoded, Files
from bfpa_ray.runner.runtime import tasks
from bfpa_ray.runner.runtime.backlog import Backlog
from bfpa_ray.runner.runtime.deaths import DeathWatch
from bfpa_ray.runner.runtime.messages import BatchResult, Shard, WorkerLost
from bfpa_ray.runner.runtime.placement import Paces, Shape, host_options, shape_of, threads_help
from bfpa_ray.runner.runtime.pool import FEW_CPUS, SECONDS_A_NEW_CPU, Pool
from bfpa_ray.search.algorithms.registry import definition_of, users_among
from bfpa_ray.search.algorithms.resolving import setup_for
from bfpa_ray.search.algorithms.state import RUNNING
from bfpa_ray.search.islands.snapshot import Snapshot, share_done
from bfpa_ray.search.problem import Problem, UnsoundObjective
from bfpa_ray.search.workspace import Prepared, prepare

MAX_ERRORS = 3
# Of the work left, for each worker.
_LONG_BATCHES = 0.65
_BATCHES_WITH_MORE_TO_COME = 1.5
_LAST_BATCHES = 3.0
_SHORTEST_BATCH_SECONDS = 0.02
# For each worker.
_SECONDS_FOR_LONG_BATCHES = 0.25
_TRIALS_FOR_LONG_BATCHES = 16
_LEAST_SHARED_SECONDS = 0.5  # A shorter run is over before another worker could be of use to it.
# New workers take seconds to start, and slow the others meanwhile. A guess may be ten times too high.
_LEAST_SECONDS_TO_GROW = 3.0
_LEAST_GUESS_TO_GROW = 30.0
_WAIT_SECONDS = 0.25

log = logger(__name__)


@dataclass
class Usage:
    """Where the work went."""

    batches: int = 0
    calls: int = 0
    losses: int = 0  # Tasks whose worker died.
    search_seconds: float = 0.0
    busy_seconds: float = 0.0
    tasks_by_nodes: Counter[frozenset[str]] = field(default_factory=Counter)
    slices_by_shape: Counter[Shape] = field(default_factory=Counter)


@dataclass(eq=False)
class _RunningTask:
    task: tasks.Task | tasks.Errand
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
        self.pool = pool
        self.backlog = Backlog()
        self.usage = Usage()
        self.halted = False
        self.trials_in_flight = 0  # A study's. It fills the backlog up again, so the end of that is not near.
        self.problems = {problem_key(problem): problem for problem in problems}
        self.runs_users_code = any(problem.code for problem in self.problems.values())
        self._interfaces = {definition_of(algorithm).needs for algorithm in algorithms}
        self._users_algorithms = users_among(algorithms)
        self.placement = placement
        self.extras = extras
        self._handles: dict[str, Any] = {}
        self._sent: defaultdict[int, set[str]] = defaultdict(set)  # The handles that each worker has.
        self._tickets: dict[Any, tuple[_RunningTask, int]] = {}
        self._load: Counter[int] = Counter()
        self._takes_second_batch: dict[int, bool] = {}
        self._runs_in_flight = 0
        self._widest = 1  # The most workers that a run has had a use for.
        self._parallel = {key for key, problem in self.problems.items() if problem.parallel}
        self._deaths = DeathWatch()
        self._paces: dict[str, Paces] = {}  # By cell.
        self._prepared_for: dict[int, str] = {}  # The cell whose islands a worker last had.
        self._batch_results: list[BatchResult] = []
        self._has_explained_packing = False

    def is_busy(self) -> bool:
        return bool(self._tickets or self._batch_results or (self.backlog.runs and not self.halted))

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
        batch_results = self._batch_results
        self._batch_results = []
        return batch_results

    def dispatch(self) -> None:
        if self.halted:
            return
        while (first := self.backlog.peek()) and self._deaths.is_doomed(first):
            self._batch_results.append(BatchResult({}, [], [], DeathWatch.failures_of(self.backlog.take_one()), 0, 0))
        if first and self._repays_new_workers(first):
            self._widest = max(self._widest, self._width(first.cell))
        worth_adding = max(self._runs_in_flight * self._widest, self.backlog.seconds_left() / SECONDS_A_NEW_CPU)
        self.pool.resize(self.runs_left() * self._widest, self._idle(), max(FEW_CPUS, int(worth_adding)))
        while (idle := self._idle()) and (shard := self.backlog.peek()):
            if not self._shares(shard):
                for worker in idle:
                    if (shard := self.backlog.peek()) and not self._shares(shard):
                        self._start_packed(worker)
            elif self._must_wait(shard, idle):
                return
            else:
                self._start_shared(idle)
        self._queue_second_batches()

    def start_everywhere(self, shards: list[Shard]) -> None:
        """Give every worker the same batch."""
        for worker in self.pool.nodes:
            task = tasks.packed(worker, shards, self._shared(shards, [worker]), math.inf, Extras())
            self._launch(task, [worker], len(shards))

    def make_part(self, batches: list[Encoded], publish: Callable[[Files | None], None]) -> None:
        if (worker := min(self.pool.nodes, key=self._load.__getitem__, default=None)) is None:
            return publish(None)
        self._load[worker] += 1
        self._resume(_RunningTask(tasks.part_made(worker, batches, publish), [worker], 0))

    def share(self, prepared: Prepared) -> None:
        self._handles[problem_key(prepared.problem)] = self.pool.share(prepared)

    def runs_left(self) -> int:
        return self.backlog.runs + self._runs_in_flight

    def _idle(self) -> list[int]:
        return [worker for worker in self.pool.nodes if not self._load[worker]]

    def _width(self, cell: Cell) -> int:
        """Count the workers that one run of a cell could use."""
        if cell.problem_key not in self._parallel:
            return cell.settings.islands
        return max(cell.settings.islands, setup_for(cell.settings, self.problems[cell.problem_key].n_bits).pop_size)

    def _placement_of(self, cell: Cell) -> str:
        """Return the placement of a cell's runs.

        `auto` gives a run whichever workers are spare, which under a time limit would decide its result. So every timed
        run gets one worker, or all that it can use if its problem is parallel.
        """
        if self.placement != "auto" or not cell.settings.time_limit:
            return self.placement
        return "spread" if cell.problem_key in self._parallel else "pack"

    def _explain_packing(self, cell: Cell) -> None:
        """Say once why a run's islands leave cores idle."""
        if self._has_explained_packing or cell.settings.islands == 1 or self._placement_of(cell) == self.placement:
            return
        if self.runs_left() < self.pool.capacity() and cell.problem_key not in self._parallel:
            self._has_explained_packing = True
            log.info("Under a time limit, each run gets one core. With the placement threads, each gets several.")

    def _could_share(self, shard: Shard) -> bool:
        """Tell whether a run has a use for more than one worker."""
        finished = shard.snapshot is not None and shard.snapshot.state.stop != RUNNING
        troubled = shard.errors > 0 or shard.is_suspect()
        placement = self._placement_of(shard.cell)
        if placement == "pack" or self._width(shard.cell) == 1 or finished or troubled:
            return False
        is_long = shard.snapshot is not None or self.backlog.seconds_each(shard.cell) > _LEAST_SHARED_SECONDS
        return is_long or placement != "auto" or shard.cell.problem_key in self._parallel

    def _repays_new_workers(self, shard: Shard) -> bool:
        if not self._could_share(shard):
            return False
        if self.placement != "auto" or shard.cell.problem_key in self._parallel:
            return True
        if shard.snapshot is None:
            return self.backlog.seconds_each(shard.cell) > _LEAST_GUESS_TO_GROW
        done = share_done(shard.snapshot, shard.cell.settings)
        return shard.snapshot.state.seconds * (1 - done) > _LEAST_SECONDS_TO_GROW * done

    def _shares(self, shard: Shard) -> bool:
        needed = self.runs_left() if self._placement_of(shard.cell) == "auto" else 1
        return self._width(shard.cell) > 1 and self.pool.size() > needed and self._could_share(shard)

    def _must_wait(self, shard: Shard, idle: list[int]) -> bool:
        """Tell whether a run must wait for more workers.

        A placement that was asked for by name waits for its workers. `auto` begins with those at hand. A timed run
        waits for as many as any of its replicates could get.
        """
        cell = shard.cell
        placement = self._placement_of(cell)
        if placement == "auto":
            return False
        if self.pool.is_growing():
            return True
        is_timed = cell.settings.time_limit is not None
        if is_timed and cell.problem_key in self._parallel:
            return len(idle) < min(self._width(cell), len(self.pool.nodes))
        wanted = min(cell.settings.islands, len(self.pool.nodes))
        if placement == "spread":
            return len(idle) < wanted
        node_sizes = Counter(self.pool.nodes.values()).values()
        idle_on_a_node = max(Counter(self.pool.nodes[worker] for worker in idle).values())
        return idle_on_a_node < min(wanted, max(node_sizes) if is_timed else min(node_sizes))

    def _queue_second_batches(self) -> None:
        """Queue a second batch behind each short one, so that a worker never waits for the driver."""
        for worker in [one for one in self.pool.nodes if self._load[one] == 1 and self._takes_second_batch.get(one)]:
            shard = self.backlog.peek()
            if not shard or shard.is_suspect() or self._shares(shard):
                break
            if self.backlog.seconds_each(shard.cell) > self._batch_seconds():
                break
            self._start_packed(worker)

    def _batch_seconds(self) -> float:
        """Choose the length of a batch. Batches shrink towards the end, so that the workers finish together."""
        batches_a_worker = _BATCHES_WITH_MORE_TO_COME if self.trials_in_flight else _LAST_BATCHES
        if self._has_long_batches():
            batches_a_worker = _LONG_BATCHES
        fair_share = self.backlog.seconds_left() / (batches_a_worker * len(self.pool.nodes))
        return min(self.pool.slice_seconds() / 2, max(_SHORTEST_BATCH_SECONDS, fair_share))

    def _has_long_batches(self) -> bool:
        """Tell whether batches should be long.

        One long batch costs less than two short. But if it holds most of the trials, the other workers run dry.
        """
        workers = len(self.pool.nodes)
        has_many_trials = self.trials_in_flight >= _TRIALS_FOR_LONG_BATCHES * workers
        return has_many_trials and self.backlog.seconds_left() > _SECONDS_FOR_LONG_BATCHES * workers

    def _start_packed(self, worker: int) -> None:
        is_long = self._has_long_batches()
        shards = self.backlog.take_batch(self._batch_seconds(), lambda shard: not self._shares(shard))
        self._takes_second_batch[worker] = not is_long and not shards[0].is_suspect()
        task = tasks.packed(worker, shards, self._shared(shards, [worker]), self.pool.slice_seconds(), self.extras)
        self._launch(task, [worker], sum(len(shard.replicates) for shard in shards))
        self._explain_packing(shards[0].cell)

    def _start_shared(self, idle: list[int]) -> None:
        runs_left = self.runs_left()
        shard = self.backlog.take_one()
        placement = self._placement_of(shard.cell)
        fair_share = -(-len(self.pool.nodes) // runs_left) if placement == "auto" else len(idle)
        cell = shard.cell
        settings = shard.cell.settings
        by_islands = settings.islands > 1 and (self.placement != "auto" or settings.islands >= fair_share)
        if cell.problem_key in self._parallel and (self.extras.islands or not by_islands):
            return self._start_scored_apart(shard, idle[: min(fair_share, self._width(cell))])
        compiled = threads_help(self.problems[cell.problem_key], settings)
        options = host_options(placement, idle, self.pool.nodes, min(settings.islands, fair_share), compiled)
        options = [hosts for hosts in options if len(hosts) == 1 or not self.extras.islands]  # A census needs them all.
        paces = self._paces.setdefault(cell.id, Paces(settings.islands * settings.migration_interval))
        hosts, seconds = paces.choose(options, self.pool.slice_seconds(), brief=self.pool.is_growing())
        leaders = [host[0] for host in hosts]
        workers = [worker for host in hosts for worker in host]
        is_prepared = all(self._prepared_for.get(host) == cell.id for host in leaders)
        self._prepared_for.update(dict.fromkeys(leaders, cell.id))
        self._takes_second_batch.update(dict.fromkeys(workers, False))
        self.usage.slices_by_shape[shape_of(hosts)] += 1
        time_slice = tasks.Slice(hosts, [*map(self.pool.address, leaders)], seconds, is_prepared)
        task = tasks.shared_out(time_slice, shard, self._shared([shard], leaders), self.extras)
        self._launch(_timed(task, shard.snapshot, partial(paces.learn, hosts)), workers, 1)

    def _start_scored_apart(self, shard: Shard, workers: list[int]) -> None:
        seconds = 0 if self.pool.is_growing() else self.pool.slice_seconds()
        self._takes_second_batch.update(dict.fromkeys(workers, False))
        task = tasks.scored_apart(workers, shard, self._shared([shard], workers), seconds, self.extras)
        for worker in workers[1:]:  # An iteration with few new solutions leaves some of them out.
            self._sent.pop(worker, None)
        self._launch(task, workers, 1)

    def _shared(self, shards: list[Shard], workers: list[int]) -> dict[str, Any]:
        """Return the handles that some of the workers lack. Ray tracks each one that is sent, at some cost."""
        keys = {shard.cell.problem_key for shard in shards}
        for key in keys - self._handles.keys():
            self.share(prepare(self.problems[key], self._interfaces))
        algorithms = self._users_algorithms
        for reference in algorithms.keys() - self._handles.keys():
            self._handles[reference] = self.pool.share(algorithms[reference])
        lacking = {key for worker in workers for key in (*keys, *algorithms) if key not in self._sent[worker]}
        for worker in workers:
            self._sent[worker] |= lacking
        return {key: self._handles[key] for key in lacking}

    def _launch(self, task: tasks.Task, workers: list[int], runs: int) -> None:
        self._load.update(workers)
        self._runs_in_flight += runs
        self.usage.tasks_by_nodes[frozenset(self.pool.nodes[worker] for worker in workers)] += 1
        self._resume(_RunningTask(task, workers, runs))

    def _resume(self, running: _RunningTask) -> None:
        while not running.awaited:
            error = next((result for result in running.results if isinstance(result, Exception)), None)
            self.usage.losses += isinstance(error, WorkerLost)
            for worker in running.workers if error else ():
                self._sent.pop(worker, None)
            try:
                calls = running.task.throw(error) if error else running.task.send(running.results or None)  # type: ignore[arg-type]
            except StopIteration as end:
                return self._land(running, end.value)
            running.results = [None] * len(calls)
            self.usage.calls += len(calls)
            for at, call in enumerate(calls):
                try:
                    self._tickets[self.pool.submit(call)] = running, at
                    running.awaited += 1
                except WorkerLost as lost:
                    running.results[at] = lost

    def _land(self, running: _RunningTask, batch: BatchResult | None) -> None:
        self._load.subtract(running.workers)
        if batch is None:
            return
        if batch.refusal:
            raise UnsoundObjective(batch.refusal)
        self._runs_in_flight -= running.runs
        self.usage.batches += 1
        self.usage.search_seconds += batch.search_seconds
        self.usage.busy_seconds += batch.busy_seconds
        self.backlog.learn(batch.finished)
        retries = [shard._replace(errors=shard.errors + 1) for shard, _ in batch.raised if not _hopeless(shard)]
        batch = self._deaths.review(batch._replace(raised=[pair for pair in batch.raised if _hopeless(pair[0])]))
        self.backlog.put_back(batch.unfinished + retries)
        self._batch_results.append(batch)


def _timed(task: tasks.Task, start: Snapshot | None, learn: Callable[[int, float], None]) -> tasks.Task:
    """Tell `learn` of the iterations and the seconds of a slice."""
    result = yield from task
    iterations, seconds = (start.iterations(), start.state.seconds) if start else (0, 0.0)
    for end in filter(None, (shard.snapshot for shard in result.unfinished)):
        learn(end.iterations() - iterations, end.state.seconds - seconds)
    return result


def _hopeless(shard: Shard) -> bool:
    return shard.errors + 1 >= MAX_ERRORS or shard.losses + 1 >= tasks.MAX_LOSSES
