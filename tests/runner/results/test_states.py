"""Runs that go on from a kept state, under a larger budget."""

import shutil

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Settings
from tests.support import ROOT, assert_same_results, stored

LOGS = {"replicates": 2, "local": True, "log_migrations": True}
WEIGHTS = np.random.default_rng(0).normal(size=40)


class Calls:
    """An objective that counts its calls."""

    def __init__(self):
        self.count = 0

    def __call__(self, bits):
        self.count += 1
        return float(np.sin(bits @ WEIGHTS))


class Cooling(bfpa_ray.BFPA):
    def next_step(self, step, population):
        return 5 * (1 - population.progress)


def assert_goes_on(tmp_path, problem, settings, short, long, **options):
    options = LOGS | options
    bfpa_ray.run(problem, Settings(**settings, **short), out=tmp_path / "on", keep_state=True, **options)
    assert len(list(tmp_path.glob("on/states/*.npz"))) == 2
    ids = bfpa_ray.run(problem, Settings(**settings, **long), out=tmp_path / "on", **options)["run_id"].to_pylist()
    bfpa_ray.run(problem, Settings(**settings, **long), out=tmp_path / "whole", **options)
    continued = stored(tmp_path / "on")
    for name, rows in stored(tmp_path / "whole").items():
        assert [row for row in continued[name].to_pylist() if row["run_id"] in ids] == rows.to_pylist(), name


@pytest.mark.parametrize("algorithm", ["bfpa", "fpa", "pso"])
@pytest.mark.parametrize(
    "layout",
    [{}, {"islands": 3, "topology": "none"}, {"islands": 3, "emigration": "random", "migration_delay": 1}],
    ids=["alone", "isolated", "migrating"],
)
@pytest.mark.parametrize("budget", ["iterations", "evaluations"])
def test_a_continued_run_has_the_bits_of_an_unbroken_one(tmp_path, algorithm, layout, budget):
    settings = {"algorithm": algorithm, "pop_size": 6, "migration_interval": 4, **layout}
    short, long = (42, 101) if budget == "iterations" else (503, 1507)
    assert_goes_on(tmp_path, "kg-b:70:1", settings, {budget: short}, {budget: long}, log_islands=True)


@pytest.mark.parametrize("algorithm", ["memetic", "annealing"])
def test_budgets_of_moves_go_on_too(tmp_path, algorithm):
    assert_goes_on(tmp_path, "kg-b:70:1", {"algorithm": algorithm}, {"moves": 5000}, {"moves": 20_000})


def test_an_algorithm_that_asks_for_its_budget_begins_again(tmp_path):
    assert_goes_on(tmp_path, "kg-b:30:1", {"algorithm": Cooling}, {"iterations": 20}, {"iterations": 40})


def test_runs_that_were_spread_go_on(ray_session, tmp_path):
    settings = {"islands": 2, "pop_size": 6}
    resources = {"local": False, "placement": "spread"}
    assert_goes_on(tmp_path, "kg-b:70:1", settings, {"iterations": 120}, {"iterations": 300}, **resources)


def test_only_the_new_evaluations_are_paid_for(tmp_path):
    calls = Calls()
    problem = BinaryProblem(40, calls, version="1")
    paid = []
    for evaluations in (3000, 4000, 5000, 1000):
        before = calls.count
        settings = Settings(pop_size=10, evaluations=evaluations)
        bfpa_ray.run(problem, settings, replicates=1, local=True, keep_state=True, out=tmp_path)
        paid.append(calls.count - before)
    assert paid[0] == 3000
    assert all(1000 <= count <= 1020 for count in paid[1:3])
    assert paid[3] == 1000  # The state is past that budget.


def test_a_damaged_state_only_costs_time(tmp_path, caplog):
    bfpa_ray.run("kg-b:30:1", Settings(iterations=9), replicates=1, local=True, keep_state=True, out=tmp_path)
    next(tmp_path.glob("states/*")).write_bytes(b"broken")
    runs = [bfpa_ray.run("kg-b:30:1", replicates=1, local=True, out=out)["solution"] for out in (tmp_path, None)]
    assert runs[0] == runs[1]
    assert "that run starts again" in caplog.text


def test_a_checkpoint_of_version_3_is_carried_on(tmp_path):
    """It was saved after four epochs, and marked with an hour of search."""
    shutil.copytree(ROOT / "tests" / "runner" / "results" / "checkpoint-3", tmp_path / "old")
    settings = Settings(islands=3, pop_size=4, migration_interval=3, iterations=30)
    options = {"replicates": 1, "log_islands": True, "trace_every": 2, "local": True}
    assert bfpa_ray.run("kg-a:12:1", settings, out=tmp_path / "old", **options)["seconds"][0].as_py() > 3600
    bfpa_ray.run("kg-a:12:1", settings, out=tmp_path / "new", **options)
    assert_same_results(tmp_path / "old", tmp_path / "new")
