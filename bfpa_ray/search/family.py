"""Families of problems, and finding them.

Each folder of `bfpa_ray/problems` has a `family.py` with a `FAMILY`. The rest of the package reaches problems only
through those, so a new family needs no edit outside its folder.
"""

import pkgutil
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib import import_module
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import bfpa_ray.problems
from bfpa_ray.core.options import OptionGroup
from bfpa_ray.errors import InputError

if TYPE_CHECKING:
    from bfpa_ray.core.arrays import NamedArrays
    from bfpa_ray.core.reading.tokens import Tokens
    from bfpa_ray.search.algorithms.definition import Definition
    from bfpa_ray.search.best_known import Benchmark
    from bfpa_ray.search.problem import Problem

GivenOptions = Mapping[str, Any]  # The options about instances that a user gave, by name.


class SavedAnswer(NamedTuple):
    """A solution to start from, which was saved in a family's own form, such as the output of `bfpa solve`."""

    entries: list[Any]  # The numbers or ids of what is chosen, such as the open sites.
    assignment: dict[str, str]  # What else it says, for the family's own use, such as each customer's site.


class Family:
    """What the package knows of one kind of problem. A family overrides only what it has.

    Its module is imported by every command, so it must import Numba, PyArrow and SciPy only inside its methods.
    Its best-known values are in `best_known.csv`, beside that module.

    Attributes:
        title: What messages call its problems, as in "facility location".
        exports: The classes that it adds to `bfpa_ray`, each with its module within the family's folder.
        algorithms: The algorithms that work on its problems only.
        presets: Named settings.
        generators: The kinds of generated instance, as in the spec KIND:SIZE:SEED.
        prefixes: The words that give a file to this family, as in PREFIX:FILE.
        formats: The values of the option `format` that give a file to this family.
        reads_unrecognised_files: Whether it gets the files that no family recognises, to say what is wrong with them.
        checks: The names of the checks that users may let its instances fail.
        reading_options: The options about how its files are read.
        variant_options: The options that make other problems of an instance, such as constraints.
        source_type: A group of options that together stand for one instance, where one file is not enough.
        path_options: The options of `source_type` that name files.
    """

    title = "other problems"
    exports: Mapping[str, str] = MappingProxyType({})
    algorithms: Sequence["Definition"] = ()
    presets: Mapping[str, Mapping[str, Any]] = MappingProxyType({})
    generators: Sequence[str] = ()
    prefixes: Sequence[str] = ()
    formats: Sequence[str] = ()
    reads_unrecognised_files = False
    checks: Sequence[str] = ()
    reading_options: type[OptionGroup] | None = None
    variant_options: type[OptionGroup] | None = None
    source_type: type[OptionGroup] | None = None
    path_options: Sequence[str] = ()

    @property
    def name(self) -> str:
        """The name of its folder."""
        return type(self).__module__.split(".")[-2]

    def option_groups(self) -> list[type[OptionGroup]]:
        """List the options that it adds to every command that takes instances."""
        return [group for group in (self.source_type, self.reading_options, self.variant_options) if group]

    def generate(self, spec: str) -> "Problem":
        """Make the instance that a spec stands for. Its name must be the spec, with hyphens for the colons."""
        raise NotImplementedError

    def file_lines(self, problem: "Problem") -> Iterator[str]:
        """Write a generated instance in a format that `read_file` takes."""
        raise InputError(f"{problem.name}: has no file format. Give its spec to the other commands instead.")

    def recognises(self, tokens: "Tokens") -> bool:
        """Tell whether a file is surely in one of its formats. It may peek at the tokens, but must take none."""
        return False

    def read_file(self, tokens: "Tokens", options: GivenOptions) -> "Problem":
        """Read the instance in a file."""
        raise NotImplementedError

    def read_source(self, source: Any, options: GivenOptions) -> Sequence["Problem"]:
        """Read an object of `source_type`, and return the variants of its instance."""
        raise NotImplementedError

    def variants(self, problem: "Problem", options: GivenOptions) -> Sequence["Problem"]:
        """Make the problems that `variant_options` ask for. Refuse any that plainly has no solution."""
        return [problem]

    def benchmark_sets(self) -> Mapping[str, Sequence[str]]:
        """Return the members of each set of benchmarks that is not simply a collection of `best_known.csv`."""
        return {}

    def download_url(self, benchmark: "Benchmark") -> str | None:
        """Return the address of a benchmark's file, if it may be downloaded."""
        return None

    def to_arrays(self, problem: "Problem") -> "NamedArrays | None":
        """Return a problem's numbers, for a results folder to keep; or None, if it is more than numbers."""
        return None

    def from_arrays(self, arrays: "NamedArrays", name: str) -> "Problem":
        """Make a problem again from what `to_arrays` returned."""
        raise NotImplementedError

    def quick_optimum(self, problem: "Problem") -> float | None:
        """Return a problem's optimum, if about a second's work proves it. The clock must play no part in that."""
        return None

    def saved_answer(self, content: Any, place: str) -> SavedAnswer | None:
        """Find a solution to start from in an object, an Arrow dataset or a file's text; or return None.

        `place` is where the content comes from, for messages.
        """
        return None


@cache
def families() -> dict[str, Family]:
    """Find every family, by the name of its folder."""
    folders = [module.name for module in pkgutil.iter_modules(bfpa_ray.problems.__path__) if module.ispkg]
    return {folder: import_module(f"bfpa_ray.problems.{folder}.family").FAMILY for folder in sorted(folders)}


def family_of(problem: "Problem") -> Family:
    """Return the family in whose folder a problem's class, or a base of it, is defined."""
    for base in type(problem).__mro__:
        if base.__module__.startswith("bfpa_ray.problems."):
            return families()[base.__module__.split(".")[2]]
    return Family()
