"""The exact log of improvements, the running times from it, and its export to IOHprofiler."""

import json
import os
import shlex
import subprocess

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, Settings
from bfpa_ray.analysis.statistics.convergence import read_curves, share_of_targets, target_gaps
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.search.islands import archipelago
from tests.support import assert_same_results, stored

WEIGHTS = np.arange(70) * 37 % 101 - 50.0
SEEN = []
ISLANDS = Grid(
    algorithm=["bfpa", "memetic", "annealing", "ga"], islands=5, migration_interval=3, iterations=12, pop_size=4
)


def watched(bits):
    SEEN.append(float(bits @ WEIGHTS))
    return SEEN[-1]


def logged(out, instances, settings, **options):
    options = {"replicates": 3, "traces": "improvements", "local": True} | options
    return bfpa_ray.run(instances, settings, out=out, **options)


@pytest.mark.parametrize("algorithm", ["bfpa", "fpa", "pso", "ga"])
def test_the_log_has_each_new_best_that_the_objective_returned(algorithm, tmp_path):
    SEEN.clear()
    problem = BinaryProblem(70, watched, maximize=True, version="1")
    (run,) = logged(
        tmp_path, problem, Settings(algorithm=algorithm, evaluations=900, pop_size=9), replicates=1
    ).to_pylist()
    values = SEEN[:900]
    expected = [(at + 1, value) for at, value in enumerate(values) if value > max(values[:at], default=-np.inf)]
    log = bfpa_ray.read_results(tmp_path, "traces").to_pylist()
    assert [(row["evaluations"], row["best"]) for row in log] == expected
    assert expected[-1] == (run["evaluations_to_best"], run["cost"])
    assert {row["diversity"] for row in log} == {None}


def test_logging_changes_no_run_and_a_full_log_loses_no_row(tmp_path, monkeypatch):
    logged(tmp_path / "spaced", "kg-b:70:1", ISLANDS, traces="full", log_migrations=True)
    logged(tmp_path / "roomy", "kg-b:70:1", ISLANDS, log_migrations=True)
    assert stored(tmp_path / "roomy")["runs"].equals(stored(tmp_path / "spaced")["runs"])
    monkeypatch.setattr(archipelago, "FIRST_TRACE_ROWS", 1)
    monkeypatch.setattr("bfpa_ray.search.algorithms.state.MAX_TRACE_ROWS", 1)
    for placement in ("pack", "threads"):
        logged(tmp_path / placement, "kg-b:70:1", ISLANDS, log_migrations=True, placement=placement)
        assert_same_results(tmp_path / placement, tmp_path / "roomy")


def test_a_long_log_is_the_same_on_several_workers(ray_session, tmp_path):
    problem = BinaryProblem(3000, lambda bits: bits.sum(), name="ones", version="1")
    settings = Settings(islands=2, step_size=1, pop_size=3, iterations=2500, migration_interval=500)
    logged(tmp_path / "here", problem, settings, replicates=1)
    assert len(stored(tmp_path / "here")["traces"]) > 2 * archipelago.FIRST_TRACE_ROWS
    logged(tmp_path / "spread", problem, settings, replicates=1, local=False, workers=2, placement="spread")
    assert_same_results(tmp_path / "spread", tmp_path / "here")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("logged")
    profits = np.arange(30) * 17 % 29 + 1
    weights = np.arange(30) * 11 % 23 + 1
    best = milp(-profits, integrality=1, bounds=(0, 1), constraints=LinearConstraint(weights, ub=120))
    knapsack = bfpa_ray.Knapsack(profits, weights, 120, best_known=round(-best.fun))
    settings = {"one": Settings(evaluations=600, pop_size=6, step_size=1)}
    settings["=three/.dat"] = Settings(evaluations=600, pop_size=4, islands=3, step_size=2, migration_interval=5)
    logged(folder, ["euclid:24:1", knapsack], settings, replicates=12)
    return folder


def test_the_share_of_targets_is_that_of_the_log(folder):
    runs = Runs([folder], selection=Selection("label=one,instance=euclid*"))
    (curve,) = read_curves(runs, [(0, 0)]).values()
    targets = target_gaps([curve])
    log = bfpa_ray.read_results(folder, "traces").to_pandas()
    log = log[log["run_id"].isin(runs.table["run_id"].to_pylist())]
    for spent, share in zip(*share_of_targets([curve], [targets]), strict=True):
        gaps = log[log["evaluations"] <= spent].groupby("run_id")["best"].min() / runs.goals[0].value - 1
        assert share == pytest.approx(np.mean(gaps.to_numpy()[:, None] <= targets))


INSPECT = """
import json, sys, iohinspector, polars
from iohinspector.metrics import aggregate_running_time
manager, found = iohinspector.DataManager(), []
manager.add_folder(sys.argv[1])
data = manager.load(monotonic=True, include_meta_data=True)
for instance, setting, cost, maximize in json.load(sys.stdin):
    own = data.filter((polars.col("function_name") == instance) & (polars.col("algorithm_name") == setting))
    times = aggregate_running_time(
        own, f_min=cost, f_max=cost + 1e-9, scale_f_log=False, eval_max=own["evals"].max(), maximization=maximize
    )
    found.append(float(times["ERT"].iloc[0]))
print(json.dumps(found))
"""


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("BFPA_IOH_PYTHON"), reason="set BFPA_IOH_PYTHON to a Python with iohinspector")
def test_iohinspector_finds_our_expected_running_times(folder, undrawn, bfpa, tmp_path):
    assert bfpa("export", folder, "--format", "ioh", "--out", tmp_path) == (0, f"{tmp_path} has 48 runs.\n", "")
    tables = bfpa_ray.report(folder).tables
    ours = tables["running-times"].to_pylist()
    at_the_target = [row["evaluations"] for row in ours if row["gap %"] == 0]
    assert sorted(at_the_target) == pytest.approx(sorted(tables["targets"]["evaluations"].to_pylist()))
    # Costs are whole, so half a unit either way settles what counts as reached.
    asked = [
        (row["instance"], row["setting"], np.ceil(row["cost"] - 1e-4) - 0.5, True)
        if row["instance"] == "knapsack"
        else (row["instance"], row["setting"], np.floor(row["cost"] + 1e-2) + 0.5, False)
        for row in ours
    ]
    command = [os.environ["BFPA_IOH_PYTHON"], "-c", INSPECT, tmp_path]
    theirs = json.loads(subprocess.check_output(command, input=json.dumps(asked), text=True))
    assert len(set(theirs)) > 40
    assert theirs == pytest.approx([row["evaluations"] for row in ours])


def test_an_export_is_exact_whichever_traces_were_stored(bfpa, tmp_path):
    exports = {}
    for traces in ("improvements", "full", "none"):
        logged(tmp_path / traces, "kg-b:30:1", Settings(iterations=30), traces=traces)
        out = tmp_path / f"{traces}-ioh"
        assert bfpa("export", tmp_path / traces, "--out", out)[0] == 0
        exports[traces] = {path.relative_to(out): path.read_bytes() for path in out.rglob("*.*")}
    assert len(exports["improvements"]) == 2
    assert exports["full"] == exports["none"] == exports["improvements"]
    with pytest.raises(bfpa_ray.InputError, match="3 runs of this experiment without the traces"):
        logged(tmp_path / "full", "kg-b:30:1", Settings(iterations=30), replicates=4)
    assert "is not empty" in bfpa("export", tmp_path / "full", "--out", tmp_path / "full-ioh")[2]


@pytest.mark.parametrize(("time_limit", "most_seconds", "cause"), [(9, 600, "a time limit"), (None, 0, "minutes")])
def test_an_export_that_cannot_be_exact_is_refused(bfpa, tmp_path, monkeypatch, time_limit, most_seconds, cause):
    monkeypatch.setattr("bfpa_ray.analysis.reports.exact_traces.MOST_SECONDS", most_seconds)
    logged(tmp_path / "my runs", "kg-b:30:1", Settings(iterations=30, time_limit=time_limit), traces="full")
    status, _, errors = bfpa("export", tmp_path / "my runs", "--out", tmp_path / "ioh")
    assert status == 2 and cause in errors and not (tmp_path / "ioh").exists()
    cure = shlex.split(errors.partition("those: bfpa ")[2])
    assert bfpa(*cure[:-1], tmp_path / "new", "--local")[0] == 0
    assert bfpa("export", tmp_path / "new", "--out", tmp_path / "ioh")[0] == 0
