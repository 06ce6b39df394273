"""Branch and bound (Land and Doig), best bound first. It knows nothing of the problem.

The incumbent's *cutoff* is the bound at which a node can hold no better solution.
"""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol

from bfpa_ray.problems.location.solving.incumbent import Incumbent

_MOST_BYTES = 256 * 1024**2
_OVERHEAD_BYTES_PER_NODE = 500


class Relaxation(Protocol):
    """Bounds the solutions of a node, and offers the incumbent any that it meets. A node is a tuple of arrays."""

    @property
    def root(self) -> Any:
        """The node that holds every solution."""

    def climb_root(self) -> Iterator[float]:
        """Improve the root, and yield its bound at each moment that suits a pause."""

    def explore(self, node: Any, should_stop: Callable[[], bool]) -> tuple[float, list[Any]]:
        """Return a bound for the node, and children that hold all its solutions below the cutoff. A leaf has none."""

    def work(self) -> float:
        """Give all the work that it has done."""


class Tree:
    """A search tree that can be grown a little at a time. It offers the incumbent each better bound.

    `climb_root` must have come to its end before `branch` does anything. The tree stops growing when its open nodes
    fill the memory that they are allowed.
    """

    def __init__(self, relaxation: Relaxation, incumbent: Incumbent, should_stop: Callable[[], bool]) -> None:
        self._relaxation = relaxation
        self._incumbent = incumbent
        self._should_stop = should_stop
        bytes_per_node = sum(array.nbytes for array in relaxation.root) + _OVERHEAD_BYTES_PER_NODE
        self._most_nodes = _MOST_BYTES // bytes_per_node
        self._open_nodes: list[tuple[float, int, Any]] = []  # A heap of bounds, serial numbers and nodes.
        self._serial_numbers = itertools.count()  # They break ties between bounds.
        self._lowest_leaf_bound = math.inf
        self._is_at_root = True
        self._root_bounds = relaxation.climb_root()

    def is_exhausted(self) -> bool:
        """Tell whether every node has been explored or cut off."""
        return not self._is_at_root and self._lowest_open_bound() >= self._incumbent.cutoff()

    def climb_root(self, work: float = math.inf, should_pause: Callable[[], bool] = lambda: False) -> None:
        """Improve the root's bound until it stalls, for about so much work, or until `should_pause`."""
        work_limit = self._relaxation.work() + work
        for bound in self._root_bounds:
            self._incumbent.offer_bound(bound)
            if self._relaxation.work() >= work_limit or should_pause() or self._should_stop():
                return
        if self._is_at_root:
            self._is_at_root = False
            self._add(self._relaxation.root, self._incumbent.bound)

    def branch(self, work: float) -> None:
        """Explore nodes for about so much work, if the root is done and there is room for more."""
        work_limit = self._relaxation.work() + work
        while 0 < len(self._open_nodes) <= self._most_nodes and not self.is_exhausted() and not self._should_stop():
            parent_bound, _, node = heapq.heappop(self._open_nodes)
            bound, children = self._relaxation.explore(node, self._should_stop)
            bound = max(bound, parent_bound)
            for child in children:
                self._add(child, bound)
            if not children:
                self._lowest_leaf_bound = min(self._lowest_leaf_bound, bound)
            lowest_bound = min(self._incumbent.cutoff(), self._lowest_leaf_bound, self._lowest_open_bound())
            self._incumbent.offer_bound(lowest_bound)
            if self._relaxation.work() >= work_limit:
                return

    def _add(self, node: Any, bound: float) -> None:
        heapq.heappush(self._open_nodes, (bound, next(self._serial_numbers), node))

    def _lowest_open_bound(self) -> float:
        return self._open_nodes[0][0] if self._open_nodes else math.inf
