"""Writing runs as they finish, so that each is stored exactly once whatever happens.

Other programs list a dataset's files and then open each, some more than once. So a file that they can see is never
replaced or deleted. Runs are first saved in small pending files, the *pieces*. From time to time those become a new
*part*, which is a file of the same name in each dataset. `runs` is written last, and decides whether a part exists. On
a large cluster parts fill up between two flushes, so most runs are written only once.

Other programs see only the parts, so they may be behind by a fifth of the time that the command has taken, and by an
hour at most. This package's own readers see the pieces too.

A *cell* is an instance with a setting and a seed.
"""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from bfpa_ray.core.files import StoragePath, write_bytes
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.results.checkpoints import Checkpoints
from bfpa_ray.runner.results.datasets import (
    part_path,
    publish_replaced_datasets,
    read_parts,
    save_pending_dataset,
)
from bfpa_ray.runner.results.encoding import Encoded, Files, decoded_size, parquet_files
from bfpa_ray.runner.results.folder import claim, explaining_write_errors, record
from bfpa_ray.runner.results.pending import delete_pieces, write_piece
from bfpa_ray.runner.results.recovery import recover
from bfpa_ray.runner.results.run_index import RunIndex
from bfpa_ray.runner.results.schema import FAILURES, PENDING


class _Interval(NamedTuple):
    """A pause that grows with the time that a command has taken, which keeps the files of a long one few."""

    share: float  # Of that time.
    least_seconds: float
    most_seconds: float


PART_BYTES = 48 * 1024**2  # A part is full once its rows take this much memory.
_MOST_PARTS_QUEUED = 2
_FLUSH_INTERVAL = _Interval(share=0.1, least_seconds=1.0, most_seconds=5.0)
_PUBLISH_INTERVAL = _Interval(share=0.25, least_seconds=2.0, most_seconds=3600.0)


@contextmanager
def open_store(folder: StoragePath, *descriptions: dict[str, Any]) -> Iterator["Store"]:
    """Hold a results folder, and record some experiments in it. Whatever was added is published when the block ends."""
    with claim(folder) as check_lock:
        with explaining_write_errors(folder):
            commands_before = record(folder, descriptions)
            store = Store(folder, check_lock, commands_before)
        try:
            yield store
        finally:
            store.close()


@dataclass(eq=False)
class Part:
    """The runs of a part that is not yet published."""

    number: int
    batches: list[Encoded] = field(default_factory=list)
    size: int = 0  # The bytes of its rows in memory.
    saved: int = 0  # How many of the batches are in pieces.
    pieces: list[StoragePath] = field(default_factory=list)


class Store:
    """The writer of a results folder. `open_store` makes one.

    Runs are added to the open part. *Flushing* saves them as pieces, *sealing* closes that part and opens the next, and
    *publishing* writes a sealed part's Parquet files.

    Attributes:
        run_index: The runs that the folder had when it was opened.
        on_flush: Called at each flush, once the runs are safe.
    """

    def __init__(self, folder: StoragePath, check_lock: Callable[[], None], commands_before: Sequence[Any]) -> None:
        self.folder = folder
        self.on_flush: Callable[[], None] = lambda: None
        self._check_lock = check_lock
        self._commands_before = list(commands_before)

        self.checkpoints = Checkpoints(folder)
        self._failures = {row["run_id"]: row for part in read_parts(folder, "failures") for row in part.to_pylist()}
        self._failed_cells = {cell_and_replicate(run_id)[0] for run_id in self._failures}
        self._failures_changed = False

        self._open = Part(recover(folder))
        self._sealed: list[Part] = []
        self._writer = ThreadPoolExecutor(1, "bfpa-writer")
        self._queued: dict[Part, Future[None]] = {}

        self.run_index = RunIndex.of(folder)
        # Finished runs, whose checkpoint or failure can go once they are saved.
        self._finished = [run_id for run_id in (*self._failures, *self.checkpoints) if self._was_stored(run_id)]
        self._opened_at = self._flushed_at = self._sealed_at = time.monotonic()

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Check that this driver still holds the folder. Within the block, a failure to write raises RunError."""
        with explaining_write_errors(self.folder):
            self._check_lock()
            yield

    def has_runs_of(self, key: str) -> bool:
        """Tell whether the folder has runs, even unfinished ones, of a problem's hash or an algorithm's NAME@HASH."""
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
                self._finished += [f"{cell}-{replicate}" for replicate in replicates]

    def add_failure(self, row: dict[str, Any]) -> None:
        """Add a row to `failures`, in place of any earlier one of that run."""
        self._failures[row["run_id"]] = row
        self._failures_changed = True

    def flush_if_due(self) -> None:
        self._collect_writes()
        if self._is_due(self._flushed_at, _FLUSH_INTERVAL):
            self.flush()

    def flush(self) -> None:
        """Make all that was added safe."""
        self._flushed_at = time.monotonic()
        with self.writing():
            for part in (*self._sealed, self._open):
                if unsaved := part.batches[part.saved :]:
                    part.pieces.append(write_piece(self.folder, part.number, len(part.pieces), unsaved))
                    part.saved = len(part.batches)
            self.on_flush()
            self._update_unfinished()

    def seal_if_due(self) -> Part | None:
        """Return the part that is to be published now, if any. Someone else may make its files."""
        is_due = self._open.size >= PART_BYTES or self._is_due(self._sealed_at, _PUBLISH_INTERVAL)
        return self.seal() if self._open.batches and is_due else None

    def seal(self) -> Part:
        """Close the open part and return it. Later runs go into the next."""
        part = self._open
        self._sealed.append(part)
        self._open = Part(part.number + 1)
        self._sealed_at = time.monotonic()
        return part

    def publish(self, part: Part, files: Files | None = None) -> None:
        """Write a sealed part. `files` are its Parquet files, if a worker has made them."""
        self._write(part, files)
        self._mark_published(part)

    def publish_soon(self, part: Part, files: Files | None) -> None:
        """Write a part on another thread, so that workers get their next batches while the storage takes its time."""
        self._queued[part] = self._writer.submit(self._write, part, files)
        self._collect_writes()

    def close(self) -> None:
        """Publish all that was added."""
        self._writer.shutdown()
        for part, write in self._queued.items():
            if not write.exception():  # Otherwise it is tried once more.
                self._mark_published(part)
        self.seal()
        for part in list(self._sealed):
            self.publish(part)
        with self.writing():
            self._update_unfinished()
            publish_replaced_datasets(self.folder)  # Those of failures and trials, which are replaced as a whole.
        if isinstance(self.folder, Path):
            with suppress(OSError):
                (self.folder / PENDING).rmdir()

    def _was_stored(self, run_id: str) -> bool:
        cell, replicate = cell_and_replicate(run_id)
        return replicate in self.run_index.replicates_of(cell)

    def _write(self, part: Part, files: Files | None) -> None:
        with self.writing():
            for dataset, content in (files or parquet_files(part.batches)).items():
                write_bytes(part_path(self.folder, dataset, part.number), content)

    def _mark_published(self, part: Part) -> None:
        """Forget a part whose files are written, and delete its pieces."""
        self._sealed.remove(part)
        with explaining_write_errors(self.folder):
            delete_pieces(part.pieces)

    def _collect_writes(self) -> None:
        """Raise what the finished writes raised, and wait if they fall behind."""
        for part, write in list(self._queued.items()):
            if write.done() or len(self._queued) > _MOST_PARTS_QUEUED:
                write.result()
                del self._queued[part]
                self._mark_published(part)

    def _is_due(self, last: float, interval: _Interval) -> bool:
        """Tell whether an interval has passed since the moment `last`."""
        seconds = interval.share * (last - self._opened_at)
        seconds = min(max(interval.least_seconds, seconds), interval.most_seconds)
        return time.monotonic() - last >= seconds

    def _update_unfinished(self) -> None:
        """Drop the checkpoints and failures of finished runs, which must be safe by now. Save the other failures."""
        for run_id in self._finished:
            self.checkpoints.discard(run_id)
            if run_id in self._failures:
                del self._failures[run_id]
                self._failures_changed = True
        self._finished.clear()
        if self._failures_changed:
            save_pending_dataset(self.folder, "failures", pa.Table.from_pylist(list(self._failures.values()), FAILURES))
            self._failures_changed = False
