"""The experiments that a folder records, ready to run again."""

import atexit
import itertools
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
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, quoted
from bfpa_ray.runner.experiment.assembly import assemble, configs_of
from bfpa_ray.runner.experiment.command import INSTANCES_ONLY
from bfpa_ray.runner.experiment.config import Config, algorithms_named
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.kept_instances import KeptInstances
from bfpa_ray.runner.results.labels import read_labels
from bfpa_ray.runner.results.schema import KEPT, MANIFEST, NUMBERS, STUDY_SUMMARY
from bfpa_ray.search.algorithms.registry import BUILT_IN, name_in
from bfpa_ray.search.algorithms.settings import applies, with_algorithms
from bfpa_ray.search.instances.reading import FILE_OPTIONS, INSTANCE_OPTIONS
from bfpa_ray.search.instances.sources import source_named

Entry = dict[str, Any]  # Of the manifest: one group of settings, with its instances and replicates.
_CODE = re.compile(r"([^\"'=,;|]*\.py):(\w+)")
# A manifest has no say in where the work is done, or where it goes.
_NOT_SETTINGS = {"out", *parsers(Resources)}
_CHANGE_NO_NUMBER = {"accept", "encoding"}
# Earlier releases recorded these also for algorithms that lack them. They then had no part in a run's identity.
_ONCE_IDLE = {"moves", "tabu_depth", "tabu_tenure", "restart_after", "levy_scale", "sigmoid_range"}

log = logger(__name__)


class Given(NamedTuple):
    """What the command line says, which overrides what the folder records."""

    instances: Sequence[str]
    flags: Mapping[str, Any]  # Only those that were given.
    labels: Sequence[str]
    trusted: Sequence[str]  # The names of the kept code that may run.

    def has_instances(self) -> bool:
        return bool(self.instances or self.flags.keys() & FILE_OPTIONS)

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
        best = shlex.quote(str(folder / "best.toml"))
        raise InputError(f"{folder}: holds a study. To run its winner, give --config {best} instead.")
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
        log.info("%s holds only the runs that a --where chose. Its experiments are repeated whole.", folder)
    base = _local_copy(folder)
    typed = given.code()

    # However a manifest may disguise a reference, it comes through here.
    def check(file: Path, name: str) -> None:
        if (file.resolve(), name) not in typed:
            _check_trust(folder, [(str(file), name)], given.trusted)

    with checking_code(check):
        experiments = [command.experiment(base) for command in recalled]
    # A run is done by the first experiment that has it, so those that log the most go first.
    return sorted(experiments, key=lambda pair: -_count_logs(pair[0].repetition))


def _count_logs(asked: Repetition) -> int:
    return sum([asked.log_migrations, asked.log_islands, asked.keep_population, asked.traces != "none"])


def _apart_from_settings(entry: Entry) -> list[Any]:
    return [entry.get(name) for name in ("instances", "sources", *parsers(Repetition))]


def _without_idle_settings(document: Document) -> Document:
    if not (suspects := _ONCE_IDLE & document.values.keys()):
        return document
    algorithms = algorithms_named(document, None)
    idle = {name for name in suspects if not any(applies(name, algorithm) for algorithm in algorithms)}
    return document._replace(values={name: value for name, value in document.values.items() if name not in idle})


class _Recall:
    """The entries of one command, as the TOML files that would repeat it."""

    def __init__(self, folder: StoragePath, entries: list[Entry], given: Given) -> None:
        self._folder = folder
        self._entries = entries
        self._given = given
        self.settings = [self._document(values) for entry in entries for values in self._settings_in(entry)]
        self._has_numbers = not given.has_instances() and any(NUMBERS in kept for kept in entries[0]["instances"])
        self.sources = [*map(self._document, self._sources_in(entries[0]))]

    def experiment(self, base: Path) -> tuple[Experiment, Config]:
        instances, flags, labels, _ = self._given
        documents = [_without_idle_settings(document._replace(base=base)) for document in self.settings]
        configs = configs_of(documents, instances, flags)
        of_reading = {name: flags[name] for name in flags.keys() & INSTANCE_OPTIONS}
        changing = of_reading.keys() - _CHANGE_NO_NUMBER
        if self._has_numbers:
            sources = [self._kept_instances(base, changing)]
        else:
            sources = [
                Config(INSTANCES_ONLY, source._replace(base=base), instances, of_reading) for source in self.sources
            ]
        # Earlier releases kept the files themselves. However doubtful one looks, the recorded hash settles it.
        is_as_recorded = not self._given.has_instances() and not changing
        with noting_doubts() if is_as_recorded else nullcontext():
            experiment = assemble(configs, labels, sources)
        if not labels:
            experiment = replace(
                experiment, settings=experiment.labelled_settings().relabelled(read_labels(self._folder))
            )
        if is_as_recorded:
            self._check_instances(experiment)
        recorded = {reference for entry in self._entries for reference in entry.get("algorithms", ())}
        for name in sorted({*map(name_in, recorded)} & {*map(name_in, experiment.algorithms() - recorded)}):
            if not flags.keys() & {"algorithm", "island_settings"}:
                self._check_changed_code(name, f"--algorithm FILE.py:{name}")
        return experiment, configs[0]

    def _kept_instances(self, base: Path, changing: Collection[str]) -> Config:
        if changing:
            flag = "--" + min(changing).replace("_", "-")
            raise InputError(
                f"{self._folder}: keeps the finished numbers of its instances, and not the files that {flag} would "
                "apply to. Name the instances or the tables too."
            )
        code = [source for document in self.sources for source in document.values.get("instances", ())]
        first = self.sources[0]
        how_read = {name: value for name, value in first.values.items() if name != "instances"}
        return KeptInstances(first._replace(base=base, values=how_read), self._entries[0]["instances"], code)

    def _check_changed_code(self, name: str, cure: str) -> None:
        """Refuse kept code whose hash is not the recorded one, unless another Python accounts for that."""
        recorded = str(self._entries[0].get("versions", {}).get("python", python_version()))
        if recorded.split(".")[:2] == python_version().split(".")[:2]:
            raise InputError(
                f"{self._folder}: {name} is not what its runs were made with; its code, or data that it loads, differs "
                f"here. To run it as it is now, name it after bfpa run, as {cure}."
            )
        log.warning("%s was hashed under Python %s, so here its runs are new ones, with other run_ids.", name, recorded)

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
        sources = entry.get("sources", [{}])
        naming = {"instances", *FILE_OPTIONS}
        if self._given.has_instances():
            return [{name: value for name, value in sources[0].items() if name not in naming}]
        if self._has_numbers or all(naming & one.keys() for one in sources):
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
                    "Name the instances or the tables after bfpa run, with any constraints."
                )
            self._check_changed_code(problem.name, "FILE.py:NAME")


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
