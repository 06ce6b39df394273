"""A driver joined to a store: the one way in which grids and studies get their runs.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. A *part* is some runs that
are written together, as one Parquet file for each table of results. A finished run's *state* is a late snapshot of it,
which is kept for a larger budget to go on from.
"""

import logging
import math
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.cell import Cell, settings_json
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.experiment.order import in_covering_order
from bfpa_ray.runner.results.folder import record
from bfpa_ray.runner.results.goals import restate_goals
from bfpa_ray.runner.results.keeping import Keeper
from bfpa_ray.runner.results.labels import add_labels
from bfpa_ray.runner.results.logs import fitted_to_logs
from bfpa_ray.runner.results.states import States
from bfpa_ray.runner.results.store import Part, Store, open_store
from bfpa_ray.runner.results.sweep_runs import mark_beside_study
from bfpa_ray.runner.runtime.driver import Driver, Usage
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.messages import BatchResult, Shard
from bfpa_ray.runner.runtime.progress import ProgressReporter
from bfpa_ray.runner.runtime.reuse import check_reuse, refuse_global_draws, refuse_start_within
from bfpa_ray.search.islands.outcome import outcome_of
from bfpa_ray.search.islands.snapshot import Snapshot, share_done

_GRACE_SECONDS = 5.0  # For halted workers to hand back their work.
_LEAST_SECONDS_FOR_PARALLEL = 0.005  # Of a solution. Handing out an iteration takes some milliseconds.

log = logging.getLogger(__name__)


class RunsFailed(RunError):
    """Some runs kept raising. All the others are finished."""


def run_into(
    folder: StoragePath,
    experiment: Experiment,
    resources: Resources,
    progress: bool = False,
    experiments_to_check: Sequence[Experiment] | None = None,
) -> Usage:
    """Record an experiment in a folder, and do the runs that it lacks.

    A command of several experiments gives them all as `experiments_to_check` with its first, and none with the others.
    So the runs that the command itself has stored are no cause to refuse it.
    """
    experiment.check()
    refuse_start_within(folder, experiment.values_of("start"))
    refuse_global_draws(experiment.algorithms())
    inputs = Keeper(experiment)  # The numbers, starts and users' code with which it can be repeated elsewhere.
    with open_store(folder) as store:
        check_reuse([experiment] if experiments_to_check is None else experiments_to_check, store)
        with store.writing():
            inputs.write(folder)
            record(folder, inputs.descriptions)  # In the folder's manifest.
            add_labels(folder, experiment.labelled_settings().labels())
            mark_beside_study(folder, experiment)
        experiment.advise()  # This warns of dependent replicates, and of a setting that is known to search badly.
        experiment.warn_of_unequal_work()
        return _run_missing([experiment], store, resources, progress)


def run_experiments(
    experiments: Sequence[Experiment], store: Store, resources: Resources, progress: bool = False
) -> Usage:
    """Do the runs that the store lacks."""
    check_reuse(experiments, store)
    with store.writing():
        for experiment in experiments:
            mark_beside_study(store.folder, experiment)
    return _run_missing(experiments, store, resources, progress)


def _run_missing(experiments: Sequence[Experiment], store: Store, resources: Resources, progress: bool) -> Usage:
    problems = [problem for experiment in experiments for problem in experiment.problems]
    with store.writing():
        restated = restate_goals(store.folder, problems)
    if restated:
        log.info("%s stored runs are judged anew, by the present best-known values.", f"{restated:,}")
    all_missing = [_missing_from(store, experiment) for experiment in experiments]
    runs = sum(missing.runs for missing in all_missing)
    work = sum(missing.work for missing in all_missing)
    stored = sum(experiment.run_count() for experiment in experiments) - runs
    if stored:
        log.info("%s runs are stored already; %s to do.", f"{stored:,}", f"{runs:,}")
    algorithms = {algorithm for experiment in experiments for algorithm in experiment.algorithms()}
    with ProgressReporter(store, stored + runs, "runs", shown=progress, done=stored) as meter:
        if not runs:
            return Usage()
        with open_driver(resources, problems, algorithms, experiments[0].repetition.to_store()) as driver:
            sweep = Sweep(driver, store, meter)
            for missing in all_missing:
                sweep.request_lazily(missing.in_order, missing.runs, missing.work)
            sweep.on_step = lambda: meter.update(stored + sweep.runs_done, sweep.work_done() / work)
            while driver.is_busy() or driver.halted:
                sweep.step()
            store.flush()
    sweep.raise_failures()
    return driver.usage


class _Missing(NamedTuple):
    """The cells of an experiment of which a store lacks some runs, with those runs' number and guessed seconds."""

    in_order: Iterable[tuple[Cell, range]]  # Each with some of its replicates. A cell may come twice.
    runs: int
    work: float


def _missing_from(store: Store, experiment: Experiment) -> _Missing:
    cells = experiment.cells()
    replicates = experiment.repetition.replicates
    counts = replicates - store.run_index.counts(cells.ids, replicates)
    in_order = in_covering_order(cells, np.flatnonzero(counts), replicates)
    return _Missing(in_order, runs=int(counts.sum()), work=float(counts.dot(cells.work)))


class Sweep:
    """Has a driver do the runs that a store lacks, and saves their results, checkpoints and failures.

    Attributes:
        on_batch: Is called with each batch that a worker has handed back, once the store has its runs.
        on_step: Is called after each step.
    """

    def __init__(self, driver: Driver, store: Store, meter: ProgressReporter | None = None) -> None:
        self.driver = driver
        self.store = store
        self._meter = meter
        self.on_batch: Callable[[BatchResult], None] = lambda _batch: None
        self.on_step: Callable[[], None] = lambda: None
        self.runs_done = 0
        self.runs_failed = 0
        self._work_finished = 0.0
        self._paused: dict[str, Shard] = {}  # The latest snapshot of each unfinished run, by its id.
        self._last_error = ""
        self._states = States(store.folder, driver.to_store)
        self._said: set[Hashable] = set()  # The subjects of the messages that have been logged.

    def request(self, cells: Sequence[Cell], replicates: range) -> None:
        """Queue those of the runs that the store lacks."""
        self.request_missing((cell, self.store.run_index.missing(cell.id, replicates)) for cell in cells)

    def request_missing(self, missing: Iterable[tuple[Cell, Sequence[int]]], is_urgent: bool = False) -> None:
        """Queue some replicates of each of some cells, which the caller knows not to be stored."""
        shards = [shard for cell, replicates in missing for shard in self._shards(cell, replicates)]
        if is_urgent:
            self.driver.backlog.put_back(shards)
        else:
            self.driver.backlog.append(shards)

    def request_lazily(self, wanted: Iterable[tuple[Cell, range]], runs: int, work: float) -> None:
        """Queue the runs that the store lacks, but look at a cell only when its turn comes.

        `runs` and `work` are the number of those runs, and the sum of their guessed seconds.
        """
        missing = ((cell, self.store.run_index.missing(cell.id, replicates)) for cell, replicates in wanted)
        shards = (shard for cell, replicates in missing for shard in self._shards(cell, replicates))
        self.driver.backlog.extend(shards, runs, work)

    def withdraw(self) -> None:
        """Take back all requests. What the workers have in hand is awaited, and stored as far as it has got."""
        self.driver.deadline = -math.inf
        while self.driver.is_busy():
            self.step()
        for shard in self._paused.values():
            self._checkpoint(shard, urgent=True)
        self._paused.clear()
        self.driver.backlog.clear()
        self.driver.deadline = math.inf

    def step(self, wait: bool = True) -> None:
        """Store what has finished. Raises KeyboardInterrupt, once all is saved, if the driver was halted."""
        if self.driver.halted:
            self._save_all_after_halt()
            raise KeyboardInterrupt
        for batch in self.driver.step(wait):
            self._store_batch(batch)
        self.store.flush_if_due()
        if part := self.store.seal_if_due():
            self.publish(part)
        self.on_step()
        if self._meter:
            self._meter.show(len(self.driver.pool.nodes), len(self._paused), self._best_so_far)

    def publish(self, part: Part) -> None:
        """Have a worker make the Parquet files of a part, and the store write them."""
        self.driver.make_part(part.batches, partial(self.store.publish_soon, part))

    def work_done(self) -> float:
        """Sum the guessed seconds of the runs that have ended, and of the share that is done of the others."""
        under_way = 0.0
        for shard in self._paused.values():
            assert shard.snapshot
            under_way += shard.cell.work * share_done(shard.snapshot, shard.cell.settings)
        return self._work_finished + under_way

    def raise_failures(self) -> None:
        """Raise RunsFailed if any run has been given up."""
        if self.runs_failed:
            raise RunsFailed(
                f"{self.runs_failed:,} of {self.runs_done + self.runs_failed:,} runs failed; they are listed in "
                f"{self.store.folder / 'failures'}, and are tried again if you repeat the command. "
                f"The last error:\n{self._last_error.rstrip()}"
            )

    def _best_so_far(self) -> Iterator[dict[str, Any]]:
        """Describe each unfinished run, for the status file."""
        for run_id, shard in self._paused.items():
            assert shard.snapshot
            problem = self.driver.problems[shard.cell.problem_key]
            cost = outcome_of(shard.snapshot, problem).cost
            yield {
                "run_id": run_id,
                "instance": problem.name,
                "cost": cost,
                "gap": problem.goal.gap(cost, problem.maximize) if problem.goal else None,
                "share": float(share_done(shard.snapshot, shard.cell.settings)),
                "seconds": shard.snapshot.state.seconds,
            }

    def _shards(self, cell: Cell, missing: Sequence[int]) -> list[Shard]:
        """Make shards of some runs that the store lacks. Each that has a checkpoint or a kept state goes on from it."""
        checkpointed = self.store.checkpoints.replicates_of(cell.id)
        if not checkpointed and not self._states:
            return [Shard(cell, missing)] if missing else []

        begun = sorted(set(missing).intersection(checkpointed))
        shards = [Shard(cell, [replicate], self._checkpoint_of(cell, replicate)) for replicate in begun]
        not_begun = sorted(set(missing).difference(checkpointed))
        kept = dict(self._states.starts(cell, self.driver.problems[cell.problem_key], not_begun))
        if kept:
            self._say_once("states", logging.INFO, "Runs go on from the states that a smaller budget left.")
            shards += [Shard(cell, [replicate], snapshot) for replicate, snapshot in kept.items()]
        fresh = [replicate for replicate in not_begun if replicate not in kept]
        if fresh:
            shards.append(Shard(cell, fresh))
        return shards

    def _checkpoint_of(self, cell: Cell, replicate: int) -> Snapshot | None:
        """Load a run's checkpoint, or return None if the run cannot go on from it."""
        stored = self.store.checkpoints.load(cell.run_id(replicate), cell.settings)
        usable = fitted_to_logs(self.driver.to_store, stored, cell.settings)
        if stored and not usable:
            self._say_once("logs", logging.INFO, "Unfinished runs start again, for the logs that they lack.")
        return usable

    def _store_batch(self, batch: BatchResult) -> None:
        """Count and store all that a batch has brought."""
        for cell, replicates, seconds in batch.finished:
            self.runs_done += len(replicates)
            self._work_finished += len(replicates) * cell.work
            if seconds is None:  # It went on from a snapshot.
                self._paused.pop(cell.run_id(replicates[0]), None)
        self.runs_done += batch.block_runs
        for shard, error in batch.raised:
            self._store_failure(shard.cell, shard.replicates[0], error)
        for warning in batch.warnings:
            self._say_once(warning, logging.WARNING, warning.message())
        for shard in batch.states:
            self._keep_state(shard)
        if batch.records:
            self.store.add(batch.records, ((cell.id, replicates) for cell, replicates, _ in batch.finished))
        self.on_batch(batch)
        for shard in batch.unfinished:
            if shard.snapshot:
                self._paused[shard.cell.run_id(shard.replicates[0])] = shard
                self._checkpoint(shard, urgent=self.driver.halted)
                self._advise_parallel(shard.cell, shard.snapshot)

    def _advise_parallel(self, cell: Cell, snapshot: Snapshot) -> None:
        """Suggest parallel scoring, if a user's objective is slow and at least half of the workers are idle."""
        problem = self.driver.problems[cell.problem_key]
        subject = (problem.name, "parallel")
        if not problem.code or problem.parallel or subject in self._said:
            return
        evaluations = sum(int(island.status["evaluations"][0]) for island in snapshot.islands.values())
        seconds_each = snapshot.state.seconds / max(1, evaluations)
        if seconds_each < _LEAST_SECONDS_FOR_PARALLEL or share_done(snapshot, cell.settings) > 0.5:
            return
        usable_workers = (self.runs_done + self.driver.runs_left()) * cell.settings.islands
        if 2 * usable_workers <= self.driver.pool.capacity():
            advice = (
                f"{problem.name}: a solution takes {1000 * seconds_each:,.0f} ms, and most workers have nothing to do. "
                "With BinaryProblem(..., parallel=True) they would score the offspring together, in new runs."
            )
            self._say_once(subject, logging.WARNING, advice)

    def _say_once(self, subject: Hashable, level: int, message: str) -> None:
        if subject not in self._said:
            self._said.add(subject)
            log.log(level, "%s", message)

    def _store_failure(self, cell: Cell, replicate: int, error: str) -> None:
        self.runs_failed += 1
        self._work_finished += cell.work
        self._last_error = error
        self._paused.pop(cell.run_id(replicate), None)
        self.store.add_failure(
            {
                "run_id": cell.run_id(replicate),
                "instance": cell.problem_key.partition("/")[2],
                "settings": settings_json(cell.settings),
                "replicate": replicate,
                "error": error,
            }
        )

    def _keep_state(self, shard: Shard) -> None:
        """Save the state of a finished run, for a larger budget to go on from."""
        assert shard.snapshot
        (replicate,) = shard.replicates
        with self.store.writing():
            self._states.save(shard.cell, self.driver.problems[shard.cell.problem_key], replicate, shard.snapshot)

    def _checkpoint(self, shard: Shard, urgent: bool) -> None:
        # A short run that a batch happened to end on is cheaper to redo than to save.
        if shard.snapshot and (urgent or shard.snapshot.state.seconds > self.driver.pool.slice_seconds() / 4):
            with self.store.writing():
                self.store.checkpoints.save(shard.cell.run_id(shard.replicates[0]), shard.snapshot, urgent)

    def _save_all_after_halt(self) -> None:
        """Save what the driver has, and then whatever the workers hand back within a few seconds."""
        # First what is in hand: if the signal reached Ray too, this process may not last.
        self.store.flush()
        for shard in self._paused.values():
            self._checkpoint(shard, urgent=True)
        deadline = time.monotonic() + _GRACE_SECONDS
        while self.driver.is_busy() and time.monotonic() < deadline:
            for batch in self.driver.step():
                self._store_batch(batch)
        self.store.flush()
        self.on_step()
