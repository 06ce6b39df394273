"""Published best-known values, tied to the numbers of each instance. Each family has its own `best_known.csv`."""

import csv
import math
from functools import cache
from importlib import resources
from typing import NamedTuple

from bfpa_ray.errors import InputError
from bfpa_ray.search.goal import Goal


class Benchmark(NamedTuple):
    """A published instance, and its best-known value.

    Attributes:
        family: Its family's folder in `problems`.
        collection: The set that it belongs to, such as "orlib".
        tolerance: By how much its source may have rounded the value.
        proven: Whether the value is known to be optimal.
        fingerprint: The hash of its numbers.
        recipe: If it is not simply the file of its name: a file, and then options as NAME=VALUE.
    """

    family: str
    collection: str
    name: str
    value: float
    tolerance: float
    proven: bool
    fingerprint: str
    recipe: str = ""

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
    folders = sorted(resources.files("bfpa_ray.problems").iterdir(), key=lambda folder: folder.name)
    published = []
    for folder in folders:
        table = folder / "best_known.csv"
        if table.is_file():
            rows = csv.DictReader(table.read_text().splitlines())
            published += [_benchmark_in(row, folder.name) for row in rows]
    return tuple(published)


def _benchmark_in(row: dict[str, str], family: str) -> Benchmark:
    return Benchmark(
        family=family,
        collection=row["collection"],
        name=row["name"],
        value=float(row["value"]),
        tolerance=float(row["tolerance"]),
        proven=row["proven"] == "yes",
        fingerprint=row["fingerprint"],
        recipe=row["recipe"],
    )


def benchmark_with(fingerprint: str) -> Benchmark | None:
    """Return the published instance that has these very numbers, if there is one."""
    return next((benchmark for benchmark in benchmarks() if benchmark.fingerprint == fingerprint), None)


def goal_of(fingerprint: str, best_known: float | None = None) -> Goal | None:
    """Make a goal of the user's `best_known`, or else of the published value for the instance with this fingerprint."""
    if best_known is not None:
        if not math.isfinite(best_known):
            raise InputError(f"best_known is {best_known}; it must be a finite number.")
        return Goal.exactly(best_known)
    benchmark = benchmark_with(fingerprint)
    return benchmark.goal() if benchmark else None
