"""Telling a sweep's runs from a study's, in a folder that has both.

A study's runs were chosen by how others went, so they must stay out of a sweep's statistics. But one run may belong to
both. So such a folder lists the sweep's cells, each with its number of replicates.

A *cell* is an instance with a setting and a seed.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Mask
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.results.datasets import read_part, read_parts, write_part
from bfpa_ray.runner.results.folder import recorded_commands
from bfpa_ray.runner.results.schema import STUDY_SUMMARY, SWEEP_CELLS

_SCHEMA = pa.schema([("cell", pa.string()), ("replicates", pa.int64())])


class SweepRuns:
    """Picks the sweep's runs from those of a folder. Without a study there, those are all."""

    def __init__(self, folder: StoragePath) -> None:
        self._cells = read_part(folder / SWEEP_CELLS) if (folder / SWEEP_CELLS).exists() else None

    def includes(self, runs: pa.Table) -> Mask:
        """Tell for each run whether it is the sweep's. The table needs the columns cell and replicate."""
        if self._cells is None:
            return np.ones(len(runs), bool)
        places = pc.index_in(runs["cell"], self._cells["cell"].combine_chunks())
        return pc.less(runs["replicate"], self._cells["replicates"].take(places).fill_null(0)).to_numpy()

    def among(self, runs: pa.Table) -> pa.Table:
        """Keep those of some runs that are the sweep's."""
        return runs if self._cells is None else runs.filter(self.includes(runs))

    def among_failures(self, failures: pa.Table) -> pa.Table:
        return failures.filter(self.includes(_with_cells(failures))) if len(failures) else failures


def records_sweep(folder: StoragePath) -> bool:
    """Tell whether some command has run a sweep into a folder."""
    return any("settings" in entry for entry in recorded_commands(folder))


def holds_only_study(folder: StoragePath) -> bool:
    """Tell whether a folder has a study, and no runs that are known to be a sweep's."""
    return (folder / STUDY_SUMMARY).exists() and not (folder / SWEEP_CELLS).exists()


def mark_before_study(folder: StoragePath) -> None:
    """Note that all the runs so far are a sweep's, if a study is about to begin in a sweep's folder."""
    if (folder / STUDY_SUMMARY).exists() or (folder / SWEEP_CELLS).exists() or not records_sweep(folder):
        return
    runs = [*read_parts(folder, "runs", ["cell", "replicate"]), *map(_with_cells, read_parts(folder, "failures"))]
    _write(folder, [pa.table([part["cell"], pc.add(part["replicate"], 1)], schema=_SCHEMA) for part in runs])


def mark_beside_study(folder: StoragePath, experiment: Experiment) -> None:
    """Note that an experiment's runs are a sweep's, if the folder has a study."""
    is_marked = (folder / SWEEP_CELLS).exists()
    if is_marked or (folder / STUDY_SUMMARY).exists():
        cells = pa.array(experiment.cells().ids).cast(pa.string())
        added = pa.table([cells, pa.repeat(experiment.repetition.replicates, len(cells))], schema=_SCHEMA)
        _write(folder, [read_part(folder / SWEEP_CELLS), added] if is_marked else [added])


def _write(folder: StoragePath, tables: list[pa.Table]) -> None:
    rows = pa.concat_tables([_SCHEMA.empty_table(), *tables])
    most = rows.group_by("cell").aggregate([("replicates", "max")])
    write_part(folder / SWEEP_CELLS, pa.table([most["cell"], most["replicates_max"]], schema=_SCHEMA))


def _with_cells(failures: pa.Table) -> pa.Table:
    cells = [cell_and_replicate(run_id)[0] for run_id in failures["run_id"].to_pylist()]
    return pa.table({"cell": pa.array(cells, pa.string()), "replicate": failures["replicate"]})
