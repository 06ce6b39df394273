"""A driver joined to a store: the one way in which grids and studies get their runs."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import pyarrow as pa

from bfpa_ray.errors import RunError
from bfpa_ray.experiment.cell import Cell, settings_json
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.experiment.options import Where
from bfpa_ray.islands.snapshot import share_done
from bfpa_ray.results.folder import writing
from bfpa_ray.results.goals import restate_goals
from bfpa_ray.results.records import decode
from bfpa_ray.results.store import Store, open_store
from bfpa_ray.runtime.driver import Driver, Usage
from bfpa_ray.runtime.launch import open_driver
from bfpa_ray.runtime.messages import BatchResult, Shard
from bfpa_ray.runtime.progress import Meter
from bfpa_ray.runtime.reuse import check_reuse, refuse_start_within

_GRACE_SECONDS = 5.0

log = logging.getLogger(__name__)


def run_into(folder: Path, experiment: Experiment, where: Where, progress: bool = False) -> Usage:
    experiment.check()
    refuse_start_within(folder, experiment.values_of("start"))
    with open_store(folder, experiment.describe()) as store:
        experiment.advise()
        return run_experiments([experiment], store, where, progress)


def run_experiments(experiments: Sequence[Experiment], store: Store, where: Where, progress: bool = False) -> Usage:
    """Do the runs that the store lacks."""
    with writing(store.folder):
        if restated := restate_goals(store.folder, (problem for one in experiments for problem in one.problems)):
            log.info("%s stored runs are judged anew, by the present best-known values.", f"{restated:,}")
    spans = [range(experiment.repetition.replicates) for experiment in experiments]
    missing = [count_missing(store, one.cells(), span) for one, span in zip(experiments, spans, strict=True)]
    runs, work = sum(count for count, _ in missing), sum(work for _, work in missing)
    if stored := sum(experiment.run_count() for experiment in experiments) - runs:
        log.info("%s runs are stored already; %s to do.", f"{stored:,}", f"{runs:,}")
    for experiment in experiments:
        check_reuse(experiment, store)
    if not runs:
        return Usage()
    problems = [problem for experiment in experiments for problem in experiment.problems]
    algorithms = {algorithm for experiment in experiments for algorithm in experiment.algorithms()}
    with (
        open_driver(where, problems, algorithms, experiments[0].repetition.extras()) as driver,
        Meter(runs, "runs", progress) as meter,
    ):
        sweep = Sweep(driver, store)
        for experiment, span, size in zip(experiments, spans, missing, strict=True):
            sweep.request_lazily(experiment.longest_first(), span, *size)
        while driver.is_busy() or driver.halted:
            sweep.step()
            meter.update(sweep.runs_done, sweep.work_done() / work, len(driver.pool.nodes))
        store.flush()
    sweep.raise_failures()
    return driver.usage


def count_missing(store: Store, cells: Iterable[Cell], replicates: range) -> tuple[int, float]:
    runs, work = 0, 0.0
    for cell in cells:
        missing = len(store.missing(cell.id, replicates))
        runs, work = runs + missing, work + missing * cell.work
    return runs, work


class Sweep:
    def __init__(self, driver: Driver, store: Store) -> None:
        self.driver, self.store = driver, store
        self.on_runs: Callable[[pa.RecordBatch], None] = lambda _runs: None
        self.runs_done = self.runs_failed = 0
        self._work_finished = 0.0
        self._paused: dict[str, Shard] = {}
        self._last_error = ""

    def request(self, cells: Sequence[Cell], replicates: range) -> None:
        """Queue those of the runs that the store lacks."""
        self.request_lazily(cells, replicates, *count_missing(self.store, cells, replicates))

    def request_lazily(self, cells: Iterable[Cell], replicates: range, runs: int, work: float) -> None:
        self.driver.backlog.extend((shard for cell in cells for shard in self._shards(cell, replicates)), runs, work)

    def step(self, wait: bool = True) -> None:
        """Store what has finished. Raises KeyboardInterrupt, once all is saved, if the driver was halted."""
        if self.driver.halted:
            self._wind_up()
        for batch in self.driver.step(wait):
            self._keep(batch)
        self.store.flush_if_due()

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

    def _shards(self, cell: Cell, replicates: range) -> Iterator[Shard]:
        missing = self.store.missing(cell.id, replicates)
        begun = [one for one in self.store.checkpoints.replicates_of(cell.id) if one in missing]
        if begun:
            missing = sorted(set(missing) - set(begun))
        for replicate in begun:
            yield Shard(cell, [replicate], self.store.checkpoints.load(cell.run_id(replicate), cell.settings))
        if missing:
            yield Shard(cell, missing)

    def _keep(self, batch: BatchResult) -> None:
        for cell, replicates, seconds in batch.finished:
            self.runs_done += len(replicates)
            self._work_finished += len(replicates) * cell.work
            if seconds is None:
                self._paused.pop(cell.run_id(replicates[0]), None)
        for shard, error in batch.raised:
            self._keep_failure(shard.cell, shard.replicates[0], error)
        batches = decode(batch.records)
        if batches:
            self.store.add(batches)
            self.on_runs(batches["runs"])
        for shard in batch.unfinished:
            if shard.snapshot:
                self._paused[shard.cell.run_id(shard.replicates[0])] = shard
                self._checkpoint(shard, urgent=self.driver.halted)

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
            with writing(self.store.folder):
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
        raise KeyboardInterrupt


class RunsFailed(RunError):
    """Some runs kept raising. All the others are finished."""
