"""Only a run that reached a true target is a hit."""

import itertools

import numpy as np
import pyarrow as pa
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, Instance, Knapsack, Settings
from bfpa_ray.analysis.statistics.optima import Optima, quick_optimum
from bfpa_ray.analysis.statistics.rounding import PrintedCosts
from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.analysis.statistics.targets import Targets

pytestmark = pytest.mark.usefixtures("undrawn")


def subsets(size):
    return np.array(list(itertools.product([False, True], repeat=size)))


def test_gaps_are_from_an_optimum_that_is_quickly_proved():
    runs = bfpa_ray.run("euclid:80:1", Settings(iterations=20), replicates=10, local=True)
    optimum = bfpa_ray.solve("euclid:80:1", local=True).cost
    (row,) = bfpa_ray.report(runs).tables["targets"].to_pylist()
    assert row["hits"] == 0
    assert row["gap %"] == pytest.approx(100 * (np.mean(runs["cost"]) / optimum - 1))


@pytest.mark.parametrize("seed", range(3))
def test_quick_optima_are_those_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    fixed = rng.random(9)
    service = rng.random((9, 14))
    least = min(fixed[sites].sum() + service[sites].min(axis=0).sum() for sites in subsets(9)[1:])
    assert quick_optimum(Instance(fixed, service)) == pytest.approx(least)
    weights = rng.integers(0, 40, 9)
    most = (subsets(9) @ fixed)[subsets(9) @ weights <= 35.5].max()
    assert quick_optimum(Knapsack(fixed, weights, 35.5)) == pytest.approx(most)
    assert quick_optimum(Knapsack(fixed, weights + 0.5, 35.5)) is None


def test_a_hard_instance_gets_no_optimum():
    assert quick_optimum(bfpa_ray.load("kg-a:250:1")) is None


def test_the_proof_is_for_the_numbers_that_the_runs_had(tmp_path):
    (tmp_path / "depots.txt").write_text("2 2\n9 10\n9 20\n1\n1 50\n1\n30 2\n")
    namesake = Instance([1, 2], [[5, 6], [7, 8]], name="euclid-2x2-1")
    folder = tmp_path / "runs"
    bfpa_ray.run(tmp_path / "depots.txt", Settings(iterations=2), replicates=2, local=True, out=folder)
    bfpa_ray.run(namesake, Settings(iterations=2), replicates=2, local=True, out=folder)
    (tmp_path / "depots.txt").unlink()
    runs = Runs([folder], find_optimum=Optima([folder]))
    assert runs.goals[0].value == 33
    assert runs.has_target.tolist() == [True, False]
    for kept in folder.glob("kept/*/numbers.npz"):
        kept.write_bytes(b"damaged")
    assert not Runs([folder], find_optimum=Optima([folder])).has_target.any()


def test_a_flat_penalty_is_no_target(tmp_path):
    problem = BinaryProblem(400, lambda bits: 1.0 if bits.sum() > 30 else 0.5, version="1")
    grid = Grid(p=[0.25, 0.75], pop_size=5, iterations=5)
    runs = bfpa_ray.run(problem, grid, replicates=6, traces="improvements", local=True, out=tmp_path)
    assert set(runs["cost"].to_pylist()) == {1.0}
    report = bfpa_ray.report(tmp_path)
    for table in report.tables.values():
        assert not {"hits", "hit %", "evaluations"} & set(table.column_names)
    assert not {"hits", "hit %"} & set(report.tables["comparison"]["statistic"].to_pylist())
    assert "time-to-target" not in report.figures
    assert "best run" in report.figures["convergence"].axes[0].get_ylabel()
    page = report.path.read_text()
    assert "reached the target" not in page
    assert "gap to the target" not in page


@pytest.mark.parametrize(("targets", "hits"), [([0], 4), ([-1], 0), ([0, -1], 0)])
def test_a_target_that_all_runs_were_given_is_a_true_one(targets, hits):
    problem = BinaryProblem(8, lambda bits: bits.sum(), version="1")
    table = bfpa_ray.run(problem, Grid(target=targets, step_size=1, iterations=60), replicates=4, local=True)
    assert set(table["cost"].to_pylist()) == {0}
    runs = Runs([], tables_and_files=[table])
    assert runs.has_target.tolist() == [len(targets) == 1]
    assert runs.hit.sum() == hits


def test_another_tools_rounding_makes_no_hit_of_our_miss(tmp_path):
    (tmp_path / "depots.txt").write_text("2 1\n9 10.3\n9 10.2\n1\n1 1.4\n")
    runs = bfpa_ray.run(tmp_path / "depots.txt", Settings(iterations=2), replicates=2, local=True)
    misses = runs.set_column(runs.column_names.index("cost"), "cost", pa.array([11.3, 11.45]))
    printed = PrintedCosts("depots", runs["instance_hash"][0].as_py(), np.array([11.0]), np.array([0.5]))
    with pytest.raises(bfpa_ray.InputError, match=r"a hit \(11\.3\) from a stored run's miss \(11\.45\)"):
        Targets(misses, np.zeros(2, np.int64), ["depots"], lambda *_: 11.3, [printed])


def test_another_tool_may_round_a_proven_optimum_but_not_beat_it(tmp_path):
    (tmp_path / "depots.txt").write_text("2 2\n9 10.04\n9 20\n1\n1 50\n1\n30 2\n")
    bfpa_ray.run(tmp_path / "depots.txt", Settings(iterations=2), replicates=2, local=True, out=tmp_path / "runs")
    rival = tmp_path / "rival.csv"
    rival.write_text("instance,cost\ndepots,33.0\ndepots,41.1\n")
    rows = bfpa_ray.report(tmp_path / "runs", rival).tables["targets"].to_pylist()
    assert sorted(row["hits"] for row in rows) == [1, 2]
    assert min(row["gap %"] for row in rows) == 0
    rival.write_text("instance,cost\ndepots,32.9\ndepots,41.1\n")
    with pytest.raises(bfpa_ray.InputError, match=r"32\.9, which is better than the optimum, 33\.04"):
        bfpa_ray.report(tmp_path / "runs", rival)
