import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Knapsack


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30)), min_size=1, max_size=8), st.integers(0, 80))
def test_knapsack_against_brute_force(items, capacity):
    profits, weights = np.array(items).T
    choices = np.array(list(itertools.product((0, 1), repeat=len(items))))
    (run,) = bfpa_ray.run(Knapsack(profits, weights, capacity), replicates=1, local=True).to_pylist()
    assert weights[run["solution"]].sum() <= capacity
    feasible = choices[choices @ weights <= capacity]
    assert run["cost"] == profits[run["solution"]].sum() == (feasible @ profits).max()


@pytest.mark.slow
def test_published_knapsacks(data):
    small = bfpa_ray.run(sorted(data.glob("knapsack/f*")), replicates=30, local=True)
    assert small["gap"].to_pylist() == [0] * 300
    large = bfpa_ray.run(sorted(data.glob("knapsack/knapPI*")), replicates=2, local=True)
    gaps = large["gap"].to_pylist()
    assert len(gaps) == 12
    assert all(0 <= gap <= 0.005 for gap in gaps)
