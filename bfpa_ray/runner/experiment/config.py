"""A command's options, gathered from a TOML file and from flags."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import chdir, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from bfpa_ray.core.files import StoragePath, is_uri, storage_path
from bfpa_ray.core.reading.text import read_text
from bfpa_ray.core.values import Parser, checked, parsers, text
from bfpa_ray.errors import InputError, quoted, suggestion
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.tables.spec import FILE_KEYS, Tables
from bfpa_ray.runner.experiment.grid import Grid, axis_values
from bfpa_ray.runner.experiment.presets import PRESET, preset_values
from bfpa_ray.search.algorithms.registry import DEFAULT
from bfpa_ray.search.algorithms.settings import PARSERS, Settings, setting_parsers
from bfpa_ray.search.instances.reading import Reading
from bfpa_ray.search.instances.sources import anchored, load_all
from bfpa_ray.search.problem import Problem

MAX_CONFIG_BYTES = 1024**2
MAX_CONFIG_DEPTH = 20
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""  # A bare word, or text in either kind of quotes.
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{100}}")
T = TypeVar("T")


class Document(NamedTuple):
    """The keys of a TOML file, or those that a results folder records."""

    place: str
    base: Path  # Where its relative paths start.
    values: dict[str, Any]
    content: str = ""
    label: str | None = None  # For its settings, if it gives none.

    def place_of(self, key: str) -> str:
        found = re.search(rf"^[ \t\[\"']*{re.escape(key)}\b", self.content, re.MULTILINE)
        return f"{self.place}, line {self.content.count(chr(10), 0, found.start()) + 1}" if found else self.place


class Config:
    """A command's options.

    Keys are the flags' names. Flags override the file, and instances on the command line replace its own.
    """

    def __init__(
        self, document: Document | None, instances: Sequence[str], flags: Mapping[str, Any], kinds: Sequence[type]
    ) -> None:
        self._parsers: dict[str, Parser] = parsers(Tables, Reading, Constraints, *kinds) | {"out": text}
        self._axes: dict[str, Parser] = {}  # The keys that may have several values.
        if Settings in kinds:
            self._algorithms = algorithms_named(document, flags.get("algorithm"))
            self._axes = setting_parsers(self._algorithms)
            if clashes := (self._axes.keys() - PARSERS.keys()) & {*self._parsers, "instances"}:
                raise taken(min(clashes))
            self._parsers |= self._axes | {"preset": PRESET}
        self._document = document
        from_file = self._read(document) if document else {}
        given = {name: value for name, value in flags.items() if value is not None}
        from_flags = {name: self._parse(name, value, Path()) for name, value in given.items()}
        self.flagged = set(given)
        self.default_label = document and document.label
        if instances or any(name in from_flags for name in FILE_KEYS):
            from_flags["instances"] = [anchored(source, Path()) for source in instances]
            replaced = parsers(Tables) if instances else FILE_KEYS
            from_file = {name: value for name, value in from_file.items() if name not in replaced}
        for one, other in (("local", "address"), ("address", "local")):
            if one in from_flags:
                from_file.pop(other, None)
        self.values: dict[str, Any] = {}
        for layer in (from_file, from_flags):
            self.values |= {name: [value] for name, value in preset_values(layer.pop("preset", None)).items()}
            self.values |= layer

    def build(self, kind: type[T], **overrides: Any) -> T:
        return kind(**(self._subset(kind) | overrides))

    def grid(self, **defaults: Any) -> Grid:
        return Grid(**(defaults | {name: value for name, value in self.values.items() if name in self._axes}))

    def out(self) -> StoragePath:
        if "out" not in self.values:
            raise InputError("Give --out DIR, the folder for the results.")
        return storage_path(self.values["out"])

    def problems(self, key: str = "instances") -> list[Problem]:
        sources = self._sources_in(key)
        shared = {name: value for name, value in self._subset(Tables).items() if name not in FILE_KEYS}
        has_tables = dict in map(type, sources + self._sources_in("instances"))
        for name in [name for name in shared if name != "fixed_cost" and not has_tables][:1]:
            raise InputError(f"{name} is for tables; give --costs, or --sites and --customers.")
        # Beside tables, a fixed cost is meant for them alone.
        reading = self.build(Reading, fixed_cost=None if has_tables else shared.get("fixed_cost"))
        sources = [Tables(**(shared | one)) if isinstance(one, dict) else one for one in sources]
        return load_all(sources, self.build(Constraints), reading)

    def sources(self, key: str = "instances") -> dict[str, Any]:
        """Return the keys that name the instances, fit for a TOML file in any folder."""
        named = {"instances": self.values[key]} if self.values.get(key) else {}
        tables = {
            name: one for name, one in self._subset(Tables).items() if key == "instances" or name not in FILE_KEYS
        }
        return named | tables | self._subset(Reading) | self._subset(Constraints)

    def input_files(self) -> list[Path]:
        """List the files that the command reads, with links resolved, so that no output replaces one of them."""
        named: list[str] = [self._document.place] if self._document else []
        for source in self._sources_in("instances") + self._sources_in("test_instances"):
            named += [source[key] for key in FILE_KEYS if key in source] if isinstance(source, dict) else [source]
        starts = self.values.get("start") or []
        for start in starts if isinstance(starts, list) else [starts]:
            if start.path:
                named.append(str(start.path))
        return list(dict.fromkeys(file.resolve() for name in named for file in _files_behind(name)))

    def _sources_in(self, key: str) -> list[Any]:
        sources = list(self.values.get(key, []))
        if key == "instances" and any(name in self.values for name in FILE_KEYS):
            sources.append(self._subset(Tables))
        return sources

    def _subset(self, kind: type) -> dict[str, Any]:
        names = parsers(kind).keys() - self._axes.keys()
        return {name: value for name, value in self.values.items() if name in names}

    def _read(self, document: Document) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for key, value in document.values.items():
            try:
                name = key.replace("-", "_")
                if name in values:
                    raise InputError(f"{name} is given twice.")
                values[name] = self._parse(name, value, document.base)
            except InputError as error:
                raise InputError(f"{document.place_of(key)}: {error}") from None
        return values

    def _parse(self, name: str, value: Any, base: Path) -> Any:
        if name == "instances" or (name == "test_instances" and name in self._parsers):
            listed = value if isinstance(value, list) else checked(name, text, value).split(",")
            return [self._source(name, source, base) for source in listed]
        if name not in self._parsers:
            hint = " Keys go at the top level, in no section." if isinstance(value, dict) else ""
            known = [*self._parsers, "instances"]
            raise InputError(f"{quoted(name)} is not a key of this command.{hint or suggestion(name, known)}")
        if name in self._axes:
            with chdir(base):  # Some settings name files.
                return axis_values(name, value, self._algorithms)
        if name == "space":
            parse: Any = self._parsers[name]
            with chdir(base):
                return checked(name, partial(parse, algorithms=self._algorithms), value)
        with chdir(base) if name in ("start", "objective") else nullcontext():
            parsed = checked(name, self._parsers[name], value)
        is_path = name in FILE_KEYS or (name in ("out", "checkpoint") and base != Path() and not is_uri(parsed))
        return str(base.absolute() / Path(parsed).expanduser()) if is_path else parsed

    def _source(self, name: str, source: Any, base: Path) -> str | dict[str, Any]:
        if not isinstance(source, dict):
            return anchored(checked(f"an entry of {name}", text, source).strip(), base)
        table = {key.replace("-", "_"): value for key, value in source.items()}
        for key in table.keys() - parsers(Tables):
            raise InputError(f"{quoted(key)} is not a key of a table.{suggestion(key, parsers(Tables))}")
        return {key: self._parse(key, value, base) for key, value in table.items()}


def _files_behind(name: str) -> list[Path]:
    """List the files that a path, a folder, FILE#SHEET, FILE.py:NAME or knapsack:FILE stands for."""
    for spelling in (name, name.rpartition("#")[0], name.rpartition(":")[0], name.removeprefix("knapsack:")):
        if os.path.isfile(spelling):
            return [Path(spelling)]
        if os.path.isdir(spelling):
            return [path for path in Path(spelling).rglob("*") if path.is_file()]
    return []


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


def taken(name: str) -> InputError:
    return InputError(f"The algorithm's parameter {name} is also an option of this command. Give it another name.")


def only_document(paths: Sequence[str]) -> Document | None:
    """Read the file of a command that takes at most one."""
    if len(paths) > 1:
        raise InputError(f"--config is given {len(paths)} times. Only bfpa run takes several files.")
    return read_document(Path(paths[0])) if paths else None


def read_document(path: Path) -> Document:
    content = read_text(path, MAX_CONFIG_BYTES) if path.is_file() else _read_once(path)
    # The parser's time and memory grow with the square of a dotted key's length.
    if _LONG_KEY.search(content):
        raise _too_deep(path)
    try:
        values = tomllib.loads(content)
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path}: is not valid TOML: {error}.{_odd_character(content, str(error))}") from None
    if _depth(values) > MAX_CONFIG_DEPTH:
        raise _too_deep(path)
    return Document(str(path), path.parent, values, content)


def _odd_character(content: str, error: str) -> str:
    """Name the character at which the parser stopped, if it may only look right, as a no-break space does."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    if not place:
        return ""
    line = content.split("\n")[int(place[1]) - 1]
    character = line[int(place[2]) - 1 :][:1]
    if character.isascii():
        return ""
    name = unicodedata.name(character, "unknown").lower()
    return f" The character there is U+{ord(character):04X} ({name}). Use plain spaces and straight quotes."


def _depth(value: Any) -> int:
    """Count the levels of lists and tables in a value, without recursion."""
    depth = 0
    level = [value]
    while containers := [item for item in level if isinstance(item, dict | list)]:
        depth += 1
        level = [item for outer in containers for item in (outer.values() if isinstance(outer, dict) else outer)]
    return depth


def _too_deep(path: Path) -> InputError:
    return InputError(f"{path}: its lists or tables are nested past the limit of {MAX_CONFIG_DEPTH} levels.")


@cache
def _read_once(pipe: Path) -> str:
    return read_text(pipe, MAX_CONFIG_BYTES)
