"""Both scaling experiments, into one results folder."""

from collections.abc import Sequence
from contextlib import nullcontext

import pyarrow as pa

from bfpa_ray.errors import InputError
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.experiment.grid import Grid
from bfpa_ray.experiment.options import Repetition, Where
from bfpa_ray.files import StoragePath
from bfpa_ray.problems.problem import Problem
from bfpa_ray.results.datasets import part_path, part_paths, write_part
from bfpa_ray.results.folder import writing
from bfpa_ray.results.store import open_store
from bfpa_ray.runtime.launch import open_session
from bfpa_ray.runtime.sweep import run_experiments
from bfpa_ray.scaling.clock import measure_clock
from bfpa_ray.scaling.epochs import measure_epochs
from bfpa_ray.scaling.islands import island_models, summarise_islands
from bfpa_ray.scaling.options import ScaleOptions
from bfpa_ray.scaling.workers import measure_workers
from bfpa_ray.wording import logger

log = logger(__name__)


def run_scaling(
    folder: StoragePath,
    problems: Sequence[Problem],
    grid: Grid,
    repetition: Repetition,
    options: ScaleOptions,
    where: Where,
) -> None:
    whole = Experiment(problems, grid, repetition)
    experiments = [Experiment([problem], island_models(grid, problem.n_bits), repetition) for problem in problems]
    for experiment in experiments:
        experiment.check()
    if where.local and options.experiment == "workers":
        raise InputError("The workers experiment needs Ray; leave out --local.")
    if where.local and options.experiment == "both":
        log.info("With --local there are no workers to time, so islands are compared only by evaluations.")
    timed = options.experiment != "islands" and not where.local
    with (
        open_store(folder, whole.describe() | {"scale": vars(options)}) as store,
        nullcontext() if where.local else open_session(where),
    ):
        whole.advise()
        if options.experiment != "workers":
            run_experiments(experiments, store, where, progress=True)
            store.flush()
            _keep(folder, "island_scaling", summarise_islands(folder, experiments))
            if not where.local:
                _keep(folder, "island_clock", measure_clock(folder, experiments, where))
        if timed:
            timings = measure_workers(problems, grid[0], repetition.seed, options, where)
            _keep(folder, "worker_scaling", timings)
            if (workers := max(timings["workers"].to_pylist())) > 1:
                epochs = measure_epochs(problems[0], grid[0], repetition.seed, options, where, workers)
                _keep(folder, "epoch_scaling", epochs)


def _keep(folder: StoragePath, dataset: str, table: pa.Table) -> None:
    """Store a measurement as a file of its own, so that none is lost to a later one."""
    number = len(part_paths(folder, dataset))
    if not len(table):
        return
    with writing(folder):
        write_part(
            part_path(folder, dataset, number), table.append_column("measurement", pa.array([number] * len(table)))
        )
