"""A driver joined to a store: the one way in which grids and studies get their runs."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.cell import Cell, settings_json
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.results.folder import record
from bfpa_ray.runner.results.goals import restate_goals
from bfpa_ray.runner.results.keeping import Keeper
from bfpa_ray.runner.results.labels import add_labels
from bfpa_ray.runner.results.logs import with_logs_of
from bfpa_ray.runner.results.states import States
from bfpa_ray.runner.results.store import Part, Store, open_store
from bfpa_ray.runner.runtime.driver import Driver, Usage
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.messages import BatchResult, Shard
from bfpa_ray.runner.runtime.progress import Meter
from bfpa_ray.runner.runtime.reuse import check_reuse, refuse_global_draws, refuse_start_within
from bfpa_ray.search.islands.outcome import outcome_of
from bfpa_ray.search.islands.snapshot import Snapshot, share_done

_GRACE_SECONDS = 5.0
_LEAST_SECONDS_FOR_PARALLEL = 0.005  # Of a solution. Handing out an iteration takes some milliseconds.

log = logger(__name__)


def run_into(
    folder: StoragePath,
    experiment: Experiment,
    resources: Resources,
    progress: bool = False,
    to_check: Sequence[Experiment] | None = None,
) -> Usage:
    """Record an experiment in a folder, and do the runs that it lacks.

    A command of several experiments gives them all as `to_check` with its first, and none with the others. So its own
    runs are no cause to refuse it.
    """
    experiment.check()
    refuse_start_within(folder, experiment.values_of("start"))
    refuse_global_draws(experiment.algorithms())
    keeper = Keeper(experiment)
    with open_store(folder) as store:
        check_reuse([experiment] if to_check is None else to_check, store)
        with store.writing():
            keeper.write(folder)
            record(folder, keeper.descriptions)
            add_labels(folder, experiment.labelled_settings().labels())
        experiment.advise()
        experiment.warn_of_unequal_work()
        return _run_missing([experiment], store, resources, progress)


def run_experiments(
    experiments: Sequence[Experiment], store: Store, resources: Resources, progress: bool = False
) -> Usage:
    """Do the runs that the store lacks."""
    check_reuse(experiments, store)
    return _run_missing(experiments, store, resources, progress)


def _run_missing(experiments: Sequence[Experiment], store: Store, resources: Resources, progress: bool) -> Usage:
    with store.writing():
        if restated := restate_goals(store.folder, (problem for one in experiments for problem in one.problems)):
            log.info("%s stored runs are judged anew, by the present best-known values.", f"{restated:,}")
    missing = [_missing_from(store, experiment) for experiment in experiments]
    runs = sum(one.runs for one in missing)
    work = sum(one.work for one in missing)
    if stored := sum(experiment.run_count() for experiment in experiments) - runs:
        log.info("%s runs are stored already; %s to do.", f"{stored:,}", f"{runs:,}")
    problems = [problem for experiment in experiments for problem in experiment.problems]
    algorithms = {algorithm for experiment in experiments for algorithm in experiment.algorithms()}
    with Meter(store, stored + runs, "runs", progress, stored) as meter:
        if not runs:
            return Usage()
        with open_driver(resources, problems, algorithms, experiments[0].repetition.extras()) as driver:
            sweep = Sweep(driver, store, meter)
            for one in missing:
                sweep.request_lazily(*one)
            sweep.on_step = lambda: meter.update(stored + sweep.runs_done, sweep.work_done() / work)
            while driver.is_busy() or driver.halted:
                sweep.step()
            store.flush()
    sweep.raise_failures()
    return driver.usage


class _Missing(NamedTuple):
    cells: Iterable[Cell]
    replicates: range
    runs: int
    work: float


def _missing_from(store: Store, experiment: Experiment) -> _Missing:
    cells = experiment.cells()
    replicates = experiment.repetition.replicates
    counts = replicates - store.run_index.counts(cells.ids, replicates)
    lacking = cells.longest_first(np.flatnonzero(counts))
    return _Missing(lacking, range(replicates), int(counts.sum()), float(counts.dot(cells.work)))


class Sweep:
    def __init__(self, driver: Driver, store: Store, meter: Meter | None = None) -> None:
        self.driver = driver
        self.store = store
        self._meter = meter
        self.on_batch: Callable[[BatchResult], None] = lambda _batch: None
        self.on_step: Callable[[], None] = lambda: None
        self.runs_done = self.runs_failed = 0
        self._work_finished = 0.0
        self._paused: dict[str, Shard] = {}
        self._last_error = ""
        self._states = States(store.folder, driver.extras)
        self._said: set[tuple[str, str]] = set()

    def request(self, cells: Sequence[Cell], replicates: range) -> None:
        """Queue those of the runs that the store lacks."""
        self.request_each((cell, replicates) for cell in cells)

    def request_each(self, wanted: Iterable[tuple[Cell, range]]) -> None:
        self.driver.backlog.append([shard for cell, replicates in wanted for shard in self._shards(cell, replicates)])

    def request_lazily(self, cells: Iterable[Cell], replicates: range, runs: int, work: float) -> None:
        self.driver.backlog.extend((shard for cell in cells for shard in self._shards(cell, replicates)), runs, work)

    def step(self, wait: bool = True) -> None:
        """Store what has finished. Raises KeyboardInterrupt, once all is saved, if the driver was halted."""
        if self.driver.halted:
            self._wind_up()
        for batch in self.driver.step(wait):
            self._keep(batch)
        self.store.flush_if_due()
        if part := self.store.seal_if_due():
            self.publish(part)
        self.on_step()
        if self._meter:
            self._meter.show(len(self.driver.pool.nodes), len(self._paused), self._best_so_far)

    def publish(self, part: Part) -> None:
        self.driver.make_part(part.batches, partial(self.store.publish_soon, part))

    def work_done(self) -> float:
        under_way = ((shard.cell, shard.snapshot) for shard in self._paused.values() if shard.snapshot)
        return self._work_finished + sum(
            cell.work * share_done(snapshot, cell.settings) for cell, snapshot in under_way
        )

    def raise_failures(self) -> None:
        if self.runs_failed:
            raise RunsFailed(
                f"{self.runs_failed:,} of {self.runs_done + self.runs_failed:,} runs failed; they are listed in "
                f"{self.store.folder / 'failures'}, and are tried again if you repeat the command. "
                f"The last error:\n{self._last_error.rstrip()}"
            )

    def _best_so_far(self) -> Iterator[dict[str, Any]]:
        for run_id, (cell, _, snapshot, *_) in self._paused.items():
            assert snapshot
            problem = self.driver.problems[cell.problem_key]
            cost = outcome_of(snapshot, problem).cost
            share = share_done(snapshot, cell.settings)
            gap = problem.goal.gap(cost, problem.maximize) if problem.goal else None
            names = {"run_id": run_id, "instance": problem.name}
            yield names | {"cost": cost, "gap": gap, "share": float(share), "seconds": snapshot.state.seconds}

    def _shards(self, cell: Cell, replicates: range) -> list[Shard]:
        checkpoints = self.store.checkpoints
        missing = self.store.run_index.missing(cell.id, replicates)
        begun = checkpoints.replicates_of(cell.id)
        if not begun and not self._states:
            return [Shard(cell, missing)] if missing else []
        begun, missing = sorted(set(begun).intersection(missing)), sorted(set(missing).difference(begun))
        resumed = [Shard(cell, [replicate], self._checkpoint_of(cell, replicate)) for replicate in begun]
        if kept := dict(self._states.starts(cell, self.driver.problems[cell.problem_key], missing)):
            self._say_once(("", "states"), logging.INFO, "Runs go on from the states that a smaller budget left.")
            resumed += [Shard(cell, [one], snapshot) for one, snapshot in kept.items()]
            missing = [one for one in missing if one not in kept]
        return resumed + ([Shard(cell, missing)] if missing else [])

    def _checkpoint_of(self, cell: Cell, replicate: int) -> Snapshot | None:
        stored = self.store.checkpoints.load(cell.run_id(replicate), cell.settings)
        fitted = with_logs_of(self.driver.extras, stored, cell.settings)
        if stored and not fitted:
            self._say_once(("", "logs"), logging.INFO, "Unfinished runs start again, for the logs that they lack.")
        return fitted

    def _keep(self, batch: BatchResult) -> None:
        for cell, replicates, seconds in batch.finished:
            self.runs_done += len(replicates)
            self._work_finished += len(replicates) * cell.work
            if seconds is None:
                self._paused.pop(cell.run_id(replicates[0]), None)
        for shard, error in batch.raised:
            self._keep_failure(shard.cell, shard.replicates[0], error)
        for subject, warning in batch.warnings.items():
            self._say_once(subject, logging.WARNING, warning)
        for cell, (replicate,), snapshot, *_ in batch.states:
            assert snapshot
            with self.store.writing():
                self._states.save(cell, self.driver.problems[cell.problem_key], replicate, snapshot)
        if batch.records:
            self.store.add(batch.records, ((cell.id, replicates) for cell, replicates, _ in batch.finished))
            self.on_batch(batch)
        for shard in batch.unfinished:
            if shard.snapshot:
                self._paused[shard.cell.run_id(shard.replicates[0])] = shard
                self._checkpoint(shard, urgent=self.driver.halted)
                self._advise_parallel(shard.cell, shard.snapshot)

    def _advise_parallel(self, cell: Cell, snapshot: Snapshot) -> None:
        problem = self.driver.problems[cell.problem_key]
        if not problem.code or problem.parallel or (problem.name, "parallel") in self._said:
            return
        each = snapshot.state.seconds / max(
            1, sum(int(one.status["evaluations"][0]) for one in snapshot.islands.values())
        )
        if each < _LEAST_SECONDS_FOR_PARALLEL or share_done(snapshot, cell.settings) > 0.5:
            return
        if 2 * (self.runs_done + self.driver.runs_left()) * cell.settings.islands <= self.driver.pool.capacity():
            advice = (
                f"{problem.name}: a solution takes {1000 * each:,.0f} ms, and most workers have nothing to do. "
                "With BinaryProblem(..., parallel=True) they would score the offspring together, in new runs."
            )
            self._say_once((problem.name, "parallel"), logging.WARNING, advice)

    def _say_once(self, subject: tuple[str, str], level: int, message: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            log.log(level, "%s", message)

    def _keep_failure(self, cell: Cell, replicate: int, error: str) -> None:
        self.runs_failed += 1
        self._work_finished += cell.work
        self._last_error = error
        self._paused.pop(cell.run_id(replicate), None)
        names = {"run_id": cell.run_id(replicate), "instance": cell.problem_key.partition("/")[2]}
        self.store.add_failure(
            names | {"settings": settings_json(cell.settings), "replicate": replicate, "error": error}
        )

    def _checkpoint(self, shard: Shard, urgent: bool) -> None:
        # A short run that a batch happened to end on is cheaper to redo than to save.
        if shard.snapshot and (urgent or shard.snapshot.state.seconds > self.driver.pool.slice_seconds() / 4):
            with self.store.writing():
                self.store.checkpoints.save(shard.cell.run_id(shard.replicates[0]), shard.snapshot, urgent)

    def _wind_up(self) -> None:
        # First what is in hand: if the signal reached Ray too, this process may not last.
        self.store.flush()
        for shard in self._paused.values():
            self._checkpoint(shard, urgent=True)
        ends = time.monotonic() + _GRACE_SECONDS
        while self.driver.is_busy() and time.monotonic() < ends:
            for batch in self.driver.step():
                self._keep(batch)
        self.store.flush()
        self.on_step()
        raise KeyboardInterrupt


class RunsFailed(RunError):
    """Some runs kept raising. All the others are finished."""
