"""What can be told of the work of some settings before they run."""

import pytest

import bfpa_ray
from bfpa_ray import Grid, Settings
from bfpa_ray.core.wording import spelling_flags
from bfpa_ray.runner.experiment.equal_work import budget_option, may_follow_budget, planned_work, unequal_work
from bfpa_ray.search.algorithms.registry import BUILT_IN


@pytest.mark.parametrize(
    "settings",
    [
        Grid(p=[0.5, 0.75]),
        Grid(islands=[1, 4], algorithm=["bfpa", "ea"], evaluations="100n"),
        [Settings(pop_size=10, iterations=40), Settings(pop_size=20, iterations=20)],
        Grid(algorithm=["bfpa", "memetic"], time_limit=1),
        Grid(algorithm="memetic", tabu_depth=[5, 50], moves=1000),
        Grid(algorithm="memetic", islands=[1, 2], evaluations=1000),
    ],
)
def test_equal_work_passes(settings):
    assert unequal_work(settings, 50) is None


@pytest.mark.parametrize(
    ("settings", "expected", "flag"),
    [
        (Grid(islands=[1, 4]), (50_050, 200_200), "--evaluations"),
        (Grid(pop_size=[10, 20], iterations=9), (100, 200), "--evaluations"),
        (Grid(algorithm=["bfpa", "abcbin"]), (None, None), "--evaluations"),
        (Grid(algorithm=["bfpa", "memetic"], evaluations=1000), (None, None), "--time-limit"),
        (Grid(algorithm="memetic", tabu_depth=[5, 50]), (None, None), "--moves"),
    ],
)
def test_unequal_work_is_found_with_the_flag_that_evens_it(settings, expected, flag):
    unequal = unequal_work(settings, 50)
    assert (unequal.least, unequal.most) == expected
    with spelling_flags():
        assert budget_option(unequal.unit) == flag


def test_the_planned_evaluations_are_those_that_a_run_makes():
    settings = Settings(islands=3, pop_size=6, iterations=7, island_settings="default; pop_size=4")
    runs = bfpa_ray.run("euclid:10:1", settings, replicates=1, local=True)
    assert runs["evaluations"].to_pylist() == [planned_work(settings, 10, "evaluations")]


def test_the_algorithms_that_pace_themselves_are_known():
    paced = {name for name in BUILT_IN if may_follow_budget({"algorithm": name})}
    assert paced == {"bfpa-diverse", "cpso", "gwo", "bwsa"}
