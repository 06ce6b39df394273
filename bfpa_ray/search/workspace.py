"""From a problem to what kernels work on: first the part that processes share, then each one's own."""

from collections.abc import Callable, Collection, Hashable
from typing import Any, NamedTuple

from bfpa_ray.core.arrays import Indices
from bfpa_ray.search.problem import Interface, Problem, Scorer


class Prepared(NamedTuple):
    """A problem with its large read-only tables, which the workers of a node share."""

    problem: Problem
    tables: dict[Interface, Any]


def prepare(problem: Problem, interfaces: Collection[Interface]) -> Prepared:
    return Prepared(problem, problem.tables(interfaces))


class Workspace:
    """One process's working arrays for a problem. They are reused, and never affect a result."""

    def __init__(
        self,
        prepared: Prepared,
        is_halted: Callable[[], bool] = lambda: False,
        values_from_elsewhere: Callable[[Indices], list[float]] | None = None,
    ) -> None:
        self.prepared = prepared
        self._values_from_elsewhere = values_from_elsewhere
        self.problem, self._tables = prepared
        self._is_halted = is_halted
        self._scorers: dict[tuple[Interface, Hashable], Scorer] = {}

    def scorer(self, interface: Interface, user: Hashable) -> Scorer:
        if (interface, user) not in self._scorers:
            scorer = self._scorers[interface, user] = self.problem.scorer(interface, self._tables.get(interface))
            scorer.is_halted = self._is_halted
            scorer.values_from_elsewhere = self._values_from_elsewhere
        return self._scorers[interface, user]
