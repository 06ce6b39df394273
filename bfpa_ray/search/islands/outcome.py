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
    """The result of a run, and what it took.

    Attributes:
        cost, solution: The best solution and its value, as the problem reports them.
        stop: Why the run ended, such as "budget", "stagnation", "target" or "time_limit".
        iterations: Those of the island that did the most.
        evaluations, moves: The sums over all islands.
        iterations_to_best, evaluations_to_best, moves_to_best, seconds_to_best: The effort until the best solution.
    """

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
    for bits, cost in zip(island.members, island.costs.tolist(), strict=True):
        yield problem.decode(ones_of(bits), -cost if problem.maximize else cost)


def outcome_of(snapshot: Snapshot, problem: Problem) -> Outcome:
    """Sum up a finished run."""
    islands = [snapshot.islands[number] for number in sorted(snapshot.islands)]
    # Python's numbers are many times faster to work with than NumPy's records.
    statuses = [dict(zip(STATUS.names or (), island.status.item(), strict=True)) for island in islands]
    # An island that found the best solution comes before those that it migrated to.
    ranks = [(status["best_cost"], status["best_evaluations"], number) for number, status in enumerate(statuses)]
    _, _, finder = min(ranks)
    finder_status = statuses[finder]
    search_value = -finder_status["best_cost"] if problem.maximize else finder_status["best_cost"]
    solution, cost = problem.decode(ones_of(islands[finder].best), search_value)
    if not problem.maximize and cost > search_value + RELATIVE_TOLERANCE * abs(search_value):
        # A problem may cap very high costs for the search, which may then have ranked a better solution lower.
        members = (member for island in islands for member in decoded_members(island, problem))
        solution, cost = min([(solution, cost), *members], key=lambda member: member[1])

    def total(name: str) -> int:
        return sum(status[name] for status in statuses)

    def effort_to_best(name: str) -> int:
        """Sum up the effort until the best solution, as if the islands had worked side by side."""
        return sum(min(status[name], finder_status[f"best_{name}"]) for status in statuses)

    return Outcome(
        cost=cost,
        solution=solution,
        stop=STOP_NAMES[snapshot.state.stop],
        iterations=max(status["iteration"] for status in statuses),
        evaluations=total("evaluations"),
        moves=total("moves"),
        iterations_to_best=finder_status["best_iteration"],
        evaluations_to_best=effort_to_best("evaluations"),
        moves_to_best=effort_to_best("moves"),
        seconds=snapshot.state.seconds,
        seconds_to_best=min(finder_status["best_seconds"], snapshot.state.seconds),
    )
