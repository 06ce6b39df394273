"""The runs of folders, tables and other tools' files as one table, with each run in it once."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.other_tools import OtherRuns
from bfpa_ray.analysis.statistics.rounding import PrintedCosts, with_ties
from bfpa_ray.analysis.statistics.versions import Versions, algorithm_versions, instance_versions
from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import counted
from bfpa_ray.runner.experiment.cell import cell_id
from bfpa_ray.runner.results.datasets import read_parts, rows_by_value, with_stored_types
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.labels import pooled_labels, read_labels
from bfpa_ray.runner.results.schema import RUNS
from bfpa_ray.runner.results.selection import Selection

_TEXT = ["run_id", "cell", "instance", "instance_hash", "settings"]
NUMBERS = ["seed", "replicate", "islands", "cost", "best_known", "maximize"]
NUMBERS += ["evaluations", "evaluations_to_best", "seconds", "seconds_to_best"]
_OPTIONAL = ["sites", "moves", "moves_to_best"]
NUMBERS += _OPTIONAL
_COLUMNS = _TEXT + NUMBERS
REQUIRED = set(_COLUMNS) - set(_OPTIONAL)  # A table with these is one of ours.


class Gathered(NamedTuple):
    table: pa.Table
    source_of: Indices  # Of each run. Folders come first.
    names: list[str]  # Of the sources, as are the labels.
    labels: list[dict[str, str]]  # By the JSON of a setting.
    remarks: list[str]
    versions: Versions
    printed: list[PrintedCosts]  # The costs of other tools' files, which may be rounded.


def gather(
    folders: Sequence[StoragePath],
    loose: Sequence[pa.Table | OtherRuns],
    cells: Sequence[str] | None,
    selection: Selection,
    pool: bool,
    only_current: bool = False,
) -> Gathered:
    """Read the chosen runs. Without `pool`, a run that two sources have stays in both, since they are kept apart.

    `only_current` leaves out the runs of an instance or an algorithm that has changed since.
    """
    ours = [one for one in loose if isinstance(one, pa.Table)]
    labels = [*map(read_labels, folders), *map(_labels_in, ours)]
    if pool:
        labels = [pooled_labels(labels)] * len(labels)
    tables = [_stored_runs(folder, selection, own) for folder, own in zip(folders, labels, strict=False)]
    tables += [_chosen(table, selection, own) for table, own in zip(ours, labels[len(folders) :], strict=True)]
    names = folder_labels(folders) + [f"table {at + 1}" for at in range(len(ours))]
    source_of = np.repeat(np.arange(len(tables)), [len(table) for table in tables])
    table = pa.concat_tables([_coded(RUNS.empty_table()), *tables]).combine_chunks()
    remarks: list[str] = []
    if cells is None:
        kept = _has_current_target(table, remarks)
    else:
        kept = pc.is_in(table["cell"], pa.array(cells, pa.string())).to_numpy()
    kept &= _is_first_copy(table, np.zeros_like(source_of) if pool else source_of, remarks)
    if not kept.all():
        table = table.filter(kept)
        source_of = source_of[kept]
    versions = Versions(np.ones(len(table), bool), [], [])
    if only_current and len(table):
        versions = _versions(table, np.zeros_like(source_of) if pool else source_of, folders, labels, selection, pool)
    if not versions.is_current.all():
        table = table.filter(versions.is_current)
        source_of = source_of[versions.is_current]
    stored = table
    for other in (one for one in loose if isinstance(one, OtherRuns)):
        own = _chosen(other.table(with_stored_types(stored, RUNS)), selection, {})
        table = pa.concat_tables([table, own])
        source_of = np.append(source_of, np.full(len(own), len(names)))
        names = [*names, other.label]
        labels = [*labels, {}]
        remarks = remarks + other.remarks
    printed = [costs for other in loose if isinstance(other, OtherRuns) for costs in other.printed]
    table = with_ties(table, printed, remarks)
    selection.check(len(table))
    return Gathered(table.combine_chunks(), source_of, names, labels, remarks, versions, printed)


def folder_labels(folders: Sequence[StoragePath]) -> list[str]:
    names = [folder.resolve().name for folder in folders]
    return names if len(set(names)) == len(names) else [*map(str, folders)]


def _stored_runs(folder: StoragePath, selection: Selection, labels: dict[str, str]) -> pa.Table:
    read_manifest(folder)
    parts = read_parts(folder, "runs", list({*_COLUMNS, *selection.columns()}))
    chosen = [_chosen(part, selection, labels) for part in parts]
    return pa.concat_tables([_coded(RUNS.empty_table()), *chosen]).combine_chunks()


def _chosen(runs: pa.Table, selection: Selection, labels: dict[str, str]) -> pa.Table:
    for name in set(_OPTIONAL) - set(runs.column_names):
        runs = runs.append_column(name, pa.nulls(len(runs), pa.int64()))
    return _coded(runs.filter(selection.matches(runs, labels)) if selection else runs)


def _labels_in(runs: pa.Table) -> dict[str, str]:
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
    current = np.ones(len(table), bool)
    for cell, rows in rows_by_value(table["cell"]):
        if '"target": "best-known"' in table["settings"][rows[0]].as_py():
            (row,) = table.slice(rows[0], 1).to_pylist()
            key = f"{row['instance_hash']}/{row['instance']}"
            current[rows] = cell == cell_id(key, row["settings"], row["seed"], row["best_known"])
    if not current.all():
        remarks.append(f"{(~current).sum():,} runs aimed at an earlier best-known value, and are left out.")
    return current


def _versions(
    table: pa.Table,
    source_of: Indices,
    folders: Sequence[StoragePath],
    labels: list[dict[str, str]],
    selection: Selection,
    pool: bool,
) -> Versions:
    """Find the current runs of each source. Whoever chooses by version gets the versions that they chose."""
    joined = Versions(np.ones(len(table), bool), [], [])
    for source, rows in rows_by_value(pa.array(source_of)):
        own_folders = folders if pool else folders[source : source + 1]
        entries = [entry for folder in own_folders for entry in read_manifest(folder).get("experiments", ())]
        own = table.select(["instance", "instance_hash", "settings", "sites"]).take(rows)
        found = []
        if not selection.values_for("instance_hash"):
            found.append(instance_versions(own, entries))
        if not any("@" in value for value in selection.values_for("algorithm")):
            found.append(algorithm_versions(own, entries, labels[source]))
        for versions in found:
            joined.is_current[rows] &= versions.is_current
            joined.notes.extend(versions.notes)
            joined.doubts.extend(versions.doubts)
    return joined


def _is_first_copy(table: pa.Table, source_of: Indices, remarks: list[str]) -> Mask:
    """Tell for each row whether it is the first with its run_id in its source."""
    replicates = table["replicate"].to_numpy()
    runs = table["cell"].combine_chunks().indices.to_numpy().astype(np.int64) * (replicates.max(initial=0) + 1)
    runs += replicates
    _, first = np.unique(runs * (source_of.max(initial=0) + 1) + source_of, return_index=True)
    if repeated := len(runs) - len(first):
        remarks.append(f"Each run counts once, which leaves out {counted(repeated, 'repeated row')}.")
    if source_of.any() and (shared := len(first) - len(np.unique(runs))):
        remarks.append(f"The sources have {counted(shared, 'run')} in common. If they are one experiment, pool them.")
    is_first = np.zeros(len(runs), bool)
    is_first[first] = True
    return is_first
