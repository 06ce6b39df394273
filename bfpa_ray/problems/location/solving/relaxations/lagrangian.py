"""What all Lagrangian relaxations do alike: climb at the root, bound and split a node, and rule out sites and links.

A customer's *price* is its Lagrange multiplier. An *ascent*, or climb, raises a node's bound by rounds of subgradient
steps of the prices. In each step, the *subproblem* chooses the sites that are best at those prices. A site's *openness*
is the share of recent steps that chose it. The incumbent's *cutoff* is the bound at which a node can hold no better
plan.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Floats, Indices, Mask
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.relaxations.volume import (
    CLOSED,
    FREE,
    KERNEL_PARAMETERS,
    OPEN,
    Ascent,
    Dual,
    climb,
)

_WORK_BETWEEN_PAUSES = 0.05
_WORK_PER_NODE = 1e-4
_WIDEST_GAP = 0.05  # Of the bound. Where the incumbent may be poor, progress is measured against this.
NODE_ASCENT = Ascent(
    step_factor=0.1,
    subgradient_weight=0.15,
    patience=8,
    steps=15,
    stall_rounds=1,
    stall_share=0.1,
    most_rounds=8,
    overshoot=1e-3,
    greatest_gap=0.1,
)

Round = Callable[[Ascent], Iterator[None]]  # Takes one round of steps, and yields at each moment that suits a pause.


class Assigner(Protocol):
    """Makes plans of sets of sites, and offers them to the incumbent."""

    work: float

    def try_sites(self, sites: Indices) -> float:
        """Try a set of sites, and return a bound for the plans that open just these."""


class Node(NamedTuple):
    """A node of the tree: whether each site is FREE, OPEN or CLOSED, and the prices that its ascent starts from."""

    decisions: NDArray[np.int8]
    prices: Floats


class Reduction(NamedTuple):
    """What the bound leaves of an instance, for a plan that is to beat the incumbent.

    Attributes:
        fixed: Each site's fixed cost.
        links: The links that such a plan may use, or None if there are far too many.
        must_open: The sites that it must open.
        may_open: The sites that it may open.
        uncovered: What each customer costs if it may go without a site.
    """

    fixed: Floats
    links: Pairs | None
    must_open: Mask
    may_open: Mask
    uncovered: Floats | None


class LagrangianRelaxation(ABC):
    """Bounds and splits the nodes of a `Tree` by the volume algorithm.

    A subclass gives it a subproblem, its first prices and its links.

    Args:
        dual: The state of the volume algorithm, with the root's decisions.
        subproblem: A named tuple for which `solve_subproblem` has a variant.
        fixed: Each site's fixed cost.
        incumbent: Its cost is the target of each ascent, and cuts nodes off.
        assigner: Is given the sets of sites that the subproblem suggests.

    Attributes:
        root: The root, with the best prices so far and the decisions that those settle.
        root_ascents: The ascents that the root gets, one after the other.
        splits_demand: Whether a plan may use a link for only a part of a customer's demand.
        uncovered: What each customer costs if it may go without a site.
    """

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
        self._state = dual.state[0]  # The kernel's counters. Its "value" is the bound at the best prices.
        self._pinned = Pinned((dual, subproblem))
        self._climb = entry_of(climb, self._pinned, (0.0, 0.0)).call
        self._branching_weights = fixed + (fixed.mean() or 1.0) / 8

    def work(self) -> float:
        """Give all the work that it and its assigner have done."""
        return float(self._state["work"]) + self.assigner.work

    def climb_root(self) -> Iterator[float]:
        """Improve the root's prices, and yield the bound at each moment that suits a pause."""
        for ascent in self.root_ascents:
            yield from self._ascend_root(ascent, self._root_ascent_round)

    def explore(self, node: Node, should_stop: Callable[[], bool]) -> tuple[float, list[Node]]:
        """Return a node's bound and its children. A leaf has none, and a node that is interrupted is its own child."""
        dual = self.dual
        bound = -math.inf
        self._state["work"] += _WORK_PER_NODE
        for bound in self._ascend(node, NODE_ASCENT, self._ascent_round):
            if bound >= self._incumbent.cutoff():
                return bound, []
            if should_stop():
                return bound, [node]
        free = np.flatnonzero(dual.decisions == FREE)
        if not len(free):
            leaf_bound = self.assigner.try_sites(np.flatnonzero(dual.decisions == OPEN))
            return max(bound, leaf_bound), []
        self.assigner.try_sites(np.flatnonzero(dual.best_chosen))
        return bound, self._branch(free)

    def reduction(self, start_sites: Indices, cost_limit: float, most_links: int) -> Reduction:
        """Rule out the sites and links whose reduced costs take the root's bound past `cost_limit`.

        The root's decisions are undone where they would rule out the plan that opens `start_sites`.
        """
        dual = self.dual
        is_in_start = np.isin(np.arange(len(self.fixed)), start_sites)
        excludes_start = self.root.decisions == np.where(is_in_start, CLOSED, OPEN)
        decisions = np.where(excludes_start, FREE, self.root.decisions)
        self._load(Node(decisions, self.root.prices), NODE_ASCENT)
        for _ in self._steps(1, cost_limit):
            pass
        # The loose value is a bound, perhaps a weaker one, to which opening a free site adds its surcharge.
        slack = cost_limit - self._state["loose_value"]
        may_open = dual.decisions != CLOSED
        links = self.links_below(dual.prices + slack, may_open, 4 * most_links)
        if links is not None:
            # A plan that uses a link adds both of these to the bound.
            for_opening = np.where(dual.decisions == FREE, dual.surcharge.clip(0), 0.0)
            for_serving = 0.0 if self.splits_demand else (links.costs - dual.prices[links.customers]).clip(0)
            links = links.where(for_opening[links.sites] + for_serving <= slack)
        must_open = dual.decisions == OPEN
        return Reduction(self.fixed, links, must_open, may_open, self.uncovered)

    @abstractmethod
    def links_below(self, cost_limits: Floats, may_open: Mask, most_links: int) -> Pairs | None:
        """List at least those links of these sites that cost less than their customers' limits.

        It may return None instead, if there are more than `most_links`.
        """

    def _branch(self, free: Indices) -> list[Node]:
        """Split on a dear site that is about half open. The likelier child comes first."""
        dual = self.dual
        openness = dual.openness[free]
        scores = openness * (1 - openness) * self._branching_weights[free]
        site = free[scores.argmax()]
        order = (OPEN, CLOSED) if dual.openness[site] > 0.5 else (CLOSED, OPEN)
        prices = dual.prices.copy()
        children = []
        for decision in order:
            decisions = dual.decisions.copy()
            decisions[site] = decision
            children.append(Node(decisions, prices))
        return children

    def _ascend_root(self, ascent: Ascent, take_round: Round) -> Iterator[float]:
        """Take one ascent at the root, and then try the sets of sites that it suggests."""
        for bound in self._ascend(self.root, ascent, take_round):
            self._keep_as_root_if_better(bound)
            yield min(bound, self._incumbent.cutoff())
        self._stalled_gaps.append(self._target() - self._root_bound)
        for is_open in self._roundings():
            self.assigner.try_sites(np.flatnonzero(is_open))
            yield 0.0

    def _keep_as_root_if_better(self, bound: float) -> None:
        if bound > self._root_bound:
            self.root = Node(self.dual.decisions.copy(), self.dual.prices.copy())
            self._root_bound = bound

    def _roundings(self) -> list[Mask]:
        """List the sets of sites that are worth trying after an ascent at the root."""
        return [self.dual.best_chosen]

    def _ascend(self, node: Node, ascent: Ascent, take_round: Round) -> Iterator[float]:
        """Take rounds of steps from a node's prices until they stall, and yield the bound at each pause."""
        self._load(node, ascent)
        bounds = [-math.inf]  # Before the first round, and after each.
        steps = self._steps(1, self._incumbent.cutoff())  # Round 0 only works out the bound at the node's prices.
        for round_number in range(ascent.most_rounds + 1):
            for _ in steps:
                yield bounds[-1]
            bound = max(bounds[-1], float(self._state["value"]))
            bounds.append(bound)
            yield bound

            gap = min(self._incumbent.cutoff(), self._target()) - bound
            if ascent.greatest_gap < math.inf:
                gap = min(gap, _WIDEST_GAP * abs(bound))
            if gap <= 0 < bound:
                return
            if round_number >= max(ascent.stall_rounds, ascent.least_rounds):
                recent_rise = bound - bounds[-1 - ascent.stall_rounds]
                if recent_rise <= ascent.stall_share * gap:
                    return
            steps = take_round(ascent)

    def _target(self) -> float:
        """Give the bound that the steps aim at. None can pass the incumbent's cost less any error in the costs."""
        return float(self._incumbent.cost - self._state["error"])

    def _ascent_round(self, ascent: Ascent) -> Iterator[None]:
        return self._steps(ascent.steps, self._incumbent.cutoff())

    def _root_ascent_round(self, ascent: Ascent) -> Iterator[None]:
        """Take a round at the root, for which a subclass may have a quicker way."""
        return self._ascent_round(ascent)

    def _load(self, node: Node, ascent: Ascent) -> None:
        """Set the kernel up for an ascent from a node."""
        self.dual.decisions[:] = node.decisions
        self.dual.prices[:] = node.prices
        for name in KERNEL_PARAMETERS:
            self._state[name] = getattr(ascent, name)
        self._state["value"] = -math.inf
        self._state["next_site"] = 0
        self._state["has_direction"] = 0
        self._state["failed"] = 0  # Steps since the last progress.

    def _steps(self, count: int, cutoff: float) -> Iterator[None]:
        """Have the kernel take so many steps, or fewer if the bound reaches `cutoff`. Yield whenever it pauses."""
        self._state["steps"] = count
        while True:
            self._state["pause_at"] = self._state["work"] + _WORK_BETWEEN_PAUSES
            self._climb(self._pinned.address, (self._target(), float(cutoff)))
            if not self._state["steps"]:
                return
            yield
