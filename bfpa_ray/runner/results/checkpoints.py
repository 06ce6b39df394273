"""The islands of unfinished runs, as plain arrays on disk."""

import io
import math
import re
import time
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from bfpa_ray.core.files import StoragePath, cause_of, write_bytes
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.results.encoding import arrays_in
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.state import FOUND_HERE, STATUS, Island
from bfpa_ray.search.islands.snapshot import Mailbox, RunState, Snapshot, new_mailbox

SECONDS_BETWEEN_SAVES = 20.0
_VERSION = 3
_SNAPSHOT_NAME = re.compile(r"\w+-\d+\.npz")

log = logger(__name__)


def checkpoint_paths(folder: StoragePath) -> list[StoragePath]:
    """List the checkpoints of a results folder. Each is named after its run_id."""
    return snapshot_paths(folder / "checkpoints")


def snapshot_paths(folder: StoragePath) -> list[StoragePath]:
    return [path for path in folder.glob("*.npz") if _SNAPSHOT_NAME.fullmatch(path.name)]


class Checkpoints:
    def __init__(self, folder: StoragePath) -> None:
        self._folder = folder / "checkpoints"
        self._saved_at: dict[str, dict[int, float]] = {}  # By cell and replicate.
        for path in checkpoint_paths(folder):
            cell, replicate = cell_and_replicate(path.stem)
            self._saved_at.setdefault(cell, {})[replicate] = -math.inf

    def __iter__(self) -> Iterator[str]:
        return (f"{cell}-{replicate}" for cell, replicates in self._saved_at.items() for replicate in replicates)

    def replicates_of(self, cell_id: str) -> Collection[int]:
        return self._saved_at.get(cell_id, ())

    def save(self, run_id: str, snapshot: Snapshot, urgent: bool = False) -> None:
        cell, replicate = cell_and_replicate(run_id)
        saved_at = self._saved_at.setdefault(cell, {})
        if urgent or time.monotonic() - saved_at.get(replicate, -math.inf) >= SECONDS_BETWEEN_SAVES:
            write_snapshot(self._path(run_id), snapshot)
            saved_at[replicate] = time.monotonic()

    def load(self, run_id: str, settings: Settings) -> Snapshot | None:
        return read_snapshot(self._path(run_id), settings)

    def discard(self, run_id: str) -> None:
        cell, replicate = cell_and_replicate(run_id)
        if self._saved_at.get(cell, {}).pop(replicate, None) is not None:
            self._path(run_id).unlink(missing_ok=True)

    def _path(self, run_id: str) -> StoragePath:
        return self._folder / f"{run_id}.npz"


def write_snapshot(path: StoragePath, snapshot: Snapshot) -> None:
    np.savez(file := io.BytesIO(), **_arrays_of(snapshot))
    write_bytes(path, file.getvalue())


def read_snapshot(path: StoragePath, settings: Settings) -> Snapshot | None:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return None
    except OSError as error:  # To start again would replace a file that may be sound.
        raise RunError(f"{path}: cannot be read: {cause_of(error)}. That is no sign of damage to it.") from None
    try:
        return _snapshot_of(arrays_in(content), settings)
    except (ValueError, KeyError) as error:
        log.warning("%s cannot be read (%s); that run starts again.", path, error)
        return None


def _arrays_of(snapshot: Snapshot) -> dict[str, Any]:
    """Turn a snapshot into arrays.

    Islands may differ in size, so each of their parts is laid end to end, beside its shapes.
    """
    state = snapshot.state
    islands = [island for _, island in sorted(snapshot.islands.items())]
    arrays = {"progress": [_VERSION, state.last_epoch, state.seconds, state.stop], "migrations": state.migration_log()}
    arrays["censuses"] = state.censuses
    for name, parts in zip(Island._fields, zip(*islands, strict=True), strict=True):
        arrays[name] = np.concatenate([part.ravel() for part in parts])
        arrays[f"{name}_shapes"] = [part.shape for part in parts]
    return arrays | {f"mailbox_{name}": array for name, array in state.mailbox._asdict().items()}


def _snapshot_of(arrays: dict[str, Any], settings: Settings) -> Snapshot:
    version, last_epoch, seconds, stop = arrays["progress"]
    if version > _VERSION:
        raise ValueError(f"it has format {version:g}")
    arrays["status"] = _with_later_fields(arrays["status"])
    if version == 1:
        parts, state = _from_version_1(arrays, settings)
    else:
        parts = [_unravelled(arrays[name], arrays[f"{name}_shapes"]) for name in Island._fields]
        state = RunState(Mailbox(*(arrays[f"mailbox_{name}"] for name in Mailbox._fields)), last_epoch=int(last_epoch))
    state.seconds = float(seconds)
    state.stop = int(stop)
    state.migrations = [arrays["migrations"]] if len(arrays["migrations"]) else []
    state.censuses = [*arrays.get("censuses", ())]
    return Snapshot(state, {number: Island(*own) for number, own in enumerate(zip(*parts, strict=True))})


def _with_later_fields(stored: np.ndarray) -> np.ndarray:
    status = np.zeros(stored.shape, STATUS)
    status["best_from"] = FOUND_HERE
    for name in stored.dtype.names or ():
        status[name] = stored[name]
    return status


def _unravelled(joined: np.ndarray, shapes: np.ndarray) -> list[np.ndarray]:
    pieces = np.split(joined, np.cumsum(shapes.prod(axis=1))[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def _from_version_1(arrays: dict[str, Any], settings: Settings) -> tuple[list[Any], RunState]:
    """Convert a checkpoint of version 1.

    It has one epoch in hand for all islands, and the elites of the one before if they have yet to arrive.
    """
    epoch = int(arrays["progress"][1])
    status = arrays["status"]
    state = RunState(new_mailbox(settings, 64 * arrays["best"].shape[1]))
    status["leader_member"] = -1
    status["epochs"] = epoch - 1
    status["epochs_begun"] = epoch
    if "elite_costs" in arrays:
        status["epochs_begun"] = epoch - 1
        members, costs, _ = state.mailbox
        members[:, (epoch - 1) % 2], costs[:, (epoch - 1) % 2] = arrays["elite_flowers"], arrays["elite_costs"]
    renamed = {"members": arrays["flowers"], "memory": arrays["positions"], "status": status}
    renamed["fresh"] = np.zeros(arrays["costs"].shape, bool)
    return [(arrays | renamed)[name] for name in Island._fields], state
