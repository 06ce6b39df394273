"""What a folder keeps so that its experiments can be repeated elsewhere: numbers, starts and users' code.

*Numbers* are an instance's arrays, and *starts* are the solutions that runs begin from. *Sources* are the TOML keys
that name instances and say how to read them.

No input file is copied, since it may hold more than was used. What is kept lies in `kept/`, under a hash, and only
its owner may read it. The manifest, which is the folder's record of its commands, names it by relative paths:
its *places*.

A bucket has no owners of files, so there its own rules say who may read them. An instance that was made in Python is
not kept, and nor is data that users' code reads.
"""

import hashlib
import io
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bfpa_ray.core.arrays import NamedArrays
from bfpa_ray.core.files import StoragePath, write_bytes
from bfpa_ray.core.usercode.loading import load_object, names_code
from bfpa_ray.core.usercode.source import source_of_class, source_of_name
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.results.archive import arrays_of
from bfpa_ray.runner.results.schema import KEPT, NUMBERS, TOO_LARGE
from bfpa_ray.search.algorithms.registry import users_algorithms_among
from bfpa_ray.search.instances.files import split_prefix
from bfpa_ray.search.instances.reading import FILE_OPTIONS
from bfpa_ray.search.problem import Problem

MAX_INPUT_BYTES = 64 * 1024**2  # Of the arrays of one command.
_DIGEST_LENGTH = 12
_NAMING_KEYS = (*FILE_OPTIONS, "instances")  # The keys that name instances or their files.


class Keeper:
    """Gathers what an experiment needs, and describes it by its places in the folder.

    Attributes:
        descriptions: The manifest's entries for the experiment, one for each group of settings.
    """

    def __init__(self, experiment: Experiment) -> None:
        self._files: dict[str, bytes] = {}
        self._arrays: dict[str, NamedArrays] = {}
        self._places_of_numbers: dict[tuple[str, str], str] = {}  # By a problem's name and hash.
        self._too_large: set[tuple[str, str]] = set()  # Names and hashes, likewise.
        sources = [dict(keys) for keys in experiment.sources]
        if any(map(_names_file, sources)):
            has_kept_numbers = self._keep_numbers(experiment.problems)
            sources = [self._without_files(keys, keeps_code=has_kept_numbers) for keys in sources]
        self.descriptions = [
            self._description(replace(experiment, settings=group.settings), group.label, sources)
            for group in experiment.labelled_settings().groups
        ]

    def write(self, folder: StoragePath) -> None:
        """Write what the folder lacks. A file is named by a hash, so one that exists is right."""
        for name, content in self._files.items():
            if not (folder / name).exists():
                write_bytes(folder / name, content, private=True)
        for name, arrays in self._arrays.items():
            if not (folder / name).exists():
                file = io.BytesIO()
                np.savez(file, **arrays)  # type: ignore[arg-type]
                write_bytes(folder / name, file.getvalue(), private=True)

    def _description(self, group: Experiment, label: str | None, sources: list[dict[str, Any]]) -> dict[str, Any]:
        """Keep the algorithms and the starts of one group of settings, and make its entry for the manifest."""
        algorithms = {}
        for reference, definition in users_algorithms_among(group.algorithms()).items():  # A reference is NAME@HASH.
            if files := source_of_class(definition.algorithm):
                main_file = next(iter(files))
                algorithms[reference] = f"{self._keep(files)}/{main_file}:{definition.name}"
        starts = {}
        for start in filter(None, group.values_of("start")):
            files = {"start.json": json.dumps(start.as_record()).encode()}
            starts[start.label] = f"{self._keep(files)}/start.json"
        description = group.describe()
        for instance in description["instances"]:
            if place := self._places_of_numbers.get((instance["name"], instance["hash"])):
                instance[NUMBERS] = place
            elif (instance["name"], instance["hash"]) in self._too_large:
                instance[TOO_LARGE] = True
        further = {"label": label, "sources": sources, "algorithms": algorithms, "starts": starts}
        return description | {name: value for name, value in further.items() if value}

    def _keep_numbers(self, problems: Sequence[Problem]) -> bool:
        """Keep all the problems that are only numbers, or none if they are too large. Tell whether they were kept."""
        archives = [(problem, arrays) for problem in problems if (arrays := arrays_of(problem))]
        size = sum(array.nbytes for _, arrays in archives for array in arrays.values())
        if size > MAX_INPUT_BYTES:
            self._too_large = {(problem.name, problem.fingerprint) for problem, _ in archives}
            return False
        for problem, arrays in archives:
            place = f"{KEPT}/{_digest_of(problem, arrays)}/numbers.npz"
            self._arrays[place] = arrays
            self._places_of_numbers[problem.name, problem.fingerprint] = place
        return True

    def _without_files(self, keys: Mapping[str, Any], keeps_code: bool) -> dict[str, Any]:
        """Reduce the keys that name instances to those on how to read them, and to any objectives of the user's."""
        reduced = {name: value for name, value in keys.items() if name not in _NAMING_KEYS}
        if keeps_code:
            objectives = filter(_defines_objective, keys.get("instances", ()))
            if code := [self._keep_objective(source) for source in objectives]:
                reduced["instances"] = code
        return reduced

    def _keep_objective(self, source: str) -> str:
        """Keep the code that FILE.py:NAME needs, and return what names it in the folder."""
        file, _, name = source.rpartition(":")
        place = self._keep(source_of_name(Path(file), name))
        return f"{place}/{Path(file).name}:{name}"

    def _keep(self, files: Mapping[str, bytes]) -> str:
        """Give some files a folder of their own, and return its path."""
        digests = sorted((name, hashlib.sha256(content).hexdigest()) for name, content in files.items())
        digest = hashlib.sha256(json.dumps(digests).encode()).hexdigest()
        place = f"{KEPT}/{digest[:_DIGEST_LENGTH]}"
        self._files |= {f"{place}/{name}": content for name, content in files.items()}
        return place


def _digest_of(problem: Problem, arrays: NamedArrays) -> str:
    digest = hashlib.sha256(repr((problem.name, problem.fingerprint, problem.goal)).encode())
    for array in arrays.values():
        if array.dtype.kind == "U" and array.ndim:  # A fingerprint leaves out lists of ids.
            digest.update(array.tobytes())
    return digest.hexdigest()[:_DIGEST_LENGTH]


def _names_file(keys: Mapping[str, Any]) -> bool:
    """Tell whether some keys name more than benchmarks and generators. Paths have been made absolute."""
    if keys.keys() & FILE_OPTIONS:
        return True
    return any(
        isinstance(source, dict) or Path(split_prefix(source)[1]).is_absolute() for source in keys.get("instances", ())
    )


def _defines_objective(source: str | dict[str, Any]) -> bool:
    """Tell whether a source is FILE.py:NAME, for a problem that is more than numbers."""
    if isinstance(source, dict) or not names_code(source):
        return False
    loaded = load_object(source, "a problem")
    problems = loaded if isinstance(loaded, list | tuple) else [loaded]
    return not all(map(arrays_of, problems))
