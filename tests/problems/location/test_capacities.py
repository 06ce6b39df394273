"""The kernels behind capacities, each against brute force or HiGHS."""

import itertools
import math

import numba
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray.problems.location.capacity import knapsacks
from bfpa_ray.problems.location.capacity.quantities import quantities_of
from tests.problems.location.capacities import Case, random_case, small_cases


@numba.njit
def fillings(items, room, states):
    greedy = knapsacks.fill_greedily(items, room)
    return greedy, knapsacks.fill_wholly(items, room, greedy, states)


def items_of(gains, weights):
    with np.errstate(divide="ignore"):
        return np.column_stack([gains / weights, gains, weights, np.arange(len(gains))])


@given(st.lists(st.tuples(st.integers(1, 12), st.integers(0, 9)), max_size=10), st.integers(0, 30))
def test_a_knapsack_is_filled_as_well_as_can_be(pairs, room):
    gains, weights = np.array(pairs, float).reshape(-1, 2).T
    items = items_of(gains, weights)
    greedy, whole = fillings(items, float(room), knapsacks.new_states())
    masks = np.array([*itertools.product([0, 1], repeat=len(pairs))])
    assert whole.gain == pytest.approx((masks @ gains)[masks @ weights <= room].max())
    taken = items[: whole.whole, knapsacks.LABEL].astype(int)
    assert gains[taken].sum() == pytest.approx(whole.gain)
    assert weights[taken].sum() <= room
    ratios = [0, *(gains[weights > 0] / weights[weights > 0])]  # The LP's dual is least at one of these.
    duals = [ratio * room + np.maximum(gains - ratio * weights, 0).sum() for ratio in ratios]
    assert greedy.gain == pytest.approx(min(duals))


def test_a_knapsack_that_is_too_hard_still_gets_a_bound():
    weights = 2.0 * np.random.default_rng(0).integers(1000, 2000, 90)
    room = weights[:40].sum() + 1
    items = items_of(weights, weights)
    whole = fillings(items, room, knapsacks.new_states())[1]
    assert items[: whole.whole, knapsacks.WEIGHT].sum() <= room - 1 <= whole.gain <= room + 1e-6


@pytest.mark.parametrize(
    ("demand", "capacity", "fits"),
    [
        ([0.1, 0.2], 0.3, True),
        ([0.1, 0.2], 0.299999, False),
        ([1 / 3] * 3, 1, True),
        ([1e-300, 1e-300], 1.9e-300, False),
        ([1e200, 1e200], 2e200, True),
        ([math.pi, math.e], math.pi + math.e - 1e-10, False),
        ([0, 0], 0, True),
    ],
)
def test_exactly_enough_is_enough(demand, capacity, fits):
    whole = quantities_of(np.array(demand, float), np.array([capacity], float))
    assert (whole.demand.sum() <= whole.capacity[0]) == fits


@pytest.mark.slow
@given(small_cases(["split"]), st.data())
def test_each_flow_is_the_cheapest_whatever_came_before(case, data):
    case.limits = {}
    assume(case.optimum() < math.inf)
    instance = case.instance()
    planner = instance.planner()
    for _ in range(4):
        sites = np.array(sorted(data.draw(st.sets(st.integers(0, len(case.fixed) - 1), min_size=1))))
        planner.split_cost(sites[::2], limit=data.draw(st.floats(0, 100)))  # It may leave a flow half done.
        cost = planner.split_cost(sites)
        expected = case.optimum(sites)
        assert cost == instance.planner().split_cost(sites)
        assert instance.cost(np.isin(np.arange(len(case.fixed)), sites)) == pytest.approx(expected)
        if expected < math.inf:
            assert cost == pytest.approx(expected)
        else:
            assert cost >= instance.graph.penalty


def test_a_limit_never_hides_a_cheaper_flow():
    case = random_case(0, 25, 60, "split")
    rng = np.random.default_rng(0)
    instance = case.instance()
    planner = instance.planner()
    cut_short = 0
    for step in range(200):
        sites = np.flatnonzero(rng.random(25) < 0.6)
        cost = instance.planner().split_cost(sites)
        if cost < planner.graph.penalty:
            if step % 20 == 0:
                assert cost == pytest.approx(case.optimum(sites), rel=1e-10)
            assert planner.split_cost(sites, cost * (1 + 1e-9)) == cost
            planner.split_cost(np.arange(25))
            cut_short += planner.split_cost(sites, cost * 0.98) == math.inf
    assert cut_short > 100


def test_costs_that_stand_for_forbidden_do_not_blur_the_others():
    costs = np.array([[1.25, 2, 1e20], [1.5, 1e20, 3], [1e20, 2.125, 3.5]])
    case = Case(np.ones(3), costs, np.array([3.0, 3, 3]), np.array([4.0, 4, 4]), "split")
    answer = bfpa_ray.solve(case.instance(), local=True)
    case.check_answer(answer)
    case.costs = np.where(costs > 1e10, math.inf, costs)
    assert answer.cost == pytest.approx(case.optimum(), rel=1e-9)
