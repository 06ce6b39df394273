import contextlib
import errno
import fcntl
import itertools
import json
import os
import re
import resource
import shutil
import signal
import threading
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Grid, InputError, RunError, Settings
from bfpa_ray.runner.results import locks, store
from bfpa_ray.runner.results.pending import write_piece
from bfpa_ray.runner.results.schema import FORMAT_VERSION
from tests.support import ROOT, assert_same_results, count_runs, finish, start

SETTINGS = Settings(islands=2, migration_interval=5, iterations=20, step_size=1)


def run(out, replicates):
    extras = {"log_migrations": True, "keep_population": True}
    return bfpa_ray.run("kg-a:20:1", SETTINGS, out=out, replicates=replicates, local=True, **extras)


@pytest.fixture(scope="module")
def twelve_runs(tmp_path_factory):
    """The folder of a sweep that nothing has disturbed."""
    folder = tmp_path_factory.mktemp("whole")
    run(folder, 12)
    return folder


def test_a_folder_is_extended_without_touching_what_it_has(tmp_path):
    first = run(tmp_path / "grown", 30)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.parquet")}
    assert run(tmp_path / "grown", 100).slice(0, 30).equals(first)  # Timings too: nothing ran again.
    assert run(tmp_path / "grown", 30).equals(first)
    assert all(path.read_bytes() == content for path, content in files.items())
    run(tmp_path / "whole", 100)
    assert_same_results(tmp_path / "grown", tmp_path / "whole")


@pytest.mark.parametrize("failing_write", range(0, 22))
def test_a_crash_between_any_two_writes_leaves_no_trace(twelve_runs, tmp_path, monkeypatch, failing_write):
    writes = itertools.count()
    replace = Path.replace
    unlink = Path.unlink

    def dying(change):
        def changed(path, *arguments, **options):
            is_data = "part-" in path.name or ".arrow" in path.name
            if is_data and path.exists() and next(writes) >= failing_write:
                raise SystemExit
            return change(path, *arguments, **options)

        return changed

    for is_first in (True, False):  # The second crash may strike while the first is being cleared up.
        with monkeypatch.context() as patch, contextlib.suppress(SystemExit):
            patch.setattr(Path, "replace", dying(replace))
            patch.setattr(Path, "unlink", dying(unlink))
            patch.setattr(store, "PART_BYTES", 25_000)
            patch.setattr(store.Store, "flush_if_due", store.Store.flush)
            patch.setattr("bfpa_ray.runner.runtime.backlog.MAX_BATCH_RUNS", 2)
            run(tmp_path / "broken", 12)
        if is_first:
            assert next(writes) > failing_write, "it never crashed"
        writes = itertools.count()
        failing_write = failing_write % 5
        for dataset, keys in (("runs", ["run_id"]), ("traces", ["run_id", "island", "iteration"])):
            rows = bfpa_ray.read_results(tmp_path / "broken", dataset, columns=keys).to_pylist()
            assert len({tuple(row.values()) for row in rows}) == len(rows)
    run(tmp_path / "broken", 12)
    assert_same_results(tmp_path / "broken", twelve_runs)
    assert not (tmp_path / "broken" / "pending").exists()


def test_pending_runs_are_read_and_are_not_done_again(undrawn, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store.Store, "close", store.Store.flush)
        patch.setattr(store.Store, "seal_if_due", lambda _: None)
        first = run(tmp_path, 5)
    assert (len(first), len(pq.read_table(tmp_path / "runs"))) == (5, 0)
    assert bfpa_ray.report(tmp_path).figures.keys() >= {"convergence", "islands"}
    assert run(tmp_path, 5).equals(first)
    assert len(pq.read_table(tmp_path / "runs")) == 5


def test_a_piece_that_outlives_its_recovery_is_not_stored_twice(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(store, "PART_BYTES", 1)
        for name in ("publish", "publish_soon"):
            patch.setattr(store.Store, name, lambda self, *_: self.flush())
        patch.setattr("bfpa_ray.runner.runtime.backlog.MAX_BATCH_RUNS", 2)
        run(tmp_path, 6)
    last = max(tmp_path.glob("pending/*.arrow"))
    content = last.read_bytes()
    run(tmp_path, 6)
    last.parent.mkdir()
    last.write_bytes(content)
    assert len(bfpa_ray.read_results(tmp_path)) == len(run(tmp_path, 6)) == count_runs(tmp_path) == 6


def test_saving_pending_runs_keeps_no_hold_on_their_bytes(tmp_path):
    before = pa.total_allocated_bytes()
    for number in range(10):
        write_piece(tmp_path, 0, number, [{"runs": (10**6, pa.allocate_buffer(10**6))}])
    assert pa.total_allocated_bytes() - before < 10**6


def test_traces_can_be_thinned_or_dropped(undrawn, tmp_path):
    costs = {}
    rows = {}
    for traces in ("full", "thin", "none"):
        folder = tmp_path / traces
        runs = bfpa_ray.run("kg-a:9", Settings(islands=2), replicates=2, traces=traces, out=folder, local=True)
        costs[traces] = runs["cost"]
        rows[traces] = bfpa_ray.read_results(folder, "traces").to_pylist()
        report = bfpa_ray.report(runs if traces == "full" else folder)  # A table of runs has no traces.
        assert ("convergence" in report.figures) == (traces == "thin")
    assert costs["full"] == costs["thin"] == costs["none"]
    full, thin, none = rows.values()
    assert (len(full), len(thin), len(none)) == (4 * 32, 4 * 9, 0)
    assert all(row in full for row in thin)
    assert (thin[0]["iteration"], thin[8]["iteration"]) == (0, 1000)


def test_a_file_system_without_flock_has_a_lease(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    assert len(run(tmp_path, 1)) == 1
    with store.open_store(tmp_path, {}), pytest.raises(InputError, match="in use by another driver"):
        run(tmp_path, 1)
    (tmp_path / ".lock-lapsed").write_text(json.dumps({"process": {"host": "elsewhere", "pid": 1}}))
    assert len(run(tmp_path, 2)) == 2
    assert not list(tmp_path.glob(".lock-*"))
    with pytest.raises(RunError, match="another driver took it over"), store.open_store(tmp_path, {}) as held:
        for _ in range(100):
            for lease in tmp_path.glob(".lock-*"):
                lease.unlink()
            time.sleep(0.05)
            held.flush()


@pytest.mark.slow
def test_a_full_disk_costs_only_time(tmp_path, bfpa):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    command = ["run", "kg-a:20:1", "--islands", 2, "--log-migrations", "--replicates", 400, "--local", "--out"]
    assert bfpa(*command, tmp_path / "whole")[0] == 0
    errors = finish(start(*command, tmp_path / "full", preexec_fn=limit_file_size), status=1)[1]
    assert "cannot be written to" in errors
    assert "Traceback" not in errors
    assert len(pq.read_table(tmp_path / "full" / "runs")) < 400
    assert bfpa(*command, tmp_path / "full")[0] == 0
    assert_same_results(tmp_path / "full", tmp_path / "whole")


def test_the_search_goes_on_while_a_part_is_being_written(twelve_runs, tmp_path, monkeypatch):
    added = threading.Event()
    overtaken = []
    add = store.Store.add
    write_bytes = store.write_bytes

    def slow_write(path, content):
        if "part-" in path.name and not overtaken and threading.current_thread() is not threading.main_thread():
            added.clear()
            overtaken.append(added.wait(30))
        write_bytes(path, content)

    def slow_add(*arguments):
        add(*arguments)
        time.sleep(0.1)  # So that the writer's thread gets its turn before the sweep is over.
        added.set()

    monkeypatch.setattr(store, "PART_BYTES", 1)
    monkeypatch.setattr("bfpa_ray.runner.runtime.backlog.MAX_BATCH_RUNS", 2)
    monkeypatch.setattr(store, "_MOST_PARTS_QUEUED", 10)
    monkeypatch.setattr(store, "write_bytes", slow_write)
    monkeypatch.setattr(store.Store, "add", slow_add)
    run(tmp_path / "slow", 12)
    assert overtaken == [True]
    assert_same_results(tmp_path / "slow", twelve_runs)


def test_many_runs_make_few_files(tmp_path):
    started = time.monotonic()
    bfpa_ray.run("kg-a:4", Settings(iterations=1), replicates=12_000, out=tmp_path, local=True)
    assert count_runs(tmp_path) == 12_000
    assert len(list(tmp_path.glob("runs/part-*"))) <= 1 + (time.monotonic() - started) / 2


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


def stored_experiment(out, replicates=2):
    """What made the stored folders. Every setting is spelt out, so that new defaults do not change it."""
    grid = Grid(
        algorithm=["bfpa", "bfpa-nm", "fpa", "memetic"],
        **{"p": 0.6, "xover_prob": 0.3, "phi": 0.01, "step_size": 2, "pop_size": 6, "iterations": 12},
        **{"islands": 2, "migration_interval": 5, "levy_scale": 1, "sigmoid_range": 4},
        **{"tabu_depth": 5, "tabu_tenure": 3, "restart_after": 4},
    )
    return bfpa_ray.run(
        ["euclid:70x20:1", "kg-sym-a:30:2"], grid, replicates=replicates, log_migrations=True, out=out, local=True
    )


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_stored_format_opens_extends_and_reports(png_only, tmp_path, request, version):
    kept = ROOT / "tests" / "runner" / "results" / f"format-{version}"
    old = tmp_path / "old"
    new = tmp_path / "new"
    shutil.copytree(kept, old)
    before = stored_experiment(old)
    assert len(before) == count_runs(old) == 16
    assert bfpa_ray.report(old).tables["costs"]["runs"].to_pylist() == [2] * 8
    stored_experiment(new)
    assert_same_results(new, kept)

    after = stored_experiment(old, replicates=3)
    assert set(before["seconds"].to_pylist()) < set(after["seconds"].to_pylist())  # No old run was done again.
    stored_experiment(new, replicates=3)
    assert_same_results(old, new)
    request.getfixturevalue("undrawn")
    assert bfpa_ray.report(old).tables["costs"]["runs"].to_pylist() == [3] * 8


def test_a_corrected_best_known_value_reaches_the_stored_runs_and_the_report(undrawn, tmp_path):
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


def test_the_final_population_is_kept_on_request(tmp_path):
    instance = bfpa_ray.load("kg-a:20:1", open=[3], closed=[4])
    problems = [instance, bfpa_ray.Knapsack(range(20), range(20), 40)]
    runs = bfpa_ray.run(problems, SETTINGS, replicates=2, keep_population=True, out=tmp_path, local=True)
    traces = bfpa_ray.read_results(tmp_path, "traces").to_pylist()
    for row in runs.to_pylist():
        members = row["population"]
        cost = sum if row["maximize"] else instance.cost
        assert [member["island"] for member in members] == [0] * row["pop_size"] + [1] * row["pop_size"]
        assert all(member["cost"] == cost(member["solution"]) for member in members)
        assert row["solution"] in [member["solution"] for member in members]
        means = [trace["mean"] for trace in traces if (trace["run_id"], trace["iteration"]) == (row["run_id"], 20)]
        assert sum(member["cost"] for member in members) / len(members) == pytest.approx(sum(means) / 2)


def test_a_second_driver_is_refused_where_locks_hold_only_within_a_node(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(locks, "LEASE_SECONDS", 2.0)
    with store.open_store(tmp_path, {}), pytest.raises(InputError, match="in use by another driver"):
        run(tmp_path, 1)
    assert len(run(tmp_path, 1)) == 1
    assert [path.name for path in tmp_path.glob(".lock*")] == [".lock"]


def test_a_users_files_in_a_results_folder_stay_as_they_are(tmp_path):
    run(tmp_path, 2)
    (tmp_path / "checkpoints").mkdir()
    users_files = [tmp_path / name for name in (".thesis.draft", "checkpoints/model-v2.npz")]
    for path in users_files:
        path.write_text("mine")
    (tmp_path / "bfpa.json").chmod(0o600)
    run(tmp_path, 3)
    assert [path.read_text() for path in users_files] == ["mine", "mine"]
    assert (tmp_path / "bfpa.json").stat().st_mode & 0o777 == 0o600


def test_traces_outlive_the_joining_of_the_files_of_runs(tmp_path):
    for replicates in (1, 2):
        run(tmp_path / "joined", replicates)
    runs = pq.read_table(tmp_path / "joined" / "runs")
    shutil.rmtree(tmp_path / "joined" / "runs")
    (tmp_path / "joined" / "runs").mkdir()
    pq.write_table(runs, tmp_path / "joined" / "runs" / "all.parquet")
    run(tmp_path / "joined", 3)
    run(tmp_path / "whole", 3)
    assert_same_results(tmp_path / "joined", tmp_path / "whole")
    with pytest.raises(InputError, match="a merge would lose them"):
        bfpa_ray.merge(tmp_path / "joined", out=tmp_path / "merged")


@pytest.mark.parametrize("dataset", ["runs", "traces"])
def test_the_advice_on_a_damaged_part_brings_everything_back(tmp_path, dataset):
    out = tmp_path / "out"
    run(out, 3)
    run(tmp_path / "whole", 3)
    os.truncate(out / dataset / "part-00000.parquet", 100)
    with pytest.raises(InputError, match="runs are done again") as raised:
        run(out, 3)
    for name in set(re.findall(r"\w+/part-\d+\.parquet", str(raised.value))):
        (out / name).unlink()
    run(out, 3)
    assert_same_results(out, tmp_path / "whole")


def test_the_advice_on_a_deleted_manifest_keeps_the_runs(tmp_path):
    seconds = run(tmp_path, 3)["seconds"]
    (tmp_path / "bfpa.json").unlink()
    for use in (bfpa_ray.read_results, lambda folder: run(folder, 3)):
        with pytest.raises(InputError, match=r"its bfpa\.json is gone") as raised:
            use(tmp_path)
    (tmp_path / "bfpa.json").write_text(re.search(r"\{.*\}", str(raised.value))[0])
    assert bfpa_ray.read_results(tmp_path)["seconds"] == run(tmp_path, 3)["seconds"] == seconds
