"""A cell is one problem, one setting and one seed. Its replicates are the runs."""

import hashlib
import json
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.search.algorithms.registry import definition_of
from bfpa_ray.search.algorithms.resolving import IslandKind, resolve
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

_OVERHEAD_SECONDS = 1e-4  # Of a run, beyond its search.
_ID_LENGTH = 20  # In hexadecimal digits.
CELL_ID = np.dtype(f"S{_ID_LENGTH}")
CellIds = NDArray[np.bytes_]

# A sweep hashes up to a million cells, so their JSON is cached, and the encoder is made only once.
_cached_json = lru_cache(maxsize=1024)(json.dumps)
_sorted_json = json.JSONEncoder(sort_keys=True, default=repr, check_circular=False).encode


class Cell(NamedTuple):
    """A problem with a setting and a seed. Its id and the number of a replicate make a run's id."""

    id: str
    problem_key: str
    settings: Settings
    seed: int
    work: float  # A rough guess at the seconds of one run, for ordering and batching.

    def run_id(self, replicate: int) -> str:
        return f"{self.id}-{replicate}"


def cell_and_replicate(run_id: str) -> tuple[str, int]:
    """Split a run's id into its cell's id and its replicate."""
    cell, _, replicate = run_id.rpartition("-")
    return cell, int(replicate)


def problem_key(problem: Problem) -> str:
    """Identify a problem by both its numbers and its name."""
    return f"{problem.fingerprint}/{problem.name}"


def settings_json(settings: Settings) -> str:
    """Write a setting as the JSON that is stored with its runs, and hashed into their ids."""
    return _sorted_json(settings.as_dict())


def json_with_target(json_of_settings: str, target: float | str | None) -> str:
    """Give a setting's JSON another target, or none."""
    others = {name: value for name, value in json.loads(json_of_settings).items() if name != "target"}
    return _sorted_json(others if target is None else others | {"target": target})


def make_cell(problem: Problem, settings: Settings, seed: int) -> Cell:
    return cell_of(problem, settings, settings_json(settings), seed, guess_seconds(problem, settings))


def cell_of(problem: Problem, settings: Settings, json_of_settings: str, seed: int, work: float) -> Cell:
    """Make a cell from its parts, for a caller that makes many and has those at hand."""
    key = problem_key(problem)
    best_known_target = problem.goal.value if settings.target == "best-known" and problem.goal else None
    return Cell(cell_id(key, json_of_settings, seed, best_known_target), key, settings, seed, work)


def cell_id(key_of_problem: str, json_of_settings: str, seed: int, best_known_target: float | None) -> str:
    """Hash an instance, a setting and a seed.

    Stored results are found again by this hash: a new parameter must stay out of it while it is unused.
    """
    target = "" if best_known_target is None else f", {float.__repr__(best_known_target)}"
    text = f"[{_cached_json(key_of_problem)}, {_cached_json(json_of_settings)}, {seed}{target}]"
    return hashlib.sha256(text.encode()).hexdigest()[:_ID_LENGTH]


def guess_seconds(problem: Problem, settings: Settings) -> float:
    """Guess the seconds of one run, from counts of operations."""
    _, kinds = resolve(settings, problem)
    return guess_seconds_of_kinds(kinds, problem)


def guess_seconds_of_kinds(kinds: list[IslandKind], problem: Problem) -> float:
    """Guess the seconds of a run. `kinds` has one entry for each setting that some of its islands search with."""
    seconds = 0.0
    for settings, setup, parameters in kinds:
        seconds += definition_of(settings.algorithm).work(parameters, setup, problem) / len(kinds)
    return _OVERHEAD_SECONDS + min(seconds, settings.time_limit or seconds)
