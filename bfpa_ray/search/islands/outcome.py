"""What a finished run has found."""

from collections.abc import Iterator
from typing import NamedTuple

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.compiled.bits import ones_of
from bfpa_ray.search.algorithms.state import STATUS, STOP_NAMES, Island
from bfpa_ray.search.goal import RELATIVE_TOLERANCE
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.problem import Problem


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


def decoded_members(island: Island, problem: Problem) -> Iterator[tuple[Indices, float]]:
    """Give each member's solution and value, as they are reported."""
    for bits, found in zip(island.members, island.costs.tolist(), strict=True):
        yield problem.decode(ones_of(bits), -found if problem.maximize else found)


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
    if not problem.maximize and cost > found + RELATIVE_TOLERANCE * abs(found):
        # The search caps very high costs, so among poor solutions it may have ranked a better one lower.
        members = (member for island in islands for member in decoded_members(island, problem))
        solution, cost = min([(solution, cost), *members], key=lambda member: member[1])

    def total(name: str) -> int:
        return sum(status[name] for status in statuses)

    def effort_to_best(name: str) -> int:
        """Sum up the effort until the best solution, as if the islands had worked side by side."""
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
