"""The cost of a set of sites, however they are named, and when a target counts as reached."""

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import InputError, Instance, Settings
from bfpa_ray.search.goal import Goal
from tests.support import plain_cost

INSTANCE = bfpa_ray.load("kg-a:16:1")
MASK = np.isin(np.arange(16), [3, 7, 9])


@pytest.mark.parametrize(
    "sites",
    [MASK, MASK.tolist(), [9, 3, 7], [3, 3, 7, 9], {3, 7, 9}, [3.0, 7.0, 9.0], np.nonzero(MASK), ["3", "7", "9"]],
)
def test_the_cost_of_sites_however_they_are_given(sites):
    assert INSTANCE.cost(sites) == plain_cost(INSTANCE.fixed_costs, INSTANCE.service_costs, [3, 7, 9])


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (MASK.astype(int), "could be a mask"),
        (MASK.astype(float), "could be a mask"),
        (MASK[1:], "one entry for each of the 16 sites"),
        ([-1], "no site -1"),
        ([16], "no site 16"),
        ([2.5], "no site 2.5"),
        (["Leeds"], "not a list of site numbers"),
    ],
)
def test_unclear_sites_are_refused(sites, message):
    with pytest.raises(InputError, match=message):
        INSTANCE.cost(sites)


def test_text_names_a_site_by_its_id():
    instance = Instance([1, 20], [[300], [4000]], site_ids=["1", "0"])
    assert instance.cost(["1"]) == 301
    assert instance.cost([1]) == 4020
    assert instance.cost([0, 1]) == 321
    assert instance.cost([]) == np.inf


@pytest.mark.parametrize("size", [1e3, 1e10, 1e15])
def test_the_next_whole_value_is_a_miss_however_large(size):
    assert Goal.exactly(size).gap(size + 1, maximize=False) > 0
    assert Goal.exactly(size).gap(size - 1, maximize=True) > 0
    assert Goal.exactly(size + 0.125).gap(np.nextafter(size + 0.125, np.inf), maximize=False) == 0


def test_a_large_whole_target_is_not_reached_early():
    problem = bfpa_ray.BinaryProblem(12, lambda bits: 1e10 + bits.sum(), best_known=1e10)
    runs = bfpa_ray.run(problem, Settings(step_size=1, target="best-known"), replicates=5, local=True)
    assert runs["cost"].to_pylist() == [1e10] * 5
