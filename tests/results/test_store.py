import json
import resource
import shutil
import signal

import pyarrow.parquet as pq
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, InputError, Settings
from bfpa_ray.results import store
from tests.support import ROOT, assert_same_results, count_runs, finish, start

SETTINGS = Settings(islands=2, migration_interval=5, iterations=20, step_size=1)
FORMAT_1 = ROOT / "tests" / "results" / "format-1"


def run(out, replicates):
    extras = {"log_migrations": True, "keep_population": True}
    return bfpa_ray.run("kg-a:20:1", SETTINGS, out=out, replicates=replicates, local=True, **extras)


def test_a_folder_is_extended_without_touching_what_it_has(tmp_path):
    first = run(tmp_path / "grown", 30)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.parquet")}
    assert run(tmp_path / "grown", 100).slice(0, 30).equals(first)  # Timings too: nothing ran again.
    assert run(tmp_path / "grown", 30).equals(first)
    assert all(path.read_bytes() == content for path, content in files.items())
    run(tmp_path / "whole", 100)
    assert_same_results(tmp_path / "grown", tmp_path / "whole")


@pytest.mark.parametrize("failing_write", range(1, 9))
def test_a_crash_between_any_two_writes_leaves_no_trace(tmp_path, monkeypatch, failing_write):
    run(tmp_path / "whole", 12)
    writes, write_part = iter(range(100)), store.write_part

    def dying(path, table):
        if next(writes) >= failing_write:
            raise SystemExit
        write_part(path, table)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(store, "write_part", dying)
        patch.setattr(store, "PART_RUNS", 4)
        patch.setattr(store.Store, "flush_if_due", store.Store.flush)
        patch.setattr("bfpa_ray.runtime.backlog.MAX_BATCH_RUNS", 2)
        run(tmp_path / "broken", 12)
    assert len(pq.read_table(tmp_path / "broken" / "runs")) < 12
    run(tmp_path / "broken", 12)
    assert_same_results(tmp_path / "broken", tmp_path / "whole")


def test_a_full_disk_costs_only_time(tmp_path):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    command = ["run", "kg-a:20:1", "--islands", 2, "--log-migrations", "--replicates", 400, "--local", "--out"]
    finish(start(*command, tmp_path / "whole"))
    errors = finish(start(*command, tmp_path / "full", preexec_fn=limit_file_size), status=1)[1]
    assert "cannot be written to" in errors
    assert "Traceback" not in errors
    assert len(pq.read_table(tmp_path / "full" / "runs")) < 400
    finish(start(*command, tmp_path / "full"))
    assert_same_results(tmp_path / "full", tmp_path / "whole")


def test_many_runs_make_few_files(tmp_path):
    bfpa_ray.run("kg-a:4", Settings(iterations=1), replicates=12_000, out=tmp_path, local=True)
    assert count_runs(tmp_path) == 12_000
    assert len(list(tmp_path.rglob("*.parquet"))) <= 6


def test_a_folder_in_use_is_refused(tmp_path):
    with store.open_store(tmp_path, {}), pytest.raises(InputError, match="in use by another driver"):
        run(tmp_path, 1)
    assert len(run(tmp_path, 1)) == 1


def test_other_files_are_never_overwritten(tmp_path):
    (tmp_path / "thesis.tex").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        run(tmp_path, 1)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_the_configuration_and_versions_are_kept(tmp_path):
    (row,) = run(tmp_path, 1).to_pylist()
    assert Settings(**json.loads(row["settings"])) == SETTINGS
    assert (row["best_known"], row["gap"], row["hit"]) == (None, None, None)
    (experiment,) = json.loads((tmp_path / "bfpa.json").read_text())["experiments"]
    assert (experiment["replicates"], experiment["versions"]["bfpa-ray"]) == (1, bfpa_ray.__version__)
    assert {pq.read_schema(path).metadata[b"bfpa.format"] for path in tmp_path.rglob("*.parquet")} == {b"1"}


def test_newer_and_damaged_folders_are_named(tmp_path):
    run(tmp_path, 1)
    (tmp_path / "runs" / "part-00000.parquet").write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"part-00000.parquet: cannot be read"):
        run(tmp_path, 1)
    (tmp_path / "bfpa.json").write_text('{"format": 99}')
    with pytest.raises(InputError, match="newer bfpa-ray"):
        bfpa_ray.read_results(tmp_path)


def format_1_experiment(out):
    """What made the stored folder. Every setting is spelt out, so that new defaults do not change it."""
    grid = Grid(
        algorithm=["bfpa", "bfpa-nm", "fpa", "memetic"],
        **{"p": 0.6, "xover_prob": 0.3, "phi": 0.01, "step_size": 2, "pop_size": 6, "iterations": 12},
        **{"islands": 2, "migration_interval": 5, "levy_scale": 1, "sigmoid_range": 4},
        **{"tabu_depth": 5, "tabu_tenure": 3, "restart_after": 4},
    )
    return bfpa_ray.run(
        ["euclid:70x20:1", "kg-sym-a:30:2"], grid, replicates=2, log_migrations=True, out=out, local=True
    )


def test_format_1_opens_resumes_and_is_reproduced_bit_for_bit(tmp_path, bfpa):
    shutil.copytree(FORMAT_1, tmp_path / "old")
    assert len(format_1_experiment(tmp_path / "old")) == count_runs(tmp_path / "old") == 16
    assert bfpa("report", tmp_path / "old")[0] == 0
    format_1_experiment(tmp_path / "new")
    assert_same_results(tmp_path / "new", FORMAT_1)


def test_a_corrected_best_known_value_reaches_the_stored_runs_and_the_report(tmp_path):
    def run(best_known, replicates, **settings):
        problem = BinaryProblem(6, lambda bits: 1 + bits.sum(), name="q", best_known=best_known)
        settings = Settings(iterations=30, step_size=1, **settings)
        return bfpa_ray.run(problem, settings, replicates=replicates, out=tmp_path, local=True)

    first = run(None, 1)
    run(0.5, 2)
    run(3, 2, target="best-known")
    run(1, 2, target="best-known")
    assert run(1, 3).slice(0, 1)["seconds"] == first["seconds"]
    stored = pq.read_table(tmp_path / "runs").to_pylist()
    assert [(row["best_known"], row["gap"], row["hit"]) for row in stored] == [
        (1, row["cost"] - 1, row["cost"] == 1) for row in stored
    ]
    report = bfpa_ray.report(tmp_path)
    assert report.tables["targets"]["hit %"].to_pylist() == [100, 100]
    assert "2 runs aimed at an earlier best-known value" in report.path.read_text()
    assert "No best-known value" not in report.path.read_text()


def test_the_final_population_is_kept_on_request(tmp_path, caplog):
    instance = bfpa_ray.load("kg-a:20:1", open=[3], closed=[4])
    problems = [instance, bfpa_ray.Knapsack(range(20), range(20), 40)]
    runs = bfpa_ray.run(problems, SETTINGS, replicates=2, keep_population=True, out=tmp_path, local=True)
    traces = bfpa_ray.read_results(tmp_path, "traces").to_pylist()
    for row in runs.to_pylist():
        members, cost = row["population"], sum if row["maximize"] else instance.cost
        assert [member["island"] for member in members] == [0] * row["pop_size"] + [1] * row["pop_size"]
        assert all(member["cost"] == cost(member["solution"]) for member in members)
        assert row["solution"] in [member["solution"] for member in members]
        means = [one["mean"] for one in traces if (one["run_id"], one["iteration"]) == (row["run_id"], 20)]
        assert sum(member["cost"] for member in members) / len(members) == pytest.approx(sum(means) / 2)
    assert "without their populations" not in caplog.text
    bfpa_ray.run(instance, SETTINGS, replicates=3, out=tmp_path, local=True)
    later = bfpa_ray.run(instance, SETTINGS, replicates=4, keep_population=True, out=tmp_path, local=True)
    assert later["population"].is_null().to_pylist() == [False, False, True, False]
    assert "1 runs were stored without their populations" in caplog.text
