"""The experiments that a folder records, ready to run again.

The *manifest* is the folder's record of its commands. *Kept* files are those that it holds for a repeat: the arrays
(*numbers*) of instances, the solutions that runs start from (*starts*), and users' code. A *document* is the keys of a
TOML file, and a *config* is one with the flags laid over it. *Sources* are the keys that name and read instances.
"""

import atexit
import itertools
import logging
import re
import shlex
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from platform import python_version
from typing import Any, NamedTuple

from bfpa_ray.core.doubts import noting_doubts
from bfpa_ray.core.files import StoragePath, copy_tree
from bfpa_ray.core.options import parsers
from bfpa_ray.core.reading.toml import Document
from bfpa_ray.core.usercode.loading import checking_code
from bfpa_ray.core.wording import flag_of, quoted
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.assembly import assemble, configs_of
from bfpa_ray.runner.experiment.command import INSTANCES_ONLY
from bfpa_ray.runner.experiment.config import Config, algorithms_named
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.kept_instances import KeptInstances
from bfpa_ray.runner.results.labels import read_labels
from bfpa_ray.runner.results.schema import BEST, KEPT, MANIFEST, NUMBERS, STUDY_SUMMARY
from bfpa_ray.runner.results.sweep_runs import records_sweep
from bfpa_ray.search.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.search.algorithms.settings import applies, with_algorithms
from bfpa_ray.search.instances.reading import FILE_OPTIONS, INSTANCE_OPTIONS
from bfpa_ray.search.instances.sources import load_all, source_named
from bfpa_ray.search.problem import Problem

Entry = dict[str, Any]  # Of the manifest: one group of settings, with its instances and replicates.
_CODE_REFERENCE = re.compile(r"([^\"'=,;|]*\.py):(\w+)")  # FILE.py:NAME, within other text.
# A manifest has no say in where the work is done, or where it goes.
_IGNORED_KEYS = {"out", *parsers(Resources)}
_OPTIONS_THAT_CHANGE_NO_NUMBER = {"accept", "encoding"}
# Earlier releases recorded these also for algorithms that lack them. They then had no part in a run's identity.
_ONCE_RECORDED_UNUSED = {"moves", "tabu_depth", "tabu_tenure", "restart_after", "levy_scale", "sigmoid_range"}

log = logging.getLogger(__name__)


class Overrides(NamedTuple):
    """What the command line says, which overrides what the folder records."""

    instances: Sequence[str]
    flags: Mapping[str, Any]  # Only those that were given.
    labels: Sequence[str]
    trusted: Sequence[str]  # The names of the kept code that may run.

    def has_instances(self) -> bool:
        """Tell whether the command line names instances, which then replace the recorded ones."""
        return bool(self.instances or self.flags.keys() & FILE_OPTIONS)

    def code(self) -> set[tuple[Path, str]]:
        """Collect the files and names of the code that the command line itself names."""
        texts = [*self.instances, *map(str, self.flags.values())]
        references = []
        for text in texts:
            references += _CODE_REFERENCE.findall(text)
            for part in text.split(","):
                file, _, name = part.strip().rpartition(":")
                references.append((file, name))
        return {(Path(file).expanduser().resolve(), name) for file, name in references if file.endswith(".py")}


def recorded_experiments(folder: StoragePath, given: Overrides) -> list[tuple[Experiment, Config]]:
    """Make the experiments of a folder's `run` commands again, each with its options."""
    manifest = read_manifest(folder)
    if (folder / STUDY_SUMMARY).exists() and not records_sweep(folder):
        best = shlex.quote(str(folder / BEST))
        raise InputError(f"{folder}: holds a study. To run its winner, give --config {best} instead.")
    try:
        entries = [entry for entry in manifest["experiments"] if "settings" in entry and "scale" not in entry]
        by_command = itertools.groupby(entries, _apart_from_settings)
        commands = [_RecordedCommand(folder, list(alike), given) for _, alike in by_command]
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{folder / MANIFEST}: cannot be read ({type(error).__name__}: {error}).") from None
    if not entries:
        raise InputError(f"{folder}: records no experiment of bfpa run.")
    code = {reference for command in commands for reference in command.code()}
    if needless := set(given.trusted) - {name for _, name in code}:
        raise InputError(f"--trust {min(needless)}: the experiment of {folder} needs no code of that name.")
    _check_trust(folder, code, given.trusted)
    if any("where" in entry for entry in entries):
        log.info("%s holds only the runs that a --where chose. Its experiments are repeated whole.", folder)
    base = _local_copy(folder)
    command_line_code = given.code()

    # However a manifest may disguise a reference, it comes through here.
    def check(file: Path, name: str) -> None:
        if (file.resolve(), name) not in command_line_code:
            _check_trust(folder, [(str(file), name)], given.trusted)

    with checking_code(check):
        experiments = [command.experiment(base) for command in commands]
    # A run is done by the first experiment that has it, so those that log the most go first.
    return sorted(experiments, key=lambda pair: -_count_logs(pair[0].repetition))


def recorded_instances(folder: StoragePath, entries: Sequence[Entry]) -> tuple[list[Problem], dict[str, Any]]:
    """Make the instances of some commands of sweeps or studies again. None of the folder's code is run.

    Returns:
        The problems; and the TOML keys that name them, if one set of keys does so without files.
    """

    def refuse(_file: Path, name: str) -> None:
        raise InputError(
            f"{folder}: has {name}, a problem of your own, whose code is not run unasked. Name the instances."
        )

    records = {repr(record): record for record in map(_record_of_instances, entries)}.values()
    base = _local_copy(folder)
    nothing_given = Overrides(instances=(), flags={}, labels=(), trusted=())
    with checking_code(refuse):
        commands = [_RecordedCommand(folder, [record | {"settings": {}}], nothing_given) for record in records]
        experiments = [command.experiment(base)[0] for command in commands]
    problems = load_all([problem for experiment in experiments for problem in experiment.problems])
    with_all_problems = [experiment for experiment in experiments if len(experiment.problems) == len(problems)]
    uses_kept_numbers = any(command.uses_kept_numbers for command in commands)
    has_keys = with_all_problems and len(with_all_problems[-1].sources) == 1 and not uses_kept_numbers
    return problems, dict(with_all_problems[-1].sources[0]) if has_keys else {}


def _record_of_instances(entry: Entry) -> Entry:
    """Take from a command's entry what says which its instances were. Earlier studies have only their keys."""
    if "study" not in entry:
        return {name: entry[name] for name in ("instances", "sources") if name in entry}
    keys = (key.partition("/") for key in entry["study"]["instances"])
    return entry.get("training") or {"instances": [{"name": name, "hash": digest} for digest, _, name in keys]}


def _count_logs(asked: Repetition) -> int:
    return sum([asked.log_migrations, asked.log_islands, asked.keep_population, asked.traces != "none"])


def _apart_from_settings(entry: Entry) -> list[Any]:
    """Return what all the entries of one command have in common."""
    return [entry.get(name) for name in ("instances", "sources", *parsers(Repetition))]


def _without_unused_parameters(document: Document) -> Document:
    """Drop the parameters that an earlier release recorded although none of the algorithms has them."""
    suspects = _ONCE_RECORDED_UNUSED & document.values.keys()
    if not suspects:
        return document
    algorithms = algorithms_named(document, None)
    unused = {name for name in suspects if not any(applies(name, algorithm) for algorithm in algorithms)}
    return document._replace(values={name: value for name, value in document.values.items() if name not in unused})


class _RecordedCommand:
    """The entries of one command, as the TOML files that would repeat it. Making it runs none of the kept code."""

    def __init__(self, folder: StoragePath, entries: list[Entry], given: Overrides) -> None:
        self._folder = folder
        self._entries = entries
        self._given = given
        self._settings = [self._document(values) for entry in entries for values in self._settings_in(entry)]
        self.uses_kept_numbers = not given.has_instances() and any(
            NUMBERS in record for record in entries[0]["instances"]
        )
        self._sources = [self._document(values) for values in self._sources_in(entries[0])]

    def code(self) -> list[tuple[str, str]]:
        """List the files and names of the code that the entries refer to."""
        values = [document.values for document in (*self._settings, *self._sources)]
        return _CODE_REFERENCE.findall(str(values))

    def experiment(self, base: Path) -> tuple[Experiment, Config]:
        """Make the experiment and its options. `base` is a folder on this machine that has the kept files."""
        instances, flags, labels, _ = self._given
        documents = [_without_unused_parameters(document._replace(base=base)) for document in self._settings]
        configs = configs_of(documents, instances, flags)
        instance_flags = {name: flags[name] for name in flags.keys() & INSTANCE_OPTIONS}
        changing_flags = instance_flags.keys() - _OPTIONS_THAT_CHANGE_NO_NUMBER
        if self.uses_kept_numbers:
            instance_configs = [self._kept_instances(base, changing_flags)]
        else:
            sources = [source._replace(base=base) for source in self._sources]
            instance_configs = [Config(INSTANCES_ONLY, source, instances, instance_flags) for source in sources]
        # Earlier releases kept the files themselves. However doubtful one looks, the recorded hash settles it.
        is_as_recorded = not self._given.has_instances() and not changing_flags
        with noting_doubts() if is_as_recorded else nullcontext():  # Doubtful input is then not refused.
            experiment = assemble(configs, labels, instance_configs)
        if not labels:
            relabelled = experiment.labelled_settings().relabelled(read_labels(self._folder))
            experiment = replace(experiment, settings=relabelled)
        if is_as_recorded:
            self._check_instances(experiment)
        if not flags.keys() & {"algorithm", "island_settings"}:
            self._check_algorithms(experiment)
        return experiment, configs[0]

    def _document(self, values: dict[str, Any]) -> Document:
        allowed = {name: value for name, value in values.items() if name.replace("-", "_") not in _IGNORED_KEYS}
        return Document(str(self._folder / MANIFEST), Path(), allowed)

    def _settings_in(self, entry: Entry) -> Iterator[dict[str, Any]]:
        """Make the keys of one TOML file for an entry's grid, or of one for each setting that it lists."""
        shared = {name: entry[name] for name in (*parsers(Repetition), "label") if name in entry}
        if "design" in entry:
            shared["design"] = entry["design"]
            shared["space"] = {name: self._dimension(entry, name, table) for name, table in entry["space"].items()}
        recorded = entry["settings"]
        if isinstance(recorded, dict):
            grids = [recorded]
        else:
            grids = [{name: [setting[name]] for name in setting} for setting in recorded]
        for axes in grids:
            keys = dict(shared)
            for name, values in axes.items():
                if name not in self._given.flags:
                    keys[name] = [self._toml_value(entry, name, value) for value in values]
            yield keys

    def _dimension(self, entry: Entry, name: str, recorded: dict[str, Any]) -> dict[str, Any]:
        """Turn the recorded range or choices of a sampled parameter into a TOML file's."""
        if "choices" not in recorded:
            return recorded
        return recorded | {"choices": [self._toml_value(entry, name, choice) for choice in recorded["choices"]]}

    def _toml_value(self, entry: Entry, name: str, value: Any) -> Any:
        """Turn the recorded value of a parameter into a TOML file's. Starts and users' algorithms become kept files."""

        def source_of(algorithm: str) -> str:
            kept = entry.get("algorithms", {})
            if algorithm not in BUILT_IN and algorithm not in kept:
                raise InputError(
                    f"{self._folder}: does not have the source of {name_in(algorithm)}. Give --algorithm FILE.py:NAME."
                )
            return kept.get(algorithm, algorithm)

        if name != "start":
            return with_algorithms(name, value, source_of)
        if value not in entry.get("starts", {}):
            raise InputError(f"{self._folder}: does not have the solutions that its runs started from. Give --start.")
        return entry["starts"][value]

    def _sources_in(self, entry: Entry) -> list[dict[str, Any]]:
        """Make the keys of the TOML files that name an entry's instances, and say how to read them."""
        sources = entry.get("sources", [{}])
        naming_keys = {"instances", *FILE_OPTIONS}
        if self._given.has_instances():
            return [{name: value for name, value in sources[0].items() if name not in naming_keys}]
        if self.uses_kept_numbers or all(naming_keys & keys.keys() for keys in sources):
            return sources
        # Only the names are left, which are enough for benchmarks and generated instances.
        sources_by_name = {record["name"]: source_named(record["name"]) for record in entry["instances"]}
        for name, source in sources_by_name.items():
            if not source:
                raise InputError(
                    f"{self._folder}: does not have the instance {quoted(name)}. Name the instances in the command."
                )
        return [{"instances": list(sources_by_name.values())}]

    def _kept_instances(self, base: Path, changing_flags: Collection[str]) -> Config:
        if changing_flags:
            flag = flag_of(min(changing_flags))
            raise InputError(
                f"{self._folder}: keeps the finished numbers of its instances, and not the files that {flag} would "
                "apply to. Name the instances or the tables too."
            )
        code = [source for document in self._sources for source in document.values.get("instances", ())]
        first = self._sources[0]
        how_read = {name: value for name, value in first.values.items() if name != "instances"}
        return KeptInstances(first._replace(base=base, values=how_read), self._entries[0]["instances"], code)

    def _check_instances(self, experiment: Experiment) -> None:
        """Refuse an instance whose hash is not the recorded one."""
        recorded = {(record["name"], record["hash"]) for record in self._entries[0]["instances"]}
        for problem in experiment.problems:
            if (problem.name, problem.fingerprint) in recorded:
                continue
            if not problem.code:  # It has no objective of the user's.
                raise InputError(
                    f"{self._folder}: its runs were of other numbers than {problem.name} has here. "
                    "Name the instances or the tables in the command, with any constraints."
                )
            self._check_changed_code(problem.name, "FILE.py:NAME")

    def _check_algorithms(self, experiment: Experiment) -> None:
        """Refuse a user's algorithm that has a recorded name, but another hash."""
        recorded = {reference for entry in self._entries for reference in entry.get("algorithms", ())}
        recorded_names = set(map(name_in, recorded))
        new_names = set(map(name_in, experiment.algorithms() - recorded))
        for name in sorted(recorded_names & new_names):
            self._check_changed_code(name, f"--algorithm FILE.py:{name}")

    def _check_changed_code(self, name: str, cure: str) -> None:
        """Refuse kept code whose hash is not the recorded one, unless another Python accounts for that."""
        recorded = str(self._entries[0].get("versions", {}).get("python", python_version()))
        if recorded.split(".")[:2] == python_version().split(".")[:2]:
            raise InputError(
                f"{self._folder}: {name} is not what its runs were made with; its code, or data that it loads, differs "
                f"here. To run it as it is now, name it in the command, as {cure}."
            )
        log.warning("%s was hashed under Python %s, so here its runs are new ones, with other run_ids.", name, recorded)


def _check_trust(folder: StoragePath, code: Collection[tuple[str, str]], trusted: Sequence[str]) -> None:
    """Refuse the code, by file and name, that the user has not asked for."""
    if untrusted := sorted((name, file) for file, name in code if name not in trusted):
        listed = "; ".join(f"{name} in {folder / file}" for name, file in untrusted)
        cure = " ".join(f"--trust {name}" for name in dict(untrusted))
        raise InputError(f"{folder}: its experiment runs code of its own: {listed}. Read that, and then add {cure}.")


def _local_copy(folder: StoragePath) -> Path:
    """Return a folder on this machine that has the kept files."""
    if isinstance(folder, Path):
        return folder
    copy = Path(tempfile.mkdtemp(prefix="bfpa-kept-"))
    atexit.register(shutil.rmtree, copy, ignore_errors=True)
    copy_tree(folder / KEPT, copy / KEPT)
    return copy
