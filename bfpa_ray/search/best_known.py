"""Published best-known values, tied to the numbers of each instance. Each family has its own `best_known.csv`."""

import csv
import math
from functools import cache
from importlib import resources
from typing import NamedTuple

from bfpa_ray.errors import InputError
from bfpa_ray.search.goal import Goal


class Benchmark(NamedTuple):
    """A published instance, and its best-known value."""

    family: str  # The folder in `problems`.
    collection: str  # The set that it belongs to, such as "orlib".
    name: str
    value: float
    tolerance: float  # By how much its source may have rounded the value.
    proven: bool
    fingerprint: str
    recipe: str = ""  # If it is not simply the file of its name: a file, and options as NAME=VALUE.

    def goal(self) -> Goal:
        return Goal(self.value, self.tolerance)

    def file_name(self) -> str:
        return self.recipe.partition(" ")[0] or f"{self.name}.txt"

    def options(self) -> dict[str, str]:
        """Return the options that make this instance of its file."""
        return dict(pair.split("=") for pair in self.recipe.split()[1:])


@cache
def benchmarks() -> tuple[Benchmark, ...]:
    """List the published instances of all families."""
    found = []
    for folder in sorted(resources.files("bfpa_ray.problems").iterdir(), key=lambda folder: folder.name):
        table = folder / "best_known.csv"
        for row in csv.DictReader(table.read_text().splitlines() if table.is_file() else ()):
            found.append(
                Benchmark(
                    family=folder.name,
                    collection=row["collection"],
                    name=row["name"],
                    value=float(row["value"]),
                    tolerance=float(row["tolerance"]),
                    proven=row["proven"] == "yes",
                    fingerprint=row["fingerprint"],
                    recipe=row["recipe"],
                )
            )
    return tuple(found)


def benchmark_with(fingerprint: str) -> Benchmark | None:
    """Return the published instance that has these very numbers, if there is one."""
    return next((benchmark for benchmark in benchmarks() if benchmark.fingerprint == fingerprint), None)


def goal_of(fingerprint: str, given: float | None = None) -> Goal | None:
    """Return the value that the user gave, else the published one for these very numbers."""
    if given is not None:
        if not math.isfinite(given):
            raise InputError(f"best_known is {given}; it must be a finite number.")
        return Goal.exactly(given)
    benchmark = benchmark_with(fingerprint)
    return benchmark.goal() if benchmark else None
