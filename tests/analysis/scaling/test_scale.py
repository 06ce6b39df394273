import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest
import ray
from scipy import stats

import bfpa_ray
from bfpa_ray import Grid, Settings
from bfpa_ray.analysis.reports.islands.workers import warning_of_marks
from bfpa_ray.analysis.scaling import marks
from bfpa_ray.analysis.scaling.timing import time_runs, warm_up
from bfpa_ray.analysis.statistics.estimates import expected_effort, ratio_of, serial_fraction
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_driver


def test_every_model_gets_the_same_evaluations(bfpa, tmp_path):
    models = ["--islands", "2,3", "--topology", "ring,star", "--migration-interval", 5]
    assert (
        bfpa("scale", "kg-a:40:1", *models, "--iterations", 50, "--replicates", 6, "--local", "--out", tmp_path)[0] == 0
    )
    assert set(bfpa_ray.read_results(tmp_path)["evaluations"].to_pylist()) == {42 * 51}
    rows = bfpa_ray.read_results(tmp_path, "island_scaling").to_pylist()
    assert [(row["islands"], row["topology"], row["pop_size"]) for row in rows] == [
        (1, "none", 42),
        *((count, topology, 42 // count) for count in (2, 3) for topology in ("none", "ring", "star")),
    ]
    assert all(row["gap_low"] < row["gap"] < row["gap_high"] for row in rows)
    assert "Islands" in (tmp_path / "report.html").read_text()


def test_a_budget_of_moves_does_not_keep_the_spread_run_from_being_sized(ray_session, undrawn, tmp_path):
    settings = Grid(algorithm="memetic", moves=2000)
    bfpa_ray.scale("kg-a:20:1", settings, experiment="workers", workers=1, seconds=0.1, timings=1, out=tmp_path)
    assert sorted(bfpa_ray.read_results(tmp_path, "worker_scaling")["kind"].to_pylist()) == ["spread", "strong", "weak"]


def test_workers_are_timed(ray_session, bfpa, tmp_path, monkeypatch):
    monkeypatch.setattr("bfpa_ray.analysis.scaling.workers.core_count", lambda: 1)
    status, output, _ = bfpa(
        "scale",
        "kg-a:40:1",
        "--experiment",
        "workers",
        "--workers",
        2,
        "--seconds",
        0.2,
        "--timings",
        2,
        "--out",
        tmp_path,
    )
    assert status == 0
    assert "more workers (2) than cores (1)" in output
    rows = bfpa_ray.read_results(tmp_path, "worker_scaling").to_pylist()
    runs = {(row["kind"], row["workers"]): row["runs"] for row in rows}
    assert (len(rows), runs["strong", 2], runs["weak", 2], runs["spread", 2]) == (
        12,
        runs["strong", 1],
        2 * runs["weak", 1],
        1,
    )
    for row in rows:
        assert row["search_seconds"] + row["waiting_seconds"] == pytest.approx(row["seconds"])
        assert 0 < row["search_seconds"] < row["seconds"]
    epochs = bfpa_ray.read_results(tmp_path, "epoch_scaling").to_pylist()
    assert {(row["placement"], row["migration_delay"]) for row in epochs} == {
        ("threads", 0),
        ("spread", 0),
        ("spread", 1),
    }
    assert (tmp_path / "figures" / "epoch-scaling.png").exists()


def test_policies_and_unlike_islands_are_compared_and_timed_to_the_target(ray_session, bfpa, tmp_path):
    models = ["--islands", 2, "--topology", "ring", "--migration-interval", 5, "--immigration", "worst,better"]
    models += ["--island-settings", "default,p=0; algorithm=ga", "--iterations", 30, "--replicates", 3]
    assert bfpa("scale", "kg-a:12:1", "--experiment", "islands", *models, "--out", tmp_path)[0] == 0
    rows = bfpa_ray.read_results(tmp_path, "island_scaling").to_pylist()
    ways = ("none", "ring", "ring, immigration=better")
    assert [row["topology"] for row in rows[1:]] == [
        *ways,
        *(f"{way}, island_settings=p=0.0; algorithm=ga" for way in ways),
    ]
    assert {row["evaluations"] for row in rows} == {12 * 31}
    clock = bfpa_ray.read_results(tmp_path, "island_clock").to_pylist()
    assert [(row["islands"], row["workers"], row["hits"]) for row in clock] == [
        (1, 1, round(3 * rows[0]["hit_rate"])),
        (2, 2, round(3 * rows[2]["hit_rate"])),
    ]


def apart(out, replicates):
    """One population ends a few percent above the optimum, and 32 isolated islands far above it."""
    models = Grid(step_size=1, iterations=25, pop_size=2, islands=[2, 8, 32], migration_interval=[1, 20])
    return bfpa_ray.scale("euclid:80:1", models, replicates=replicates, local=True, out=out)


def test_a_test_without_power_says_so_and_one_with_it_gives_its_numbers(undrawn, tmp_path):
    assert set(apart(tmp_path, 8).tables["island-scaling"]["vs one"].to_pylist()) == {None, "too few runs"}
    verdicts, tests = map(apart(tmp_path, 12).tables.get, ("island-scaling", "island-tests"))
    rows = [verdict | other for verdict, other in zip(verdicts.to_pylist()[1:], tests.to_pylist(), strict=True)]
    (row,) = [row for row in rows if (row["islands"], row["topology"]) == (32, "none")]
    runs = bfpa_ray.read_results(tmp_path).to_pandas().query("topology == 'none'").sort_values("replicate")
    split, single = (runs[runs.islands == count].cost.to_numpy() for count in (32, 1))
    assert row["vs one"] == "worse"
    assert row["p-value vs one"] == pytest.approx(15 * stats.wilcoxon(split, single).pvalue)
    assert row["A12 vs one"] == stats.mannwhitneyu(single, split).statistic / 12**2
    assert {row["vs one"] for row in rows} <= {None, "better", "worse", "not shown"}


def test_no_measurement_takes_the_number_of_another_and_old_ones_still_show(undrawn, tmp_path):
    def scale(number):
        models = Grid(islands=2, topology="ring", migration_interval=5, iterations=20)
        return bfpa_ray.scale(f"euclid:12:{number}", models, replicates=3, local=True, out=tmp_path)

    scale(1), scale(2)
    (tmp_path / "island_scaling" / "part-00000.parquet").unlink()
    scale(3)
    rows = bfpa_ray.read_results(tmp_path, "island_scaling").to_pandas()
    assert set(zip(rows.measurement, rows.instance, strict=True)) == {(1, "euclid-12x12-2"), (2, "euclid-12x12-3")}
    shutil.rmtree(tmp_path / "island_scaling_details")  # As the first two releases left it.
    rows[rows.measurement == 2].replace("not shown", "same").to_parquet(tmp_path / "island_scaling/part-00002.parquet")
    assert bfpa_ray.report(tmp_path).tables["island-scaling"]["vs one"].to_pylist() == [None, *["too few runs"] * 2]


@pytest.mark.parametrize("serial", [0, 0.1, 0.7])
def test_the_serial_fraction_undoes_amdahls_and_gustafsons_laws(serial):
    assert serial_fraction(1 / (serial + (1 - serial) / 8), 8) == pytest.approx(serial)
    assert serial_fraction(serial + (1 - serial) * 8, 8, is_weak=True) == pytest.approx(serial)


def test_the_interval_of_a_speed_up_to_the_target_covers_the_truth():
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(400):
        times = (rng.exponential(mean, 40) for mean in (3, 1))
        _, low, high = ratio_of(*(expected_effort(np.minimum(estimate, 4), estimate < 4) for estimate in times))
        covered += low < 3 < high
    assert 365 <= covered <= 395


def test_timings_are_marked_when_a_worker_dies_or_others_take_the_processors(new_actors, monkeypatch):
    problem = bfpa_ray.load("kg-a:12")
    with open_driver(Resources(workers=1), [problem], {"bfpa"}) as driver:
        warm_up(driver, 1, [problem], Settings())
        watch = marks.DisturbanceWatch(driver, psutil.cpu_count())
        subprocess.run(
            ["sh", "-c", f"({sys.executable} -c 'import time\nwhile time.process_time() < 1: pass' &) | cat"]
        )
        monkeypatch.setattr(marks, "_CORES_TOLERATED", 0.05)
        assert watch.mark() == marks.MACHINE_BUSY
        monkeypatch.setattr(marks, "_CORES_TOLERATED", 2 * psutil.cpu_count())
        assert watch.mark() == ""
        ray.kill(driver.pool.address(next(iter(driver.pool.nodes))))
        time_runs(driver, [make_cell(problem, Settings(iterations=50_000), 0)], 2)
        assert watch.mark() == marks.WORKER_DIED
    assert "In 1 of 2 timings a worker died" in warning_of_marks([{"mark": marks.WORKER_DIED}, {"mark": ""}])[0]


def test_the_verdict_names_the_size_of_its_baseline(bfpa, undrawn, tmp_path):
    models = ["--pop-size", 32, "--islands", "2,4", "--topology", "ring", "--migration-interval", 10]
    status, output, _ = bfpa(
        "scale", "euclid:20:1", *models, "--iterations", 9, "--replicates", 2, "--local", "--out", tmp_path
    )
    assert status == 0
    assert "The one large population has 128 members." in output
    assert bfpa_ray.report(tmp_path).tables["island-scaling"]["size"].to_pylist() == [128, 64, 64, 32, 32]


def test_the_best_of_the_same_runs_is_no_target(undrawn):
    models = Grid(islands=2, topology="ring", migration_interval=2, iterations=4, step_size=1, pop_size=4)
    report = bfpa_ray.scale(bfpa_ray.BinaryProblem(40, lambda bits: 1 + bits.sum()), models, replicates=3, local=True)
    names = " ".join(report.tables["island-scaling"].column_names)
    assert "gap" in names and "hit" not in names and "target" not in names
    assert "island-gap" in report.figures and not report.figures.keys() & {"island-hit-rate", "island-effort"}
