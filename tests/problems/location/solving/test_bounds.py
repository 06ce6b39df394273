"""The relaxations and the tree, against brute force, HiGHS and published optima."""

import itertools
import math
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.heuristics.assignment import CheapestAssigner
from bfpa_ray.problems.location.solving.incumbent import Incumbent
from bfpa_ray.problems.location.solving.mip.proof import prove_with_highs
from bfpa_ray.problems.location.solving.relaxations.lagrangian import NODE_ASCENT, Node
from bfpa_ray.problems.location.solving.tree import Tree
from bfpa_ray.search.best_known import benchmarks
from tests.problems.location.capacities import random_case, small_cases
from tests.problems.location.maps import random_map, small_maps, without_matrices
from tests.problems.location.solving.parts import Parts, never, subsets
from tests.support import highs_optimum, small_instances


def good_sites(instance, iterations=1, **settings):
    """The sites of a plan that a brief search finds."""
    search = Settings(algorithm="memetic", iterations=iterations, **settings)
    runs = bfpa_ray.run(instance, search, replicates=1, local=True)
    return runs["solution"][0].as_py()


class Partition:
    """Split numbers into two heaps whose sums differ least. A node is the signs of the first few."""

    root = (np.zeros(0),)

    def __init__(self, numbers, incumbent):
        self.numbers = np.array(numbers)
        self.incumbent = incumbent
        self.explored = 0

    def climb_root(self):
        yield 0.0

    def work(self):
        return self.explored

    def explore(self, node, should_stop):
        (signs,) = node
        self.explored += 1
        bound = abs(signs @ self.numbers[: len(signs)]) - self.numbers[len(signs) :].sum()
        if len(signs) == len(self.numbers):
            self.incumbent.offer(Plan(np.flatnonzero(signs > 0), bound))
            return bound, []
        return bound, [(np.append(signs, sign),) for sign in (1, -1)]


@given(st.lists(st.integers(1, 1000), min_size=1, max_size=8))
def test_the_tree_solves_a_problem_that_has_no_sites(numbers):
    optimum = min(abs(np.dot(signs, numbers)) for signs in itertools.product((1, -1), repeat=len(numbers)))
    incumbent = Incumbent()
    incumbent.is_whole = True
    tree = Tree(Partition(numbers, incumbent), incumbent, never)
    tree.climb_root()
    while not tree.is_exhausted():
        assert incumbent.bound <= optimum
        tree.branch(1)
    assert incumbent.cost == incumbent.bound == optimum


@given(small_instances(), st.data())
def test_any_prices_give_no_more_than_the_exact_lagrangian(instance, data):
    count = data.draw(st.integers(1, instance.n_sites))
    fixed = instance.fixed_costs + 0.1
    service = np.minimum(instance.service_costs, 1e20)
    prices = data.draw(st.lists(st.floats(0, 2e6), min_size=instance.n_customers, max_size=instance.n_customers))

    def gain(row):
        return sum(max(0, Fraction(price) - Fraction(cost)) for price, cost in zip(prices, row, strict=True))

    reduced = sorted(Fraction(cost) - gain(row) for cost, row in zip(fixed, service, strict=True))
    exact = sum(map(Fraction, prices)) + sum(reduced[:count])
    relaxation = Parts(bfpa_ray.load(bfpa_ray.Instance(fixed, service), n_open=count), range(count)).relaxation
    relaxation._load(Node(relaxation.root.decisions, np.array(prices)), NODE_ASCENT)
    assert not list(relaxation._steps(1, math.inf))
    value = relaxation.dual.state["value"][0]
    assert exact - 1e-6 <= value <= exact


@pytest.mark.slow
@pytest.mark.parametrize("holding", [nullcontext, without_matrices])
@given(small_maps())
def test_from_the_worst_plan_the_tree_bounds_the_optimum_and_finds_it(holding, case):
    plans = sorted((case.cost(sites), sites) for sites in subsets(len(case.sites)))
    feasible = [(cost, sites) for cost, sites in plans if cost < math.inf]
    assume(feasible)
    optimum, _ = feasible[0]
    _, worst_sites = feasible[-1]
    slack = 1e-5 * sum(case.demand) * case.spherical + 1e-9 * optimum + 1e-9
    with holding():
        instance = bfpa_ray.load(case.as_coordinates(), **case.options)
        assert Parts(instance, worst_sites, is_frozen=True).final_bound() <= optimum + slack
        parts = Parts(instance, worst_sites)
        assert parts.final_bound() == pytest.approx(optimum, abs=slack)
        assert parts.incumbent.cost == pytest.approx(optimum, abs=slack)


@pytest.mark.parametrize("spec", ["kg-a:30:1", "kg-b:40:2", "kg-c:50:3"])
def test_the_tree_alone_reaches_the_optimum_of_highs(spec):
    instance = bfpa_ray.load(spec)
    parts = Parts(instance, [0])
    assert parts.final_bound() == pytest.approx(highs_optimum(*instance.unconstrained()), rel=1e-9)
    assert parts.incumbent.is_gap_closed()


@given(small_cases())
def test_with_capacities_no_bound_in_the_tree_is_above_the_optimum(case):
    optimum = case.optimum()
    assume(optimum < math.inf)
    parts = Parts(case.instance(), is_frozen=True)
    parts.incumbent.cost = optimum + 1
    assert parts.final_bound() <= optimum + 1e-7


@pytest.mark.parametrize("spec", ["kg-a:30:1", "kg-b:30:1", "kg-c:30:1", "euclid:40x60:1"])
def test_the_root_is_near_the_lp_bound(spec):
    instance = bfpa_ray.load(spec)
    relaxed = highs_optimum(instance.fixed_costs, instance.service_costs, relaxed=True)
    assert Parts(instance, good_sites(instance)).root_bound() >= 0.999 * relaxed


@pytest.mark.parametrize("share", [0.02, 1.0])
def test_lists_of_near_links_give_the_bound_of_the_whole_rows(monkeypatch, share):
    instance = bfpa_ray.load("euclid:90x120:1")
    sites = good_sites(instance)
    optimum = highs_optimum(*instance.unconstrained())
    monkeypatch.setattr("bfpa_ray.problems.location.service.base.FEW_PAIRS", 0)
    monkeypatch.setattr("bfpa_ray.problems.location.solving.relaxations.matrix._LISTED_SHARE", share)
    parts = Parts(instance, sites[1:], is_frozen=True)
    assert 0.995 * optimum <= parts.root_bound() <= optimum * (1 + 1e-12)
    assert parts.relaxation._links.state["n_listed"][0] > 0


@pytest.mark.parametrize("sourcing", ["split", "single"])
def test_with_capacities_the_root_is_as_strong_as_the_linear_program(sourcing):
    case = random_case(1, 20, 50, sourcing)
    parts = Parts(case.instance(), is_frozen=True)
    relaxed = case.optimum(relaxed=True)
    parts.incumbent.cost = relaxed * 1.1
    assert parts.root_bound() >= relaxed * 0.999


def test_where_the_gap_is_wide_the_root_nears_the_lp_bound_and_the_tree_soon_passes_it(data):
    instance = bfpa_ray.load("632GapAS")
    relaxed = highs_optimum(instance.fixed_costs, instance.service_costs, relaxed=True)
    parts = Parts(instance, good_sites(instance))
    assert parts.root_bound() >= 0.998 * relaxed
    parts.tree.branch(0.1)
    assert parts.incumbent.bound >= 1.1 * relaxed


@pytest.mark.slow
def test_the_bound_never_exceeds_a_published_optimum(data):
    for benchmark in benchmarks():
        is_plain = benchmark.collection not in ("knapsack", "pmed", "tsplib") and "capacities=" not in benchmark.recipe
        if benchmark.proven and is_plain:
            instance = bfpa_ray.load(benchmark.name)
            # The sites only give the first prices, so the better of two local searches will do.
            parts = Parts(instance, good_sites(instance, iterations=0, pop_size=2), is_frozen=True)
            parts.incumbent.cost = 1.001 * benchmark.value
            parts.tree.climb_root(0.1)
            parts.tree.branch(0.02)
            assert 0 < parts.incumbent.bound <= benchmark.value + 1e-3


@pytest.mark.parametrize("holding", [nullcontext, without_matrices])
@pytest.mark.parametrize(
    "options",
    [
        {"n_open": 4},
        {"max_open": 3, "open": [2], "closed": [0]},
        {"n_open": 9, "max_distance": 22.5},
        {"n_open": 3, "cover": 9.5},
        {"n_open": 5, "cover": 7.5, "max_distance": 22.5},
        {"cover": 19.5},
        {},
    ],
    ids=str,
)
def test_highs_finds_the_optimum_on_the_reduced_model_from_a_poor_start(options, holding):
    case = random_map(1, 11, 60, **options)
    with holding():
        instance = bfpa_ray.load(case.as_coordinates(), **options)
        optimum = case.optimum()
        best = set(bfpa_ray.solve(instance, local=True).site_numbers)
        nearby = [sorted(best ^ {site, other}) for site in range(11) for other in range(11)]
        worse = [sites for sites in nearby if case.cost(sites) > optimum + 1e-6]
        parts = Parts(instance, min(worse, key=case.cost), is_frozen=True)
        assert parts.root_bound() <= optimum < parts.incumbent.cost
        parts.relaxation.assigner = CheapestAssigner(instance, parts.incumbent)
        assert prove_with_highs(instance, parts.relaxation, parts.incumbent, math.inf, never) is None
    assert (parts.incumbent.is_gap_closed(), parts.incumbent.cost) == (True, pytest.approx(optimum))
