"""Instances with capacities under `run`."""

import pickle

import pytest

import bfpa_ray
from bfpa_ray import Grid, InputError, Settings
from tests.problems.location.capacities import random_case
from tests.support import assert_same_results


@pytest.mark.parametrize("algorithm", ["bfpa", "memetic"])
@pytest.mark.parametrize("limits", [{}, {"n_open": 7, "open": [1]}], ids=str)
def test_split_runs_reach_the_optimum(algorithm, limits):
    """Plain bFPA may settle on another set of sites, so only the memetic search must reach it every time."""
    case = random_case(5, 14, 30, "split", **limits)
    settings = Settings(algorithm=algorithm, iterations=300, target=case.optimum())
    runs = bfpa_ray.run(case.instance(), settings, replicates=10, local=True).to_pylist()
    assert [run["cost"] for run in runs] == pytest.approx([case.optimum(run["solution"]) for run in runs])
    assert sum(run["stop"] == "target" for run in runs) >= (10 if algorithm == "memetic" else 5)


@pytest.mark.parametrize("algorithm", ["bfpa", "memetic"])
def test_single_runs_keep_an_assignment_that_has_their_cost(algorithm, tmp_path):
    case = random_case(6, 10, 24, "single")
    settings = Settings(algorithm=algorithm, iterations=40 if algorithm == "bfpa" else 2)
    runs = bfpa_ray.run(case.instance(), settings, replicates=3, out=tmp_path, local=True).to_pylist()
    kept = {row["run_id"]: row["sites"] for row in bfpa_ray.read_results(tmp_path, "assignments").to_pylist()}
    for run in runs:
        flows = [(site, customer, 1) for customer, site in enumerate(kept[run["run_id"]])]
        case.check(run["cost"], run["solution"], flows)
    assert min(run["cost"] for run in runs) <= case.optimum() * 1.01
    traces = bfpa_ray.read_results(tmp_path, "traces").to_pandas().groupby("run_id").best.min()
    assert [traces[run["run_id"]] for run in runs] == pytest.approx([run["cost"] for run in runs])


def test_islands_give_the_same_bits_anywhere(ray_session, tmp_path):
    cases = [random_case(7, 12, 20, sourcing) for sourcing in ("split", "single")]
    for case in cases:
        case.costs = case.costs // 40  # Ties make many flows equally cheap.
    grid = Grid(algorithm=["bfpa", "memetic"], islands=3, iterations=4, migration_interval=2, pop_size=4)
    places = {"local": {"local": True}, "threads": {"placement": "threads"}, "spread": {"placement": "spread"}}
    for name, resources in places.items():
        bfpa_ray.run([case.instance() for case in cases], grid, replicates=2, out=tmp_path / name, **resources)
        assert_same_results(tmp_path / name, tmp_path / "local")


def test_a_study_runs_on_them():
    instance = random_case(8, 10, 20, "split").instance()
    study = bfpa_ray.tune(instance, Settings(iterations=20), trials=3, replicates=2, objective="gap", local=True)
    assert len(study.trials) == 3


def test_each_variant_is_another_problem():
    case = random_case(9, 5, 8, "split", spare=4)
    split = case.instance()
    ignored, single = (bfpa_ray.load(split, capacities=way) for way in ("ignore", "single"))
    larger = bfpa_ray.load(split, capacity=500)
    assert [ignored.name, single.name, larger.name] == ["instance", "instance-single", "instance-500-split"]
    assert len({variant.fingerprint for variant in (split, ignored, single, larger)}) == 4
    assert ignored.fingerprint == bfpa_ray.Instance(case.fixed, case.costs).fingerprint
    assert split.cost(range(5)) == pickle.loads(pickle.dumps(split)).cost(range(5))
    with pytest.raises(InputError, match="without capacities"):
        bfpa_ray.run(split, Settings(algorithm="annealing"), local=True)
