"""What an experiment would take, judged from the beginnings of a few of its runs."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.core.compiled.intrinsics import now
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import Cell, problem_key
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Extras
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
_SECONDS = 3.0  # Of search, over all the samples.
_MOST_RUNS_A_CELL = 200
_BYTES_A_ROW = 100


class Forecast(NamedTuple):
    runs: int
    stored: int
    seconds: float  # On one core, for the runs that are not stored.
    longest: float  # The seconds of one run.
    size: float  # In bytes.
    may_be_less: bool  # Whether a run was cut short that might have stopped before its budget.


class _Sample(NamedTuple):
    seconds: float  # Of one run, as is the size.
    size: float
    may_be_less: bool


def forecast(folder: StoragePath, experiment: Experiment) -> Forecast:
    """Estimate an experiment's time and space. It writes nothing, and starts no workers."""
    experiment.check()
    refuse_other_files(folder)
    run_index = RunIndex.of(folder) if (folder / MANIFEST).exists() and read_manifest(folder) else RunIndex()
    cells = experiment.cells()
    replicates = experiment.repetition.replicates
    missing = replicates - run_index.counts(cells.ids, replicates)
    runs = experiment.run_count()
    work = missing * cells.work
    if not missing.any():
        return Forecast(runs, runs, 0.0, 0.0, 0.0, False)
    weights = _weights(work)
    chosen = np.flatnonzero(weights).tolist()
    seconds, sizes, may_be_less = np.array([*_samples(experiment, [*map(cells.at, chosen)])], float).T
    stands_for = (weights * missing)[chosen]
    size = stands_for.dot(sizes) * missing.sum() / stands_for.sum()
    return Forecast(runs, runs - int(missing.sum()), stands_for.dot(seconds), seconds.max(), size, may_be_less.any())


def _weights(work: np.ndarray) -> np.ndarray:
    """Say for how many cells each one stands. Those with more work are likelier to be picked, and most have zero."""
    if np.count_nonzero(work) <= _MOST_CELLS:
        return (work > 0).astype(float)
    order = np.random.default_rng(0).permutation(len(work))
    step = work.sum() / _MOST_CELLS
    picks = order[np.searchsorted(np.cumsum(work[order]), step * (np.arange(_MOST_CELLS) + 0.5))]
    return np.bincount(picks, step / work[picks], len(work))


def _samples(experiment: Experiment, cells: list[Cell]) -> Iterable[_Sample]:
    problems = {problem_key(problem): problem for problem in experiment.problems}
    interfaces = {definition_of(algorithm).needs for algorithm in experiment.algorithms()}
    extras = experiment.repetition.extras()
    for key, alike in itertools.groupby(cells, lambda cell: cell.problem_key):
        workspace = Workspace(prepare(problems[key], interfaces))
        for cell in alike:
            yield _sample(Archipelago(workspace, cell.settings, **extras.logs()), cell, extras, _SECONDS / len(cells))


def _sample(archipelago: Archipelago, cell: Cell, extras: Extras, seconds: float) -> _Sample:
    Run(archipelago, cell.seed, 0).close_traces()  # This compiles, which is done only once on a machine.
    recorder = Recorder(extras)
    started = now()
    done = 0.0
    count = 0
    while count < _MOST_RUNS_A_CELL and (not count or (now() - started) * (count + 1) / count < seconds):
        run = Run(archipelago, cell.seed, count)
        run.advance(lambda: True, breath=seconds)
        done += max(share_done(run.snapshot, cell.settings), 1e-9) if run.snapshot.state.stop == RUNNING else 1
        recorder.add(cell, count, run)
        count += 1
    taken = now() - started
    batch = recorder.encode()
    sizes = {name: _size_of_rows(decode([batch], name)) for name in batch}
    size = sum(sizes.values()) / count + sizes.get("migrations", 0) * (1 / done - 1 / count)
    stops_early = cell.settings.target is not None or cell.settings.patience is not None
    return _Sample(taken / done, size, stops_early and done < count)


def _size_of_rows(table: pa.Table) -> float:
    """Measure some rows without the overhead of a file, which in a sweep is shared among many runs."""
    if len(table) < 2:
        return _BYTES_A_ROW * len(table)
    return (len(parquet_file(table)) - len(parquet_file(table.slice(0, 1)))) * len(table) / (len(table) - 1)
