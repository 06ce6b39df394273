import functools
import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, Instance, Settings
from bfpa_ray.core.compiled.bits import ones_of
from bfpa_ray.problems.location.rounding import rounded
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.workspace import Workspace, prepare
from tests.search.algorithms import reference
from tests.support import brute_force, highs_optimum, plain_cost, small_instances


def archipelago_for(problem, settings):
    return Archipelago(Workspace(prepare(problem, problem.offers)), settings)


def assert_same_decisions(problem, cost, settings, seed, together=False):
    """Check that a run ends with the members, the costs and the random state of the plain reference."""
    run = Run(archipelago_for(problem, settings), seed, 0)
    island = run.snapshot.islands[0]
    rng = reference.Random(island.rng)
    run.advance(lambda: False)
    members, costs = reference.bfpa(
        cost,
        problem.n_bits,
        rng,
        size=settings.pop_size,
        iterations=settings.iterations,
        p=settings.p,
        xover_prob=settings.xover_prob,
        step=min(settings.step_size, problem.n_bits) if settings.algorithm == "bfpa" else 0,
        phi=settings.phi,
        schedule=settings.schedule,
        together=together,
    )
    expected = [np.flatnonzero(member).tolist() for member in members]
    assert [ones_of(member).tolist() for member in island.members] == expected
    assert island.costs.tolist() == costs
    assert island.rng.tolist() == rng.bits.state["state"]["state"].tolist()
    return island, members, costs


@given(
    n=st.sampled_from([1, 2, 9, 30, 64, 65, 130]),
    m=st.integers(1, 20),
    fixed=st.sampled_from([1, 30, 3000]),
    settings=st.builds(
        Settings,
        algorithm=st.sampled_from(["bfpa", "bfpa", "bfpa-nm"]),
        p=st.floats(0, 1),
        xover_prob=st.floats(0, 1),
        phi=st.sampled_from([0, 0.0025, 0.1]),
        step_size=st.sampled_from([1, 2.5, 7]),
        pop_size=st.integers(2, 12),
        schedule=st.sampled_from(["table1", "eq9"]),
        iterations=st.just(60),
    ),
    seed=st.integers(0, 1000),
)
def test_the_kernel_takes_the_decisions_of_the_reference(n, m, fixed, settings, seed):
    rng = np.random.default_rng(seed)
    instance = Instance(rng.integers(fixed, 2 * fixed + 1, n), rng.integers(100, 200, (n, m)))

    def cost(bits):
        sites = np.flatnonzero(bits)
        return instance.fixed_costs[sites].sum() + instance.service_costs[sites].min(axis=0, initial=math.inf).sum()

    assert_same_decisions(instance, cost, settings, seed)


@pytest.mark.parametrize("together", [False, True])
def test_custom_objectives_get_the_same_search(together):
    weights = np.random.default_rng(0).integers(-50, 50, 70)
    problem = BinaryProblem(70, lambda bits: np.abs(bits @ weights - 321), vectorized=together)
    assert_same_decisions(problem, problem.objective, Settings(pop_size=9, iterations=40, step_size=3), 1, together)


def test_the_trace_ends_with_the_best_the_mean_and_the_hamming_diversity():
    problem = BinaryProblem(70, lambda bits: float(np.sum(bits)))
    island, members, costs = assert_same_decisions(
        problem, problem.objective, Settings(pop_size=6, iterations=5, step_size=4), 0
    )
    distances = [np.not_equal(*pair).mean() for pair in itertools.combinations(members, 2)]
    assert island.trace[5].tolist() == pytest.approx([5, 36, min(costs), np.mean(costs), np.mean(distances)])


@given(small_instances())
def test_sums_of_rounded_costs_are_exact_in_any_order(instance):
    costs = rounded(instance.fixed_costs, instance.service_costs)
    terms = [*costs.fixed, *costs.service.max(axis=0)]
    assert np.cumsum(terms)[-1] == np.cumsum(terms[::-1])[-1] == math.fsum(terms)


@pytest.mark.parametrize("forbidden", [1e9, 1e20, 1e308, math.inf])
def test_a_forbidden_cost_does_not_blur_small_differences(forbidden):
    service = np.array([[1.0000001, forbidden], [1.0, forbidden], [forbidden, 2]])
    runs = bfpa_ray.run(Instance([1, 1, 1], service), Settings(pop_size=20, step_size=1), replicates=5, local=True)
    assert runs["solution"].to_pylist() == [[1, 2]] * 5


@given(small_instances(), st.sampled_from(["bfpa", "fpa", "memetic"]))
def test_tiny_instances_are_solved(instance, algorithm):
    parameters = {"sigmoid_range": 1} if algorithm == "fpa" else {}
    settings = Settings(algorithm=algorithm, pop_size=60, iterations=30, xover_prob=0.9, step_size=1, **parameters)
    (run,) = bfpa_ray.run(instance, settings, replicates=1, local=True).to_pylist()
    assert run["cost"] == plain_cost(instance.fixed_costs, instance.service_costs, run["solution"])
    assert run["cost"] == pytest.approx(brute_force(instance.fixed_costs, instance.service_costs), rel=1e-11)


@pytest.mark.parametrize("spec", ["euclid:30x40:1", "kg-b:25:2"])
def test_generated_optima_are_reached(spec):
    instance = bfpa_ray.load(spec)
    optimum = highs_optimum(instance.fixed_costs, instance.service_costs)
    for algorithm in ("bfpa", "fpa", "memetic", "pso", "ga"):
        costs = bfpa_ray.run(instance, Settings(algorithm=algorithm, target=optimum), replicates=10, local=True)["cost"]
        assert min(costs.to_pylist()) == pytest.approx(optimum)


def test_hit_rates_are_the_papers(data):
    runs = bfpa_ray.run("paper", replicates=200, local=True).to_pylist()
    assert 0.97 <= np.mean([run["hit"] for run in runs]) <= 0.995
    # 84%, give or take three standard errors.
    assert 0.76 <= np.mean([run["hit"] for run in runs if run["instance"] == "cap133"]) <= 0.92
    instances = {name: bfpa_ray.load(name) for name in {run["instance"] for run in runs}}

    @functools.cache  # Nearly all the runs on an instance end at one solution.
    def true_cost(name, solution):
        return plain_cost(instances[name].fixed_costs, instances[name].service_costs, solution)

    for run in runs:
        assert run["cost"] == true_cost(run["instance"], tuple(run["solution"]))
        assert run["hit"] == (run["cost"] < run["best_known"] + 0.01)


def one_run(**settings):
    return bfpa_ray.run("kg-b:30:1", Settings(**settings), replicates=1, local=True).to_pylist()[0]


def test_a_share_of_n_is_exact():
    run = one_run(step_size="0.1n", pop_size="0.1n", iterations=10)
    assert (run["step_size"], run["pop_size"], run["evaluations"]) == (3, 3, 33)


def test_each_way_of_stopping():
    full = one_run()
    assert (full["stop"], full["iterations"], full["evaluations"]) == ("budget", 1000, 30 * 1001)
    early = one_run(target=full["cost"])
    assert (early["stop"], early["cost"], early["iterations"]) == ("target", full["cost"], full["iterations_to_best"])
    assert one_run(evaluations=1001, islands=3)["evaluations"] == 1001
    stalled = one_run(patience=7)
    assert (stalled["stop"], stalled["iterations"] - stalled["iterations_to_best"]) == ("stagnation", 7)
    for algorithm, islands in itertools.product(("bfpa", "fpa", "memetic", "pso"), (1, 3)):
        timed = one_run(time_limit=0.02, algorithm=algorithm, islands=islands)
        assert timed["stop"] == "time_limit"
        assert 0 < timed["seconds_to_best"] <= timed["seconds"]


@pytest.mark.parametrize("algorithm", ["bfpa", "fpa", "memetic", "pso", "ga"])
def test_pausing_changes_nothing(algorithm):
    archipelago = archipelago_for(
        bfpa_ray.load("kg-a:70:1"), Settings(algorithm=algorithm, islands=3, migration_interval=4, iterations=15)
    )
    whole, broken = (Run(archipelago, 0, 0) for _ in range(2))
    whole.advance(lambda: False)
    broken.advance(lambda: False, check_every=0)
    for first, second in zip(whole.snapshot.islands.values(), broken.snapshot.islands.values(), strict=True):
        assert all(np.array_equal(getattr(first, name), getattr(second, name)) for name in ("members", "rng", "trace"))


def test_settings_meet_the_same_initial_population_and_seeds_do_not():
    def first_costs(seed):
        grid = Grid(p=[0.1, 0.9], iterations=0)
        return bfpa_ray.run("kg-a:50:1", grid, replicates=3, seed=seed, local=True)["cost"].to_pylist()

    assert first_costs(0)[:3] == first_costs(0)[3:]
    assert len({*first_costs(0), *first_costs(1)}) == 6


@pytest.mark.parametrize(("step_size", "iterations"), [(1.6, 20), (30, 500)])
def test_the_step_size_that_the_warning_advises_is_the_largest_that_settles(caplog, step_size, iterations):
    def warning(step_size):
        caplog.clear()
        bfpa_ray.run("kg-a:50", Settings(step_size=step_size, iterations=iterations), replicates=1, local=True)
        return caplog.text

    advised = float(re.search(rf"from {step_size} to ([\d.]+) or less", warning(step_size))[1])
    assert not warning(advised)
    assert warning(advised + 0.01)


def test_the_warning_names_options_as_the_user_types_them(caplog, bfpa, tmp_path):
    bfpa_ray.run("kg-a:100", Settings(iterations=2), replicates=1, local=True)
    assert re.search(r'Lower `step_size` from 10 .* raise `phi` or the budget; preset="large" suits', caplog.text)
    bfpa("run", "kg-a:100", "--iterations", 2, "--replicates", 1, "--local", "--out", tmp_path)
    assert re.search(r"Lower --step-size from 10 .* raise --phi or the budget; --preset large suits", caplog.text)
