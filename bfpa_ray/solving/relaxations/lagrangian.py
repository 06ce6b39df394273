"""What all Lagrangian relaxations do alike: climb at the root, bound and split a node, and rule out sites and links."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.arrays import Floats, Indices, Mask
from bfpa_ray.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.solving.incumbent import Incumbent
from bfpa_ray.solving.relaxations.volume import CLOSED, FREE, OPEN, Dual, Pace, climb

_WORK_BETWEEN_PAUSES, _WORK_A_NODE = 0.05, 1e-4
_WIDEST_GAP = 0.05  # Of the bound. Progress is measured against no more than this.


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

    links: Pairs | None
    must_open: Mask
    may_open: Mask
    uncovered: Floats | None = None  # What each customer costs if it may go without a site.


class Lagrangian:
    """A Relaxation for the tree. A subclass gives it a subproblem, its first prices and its links."""

    root_paces: Sequence[Pace]
    node_pace: Pace
    splits_demand = False

    def __init__(self, dual: Dual, subproblem: Any, fixed: Floats, incumbent: Incumbent, assigner: Assigner) -> None:
        self.dual, self.fixed, self.assigner, self._incumbent = dual, fixed, assigner, incumbent
        self.root, self._root_bound = Node(dual.decisions.copy(), dual.prices.copy()), -math.inf
        self._state, self._pinned = dual.state[0], Pinned((dual, subproblem))
        self._climb = entry_of(climb, self._pinned, (0.0, 0.0)).call
        self._importance = fixed + (fixed.mean() or 1.0) / 8

    def work(self) -> float:
        return float(self._state["work"]) + self.assigner.work

    def climb_root(self) -> Iterator[float]:
        """Improve the root's prices, and yield the bound at each moment that suits a pause."""
        for pace in self.root_paces:
            yield from self._climb_root(pace, self._root_round)

    def is_root_stale(self) -> bool:
        """Tell whether the incumbent has improved so much that the root is worth climbing again."""
        return False

    def explore(self, node: Node, should_stop: Callable[[], bool]) -> tuple[float, list[Node]]:
        dual, bound = self.dual, -math.inf
        self._state["work"] += _WORK_A_NODE
        for bound in self._ascend(node, self.node_pace, self._round):
            if bound >= self._incumbent.cutoff():
                return bound, []
            if should_stop():
                return bound, [node]
        if not len(free := np.flatnonzero(dual.decisions == FREE)):
            return max(bound, self.assigner.try_sites(np.flatnonzero(dual.decisions == OPEN))), []
        self.assigner.try_sites(np.flatnonzero(dual.best_chosen))
        site, prices, children = self._site_to_branch_on(free), dual.prices.copy(), []
        for decision in (OPEN, CLOSED) if dual.openness[site] > 0.5 else (CLOSED, OPEN):
            children.append(Node(dual.decisions.copy(), prices))
            children[-1].decisions[site] = decision
        return bound, children

    def reduction(self, start: Indices, upper: float, most_links: int) -> Reduction:
        """Rule out the sites and links whose reduced costs lead past `upper`. Those of `start` stay a choice."""
        dual, is_start = self.dual, np.isin(np.arange(len(self.fixed)), start)
        excludes_start = self.root.decisions == np.where(is_start, CLOSED, OPEN)
        self._load(Node(np.where(excludes_start, FREE, self.root.decisions), self.root.prices), self.node_pace)
        for _ in self._steps(1, upper):
            pass
        room, may_open = upper - self._state["loose_value"], dual.decisions != CLOSED
        opening = np.where(dual.decisions == FREE, dual.surcharge.clip(0), 0.0)
        if links := self.links_below(dual.prices + room, may_open, 4 * most_links):
            serving = 0.0 if self.splits_demand else (links.costs - dual.prices[links.customers]).clip(0)
            links = links.where(opening[links.sites] + serving <= room)
        return Reduction(links, dual.decisions == OPEN, may_open)

    def links_below(self, limits: Floats, may_open: Mask, most: int) -> Pairs | None:
        """List at least those links of these sites that cost less than their customers' limits, or None past `most`."""
        raise NotImplementedError

    def _climb_root(self, pace: Pace, round_of: Callable[[Pace], Iterator[None]]) -> Iterator[float]:
        for bound in self._ascend(self.root, pace, round_of):
            self._keep_if_better(bound)
            yield min(bound, self._incumbent.cutoff())
        for is_open in self._roundings():
            self.assigner.try_sites(np.flatnonzero(is_open))
            yield 0.0

    def _keep_if_better(self, bound: float) -> None:
        if bound > self._root_bound:
            self.root, self._root_bound = Node(self.dual.decisions.copy(), self.dual.prices.copy()), bound

    def _roundings(self) -> list[Mask]:
        return [self.dual.best_chosen]

    def _site_to_branch_on(self, free: Indices) -> int:
        openness = self.dual.openness[free]
        return int(free[np.argmax(openness * (1 - openness) * self._importance[free])])

    def _ascend(self, node: Node, pace: Pace, round_of: Callable[[Pace], Iterator[None]]) -> Iterator[float]:
        """Take rounds of steps from a node's prices until they stall, and yield the bound at each pause."""
        self._load(node, pace)
        values, steps = [-math.inf], self._steps(1, self._incumbent.cutoff())
        for done in range(pace.most_rounds + 1):
            for _ in steps:
                yield values[-1]
            values.append(value := max(values[-1], float(self._state["value"])))
            yield value
            gap = min(self._incumbent.cutoff() - value, _WIDEST_GAP * abs(value) if pace.reach < math.inf else math.inf)
            is_judged = done >= max(pace.stall_rounds, pace.least_rounds)
            if gap <= 0 < value or (is_judged and value - values[-1 - pace.stall_rounds] <= pace.stall_share * gap):
                return
            steps = round_of(pace)

    def _round(self, pace: Pace) -> Iterator[None]:
        return self._steps(pace.steps, self._incumbent.cutoff())

    def _root_round(self, pace: Pace) -> Iterator[None]:
        return self._round(pace)

    def _load(self, node: Node, pace: Pace) -> None:
        self.dual.decisions[:], self.dual.prices[:] = node
        for name in ("factor", "weight", "failures", "greatest_factor", "overshoot", "reach"):
            self._state[name] = getattr(pace, name)
        self._state["value"], self._state["next_site"], self._state["has_direction"] = -math.inf, 0, False

    def _steps(self, count: int, cutoff: float) -> Iterator[None]:
        self._state["steps"] = count
        while True:
            self._state["pause_at"] = self._state["work"] + _WORK_BETWEEN_PAUSES
            self._climb(self._pinned.address, (float(self._incumbent.cost), float(cutoff)))
            if not self._state["steps"]:
                return
            yield
