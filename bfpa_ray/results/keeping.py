"""What a folder keeps so that its experiments can be repeated elsewhere: inputs, starts and users' code.

Copies lie in `kept/`, under a hash of their content. The manifest names them by relative paths.
"""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from bfpa_ray.algorithms.registry import users_among
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.files import StoragePath, write_bytes
from bfpa_ray.inputs.sources import files_in
from bfpa_ray.inputs.tables.spec import FILE_KEYS
from bfpa_ray.results.schema import KEPT
from bfpa_ray.usercode.loading import names_code
from bfpa_ray.usercode.source import source_of_class, source_of_file

MAX_INPUT_BYTES = 32 * 1024**2


class _NotKept(Exception):
    """An input is too large to copy, or is not a plain file."""


class Keeper:
    """Gathers the files of an experiment, and describes it by their places in the folder."""

    def __init__(self, experiment: Experiment) -> None:
        self._files: dict[str, bytes] = {}
        self._room = MAX_INPUT_BYTES
        sources = [*map(self._sources, experiment.sources)]
        self.descriptions = [
            self._description(replace(experiment, settings=group.settings), group.label, sources)
            for group in experiment.lineup().groups
        ]

    def write(self, folder: StoragePath) -> None:
        for name, content in self._files.items():
            if not (folder / name).exists():
                write_bytes(folder / name, content)

    def _description(self, part: Experiment, label: str | None, sources: list[dict[str, Any]]) -> dict[str, Any]:
        algorithms = {}
        for reference, definition in users_among(part.algorithms()).items():
            if files := source_of_class(definition.algorithm):
                algorithms[reference] = f"{self._keep(files)}/{next(iter(files))}:{definition.name}"
        starts = {
            start.label: self._keep({"start.json": json.dumps(start.as_record()).encode()}) + "/start.json"
            for start in filter(None, part.values_of("start"))
        }
        extras = {"label": label, "sources": sources, "algorithms": algorithms, "starts": starts}
        return part.describe() | {name: value for name, value in extras.items() if value}

    def _sources(self, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Rewrite the keys that name instances. If a file cannot be kept, only the keys on how to read it remain."""
        others = {name: value for name, value in keys.items() if name not in (*FILE_KEYS, "instances")}
        before = dict(self._files)
        try:
            files: dict[str, Any] = {name: self._table(keys[name]) for name in FILE_KEYS if name in keys}
            if "instances" in keys:
                files["instances"] = [*map(self._source, keys["instances"])]
            return others | files
        except (_NotKept, OSError):
            self._files = before
            return others

    def _source(self, source: str | dict[str, Any]) -> str | dict[str, Any]:
        if isinstance(source, dict):
            return {name: self._table(value) if name in FILE_KEYS else value for name, value in source.items()}
        prefix, path = "knapsack:" * source.startswith("knapsack:"), Path(source.removeprefix("knapsack:"))
        if not path.is_absolute():
            return source
        if names_code(source):
            file, _, name = source.rpartition(":")
            return f"{self._keep(source_of_file(Path(file)))}/{Path(file).name}:{name}"
        if path.is_dir():
            return prefix + self._keep({str(file.relative_to(path)): self._read(file) for file in files_in(path)})
        return f"{prefix}{self._keep({path.name: self._read(path)})}/{path.name}"

    def _table(self, given: str) -> str:
        path = Path(given if os.path.exists(given) else given.rpartition("#")[0])  # What follows names a sheet.
        return f"{self._keep({path.name: self._read(path)})}/{Path(given).name}"

    def _read(self, path: Path) -> bytes:
        if not path.is_file() or path.stat().st_size > self._room:
            raise _NotKept
        self._room -= path.stat().st_size
        return path.read_bytes()

    def _keep(self, files: Mapping[str, bytes]) -> str:
        """Give some files a folder of their own, and return its path."""
        digests = sorted((name, hashlib.sha256(content).hexdigest()) for name, content in files.items())
        place = f"{KEPT}/{hashlib.sha256(json.dumps(digests).encode()).hexdigest()[:12]}"
        self._files |= {f"{place}/{name}": content for name, content in files.items()}
        return place
