"""The latest saved state of each unfinished run of a results folder.

A *cell* is an instance with a setting and a seed.
"""

import math
import time
from collections.abc import Collection, Iterator

from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.results.snapshot_files import read_snapshot, snapshot_paths, write_snapshot
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.islands.snapshot import Snapshot

SECONDS_BETWEEN_SAVES = 20.0


def checkpoint_paths(folder: StoragePath) -> list[StoragePath]:
    """List the checkpoints of a results folder. Each is named after its run_id."""
    return snapshot_paths(folder / "checkpoints")


class Checkpoints:
    """The checkpoints of a results folder. Iterating gives the run_ids that have one."""

    def __init__(self, folder: StoragePath) -> None:
        self._folder = folder / "checkpoints"
        self._saved_at: dict[str, dict[int, float]] = {}  # Seconds of the monotonic clock, by cell id and replicate.
        for path in checkpoint_paths(folder):
            cell, replicate = cell_and_replicate(path.stem)
            self._saved_at.setdefault(cell, {})[replicate] = -math.inf

    def __iter__(self) -> Iterator[str]:
        return (f"{cell}-{replicate}" for cell, replicates in self._saved_at.items() for replicate in replicates)

    def replicates_of(self, cell_id: str) -> Collection[int]:
        """Return those of a cell's replicates that have a checkpoint."""
        return self._saved_at.get(cell_id, ())

    def save(self, run_id: str, snapshot: Snapshot, urgent: bool = False) -> None:
        """Save a run's state, if that is `urgent` or was not done within SECONDS_BETWEEN_SAVES."""
        cell, replicate = cell_and_replicate(run_id)
        saved_at = self._saved_at.setdefault(cell, {})
        age = time.monotonic() - saved_at.get(replicate, -math.inf)
        if urgent or age >= SECONDS_BETWEEN_SAVES:
            write_snapshot(self._path(run_id), snapshot)
            saved_at[replicate] = time.monotonic()

    def load(self, run_id: str, settings: Settings) -> Snapshot | None:
        """Read a run's checkpoint. Return None if it has none, or a damaged one."""
        return read_snapshot(self._path(run_id), settings)

    def discard(self, run_id: str) -> None:
        """Delete a run's checkpoint, if it has one."""
        cell, replicate = cell_and_replicate(run_id)
        if replicate in self.replicates_of(cell):
            del self._saved_at[cell][replicate]
            self._path(run_id).unlink(missing_ok=True)

    def _path(self, run_id: str) -> StoragePath:
        return self._folder / f"{run_id}.npz"
