"""Instances with capacities, and checks of their answers that share no code with the product."""

import math
from dataclasses import dataclass, field

import numpy as np
import pytest
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import diags_array, eye_array, hstack, kron

import bfpa_ray


@dataclass
class Case:
    """The numbers of an instance with capacities."""

    fixed: np.ndarray
    costs: np.ndarray  # Of each customer's whole demand.
    demand: np.ndarray
    capacity: np.ndarray
    sourcing: str
    limits: dict = field(default_factory=dict)  # Any of open, closed, n_open and max_open.

    def instance(self):
        plain = bfpa_ray.Instance(self.fixed, self.costs, demand=self.demand, capacity=self.capacity)
        return bfpa_ray.load(plain, capacities=self.sourcing, **self.limits)

    def count_range(self):
        if "n_open" in self.limits:
            return self.limits["n_open"], self.limits["n_open"]
        return 1, self.limits.get("max_open", len(self.fixed))

    def optimum(self, sites=None, relaxed=False):
        """By SciPy's copy of HiGHS; of just these sites, if any are given. Infinite if there is no solution."""
        n, m = self.costs.shape
        # There is a variable for each site, and then one for the share of each pair.
        costs = np.append(self.fixed, self.costs)
        allowed = np.isfinite(costs)
        lower = np.zeros(len(costs))
        upper = allowed.astype(float)
        lower[self.limits.get("open", [])] = 1
        upper[self.limits.get("closed", [])] = 0
        if sites is not None:
            lower[:n] = upper[:n] = np.isin(np.arange(n), sites)
        capacity = np.minimum(self.capacity, self.demand.sum())
        served = hstack([np.zeros((m, n)), kron(np.ones((1, n)), eye_array(m))])
        share_less_openness = hstack([-kron(eye_array(n), np.ones((m, 1))), eye_array(n * m)])
        overload = hstack([diags_array(-capacity), kron(eye_array(n), self.demand[None])])
        is_site = np.arange(len(costs)) < n
        rows = [
            LinearConstraint(served, 1, 1),
            LinearConstraint(share_less_openness, ub=0),
            LinearConstraint(overload, ub=0),
            LinearConstraint(is_site.astype(float), *self.count_range()),
        ]
        is_whole = is_site | (self.sourcing == "single")
        result = milp(
            np.where(allowed, costs, 0),
            constraints=rows,
            integrality=is_whole & (not relaxed),
            bounds=Bounds(lower, upper),
            options={"mip_rel_gap": 0, "presolve": False},
        )
        return result.fun if result.success else math.inf

    def check(self, cost, sites, flows):
        """Assert that a plan is feasible and has this cost. `flows` are rows of site, customer and share."""
        least, most = self.count_range()
        assert least <= len(set(sites)) == len(sites) <= most
        assert set(self.limits.get("open", ())) <= set(sites)
        assert not set(self.limits.get("closed", ())) & set(sites)
        served = [0.0] * len(self.demand)
        loads = dict.fromkeys(sites, 0.0)
        total = [self.fixed[site] for site in sites]
        for site, customer, share in flows:
            assert share == 1 or (self.sourcing == "split" and 0 < share < 1)
            served[customer] += share
            loads[site] += share * self.demand[customer]
            total.append(share * self.costs[site, customer])
        assert served == pytest.approx([1] * len(served), abs=1e-12)
        assert all(load <= self.capacity[site] + 1e-12 * self.demand.sum() for site, load in loads.items())
        assert cost == pytest.approx(math.fsum(total), rel=1e-12)
        assert math.isfinite(cost)

    def check_answer(self, answer):
        if answer.flows:
            flows = [tuple(row.values()) for row in answer.flows]
        else:
            flows = [(site, customer, 1) for customer, site in enumerate(answer.assignment)]
        self.check(answer.cost, answer.open, flows)
        assert (answer.flows is None) == (self.sourcing == "single")


def case_of(instance):
    return Case(instance.fixed_costs, instance.service_costs, instance.demand, instance.capacity, instance.sourcing)


def random_case(seed, sites, customers, sourcing, spare=2.5, **limits):
    """As Cornuéjols, Sridharan and Thizy make theirs. All the sites hold `spare` times the demand."""
    rng = np.random.default_rng(seed)
    demand = rng.integers(5, 36, customers) * 1.0
    capacity = rng.uniform(10, 160, sites)
    capacity = np.ceil(capacity * spare * demand.sum() / capacity.sum())
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((customers, 2)), axis=2)
    fixed = np.round(rng.uniform(0, 90, sites) + rng.uniform(20, 30, sites) * np.sqrt(capacity))
    return Case(fixed, np.round(10 * distances * demand, 2), demand, capacity, sourcing, limits)


@st.composite
def small_cases(draw, sourcings=("split", "single")):
    """With ties, zero demand, fractions, exactly enough capacity, forbidden links, and limits on the sites."""
    n = draw(st.integers(1, 6))
    m = draw(st.integers(1, 8))

    def array(elements, count):
        return np.array(draw(st.lists(elements, min_size=count, max_size=count)), float)

    cost = draw(st.sampled_from([st.integers(0, 2), st.integers(0, 100), st.integers(0, 10**5).map(lambda k: k / 997)]))
    costs = array(cost | cost | draw(st.sampled_from([cost, st.just(math.inf)])), n * m).reshape(n, m)
    # Each customer has a home: a site that may serve it, and whose capacity is about the demand of all such.
    homes = array(st.integers(0, n - 1), m).astype(int)
    costs[homes, np.arange(m)] = array(cost, m)
    unit = draw(st.sampled_from([1, 1, 0.1, 1 / 3, 250]))
    demand = array(st.integers(0, draw(st.sampled_from([1, 4, 30]))), m) * unit
    extra = draw(st.sampled_from([st.just(0), st.integers(0, 20), st.integers(-3, 6), st.sampled_from([0, math.inf])]))
    capacity = np.maximum(0, np.bincount(homes, demand, n) + array(extra, n) * unit)
    site = st.integers(0, n - 1).map(lambda number: [number])
    count = st.integers(1, n)
    options = [{}, {}, {"n_open": count}, {"max_open": count}, {"open": site}, {"closed": site}]
    limits = draw(st.sampled_from([*options, {"open": site, "n_open": count}]).flatmap(st.fixed_dictionaries))
    return Case(array(cost, n), costs, demand, capacity, draw(st.sampled_from(sourcings)), limits)
