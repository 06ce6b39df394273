"""A problem's arrays: the read-only tables that processes share, and the working arrays of each process."""

from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

from bfpa_ray.core.arrays import Indices
from bfpa_ray.search.problem import Interface, Problem, Scorer


class Prepared(NamedTuple):
    """A problem with its large read-only tables, which the workers of a node share."""

    problem: Problem
    tables: dict[Interface, Any]


def prepare(problem: Problem, interfaces: Collection[Interface]) -> Prepared:
    """Make the tables that a problem needs for some interfaces."""
    return Prepared(problem, problem.tables(interfaces))


class Workspace:
    """One process's scorers for a problem. They are reused from run to run, and never affect a result.

    Args:
        is_halted: Tells whether the process has been asked to hand back its work.
        evaluate_on_other_workers: If given, it scores rows of solutions elsewhere, in place of a costly objective.
    """

    def __init__(
        self,
        prepared: Prepared,
        is_halted: Callable[[], bool] = lambda: False,
        evaluate_on_other_workers: Callable[[Indices], list[float]] | None = None,
    ) -> None:
        self.prepared = prepared
        self.problem = prepared.problem
        self._is_halted = is_halted
        self._evaluate_on_other_workers = evaluate_on_other_workers
        self._scorers: dict[tuple[Interface, Hashable], Scorer] = {}

    def scorer(self, interface: Interface, owner: Hashable) -> Scorer:
        """Return the scorer that is kept for `owner`, such as a thread. It is made on first use."""
        if (interface, owner) not in self._scorers:
            scorer = self.problem.scorer(interface, self.prepared.tables.get(interface))
            scorer.is_halted = self._is_halted
            scorer.evaluate_on_other_workers = self._evaluate_on_other_workers
            self._scorers[interface, owner] = scorer
        return self._scorers[interface, owner]
