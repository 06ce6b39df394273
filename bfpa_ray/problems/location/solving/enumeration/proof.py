"""The state of a proof by branch and bound, and the batches of subtrees that it gives its workers."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation, Subtree, better_plan


class Batch(NamedTuple):
    """Some subtrees for a worker to search for the plans that cost at most `limit`."""

    limit: float
    subtrees: list[Subtree]


class SearchResult(NamedTuple):
    """What a worker made of a batch in the time that it was given.

    Attributes:
        unfinished: The subtrees, and parts of subtrees, that are still to be searched.
        best: The best plan within the limit, if it found any.
        ties: How many other plans it found of that cost.
        nodes: How many nodes it explored.
        work: The estimated seconds of that.
        seconds: The processor time that it took.
    """

    unfinished: list[Subtree]
    best: Plan | None
    ties: int
    nodes: int
    work: float
    seconds: float


class SubtreeSearcher(NamedTuple):
    """Searches batches of subtrees. It is sent to each worker once, with the costs in whole multiples of one unit."""

    costs: CountedCosts

    def advance(self, batch: Batch, should_pause: Callable[[], bool]) -> SearchResult:
        """Search the subtrees of a batch until `should_pause`, the last subtree first."""
        relaxation = CountedRelaxation(self.costs, batch.limit)
        unfinished = list(batch.subtrees)
        started = time.thread_time()
        while unfinished:
            unfinished += relaxation.search(unfinished.pop(), should_pause)
            if should_pause():
                break
        seconds = time.thread_time() - started
        return SearchResult(unfinished, relaxation.best, relaxation.ties, relaxation.nodes, relaxation.work, seconds)


@dataclass
class Proof:
    """A search in progress. Every plan that costs at most `limit` has been seen, or is in one of the open subtrees.

    Attributes:
        unit: The cost that one unit of the subtrees' bounds and Lagrangian prices stands for.
        limit: The highest cost of interest. It falls to that of each plan that is found.
        waiting: The open subtrees that no worker has.
        best: The best of the plans that have been seen.
        ties: How many others cost the same, at least.
        nodes: How many nodes have been explored.
        work: The estimated seconds of that.
        seconds: The processor time that it took, on all the workers together.
        assigned: The open subtrees that each busy worker has.
    """

    unit: float
    limit: float
    waiting: list[Subtree]
    best: Plan | None = None
    ties: int = 0
    nodes: int = 0
    work: float = 0.0
    seconds: float = 0.0
    assigned: dict[int, list[Subtree]] = field(default_factory=dict)

    def open_subtrees(self) -> list[Subtree]:
        return [*self.waiting, *itertools.chain.from_iterable(self.assigned.values())]

    def record(self, worker: int, result: SearchResult) -> None:
        """Take in a worker's result, in place of the subtrees that it was given."""
        if result.best:
            if self.best and result.best.cost < self.best.cost:
                self.ties = 0
            self.best = better_plan(self.best, result.best)
            if result.best.cost == self.best.cost:
                self.ties += result.ties
            self.limit = min(self.limit, self.best.cost)
        self.nodes += result.nodes
        self.work += result.work
        self.seconds += result.seconds
        self.waiting += result.unfinished
        del self.assigned[worker]

    def requeue(self, worker: int) -> None:
        """Let the subtrees of a worker that has no result wait for another."""
        self.waiting += self.assigned[worker]
        del self.assigned[worker]
