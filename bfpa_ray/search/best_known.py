"""Published best-known values, tied to the numbers of each instance."""

import csv
import math
from functools import cache
from importlib import resources
from typing import NamedTuple

from bfpa_ray.errors import InputError
from bfpa_ray.search.goal import Goal

# Sources print at least three decimals. The closest two costs of those instances can be is 0.001.
PUBLISHED_ROUNDING = 0.00051


class Benchmark(NamedTuple):
    family: str
    name: str
    value: float
    proven: bool
    fingerprint: str
    recipe: str = ""  # If it is not simply the file of its name: a file, and options as NAME=VALUE.

    def tolerance(self) -> float:
        """Say by how much the published value may be rounded.

        Values with capacities are often printed with two decimals.
        """
        return 10 * PUBLISHED_ROUNDING if "capacities=" in self.recipe else PUBLISHED_ROUNDING


@cache
def benchmarks() -> tuple[Benchmark, ...]:
    lines = resources.files("bfpa_ray.problems.location").joinpath("best_known.csv").read_text().splitlines()
    return tuple(
        Benchmark(
            row["family"], row["name"], float(row["value"]), row["proven"] == "yes", row["fingerprint"], row["recipe"]
        )
        for row in csv.DictReader(lines)
    )


def goal_of(fingerprint: str, given: float | None = None) -> Goal | None:
    """Return the value that the user gave, else the published one for these very numbers."""
    if given is not None:
        if not math.isfinite(given):
            raise InputError(f"best_known is {given}; it must be a finite number.")
        return Goal.exactly(given)
    for benchmark in benchmarks():
        if benchmark.fingerprint == fingerprint:
            return Goal(benchmark.value, benchmark.tolerance())
    return None
