"""Branch and bound (Land and Doig), best bound first. It knows nothing of the problem."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from bfpa_ray.problems.location.solving.incumbent import Incumbent

_MOST_BYTES = 256 * 1024**2
_BYTES_AN_ENTRY = 500


class Relaxation(Protocol):
    """Bounds the solutions of a node, and offers the incumbent any that it meets. A node is a tuple of arrays."""

    @property
    def root(self) -> Any: ...

    def climb_root(self) -> Iterator[float]:
        """Improve the root, and yield its bound at each moment that suits a pause."""

    def explore(self, node: Any, should_stop: Callable[[], bool]) -> tuple[float, list[Any]]:
        """Return a bound for the node, and children that hold all its solutions below the cutoff. A leaf has none."""

    def work(self) -> float:
        """Give all the work that it has done."""


class Tree:
    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, should_stop: Callable[[], bool]) -> None:
        self._relaxation = relaxation
        self._incumbent = incumbent
        self._should_stop = should_stop
        self._most_nodes = _MOST_BYTES // (sum(array.nbytes for array in relaxation.root) + _BYTES_AN_ENTRY)
        self._nodes: list[tuple[float, int, Any]] = []  # A heap of bounds, numbers and nodes.
        self._numbers = itertools.count()
        self._least_leaf = math.inf
        self._is_at_root = True
        self._climbing = relaxation.climb_root()

    def is_exhausted(self) -> bool:
        """Tell whether every node has been explored or cut off."""
        return not self._is_at_root and (not self._nodes or self._nodes[0][0] >= self._incumbent.cutoff())

    def climb_root(self, work: float = math.inf, should_pause: Callable[[], bool] = lambda: False) -> None:
        """Improve the root's bound until it stalls, for about so much work, or until `should_pause`."""
        ends = self._relaxation.work() + work
        for bound in self._climbing:
            self._incumbent.offer_bound(bound)
            if self._relaxation.work() >= ends or should_pause() or self._should_stop():
                return
        if self._is_at_root:
            self._is_at_root = False
            self._nodes = [(self._incumbent.bound, next(self._numbers), self._relaxation.root)]

    def branch(self, work: float) -> None:
        """Explore nodes for about so much work, if the root is done and there is room for more."""
        ends = self._relaxation.work() + work
        while 0 < len(self._nodes) <= self._most_nodes and not self.is_exhausted() and not self._should_stop():
            inherited, _, node = heapq.heappop(self._nodes)
            bound, children = self._relaxation.explore(node, self._should_stop)
            bound = max(bound, inherited)
            for child in children:
                heapq.heappush(self._nodes, (bound, next(self._numbers), child))
            if not children:
                self._least_leaf = min(self._least_leaf, bound)
            least_open = self._nodes[0][0] if self._nodes else math.inf
            self._incumbent.offer_bound(min(self._incumbent.cutoff(), self._least_leaf, least_open))
            if self._relaxation.work() >= ends:
                return
