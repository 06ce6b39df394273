"""Pooling the runs of some folders into a new one. It holds one part at a time.

Runs come along with their logs, labels and failures, and with what is kept to repeat them. Checkpoints and the
measurements of `scale` come along only if all runs are taken. Finished runs' last snapshots, reports, the studies
of `bfpa race` and the user's own files stay behind.

A *part* is some runs, with a Parquet file of one name in each dataset, such as `runs` or `traces`.
A run's *logs* are its rows in the datasets other than `runs`. The *manifest* is a folder's record of its commands.
"""

import json
import logging
from collections.abc import Callable, Collection, Sequence
from pathlib import Path, PurePath
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath, copy_tree, distinct_paths, write_bytes
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.checkpoints import checkpoint_paths
from bfpa_ray.runner.results.datasets import (
    DATASETS,
    MEASUREMENT_DETAILS,
    part_path,
    part_paths,
    read_part,
    read_parts,
    run_ids_in,
    stored_parts,
    write_part,
)
from bfpa_ray.runner.results.folder import claim, explaining_write_errors, is_empty, read_manifest, write_manifest
from bfpa_ray.runner.results.labels import add_labels, pooled_labels, read_labels
from bfpa_ray.runner.results.merge_index import Merged, MergeIndex
from bfpa_ray.runner.results.schema import (
    FAILURES,
    FORMAT_VERSION,
    KEPT,
    LOG_DATASETS,
    MANIFEST,
    MERGING,
    NUMBERS,
    RUNS,
    STUDY_SUMMARY,
    SWEEP_CELLS,
)
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.results.sweep_runs import SweepRuns

log = logging.getLogger(__name__)


def merge_folders(folders: Sequence[StoragePath], out: StoragePath, selection: Selection) -> Merged:
    """Copy each chosen run of some folders into `out`, once. The folders are only read.

    `selection` is the conditions of --where, and is false if there are none. `Merged` has the counts of the runs.
    """
    folders = distinct_paths(folders)
    manifests = [read_manifest(folder) for folder in folders]
    _check_folders(folders, out)
    labels = pooled_labels([read_labels(folder) for folder in folders])
    index = MergeIndex({SweepRuns(folder): stored_parts(folder) for folder in folders}, selection, labels)
    selection.check(index.merged.runs)
    with claim(out) as check_lock, explaining_write_errors(out):
        _refuse_taken(out)  # Another command may have written there since the first look.
        # Until the manifest is whole, the folder cannot be mistaken for all the runs.
        write_manifest(out, {"format": FORMAT_VERSION, MERGING: True})
        _delete_parts(out)
        settings, instances = _copy_runs(index, out, check_lock)
        add_labels(out, {as_json: label for as_json, label in labels.items() if as_json in settings or not selection})
        _copy_failures(folders, out, index, selection, labels)
        if not selection:
            _copy_checkpoints(folders, out, index)  # A checkpoint does not say which setting it is of.
            _copy_measurements(folders, out)
        experiments = _experiments(manifests, selection, instances)
        _copy_kept_files(folders, out, needed_by=experiments if selection else None)
        write_manifest(out, {"format": FORMAT_VERSION, "experiments": experiments})
    return index.merged


def _check_folders(folders: Sequence[StoragePath], out: StoragePath) -> None:
    if not folders:
        raise InputError("Give the results folders to merge.")
    for folder in folders:
        if PurePath(str(out.resolve())).is_relative_to(str(folder.resolve())):
            raise InputError(f"{out}: is part of {folder}, which a merge never changes. Choose another {spell('out')}.")
        if ((folder / STUDY_SUMMARY).exists() or part_paths(folder, "trials")) and not (folder / SWEEP_CELLS).exists():
            raise InputError(f"{folder}: holds a study, whose runs were chosen by how they went. It cannot be merged.")
        _refuse_unpaired_logs(folder)
    _refuse_taken(out)


def _refuse_taken(out: StoragePath) -> None:
    was_cut_short = (out / MANIFEST).is_file() and MERGING.encode() in (out / MANIFEST).read_bytes()[:100]
    if out.is_dir() and not is_empty(out) and not was_cut_short:
        raise InputError(f"{out}: is not empty. A merge makes a new folder; to add to this one, name it as an input.")


def _refuse_unpaired_logs(folder: StoragePath) -> None:
    """Refuse a folder whose files were renamed or joined, since a run's rows are looked for under one name."""
    runs = part_paths(folder, "runs")
    names = {path.name for path in runs}
    unpaired = [path for dataset in LOG_DATASETS for path in part_paths(folder, dataset) if path.name not in names]
    if not unpaired:
        return
    stored = run_ids_in(runs)
    for path in unpaired:
        if pc.any(pc.is_in(run_ids_in([path]), stored)).as_py():
            raise InputError(
                f"{path}: has rows of stored runs, but runs/ has no file of that name, so a merge would lose them. "
                "Put the rows into a file with the same name as the one that has their runs."
            )


def _delete_parts(out: StoragePath) -> None:
    """Delete the parts that a merge which was cut short has left."""
    for dataset in DATASETS:
        for path in (out / dataset).glob("part-*.parquet"):
            path.unlink()


def _copy_runs(
    index: MergeIndex, out: StoragePath, check_lock: Callable[[], None]
) -> tuple[set[str], set[tuple[str, str]]]:
    """Write the chosen runs with their logs.

    Returns:
        The JSON of their settings, and the names and hashes of their instances.
    """
    settings: set[str] = set()
    instances: set[tuple[str, str]] = set()
    for number, source_number in enumerate(index.chosen_parts()):
        check_lock()
        for dataset, rows in index.tables_of(source_number):
            write_part(part_path(out, dataset, number), rows)
            if dataset == "runs":
                settings.update(rows["settings"].unique().to_pylist())
                instances.update(_instances_in(rows))
    if not index.merged.runs:
        write_part(part_path(out, "runs"), RUNS.empty_table())
    return settings, instances


def _instances_in(runs: pa.Table) -> set[tuple[str, str]]:
    distinct = runs.group_by(["instance", "instance_hash"]).aggregate([])
    return {(row["instance"], row["instance_hash"]) for row in distinct.to_pylist()}


def _copy_failures(
    folders: Sequence[StoragePath], out: StoragePath, index: MergeIndex, selection: Selection, labels: dict[str, str]
) -> None:
    """Copy the failures of the chosen runs that no folder has finished."""
    failures: dict[str, dict[str, Any]] = {}
    for folder in folders:
        for part in read_parts(folder, "failures", FAILURES.names):
            of_sweep = SweepRuns(folder).among_failures(part)
            chosen = of_sweep.filter(selection.matches(of_sweep, labels)).to_pylist()
            failures |= {row["run_id"]: row for row in chosen if not index.has(row["run_id"])}
    if failures:
        write_part(part_path(out, "failures"), pa.Table.from_pylist(list(failures.values()), FAILURES))


def _copy_checkpoints(folders: Sequence[StoragePath], out: StoragePath, index: MergeIndex) -> None:
    """Copy the checkpoints of the runs that no folder has finished."""
    for folder in folders:
        for path in checkpoint_paths(folder):
            if not index.has(path.stem) and not _leads_elsewhere(path):
                write_bytes(out / "checkpoints" / path.name, path.read_bytes())


def _leads_elsewhere(path: StoragePath) -> bool:
    return path.name == ".." or (isinstance(path, Path) and path.is_symlink())


def _copy_measurements(folders: Sequence[StoragePath], out: StoragePath) -> None:
    """Copy what `bfpa scale` has measured, numbered in the order of the folders. Each measurement stays apart."""
    for dataset, details in MEASUREMENT_DETAILS.items():
        measurements = [(folder, path) for folder in folders for path in part_paths(folder, dataset)]
        for number, (folder, path) in enumerate(measurements):
            for name in (details, dataset):
                source = folder / name / path.name
                if source.exists():
                    write_part(part_path(out, name, number), _numbered(read_part(source), number))


def _numbered(rows: pa.Table, measurement: int) -> pa.Table:
    if "measurement" not in rows.column_names:
        return rows
    numbers = pa.array([measurement] * len(rows), rows["measurement"].type)
    return rows.set_column(rows.column_names.index("measurement"), "measurement", numbers)


def _copy_kept_files(folders: Sequence[StoragePath], out: StoragePath, needed_by: list[dict[str, Any]] | None) -> None:
    """Copy what the folders keep for a repeat: all of it, or only what some experiments name."""
    named = json.dumps(needed_by)
    for folder in folders:
        try:
            places = (folder / KEPT).iterdir() if (folder / KEPT).is_dir() else ()
            for place in places:
                is_needed = needed_by is None or f"{KEPT}/{place.name}" in named
                if is_needed and not _leads_elsewhere(place):
                    copy_tree(place, out / KEPT / place.name)
        except PermissionError as error:
            if not Path(error.filename or "").is_relative_to(str(folder)):
                raise
            log.warning("%s is for its owner alone, and is not copied. A repeat will ask for it.", folder / KEPT)


def _experiments(
    manifests: Sequence[dict[str, Any]], selection: Selection, instances: Collection[tuple[str, str]]
) -> list[dict[str, Any]]:
    """Pool the records of the commands. `instances` are the names and hashes of those that have merged runs."""
    entries = [entry for manifest in manifests for entry in manifest.get("experiments", ()) if "study" not in entry]
    if selection:
        entries = [entry | {"where": entry.get("where", []) + selection.clauses} for entry in entries]
        narrowed = (_without_other_instances(entry, instances) for entry in entries)
        entries = [entry for entry in narrowed if entry]
    distinct = {json.dumps(entry, sort_keys=True): entry for entry in entries}
    return list(distinct.values())


def _without_other_instances(entry: dict[str, Any], instances: Collection[tuple[str, str]]) -> dict[str, Any] | None:
    """Take from a command's record the kept arrays of other instances. Return None if all of its are others."""
    if "instances" not in entry:
        return entry
    chosen = [record for record in entry["instances"] if (record["name"], record["hash"]) in instances]
    if not chosen:
        return None
    return entry | {"instances": [record for record in entry["instances"] if NUMBERS not in record or record in chosen]}
