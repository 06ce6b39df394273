"""The experiments that a folder records, ready to run again."""

import atexit
import itertools
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bfpa_ray.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.algorithms.settings import with_algorithms
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.experiment.assembly import assemble, configs_of
from bfpa_ray.experiment.config import Config, Document
from bfpa_ray.experiment.experiment import Experiment
from bfpa_ray.experiment.options import Repetition, Where
from bfpa_ray.files import StoragePath, copy_tree
from bfpa_ray.inputs.reading import Reading
from bfpa_ray.inputs.sources import source_named
from bfpa_ray.inputs.tables.spec import FILE_KEYS, Tables
from bfpa_ray.problems.constraints import Constraints
from bfpa_ray.results.folder import read_manifest
from bfpa_ray.results.labels import read_labels
from bfpa_ray.results.schema import KEPT, MANIFEST, STUDY_SUMMARY
from bfpa_ray.usercode.loading import checking_code
from bfpa_ray.values import parsers
from bfpa_ray.wording import logger

Entry = dict[str, Any]  # Of the manifest: one group of settings, with its instances and replicates.
_CODE = re.compile(r"([^\"'=,;|]*\.py):(\w+)")
# A manifest has no say in where the work is done, or where it goes.
_NOT_SETTINGS = {"out", *parsers(Where)}

log = logger(__name__)


class Given(NamedTuple):
    """What the command line says, which overrides what the folder records."""

    instances: Sequence[str]
    flags: Mapping[str, Any]  # Only those that were given.
    labels: Sequence[str]
    trusted: Sequence[str]  # The names of the kept code that may run.

    def has_instances(self) -> bool:
        return bool(self.instances or self.flags.keys() & FILE_KEYS)

    def code(self) -> set[tuple[Path, str]]:
        """Collect the files and names of the code that the command line itself names."""
        texts = [*self.instances, *map(str, self.flags.values())]
        found = [part.strip().rpartition(":")[::2] for text in texts for part in text.split(",")]
        found += [reference for text in texts for reference in _CODE.findall(text)]
        return {(Path(file).expanduser().resolve(), name) for file, name in found if file.endswith(".py")}


def recorded_experiments(folder: StoragePath, given: Given) -> list[tuple[Experiment, Config]]:
    """Make the experiments of a folder's `run` commands again, each with its options."""
    manifest = read_manifest(folder)
    if (folder / STUDY_SUMMARY).exists():
        raise InputError(f"{folder}: holds a study. For its winner, give --config {folder / 'best.toml'}.")
    try:
        entries = [one for one in manifest["experiments"] if "settings" in one and "scale" not in one]
        commands = [list(alike) for _, alike in itertools.groupby(entries, _apart_from_settings)]
        recalled = [_Recall(folder, command, given) for command in commands]
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{folder / MANIFEST}: cannot be read ({type(error).__name__}: {error}).") from None
    if not entries:
        raise InputError(f"{folder}: records no experiment of bfpa run.")
    code = set(_CODE.findall(str([file.values for one in recalled for file in (*one.settings, *one.sources)])))
    for name in sorted(set(given.trusted) - {name for _, name in code}):
        raise InputError(f"--trust {name}: the experiment of {folder} needs no code of that name.")
    _check_trust(folder, code, given.trusted)
    if any("where" in entry for entry in entries):
        log.warning("%s holds only the runs that a --where chose. Its experiments are repeated whole.", folder)
    base, typed = _local_copy(folder), given.code()

    # However a manifest may disguise a reference, it comes through here.
    def check(file: Path, name: str) -> None:
        if (file.resolve(), name) not in typed:
            _check_trust(folder, [(str(file), name)], given.trusted)

    with checking_code(check):
        return [one.experiment(base) for one in recalled]


def _apart_from_settings(entry: Entry) -> list[Any]:
    return [entry.get(name) for name in ("instances", "sources", *parsers(Repetition))]


class _Recall:
    """The entries of one command, as the TOML files that would repeat it."""

    def __init__(self, folder: StoragePath, entries: list[Entry], given: Given) -> None:
        self._folder, self._entries, self._given = folder, entries, given
        self.settings = [self._document(values) for entry in entries for values in self._settings_in(entry)]
        self.sources = [*map(self._document, self._sources_in(entries[0]))]

    def experiment(self, base: Path) -> tuple[Experiment, Config]:
        instances, flags, labels, _ = self._given
        configs = configs_of([one._replace(base=base) for one in self.settings], instances, flags)
        of_reading = {name: flags[name] for name in flags.keys() & parsers(Tables, Reading, Constraints)}
        sources = [Config(one._replace(base=base), instances, of_reading, []) for one in self.sources]
        experiment = assemble(configs, labels, sources)
        if not labels:
            experiment = replace(experiment, settings=experiment.lineup().relabelled(read_labels(self._folder)))
        if not instances and not of_reading:
            self._check_instances(experiment)
        recorded = {reference for entry in self._entries for reference in entry.get("algorithms", ())}
        for name in sorted({*map(name_in, recorded)} & {*map(name_in, experiment.algorithms() - recorded)}):
            log.warning("%s has another hash here, as under another Python. Its runs get other run_ids.", name)
        return experiment, configs[0]

    def _document(self, values: dict[str, Any]) -> Document:
        own = {name: value for name, value in values.items() if name.replace("-", "_") not in _NOT_SETTINGS}
        return Document(str(self._folder / MANIFEST), Path(), own)

    def _settings_in(self, entry: Entry) -> Iterator[dict[str, Any]]:
        shared = {name: entry[name] for name in (*parsers(Repetition), "label") if name in entry}
        if "design" in entry:
            space = {name: self._dimension(entry, name, one) for name, one in entry["space"].items()}
            shared |= {"design": entry["design"], "space": space}
        listed = entry["settings"]
        grids = [listed] if isinstance(listed, dict) else [{name: [one[name]] for name in one} for one in listed]
        for axes in grids:
            kept = {name: values for name, values in axes.items() if name not in self._given.flags}
            yield shared | {name: [self._value(entry, name, one) for one in values] for name, values in kept.items()}

    def _dimension(self, entry: Entry, name: str, recorded: dict[str, Any]) -> dict[str, Any]:
        if "choices" not in recorded:
            return recorded
        return recorded | {"choices": [self._value(entry, name, one) for one in recorded["choices"]]}

    def _value(self, entry: Entry, name: str, value: Any) -> Any:
        def source_of(algorithm: str) -> str:
            if algorithm not in BUILT_IN and algorithm not in entry.get("algorithms", {}):
                raise InputError(
                    f"{self._folder}: does not have the source of {name_in(algorithm)}. Give --algorithm FILE.py:NAME."
                )
            return entry.get("algorithms", {}).get(algorithm, algorithm)

        if name == "start" and value not in entry.get("starts", {}):
            raise InputError(f"{self._folder}: does not have the solutions that its runs started from. Give --start.")
        return entry["starts"][value] if name == "start" else with_algorithms(name, value, source_of)

    def _sources_in(self, entry: Entry) -> list[dict[str, Any]]:
        sources, naming = entry.get("sources", [{}]), {"instances", *FILE_KEYS}
        if self._given.has_instances():
            return [{name: value for name, value in sources[0].items() if name not in naming}]
        if all(naming & one.keys() for one in sources):
            return sources
        names = {one["name"]: source_named(one["name"]) for one in entry["instances"]}
        for name, source in names.items():
            if not source:
                raise InputError(
                    f"{self._folder}: does not have the instance {quoted(name)}. Name the instances after bfpa run."
                )
        return [{"instances": [*names.values()]}]

    def _check_instances(self, experiment: Experiment) -> None:
        recorded = {(one["name"], one["hash"]) for one in self._entries[0]["instances"]}
        for problem in experiment.problems:
            if (problem.name, problem.fingerprint) in recorded:
                continue
            if not problem.code:
                raise InputError(
                    f"{self._folder}: its runs were of other numbers than {problem.name} has here. "
                    "Name the instances after bfpa run, with any constraints."
                )
            log.warning("%s has another hash here, as under another Python. Its runs will differ.", problem.name)


def _check_trust(folder: StoragePath, code: Collection[tuple[str, str]], trusted: Sequence[str]) -> None:
    """Refuse the code, by file and name, that the user has not asked for."""
    if wanted := sorted((name, file) for file, name in code if name not in trusted):
        listed = "; ".join(f"{name} in {folder / file}" for name, file in wanted)
        cure = " ".join(f"--trust {name}" for name in dict(wanted))
        raise InputError(f"{folder}: its experiment runs code of its own: {listed}. Read that, and then add {cure}.")


def _local_copy(folder: StoragePath) -> Path:
    """Return a folder on this machine that has the kept files."""
    if isinstance(folder, Path):
        return folder
    copy = Path(tempfile.mkdtemp(prefix="bfpa-kept-"))
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    copy_tree(folder / KEPT, copy / KEPT)
    return copy
