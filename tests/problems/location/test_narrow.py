"""The two lower bounds that screen solutions: the narrow costs, and the bound around an anchor."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Instance
from bfpa_ray.core.compiled.bits import set_ones, word_count
from bfpa_ray.core.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.anchor import bound_near
from bfpa_ray.problems.location.interfaces import ALLOCATION
from bfpa_ray.problems.location.objective import facility_tables
from bfpa_ray.problems.location.rounding import rounded
from bfpa_ray.search.problem import OBJECTIVE
from bfpa_ray.search.scoring import focus_near, score
from bfpa_ray.search.workspace import Workspace, prepare
from tests.support import small_instances


def screened(objective, bits, limit):
    return score(objective, bits, limit, bits)


def anchor_at(objective, bits, _limit):
    objective.rows_read[0] = 2**40  # So the anchor is due to move.
    focus_near(objective, bits)


def near_anchor(objective, bits, limit):
    return bound_near(objective.anchor, objective.narrow.unit, bits, limit)


def scorer_of(instance, interface=OBJECTIVE):
    """Make a function that calls one of the three kernels above on some sites."""
    # The other interfaces' tables are made only to see that they can be, which takes too long with many customers.
    interfaces = instance.offers if instance.n_customers <= 1000 else [interface]
    objective = Workspace(prepare(instance, interfaces)).scorer(interface, 0).objective(1)

    def call(sites, limit, kernel=screened):
        bits = np.zeros(word_count(instance.n_bits), np.uint64)
        set_ones(bits, np.array(sites))
        pinned = Pinned((objective, bits))
        return entry_of(kernel, pinned, (0.0,)).call(pinned.address, (limit,))

    return call


def cost_of(costs, sites):
    sites = list(sites)
    return math.fsum(costs.fixed[sites].tolist() + costs.service[sites].min(axis=0).tolist())


def subsets_of(sites):
    return [subset for size in range(1, sites + 1) for subset in itertools.combinations(range(sites), size)]


def scaled(instance, scale):
    with np.errstate(over="ignore"):
        return Instance(instance.fixed_costs * scale, instance.service_costs * scale)


def assert_decides_rightly(instance, subsets):
    """Just above a solution's cost it must get that cost, and at or below it anything from the limit up to it."""
    costs = rounded(*instance.unconstrained())
    scored = scorer_of(instance)
    for sites in subsets:
        cost = cost_of(costs, sites)
        assert scored(sites, math.nextafter(cost, math.inf)) == scored(sites, math.inf) == cost
        assert all(limit <= scored(sites, limit) <= cost for limit in (cost, 0.999 * cost, 0.0))


@given(small_instances(), st.sampled_from([1, 1e-310, 1e-20, 1e7]))
def test_the_screen_changes_no_decision_whatever_the_costs(instance, scale):
    instance = scaled(instance, scale)
    assert_decides_rightly(instance, subsets_of(instance.n_bits))


@given(small_instances(), st.sampled_from([1, 1 / 7, 1e-310, 1e7]), st.data())
def test_the_bound_around_any_anchor_is_never_above_the_cost(instance, scale, data):
    instance = scaled(instance, scale)
    costs = rounded(*instance.unconstrained())
    scored = scorer_of(instance)
    subsets = subsets_of(instance.n_bits)
    for _ in range(2):  # The first must leave nothing behind.
        scored(data.draw(st.sampled_from(subsets)), 0.0, anchor_at)
    assert all(scored(sites, -math.inf, near_anchor) <= cost_of(costs, sites) for sites in subsets)


def test_an_anchor_of_one_site_does_not_reject_a_slightly_cheaper_solution():
    instance = Instance([1.1397341703405353 + 1e-13, 1.1397341703405353], [[0.0], [0.0]])
    costs = rounded(*instance.unconstrained())
    scored = scorer_of(instance)
    scored([0], 0.0, anchor_at)
    assert scored([1], cost_of(costs, [0])) == cost_of(costs, [1]) < cost_of(costs, [0])


@pytest.mark.parametrize("sites", [40, 63, 64, 65, 200])
@pytest.mark.parametrize("divisor", [1, 7])
def test_the_anchor_bounds_far_solutions_and_is_close_for_single_flips(sites, divisor):
    instance = bfpa_ray.load(f"euclid:{sites}x90:1")
    rng = np.random.default_rng(sites)
    instance = Instance(instance.fixed_costs / divisor, instance.service_costs / divisor)
    costs = rounded(*instance.unconstrained())
    scored = scorer_of(instance)
    for share in (0.3, 0.9):
        anchor = {sites - 1, *np.flatnonzero(rng.random(sites) < share)}
        scored(sorted(anchor), 0.0, anchor_at)
        for flips in [0, *[1, 2, 5, 12, sites - 3] * 20]:
            other = sorted(anchor ^ set(rng.choice(sites, flips, replace=False)))
            bound = scored(other, -math.inf, near_anchor)
            cost = cost_of(costs, other)
            assert bound <= cost
            assert flips > 1 or bound >= 0.9995 * cost


@given(small_instances(), st.sampled_from([1, 1 / 7, 1e-300, 1e15]), st.sampled_from([None, 3.0]), st.data())
def test_the_screen_of_a_number_of_sites_changes_no_decision(instance, scale, cover, data):
    count = data.draw(st.integers(1, instance.n_bits))
    instance = scaled(instance, scale)
    try:
        instance = bfpa_ray.load(instance, n_open=count, cover=cover and cover * scale)
    except bfpa_ray.InputError:
        reject()
    scored = scorer_of(instance)
    unscreened = scorer_of(instance, ALLOCATION)
    for sites in itertools.combinations(range(instance.n_bits), count):
        cost = unscreened(sites, math.inf)
        assert scored(sites, math.nextafter(cost, math.inf)) == scored(sites, math.inf) == cost
        assert all(limit <= scored(sites, limit) <= cost for limit in (cost, 0.999 * cost, 0.0))


def test_a_number_of_sites_is_screened_closely():
    instance = bfpa_ray.load("euclid:40x200:1")
    sites = [3, 9, 17, 20]
    instance = bfpa_ray.load(Instance(instance.fixed_costs / 7, instance.service_costs / 7), n_open=4)
    assert 0.999 < scorer_of(instance)(sites, 0.0) / instance.cost(sites) < 1


@pytest.mark.parametrize("customers", [63, 64, 65, 1000, 300_000])
@pytest.mark.parametrize("are_whole", [False, True])
def test_any_number_of_customers_and_sums_past_32_bits(customers, are_whole):
    service = np.random.default_rng(customers).uniform(0, 32_000, (3, customers)) * [[0.01], [1], [1]]
    assert_decides_rightly(Instance(np.full(3, 1e10), service.round() if are_whole else service), [[1], [2, 1], [0, 2]])


def test_the_bound_is_close_and_a_forbidden_link_does_not_coarsen_it():
    instance = bfpa_ray.load("euclid:40x200:1")
    service = instance.service_costs / 7
    service[0, :5] = 1e20
    instance = Instance(instance.fixed_costs / 7, service)
    sites = [3, 9, 17, 20, 31, 38]
    cost = instance.cost(sites)
    assert 0.999 * cost < scorer_of(instance)(sites, 0.99 * cost) < cost
    assert facility_tables(rounded(*bfpa_ray.load("kg-c:40").unconstrained())).narrow.is_exact
