"""A command's options, gathered from a TOML file and from flags.

A *document* is a TOML file as read: its `place` is its path, and relative paths start from its `base`. A *source* names
instances, as a path or a benchmark's name does. SOURCE_OPTIONS together stand for one instance, and FILE_OPTIONS are
those of them that name its files, such as `sites`.
"""

from collections.abc import Collection, Mapping, Sequence
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any

from bfpa_ray.core.files import is_uri
from bfpa_ray.core.options import Command
from bfpa_ray.core.reading.toml import Document, read_document
from bfpa_ray.core.values import checked, text
from bfpa_ray.core.wording import quoted, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.grid import Grid, axis_values
from bfpa_ray.runner.experiment.presets import preset_values
from bfpa_ray.runner.experiment.request import Request
from bfpa_ray.search.algorithms.registry import DEFAULT
from bfpa_ray.search.algorithms.settings import PARSERS, Settings, setting_parsers
from bfpa_ray.search.instances.reading import FILE_OPTIONS, SOURCE_OPTIONS, Reading
from bfpa_ray.search.instances.sources import anchored


class Config(Request):
    """A request from the command line.

    Keys are the flags' names. Flags override the file, and instances on the command line replace its own.

    Attributes:
        values: The checked options, by name. A parameter of the settings has a list of its values.
        flagged: The names of the options that came as flags.
        default_label: The label of its settings, if it gives none.
    """

    def __init__(
        self, command: Command, document: Document | None, instances: Sequence[str], flags: Mapping[str, Any]
    ) -> None:
        super().__init__(command, {})
        self._document = document
        self._keys = set(command.options)
        if Reading in command.groups:
            self._keys.add("instances")
        self._algorithms: list[str] = []
        self._axes: set[str] = set()  # The keys that may have several values, which make a grid.
        if Settings in command.groups:
            self._add_settings_of(algorithms_named(document, flags.get("algorithm")))

        from_file = self._read(document) if document else {}
        from_flags = {name: self._parse(name, value, Path()) for name, value in flags.items() if value is not None}
        self.flagged = set(from_flags)
        self.default_label = document.label if document else None
        if instances or any(name in from_flags for name in FILE_OPTIONS):
            from_flags["instances"] = [anchored(source, Path()) for source in instances]
            replaced = SOURCE_OPTIONS if instances else FILE_OPTIONS
            from_file = {name: value for name, value in from_file.items() if name not in replaced}
        # These two contradict each other, so the flag of either overrides the file's other one too.
        for name, opposite in (("local", "address"), ("address", "local")):
            if name in from_flags:
                from_file.pop(opposite, None)
        # A preset yields to the values beside it, but a flag's preset overrides the file.
        for layer in (from_file, from_flags):
            preset = preset_values(layer.pop("preset", None))
            self.values |= {name: [value] for name, value in preset.items()}
            self.values |= layer

    def grid(self) -> Grid:
        """Make the grid of the settings that were given, over the command's own defaults."""
        values = {**self.command.defaults, **self.values}
        return Grid(**{name: value for name, value in values.items() if name in self._axes})

    def input_files(self) -> list[Path]:
        toml_files = [Path(self._document.place).resolve()] if self._document else []
        return list(dict.fromkeys(toml_files + super().input_files()))

    def _add_settings_of(self, algorithms: list[str]) -> None:
        """Take all that a setting of these algorithms may have as keys, also the parameters of users' own."""
        self._algorithms = algorithms
        self._axes = set(setting_parsers(algorithms))
        users_parameters = self._axes - PARSERS.keys()
        refuse_clashes(users_parameters & self._keys)
        self._keys |= self._axes

    def _read(self, document: Document) -> dict[str, Any]:
        """Check a file's values. An error names the line."""
        values: dict[str, Any] = {}
        for key, value in document.values.items():
            try:
                name = key.replace("-", "_")
                if f"{name}_" in self._keys:  # Its name is a keyword of Python.
                    name += "_"
                if name in values:
                    raise InputError(f"{name} is given twice.")
                values[name] = self._parse(name, value, document.base)
            except InputError as error:
                raise InputError(f"{document.place_of(key)}: {error}") from None
        return values

    def _parse(self, name: str, value: Any, base: Path) -> Any:
        """Check one value. `base` is the folder that its relative paths start from."""
        if name not in self._keys:
            is_section = isinstance(value, dict)
            hint = " Keys go at the top level, in no section." if is_section else suggestion(name, self._keys)
            raise InputError(f"{quoted(name)} is not a key of this command.{hint}")
        if name in ("instances", "test_instances"):
            listed = value if isinstance(value, list) else checked(name, text, value).split(",")
            return [self._source(name, source, base) for source in listed]
        with chdir(base):  # Some values name files, which are read at once.
            if name in self._axes:
                return axis_values(name, value, self._algorithms)
            option = self.command.options[name]
            parse: Any = option.parse
            if name == "space":
                parse = partial(parse, algorithms=self._algorithms)
            parsed = checked(name, parse, value)
        # The paths of instances are recorded with the results, so they must hold from anywhere.
        if name in FILE_OPTIONS or (option.is_path and base != Path() and not is_uri(parsed)):
            return str(base.absolute() / Path(parsed).expanduser())
        return parsed

    def _source(self, name: str, source: Any, base: Path) -> str | dict[str, Any]:
        """Check one entry of a list of instances: text, or a table of the options that stand for one instance."""
        if not isinstance(source, dict):
            return anchored(checked(f"an entry of {name}", text, source).strip(), base)
        table = {key.replace("-", "_"): value for key, value in source.items()}
        if unknown := sorted(table.keys() - SOURCE_OPTIONS):
            raise InputError(f"{quoted(unknown[0])} is not a key of a table.{suggestion(unknown[0], SOURCE_OPTIONS)}")
        return {key: self._parse(key, value, base) for key, value in table.items()}


def algorithms_named(document: Document | None, flag: str | None) -> list[str]:
    """List the algorithms that a flag or a TOML file names.

    These come first, since the parameters of users' algorithms are flags and keys too.
    """
    if flag is not None or document is None:
        return axis_values("algorithm", DEFAULT if flag is None else flag, [])
    try:
        with chdir(document.base):
            return axis_values("algorithm", document.values.get("algorithm", DEFAULT), [])
    except InputError as error:
        raise InputError(f"{document.place_of('algorithm')}: {error}") from None


def refuse_clashes(names: Collection[str]) -> None:
    """Refuse these parameters of users' algorithms, if there are any, for having the names of options."""
    if names:
        raise InputError(
            f"The algorithm's parameter {min(names)} is also an option of this command. Give it another name."
        )


def only_document(paths: Sequence[str]) -> Document | None:
    """Read the file of a command that takes at most one."""
    if len(paths) > 1:
        raise InputError(f"--config is given {len(paths)} times. Only bfpa run takes several files.")
    return read_document(Path(paths[0])) if paths else None
