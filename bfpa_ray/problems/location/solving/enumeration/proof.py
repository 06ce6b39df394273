"""The state of a proof, and the work that it gives a worker."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation, Subtree, first_of


class Searched(NamedTuple):
    """What a worker made of some subtrees in the time that it was given."""

    left: list[Subtree]
    found: Plan | None
    ties: int
    nodes: int
    work: float
    seconds: float


class Searcher(NamedTuple):
    """What each worker needs."""

    costs: CountedCosts

    def advance(self, parcel: tuple[float, list[Subtree]], should_pause: Callable[[], bool]) -> Searched:
        """Search the subtrees of a parcel for plans within its limit, the last subtree first."""
        relaxation = CountedRelaxation(self.costs, parcel[0])
        left = list(parcel[1])
        started = time.thread_time()
        while left:
            left += relaxation.search(left.pop(), should_pause)
            if should_pause():
                break
        spent = relaxation.nodes, relaxation.work, time.thread_time() - started
        return Searched(left, relaxation.found, relaxation.ties, *spent)


@dataclass
class Proof:
    """Every plan that costs at most `limit` has been seen, or is in one of the open subtrees."""

    unit: float
    limit: float
    waiting: list[Subtree]
    found: Plan | None = None  # The best of those seen.
    ties: int = 0  # How many others cost the same, at least.
    nodes: int = 0
    work: float = 0.0
    seconds: float = 0.0  # Of search, on all the workers together.
    out: dict[int, list[Subtree]] = field(default_factory=dict)  # By worker.

    def open_subtrees(self) -> list[Subtree]:
        return [*self.waiting, *(subtree for parcel in self.out.values() for subtree in parcel)]

    def take_back(self, worker: int, searched: Searched | None) -> None:
        """Take in a worker's result; or without one, all that it was given."""
        given = self.out[worker]
        if searched and searched.found:
            if self.found and searched.found.cost < self.found.cost:
                self.ties = 0
            self.found = first_of(self.found, searched.found)
            self.ties += searched.ties if searched.found.cost == self.found.cost else 0
            self.limit = min(self.limit, self.found.cost)
        if searched:
            self.nodes = self.nodes + searched.nodes
            self.work = self.work + searched.work
            self.seconds += searched.seconds
        self.waiting += searched.left if searched else given
        del self.out[worker]
