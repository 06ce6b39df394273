"""Costs of very different sizes within one instance, against brute force in exact arithmetic."""

import itertools
import math
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import InputError, Instance, Settings, Tables
from bfpa_ray.problems.location.interfaces import ALLOCATION
from tests.problems.location.maps import without_matrices

INF = math.inf
ANY_SIZE = st.builds(lambda digits, power: digits * 10.0**power, st.floats(1, 10), st.integers(-9, 14))
KINDS = ["plain", "n_open", "max_open", "max_distance", "set cover", "max cover", "split", "single"]


@st.composite
def wide_cases(draw, kind):
    """Costs of any size, or in two or three classes that lie far apart."""
    has_capacities = kind in ("split", "single")
    n = draw(st.integers(2, 3 if has_capacities else 6))
    m = draw(st.integers(1, 4 if has_capacities else 6))
    classes = st.sampled_from(draw(st.lists(ANY_SIZE, min_size=2, max_size=3)))
    cost = draw(
        st.sampled_from([ANY_SIZE, st.builds(lambda size, times: size * times / 9, classes, st.integers(1, 9))])
    )

    def array(elements, count):
        return np.array(draw(st.lists(elements, min_size=count, max_size=count)), float)

    service = array(st.one_of(cost, cost, cost, st.sampled_from([0.0, INF])), n * m).reshape(n, m)
    demand = array(cost if kind == "max cover" else st.integers(1, 2), m)
    count = draw(st.integers(1, n))
    length = float(np.sort(service.ravel().clip(max=1e15))[draw(st.integers(0, n * m - 1))])
    options = {
        "n_open": {"n_open": count},
        "max_open": {"max_open": count},
        "max_distance": {"max_distance": length, "max_open": draw(st.sampled_from([None, count]))},
        "set cover": {"cover": length},
        "max cover": {"cover": length, "n_open": count},
    }.get(kind, {})
    if has_capacities:
        options = {"capacities": kind, **draw(st.sampled_from([{}, {"n_open": count}, {"max_open": count}]))}
    options |= draw(st.sampled_from([{}, {}, {"open": [0]}, {"closed": [n - 1]}]))
    capacity = array(st.integers(1, 5), n) if has_capacities else None
    return Instance(array(cost, n), service, demand=demand, capacity=capacity), options


def serving_cost_within_capacities(instance, is_split, sites):
    """Try every site for every load. With whole demands and capacities, some cheapest flow moves whole units."""
    demand = instance.demand
    if is_split:
        loads = [(customer, 1) for customer, need in enumerate(demand) for _ in range(int(need))]
    else:
        loads = [(customer, int(need)) for customer, need in enumerate(demand)]
    sizes = [size for _, size in loads]
    least = INF
    for choice in itertools.product(sites, repeat=len(loads)):
        if (np.bincount(choice, sizes, instance.n_sites) <= instance.capacity).all():
            costs = [
                instance.service_costs[site, customer] * size / demand[customer]
                for site, (customer, size) in zip(choice, loads, strict=True)
            ]
            least = min(least, math.fsum(costs))
    return least


def serving_cost(instance, options, sites):
    if "capacities" in options:
        return serving_cost_within_capacities(instance, options["capacities"] == "split", sites)
    service = instance.service_costs
    demand = instance.demand
    nearest = service[list(sites)].min(axis=0)
    if "cover" in options and "n_open" in options:
        return math.fsum(demand[nearest > options["cover"]])
    if nearest.max() > options.get("max_distance", options.get("cover", 1e300)):
        return INF
    return 0.0 if "cover" in options else math.fsum(nearest)


def brute_force(instance, options):
    most = options.get("n_open") or options.get("max_open") or instance.n_sites
    costs = [INF]
    for size in range(options.get("n_open", 1), most + 1):
        for sites in itertools.combinations(range(instance.n_sites), size):
            if set(options.get("open", ())) <= set(sites) and not set(options.get("closed", ())) & set(sites):
                is_free = "cover" in options and "n_open" in options
                fixed = 0.0 if is_free else math.fsum(instance.fixed_costs[list(sites)])
                costs.append(fixed + serving_cost(instance, options, sites))
    return min(costs)


def check(answer, optimum):
    assert answer.lower_bound <= optimum * (1 + 1e-14)
    assert answer.cost == pytest.approx(optimum, rel=1e-9, abs=0)
    assert answer.optimal


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=100)
@given(st.data())
def test_solve_proves_the_optimum_under_every_constraint(kind, data):
    instance, options = data.draw(wide_cases(kind))
    optimum = brute_force(instance, options)
    with pytest.raises(InputError) if optimum == INF else nullcontext():
        check(bfpa_ray.solve(instance, local=True, **options), optimum)


@given(st.lists(ANY_SIZE, min_size=12, max_size=12), st.sampled_from([{}, {"n_open": 2}, {"max_open": 3}]))
def test_so_it_does_on_a_map_without_a_matrix(amounts, options):
    x = np.arange(6.0) ** 1.5
    y = np.arange(6.0) % 3
    tables = Tables(
        sites=pa.table({"x": x, "y": y, "fixed_cost": amounts[:6]}),
        customers=pa.table({"x": x[::-1], "y": y, "demand": amounts[6:]}),
    )
    optimum = brute_force(Instance(amounts[:6], np.hypot(x[:, None] - x[::-1], y[:, None] - y) * amounts[6:]), options)
    with without_matrices():
        check(bfpa_ray.solve(tables, local=True, **options), optimum)


@pytest.mark.parametrize(
    ("fixed", "service", "options", "optimum"),
    [
        ([1, 20e9, 29e9], [[7e6, INF], [INF, 9e6], [7e6, INF]], {"max_open": 2}, 20_016_000_001),
        ([0, 0, 0], [[1, 9e9, 9e9], [90e9, 3e9, 3e9], [1, 5e9, 5e9]], {"max_open": 1}, 10e9 + 1),
        ([1, 1, 1], [[9e9, 8e9], [7e9, 9e9], [5e9, 5e9]], {"capacities": "single", "capacity": 2}, 10e9 + 1),
        ([100, 0], [[20, 10], [9e12, 1e12]], {"capacities": "single", "capacity": 1}, 1e12 + 120),
        ([100, 0], [[20, 10], [9e12, 1e12]], {"capacities": "split", "capacity": 1}, 1e12 + 120),
    ],
)
def test_a_token_cost_misleads_neither_solve_nor_run(fixed, service, options, optimum):
    instance = bfpa_ray.load(Instance(fixed, service), **options)
    check(bfpa_ray.solve(instance, local=True), optimum)
    runs = bfpa_ray.run(instance, Settings(iterations=30, pop_size=8, step_size=1), replicates=3, local=True)
    assert runs["cost"].to_pylist() == [optimum] * 3


@pytest.mark.parametrize("marks", [1e20, 1e20 * np.arange(1, 201)], ids=["one value", "one for each customer"])
def test_a_run_sets_prohibitive_costs_aside_even_if_the_sites_barely_reach_everyone(marks):
    distances = bfpa_ray.load("euclid:200:1").service_costs
    fewest = bfpa_ray.solve(Instance(np.zeros(200), distances), cover=1500, exact=True, local=True).cost

    def with_far_links_at(cost):
        instance = Instance(np.zeros(200), np.where(distances > 1500, cost, distances))
        return bfpa_ray.load(instance, n_open=int(fewest) + 1)

    marked = with_far_links_at(marks)
    forbidden = with_far_links_at(INF)
    penalties = {instance.tables([ALLOCATION])[ALLOCATION].rules.penalty for instance in (marked, forbidden)}
    assert len(penalties) == 1
    check(bfpa_ray.solve(marked, local=True), bfpa_ray.solve(forbidden, local=True).cost)


def test_a_plan_sets_prohibitive_costs_aside_where_no_cover_is_found(unbranched, monkeypatch):
    monkeypatch.setattr("bfpa_ray.problems.location.prohibitive._MOST_TRIES", 1)
    # Sites 0 and 1 serve everyone. The greedy rule takes site 2 first, and then needs three.
    is_linked = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1], [1, 1, 0, 1, 1, 0]] * 20, bool)
    service = np.where(is_linked, np.random.default_rng(0).uniform(1, 2, is_linked.shape), 1e30 * np.arange(1, 7))
    instance = Instance(np.zeros(60), service)
    optimum = min(instance.cost(list(pair)) for pair in itertools.combinations(range(60), 2))
    assert bfpa_ray.solve(instance, n_open=2, local=True).cost == optimum


@pytest.mark.parametrize("exact", [False, True])
def test_whole_costs_are_optimal_to_the_last_unit(exact):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        fixed = 1e15 + rng.integers(0, 20, 8)
        service = rng.integers(0, 3, (8, 10)) * 1.0
        answer = bfpa_ray.solve(Instance(fixed, service), exact=exact, local=True)
        assert (answer.optimal, Fraction(answer.cost)) == (True, Fraction((fixed + service.sum(axis=1)).min()))


def test_highs_is_not_believed_beyond_its_precision(unbranched, caplog):
    service = np.array([[0, 0, 99], [99, 0, 0], [0, 99, 0]]) + 1e15
    answer = bfpa_ray.solve(Instance([10] * 3, service), exact=True, local=True)
    assert not answer.optimal
    assert "too large for HiGHS" in caplog.text


def test_a_run_stores_a_cost_that_no_final_member_beats():
    instance = Instance([1, 5, 50, 500, 7, 70, 700, 9], [[0]] * 8)
    short = Settings(iterations=1, pop_size=3, step_size=1)
    for run in bfpa_ray.run(instance, short, local=True, keep_population=True).to_pylist():
        assert instance.cost(run["solution"]) == run["cost"] <= min(member["cost"] for member in run["population"])


def test_a_customer_without_links_may_go_uncovered_but_not_unserved():
    instance = Instance([0, 0], [[1, 2, INF], [INF, 3, INF]], demand=[5, 6, 7])
    assert bfpa_ray.solve(instance, cover=5, n_open=1, local=True).cost == 7
    for call in (bfpa_ray.solve, bfpa_ray.run, bfpa_ray.load):
        with pytest.raises(InputError, match='no site can serve customer "2"'):
            call(instance)


def tiny_instance(unit, forbidden):
    """Its optimum is 18 units, with capacities of either kind. The last site is of no use."""
    fixed = np.append(np.array([3, 1, 1]) * unit, forbidden)
    service = np.array([[6, 3, 2, 7], [8, 9, 5, 5], [9, 5, 2, 3], [9, 9, 9, 9]]) * unit
    return Instance(fixed, service, demand=[4, 1, 4, 3], capacity=[5, 7, 7, 7])


@pytest.mark.parametrize("capacities", ["split", "single"])
@pytest.mark.parametrize("forbidden", [INF, 1.0])
def test_with_capacities_tiny_costs_are_solved_and_subnormal_ones_refused(capacities, forbidden):
    answer = bfpa_ray.solve(tiny_instance(1e-240, forbidden), capacities=capacities, local=True)
    assert answer.optimal
    assert answer.cost / 1e-240 == pytest.approx(18)
    with pytest.raises(InputError, match="Multiply all costs by one factor"):
        bfpa_ray.solve(tiny_instance(1e-310, forbidden), capacities=capacities, local=True)


def test_runs_refuse_subnormal_costs_with_capacities():
    with pytest.raises(InputError, match="Multiply all costs by one factor"):
        bfpa_ray.run(bfpa_ray.load(tiny_instance(1e-310, INF), capacities="split"), replicates=1, local=True)
