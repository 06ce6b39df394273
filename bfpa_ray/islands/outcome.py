"""What a finished run has found."""

from typing import NamedTuple

from bfpa_ray.algorithms.state import STATUS, STOP_NAMES
from bfpa_ray.arrays import Indices
from bfpa_ray.compiled.bits import ones_of
from bfpa_ray.islands.snapshot import Snapshot
from bfpa_ray.problems.problem import Problem


class Outcome(NamedTuple):
    cost: float
    solution: Indices
    stop: str
    iterations: int
    evaluations: int
    moves: int
    iterations_to_best: int
    evaluations_to_best: int
    moves_to_best: int
    seconds: float
    seconds_to_best: float


def outcome_of(snapshot: Snapshot, problem: Problem) -> Outcome:
    islands = [snapshot.islands[number] for number in sorted(snapshot.islands)]
    # Python's numbers are many times faster to work with than NumPy's records.
    statuses = [dict(zip(STATUS.names or (), island.status.item(), strict=True)) for island in islands]
    # An island that found the best solution comes before those that it migrated to.
    ranks = [(status["best_cost"], status["best_evaluations"], at) for at, status in enumerate(statuses)]
    first = min(ranks)[2]
    winner = statuses[first]
    found = -winner["best_cost"] if problem.maximize else winner["best_cost"]
    solution, cost = problem.decode(ones_of(islands[first].best), found)

    def total(name: str) -> int:
        return sum(status[name] for status in statuses)

    def effort_to_best(name: str) -> int:
        """As if the islands had worked side by side, whether they did or not."""
        return sum(min(status[name], winner[f"best_{name}"]) for status in statuses)

    return Outcome(
        cost,
        solution,
        STOP_NAMES[snapshot.state.stop],
        max(status["iteration"] for status in statuses),
        total("evaluations"),
        total("moves"),
        winner["best_iteration"],
        effort_to_best("evaluations"),
        effort_to_best("moves"),
        snapshot.state.seconds,
        min(winner["best_seconds"], snapshot.state.seconds),
    )
