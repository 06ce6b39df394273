"""`bfpa submit` against a stand-in for Ray's job server, which runs each job in a shell as Ray does."""

import http.server
import json
import os
import platform
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
import ray

import bfpa_ray
from bfpa_ray.errors import RunError
from bfpa_ray.runner.runtime import provisioning
from bfpa_ray.runner.runtime.jobs import client, fetching, running
from bfpa_ray.runner.runtime.jobs.head import open_head
from tests.support import assert_same_results, free_port


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        fault = self.server.fault_at(self.path)
        job_id, _, wants_logs = self.path.removeprefix("/api/jobs/").partition("/")
        if fault == "drop":
            self.close_connection = True
        elif fault == "silence":
            self.rfile.read()
        elif fault:
            self.answer("No.", fault)
        elif self.path == "/api/version":
            self.answer({"version": "4", "ray_version": ray.__version__})
        elif wants_logs:
            self.answer({"logs": (self.server.home / f"{job_id}.log").read_text()})
        else:
            self.answer(self.server.jobs[job_id] if job_id else list(self.server.jobs.values()))

    def do_POST(self):
        command = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["entrypoint"]
        job_id = str(len(self.server.jobs))
        environment = {"HOME": str(self.server.home), "PATH": f"{self.server.home}:{Path(sys.executable).parent}:/bin"}
        with (self.server.home / f"{job_id}.log").open("w") as log:
            status = subprocess.run(command, shell=True, env=environment, stdout=log, stderr=log).returncode
        self.server.jobs[job_id] = {
            "type": "SUBMISSION",
            "submission_id": job_id,
            "entrypoint": command,
            "status": "FAILED" if status else "SUCCEEDED",
            "driver_exit_code": status,
            "message": f"Job entrypoint command failed with exit code {status}, last available logs:\n",
        }
        self.answer({"job_id": job_id, "submission_id": job_id})

    def do_DELETE(self):
        self.answer({"deleted": True})

    def answer(self, content, status=200):
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(content).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def head(tmp_path, monkeypatch):
    """A job server whose `bfpa` does nothing. Its `fault_at` says what becomes of a request for a path."""
    monkeypatch.setattr(client, "_PAUSE_SECONDS", 0)
    monkeypatch.setattr(running, "_POLL_SECONDS", 0)
    monkeypatch.setattr("ray.dashboard.modules.dashboard_sdk.get_auth_headers_if_auth_enabled", lambda _: {})
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.home = tmp_path / "a home"
        server.home.mkdir()
        (server.home / "bfpa").write_text("#!/bin/sh\n")
        (server.home / "bfpa").chmod(0o700)
        server.jobs = {}
        server.fault_at = lambda path: None
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def fetch(head, out):
    with open_head(head.url) as opened:
        fetching.fetch(opened.client, "sweep", out)


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def test_thousands_of_files_and_a_large_one_are_fetched_through_private_logs(head, tmp_path, monkeypatch):
    monkeypatch.setattr(fetching, "_ANSWER_BYTES", 50_000)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    remote = head.home / "bfpa-results" / "sweep"
    (remote / "states").mkdir(parents=True)
    for number in range(3500):
        (remote / "states" / f"{number:032}'é.npz").write_text(str(number))
    (remote / "empty").touch()
    (remote / "large").write_bytes(os.urandom(120_000))
    fetch(head, tmp_path / "out")
    assert contents(tmp_path / "out") == contents(remote)
    assert {log.stat().st_mode & 0o777 for log in head.home.glob("*.log")} == {0o600}


def test_more_runs_are_fetched_but_a_head_that_started_afresh_overwrites_none(head, tmp_path):
    remote = head.home / "bfpa-results" / "sweep"
    for replicates in (1, 2):
        bfpa_ray.run("kg-a:9", replicates=replicates, local=True, out=remote)
        fetch(head, tmp_path / "out")
        assert_same_results(tmp_path / "out", remote)
    fetched = contents(tmp_path / "out")
    shutil.rmtree(remote)
    for replicates in (20, 40):
        bfpa_ray.run("kg-b:9", replicates=replicates, local=True, out=remote)
    with pytest.raises(RunError, match="has results that the head lacks"):
        fetch(head, tmp_path / "out")
    assert contents(tmp_path / "out") == fetched


def test_dropped_polls_are_repeated(head, tmp_path, bfpa):
    faults = ["drop", 503, "drop"]
    head.fault_at = lambda path: faults.pop() if faults and path == "/api/jobs/1" else None
    assert bfpa("submit", head.url, tmp_path / "out", "run", "kg-a:9")[0] == 0
    assert faults == []


@pytest.mark.parametrize("fault", ["drop", "silence"])
def test_a_server_that_stays_away_is_named_with_the_way_back(head, tmp_path, bfpa, monkeypatch, fault):
    def fault_at(path):
        if path == "/api/jobs/1":
            monkeypatch.setattr(client, "TIMEOUT_SECONDS", 0.1)
        return fault if path == "/api/jobs/1/logs" else None

    head.fault_at = fault_at
    status, _, errors = bfpa("submit", head.url, tmp_path / "out", "run", "kg-a:9")
    assert status == 1
    assert "has stopped answering. A job that has started goes on. Repeat" in errors


@pytest.mark.parametrize("refusal", [401, 403])
def test_a_refused_token_is_named(head, tmp_path, bfpa, refusal):
    head.fault_at = lambda path: refusal
    status, _, errors = bfpa("submit", head.url, tmp_path / "out", "run", "kg-a:9")
    assert (status, errors.count("\n")) == (1, 1)
    assert "do not share a token. Set RAY_AUTH_MODE=token" in errors


def test_an_address_with_no_server_is_named_without_its_password(head, tmp_path, bfpa):
    status, _, errors = bfpa("submit", f"http://me:s3cret@127.0.0.1:{free_port()}", tmp_path / "out", "run", "kg-a:9")
    assert status == 1
    assert "no job server answers there" in errors
    assert "s3cret" not in errors


def test_a_job_that_is_killed_says_so(head, tmp_path, bfpa, caplog):
    def fault_at(path):
        if path == "/api/jobs/1":
            head.jobs["1"] |= {"status": "FAILED", "driver_exit_code": None, "message": "Its node has died.\nMore."}

    head.fault_at = fault_at
    assert bfpa("submit", head.url, tmp_path / "out", "run", "kg-a:9")[0] == 1
    assert "The job was ended on the cluster (Its node has died)." in caplog.text


@pytest.mark.parametrize(("sent_files", "starts"), [("", 0), ("others", 1)])
def test_a_running_job_stands_for_the_command_only_if_it_has_the_same_files(head, tmp_path, bfpa, sent_files, starts):
    def fault_at(path):
        if path == "/api/jobs/1":
            head.jobs["1"]["status"] = "SUCCEEDED"

    command = ["submit", head.url, tmp_path / "out", "run", "kg-a:9"]
    bfpa(*command)
    head.jobs["1"] |= {"status": "RUNNING", "metadata": {"bfpa-upload": sent_files}}
    head.fault_at = fault_at
    assert bfpa(*command)[0] == 0
    assert sum(job["entrypoint"].startswith("bfpa run") for job in head.jobs.values()) == 1 + starts


@pytest.mark.parametrize("words", [["tune", "--storage=a://", "--storage", "b://"], ["run", "--storage", "a://"]])
def test_a_misplaced_storage_url_is_not_sent(head, tmp_path, bfpa, words):
    assert bfpa("submit", head.url, tmp_path / "out", *words)[0] == 2
    assert head.jobs == {}


def test_a_head_with_another_python_is_not_held_to_the_versions_of_this_one():
    def numpy_for(python):
        return [line for line in provisioning.runtime_environment(python)["pip"]["packages"] if "numpy" in line]

    assert numpy_for(platform.python_version()) == [f"numpy=={sys.modules['numpy'].__version__}"]
    assert numpy_for(f"3.{sys.version_info.minor + 1}.0") == ["numpy>=2.0"]
