"""Pooling the runs of some folders into a new one. It holds one part at a time, and a few bytes for each run."""

import json
from collections.abc import Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.arrays import Indices, Mask
from bfpa_ray.errors import InputError, counted
from bfpa_ray.experiment.cell import cell_and_replicate
from bfpa_ray.files import StoragePath, copy_tree, distinct_paths, for_each, write_bytes
from bfpa_ray.results.checkpoints import checkpoint_paths
from bfpa_ray.results.datasets import (
    DATASETS,
    SCHEMAS,
    StoredPart,
    column_names,
    part_path,
    part_paths,
    read_parts,
    stored_parts,
    write_part,
)
from bfpa_ray.results.folder import claim, is_empty, read_manifest, write_manifest, writing
from bfpa_ray.results.labels import add_labels, pooled_labels, read_labels
from bfpa_ray.results.schema import (
    BESIDE_RUNS,
    FAILURES,
    FORMAT_VERSION,
    KEPT,
    MANIFEST,
    MERGING,
    RUN_DATASETS,
    RUNS,
    STUDY_SUMMARY,
)
from bfpa_ray.results.selection import Selection
from bfpa_ray.wording import logger

_REPLICATE_BITS = 32

log = logger(__name__)


class Merged(NamedTuple):
    runs: int
    repeated: int  # The further copies of runs, which were dropped.
    left_out: int  # The rows that the selection did not choose.


def merge_folders(folders: Sequence[StoragePath], out: StoragePath, selection: Selection) -> Merged:
    """Copy each chosen run of some folders into `out`, once. The folders are only read."""
    folders = distinct_paths(folders)
    manifests = [*map(read_manifest, folders)]
    _check(folders, out)
    labels = pooled_labels([*map(read_labels, folders)])
    index = _Index([part for folder in folders for part in stored_parts(folder)], selection, labels)
    selection.check(index.merged.runs)
    with claim(out) as check_hold, writing(out):
        # Until the manifest is whole, the folder cannot be mistaken for all the runs.
        write_manifest(out, {"format": FORMAT_VERSION, MERGING: True})
        for path in (path for dataset in SCHEMAS for path in (out / dataset).glob("*.parquet")):
            path.unlink()
        settings: set[str] = set()
        for number, (part, kept) in enumerate(index.kept_parts()):
            check_hold()
            settings |= _copy(part, kept, out, number)
        if not index.merged.runs:
            write_part(part_path(out, "runs"), RUNS.empty_table())
        add_labels(out, {text: label for text, label in labels.items() if text in settings or not selection})
        _copy_the_unfinished(folders, out, index, selection, labels)
        for folder in folders:
            copy_tree(folder / KEPT, out / KEPT)
        write_manifest(out, {"format": FORMAT_VERSION, "experiments": _experiments(manifests, selection)})
    return index.merged


class _Index:
    """Which rows of which parts go into the merged folder."""

    def __init__(self, parts: list[StoredPart], selection: Selection, labels: dict[str, str]) -> None:
        self._parts, self._cells, self._chosen = parts, dict[str, int](), list[Mask]()
        keys = [np.zeros(0, np.int64)]
        for part in parts:
            runs = part.read("runs", sorted({"cell", "replicate", *(selection.columns() if selection else ())}))
            self._chosen.append(selection.matches(runs, labels))
            keys.append(self._keys_of(runs)[self._chosen[-1]])
        self._keys, copies = np.unique(np.concatenate(keys), return_counts=True)
        chosen, rows = int(copies.sum()), sum(map(len, self._chosen))
        self.merged = Merged(len(self._keys), chosen - len(self._keys), rows - chosen)
        if self.merged.repeated:
            self._drop_copies(self._keys[copies > 1])

    def kept_parts(self) -> list[tuple[StoredPart, Mask]]:
        return [(part, kept) for part, kept in zip(self._parts, self._chosen, strict=True) if kept.any()]

    def has(self, run_id: str) -> bool:
        cell, replicate = cell_and_replicate(run_id)
        key = self._cells.get(cell, -1) << _REPLICATE_BITS | replicate
        return key in self._keys[np.searchsorted(self._keys, key) :][:1]

    def _keys_of(self, runs: pa.Table) -> Indices:
        """Give each run a number that stands for its run_id."""
        cells = runs["cell"].combine_chunks().dictionary_encode()
        codes = [self._cells.setdefault(cell, len(self._cells)) for cell in cells.dictionary.to_pylist()]
        return np.array(codes, np.int64)[cells.indices.to_numpy()] << _REPLICATE_BITS | runs["replicate"].to_numpy()

    def _drop_copies(self, repeated: Indices) -> None:
        """Keep one copy of each repeated run: the first of those that have rows in the most datasets."""
        most, owner = np.full(len(repeated), -1, np.int8), np.zeros((2, len(repeated)), np.int32)
        low, high = np.full(len(repeated), np.inf), np.full(len(repeated), -np.inf)
        for number, (part, chosen) in enumerate(zip(self._parts, self._chosen, strict=True)):
            runs = part.read("runs", ["run_id", "cell", "replicate", "cost"])
            keys = self._keys_of(runs)
            places = np.searchsorted(repeated, keys).clip(max=len(repeated) - 1)
            rows = np.flatnonzero(chosen & (repeated[places] == keys))
            if not len(rows):
                continue
            places, run_ids, costs = places[rows], runs["run_id"].take(rows), runs["cost"].to_numpy()[rows]
            held = (part.read(dataset, ["run_id"])["run_id"].unique() for dataset in BESIDE_RUNS)
            richness = np.sum([pc.is_in(run_ids, one).to_numpy() for one in held], axis=0)
            is_better = richness > most[places]
            most[places[is_better]], owner[1, places[is_better]] = richness[is_better], rows[is_better]
            owner[0, places[is_better]] = number
            np.minimum.at(low, places, costs)
            np.maximum.at(high, places, costs)
            chosen[rows] = False
        for number, chosen in enumerate(self._chosen):
            chosen[owner[1, owner[0] == number]] = True
        if differing := int((low < high).sum()):
            log.warning(
                "The copies of %s have different costs, as under a time limit. One copy of each is kept, by the order "
                "of the folders and not by its cost.",
                counted(differing, "run"),
            )


def _check(folders: Sequence[StoragePath], out: StoragePath) -> None:
    if not folders:
        raise InputError("Give the results folders to merge.")
    for folder in folders:
        if PurePath(str(out.resolve())).is_relative_to(str(folder.resolve())):
            raise InputError(f"{out}: is part of {folder}, which a merge never changes. Choose another --out.")
        if (folder / STUDY_SUMMARY).exists():
            raise InputError(f"{folder}: holds a study, whose runs were chosen by how they went. It cannot be merged.")
        if others := [name for name in DATASETS if name not in SCHEMAS and part_paths(folder, name)]:
            log.warning("%s: its runs are merged, but not its %s.", folder, " or ".join(others))
        added = {name for names in for_each(column_names, part_paths(folder, "runs")) for name in names}
        if added := {name for name in added - {*RUNS.names} if not name.startswith("__index_level_")}:
            log.warning(
                "%s: the columns that were added to its runs are not merged: %s.", folder, ", ".join(sorted(added))
            )
    was_cut_short = (out / MANIFEST).is_file() and MERGING.encode() in (out / MANIFEST).read_bytes()[:100]
    if out.is_dir() and not is_empty(out) and not was_cut_short:
        raise InputError(f"{out}: is not empty. A merge makes a new folder; to add to this one, name it as an input.")


def _copy(part: StoredPart, kept: Mask, out: StoragePath, number: int) -> set[str]:
    """Copy some runs of a part, with their rows in every dataset. Return their settings."""
    runs = part.read("runs", RUNS.names).filter(kept)
    for dataset in BESIDE_RUNS:
        rows = part.read(dataset, RUN_DATASETS[dataset].names)
        is_kept = pc.is_in(rows["run_id"], runs["run_id"].combine_chunks())
        if pc.any(is_kept).as_py():
            write_part(part_path(out, dataset, number), rows if pc.all(is_kept).as_py() else rows.filter(is_kept))
    write_part(part_path(out, "runs", number), runs)
    return set(runs["settings"].unique().to_pylist())


def _copy_the_unfinished(
    folders: Sequence[StoragePath], out: StoragePath, index: _Index, selection: Selection, labels: dict[str, str]
) -> None:
    """Copy the failures and the checkpoints of the runs that no folder has finished."""
    parts = [part for folder in folders for part in read_parts(folder, "failures", FAILURES.names)]
    chosen = (row for part in parts for row in part.filter(selection.matches(part, labels)).to_pylist())
    if failures := {row["run_id"]: row for row in chosen if not index.has(row["run_id"])}:
        write_part(part_path(out, "failures"), pa.Table.from_pylist([*failures.values()], FAILURES))
    for folder in () if selection else folders:  # A checkpoint does not say which setting it is of.
        for path in checkpoint_paths(folder):
            if not index.has(path.stem) and not (isinstance(path, Path) and path.is_symlink()):
                write_bytes(out / "checkpoints" / path.name, path.read_bytes())


def _experiments(manifests: Sequence[dict[str, Any]], selection: Selection) -> list[dict[str, Any]]:
    entries = [entry for manifest in manifests for entry in manifest.get("experiments", ())]
    if selection:
        entries = [entry | {"where": entry.get("where", []) + selection.clauses} for entry in entries]
    return list({json.dumps(entry, sort_keys=True): entry for entry in entries}.values())
