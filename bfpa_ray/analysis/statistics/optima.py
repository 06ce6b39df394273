"""Proving optima for a report. An instance is made again from its generator, or from the numbers in its folder.

A *spec* is what a generator is given, such as euclid:20x50:1. A *fingerprint* is the hash of an instance's numbers.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.folder import recorded_commands
from bfpa_ray.runner.results.kept_instances import problem_in
from bfpa_ray.runner.results.schema import NUMBERS
from bfpa_ray.search.family import family_of
from bfpa_ray.search.instances.sources import generate, generator_of, source_named
from bfpa_ray.search.problem import Problem

_LARGEST_GENERATED = 1_000_000  # The product of the sizes in a spec.
_MOST_FAILED_PROOFS = 5  # A failed proof takes the longest, and the instances of one experiment tend to be alike.


def quick_optimum(problem: Problem) -> float | None:
    """Return a problem's optimum, if its family proves that in about a second's work."""
    return family_of(problem).quick_optimum(problem)


class Optima:
    """Called with an instance's name and fingerprint, it returns the optimum, if that is quickly proved.

    It knows the instances whose numbers some folders keep, and generated instances from anywhere. A generated one
    is made again from its name alone, which does not give it any constraints.
    """

    def __init__(self, folders: Sequence[StoragePath]) -> None:
        self._folders = folders
        self._optima: dict[str, float | None] = {}  # By fingerprint, for each instance that was tried.

    def __call__(self, name: str, fingerprint: str) -> float | None:
        failed_proofs = sum(optimum is None for optimum in self._optima.values())
        if fingerprint not in self._optima and failed_proofs < _MOST_FAILED_PROOFS:
            for problem in self._candidates(name, fingerprint):
                if problem.fingerprint == fingerprint:
                    self._optima[fingerprint] = quick_optimum(problem)
                    break
        return self._optima.get(fingerprint)

    def _candidates(self, name: str, fingerprint: str) -> Iterator[Problem]:
        """Make the problems that the instance may be."""
        spec = source_named(name)
        if spec and generator_of(spec) and 0 < _size_of(spec) <= _LARGEST_GENERATED:
            with suppress(InputError):  # A user's instance may have a name that only looks like a generator's.
                yield generate(spec)
        for path in self._kept_files.get(fingerprint, ()):
            with suppress(InputError):  # Only its owner may read it, and the report is right without an optimum too.
                yield problem_in(path)

    @cached_property
    def _kept_files(self) -> dict[str, list[StoragePath]]:
        """The files in which the folders keep each instance's numbers, by fingerprint."""
        kept: dict[str, list[StoragePath]] = {}
        for folder in self._folders:
            for experiment in recorded_commands(folder):
                for record in experiment.get("instances", ()):
                    if NUMBERS in record:  # The key of the path of the instance's file, within the folder.
                        kept.setdefault(record["hash"], []).append(folder / record[NUMBERS])
        return kept


def _size_of(spec: str) -> int:
    """Multiply the sizes in a generator's spec, such as the 20 and the 50 of euclid:20x50:1."""
    sizes = spec.split(":")[1]
    return math.prod(int(size) for size in sizes.split("x"))
