import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Instance
from bfpa_ray.compiled.bits import set_ones, word_count
from bfpa_ray.compiled.entry import Pinned, entry_of
from bfpa_ray.problems.location.narrow import narrowed
from bfpa_ray.problems.location.rounding import rounded
from bfpa_ray.problems.problem import Interface
from bfpa_ray.problems.scoring import score
from bfpa_ray.problems.workspace import Workspace, prepare
from tests.support import plain_cost, small_instances


def screened(objective, bits, limit):
    return score(objective, bits, limit, bits)


def scorer_of(instance):
    objective = Workspace(prepare(instance, instance.offers)).scorer(Interface.OBJECTIVE, 0).objective(1)

    def call(sites, limit):
        set_ones(bits := np.zeros(word_count(instance.n_bits), np.uint64), np.array(sites))
        pinned = Pinned((objective, bits))
        return entry_of(screened, pinned, (0.0,)).call(pinned.address, (limit,))

    return call


def assert_decides_rightly(instance, subsets):
    """Just above a solution's cost it must get that cost, and at or below it anything from the limit up to it."""
    costs, scored = rounded(*instance.unconstrained()), scorer_of(instance)
    for sites in subsets:
        cost = plain_cost(*costs, sites)
        assert scored(sites, math.nextafter(cost, math.inf)) == scored(sites, math.inf) == cost
        assert all(limit <= scored(sites, limit) <= cost for limit in (cost, 0.999 * cost, 0.0))


@given(small_instances(), st.sampled_from([1, 1e-310, 1e-20, 1e7]))
def test_the_screen_changes_no_decision_whatever_the_costs(instance, scale):
    with np.errstate(over="ignore"):
        instance = Instance(instance.fixed_costs * scale, instance.service_costs * scale)
    sizes = range(1, instance.n_bits + 1)
    assert_decides_rightly(instance, (one for size in sizes for one in itertools.combinations(range(sizes[-1]), size)))


@pytest.mark.parametrize("customers", [63, 64, 65, 1000, 300_000])
@pytest.mark.parametrize("are_whole", [False, True])
def test_any_number_of_customers_and_sums_past_32_bits(customers, are_whole):
    service = np.random.default_rng(customers).uniform(0, 32_000, (3, customers)) * [[0.01], [1], [1]]
    assert_decides_rightly(Instance(np.full(3, 1e10), service.round() if are_whole else service), [[1], [2, 1], [0, 2]])


def test_the_bound_is_close_and_a_forbidden_link_does_not_coarsen_it():
    instance = bfpa_ray.load("euclid:40x200:1")
    service = instance.service_costs / 7
    service[0, :5] = 1e20
    instance, sites = Instance(instance.fixed_costs / 7, service), [3, 9, 17, 20, 31, 38]
    assert 0.999 < scorer_of(instance)(sites, 0.0) / instance.cost(sites) < 1
    assert narrowed(rounded(*bfpa_ray.load("kg-c:40").unconstrained())).is_exact
