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

_ID_LENGTH = 20
CELL_ID = np.dtype(f"S{_ID_LENGTH}")
CellIds = NDArray[np.bytes_]

_in_json = lru_cache(maxsize=1024)(json.dumps)
_sorted_json = json.JSONEncoder(sort_keys=True, default=repr, check_circular=False).encode


class Cell(NamedTuple):
    id: str
    problem_key: str
    settings: Settings
    seed: int
    work: float  # A rough guess at the seconds of one run, for ordering and batching.

    def run_id(self, replicate: int) -> str:
        return f"{self.id}-{replicate}"


def cell_and_replicate(run_id: str) -> tuple[str, int]:
    cell, _, replicate = run_id.rpartition("-")
    return cell, int(replicate)


def problem_key(problem: Problem) -> str:
    return f"{problem.fingerprint}/{problem.name}"


def settings_json(settings: Settings) -> str:
    return _sorted_json(settings.as_dict())


def make_cell(problem: Problem, settings: Settings, seed: int) -> Cell:
    return cell_of(problem, settings, settings_json(settings), seed, guess_seconds(problem, settings))


def cell_of(problem: Problem, settings: Settings, as_json: str, seed: int, work: float) -> Cell:
    """Make a cell from its parts, for a caller that makes many and has those at hand."""
    key = problem_key(problem)
    aim = problem.goal.value if settings.target == "best-known" and problem.goal else None
    return Cell(cell_id(key, as_json, seed, aim), key, settings, seed, work)


def cell_id(problem: str, settings: str, seed: int, best_known_target: float | None) -> str:
    """Hash an instance, a setting and a seed.

    Stored results are found again by this hash: a new setting must stay out of it while it is unused.
    """
    target = "" if best_known_target is None else f", {float.__repr__(best_known_target)}"
    text = f"[{_in_json(problem)}, {_in_json(settings)}, {seed}{target}]"
    return hashlib.sha256(text.encode()).hexdigest()[:_ID_LENGTH]


def guess_seconds(problem: Problem, settings: Settings) -> float:
    return work_of(resolve(settings, problem)[1], problem)


def work_of(kinds: list[IslandKind], problem: Problem) -> float:
    """Guess the seconds of a run with these kinds of island."""
    seconds = 0.0
    for settings, setup, values in kinds:
        seconds += definition_of(settings.algorithm).work(values, setup, problem) / len(kinds)
    return 1e-4 + min(seconds, settings.time_limit or seconds)
