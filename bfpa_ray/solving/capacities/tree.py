"""Branch and bound over the sites of an instance with capacities. The node with the lowest bound goes first."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.arrays import Floats, Indices, Mask
from bfpa_ray.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.capacity.layout import Layout
from bfpa_ray.problems.location.capacity.relaxation import FREE, OPEN, SHUT, climb, new_relaxation

_MOST_BYTES = 256 * 1024**2
_SECONDS_AN_OFFER, _SECONDS_A_NODE = 6e-8, 1e-4


class _Pace(NamedTuple):
    """How the volume algorithm goes about a node."""

    factor: float
    weight: float
    steps: int  # Between two looks at the progress.
    least_share: float  # Of the gap, that those must close for more to follow.
    least_looks: int
    most_looks: int


_ROOT_PACES = [
    _Pace(factor=0.3, weight=0.1, steps=50, least_share=0.01, least_looks=2, most_looks=40),
    _Pace(factor=0.05, weight=0.03, steps=100, least_share=0.01, least_looks=2, most_looks=20),
]
_NODE_PACE = _Pace(factor=0.1, weight=0.15, steps=15, least_share=0.1, least_looks=1, most_looks=8)
_OPENNESS_TRIED = (0.1, 0.3, 0.5)


class _Node(NamedTuple):
    bound: float
    number: int
    decisions: NDArray[np.int8]
    prices: NDArray[Any]


class Reduction(NamedTuple):
    """What the root has shown of all the solutions that are below the cutoff."""

    decisions: NDArray[np.int8]
    prices: Floats
    loose_value: float
    surcharge: Floats


class Tree:
    """`try_sites` is given promising sets of sites, with a bound for each. It returns a better bound for just that set.

    `cutoff` gives the cost that a solution must be below to be of interest.
    """

    def __init__(
        self,
        layout: Layout,
        try_sites: Callable[[Indices, float], float],
        cutoff: Callable[[], float],
        should_stop: Callable[[], bool],
    ) -> None:
        self._here = new_relaxation(layout)
        self._try_sites, self._cutoff, self._should_stop = try_sites, cutoff, should_stop
        self._pinned = Pinned((self._here,))
        self._climb = entry_of(climb, self._pinned, (0, 0.0)).call
        self._numbers, self._solved = itertools.count(1), 0
        self._root = _Node(0.0, 0, self._here.decisions.copy(), self._here.prices.copy())
        self._nodes, self._least_leaf = [self._root], math.inf
        self._most_nodes = _MOST_BYTES // (4 * len(layout.demand) + len(layout.fixed) + 500)

    def bound(self) -> float:
        """For all solutions."""
        return min(self._cutoff(), self._least_leaf, self._nodes[0].bound if self._nodes else math.inf)

    def is_exhausted(self) -> bool:
        """Whether every set of sites that could be of interest has been tried."""
        return not self._nodes or self._nodes[0].bound >= self._cutoff()

    def is_spent(self) -> bool:
        return self.is_exhausted() or len(self._nodes) > self._most_nodes

    def root_prices(self) -> Floats:
        return self._root.prices

    def seconds(self) -> float:
        """A guess at the time that it has taken, which is the same on every machine."""
        return float(self._here.volume[0]["work"]) * _SECONDS_AN_OFFER + self._solved * _SECONDS_A_NODE

    def climb_root(self, is_brief: bool = False) -> None:
        """Before `branch`. Sites that the bound opens only at times may well be needed, so they are tried too."""
        here = self._here
        for pace in _ROOT_PACES[:1] if is_brief else _ROOT_PACES:
            bound = self._solve(self._root, pace)
            self._root = self._nodes[0] = _Node(bound, 0, here.decisions.copy(), here.prices.copy())
            for is_open in (*(here.openness > share for share in _OPENNESS_TRIED), here.best_chosen):
                if bound < self._cutoff() and not self._should_stop():
                    self._try(is_open, bound)

    def branch(self) -> None:
        here, node = self._here, self._nodes[0]
        self._solved += 1
        bound = self._solve(node, _NODE_PACE)
        children, free = [], np.flatnonzero(here.decisions == FREE)
        if bound < self._cutoff() and not len(free):
            self._least_leaf = min(self._least_leaf, self._try(here.decisions == OPEN, bound))
        elif bound < self._cutoff():
            self._try(here.best_chosen, bound)
            doubt = here.openness[free] * (1 - here.openness[free])
            site, prices = free[np.argmax(doubt * self._importance()[free])], here.prices.astype(np.float32)
            for decision in (OPEN, SHUT) if here.openness[site] > 0.5 else (SHUT, OPEN):
                children.append(_Node(bound, next(self._numbers), here.decisions.copy(), prices))
                children[-1].decisions[site] = decision
        heapq.heappop(self._nodes)  # Only now, so that the bound holds whenever this is interrupted.
        for child in children:
            heapq.heappush(self._nodes, child)

    def reduction(self) -> Reduction:
        here = self._here
        self._solve(self._root, _NODE_PACE._replace(most_looks=0))
        return Reduction(
            here.decisions.copy(), here.prices.copy(), here.volume[0]["loose_value"], here.surcharge.copy()
        )

    def _importance(self) -> Floats:
        fixed = self._here.layout.fixed
        return fixed + (fixed.mean() or 1.0) / 8

    def _solve(self, node: _Node, pace: _Pace) -> float:
        here, volume = self._here, self._here.volume[0]
        here.decisions[:], here.prices[:] = node.decisions, node.prices
        volume["factor"], volume["weight"] = pace.factor, pace.weight
        value = self._steps(0)
        for look in range(pace.most_looks):
            if value >= self._cutoff() or self._should_stop():
                break
            before, value = value, self._steps(pace.steps)
            gap = min(self._cutoff() - value, 0.05 * abs(value))
            if value - before <= pace.least_share * gap and look + 1 >= pace.least_looks:
                break
        return max(node.bound, value)

    def _steps(self, count: int) -> float:
        return float(self._climb(self._pinned.address, (count, self._cutoff())))

    def _try(self, is_open: Mask, bound: float) -> float:
        return self._try_sites(np.flatnonzero(is_open), bound)
