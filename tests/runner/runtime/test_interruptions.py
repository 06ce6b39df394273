import contextlib
import os
import signal
import subprocess
import sys

import psutil
import pyarrow.parquet as pq
import pytest

import bfpa_ray
from bfpa_ray.runner.results.checkpoints import Checkpoints
from bfpa_ray.runner.runtime.worker import Worker
from tests.clusters import QUICK_HEALTH_CHECKS, start_impatient
from tests.support import (
    ROOT,
    assert_same_results,
    count_runs,
    count_saved,
    finish,
    is_alive,
    raylet_of,
    session_folder_of,
    start,
    wait_for,
)


def end_agents_among(family):
    """Ray's agents give a lost node a minute before they end themselves."""
    for process in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            if "agent" in "".join(process.cmdline()[:3]).lower():
                process.kill()


@pytest.mark.parametrize(
    ("number", "whole_group"),
    [(signal.SIGINT, True), (signal.SIGTERM, False), (signal.SIGTERM, True), (signal.SIGKILL, False)],
    ids=["Ctrl-C", "SIGTERM", "SIGTERM to all", "kill -9"],
)
def test_an_interrupted_driver_leaves_no_process_and_resumes(sweep, tmp_path, bfpa, number, whole_group):
    command, expected = sweep
    # On one worker, the sweep goes on well after its first runs have been saved.
    driver = start(*command, "--workers", 1, "--out", tmp_path, start_new_session=True)
    saved = wait_for(lambda: count_saved(tmp_path), driver)
    driver.suspend()  # Else the sweep might end while its processes are being listed.
    family = driver.children(recursive=True)
    folder = session_folder_of(driver)
    driver.resume()
    send_signal = os.killpg if whole_group else os.kill
    send_signal(driver.pid, number)
    if number == signal.SIGKILL:
        end_agents_among(family)
        finish(driver, -number)
    else:
        errors = driver.communicate(timeout=300)[1]
        # If Ray's own processes go first, Ray may end the driver at once. Nothing that was saved may be lost then.
        if number == signal.SIGTERM and whole_group and driver.returncode == 1:
            assert "Ray has ended" in errors
        else:
            assert driver.returncode == 130
            assert "repeat the same command to resume" in errors
        assert "Traceback" not in errors
    wait_for(lambda: not any(map(is_alive, family)), seconds=30)
    assert not folder.exists()
    assert saved <= count_saved(tmp_path) < count_saved(expected)
    if driver.returncode == 130:
        assert len(pq.read_table(tmp_path / "runs")) == count_saved(tmp_path)
    assert bfpa(*command, "--local", "--out", tmp_path)[0] == 0
    assert_same_results(tmp_path, expected)
    assert not list(tmp_path.glob("checkpoints/*"))


def test_a_killed_raylet_is_named(sweep, tmp_path):
    command, _ = sweep
    variables = os.environ | QUICK_HEALTH_CHECKS
    driver = start_impatient(*command[:-1], 10_000, "--workers", 1, "--out", tmp_path, env=variables)
    wait_for(lambda: count_saved(tmp_path), driver)
    family = driver.children(recursive=True)
    folder = session_folder_of(driver)
    raylet_of(driver).kill()
    end_agents_among(family)
    output, errors = finish(driver, 1)
    assert errors.splitlines()[-1].startswith("error: Ray has ended on the node that runs this command")
    assert "Traceback" not in errors and "state-dump" not in output
    assert not folder.exists()


def test_an_abrupt_end_is_explained_and_its_folder_removed(tmp_path):
    script = """if True:
        import os, sys
        from bfpa_ray.runner.runtime.watchdog import watchdog
        with watchdog(sys.argv[1]):
            os._exit(1)
    """
    folder = tmp_path / "session"
    folder.mkdir()
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True, timeout=200)
    assert done.stderr.startswith("error: Ray has ended on the node that runs this command")
    assert not folder.exists()


def test_a_script_that_leaves_its_session_open_ends_in_silence_and_keeps_its_handler():
    script = """if True:
        import os, signal, psutil, bfpa_ray
        from tests.support import session_folder_of
        signal.signal(signal.SIGTERM, lambda *_: print("handled"))
        with bfpa_ray.session(workers=1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        session = bfpa_ray.session(workers=1)
        session.__enter__()
        os.kill(os.getpid(), signal.SIGTERM)
        print(session_folder_of(psutil.Process()))
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, timeout=200)
    assert (done.returncode, done.stderr) == (0, "")
    *handled, folder = done.stdout.splitlines()
    assert handled == ["handled"] * 2
    assert not os.path.exists(folder)


def test_a_long_run_goes_on_from_its_checkpoint(tmp_path, bfpa):
    command = ["run", "kg-b:100:1", "--islands", 3, "--iterations", 100_000, "--migration-interval", 1000]
    command += ["--step-size", 3, "--log-migrations", "--replicates", 1, "--local", "--out"]
    assert bfpa(*command, tmp_path / "whole")[0] == 0
    driver = start(*command, tmp_path / "killed")
    (path,) = wait_for(lambda: list(tmp_path.glob("killed/checkpoints/[!.]*.npz")), driver)
    driver.kill()
    finish(driver, -signal.SIGKILL)
    # A mark that only a run which goes on from this file can carry to the end.
    checkpoints = Checkpoints(tmp_path / "killed")
    snapshot = checkpoints.load(path.stem, bfpa_ray.Settings(islands=3))
    snapshot.state.seconds = 3600.0
    checkpoints.save(path.stem, snapshot)
    assert bfpa(*command, tmp_path / "killed")[0] == 0
    assert bfpa_ray.read_results(tmp_path / "killed")["seconds"][0].as_py() > 3600
    assert_same_results(tmp_path / "killed", tmp_path / "whole")


def test_failed_runs_give_exit_status_1_after_the_others_finish(tmp_path, bfpa, monkeypatch):
    attempts = []
    archipelago = Worker._archipelago

    def failing(self, cell, *rest):
        if cell.settings.p == 0.1:
            attempts.append(cell)
            raise MemoryError("no room")
        return archipelago(self, cell, *rest)

    monkeypatch.setattr(Worker, "_archipelago", failing)
    status, output, errors = bfpa("run", "kg-a:10", "--p", "0.1,0.9", "--replicates", 2, "--local", "--out", tmp_path)
    assert (status, len(attempts), count_runs(tmp_path)) == (1, 6, 2)
    assert "2 runs in" in output
    assert "MemoryError: no room" in errors
