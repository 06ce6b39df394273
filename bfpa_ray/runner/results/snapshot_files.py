"""The file that holds a paused run: plain NumPy arrays, for checkpoints and kept states alike.

A *checkpoint* is of an unfinished run. A *kept state* is of a finished one, for a larger budget to go on from.
"""

import io
import logging
import re
from typing import Any

import numpy as np

from bfpa_ray.core.files import StoragePath, cause_of, write_bytes
from bfpa_ray.errors import RunError
from bfpa_ray.runner.results.encoding import arrays_in
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.algorithms.state import FOUND_HERE, STATUS, Island
from bfpa_ray.search.islands.snapshot import Mailbox, RunState, Snapshot, new_mailbox

_VERSION = 3  # Of the file's format.
_SNAPSHOT_NAME = re.compile(r"\w+-\d+\.npz")

log = logging.getLogger(__name__)


def snapshot_paths(folder: StoragePath) -> list[StoragePath]:
    """List the snapshots in a folder. Each is named by a hash and a replicate; any other file is the user's."""
    return [path for path in folder.glob("*.npz") if _SNAPSHOT_NAME.fullmatch(path.name)]


def write_snapshot(path: StoragePath, snapshot: Snapshot) -> None:
    file = io.BytesIO()
    np.savez(file, **_arrays_of(snapshot))
    write_bytes(path, file.getvalue())


def read_snapshot(path: StoragePath, settings: Settings) -> Snapshot | None:
    """Read a snapshot. Return None if it is missing or damaged, so that its run starts again."""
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

    Islands may differ in size, so the arrays of each field are laid end to end, beside their shapes.
    """
    state = snapshot.state
    islands = [island for _, island in sorted(snapshot.islands.items())]
    arrays: dict[str, Any] = {
        "progress": [_VERSION, state.last_epoch, state.seconds, state.stop],  # `stop` is a code for why it ended.
        "migrations": state.migration_log(),
        "censuses": state.diversity_rows,  # The key is part of the format.
    }
    for name in Island._fields:
        by_island = [getattr(island, name) for island in islands]
        arrays[name] = np.concatenate([array.ravel() for array in by_island])
        arrays[f"{name}_shapes"] = [array.shape for array in by_island]
    for name, array in state.mailbox._asdict().items():
        arrays[f"mailbox_{name}"] = array
    return arrays


def _snapshot_of(arrays: dict[str, Any], settings: Settings) -> Snapshot:
    version, last_epoch, seconds, stop = arrays["progress"]
    if version > _VERSION:
        raise ValueError(f"it has format {version:g}")
    arrays["status"] = _with_later_fields(arrays["status"])
    if version == 1:
        by_field, state = _from_version_1(arrays, settings)
    else:
        by_field = [_split_by_island(arrays[name], arrays[f"{name}_shapes"]) for name in Island._fields]
        mailbox = Mailbox(*(arrays[f"mailbox_{name}"] for name in Mailbox._fields))
        state = RunState(mailbox, last_epoch=int(last_epoch))
    state.seconds = float(seconds)
    state.stop = int(stop)
    state.migrations = [arrays["migrations"]] if len(arrays["migrations"]) else []
    state.diversity_rows = list(arrays.get("censuses", ()))
    islands = [Island(*fields) for fields in zip(*by_field, strict=True)]
    return Snapshot(state, dict(enumerate(islands)))


def _with_later_fields(stored: np.ndarray) -> np.ndarray:
    """Give the islands' statuses the fields that were added after they were stored."""
    status = np.zeros(stored.shape, STATUS)
    status["best_from"] = FOUND_HERE
    for name in stored.dtype.names or ():
        status[name] = stored[name]
    return status


def _split_by_island(joined: np.ndarray, shapes: np.ndarray) -> list[np.ndarray]:
    ends = np.cumsum(shapes.prod(axis=1))
    pieces = np.split(joined, ends[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]


def _from_version_1(arrays: dict[str, Any], settings: Settings) -> tuple[list[Any], RunState]:
    """Convert a checkpoint of version 1 into the islands' arrays, by field, and the run's state.

    It has one epoch in hand for all islands, and the migrants of the one before if they have yet to arrive. Its keys
    call migrants elites, and members flowers.
    """
    epoch = int(arrays["progress"][1])
    words = arrays["best"].shape[1]  # Of 64 bits, in a packed solution.
    mailbox = new_mailbox(settings, n_bits=64 * words)
    status = arrays["status"]
    status["leader_member"] = -1
    status["epochs"] = epoch - 1
    status["epochs_begun"] = epoch
    if "elite_costs" in arrays:
        status["epochs_begun"] = epoch - 1
        slot = (epoch - 1) % 2
        mailbox.members[:, slot] = arrays["elite_flowers"]
        mailbox.costs[:, slot] = arrays["elite_costs"]
    converted = arrays | {
        "members": arrays["flowers"],
        "memory": arrays["positions"],
        "fresh": np.zeros(arrays["costs"].shape, bool),
    }
    return [converted[name] for name in Island._fields], RunState(mailbox)
