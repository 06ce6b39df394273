"""Subtrees as values, and the search of one. It can stop at any moment, and leaves the subtrees that are still open."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bfpa_ray.core.arrays import Compact
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.problems.location.solving.relaxations.counted.kernel import NO_LIMIT, WHOLE, descend, new_stack

_ROUNDS_AT_A_ROOT = 10
_STEPS_A_ROUND = 30
_PRICE_RATES = (76, 38, 19, 10)
_NEARLY = 1.1
_WORK_A_ROW = 6e-9
_WORK_A_PAIR = 3.2e-11
_ROWS_A_STEP = 25
_WORK_A_STEP = 1e-7
_WORK_A_PLAN = 5e-5
_WORK_A_CUSTOMER_OF_A_PLAN = 5e-8
_WORK_BETWEEN_PAUSES = 0.02


class Subtree(NamedTuple):
    """All the plans that have the `opened` sites, and `to_open` more of the free `sites`."""

    bound: int  # In units.
    to_open: int
    steps: int  # Until it branches.
    price_rate: int  # In 1024ths.
    opened: tuple[int, ...]
    sites: Compact
    shares: NDArray[np.int32]
    prices: NDArray[np.int16]


class CountedRelaxation:
    """It looks for the plans that cost at most `limit`, which falls to the cost of each that it finds."""

    def __init__(self, costs: CountedCosts, limit: float) -> None:
        self.costs = costs
        self.nodes = 0
        self.work = 0.0
        self.ties = 0
        self.found: Plan | None = None
        self.limit = limit
        self.limit_in_units = costs.units_within(limit)
        self._work_a_row = _WORK_A_ROW + _WORK_A_PAIR * costs.units.shape[1]
        self._make_room(1)

    def roots(self, likely_count: int, should_stop: Callable[[], bool]) -> list[Subtree]:
        """Split the plans by their number of sites, and leave out the numbers that the bound rules out.

        The prices for one number bound all the others too, so only those near the best need steps of their own.
        """
        costs = self.costs
        roots = []
        climbed = dict[int, Subtree]()
        bounds = np.zeros(len(costs.free) + 1, np.int64)
        for count in sorted(costs.counts, key=lambda count: abs(count - likely_count)):
            if bounds[count] <= self.limit_in_units:
                root = self._root(count, near := climbed.get(count - 1) or climbed.get(count + 1))
                if count > 1 and not should_stop():
                    climb = self._climbed if near else self._climbed_at_the_best_rate
                    root = climbed[count] = climb(root, should_stop)
                    bounds = np.maximum(bounds, self._bounds_at(root.prices))
                roots.append(root)
        roots = [root._replace(bound=max(root.bound, int(bounds[root.to_open]))) for root in roots]
        return [root for root in roots if root.bound <= self.limit_in_units]

    def search(self, subtree: Subtree, should_pause: Callable[[], bool], most_nodes: int = NO_LIMIT) -> list[Subtree]:
        """Search a subtree until `should_pause` or for so many nodes. Return what is left, the deepest part last."""
        self._load(subtree)
        state = self._state
        last_node = self.nodes + most_nodes
        while True:
            self._descend(self.limit_in_units, int(_WORK_BETWEEN_PAUSES / self._work_a_row), last_node - self.nodes)
            if state["depth"] >= 0 and not self._stack.levels[state["depth"]]["to_open"]:
                self._judge_top(subtree)
            if state["depth"] < 0 or self.nodes >= last_node or should_pause():
                return self._unloaded(subtree)

    def _judge_top(self, subtree: Subtree) -> None:
        """Settle a close call on the user's own numbers."""
        levels = self._stack.levels
        depth = self._state["depth"]
        if levels[depth]["fixed"] + levels[depth]["paid"] <= self.limit_in_units:
            plan = self.costs.plan_of((*subtree.opened, *levels["opened"][1 : depth + 1].tolist()))
            if plan.cost <= self.limit:
                self.ties = self.ties + 1 if plan.cost == self.limit else 0
                self.found = first_of(self.found, plan)
                self.limit = plan.cost
                self.limit_in_units = self.costs.units_within(plan.cost)
            self.work += _WORK_A_PLAN + _WORK_A_CUSTOMER_OF_A_PLAN * self._stack.customers
        self._state["depth"] -= 1

    def _root(self, count: int, near: Subtree | None) -> Subtree:
        costs = self.costs
        free = len(self.costs.free)
        shares = np.full(free, WHOLE * count // max(1, free), np.int32)
        root = Subtree(0, count, 1, _PRICE_RATES[-1], (), costs.free.astype(np.uint32), shares, costs.caps)
        return root._replace(prices=near.prices, price_rate=near.price_rate) if near and count > 1 else root

    def _climbed_at_the_best_rate(self, root: Subtree, should_stop: Callable[[], bool]) -> Subtree:
        """Climb with the longest steps that do not overshoot. Those are short if sites are alike, as on a map."""
        costs = self.costs
        rank = len(root.sites) // root.to_open
        # Each open site is the best of so many, so a customer pays about its cost of that rank.
        prices = np.minimum(np.partition(costs.units[costs.free], rank, axis=0)[rank], costs.caps)
        tries = [self._climbed(root._replace(prices=prices, price_rate=rate), should_stop) for rate in _PRICE_RATES]
        least_gap = self.limit_in_units - max(one.bound for one in tries)
        return next(one for one in tries if self.limit_in_units - one.bound <= max(least_gap, _NEARLY * least_gap))

    def _climbed(self, root: Subtree, should_stop: Callable[[], bool]) -> Subtree:
        self._load(root._replace(steps=NO_LIMIT))
        for _ in range(_ROUNDS_AT_A_ROOT):
            if not should_stop():
                self._descend(NO_LIMIT, _STEPS_A_ROUND * len(root.sites), NO_LIMIT)
        return self._unloaded(root)[0]._replace(steps=1)

    def _bounds_at(self, prices: NDArray[np.int16]) -> NDArray[np.int64]:
        """Bound the plans of each number of free sites."""
        costs = self.costs
        reduced = costs.fixed - (prices - costs.units).clip(0).sum(axis=1)
        return np.cumsum([costs.fixed[costs.forced].sum() + prices.sum(), *np.sort(reduced[costs.free])])

    def _descend(self, limit: int, rows: int, nodes: int) -> None:
        state = self._state
        state["rows"] = state["steps"] = state["nodes"] = 0
        self._entry(self._pinned.address, (limit, rows, nodes))
        *_, nodes, steps, rows = state.item()
        self.nodes += nodes
        self.work += (rows + _ROWS_A_STEP * steps) * self._work_a_row + _WORK_A_STEP * steps

    def _make_room(self, depth: int) -> None:
        self._stack = new_stack(self.costs.units, self.costs.fixed, self.costs.instance.n_customers, depth)
        self._state = self._stack.state[0]
        self._pinned = Pinned((self._stack,))
        self._entry = entry_of(descend, self._pinned, (0, 0, 0)).call

    def _load(self, subtree: Subtree) -> None:
        if subtree.to_open >= len(self._stack.levels):
            self._make_room(subtree.to_open)
        stack = self._stack
        costs = self.costs
        opened = list(subtree.opened)
        free = len(subtree.sites)
        stack.sites[0, :free] = subtree.sites
        stack.shares[0, :free] = subtree.shares
        stack.prices[0] = subtree.prices
        stack.caps[0] = np.minimum(costs.caps, costs.units[opened].min(axis=0)) if opened else costs.caps
        fixed = costs.fixed[[*costs.forced, *opened]].sum()
        stack.levels[0] = free, subtree.to_open, fixed, subtree.prices.sum(), subtree.bound, subtree.steps, 0
        self._state["price_rate"] = subtree.price_rate
        self._state["depth"] = 0
        self._state["count"] = len(opened) + subtree.to_open

    def _unloaded(self, loaded: Subtree) -> list[Subtree]:
        stack = self._stack
        opened = loaded.opened
        left = []
        for depth in range(self._state["depth"] + 1):
            free, to_open, _, _, bound, steps, site = stack.levels[depth].item()
            opened = (*opened, site) if depth else opened
            arrays = stack.sites[depth, :free].copy(), stack.shares[depth, :free].copy(), stack.prices[depth].copy()
            left.append(Subtree(bound, to_open, steps, loaded.price_rate, opened, *arrays))
        return left


def first_of(known: Plan | None, plan: Plan) -> Plan:
    """Choose the cheaper plan, or of equal ones the first by its sites, so that the order of finding plays no part."""
    return min(known or plan, plan, key=lambda one: (one.cost, one.sites.tolist()))
