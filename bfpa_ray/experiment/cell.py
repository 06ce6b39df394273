"""A cell is one problem, one setting and one seed. Its replicates are the runs."""

import hashlib
import json
from collections.abc import Iterable
from typing import NamedTuple

from bfpa_ray.algorithms.registry import definition_of
from bfpa_ray.algorithms.settings import Settings
from bfpa_ray.algorithms.setup import island_setups, make_setup, parameter_values, setup_for
from bfpa_ray.problems.problem import Problem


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
    make_setup(settings, problem)
    return make_cells([problem], settings, seed)[0]


def make_cells(problems: Iterable[Problem], settings: Settings, seed: int) -> list[Cell]:
    """Unlike `make_cell`, this trusts that the setting suits them."""
    text, guesses, cells = settings_json(settings), {}, []
    for problem in problems:
        aim = problem.goal.value if settings.target == "best-known" and problem.goal else None
        key, size = problem_key(problem), (type(problem), problem.n_bits)
        if size not in guesses:  # Problems of one size share a guess. The driver soon learns how they differ.
            guesses[size] = _guess_seconds(problem, settings)
        cells.append(Cell(cell_id(key, text, seed, aim), key, settings, seed, guesses[size]))
    return cells


def cell_id(problem: str, settings: str, seed: int, best_known_target: float | None) -> str:
    """Stored results are found again by this hash: a new setting must stay out of it while it is unused."""
    identity = [problem, settings, seed, *([] if best_known_target is None else [best_known_target])]
    return hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:20]


def _guess_seconds(problem: Problem, settings: Settings) -> float:
    kinds = island_setups(settings, setup_for(settings, problem.n_bits))
    seconds = sum(
        definition_of(own.algorithm).seconds(parameter_values(own, problem.n_bits), setup, problem) / len(kinds)
        for own, setup in kinds
    )
    return 1e-4 + min(seconds, settings.time_limit or seconds)
