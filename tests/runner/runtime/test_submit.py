"""`bfpa submit` and Ray Client, against a head on loopback that has their servers."""

import subprocess
import sys
import tomllib
from pathlib import Path

import psutil
import pytest

import bfpa_ray
from tests.clusters import head_with_job_server
from tests.support import finish, free_port, start, wait_for


@pytest.fixture(scope="module")
def head(tmp_path_factory):
    with head_with_job_server(tmp_path_factory.mktemp("home")) as started:
        yield started


def test_a_study_is_sent_to_the_named_cluster_with_no_private_file_and_no_password_left(head, tmp_path, bfpa):
    upload = tmp_path / "data"
    upload.mkdir()
    bfpa("generate", "kg-a:9", "--out", upload / "mine.txt")
    (upload / ".gitignore").write_text("*.txt")
    (upload / ".rayignore").write_text("listed")
    for name in (".env", "ignored.txt", "listed"):
        (upload / name).write_text("s3cret")
    command = ["submit", "--upload", upload, head.job_server, tmp_path / "out"]
    command += ["tune", "mine.txt", "--trials", 2, "--replicates", 2, "--iterations", 5, "--local"]
    command += ["--storage", f"sqlite:///{tmp_path}/studies.db?password=s3cret"]
    output, errors = finish(start(*command, env=head.environment | {"RAY_ADDRESS": "http://127.0.0.1:9"}))
    assert "The results are in" in output
    assert "s3cret" not in output + errors
    folders = (head.folder, Path(head.environment["HOME"]))
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    assert any(b"bfpa tune mine.txt" in path.read_bytes() for path in files)
    assert [path for path in files if b"s3cret" in path.read_bytes()] == []
    assert (tmp_path / "studies.db").exists()
    (instance,) = tomllib.loads((tmp_path / "out" / "best.toml").read_text())["instances"]
    assert (tmp_path / "out" / instance).samefile(upload / "mine.txt")
    assert len(bfpa_ray.read_results(tmp_path / "out", "trials")) == 2


def test_a_job_that_stores_nothing_says_so(head, tmp_path):
    command = ["submit", head.job_server, tmp_path, "run", "absent.txt"]
    assert finish(start(*command, env=head.environment), 2)[0] == "The job failed, and left no results.\n"


def test_an_upload_that_passes_the_limit_only_once_it_is_packed_is_refused_with_the_limit(head, tmp_path):
    upload = tmp_path / "data"
    upload.mkdir()
    with (upload / "large").open("wb") as file:
        file.truncate(100 * 1024**2)
    command = ["submit", "--upload", upload, head.job_server, tmp_path / "out"]
    assert "limit of 100 MiB. List what" in finish(start(*command, "run", "kg-a:9", env=head.environment), 2)[1]


def test_a_wrong_token_is_named(head, tmp_path):
    command = ["submit", head.job_server, tmp_path, "run", "kg-a:9"]
    (line,) = finish(start(*command, env=head.environment | {"RAY_AUTH_TOKEN": "0" * 64}), 1)[1].splitlines()
    assert "do not share a token" in line


def is_listening(process):
    return any(connection.status == psutil.CONN_LISTEN for connection in process.net_connections())


def test_a_ray_client_session_is_refused_with_the_ways_out(head):
    """The head's own server for clients starts a further process for each, which at times never answers."""
    port = free_port()
    command = [sys.executable, "-m", "ray.util.client.server", "--mode=legacy", "--host=127.0.0.1", f"--port={port}"]
    script = f"import ray, bfpa_ray; ray.init('ray://127.0.0.1:{port}'); bfpa_ray.run('kg-a:9')"
    with psutil.Popen([*command, f"--address={head.address}"], env=head.environment) as server:
        try:
            wait_for(lambda: is_listening(server), server)
            client = subprocess.run(
                [sys.executable, "-c", script], env=head.environment, capture_output=True, text=True
            )
        finally:
            server.kill()
    assert "InputError: This process has a Ray Client session" in client.stderr
