"""The islands of unfinished runs, as plain arrays on disk."""

import logging
import math
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from bfpa_ray.files import replacing
from bfpa_ray.results.schema import FORMAT_VERSION
from bfpa_ray.search.island import Island
from bfpa_ray.search.migration import Elites
from bfpa_ray.search.run import Progress, Snapshot

SECONDS_BETWEEN_SAVES = 20.0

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
        progress, islands = snapshot.progress, [island for _, island in sorted(snapshot.islands.items())]
        arrays: dict[str, Any] = dict(zip(Island._fields, map(np.stack, zip(*islands, strict=True)), strict=True))
        arrays["progress"] = [FORMAT_VERSION, progress.epoch, progress.seconds, progress.stop]
        arrays["migrations"] = progress.migration_log()
        if progress.arrivals is not None:
            arrays["elite_flowers"], arrays["elite_costs"] = progress.arrivals
        with replacing(self._path(run_id)) as draft, draft.open("wb") as file:
            np.savez(file, **arrays)
        self._saved_at[run_id] = time.monotonic()

    def load(self, run_id: str) -> Snapshot | None:
        try:
            with self._path(run_id).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                version, epoch, seconds, stop = arrays["progress"]
                if version != FORMAT_VERSION:
                    raise ValueError(f"it has format {version:g}")
                arrivals = Elites(arrays["elite_flowers"], arrays["elite_costs"]) if "elite_costs" in arrays else None
                migrations = [arrays["migrations"]] if len(arrays["migrations"]) else []
                islands = zip(*(arrays[name] for name in Island._fields), strict=True)
                return Snapshot(
                    Progress(int(epoch), float(seconds), int(stop), arrivals, migrations),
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
