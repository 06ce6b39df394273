"""The optima of the instances that can be made again from what their runs left: kept numbers, or a generator's name."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.kept_instances import problem_in
from bfpa_ray.runner.results.schema import NUMBERS
from bfpa_ray.search.family import family_of
from bfpa_ray.search.instances.sources import generate, generator_of, source_named
from bfpa_ray.search.problem import Problem

_LARGEST_GENERATED = 1_000_000  # The product of the sizes in a spec.
_MOST_FAILURES = 5  # A failure takes the longest, and the instances of one experiment tend to be alike.


def quick_optimum(problem: Problem) -> float | None:
    """Return a problem's optimum, if its family proves that in about a second's work."""
    return family_of(problem).quick_optimum(problem)


class Optima:
    """An `OptimumFinder` for the runs of some folders, and for runs of generated instances from anywhere."""

    def __init__(self, folders: Sequence[StoragePath]) -> None:
        self._folders = folders
        self._found: dict[str, float | None] = {}  # By fingerprint, for each instance that was tried.

    def __call__(self, name: str, fingerprint: str) -> float | None:
        failures = sum(optimum is None for optimum in self._found.values())
        if fingerprint not in self._found and failures < _MOST_FAILURES:
            for problem in self._candidates(name, fingerprint):
                if problem.fingerprint == fingerprint:
                    self._found[fingerprint] = quick_optimum(problem)
                    break
        return self._found.get(fingerprint)

    def _candidates(self, name: str, fingerprint: str) -> Iterator[Problem]:
        spec = source_named(name)
        if spec and generator_of(spec) and 0 < math.prod(map(int, spec.split(":")[1].split("x"))) <= _LARGEST_GENERATED:
            with suppress(InputError):  # A user's instance may have a name that only looks like a generator's.
                yield generate(spec)
        for path in self._kept.get(fingerprint, ()):
            with suppress(InputError):  # Only its owner may read it, and the report is right without an optimum too.
                yield problem_in(path)

    @cached_property
    def _kept(self) -> dict[str, list[StoragePath]]:
        """The files in which the folders keep each instance's numbers, by fingerprint."""
        kept: dict[str, list[StoragePath]] = {}
        for folder in self._folders:
            for experiment in read_manifest(folder).get("experiments", ()):
                for record in experiment.get("instances", ()):
                    if NUMBERS in record:
                        kept.setdefault(record["hash"], []).append(folder / record[NUMBERS])
        return kept
