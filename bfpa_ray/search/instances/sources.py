"""Turning what users name (paths, folders, benchmarks, sets, specs) into problems."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bfpa_ray.core.doubts import accepting
from bfpa_ray.core.usercode.loading import load_object, names_code
from bfpa_ray.errors import InputError, suggestion
from bfpa_ray.problems.location.doubts.check import check_variants
from bfpa_ray.problems.location.formats.reader import read_problem
from bfpa_ray.problems.location.generators import KINDS, generate, is_spec
from bfpa_ray.problems.location.options import Constraints
from bfpa_ray.problems.location.tables.spec import Tables
from bfpa_ray.problems.location.variants import constrained
from bfpa_ray.search.instances.library import Library, benchmark_names
from bfpa_ray.search.instances.reading import Reading
from bfpa_ray.search.problem import Problem

Source = str | os.PathLike[str] | Problem | Tables
Sources = Source | Iterable[Source]

_COMPANIONS = re.compile(
    r"^(\.|readme|licen[sc]e)|\.(opt|bub|sol|lst|md|toml|json|geojson|csv|tsv|xlsx|xls|ods|parquet|py|pyc)$", re.I
)


def anchored(source: str, base: Path) -> str:
    """Make a source's relative path absolute from `base`. Names and specs stay as they are."""
    prefix = "knapsack:" if source.startswith("knapsack:") else ""
    path = base.absolute() / os.path.expanduser(source.removeprefix(prefix))
    is_name = source in benchmark_names() or is_spec(source) or not (os.path.exists(path) or re.search("[./]", source))
    return source if is_name and not os.path.isfile(path) else prefix + str(path)


def source_named(name: str) -> str | None:
    """Return the benchmark or the generator spec whose instance has this name, if there is one."""
    generated = re.fullmatch(rf"({'|'.join(KINDS)})-(\d+x\d+)-(\d+)", name)
    if generated:
        return ":".join(generated.groups())
    return name if [one.name for one in benchmark_names().get(name, ())] == [name] else None


def source_keys(sources: Sequence[Source]) -> dict[str, Any]:
    """Return the TOML keys that name some sources; none, if one of them is an object."""
    named = [anchored(os.fspath(one), Path()) for one in sources if isinstance(one, str | os.PathLike)]
    return {"instances": named} if len(named) == len(sources) else {}


def as_list(sources: Sources) -> list[Source]:
    return [sources] if isinstance(sources, str) or not isinstance(sources, Iterable) else list(sources)


def load_all(sources: Sources, constraints: Constraints | None = None, reading: Reading | None = None) -> list[Problem]:
    """Load the problems of `sources`, each once; with several numbers of sites, once for each."""
    library = Library()
    constraints = constraints or Constraints()
    problems = list[Problem]()
    listed = as_list(sources)
    reading = reading or Reading()
    is_file = (isinstance(one, str | os.PathLike) and os.path.exists(os.path.expanduser(one)) for one in listed)
    if reading.format and listed and not any(is_file):
        raise InputError("--format is for instance files, and none is given. Leave it out.")
    with accepting(reading.accept or ()):
        for source in listed:
            if isinstance(source, Tables):
                from bfpa_ray.problems.location.tables.reader import read_tables  # Spares the others its imports.

                if reading.fixed_cost is not None:
                    source = replace(source, fixed_cost=reading.fixed_cost)
                problems += read_tables(source, constraints, reading)
            else:
                for problem in _expand(source, library, reading, constraints):
                    variants: list[Problem] = [problem]
                    if constraints:
                        variants = [constrained(problem, one) for one in constraints.each()]
                    else:
                        problem.check_solvable()
                    check_variants(problem, variants, constraints, reading.accept or ())
                    problems += variants
    return _each_once(problems) if len(problems) > 1 else problems


def _each_once(problems: list[Problem]) -> list[Problem]:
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


def load(source: Source, constraints: Constraints | None = None, reading: Reading | None = None) -> Problem:
    """Load one problem, from a file, a benchmark name, a generator spec or tables."""
    if constraints and len(constraints.counts()) > 1:
        raise InputError("Give one number of sites. For several, call this once for each.")
    return load_each_count(source, constraints or Constraints(), reading)[0]


def load_each_count(source: Source, constraints: Constraints, reading: Reading | None) -> list[Problem]:
    """Load one problem, once for each number of sites."""
    problems = load_all([source], constraints, reading)
    if (instances := len(problems) // len(constraints.each())) != 1:
        raise InputError(f"{source}: stands for {instances} instances; name one of them.")
    return problems


def _expand(source: Source, library: Library, reading: Reading, constraints: Constraints) -> Iterable[Problem]:
    if not isinstance(source, Problem | str | os.PathLike) or source == "":
        raise InputError(f"{source!r:.60} is not an instance. Give a path, a name, a spec or an Instance.")
    text = source.name if isinstance(source, Problem) else os.fspath(source)
    path = Path(os.path.expanduser(text.removeprefix("knapsack:")))
    names = benchmark_names() if isinstance(source, str) else {}
    problems: Iterable[Problem]
    if isinstance(source, Problem):
        source.refresh()
        problems = [source]
    # A folder that shares a set's name is more often the results of that set than its instances.
    elif text in names and not os.path.isfile(path):
        problems = map(library.load, names[text])
    elif names_code(text):
        problems = _defined_in_code(text)
    elif os.path.exists(path):
        knapsack = text.startswith("knapsack:")
        needed = constraints.needs_fixed_costs()
        constraints.refuse_needless(fixed_cost=reading.fixed_cost is not None)
        files = files_in(path) if path.is_dir() else [path]
        return (read_problem(file, knapsack=knapsack, reading=reading, needs_fixed_costs=needed) for file in files)
    elif is_spec(text):
        problems = [generate(text)]
    else:
        raise InputError(f"{path}: no such file, folder, benchmark or generator.{suggestion(text, names)}")
    reading.refuse_rounding(text)
    reading.refuse_fixed_cost(text)
    return problems


def _defined_in_code(text: str) -> Iterator[Problem]:
    found = load_object(text, "a problem")
    for problem in found if isinstance(found, list | tuple) and found else [found]:
        if not isinstance(problem, Problem):
            cure = " Give it to a BinaryProblem, and name that." if callable(problem) else ""
            raise InputError(f"{text}: is not a BinaryProblem, an Instance, a Knapsack or a list of them.{cure}")
        problem.refresh()
        yield problem


def files_in(folder: Path) -> list[Path]:
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file() and not any(map(_COMPANIONS.search, path.relative_to(folder).parts))
    ]
    if not files:
        raise InputError(f"{folder}: holds no instance files.")
    return sorted(files, key=lambda path: natural_order(str(path)))


def natural_order(name: str) -> str:
    """Make a sort key that puts cap71 before cap101."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)
