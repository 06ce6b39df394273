"""Turning what users name into problems: paths, folders, benchmarks, sets, patterns, generator specs, code, objects.

A *source* is any of those. A *set* is a named group of benchmarks, and a *spec* is KIND:SIZE[:SEED]. The *variants* of
an instance are the problems that options, such as constraints, make of it. A `place` names a source in messages.
"""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bfpa_ray.core.doubts import accepting
from bfpa_ray.core.options import OptionGroup, parsers
from bfpa_ray.core.usercode.loading import load_object, names_code
from bfpa_ray.core.wording import natural_order, quoted, spell, suggestion
from bfpa_ray.errors import InputError
from bfpa_ray.search.best_known import Benchmark
from bfpa_ray.search.family import Family, GivenOptions, families, family_of
from bfpa_ray.search.instances.files import family_of_file, files_in, open_tokens, split_prefix
from bfpa_ray.search.instances.library import Library, benchmark_names
from bfpa_ray.search.instances.reading import INSTANCE_OPTIONS, Reading
from bfpa_ray.search.problem import Problem

Source = str | os.PathLike[str] | Problem | OptionGroup  # The last describes an instance in several files.
Sources = Source | Iterable[Source]

_GENERATED_NAME = re.compile(r"(.+?)-(\d+(?:x\d+)*)-(\d+)")  # KIND-SIZE-SEED


def load_all(sources: Sources, options: GivenOptions | None = None) -> list[Problem]:
    """Load the problems of some sources, each once. Options may make several problems of one instance."""
    instances = _variants_by_instance(as_list(sources), options or {})
    problems = [problem for variants in instances for problem in variants]
    return _without_repeats(problems) if len(problems) > 1 else problems


def load_variants(sources: Sequence[Source], options: GivenOptions) -> Sequence[Problem]:
    """Load the problems that the options make of one instance. Refuse sources that stand for more or fewer."""
    instances = _variants_by_instance(sources, options)
    if len(instances) != 1:
        raise InputError(f"This takes one instance, not {len(instances)}. Name one file, benchmark or spec.")
    return instances[0]


def generator_of(spec: str) -> Family | None:
    """Return the family whose generator a spec names, if it is a spec."""
    kind, colon, _ = spec.partition(":")
    return next((family for family in families().values() if colon and kind in family.generators), None)


def generate(spec: str) -> Problem:
    """Make the instance that a spec of the form KIND:SIZE[:SEED] stands for."""
    family = generator_of(spec)
    if not family:
        kinds = ", ".join(kind for family in families().values() for kind in family.generators)
        raise InputError(f"{quoted(spec)} is not a generator spec. Write KIND:SIZE[:SEED], with one of {kinds}.")
    return family.generate(spec)


def anchored(source: str, base: Path) -> str:
    """Make a source's relative path absolute from `base`. Names and specs stay as they are."""
    prefix, file = split_prefix(source)
    path = base.absolute() / os.path.expanduser(file)
    looks_like_path = os.path.exists(path) or bool(re.search("[./]", source))
    if _is_pattern(file) and not os.path.exists(path):
        path = Path(glob.escape(str(base.absolute()))) / os.path.expanduser(file)
        looks_like_path = looks_like_path or any(map(os.path.isfile, glob.iglob(str(path))))
    is_name = source in benchmark_names() or generator_of(source) or not looks_like_path
    return source if is_name and not os.path.isfile(path) else prefix + str(path)


def source_named(name: str) -> str | None:
    """Return the benchmark or the generator spec whose instance has this name, if there is one."""
    parts = _GENERATED_NAME.fullmatch(name)
    if parts:
        spec = ":".join(parts.groups())
        if generator_of(spec):
            return spec
    members = [benchmark.name for benchmark in benchmark_names().get(name, ())]
    return name if members == [name] else None  # The name of a set is not that of an instance.


def source_keys(sources: Sequence[Source | dict[str, Any]]) -> dict[str, Any]:
    """Return the TOML key that names some sources; none, if one of them is an object."""
    named = [
        source if isinstance(source, dict) else anchored(os.fspath(source), Path())
        for source in sources
        if isinstance(source, str | os.PathLike | dict)
    ]
    return {"instances": named} if named and len(named) == len(sources) else {}


def as_list(sources: Sources) -> list[Source]:
    """Make a list of one source, or of several."""
    return [sources] if isinstance(sources, str) or not isinstance(sources, Iterable) else list(sources)


def instance_options(values: GivenOptions) -> dict[str, Any]:
    """Pick the options about instances from a command's values. An empty list counts as left out."""
    options = {name: values[name] for name in INSTANCE_OPTIONS if values.get(name) is not None}
    return {name: value for name, value in options.items() if not _is_empty_list(value)}


def _is_empty_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and not value


def _variants_by_instance(sources: Sequence[Source], options: GivenOptions) -> list[Sequence[Problem]]:
    """Load each instance that the sources stand for, as the problems that the options make of it."""
    reading = Reading.among(options)
    options = instance_options(options) | instance_options(vars(reading))
    if reading.format and sources and not any(map(_is_existing_path, sources)):
        raise InputError(f"{spell('format')} is for instance files, and none is given. Leave it out.")
    library = Library()
    with accepting(reading.accept or ()):
        return [variants for source in sources for variants in _load(source, library, options)]


def _is_existing_path(source: Source) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    _, file = split_prefix(os.path.expanduser(source))
    return os.path.exists(file) or any(glob.iglob(file))


def _load(source: Source, library: Library, options: GivenOptions) -> Iterable[Sequence[Problem]]:
    """Give the variants of each instance that one source stands for."""
    for family in families().values():
        if family.source_type and isinstance(source, family.source_type):
            _refuse_others_options(type(source).__name__, family, options)
            return [family.read_source(source, options)]
    if isinstance(source, Problem):
        source.refresh()
        return _variants_of([source], source.name, options)
    if not isinstance(source, str | os.PathLike) or source == "":
        raise InputError(f"{source!r:.60} is not an instance. Give a path, a name, a spec or a problem.")
    text = os.fspath(source)
    prefix, file = split_prefix(text)
    path = Path(os.path.expanduser(file))
    benchmarks = benchmark_names() if isinstance(source, str) else {}
    # A folder that shares a set's name is more often the results of that set than its instances.
    if text in benchmarks and not os.path.isfile(path):
        return _variants_of(map(library.load, benchmarks[text]), text, options)
    if names_code(text):
        return _variants_of(_defined_in_code(text), text, options)
    if os.path.exists(path):
        files = files_in(path) if path.is_dir() else [path]
        return [_read(instance_file, prefix, options) for instance_file in files]
    if generator_of(text):
        return _variants_of([generate(text)], text, options)
    if _is_pattern(text):
        matches = _matches_of(text, benchmarks)
        return [variants for match in matches for variants in _load(match, library, options)]
    raise InputError(f"{path}: no such file, folder, benchmark or generator.{suggestion(text, benchmarks)}")


def _is_pattern(text: str) -> bool:
    return bool(re.search(r"[*?[]", text))


def _matches_of(pattern: str, benchmarks: Mapping[str, Sequence[Benchmark]]) -> list[str]:
    """List the files that a pattern such as maps/*.txt stands for; or, if none, the benchmarks, as for cap13*.

    A pattern leaves out a benchmark's forms with constraints, such as cap131-split, where it fits the plain one too.
    """
    prefix, file = split_prefix(pattern)
    files = [prefix + path for path in glob.glob(os.path.expanduser(file)) if os.path.isfile(path)]
    names = [name for name in fnmatch.filter(benchmarks, pattern) if benchmarks[name][0].name == name]
    plain_names = [name for name in names if not any(name.startswith(f"{other}-") for other in names)]
    if not files and not names:
        raise InputError(f"{pattern}: fits no file and no benchmark.")
    return sorted(files or plain_names, key=natural_order)


def _variants_of(problems: Iterable[Problem], place: str, options: GivenOptions) -> Iterator[Sequence[Problem]]:
    """Yield the variants of each of some ready-made problems, which come from no instance file of the user's."""
    for problem in problems:
        family = family_of(problem)
        _refuse_others_options(problem.name, family, options)
        _refuse_reading_options(place, family, options)
        yield family.variants(problem, options)


def _read(path: Path, prefix: str, options: GivenOptions) -> Sequence[Problem]:
    with open_tokens(path) as tokens:
        family = family_of_file(tokens, prefix, options.get("format"))
        _refuse_others_options(str(path), family, options)
        problem = family.read_file(tokens, options)
    return family.variants(problem, options)


def _refuse_others_options(place: str, family: Family, options: GivenOptions) -> None:
    """Refuse the options that only other families have."""
    allowed = parsers(Reading, *family.option_groups())
    for other in families().values():
        foreign = [name for name in parsers(*other.option_groups()) if name in options and name not in allowed]
        if foreign:
            raise InputError(f"{place}: {spell(foreign[0])} is for {other.title} only. Leave it out.")


def _refuse_reading_options(place: str, family: Family, options: GivenOptions) -> None:
    """Refuse the options about reading a file, for an instance that is ready made."""
    names = parsers(family.reading_options) if family.reading_options else ()
    misplaced = [name for name in names if name in options]
    if misplaced:
        raise InputError(f"{place}: {spell(misplaced[0])} is for files and tables, and this is neither. Leave it out.")


def _defined_in_code(text: str) -> Iterator[Problem]:
    """Load the problem, or the list of problems, that FILE.py:NAME stands for."""
    loaded = load_object(text, "a problem")
    problems = loaded if isinstance(loaded, list | tuple) and loaded else [loaded]
    for problem in problems:
        if not isinstance(problem, Problem):
            cure = " Give it to a BinaryProblem, and name that." if callable(problem) else ""
            raise InputError(f"{text}: is not a BinaryProblem or another of the problems, nor a list of them.{cure}")
        problem.refresh()
        yield problem


def _without_repeats(problems: list[Problem]) -> list[Problem]:
    """Drop repeated problems, and refuse two of one name and fingerprint that contradict each other."""
    distinct: dict[tuple[str, str], Problem] = {}
    for problem in problems:
        first = distinct.setdefault((problem.name, problem.fingerprint), problem)
        if first is not problem and not first.equals(problem):
            raise InputError(f"{problem.name}: two different problems have this name and version. Name them apart.")
        if first.goal and problem.goal and first.goal.value != problem.goal.value:
            raise InputError(
                f"{problem.name}: is given twice, with two best-known values. Keep one, or name them apart."
            )
        if problem.goal:
            distinct[problem.name, problem.fingerprint] = problem
    return list(distinct.values())
