"""The runs that a comparison lacks: those of an unfinished sweep, those that failed, and those that were taken out.

A *cell* is an instance with a setting and a seed. With `pool`, all the folders count as one experiment.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from bfpa_ray.analysis.statistics.gathering import cell_of_run
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.labels import read_labels
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.results.status import read_status
from bfpa_ray.runner.results.sweep_runs import SweepRuns


class Failure(NamedTuple):
    """A run that was given up, after exceptions or lost workers. Instance and setting go by their numbers."""

    instance: int
    setting: int
    seed: int
    replicate: int


class Shortfall(NamedTuple):
    """How far a folder's latest command is from its end."""

    missing: int  # Runs.
    total: int
    is_running: bool


def shortfall_of(folder: StoragePath) -> Shortfall | None:
    """Say how many runs of the latest command have neither finished nor failed. Return None if there are none."""
    status = read_status(folder)
    if not status or status.unit != "runs" or status.done >= status.total:
        return None
    missing = status.total - status.done - len(read_dataset(folder, "failures", columns=["run_id"]))
    if missing <= 0:
        return None
    return Shortfall(missing, status.total, is_running=status.running and not status.was_killed())


def read_failures(runs: Runs, selection: Selection, pool: bool) -> tuple[list[Failure], int]:
    """List the failures of these runs' instances and settings, and count those of any others."""
    failures: set[Failure] = set()
    others = 0
    for number, folder in enumerate(runs.folders):
        stored = read_dataset(folder, "failures", columns=["run_id", "instance", "settings", "replicate"])
        stored = SweepRuns(folder).among_failures(stored)  # Leaves out those of a study in the same folder.
        if len(stored):
            chosen = _chosen(stored, runs, selection, read_labels(folder))
            rows = np.arange(len(runs)) if pool else np.flatnonzero(runs.folder_of == number)
            placed = list(_placed(chosen, runs, rows))
            failures.update(failure for failure in placed if failure)
            others += placed.count(None)
    return sorted(failures), others


def with_failures(runs: Runs, failures: list[Failure]) -> Runs:
    """Add the failed runs, each as a copy of the worst run of its instance.

    If no run there is worse than another, a failure has an infinite cost, like a run that found nothing.
    """
    if not failures:
        return runs
    instances, settings, seeds, replicates = np.array(failures).T
    worst_rows = np.zeros(len(runs.instances), np.int64)
    failure_costs = np.zeros(len(runs.instances))
    for instance, rows in rows_by_value(pa.array(runs.instance_of)):
        worst = rows[runs.gap[rows].argmax()]
        worst_rows[instance] = worst
        if runs.gap[worst] > max(0, runs.gap[rows].min()):
            failure_costs[instance] = runs.column("cost")[worst]
        else:
            failure_costs[instance] = -np.inf if runs.column("maximize")[worst] else np.inf
    added = {"cost": failure_costs[instances], "seed": seeds, "replicate": replicates}
    return runs.revised(
        rows=np.append(np.arange(len(runs)), worst_rows[instances]),
        setting_of=np.append(runs.setting_of, settings),
        columns={name: np.append(runs.column(name), values) for name, values in added.items()},
    )


def count_holes(runs: Runs) -> int:
    """Count the replicates that a setting lacks between its first and its last, although another setting has them."""
    holes = 0
    for _, rows in rows_by_value(pa.array(runs.instance_of)):
        # A random stream stands for a seed and a replicate. Other tools' runs have none.
        rows = rows[runs.random_stream_of[rows] >= 0]
        # Each run's place among the replicates that any setting has, and its cell.
        _, places = np.unique(runs.random_stream_of[rows], return_inverse=True)
        seeds, seed_of = np.unique(runs.column("seed")[rows], return_inverse=True)
        cells, cell_of = np.unique(runs.setting_of[rows] * len(seeds) + seed_of, return_inverse=True)
        first = np.full(len(cells), len(rows))
        last = np.zeros(len(cells), np.int64)
        np.minimum.at(first, cell_of, places)
        np.maximum.at(last, cell_of, places)
        holes += int((last - first + 1).sum()) - len(rows)
    return holes


def _chosen(failures: pa.Table, runs: Runs, selection: Selection, labels: dict[str, str]) -> pa.Table:
    """Pick the failures that a selection means. They lack most columns, so the chosen runs of their cells stand in."""
    cells = set(runs.table["cell"].unique().to_pylist())
    has_runs = np.array([cell_and_replicate(run_id)[0] in cells for run_id in failures["run_id"].to_pylist()])
    is_chosen_itself = selection.matches(failures, labels)
    # `within_cells` keeps only the conditions that tell a cell's replicates apart.
    is_chosen_by_cell = has_runs & selection.within_cells().matches(failures, labels)
    return failures.filter(is_chosen_itself | is_chosen_by_cell)


def _placed(failures: pa.Table, runs: Runs, rows: Indices) -> Iterator[Failure | None]:
    """Find each failure's place among some runs, or yield None. One that has finished since is passed over."""
    table = runs.table.take(rows)
    setting_of_text = {text: int(runs.setting_of[rows[places[0]]]) for text, places in rows_by_value(table["settings"])}
    seeds = table["seed"].drop_null().unique().to_pylist()
    namesakes = defaultdict(list)  # By name: each instance that has it, with one of its runs.
    for instance, places in rows_by_value(pa.array(runs.instance_of[rows])):
        (run,) = table.slice(places[0], 1).to_pylist()
        namesakes[run["instance"]].append((instance, run))

    def place(run_id: str, instance_name: str, settings_text: str) -> Failure | None:
        if settings_text not in setting_of_text:
            return None
        # A failure names neither its seed nor its instance's hash, but its cell is a hash of both.
        cell, replicate = cell_and_replicate(run_id)
        for instance, run in namesakes[instance_name]:
            for seed in seeds:
                if cell == cell_of_run(run | {"settings": settings_text, "seed": seed}):
                    return Failure(instance, setting_of_text[settings_text], seed, replicate)
        return None

    finished = set(table["run_id"].to_pylist())
    for failure in failures.to_pylist():
        if failure["run_id"] not in finished:
            yield place(failure["run_id"], failure["instance"], failure["settings"])
