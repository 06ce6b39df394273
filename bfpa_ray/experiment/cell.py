"""A cell is one problem, one setting and one seed. Its replicates are the runs."""

import hashlib
import json
from functools import lru_cache
from typing import NamedTuple

from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.resolving import island_setups, make_setup, parameter_values
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.problems.problem import Problem

_in_json = lru_cache(maxsize=1024)(json.dumps)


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
    return json.dumps(settings.as_dict(), sort_keys=True, default=repr)


def make_cell(problem: Problem, settings: Settings, seed: int) -> Cell:
    return cell_of(problem, settings, settings_json(settings), seed, guess_seconds(problem, settings))


def cell_of(problem: Problem, settings: Settings, as_json: str, seed: int, work: float) -> Cell:
    """Make a cell from its parts, for a caller that makes many and has those at hand."""
    key, aim = problem_key(problem), problem.goal.value if settings.target == "best-known" and problem.goal else None
    return Cell(cell_id(key, as_json, seed, aim), key, settings, seed, work)


def cell_id(problem: str, settings: str, seed: int, best_known_target: float | None) -> str:
    """Hash an instance, a setting and a seed.

    Stored results are found again by this hash: a new setting must stay out of it while it is unused.
    """
    target = "" if best_known_target is None else f", {float.__repr__(best_known_target)}"
    return hashlib.sha256(f"[{_in_json(problem)}, {_in_json(settings)}, {seed}{target}]".encode()).hexdigest()[:20]


def guess_seconds(problem: Problem, settings: Settings) -> float:
    kinds = island_setups(settings, make_setup(settings, problem))
    seconds = sum(
        definition_of(own.algorithm).work(parameter_values(own, problem.n_bits), setup, problem) / len(kinds)
        for own, setup in kinds
    )
    return 1e-4 + min(seconds, settings.time_limit or seconds)
