"""Asking about an experiment before it runs, and while it does."""

import json
import re
import signal

import numpy as np
import pytest

import bfpa_ray
from bfpa_ray.runner.runtime.forecast import _weights
from tests.support import finish, start, wait_for


def test_a_dry_run_counts_and_estimates_and_writes_nothing(tmp_path, bfpa):
    command = ["run", "kg-a:30:1", "kg-a:30:2", "--p", "0.2,0.8", "--iterations", 100, "--local"]
    command += ["--out", tmp_path / "out"]
    assert "800 runs, of which 0 are stored already" in bfpa(*command, "--replicates", 200, "--dry-run")[1]
    assert not list(tmp_path.iterdir())
    bfpa(*command, "--replicates", 1)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    status, output, _ = bfpa(*command, "--replicates", 200, "--dry-run")
    assert status == 0
    assert "800 runs, of which 4 are stored already and 796 are to do" in output
    assert re.search(r"about [\d.]+ seconds on one core", output)
    assert files == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    bfpa(*command, "--replicates", 200)
    added = sum(path.stat().st_size for path in tmp_path.rglob("*.parquet") if path not in files)
    assert 0.5 < 1000 * float(re.search(r"add about ([\d.]+) kB", output)[1]) / added < 2
    assert bfpa(*command, "--replicates", 200, "--dry-run")[1].endswith("and 0 are to do.\n")


@pytest.mark.slow
def test_a_dry_run_does_not_wait_for_a_long_run(tmp_path, bfpa):
    output = bfpa("run", "kg-a:30", "--iterations", 10**12, "--workers", 10, "--dry-run", "--out", tmp_path)[1]
    assert re.search(r"days on one core .* days on 10 workers", output)


def test_the_sampled_cells_stand_for_all_the_work():
    work = np.random.default_rng(0).lognormal(0, 2, 5000) * (np.arange(5000) % 7 > 0)
    assert np.count_nonzero(_weights(work)) <= 24
    assert _weights(work).dot(work) == pytest.approx(work.sum())


@pytest.mark.slow
def test_status_follows_a_run_from_another_process(tmp_path, bfpa):
    command = ["run", "kg-b:100:1", "--iterations", 10**7, "--step-size", 3, "--replicates", 2, "--local"]
    driver = start(*command, "--out", tmp_path)
    output = wait_for(lambda: "best so far" in (output := bfpa("status", tmp_path)[1]) and output, driver)
    assert re.search(r"Running on 1 worker: 0 of 2 runs are done, with about .* left", output)
    best = float(re.search(r"-0 +kg-b\S+ +([\d,.]+)", output)[1].replace(",", ""))
    assert 1 <= best / bfpa_ray.solve("kg-b:100:1", local=True).lower_bound < 1.05
    driver.send_signal(signal.SIGINT)
    finish(driver, 130)
    assert re.search(r"Stopped .* Repeat the command(.|\n)*best so far", bfpa("status", tmp_path)[1])


def test_status_tells_of_the_end_and_of_failures(tmp_path, bfpa):
    assert bfpa("status", tmp_path)[0] == 2
    bfpa_ray.run("kg-a:9", replicates=3, out=tmp_path, local=True)
    assert "Finished: 3 of 3 runs are done" in bfpa("status", tmp_path)[1]
    with pytest.raises(bfpa_ray.RunError):
        bfpa_ray.run(bfpa_ray.BinaryProblem(4, lambda bits: 1 / 0), replicates=2, out=tmp_path, local=True)
    assert re.search(r"(?s)^Ended: 0 of 2 .*2 runs failed.*ZeroDivisionError", bfpa("status", tmp_path)[1])


def test_status_names_the_leader_of_a_sweep_and_of_a_study(tmp_path, bfpa):
    sweep = bfpa_ray.Grid(step_size=[9, 1, 20], iterations=20)
    bfpa_ray.run(["kg-b:30:1", "kg-b:30:2"], sweep, replicates=4, out=tmp_path / "sweep", local=True)
    assert "Of 3 settings on 2 instances, step_size=1 leads" in bfpa("status", tmp_path / "sweep")[1]
    facts = json.loads(bfpa("status", tmp_path / "sweep", "--json")[1])
    assert (facts["state"], facts["done"], facts["leader"]["settings"]["step_size"]) == ("finished", 24, 1)

    base = bfpa_ray.Settings(iterations=5, target=1.0)
    study = bfpa_ray.tune("kg-b:30:1", base, trials=5, replicates=2, explain=False, out=tmp_path / "study", local=True)
    assert f"The winner is trial {study.best_trial} (p=" in bfpa("status", tmp_path / "study")[1]


def test_the_leader_of_an_unfinished_sweep_is_that_of_its_complete_part(tmp_path, bfpa, undrawn):
    instances = ["kg-b:30:1", "kg-b:30:2"]
    options = {"out": tmp_path, "local": True}
    bfpa_ray.run(instances, bfpa_ray.Grid(step_size=[4, 20], iterations=20), replicates=3, **options)
    bfpa_ray.run(instances, bfpa_ray.Settings(step_size=20, iterations=20), replicates=9, **options)
    bfpa_ray.run(instances[0], bfpa_ray.Settings(step_size=1, iterations=20), replicates=9, **options)
    status = json.loads((tmp_path / "status.json").read_text())
    (tmp_path / "status.json").write_text(json.dumps(status | {"total": 54}))
    for command in ("status", "report"):
        said = bfpa(command, tmp_path)[1]
        assert "So far step_size=4 leads" in said
        assert "among 2 settings on 2 instances, with 3 runs on each" in said
    assert not (tmp_path / "best.toml").exists()


def test_a_watch_lasts_until_the_experiment_has_ended(tmp_path, bfpa, monkeypatch):
    bfpa_ray.run("kg-a:9", replicates=3, out=tmp_path, local=True)
    finished = json.loads((tmp_path / "status.json").read_text())
    statuses = [finished | {"running": True, "done": done} for done in (1, 2)] + [finished]

    def advance(_seconds=None):
        (tmp_path / "status.json").write_text(json.dumps(statuses.pop(0)))

    advance()
    monkeypatch.setattr("time.sleep", advance)
    looks = [*map(json.loads, bfpa("status", tmp_path, "--watch", "--json")[1].splitlines())]
    assert [(look["state"], look["done"]) for look in looks] == [("running", 1), ("running", 2), ("finished", 3)]


@pytest.mark.parametrize("flags", [["--no-prune"], []])
def test_a_dry_run_of_a_study_bounds_its_runs(tmp_path, bfpa, undrawn, flags):
    command = ["tune", "kg-b:20:1", "--iterations", 5, "--target", 1, "--trials", 30, "--local", *flags]
    said = bfpa(*command, "--out", tmp_path / "out", "--dry-run")[1]
    assert not list(tmp_path.iterdir())
    most = int(re.search(r"30 trials, with up to about ([\d,]+) runs", said)[1].replace(",", ""))
    bfpa(*command, "--out", tmp_path / "out")
    assert most / 2 < len(bfpa_ray.read_results(tmp_path / "out")) <= most


def test_a_dry_run_of_scale_counts_the_runs_of_its_islands(tmp_path, bfpa, undrawn):
    command = [
        "scale",
        "kg-b:20:1",
        "--islands",
        "2,4",
        "--iterations",
        10,
        "--replicates",
        3,
        "--out",
        tmp_path / "out",
    ]
    assert "The timings take up to about" in bfpa(*command, "--dry-run")[1]
    said = bfpa(*command, "--local", "--dry-run")[1]
    assert not list(tmp_path.iterdir())
    bfpa(*command, "--local")
    assert f"takes {len(bfpa_ray.read_results(tmp_path / 'out'))} runs, of which 0" in said
