"""What an experiment would take, judged from the beginnings of a few of its runs.

A *cell* is an instance with a setting and a seed.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import Cell, problem_key
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.encoding import decode, parquet_file
from bfpa_ray.runner.results.folder import read_manifest, refuse_other_files
from bfpa_ray.runner.results.records import Recorder
from bfpa_ray.runner.results.run_index import RunIndex
from bfpa_ray.runner.results.schema import MANIFEST
from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.state import RUNNING
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.islands.snapshot import share_done
from bfpa_ray.search.workspace import Workspace, prepare

_MOST_CELLS = 24
_SAMPLING_SECONDS = 3.0  # Of search, over all the samples.
_MOST_RUNS_A_CELL = 200
_BYTES_A_ROW = 100  # A guess, for where there are too few rows to measure.


class Forecast(NamedTuple):
    """The estimated time and space of the runs that a folder lacks."""

    runs: int  # Of the whole experiment.
    stored: int  # How many of those the folder has.
    seconds: float  # On one core.
    longest: float  # The seconds of the longest run.
    size: float  # In bytes.
    may_be_less: bool  # Whether a run was cut short that might have stopped before its budget.


class _Sample(NamedTuple):
    """The estimated time and space of one run of a cell."""

    seconds: float
    size: float  # In bytes.
    may_be_less: bool


def forecast(folder: StoragePath, experiment: Experiment) -> Forecast:
    """Estimate an experiment's time and space. It writes nothing, and starts no workers.

    Iterations often grow cheaper as a run goes on, so for long runs the time is on the high side.
    """
    experiment.check()
    refuse_other_files(folder)
    has_results = (folder / MANIFEST).exists() and read_manifest(folder)
    return forecast_of_runs(experiment, RunIndex.of(folder) if has_results else None)


def forecast_of_runs(experiment: Experiment, run_index: RunIndex | None = None) -> Forecast:
    """Estimate the time and space of an experiment's runs, apart from any that are in `run_index`."""
    run_index = run_index or RunIndex()
    cells = experiment.cells()
    replicates = experiment.repetition.replicates
    missing = replicates - run_index.counts(cells.ids, replicates)
    runs = experiment.run_count()
    if not missing.any():
        return Forecast(runs=runs, stored=runs, seconds=0.0, longest=0.0, size=0.0, may_be_less=False)

    weights = _weights(missing * cells.work)
    chosen = np.flatnonzero(weights).tolist()
    samples = list(_samples(experiment, [cells.at(index) for index in chosen]))
    seconds = np.array([sample.seconds for sample in samples], float)
    sizes = np.array([sample.size for sample in samples], float)
    represented_runs = (weights * missing)[chosen]
    return Forecast(
        runs=runs,
        stored=runs - int(missing.sum()),
        seconds=represented_runs.dot(seconds),
        longest=seconds.max(),
        size=represented_runs.dot(sizes) * missing.sum() / represented_runs.sum(),
        may_be_less=any(sample.may_be_less for sample in samples),
    )


def _weights(work: np.ndarray) -> np.ndarray:
    """Sample some cells, and say for how many cells each one stands. Those that are not sampled get zero.

    This is systematic sampling, with a probability that is proportional to a cell's work.
    """
    if np.count_nonzero(work) <= _MOST_CELLS:
        return (work > 0).astype(float)
    order = np.random.default_rng(0).permutation(len(work))
    step = work.sum() / _MOST_CELLS
    points = step * (np.arange(_MOST_CELLS) + 0.5)
    picks = order[np.searchsorted(np.cumsum(work[order]), points)]
    return np.bincount(picks, weights=step / work[picks], minlength=len(work))


def _samples(experiment: Experiment, cells: list[Cell]) -> Iterable[_Sample]:
    problems = {problem_key(problem): problem for problem in experiment.problems}
    interfaces = {definition_of(algorithm).interface for algorithm in experiment.algorithms()}
    to_store = experiment.repetition.to_store()
    for key, cells_of_problem in itertools.groupby(cells, lambda cell: cell.problem_key):
        workspace = Workspace(prepare(problems[key], interfaces))  # The problem's tables and scorers.
        for cell in cells_of_problem:
            archipelago = Archipelago(workspace, cell.settings, **to_store.logs())
            yield _sample(archipelago, cell, to_store, seconds=_SAMPLING_SECONDS / len(cells))


def _sample(archipelago: Archipelago, cell: Cell, to_store: WhatToStore, seconds: float) -> _Sample:
    """Do runs of a cell for about `seconds`, or only the beginning of one if it takes longer, and extrapolate.

    `archipelago` is the cell's setting, worked out for its problem.
    """
    Run(archipelago, cell.seed, 0).close_traces()  # This compiles, which is done only once on a machine.
    recorder = Recorder(to_store)
    started = now()
    runs_begun = 0
    runs_done = 0.0  # A run that is cut short counts with the share that it has done.
    while runs_begun < _MOST_RUNS_A_CELL:
        run = Run(archipelago, cell.seed, runs_begun)
        run.advance(lambda: True, check_every=seconds)
        if run.snapshot.state.stop == RUNNING:
            runs_done += max(share_done(run.snapshot, cell.settings), 1e-9)
        else:
            runs_done += 1
        recorder.add(cell, runs_begun, run)
        runs_begun += 1
        seconds_with_another = (now() - started) * (runs_begun + 1) / runs_begun
        if seconds_with_another >= seconds:
            break
    seconds_taken = now() - started

    batch = recorder.encode()
    sizes = {dataset: _size_of_rows(decode([batch], dataset)) for dataset in batch}
    # The log of migrations grows with a run's length, so it is scaled up to whole runs.
    later_migrations = sizes.get("migrations", 0) * (1 / runs_done - 1 / runs_begun)
    may_stop_early = cell.settings.target is not None or cell.settings.patience is not None
    return _Sample(
        seconds=seconds_taken / runs_done,
        size=sum(sizes.values()) / runs_begun + later_migrations,
        may_be_less=may_stop_early and runs_done < runs_begun,
    )


def _size_of_rows(table: pa.Table) -> float:
    """Measure the bytes of some rows without the overhead of a file, which in a sweep is shared among many runs."""
    if len(table) < 2:
        return _BYTES_A_ROW * len(table)
    size_of_later_rows = len(parquet_file(table)) - len(parquet_file(table.slice(0, 1)))
    return size_of_later_rows * len(table) / (len(table) - 1)
