"""A driver joined to a store: the one way in which grids and studies get their runs."""

import logging
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import pyarrow as pa

from bfpa_ray.errors import RunError
from bfpa_ray.experiment.cell import Cell, settings_json
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.experiment.options import Where
from bfpa_ray.results.folder import writing
from bfpa_ray.results.records import decode
from bfpa_ray.results.store import Store, open_store
from bfpa_ray.runtime.driver import Driver, Usage
from bfpa_ray.runtime.launch import open_driver
from bfpa_ray.runtime.messages import Harvest, Shard
from bfpa_ray.runtime.progress import Meter
from bfpa_ray.search.run import share_done

_GRACE_SECONDS = 5.0

log = logging.getLogger(__name__)


def run_into(folder: Path, experiment: Experiment, where: Where, progress: bool = False) -> Usage:
    experiment.check()
    with open_store(folder, experiment.describe()) as store:
        experiment.warn_of_coarse_endings()
        return run_experiment(experiment, store, where, progress)


def run_experiment(experiment: Experiment, store: Store, where: Where, progress: bool = False) -> Usage:
    """Do the runs that the store lacks."""
    replicates = range(experiment.repetition.replicates)
    runs, work = count_missing(store, experiment.cells(), replicates)
    if stored := sum(len(replicates) for _ in experiment.cells()) - runs:
        log.info("%s runs are stored already; %s to do.", f"{stored:,}", f"{runs:,}")
    if not runs:
        return Usage()
    log_migrations = experiment.repetition.log_migrations
    with (
        open_driver(where, experiment.problems, experiment.algorithms(), log_migrations) as driver,
        Meter(runs, "runs", progress) as meter,
    ):
        sweep = Sweep(driver, store)
        sweep.request(experiment.longest_first(), replicates, runs, work)
        while driver.is_busy() or driver.halted:
            sweep.step()
            meter.update(sweep.runs_done, sweep.work_done() / work, len(driver.pool.nodes))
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
        self.runs_done = self.runs_failed = 0
        self._work_finished = 0.0
        self._paused: dict[str, Shard] = {}
        self._last_error = ""

    def request(self, cells: Iterable[Cell], replicates: range, runs: int, work: float) -> None:
        """Queue the missing runs, of which `count_missing` gives the number and the work."""
        self.driver.backlog.extend((shard for cell in cells for shard in self._shards(cell, replicates)), runs, work)

    def step(self) -> list[pa.RecordBatch]:
        """Store what has finished, and return those runs."""
        if self.driver.halted:
            self._wind_up()
        runs = [batch for harvest in self.driver.step() if (batch := self._keep(harvest)) is not None]
        self.store.flush_if_due()
        return runs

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
            yield Shard(cell, [replicate], self.store.checkpoints.load(cell.run_id(replicate)))
        if missing:
            yield Shard(cell, missing)

    def _keep(self, harvest: Harvest) -> pa.RecordBatch | None:
        for cell, replicates, seconds in harvest.finished:
            self.runs_done += len(replicates)
            self._work_finished += len(replicates) * cell.work
            if seconds is None:
                self._paused.pop(cell.run_id(replicates[0]), None)
        for shard, error in harvest.raised:
            self._keep_failure(shard.cell, shard.replicates[0], error)
        batches = decode(harvest.records)
        if batches:
            self.store.add(batches)
        for shard in harvest.unfinished:
            if shard.snapshot:
                self._paused[shard.cell.run_id(shard.replicates[0])] = shard
                self._checkpoint(shard, urgent=self.driver.halted)
        return batches.get("runs")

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
        if shard.snapshot and (urgent or shard.snapshot.progress.seconds > self.driver.pool.slice_seconds / 4):
            with writing(self.store.folder):
                self.store.checkpoints.save(shard.cell.run_id(shard.replicates[0]), shard.snapshot, urgent)

    def _wind_up(self) -> None:
        # First what is in hand: if the signal reached Ray too, this process may not last.
        self.store.flush()
        for shard in self._paused.values():
            self._checkpoint(shard, urgent=True)
        ends = time.monotonic() + _GRACE_SECONDS
        while self.driver.is_busy() and time.monotonic() < ends:
            for harvest in self.driver.step():
                self._keep(harvest)
        self.store.flush()
        raise KeyboardInterrupt


class RunsFailed(RunError):
    """Some runs kept raising. All the others are finished."""
