"""Improving a plan with single sourcing, a region at a time. Each is a small instance with its own search."""

import math
from collections.abc import Callable

import numpy as np

from bfpa_ray.arrays import Floats, Indices
from bfpa_ray.problems.location.capacity.layout import Layout, lay_out
from bfpa_ray.problems.location.capacity.planner import Plan, plan_of
from bfpa_ray.problems.location.capacity.quantities import Quantities
from bfpa_ray.problems.location.constraints import Count
from bfpa_ray.problems.location.service.base import Pairs
from bfpa_ray.solving.capacities.search import Search

_LEAST_SITES = 6  # Open ones, in a region.
_REACH = 1.2  # A link is kept if it costs no more than this many times the customer's price, or its present link.
_SECONDS_A_SITE, _SECONDS_TO_SET_UP = 8e-4, 2e-3
_TURNS = 2


class Regions:
    """They grow whenever a whole round of them has gained nothing."""

    def __init__(self, whole: Search, prices: Floats, seed: int, should_stop: Callable[[], bool]) -> None:
        self._whole, self._prices, self._should_stop = whole, prices, should_stop
        self._rng = np.random.default_rng(seed)
        self._size, self._sites_without_gain = float(_LEAST_SITES), 0

    def improve(self, seconds: float) -> None:
        whole = self._whole
        while seconds > 0 and whole.best and len(whole.best.sites) >= 2 * _LEAST_SITES and not self._should_stop():
            cost, count = whole.cost, len(whole.best.sites)
            size = min(round(self._size * self._rng.uniform(0.8, 1.25)), 2 * count // 3)
            seconds -= self._solve(whole.best, self._sites_near_someone(whole.best, size))
            self._sites_without_gain = self._sites_without_gain + size if whole.cost == cost else 0
            if self._sites_without_gain > min(count, 8 * size):
                self._size, self._sites_without_gain = min(1.15 * self._size, count), 0

    def _sites_near_someone(self, plan: Plan, count: int) -> Indices:
        layout = self._whole.layout
        customer = self._rng.integers(len(layout.demand))
        sites = layout.site[layout.first[customer] : layout.first[customer + 1] - 1].astype(np.int64)
        return sites[np.isin(sites, plan.sites)][:count]

    def _solve(self, plan: Plan, freed: Indices) -> float:
        """Their customers may go to any site, even to the spare room of those that stay open. Returns the seconds."""
        layout = self._whole.layout
        customers = np.flatnonzero(np.isin(layout.site[plan.links], freed))
        if not len(customers):
            return _SECONDS_TO_SET_UP
        others, stay_open = np.delete(plan.links, customers), np.setdiff1d(plan.sites, freed)
        room = layout.capacity.copy()
        np.subtract.at(room, layout.site[others], layout.demand[layout.customer[others]])
        links = self._near_links(plan, customers)
        links = links[room[layout.site[links]] >= layout.demand[layout.customer[links]]]
        sites = np.union1d(layout.site[links].astype(np.int64), freed)
        part = _part_of(layout, links, sites, customers, room, stay_open)
        upper = math.fsum(layout.cost[plan.links[customers]]) + math.fsum(layout.fixed[freed])
        search = Search(part, int(self._rng.integers(2**31)), self._should_stop, upper)
        search.tree.climb_root(is_brief=True)
        seconds = _SECONDS_A_SITE * len(freed) ** 1.5
        for _ in range(_TURNS):
            search.run_race(seconds / _TURNS)
            search.branch(seconds / _TURNS)
        search.run_race(seconds)
        if search.best:
            changed = plan.links.copy()
            changed[customers] = links[search.best.links - np.arange(len(customers))]  # Less the stand-in's links.
            self._whole.keep(plan_of(layout, np.union1d(stay_open, sites[search.best.sites]), changed, plan.shares))
        return _SECONDS_TO_SET_UP + search.seconds()

    def _near_links(self, plan: Plan, customers: Indices) -> Indices:
        layout, stretches = self._whole.layout, []
        dearest = _REACH * np.maximum(self._prices[customers], layout.cost[plan.links[customers]])
        for first, end, cost in zip(layout.first[customers], layout.first[customers + 1] - 1, dearest, strict=True):
            stretches.append(np.arange(first, first + np.searchsorted(layout.cost[first:end], cost, "right")))
        return np.concatenate(stretches)


def _part_of(
    layout: Layout, links: Indices, sites: Indices, customers: Indices, room: Indices, stay_open: Indices
) -> Layout:
    is_paid, demand = np.isin(sites, stay_open), layout.demand[customers]
    ends = np.searchsorted(sites, layout.site[links]), np.searchsorted(customers, layout.customer[links])
    outside = len(stay_open) - int(is_paid.sum())
    return lay_out(
        Pairs(*ends, layout.cost[links]),
        np.where(is_paid, 0.0, layout.fixed[sites]),
        is_paid | layout.is_forced[sites],
        Count(max(1, layout.least - outside), layout.most - outside),
        Quantities(demand, np.minimum(room[sites], demand.sum())),
        is_single=True,
    )
