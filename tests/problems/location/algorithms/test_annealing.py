"""The kernels for a number of sites and for maps, and every algorithm on them."""

import math
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from bfpa_ray.core.compiled.bits import ones_of
from bfpa_ray.problems.location.allocation.state import choices_in
from bfpa_ray.problems.location.interfaces import ALLOCATION
from bfpa_ray.search.algorithms.registry import BUILT_IN
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.workspace import Workspace, prepare
from tests.problems.location.maps import random_map, without_matrices
from tests.support import assert_same_results

HOLDINGS = pytest.mark.parametrize("holding", [nullcontext, without_matrices], ids=["lists", "trees"])
ANNEALING = {"algorithm": "annealing", "iterations": 60}


def workspace_of(case):
    return Workspace(prepare(bfpa_ray.load(case.as_coordinates(), **case.options), [ALLOCATION]))


def with_a_far_copy(points):
    return points + [[x + 1000, y] for x, y in points]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.booleans(), st.integers(2, 50))
def test_the_trees_find_each_customers_two_nearest_sites(seed, spherical, count):
    case = random_map(seed, 70, 150, spherical, n_open=count)
    sites = np.sort(np.random.default_rng(seed).choice(70, count, replace=False))
    with without_matrices():
        layout = bfpa_ray.load(case.as_coordinates(), n_open=count).tables([ALLOCATION])[ALLOCATION]
    choices = choices_in(layout, sites)
    costs = np.sort(case.distances()[sites] * case.demand, axis=0)
    assert choices["first_cost"] == pytest.approx(costs[0, layout.customers], abs=1e-5)
    assert choices["second_cost"] == pytest.approx(costs[1, layout.customers], abs=1e-5)


@HOLDINGS
@pytest.mark.parametrize(
    "options",
    [{"n_open": 12}, {"max_open": 9, "max_distance": 14.5}, {"n_open": 7, "cover": 5.5}, {"cover": 9.5}],
    ids=str,
)
def test_a_run_paused_after_every_sweep_equals_an_unbroken_one_and_knows_its_cost(holding, options):
    case = random_map(4, 90, 200, **options)
    chosen = Settings(**ANNEALING)
    with holding():
        whole = Run(Archipelago(workspace_of(case), chosen), 0, 0)
        workspace = workspace_of(case)
    whole.advance(lambda: False)
    snapshot = None
    while not snapshot or snapshot.iterations() <= 60:
        # Another run moves the shared working arrays elsewhere in between.
        Run(Archipelago(workspace, chosen), 1, 0).advance(lambda: True, check_every=0)
        part = Run(Archipelago(workspace, chosen), 0, 0, snapshot)
        part.advance(lambda: True, check_every=0)
        snapshot = part.snapshot
    island = snapshot.islands[0]
    expected = whole.snapshot.islands[0]
    for name in ("members", "costs", "memory", "rng", "trace"):
        assert np.array_equal(getattr(island, name), getattr(expected, name)), name
    assert island.status["best_cost"][0] == pytest.approx(case.cost(ones_of(island.best)))


@HOLDINGS
@pytest.mark.parametrize("options", [{"n_open": 6}, {"max_open": 40}], ids=str)
def test_the_better_part_of_each_of_two_solutions_is_taken(holding, options):
    # Two towns far apart. Each start is the optimum in one, and a worse local optimum in the other.
    town = random_map(5, 30, 60, n_open=3)
    town.options = {"n_open": 3} if "n_open" in options else {}
    town.fixed = [300] * 30
    instance = bfpa_ray.load(town.as_coordinates(), **town.options)
    descents = bfpa_ray.run(instance, Settings(algorithm="annealing", heat=0, iterations=16), replicates=40, local=True)
    ranked = sorted((run["cost"], run["solution"]) for run in descents.to_pylist())
    best, good = ranked[0]
    worst, poor = ranked[-1]
    both = random_map(0, 1, 1, **options)
    both.sites = with_a_far_copy(town.sites)
    both.customers = with_a_far_copy(town.customers)
    both.fixed = town.fixed * 2
    both.demand = town.demand * 2
    starts = [[*first, *(30 + site for site in second)] for first, second in ((good, poor), (poor, good))]
    with holding():
        instance = bfpa_ray.load(both.as_coordinates(), **options)
        grid = [Settings(algorithm="annealing", heat=0, iterations=4, start=start) for start in (starts[:1], starts)]
        alone, combined = bfpa_ray.run(instance, grid, replicates=1, local=True)["cost"].to_pylist()
    assert combined == pytest.approx(2 * best)
    assert alone == pytest.approx(best + worst) != combined


@pytest.mark.parametrize("algorithm", BUILT_IN)
def test_every_algorithm_keeps_the_count_and_searches(algorithm):
    case = random_map(6, 14, 40, n_open=4, open=[3], closed=[5])
    instance = bfpa_ray.load(case.as_coordinates(), **case.options)
    chosen = Settings(algorithm=algorithm, iterations=60)
    runs = bfpa_ray.run(instance, chosen, replicates=3, keep_population=True, local=True).to_pylist()
    for run in runs:
        assert run["cost"] == pytest.approx(case.cost(run["solution"]))
        assert all(case.cost(member["solution"]) < math.inf for member in run["population"])
    assert min(run["cost"] for run in runs) <= 1.02 * case.optimum()


def test_a_start_with_another_count_is_refused():
    with pytest.raises(InputError, match="it opens 2 sites, and kg-a-9x9-0-p3 must have exactly 3"):
        bfpa_ray.run(bfpa_ray.load("kg-a:9", n_open=3), Settings(start=[[1, 2]]), local=True)


def test_islands_on_a_map_give_the_same_bits_anywhere(ray_session, tmp_path):
    places = random_map(7, 1100, 1100).as_coordinates()  # Just too many pairs for lists.
    instance = bfpa_ray.load(places, n_open=80)
    grid = Grid(**ANNEALING, islands=3, migration_interval=5, migration_delay=[0, 1])
    bfpa_ray.run(instance, grid, replicates=1, out=tmp_path / "local", log_migrations=True, local=True)
    for placement in ("threads", "spread"):
        bfpa_ray.run(instance, grid, replicates=1, out=tmp_path / placement, log_migrations=True, placement=placement)
        assert_same_results(tmp_path / placement, tmp_path / "local")


def test_run_tune_and_scale_take_numbers_of_sites(undrawn, bfpa, tmp_path):
    flags = ["kg-a:20:1", "--algorithm", "annealing", "--iterations", 16, "--replicates", 2]
    assert bfpa("run", *flags, "--n-open", "2,4", "--out", tmp_path / "run", "--local")[0] == 0
    runs = bfpa_ray.read_results(tmp_path / "run").to_pylist()
    assert {(run["instance"], len(run["solution"])) for run in runs} == {("kg-a-20x20-1-p2", 2), ("kg-a-20x20-1-p4", 4)}
    assert bfpa("tune", *flags, "--n-open", 3, "--trials", 3, "--out", tmp_path / "tune", "--local")[0] == 0
    assert bfpa("run", "--config", tmp_path / "tune" / "best.toml", "--out", tmp_path / "best", "--local")[0] == 0
    scaling = ["--experiment", "islands", "--islands", 2]
    assert bfpa("scale", *flags, "--n-open", 3, *scaling, "--out", tmp_path / "scale", "--local")[0] == 0
    for folder in ("tune", "best", "scale"):
        assert set(map(len, bfpa_ray.read_results(tmp_path / folder)["solution"].to_pylist())) == {3}
