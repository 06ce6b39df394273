"""The runs of folders, tables and other tools' files as one table, with each run in it once.

A *cell* is an instance with a setting and a seed. To *pool* sources is to treat them as one experiment.
"""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.other_tools import OtherRuns
from bfpa_ray.analysis.statistics.rounding import PrintedCosts, with_ties
from bfpa_ray.analysis.statistics.versions import Versions, algorithm_versions, instance_versions
from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.experiment.cell import cell_id
from bfpa_ray.runner.results.datasets import read_parts, rows_by_value, with_stored_types
from bfpa_ray.runner.results.folder import read_manifest, recorded_commands
from bfpa_ray.runner.results.labels import pooled_labels, read_labels
from bfpa_ray.runner.results.schema import RUNS
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.results.sweep_runs import SweepRuns

_TEXT = ["run_id", "cell", "instance", "instance_hash", "settings"]
_EFFORTS = ["evaluations", "evaluations_to_best", "seconds", "seconds_to_best"]
_OPTIONAL = ["sites", "moves", "moves_to_best"]  # "sites" is the number of bits, whatever the problem.
NUMBERS = ["seed", "replicate", "islands", "cost", "best_known", "maximize", *_EFFORTS, *_OPTIONAL]
_COLUMNS = _TEXT + NUMBERS
REQUIRED_COLUMNS = set(_COLUMNS) - set(_OPTIONAL)  # A table with these is one of ours.
_STOPS_AT_BEST_KNOWN = '"target": "best-known"'  # In the JSON of a setting.


class Gathered(NamedTuple):
    """The runs of some sources: first the folders, then our own tables, and then other tools' files.

    Attributes:
        table: A row for each run.
        source_of: The number of each run's source.
        names: The name of each source.
        labels: For each source, the labels that users gave, by the JSON of a setting.
        remarks: What readers should know of how the runs were read.
        versions: What was left out for being of an old version.
        printed: The costs of other tools' files, which may be rounded.
    """

    table: pa.Table
    source_of: Indices
    names: list[str]
    labels: list[dict[str, str]]
    remarks: list[str]
    versions: Versions
    printed: list[PrintedCosts]


def gather(
    folders: Sequence[StoragePath],
    tables_and_files: Sequence[pa.Table | OtherRuns],
    cells: Sequence[str] | None,
    selection: Selection,
    pool: bool,
    only_current: bool = False,
) -> Gathered:
    """Read the chosen runs. Without `pool`, a run that two sources have stays in both, since they are kept apart.

    `cells` are the ids of those to read, or None for all.
    `only_current` leaves out the runs of an instance or an algorithm that has changed since.
    """
    our_tables = [source for source in tables_and_files if isinstance(source, pa.Table)]
    other_tools = [source for source in tables_and_files if isinstance(source, OtherRuns)]
    names = folder_labels(folders) + [f"table {number}" for number in range(1, len(our_tables) + 1)]
    labels = [*map(read_labels, folders), *map(_labels_in, our_tables)]
    if pool:
        labels = [pooled_labels(labels)] * len(labels)
    table, source_of = _our_runs([*folders, *our_tables], labels, selection)

    remarks: list[str] = []
    if cells is None:
        is_kept = _has_current_target(table, remarks)
    else:
        is_kept = pc.is_in(table["cell"], pa.array(cells, pa.string())).to_numpy()
    is_kept &= _is_first_copy(table, np.zeros_like(source_of) if pool else source_of, remarks)
    table, source_of = _only(is_kept, table, source_of)
    versions = Versions.all_current(len(table))
    if only_current and len(table):
        versions = _versions(table, source_of, folders, labels, selection, pool)
    table, source_of = _only(versions.is_current, table, source_of)

    stored = table
    printed = []
    for other in other_tools:
        theirs = _chosen(other.table(with_stored_types(stored, RUNS)), selection, {})
        table = pa.concat_tables([table, theirs])
        source_of = np.append(source_of, np.full(len(theirs), len(names)))
        names.append(other.label)
        labels.append({})
        remarks += other.remarks
        printed += other.printed
    # Costs that differ only by how another tool rounded them become equal.
    table = with_ties(table, printed, remarks)
    selection.check(len(table))
    return Gathered(table.combine_chunks(), source_of, names, labels, remarks, versions, printed)


def folder_labels(folders: Sequence[StoragePath]) -> list[str]:
    """Name each folder by the last part of its path, or by all of it if two would have one name."""
    names = [folder.resolve().name for folder in folders]
    return names if len(set(names)) == len(names) else [str(folder) for folder in folders]


def cell_of_run(run: dict[str, Any]) -> str:
    """Work out the id that a run's cell has now, from the run's instance, settings, seed and best-known value."""
    problem_key = f"{run['instance_hash']}/{run['instance']}"
    target = run["best_known"] if _STOPS_AT_BEST_KNOWN in run["settings"] else None
    return cell_id(problem_key, run["settings"], run["seed"], target)


def _our_runs(
    sources: Sequence[StoragePath | pa.Table], labels: list[dict[str, str]], selection: Selection
) -> tuple[pa.Table, Indices]:
    """Join the chosen runs of some folders and tables. Return those, and the number of each one's source."""
    tables = []
    for source, source_labels in zip(sources, labels, strict=True):
        if isinstance(source, pa.Table):
            tables.append(_chosen(source, selection, source_labels))
        else:
            tables.append(_stored_runs(source, selection, source_labels))
    source_of = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    return _concatenated(tables), source_of


def _stored_runs(folder: StoragePath, selection: Selection, labels: dict[str, str]) -> pa.Table:
    read_manifest(folder)  # It refuses a folder that holds no results.
    file_tables = read_parts(folder, "runs", list({*_COLUMNS, *selection.columns()}))
    sweep_runs = SweepRuns(folder)  # It tells them from the runs of a study in the same folder.
    return _concatenated([_chosen(sweep_runs.among(table), selection, labels) for table in file_tables])


def _concatenated(tables: list[pa.Table]) -> pa.Table:
    return pa.concat_tables([_coded(RUNS.empty_table()), *tables]).combine_chunks()


def _only(is_kept: Mask, table: pa.Table, source_of: Indices) -> tuple[pa.Table, Indices]:
    if is_kept.all():  # A filter would copy the table.
        return table, source_of
    return table.filter(is_kept), source_of[is_kept]


def _chosen(runs: pa.Table, selection: Selection, labels: dict[str, str]) -> pa.Table:
    """Return the runs that a selection means, in the form that statistics use."""
    for name in set(_OPTIONAL) - set(runs.column_names):
        runs = runs.append_column(name, pa.nulls(len(runs), pa.int64()))
    return _coded(runs.filter(selection.matches(runs, labels)) if selection else runs)


def _labels_in(runs: pa.Table) -> dict[str, str]:
    """Collect the labels in a table of runs, by the JSON of their settings."""
    if "label" not in runs.column_names:
        return {}
    pairs = with_stored_types(runs.select(["settings", "label"]), RUNS).group_by(["settings", "label"]).aggregate([])
    rows = (row for row in pairs.to_pylist() if row["label"] and "label" not in json.loads(row["settings"]))
    return {row["settings"]: str(row["label"]) for row in rows}


def _coded(runs: pa.Table) -> pa.Table:
    """Take the columns that statistics need, with their texts encoded as numbers.

    Texts that repeat are held once. They would be most of the memory that a million runs take.
    """
    runs = with_stored_types(runs.select(_COLUMNS), RUNS).replace_schema_metadata()
    for name in set(_TEXT) - {"run_id"}:
        runs = runs.set_column(_COLUMNS.index(name), name, runs[name].dictionary_encode())
    return runs


def _has_current_target(table: pa.Table, remarks: list[str]) -> Mask:
    """Tell for each run whether its target is up to date.

    Runs that stopped at a best-known value which has been corrected since have the same settings as new ones.
    """
    is_current = np.ones(len(table), bool)
    for cell, rows in rows_by_value(table["cell"]):
        if _STOPS_AT_BEST_KNOWN in table["settings"][rows[0]].as_py():
            (run,) = table.slice(rows[0], 1).to_pylist()
            is_current[rows] = cell == cell_of_run(run)
    if not is_current.all():
        remarks.append(f"{(~is_current).sum():,} runs aimed at an earlier best-known value, and are left out.")
    return is_current


def _versions(
    table: pa.Table,
    source_of: Indices,
    folders: Sequence[StoragePath],
    labels: list[dict[str, str]],
    selection: Selection,
    pool: bool,
) -> Versions:
    """Find the current runs of each source. Whoever chooses by version gets the versions that they chose."""
    is_by_instance_hash = bool(selection.values_for("instance_hash"))
    is_by_algorithm_hash = any("@" in value for value in selection.values_for("algorithm"))
    columns = table.select(["instance", "instance_hash", "settings", "sites"])
    versions = Versions.all_current(len(table))
    for source, rows in rows_by_value(pa.array(np.zeros_like(source_of) if pool else source_of)):
        source_folders = folders if pool else folders[source : source + 1]  # A table has none.
        commands = [command for folder in source_folders for command in recorded_commands(folder)]
        runs = columns.take(rows)
        if not is_by_instance_hash:
            versions.include(rows, instance_versions(runs, commands))
        if not is_by_algorithm_hash:
            versions.include(rows, algorithm_versions(runs, commands, labels[source]))
    return versions


def _is_first_copy(table: pa.Table, source_of: Indices, remarks: list[str]) -> Mask:
    """Tell for each row whether it is the first with its run_id in its source."""
    replicates = table["replicate"].to_numpy()
    cells = table["cell"].combine_chunks().indices.to_numpy().astype(np.int64)
    runs = cells * (replicates.max(initial=0) + 1) + replicates
    runs_by_source = runs * (source_of.max(initial=0) + 1) + source_of
    _, first = np.unique(runs_by_source, return_index=True)
    if repeated := len(runs) - len(first):
        remarks.append(f"Each run counts once, which leaves out {counted(repeated, 'repeated row')}.")
    if source_of.any() and (shared := len(first) - len(np.unique(runs))):
        remarks.append(f"The sources have {counted(shared, 'run')} in common. If they are one experiment, pool them.")
    is_first = np.zeros(len(runs), bool)
    is_first[first] = True
    return is_first
