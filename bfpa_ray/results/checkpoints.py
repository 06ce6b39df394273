"""The islands of unfinished runs, as plain arrays on disk."""

import logging
import math
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bfpa_ray.algorithms.state import STATUS, Island
from bfpa_ray.files import replacing
from bfpa_ray.islands.archipelago import RunState, Snapshot
from bfpa_ray.islands.migration import Elites

SECONDS_BETWEEN_SAVES = 20.0
_VERSION = 2

log = logging.getLogger(__name__)


class Checkpoints:
    def __init__(self, folder: Path) -> None:
        self._folder = folder / "checkpoints"
        self._saved_at = {path.stem: -math.inf for path in self._folder.glob("[!.]*.npz")}

    def replicates_of(self, cell_id: str) -> list[int]:
        pairs = (run_id.rpartition("-") for run_id in self._saved_at)
        return sorted(int(replicate) for cell, _, replicate in pairs if cell == cell_id)

    def save(self, run_id: str, snapshot: Snapshot, urgent: bool = False) -> None:
        if not urgent and time.monotonic() - self._saved_at.get(run_id, -math.inf) < SECONDS_BETWEEN_SAVES:
            return
        state, islands = snapshot.state, [island for _, island in sorted(snapshot.islands.items())]
        arrays: dict[str, Any] = dict(zip(Island._fields, map(np.stack, zip(*islands, strict=True)), strict=True))
        arrays["progress"] = [_VERSION, state.epoch, state.seconds, state.stop]
        arrays["migrations"] = state.migration_log()
        if state.arrivals is not None:
            arrays["elite_flowers"], arrays["elite_costs"] = state.arrivals
        with replacing(self._path(run_id)) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)
        self._saved_at[run_id] = time.monotonic()

    def load(self, run_id: str) -> Snapshot | None:
        try:
            with self._path(run_id).open("rb") as file, np.load(file, allow_pickle=False) as stored:
                arrays = dict(stored)
                version, epoch, seconds, stop = arrays["progress"]
                if version > _VERSION:
                    raise ValueError(f"it has format {version:g}")
                if version == 1:
                    _upgrade(arrays)
                arrivals = Elites(arrays["elite_flowers"], arrays["elite_costs"]) if "elite_costs" in arrays else None
                migrations = [arrays["migrations"]] if len(arrays["migrations"]) else []
                islands = zip(*(arrays[name] for name in Island._fields), strict=True)
                return Snapshot(
                    RunState(int(epoch), float(seconds), int(stop), arrivals, migrations),
                    {number: Island(*parts) for number, parts in enumerate(islands)},
                )
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            log.warning("%s cannot be read (%s); that run starts again.", self._path(run_id), error)
            return None

    def discard(self, run_ids: set[str]) -> None:
        for run_id in run_ids & self._saved_at.keys():
            self._path(run_id).unlink(missing_ok=True)
            del self._saved_at[run_id]

    def __bool__(self) -> bool:
        return bool(self._saved_at)

    def _path(self, run_id: str) -> Path:
        return self._folder / f"{run_id}.npz"


def _upgrade(arrays: dict[str, Any]) -> None:
    """From version 1, in which fpa's positions were always current."""
    arrays.update(members=arrays["flowers"], memory=arrays["positions"], fresh=np.zeros(arrays["costs"].shape, bool))
    old, arrays["status"] = arrays["status"], np.zeros(arrays["status"].shape, STATUS)
    arrays["status"]["leader_member"] = -1
    for name in old.dtype.names:
        arrays["status"][name] = old[name]
