"""Results in object storage, against an S3 server on loopback."""

import os
import signal

import pytest

import bfpa_ray
from bfpa_ray import InputError, Settings
from bfpa_ray.core.files import storage_path
from bfpa_ray.runner.results import locks
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.tuning import journal
from tests.buckets import downloaded
from tests.support import assert_same_results, finish, start, wait_for


@pytest.mark.slow
def test_a_killed_sweep_resumes_from_an_empty_disk(server, out, tmp_path, bfpa):
    command = ["run", "kg-b:60:1", "--islands", 2, "--step-size", 2, "--iterations", 2000, "--log-migrations"]
    command += ["--replicates", 250, "--local", "--out"]
    (tmp_path / "head").mkdir()
    driver = start(*command, out, cwd=tmp_path / "head")
    wait_for(lambda: list((storage_path(out) / "pending").glob("*.arrow")), driver)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    assert not list((tmp_path / "head").iterdir())
    saved = bfpa_ray.read_results(out)
    assert 0 < len(saved) < 250
    assert "Killed" in bfpa("status", out)[1]
    assert bfpa(*command, out)[0] == bfpa(*command, tmp_path / "whole")[0] == 0
    assert set(saved["seconds"].to_pylist()) < set(bfpa_ray.read_results(out)["seconds"].to_pylist())
    assert_same_results(downloaded(server, out, tmp_path / "copy"), tmp_path / "whole")


def test_a_study_and_its_report_are_stored_there(short_pilots, png_only, server, out, tmp_path, monkeypatch):
    def tune(out, trials):
        return bfpa_ray.tune("kg-a:9", Settings(iterations=9), trials=trials, replicates=2, out=out, local=True).trials

    with monkeypatch.context() as patch:  # As if killed, with the journal still in pieces.
        patch.setattr(journal.Journal, "_join", lambda _: None)
        tune(out, 4)
    tune(tmp_path / "whole", 4)
    assert tune(out, 8).equals(tune(tmp_path / "whole", 8))
    report = bfpa_ray.report(out)
    assert report.path == f"{out}/report.html"
    assert "8 trials" in report._repr_html_()
    copy = downloaded(server, out, tmp_path / "copy")
    assert {"study.journal", "best.toml", "figures"} <= {path.name for path in copy.iterdir()}
    assert tune(copy, 8).equals(bfpa_ray.read_results(out, "trials"))


@pytest.mark.slow
def test_a_race_a_front_and_kept_states_are_stored_there(short_pilots, undrawn, out, caplog):
    caplog.set_level("INFO", "bfpa_ray")
    small = {"trials": 3, "replicates": 2, "explain": False, "local": True}
    rivals = bfpa_ray.Grid(algorithm=["bfpa", "fpa"], iterations=5)
    race = bfpa_ray.race("kg-a:9:1", rivals, test_instances="kg-a:9:2", out=f"{out}/race", **small)
    assert race.report.tables["studies"]["trials"].to_pylist() == [3, 3]
    two = {"objective": "gap,evaluations", "space": "evaluations=20:90"}
    front = bfpa_ray.tune("kg-a:9", Settings(iterations=5), out=f"{out}/front", **two, **small).front
    assert len(list((storage_path(out) / "front" / "front").glob("*.toml"))) == len(front)
    for iterations in (5, 9):
        bfpa_ray.run(
            "kg-a:9", Settings(iterations=iterations), keep_state=True, replicates=1, out=f"{out}/on", local=True
        )
    assert "Runs go on from the states" in caplog.text


def test_a_second_driver_is_refused(out, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 2.0)
    with open_store(storage_path(out), {}), pytest.raises(InputError, match="in use by another driver"):
        bfpa_ray.run("kg-a:9", out=out, local=True)
    assert len(bfpa_ray.run("kg-a:9", out=out, replicates=1, local=True)) == 1


def test_mistakes_are_named(out, bfpa, tmp_path):
    (storage_path(out) / "thesis.tex").write_bytes(b"mine")
    for target, message in (
        (out, "holds other files"),
        ("s3://no-such-bucket/x", "s3://no-such-bucket/x: cannot be written to"),
        ("s3://me:s3cret@bucket/x", "AWS_SECRET_ACCESS_KEY"),
        ("s3://", "names no bucket"),
    ):
        status, _, errors = bfpa("run", "kg-a:9", "--local", "--out", target)
        assert status == 2
        assert message in errors
        assert "s3cret" not in errors
    assert "is not a results folder" in bfpa("report", "s3://bucket/nothing")[2]
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_folders_merge_and_repeat_in_a_bucket(server, out, tmp_path, bfpa):
    bfpa("generate", "kg-b:20:1", "--out", "mine.txt")
    for folder, values in ((f"{out}/one", [0.2, 0.5]), (f"{out}/two", [0.5, 0.8]), ("whole", [0.2, 0.5, 0.8])):
        bfpa_ray.run("mine.txt", bfpa_ray.Grid(p=values, iterations=9), replicates=3, out=folder, local=True)
    os.remove("mine.txt")
    assert bfpa_ray.merge(f"{out}/one", f"{out}/two", out=f"{out}/both") == 9
    assert_same_results(downloaded(server, f"{out}/both", tmp_path / "both"), "whole")
    assert bfpa("run", "--config", f"{out}/both", "--local", "--out", "again")[0] == 0
    assert_same_results("again", "whole")
    assert "never changes" in bfpa("merge", f"{out}/one", "--out", f"{out}/one/inside")[2]
