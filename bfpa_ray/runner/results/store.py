"""Writing runs as they finish, so that each is stored exactly once whatever happens.

Other programs list a dataset's files and then open each, some more than once. So a file that they can see is never
replaced or deleted. Runs are first saved as pending pieces, and from time to time those become a new *part*, which is
a file of the same name in each dataset. `runs` is written last, and decides whether a part exists. On a large cluster
parts fill up between two flushes, so most runs are written only once.
"""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath, for_each, write_bytes
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.results import datasets
from bfpa_ray.runner.results.checkpoints import Checkpoints
from bfpa_ray.runner.results.datasets import part_path, part_paths, read_part, read_parts, run_ids_in, write_part
from bfpa_ray.runner.results.encoding import Encoded, Files, decode, decoded_size, parquet_file, parquet_files
from bfpa_ray.runner.results.folder import claim, record, writing
from bfpa_ray.runner.results.pending import part_of, piece_paths, read_pieces, write_piece
from bfpa_ray.runner.results.run_index import RunIndex
from bfpa_ray.runner.results.schema import BESIDE_RUNS, FAILURES, PENDING, RUN_DATASETS

PART_BYTES = 48 * 1024**2  # Of its rows in memory.
_MOST_PARTS_QUEUED = 2
# Both pauses grow with the time that a command has taken, which keeps the files of a long one few.
_SECONDS_TO_FLUSH = (1.0, 5.0)
_SHARE_TO_FLUSH = 0.1
_SECONDS_TO_PUBLISH = (2.0, 3600.0)
_SHARE_TO_PUBLISH = 0.25


@contextmanager
def open_store(folder: StoragePath, *descriptions: dict[str, Any]) -> Iterator["Store"]:
    with claim(folder) as check_hold:
        with writing(folder):
            commands_before = record(folder, descriptions)
            store = Store(folder, check_hold, commands_before)
        try:
            yield store
        finally:
            store.close()


@dataclass(eq=False)
class Part:
    """The runs of a part that is not yet published."""

    number: int
    batches: list[Encoded] = field(default_factory=list)
    size: int = 0
    saved: int = 0  # How many of the batches are in pieces.
    pieces: list[StoragePath] = field(default_factory=list)


class Store:
    def __init__(self, folder: StoragePath, check_hold: Callable[[], None], commands_before: Sequence[Any]) -> None:
        self.folder = folder
        self._check_hold = check_hold
        self._commands_before = list(commands_before)
        self.checkpoints = Checkpoints(folder)
        self._failures = {row["run_id"]: row for part in read_parts(folder, "failures") for row in part.to_pylist()}
        self._failed_cells = {cell_and_replicate(run_id)[0] for run_id in self._failures}
        self._failures_changed = False
        self._settled: list[str] = []  # Finished runs, whose checkpoint or failure can go once they are saved.
        self._sealed: list[Part] = []
        self._writer = ThreadPoolExecutor(1, "bfpa-writer")
        self._queued = dict[Part, Future[None]]()
        self.on_flush: Callable[[], None] = lambda: None
        self._open = Part(self._recover())
        self.run_index = RunIndex.of(folder)  # As it was when the folder was opened.
        for run_id in (*self._failures, *self.checkpoints):
            cell, replicate = cell_and_replicate(run_id)
            self._settled += [run_id] * (replicate in self.run_index.replicates_of(cell))
        self._opened = self._flushed = self._published = time.monotonic()

    @contextmanager
    def writing(self) -> Iterator[None]:
        with writing(self.folder):
            self._check_hold()
            yield

    def has_runs_of(self, key: str) -> bool:
        """Tell whether the folder has runs, even unfinished ones, of a problem's hash or an algorithm's reference."""
        # A checkpoint does not say what it is of, but its command does.
        if any(self.checkpoints) and key in json.dumps(self._commands_before):
            return True
        for part in read_parts(self.folder, "runs", ["instance_hash", "settings"]):
            if any(key in text for column in part.columns for text in column.unique().to_pylist()):
                return True
        return False

    def add(self, batch: Encoded, runs: Iterable[tuple[str, Sequence[int]]]) -> None:
        """Add a batch of finished runs. `runs` are the batch's cells, with their replicates."""
        self._open.batches.append(batch)
        self._open.size += decoded_size(batch)
        for cell, replicates in runs:
            if cell in self._failed_cells or self.checkpoints.replicates_of(cell):
                self._settled += [f"{cell}-{replicate}" for replicate in replicates]

    def add_failure(self, row: dict[str, Any]) -> None:
        self._failures[row["run_id"]] = row
        self._failures_changed = True

    def flush_if_due(self) -> None:
        self._take_note_of_writes()
        if self._is_due(self._flushed, _SECONDS_TO_FLUSH, _SHARE_TO_FLUSH):
            self.flush()

    def flush(self) -> None:
        """Make all that was added safe."""
        self._flushed = time.monotonic()
        with self.writing():
            for part in (*self._sealed, self._open):
                if unsaved := part.batches[part.saved :]:
                    part.pieces.append(write_piece(self.folder, part.number, len(part.pieces), unsaved))
                    part.saved = len(part.batches)
            self.on_flush()
            self._settle()

    def seal_if_due(self) -> Part | None:
        """Return the part that is to be published now, if any. Someone else may make its files."""
        is_due = self._open.size >= PART_BYTES or self._is_due(self._published, _SECONDS_TO_PUBLISH, _SHARE_TO_PUBLISH)
        return self.seal() if self._open.batches and is_due else None

    def seal(self) -> Part:
        self._sealed.append(self._open)
        self._open = Part(self._open.number + 1)
        self._published = time.monotonic()
        return self._sealed[-1]

    def publish(self, part: Part, files: Files | None = None) -> None:
        self._write(part, files)
        self._retire(part)

    def publish_soon(self, part: Part, files: Files | None) -> None:
        """Write a part on another thread, so that workers get their next batches while the storage takes its time."""
        self._queued[part] = self._writer.submit(self._write, part, files)
        self._take_note_of_writes()

    def close(self) -> None:
        self._writer.shutdown()
        for part, write in self._queued.items():
            if not write.exception():  # Otherwise it is tried once more.
                self._retire(part)
        self.seal()
        for part in list(self._sealed):
            self.publish(part)
        with self.writing():
            self._settle()
            datasets.publish_tables(self.folder)
        if isinstance(self.folder, Path):
            with suppress(OSError):
                (self.folder / PENDING).rmdir()

    def _write(self, part: Part, files: Files | None) -> None:
        with self.writing():
            for dataset, content in (files or parquet_files(part.batches)).items():
                write_bytes(part_path(self.folder, dataset, part.number), content)

    def _retire(self, part: Part) -> None:
        self._sealed.remove(part)
        with writing(self.folder):
            for_each(lambda piece: piece.unlink(missing_ok=True), part.pieces)

    def _take_note_of_writes(self) -> None:
        """Raise what the finished writes raised, and wait if they fall behind."""
        for part, write in list(self._queued.items()):
            if write.done() or len(self._queued) > _MOST_PARTS_QUEUED:
                write.result()
                del self._queued[part]
                self._retire(part)

    def _is_due(self, last: float, seconds: tuple[float, float], share: float) -> bool:
        return time.monotonic() - last >= min(max(seconds[0], share * (last - self._opened)), seconds[1])

    def _settle(self) -> None:
        for run_id in self._settled:
            self.checkpoints.discard(run_id)
            self._failures_changed |= self._failures.pop(run_id, None) is not None
        self._settled.clear()
        if self._failures_changed:
            datasets.keep_table(self.folder, "failures", pa.Table.from_pylist([*self._failures.values()], FAILURES))
            self._failures_changed = False

    def _recover(self) -> int:
        """Clear up after a crash, and return the number of the next part."""
        folder = self.folder
        paths = part_paths(self.folder, "runs")
        beside = [path for dataset in BESIDE_RUNS for path in part_paths(folder, dataset)]
        beside = self._drop_rows_without_run(beside, paths)
        for dataset in () if paths else ("traces", "runs"):  # So that they open from the first moment.
            if not (folder / dataset / datasets.EMPTY).exists():
                write_bytes(folder / dataset / datasets.EMPTY, parquet_file(RUN_DATASETS[dataset].empty_table()))
        number = max((datasets.number_of(path) for path in paths + beside), default=-1) + 1
        if pieces := piece_paths(folder):
            # No lower than any piece's, so that those which a crash leaves are known to be in it.
            batches = read_pieces(pieces)
            number = max(number, part_of(pieces[-1]))
            stored = datasets.run_ids_beside(pieces, paths)
            for dataset in RUN_DATASETS:
                if len(rows := datasets.without_runs(decode(batches, dataset), stored)):
                    write_part(part_path(folder, dataset, number), rows)
            for_each(lambda piece: piece.unlink(missing_ok=True), pieces)
            number += part_path(folder, "runs", number).exists()
        return number

    def _drop_rows_without_run(self, beside: list[StoragePath], runs: list[StoragePath]) -> list[StoragePath]:
        """Drop from the files beside `runs` the rows whose run was never stored. Return the files that remain.

        A crash leaves a part that `runs` lacks. And the first release made its last part grow, one dataset after the
        other. Only run_ids decide, since a user may have joined or renamed the files of `runs`.
        """
        names = {path.name for path in runs}
        suspects = [path for path in beside if path.name not in names and datasets.number_of(path) >= 0]
        if runs:
            last_ids = run_ids_in(runs[-1:])
            for path in beside:
                if (
                    path.name == runs[-1].name
                    and not pc.all(pc.is_in(run_ids_in([path]), last_ids), min_count=0).as_py()
                ):
                    suspects.append(path)
        stored = run_ids_in(runs if suspects else [])
        remaining = list(beside)
        for path in suspects:
            rows = read_part(path)
            rows_of_runs = rows.filter(pc.is_in(rows["run_id"], stored))
            if not len(rows_of_runs):
                path.unlink()
                remaining.remove(path)
            elif len(rows_of_runs) < len(rows):
                write_part(path, rows_of_runs)
        return remaining
