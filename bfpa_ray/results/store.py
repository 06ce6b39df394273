"""Writing runs as they finish, so that each is stored exactly once whatever happens.

Runs gather in the open *part*, a file of the same name in each dataset. A flush replaces those
files with longer ones, `runs` last, and a full part is never touched again. A crash between two of
the replacements leaves rows without a run; they are dropped when the folder is next opened.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.results.checkpoints import Checkpoints
from bfpa_ray.results.datasets import part_path, part_paths, read_part, read_parts, rows_by_value, write_part
from bfpa_ray.results.folder import claim, writing
from bfpa_ray.results.schema import FAILURES, RUN_DATASETS

PART_RUNS = 5000
PART_BYTES = 64 * 1024**2
_BESIDE_RUNS = RUN_DATASETS.keys() - {"runs"}
_LEAST_SECONDS_BETWEEN_FLUSHES = 1.0
_SHARE_OF_TIME_FLUSHING = 0.02


@contextmanager
def open_store(folder: Path, description: dict[str, Any]) -> Iterator["Store"]:
    with claim(folder, description):
        with writing(folder):
            store = Store(folder)
        try:
            yield store
        finally:
            store.flush()


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.checkpoints = Checkpoints(folder)
        self._failures = {row["run_id"]: row for part in read_parts(folder, "failures") for row in part.to_pylist()}
        self._failures_changed = self._runs_changed = False
        self._next_flush = 0.0
        self._done: dict[str, list[np.ndarray]] = {}
        self._part = 0
        self._begin_part()
        self._take_stock()

    def missing(self, cell_id: str, replicates: range) -> Sequence[int]:
        """The replicates that were not stored when the folder was opened."""
        if cell_id not in self._done:
            return replicates
        wanted = np.arange(replicates.start, replicates.stop)
        return np.setdiff1d(wanted, np.concatenate(self._done[cell_id])).tolist()

    def has_begun(self, cell_id: str) -> bool:
        return cell_id in self._done or bool(self.checkpoints.replicates_of(cell_id))

    def count_without(self, dataset: str, cell_ids: set[str], replicates: int) -> int:
        """How many of the stored runs of these cells have no rows in a dataset."""
        parts = read_parts(self.folder, dataset, ["run_id"])
        with_rows = {run_id for part in parts for run_id in part["run_id"].unique().to_pylist()}
        stored = ((cell, one) for cell in cell_ids & self._done.keys() for one in np.concatenate(self._done[cell]))
        return sum(one < replicates and f"{cell}-{one}" not in with_rows for cell, one in stored)

    def add(self, batches: dict[str, pa.RecordBatch]) -> None:
        for dataset, batch in batches.items():
            self._batches[dataset].append(batch)
            self._bytes += batch.get_total_buffer_size()
        self._runs += len(batches["runs"])
        self._runs_changed = True
        if self._runs >= PART_RUNS or self._bytes >= PART_BYTES:
            self.flush()
            self._part += 1
            self._begin_part()

    def add_failure(self, row: dict[str, Any]) -> None:
        self._failures[row["run_id"]] = row
        self._failures_changed = True

    def flush_if_due(self) -> None:
        if time.monotonic() >= self._next_flush:
            self.flush()

    def flush(self) -> None:
        if not self._runs_changed and not self._failures_changed:
            return
        started = time.monotonic()
        with writing(self.folder):
            if self._runs_changed:
                self._write_part()
            if self._failures_changed:
                write_part(
                    part_path(self.folder, "failures"),
                    pa.Table.from_pylist([*self._failures.values()], FAILURES),
                )
        self._failures_changed = self._runs_changed = False
        pause = (time.monotonic() - started) / _SHARE_OF_TIME_FLUSHING
        self._next_flush = started + min(30.0, max(_LEAST_SECONDS_BETWEEN_FLUSHES, pause))

    def _begin_part(self) -> None:
        self._batches: dict[str, list[pa.RecordBatch]] = {dataset: [] for dataset in RUN_DATASETS}
        self._runs = self._bytes = 0

    def _write_part(self) -> None:
        for dataset, schema in RUN_DATASETS.items():
            batches = self._batches[dataset]
            if len(batches) > 64:  # Many small batches are slow to write, and would be so at every flush.
                batches[:] = pa.Table.from_batches(batches).combine_chunks().to_batches()
            if batches or dataset == "runs":
                write_part(part_path(self.folder, dataset, self._part), pa.Table.from_batches(batches, schema))
        for batch in self._batches["runs"]:
            self._forget_unfinished(batch["run_id"])

    def _forget_unfinished(self, run_ids: pa.Array) -> None:
        if self._failures or self.checkpoints:
            finished = set(run_ids.to_pylist())
            self.checkpoints.discard(finished)
            for run_id in finished & self._failures.keys():
                del self._failures[run_id]
                self._failures_changed = True

    def _take_stock(self) -> None:
        paths = part_paths(self.folder, "runs")
        for path in paths:
            runs = read_part(path, ["run_id", "cell", "replicate"])
            for cell, rows in rows_by_value(runs["cell"]):
                self._done.setdefault(cell, []).append(runs["replicate"].to_numpy()[rows].astype(np.int32))
            self._forget_unfinished(runs["run_id"])
            if path == paths[-1]:
                self._drop_rows_without_run(path.name, runs["run_id"])
            number = path.stem.removeprefix("part-")
            if number.isdigit():
                self._part = max(self._part, int(number) + (len(runs) > 0))
        for dataset in _BESIDE_RUNS:
            for path in (self.folder / dataset).glob("part-*.parquet"):
                if not (self.folder / "runs" / path.name).exists():
                    path.unlink()
        if not paths:
            self._write_part()  # An empty file, so that the dataset opens from the first moment.

    def _drop_rows_without_run(self, name: str, run_ids: pa.ChunkedArray) -> None:
        for path in (self.folder / dataset / name for dataset in _BESIDE_RUNS):
            if path.exists():
                table = read_part(path)
                kept = table.filter(pc.is_in(table["run_id"], run_ids.combine_chunks()))
                if len(kept) < len(table):
                    write_part(path, kept)
