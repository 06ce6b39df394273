"""Both scaling experiments, into one results folder.

That of the *islands* compares *models*, which are ways to split one population, by evaluations and on the clock. That
of the *workers* times the same runs on more and more of them. A *cell* is an instance with a setting and a seed.
"""

import logging
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import pyarrow as pa

from bfpa_ray.analysis.reports import figures
from bfpa_ray.analysis.reports.islands.behaviour import behaviour_section
from bfpa_ray.analysis.reports.islands.sections import scaling_sections
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.scaling.clock import measure_clock
from bfpa_ray.analysis.scaling.epochs import measure_epochs
from bfpa_ray.analysis.scaling.islands import TEST_COLUMNS, island_models, model_label, summarise_islands
from bfpa_ray.analysis.scaling.options import ScaleOptions
from bfpa_ray.analysis.scaling.workers import measure_workers
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.grid import Grid
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.datasets import (
    MEASUREMENT_DETAILS,
    number_of,
    part_path,
    part_paths,
    with_stored_types,
    write_part,
)
from bfpa_ray.runner.results.folder import explaining_write_errors
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.runtime.launch import open_session
from bfpa_ray.runner.runtime.sweep import run_experiments
from bfpa_ray.search.problem import Problem

TITLE = "Scaling"
# The columns that say what a row of a measurement is about. `timing` numbers the repeats.
_KEYS = [
    "measurement",
    "instance",
    "islands",
    "topology",
    "migration_interval",
    "migration_delay",
    "kind",
    "placement",
    "workers",
    "timing",
]

log = logging.getLogger(__name__)


def run_scaling(
    folder: StoragePath,
    problems: Sequence[Problem],
    grid: Grid,
    repetition: Repetition,
    options: ScaleOptions,
    resources: Resources,
    progress: bool = False,
) -> list[Section]:
    """Do the experiments, and make the sections of their report."""
    experiments = island_experiments(problems, grid, repetition, options, resources)
    whole = Experiment(problems, grid, experiments[0].repetition)
    if resources.local and options.experiment == "both":
        log.info(
            "With %s there are no workers to time, so islands are compared only by evaluations.", spell("local", True)
        )
    times_workers = options.experiment != "islands" and not resources.local
    with (
        open_store(folder, whole.describe() | {"scale": vars(options)}) as store,
        nullcontext() if resources.local else open_session(resources),
    ):
        whole.advise()
        if options.experiment != "workers":
            run_experiments(experiments, store, resources, progress)
            store.flush()
            _store_measurement(folder, "island_scaling", summarise_islands(folder, experiments))
            if not resources.local:
                _store_measurement(folder, "island_clock", measure_clock(experiments, resources))
        if times_workers:
            timings = measure_workers(problems, grid[0], repetition.seed, options, resources)
            _store_measurement(folder, "worker_scaling", timings)
            if (workers := max(timings["workers"].to_pylist())) > 1:
                epochs = measure_epochs(problems[0], grid[0], repetition.seed, options, resources, workers)
                _store_measurement(folder, "epoch_scaling", epochs)
    return scaling_sections(folder) + ([] if options.experiment == "workers" else _behaviour(folder, experiments))


def island_experiments(
    problems: Sequence[Problem], grid: Grid, repetition: Repetition, options: ScaleOptions, resources: Resources
) -> list[Experiment]:
    """Make an experiment for each instance, with its models as settings. Refuse whatever could not be measured."""
    repetition = replace(repetition, log_islands=repetition.log_islands or resources.placement != "spread")
    Experiment(problems, grid, repetition)  # It refuses an empty list of instances.
    experiments = [Experiment([problem], island_models(grid, problem.n_bits), repetition) for problem in problems]
    for experiment in experiments:
        experiment.check()
    if resources.local and options.experiment == "workers":
        raise InputError(f"The workers experiment needs Ray; leave out {spell('local', True)}.")
    return experiments


def _behaviour(folder: StoragePath, experiments: Sequence[Experiment]) -> list[Section]:
    """Show what the islands did, first where there are most of them."""
    cells = [cell for experiment in experiments for cell in experiment.cells()]
    runs = Runs([folder], [cell.id for cell in cells])
    models = {cell.id: cell.settings for cell in cells}
    # Instances of two sizes share a model out differently, so one model may be several settings.
    labels = {
        setting: model_label(models[runs.table["cell"][int(rows[0])].as_py()])
        for (_, setting), rows in runs.groups.items()
    }
    order = sorted(labels, key=lambda setting: (-runs.settings[setting]["islands"], labels[setting]))
    with figures.styled():
        section = behaviour_section(runs, order, [labels[setting] for setting in range(len(labels))])
    return [section] if section else []


def _store_measurement(folder: StoragePath, dataset: str, table: pa.Table) -> None:
    """Store a measurement as a file of its own, so that none is lost to a later one.

    Its rows get the next number in the column `measurement`. The numbers of tests, and each `mark` of what spoilt a
    timing, go into a dataset whose name ends in `_details`, row for row.
    """
    if not len(table):
        return
    paths = [*part_paths(folder, dataset), *part_paths(folder, MEASUREMENT_DETAILS[dataset])]
    number = max(map(number_of, paths), default=-1) + 1
    table = table.append_column("measurement", pa.array([number] * len(table)))
    details = [name for name in table.column_names if name in ("mark", *TEST_COLUMNS.names)]
    keys = [name for name in table.column_names if name in _KEYS]
    with explaining_write_errors(folder):
        write_part(part_path(folder, MEASUREMENT_DETAILS[dataset], number), _typed(table.select([*keys, *details])))
        write_part(part_path(folder, dataset, number), _typed(table.drop_columns(details)))


def _typed(table: pa.Table) -> pa.Table:
    """Give a type to the columns that happen to be all null, so that every measurement has the same."""
    return with_stored_types(
        table, pa.schema([*TEST_COLUMNS, ("migration_interval", pa.int64()), ("against_isolated", pa.string())])
    )
