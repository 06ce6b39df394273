"""What all Lagrangian relaxations do alike: climb at the root, bound and split a node, and rule out sites and links."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.volume import CLOSED, FREE, OPEN, Ascent, Dual, climb

_WORK_BETWEEN_PAUSES = 0.05
_WORK_A_NODE = 1e-4
_WIDEST_GAP = 0.05  # Of the bound. Where the incumbent may be poor, progress is measured against this.
_BRIEF_ASCENT = Ascent(factor=0.1, weight=0.15, failures=8, steps=15, stall_rounds=1, stall_share=0.1, most_rounds=8)
NODE_ASCENT = _BRIEF_ASCENT._replace(overshoot=1e-3, greatest_gap=0.1)


class Assigner(Protocol):
    """Makes plans of sets of sites, and offers them to the incumbent."""

    work: float

    def try_sites(self, sites: Indices) -> float:
        """Try a set of sites, and return a bound for the plans that open just these."""


class Node(NamedTuple):
    decisions: NDArray[np.int8]
    prices: Floats


class Reduction(NamedTuple):
    """What the bound leaves of an instance. `links` is None if there are far too many."""

    fixed: Floats
    links: Pairs | None
    must_open: Mask
    may_open: Mask
    uncovered: Floats | None  # What each customer costs if it may go without a site.


class Lagrangian:
    """A Relaxation for the tree. A subclass gives it a subproblem, its first prices and its links."""

    root_ascents: Sequence[Ascent]
    splits_demand = False
    uncovered: Floats | None = None

    def __init__(self, dual: Dual, subproblem: Any, fixed: Floats, incumbent: Incumbent, assigner: Assigner) -> None:
        self.dual = dual
        self.fixed = fixed
        self.assigner = assigner
        self._incumbent = incumbent
        self.root = Node(dual.decisions.copy(), dual.prices.copy())
        self._root_bound = -math.inf
        self._stalled_gaps: list[float] = []  # The root's, after each ascent.
        self._state = dual.state[0]
        self._pinned = Pinned((dual, subproblem))
        self._climb = entry_of(climb, self._pinned, (0.0, 0.0)).call
        self._importance = fixed + (fixed.mean() or 1.0) / 8

    def work(self) -> float:
        return float(self._state["work"]) + self.assigner.work

    def climb_root(self) -> Iterator[float]:
        """Improve the root's prices, and yield the bound at each moment that suits a pause."""
        for ascent in self.root_ascents:
            yield from self._climb_root(ascent, self._root_round)

    def explore(self, node: Node, should_stop: Callable[[], bool]) -> tuple[float, list[Node]]:
        dual = self.dual
        bound = -math.inf
        self._state["work"] += _WORK_A_NODE
        for bound in self._ascend(node, NODE_ASCENT, self._round):
            if bound >= self._incumbent.cutoff():
                return bound, []
            if should_stop():
                return bound, [node]
        if not len(free := np.flatnonzero(dual.decisions == FREE)):
            return max(bound, self.assigner.try_sites(np.flatnonzero(dual.decisions == OPEN))), []
        self.assigner.try_sites(np.flatnonzero(dual.best_chosen))
        doubts = dual.openness[free] * (1 - dual.openness[free]) * self._importance[free]
        site = free[doubts.argmax()]
        prices = dual.prices.copy()
        children = []
        for decision in (OPEN, CLOSED) if dual.openness[site] > 0.5 else (CLOSED, OPEN):
            children.append(Node(dual.decisions.copy(), prices))
            children[-1].decisions[site] = decision
        return bound, children

    def reduction(self, start: Indices, upper: float, most_links: int) -> Reduction:
        """Rule out the sites and links whose reduced costs lead past `upper`. Those of `start` stay a choice."""
        dual = self.dual
        is_start = np.isin(np.arange(len(self.fixed)), start)
        excludes_start = self.root.decisions == np.where(is_start, CLOSED, OPEN)
        self._load(Node(np.where(excludes_start, FREE, self.root.decisions), self.root.prices), NODE_ASCENT)
        for _ in self._steps(1, upper):
            pass
        room = upper - self._state["loose_value"]
        may_open = dual.decisions != CLOSED
        opening = np.where(dual.decisions == FREE, dual.surcharge.clip(0), 0.0)
        if links := self.links_below(dual.prices + room, may_open, 4 * most_links):
            serving = 0.0 if self.splits_demand else (links.costs - dual.prices[links.customers]).clip(0)
            links = links.where(opening[links.sites] + serving <= room)
        return Reduction(self.fixed, links, dual.decisions == OPEN, may_open, self.uncovered)

    def links_below(self, limits: Floats, may_open: Mask, most: int) -> Pairs | None:
        """List at least those links of these sites that cost less than their customers' limits, or None past `most`."""
        raise NotImplementedError

    def _climb_root(self, ascent: Ascent, round_of: Callable[[Ascent], Iterator[None]]) -> Iterator[float]:
        for bound in self._ascend(self.root, ascent, round_of):
            self._keep_if_better(bound)
            yield min(bound, self._incumbent.cutoff())
        self._stalled_gaps.append(self._target() - self._root_bound)
        for is_open in self._roundings():
            self.assigner.try_sites(np.flatnonzero(is_open))
            yield 0.0

    def _keep_if_better(self, bound: float) -> None:
        if bound > self._root_bound:
            self.root = Node(self.dual.decisions.copy(), self.dual.prices.copy())
            self._root_bound = bound

    def _roundings(self) -> list[Mask]:
        return [self.dual.best_chosen]

    def _ascend(self, node: Node, ascent: Ascent, round_of: Callable[[Ascent], Iterator[None]]) -> Iterator[float]:
        """Take rounds of steps from a node's prices until they stall, and yield the bound at each pause."""
        self._load(node, ascent)
        values = [-math.inf]
        steps = self._steps(1, self._incumbent.cutoff())
        for done in range(ascent.most_rounds + 1):
            for _ in steps:
                yield values[-1]
            values.append(value := max(values[-1], float(self._state["value"])))
            yield value
            gap = min(self._incumbent.cutoff(), self._target()) - value
            gap = min(gap, _WIDEST_GAP * abs(value)) if ascent.greatest_gap < math.inf else gap
            is_judged = done >= max(ascent.stall_rounds, ascent.least_rounds)
            if gap <= 0 < value or (is_judged and value - values[-1 - ascent.stall_rounds] <= ascent.stall_share * gap):
                return
            steps = round_of(ascent)

    def _target(self) -> float:
        return float(self._incumbent.cost - self._state["error"])

    def _round(self, ascent: Ascent) -> Iterator[None]:
        return self._steps(ascent.steps, self._incumbent.cutoff())

    def _root_round(self, ascent: Ascent) -> Iterator[None]:
        return self._round(ascent)

    def _load(self, node: Node, ascent: Ascent) -> None:
        self.dual.decisions[:], self.dual.prices[:] = node
        for name in ("factor", "weight", "failures", "greatest_factor", "overshoot", "greatest_gap"):
            self._state[name] = getattr(ascent, name)
        self._state["value"] = -math.inf
        self._state["next_site"] = self._state["has_direction"] = self._state["failed"] = 0

    def _steps(self, count: int, cutoff: float) -> Iterator[None]:
        self._state["steps"] = count
        while True:
            self._state["pause_at"] = self._state["work"] + _WORK_BETWEEN_PAUSES
            self._climb(self._pinned.address, (self._target(), float(cutoff)))
            if not self._state["steps"]:
                return
            yield
