"""Subtrees as values, and the search of one. It can stop at any moment, and leaves the subtrees that are still open.

The *counted tree* is a branch and bound with a root for each number of sites, on costs that are rounded down to whole
*units*. A customer's *price* is its Lagrange multiplier, and its *cap* is the most that it can pay. To *climb* is to
raise a bound by steps of the prices. *Forced* sites are open in every plan, and *free* ones are still undecided.
"""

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
_STEPS_PER_ROUND = 30
_PRICE_RATES = (76, 38, 19, 10)  # Those that a root tries, in 1024ths.
_NEARLY_THE_LEAST_GAP = 1.1  # Times the least.
_WORK_PER_ROW = 6e-9  # Of the matrix of costs, which has a row for each site.
_WORK_PER_PAIR = 3.2e-11
_ROWS_PER_STEP = 25  # Moving the prices takes about as long as reading so many.
_WORK_PER_STEP = 1e-7
_WORK_PER_PLAN = 5e-5
_WORK_PER_CUSTOMER_OF_A_PLAN = 5e-8
_WORK_BETWEEN_PAUSES = 0.02


class Subtree(NamedTuple):
    """All the plans that have the `opened` sites, and `to_open` more of the free `sites`.

    It holds all that its search needs, so it can be sent to any worker, or saved.

    Attributes:
        bound: None of its plans has fewer units.
        to_open: How many more sites each of its plans opens.
        steps: How many steps its prices get until it branches.
        price_rate: The length of those steps, in 1024ths.
        opened: The sites that have been opened, besides the forced ones.
        sites: The sites that are still free.
        shares: How far each of those is open in the LP's solution, from 0 to WHOLE.
        prices: Each customer's, in units.
    """

    bound: int
    to_open: int
    steps: int
    price_rate: int
    opened: tuple[int, ...]
    sites: Compact
    shares: NDArray[np.int32]
    prices: NDArray[np.int16]


class CountedRelaxation:
    """Makes the roots of the counted tree, and searches subtrees for the plans that cost at most `limit`.

    Attributes:
        limit: It falls to the cost of each plan that is found.
        limit_in_units: The most units that a plan within the limit can have.
        best: The best plan that has been found.
        ties: How many others cost the same.
        nodes: How many nodes have been explored.
        work: All the work that it has done.
    """

    def __init__(self, costs: CountedCosts, limit: float) -> None:
        self.costs = costs
        self.limit = limit
        self.limit_in_units = costs.units_within(limit)
        self.best: Plan | None = None
        self.ties = 0
        self.nodes = 0
        self.work = 0.0
        self._work_per_row = _WORK_PER_ROW + _WORK_PER_PAIR * costs.units.shape[1]
        self._allocate_stack(depth=1)

    def roots(self, likely_count: int, should_stop: Callable[[], bool]) -> list[Subtree]:
        """Split the plans by their number of sites, and leave out the numbers that the bound rules out.

        The prices for one number bound all the others too, so only those near the best need steps of their own. They
        are taken in the order of their distance from `likely_count`.
        """
        roots = []
        climbed: dict[int, Subtree] = {}
        bounds = np.zeros(len(self.costs.free) + 1, np.int64)  # For each number of sites.
        for count in sorted(self.costs.counts, key=lambda count: abs(count - likely_count)):
            if bounds[count] > self.limit_in_units:
                continue
            neighbour = climbed.get(count - 1) or climbed.get(count + 1)
            root = self._new_root(count, neighbour)
            if count > 1 and not should_stop():
                root = self._climb(root, should_stop) if neighbour else self._climb_at_the_best_rate(root, should_stop)
                climbed[count] = root
                bounds = np.maximum(bounds, self._bounds_at(root.prices))
            roots.append(root)
        roots = [root._replace(bound=max(root.bound, int(bounds[root.to_open]))) for root in roots]
        return [root for root in roots if root.bound <= self.limit_in_units]

    def search(self, subtree: Subtree, should_pause: Callable[[], bool], most_nodes: int = NO_LIMIT) -> list[Subtree]:
        """Search a subtree until `should_pause` or for so many nodes. Return what is left, the deepest part last."""
        self._load(subtree)
        state = self._state
        last_node = self.nodes + most_nodes
        rows_between_pauses = int(_WORK_BETWEEN_PAUSES / self._work_per_row)
        while True:
            self._descend(self.limit_in_units, most_rows=rows_between_pauses, most_nodes=last_node - self.nodes)
            is_at_a_leaf = state["depth"] >= 0 and not self._stack.levels[state["depth"]]["to_open"]
            if is_at_a_leaf:
                self._pop_leaf(subtree)
            if state["depth"] < 0 or self.nodes >= last_node or should_pause():
                return self._unload(subtree)

    def _pop_leaf(self, subtree: Subtree) -> None:
        """Take the plan off the top of the stack. If its units do not rule it out, price it on the user's numbers."""
        levels = self._stack.levels
        depth = self._state["depth"]
        if levels[depth]["fixed"] + levels[depth]["total_price"] <= self.limit_in_units:
            opened_on_the_way = levels["opened"][1 : depth + 1].tolist()
            plan = self.costs.plan_of((*subtree.opened, *opened_on_the_way))
            if plan.cost <= self.limit:
                self.ties = self.ties + 1 if plan.cost == self.limit else 0
                self.best = better_plan(self.best, plan)
                self.limit = plan.cost
                self.limit_in_units = self.costs.units_within(plan.cost)
            self.work += _WORK_PER_PLAN + _WORK_PER_CUSTOMER_OF_A_PLAN * self._stack.n_customers
        self._state["depth"] -= 1

    def _new_root(self, count: int, neighbour: Subtree | None) -> Subtree:
        """Make the root for a number of sites, with the prices of that for one more or one fewer if there is one."""
        n_free = len(self.costs.free)
        root = Subtree(
            bound=0,
            to_open=count,
            steps=1,
            price_rate=_PRICE_RATES[-1],
            opened=(),
            sites=self.costs.free.astype(np.uint32),
            shares=np.full(n_free, WHOLE * count // max(1, n_free), np.int32),
            prices=self.costs.caps,
        )
        if neighbour and count > 1:  # With one site to open, the caps are the best prices.
            return root._replace(prices=neighbour.prices, price_rate=neighbour.price_rate)
        return root

    def _climb_at_the_best_rate(self, root: Subtree, should_stop: Callable[[], bool]) -> Subtree:
        """Climb with the longest steps that do not overshoot. Those are short if sites are alike, as on a map."""
        costs = self.costs
        # Each open site is the best of so many, so a customer pays about its cost of that rank.
        rank = len(root.sites) // root.to_open
        prices = np.minimum(np.partition(costs.units[costs.free], rank, axis=0)[rank], costs.caps)
        climbed_roots = [
            self._climb(root._replace(prices=prices, price_rate=rate), should_stop) for rate in _PRICE_RATES
        ]
        least_gap = self.limit_in_units - max(climbed.bound for climbed in climbed_roots)
        widest_gap = max(least_gap, _NEARLY_THE_LEAST_GAP * least_gap)  # The least may be negative.
        return next(climbed for climbed in climbed_roots if self.limit_in_units - climbed.bound <= widest_gap)

    def _climb(self, root: Subtree, should_stop: Callable[[], bool]) -> Subtree:
        """Return a root with better prices and a higher bound, after many steps that close no site and never branch."""
        self._load(root._replace(steps=NO_LIMIT))
        for _ in range(_ROUNDS_AT_A_ROOT):
            if not should_stop():
                self._descend(NO_LIMIT, most_rows=_STEPS_PER_ROUND * len(root.sites), most_nodes=NO_LIMIT)
        return self._unload(root)[0]._replace(steps=1)

    def _bounds_at(self, prices: NDArray[np.int16]) -> NDArray[np.int64]:
        """Bound the plans of each number of free sites."""
        costs = self.costs
        gains = (prices - costs.units).clip(0).sum(axis=1)
        reduced = costs.fixed - gains
        without_free_sites = costs.fixed[costs.forced].sum() + prices.sum()
        return np.cumsum([without_free_sites, *np.sort(reduced[costs.free])])

    def _descend(self, limit_in_units: int, most_rows: int, most_nodes: int) -> None:
        """Call the kernel, and count its nodes and its work."""
        state = self._state
        state["rows"] = state["steps"] = state["nodes"] = 0
        self._kernel(self._pinned.address, (limit_in_units, most_rows, most_nodes))
        *_, nodes, steps, rows = state.item()
        self.nodes += nodes
        self.work += (rows + _ROWS_PER_STEP * steps) * self._work_per_row + _WORK_PER_STEP * steps

    def _allocate_stack(self, depth: int) -> None:
        self._stack = new_stack(self.costs.units, self.costs.fixed, self.costs.instance.n_customers, depth)
        self._state = self._stack.state[0]
        self._pinned = Pinned((self._stack,))
        self._kernel = entry_of(descend, self._pinned, (0, 0, 0)).call

    def _load(self, subtree: Subtree) -> None:
        """Make a subtree the only level of the stack."""
        if subtree.to_open >= len(self._stack.levels):
            self._allocate_stack(subtree.to_open)
        stack = self._stack
        costs = self.costs
        opened = list(subtree.opened)
        n_free = len(subtree.sites)
        stack.sites[0, :n_free] = subtree.sites
        stack.shares[0, :n_free] = subtree.shares
        stack.prices[0] = subtree.prices
        stack.caps[0] = np.minimum(costs.caps, costs.units[opened].min(axis=0)) if opened else costs.caps
        fixed = costs.fixed[[*costs.forced, *opened]].sum()
        total_price = subtree.prices.sum()
        stack.levels[0] = (n_free, subtree.to_open, fixed, total_price, subtree.bound, subtree.steps, 0)  # As in LEVEL.
        self._state["price_rate"] = subtree.price_rate
        self._state["depth"] = 0
        self._state["count"] = len(opened) + subtree.to_open

    def _unload(self, loaded: Subtree) -> list[Subtree]:
        """Make a subtree of each level of the stack. Together they hold what is left of the one that was loaded."""
        stack = self._stack
        opened = loaded.opened
        subtrees = []
        for depth in range(self._state["depth"] + 1):
            n_free, to_open, _, _, bound, steps, site = stack.levels[depth].item()
            if depth > 0:
                opened = (*opened, site)
            sites = stack.sites[depth, :n_free].copy()
            shares = stack.shares[depth, :n_free].copy()
            prices = stack.prices[depth].copy()
            subtrees.append(Subtree(bound, to_open, steps, loaded.price_rate, opened, sites, shares, prices))
        return subtrees


def better_plan(known: Plan | None, new: Plan) -> Plan:
    """Choose the cheaper plan, or of equal ones the first by its sites, so that the order of finding plays no part."""
    if known is None:
        return new
    return min(known, new, key=lambda plan: (plan.cost, plan.sites.tolist()))
