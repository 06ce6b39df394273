"""A command with the values that a user gave it, whether as flags, in a TOML file or in Python.

A *source* names instances, as a path or a benchmark's name does. SOURCE_OPTIONS together stand for one instance, and
FILE_OPTIONS are those of them that name its files, such as `sites`.
"""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bfpa_ray.core.files import StoragePath, storage_path
from bfpa_ray.core.options import Command, Group
from bfpa_ray.core.wording import spell
from bfpa_ray.errors import InputError
from bfpa_ray.search.family import families
from bfpa_ray.search.instances.files import split_prefix
from bfpa_ray.search.instances.reading import FILE_OPTIONS, SOURCE_OPTIONS
from bfpa_ray.search.instances.sources import Source, instance_options, load_all, load_variants, source_keys
from bfpa_ray.search.problem import Problem


class Request:
    """What a user asks of a command.

    Attributes:
        values: The options that were given, by name. "instances" and "test_instances" are lists of sources, in which
            a dict has the options that together stand for one instance.
    """

    def __init__(self, command: Command, values: Mapping[str, Any]) -> None:
        self.command = command
        self.values = dict(values)

    def build(self, group: type[Group], **overrides: Any) -> Group:
        """Make one of the command's groups of options. `Group` stands for any dataclass of them."""
        return self.command.build(group, self.values, **overrides)

    def out(self) -> StoragePath:
        """Return the results folder, which must have been given."""
        if "out" not in self.values:
            raise InputError(f"Give {spell('out', 'DIR')}, the folder for the results.")
        return storage_path(self.values["out"])

    def problems(self, key: str = "instances") -> list[Problem]:
        """Load the instances, or with the key "test_instances" those that are held out."""
        return load_all(*self._to_load(key))

    def variants(self) -> list[Problem]:
        """Load the one instance, as the problems that the options make of it, such as one for each number of sites."""
        return list(load_variants(*self._to_load("instances")))

    def instance_keys(self, key: str = "instances") -> dict[str, Any]:
        """Return the keys that name the instances, fit for a TOML file in any folder."""
        options = instance_options(self.values)
        if key != "instances":
            options = {name: value for name, value in options.items() if name not in FILE_OPTIONS}
        return source_keys(self.values.get(key, ())) | options

    def input_files(self) -> list[Path]:
        """List the files that the command reads, with symlinks resolved, so that no output replaces one of them."""
        named: list[Any] = []
        for source in self._listed("instances") + self._listed("test_instances"):
            source_options = source if isinstance(source, dict) else getattr(source, "__dict__", {})
            named.append(source)
            named += [source_options.get(name) for name in FILE_OPTIONS]
        starts = self.values.get("start") or []  # Solutions to start from, which may have come from files.
        if not isinstance(starts, list):
            starts = [starts]
        named += [getattr(start, "path", start) for start in starts]
        paths = [os.path.expanduser(name) for name in named if isinstance(name, str | os.PathLike)]
        return list(dict.fromkeys(file.resolve() for path in paths for file in _files_behind(path)))

    def _listed(self, key: str) -> list[Any]:
        """List the sources under a key. Options that name files add one more to the instances, as a dict."""
        sources = list(self.values.get(key, []))
        if key == "instances" and any(name in self.values for name in FILE_OPTIONS):
            sources.append({name: self.values[name] for name in SOURCE_OPTIONS if name in self.values})
        return sources

    def _to_load(self, key: str) -> tuple[list[Source], dict[str, Any]]:
        """Return the sources under a key, and the options to load them with."""
        listed = self._listed(key)
        options = instance_options(self.values)
        if not any(isinstance(source, dict) for source in listed + self._listed("instances")):
            return listed, options
        # If any instance is a dict of options, the options for such instances go to the dicts and to no other source.
        shared = {name: value for name, value in options.items() if name in SOURCE_OPTIONS and name not in FILE_OPTIONS}
        sources = [_source_of(shared | source) if isinstance(source, dict) else source for source in listed]
        return sources, {name: value for name, value in options.items() if name not in SOURCE_OPTIONS}


def _source_of(keys: Mapping[str, Any]) -> Source:
    """Make the source that some options stand for, in the family whose files they name."""
    for family in families().values():
        if family.source_type and not keys.keys().isdisjoint(family.path_options):
            return family.source_type.among(keys)
    raise InputError(f"An instance's table of keys must have one of {', '.join(FILE_OPTIONS)}.")


def _files_behind(name: str) -> list[Path]:
    """List the files that a path, a folder, a pattern, FILE#SHEET, FILE.py:NAME or PREFIX:FILE stands for."""
    for spelling in (name, name.rpartition("#")[0], name.rpartition(":")[0], split_prefix(name)[1]):
        if os.path.isfile(spelling):
            return [Path(spelling)]
        if os.path.isdir(spelling):
            return [path for path in Path(spelling).rglob("*") if path.is_file()]
    return [Path(path) for path in glob.glob(split_prefix(name)[1]) if os.path.isfile(path)]
