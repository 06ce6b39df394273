"""Clusters as people are given them: with an autoscaler, with nothing but Ray, or with another version of it."""

import json
import os
import secrets
import shlex
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import jsonschema
import psutil
import pytest
import requests
import yaml

from bfpa_ray.core.files import storage_path
from bfpa_ray.runner.runtime import joining
from tests.buckets import downloaded
from tests.support import (
    ROOT,
    assert_same_results,
    at_the_pins,
    count_saved,
    finish,
    free_port,
    ray_environment,
    ray_node,
    start,
    wait_for,
    with_versions,
)

pytestmark = pytest.mark.skipif(
    set(psutil.net_if_addrs()) != {"lo"},
    reason="its heads are only known to stay on loopback where there is no network",
)
VERSIONS = Path(os.environ.get("BFPA_VERSIONS", ""))
RAYJOB = (ROOT / "examples" / "kubernetes" / "rayjob.yaml").read_text()
FAKE_HEAD = "fffffffffffffffffffffffffffffffffffffffffffffffffff00000"
MINE = "import bfpa_ray\nclass Mine(bfpa_ray.BFPA):\n def mutate(self, child, flips, rng): rng.flip(child, 2)"


@contextmanager
def head_of(home, *flags, port=None, programs=Path(sys.executable).parent, **variables):
    """Start a head, and yield its address, that of its job server, and the environment that can join it."""
    port = port or free_port()
    dashboard = free_port()
    to_join = ray_environment(home) | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    command = [programs / "ray", "start", "--head", "--block", "--disable-usage-stats", f"--port={port}", *flags]
    command += [
        f"--dashboard-port={dashboard}",
        f"--dashboard-agent-listen-port={free_port()}",
        "--object-store-memory=100000000",
    ]
    of_head = {name: value for name, value in to_join.items() if name != "PYTHONPATH"}
    of_head["PATH"] = f"{programs}:/usr/bin:/bin"
    with ray_node(command, of_head | variables, home):
        yield f"127.0.0.1:{port}", f"http://127.0.0.1:{dashboard}", to_join


@with_versions
def test_nodes_come_for_a_long_sweep_and_go_after_a_kill_and_after_its_end(sweep, tmp_path):
    port = free_port()
    config = {
        "cluster_name": "test",
        "max_workers": 2,
        "idle_timeout_minutes": 0.1,
        # Ray's wheel lacks the defaults that go with the type "fake_multinode".
        "provider": {
            "type": "external",
            "module": "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider",
            "gcs_address": f"127.0.0.1:{port}",
            "use_node_id_as_ip": True,
            "launch_multiple": True,
            "head_node_id": FAKE_HEAD,
            "disable_node_updaters": True,
            "disable_launch_config_check": True,
        },
        "available_node_types": {
            "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
            "worker": {"resources": {"CPU": 1, "object_store_memory": 10**8}, "node_config": {}, "max_workers": 2},
        },
        "head_node_type": "ray.head.default",
    }
    for name in ("initialization", "setup", "head_setup", "worker_setup", "head_start_ray", "worker_start_ray"):
        config[f"{name}_commands"] = []
    config |= {"file_mounts": {}, "cluster_synced_files": []}
    (tmp_path / "cluster.json").write_text(json.dumps(config))
    variables = {"RAY_FAKE_CLUSTER": "1", "AUTOSCALER_UPDATE_INTERVAL_S": "1", "RAY_enable_autoscaler_v2": "1"}
    variables |= {"RAY_CLOUD_INSTANCE_ID": FAKE_HEAD, "RAY_OVERRIDE_NODE_ID_FOR_TESTING": FAKE_HEAD}
    flags = "--num-cpus=0", "--include-dashboard=false", f"--autoscaling-config={tmp_path}/cluster.json"

    def worker_nodes():
        count = 0
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                count += process.name() == "raylet" and process.status() != psutil.STATUS_ZOMBIE
        return count - 1

    with head_of(tmp_path, *flags, port=port, **variables) as (address, _, environment):
        command, expected = sweep
        destination = ["--address", address, "--out"]
        assert worker_nodes() == 0
        driver = start(*command[:-1], 10**6, *destination, tmp_path / "long", env=environment)
        try:
            wait_for(lambda: worker_nodes() == 2 and count_saved(tmp_path / "long"), driver)
        finally:
            driver.kill()
        finish(driver, -signal.SIGKILL)
        wait_for(lambda: worker_nodes() == 0)
        finish(start(*command, *destination, tmp_path / "out", env=environment))
        assert worker_nodes() > 0
        wait_for(lambda: worker_nodes() == 0)
    assert_same_results(tmp_path / "out", expected)


def strict(schema):
    """Forbid unknown properties, which KubeRay's schema lets pass."""
    if not isinstance(schema, dict):
        return schema
    closed = {"additionalProperties": False} if "properties" in schema and "type" in schema else {}
    return closed | {key: strict(part) for key, part in schema.items()}


def test_the_rayjob_passes_the_schema_strictly(data):
    schema = strict(json.loads((data / "kubernetes" / "rayjob.schema.json").read_text()))
    # jsonschema.validate would first check this very large schema itself, every time.
    validator = jsonschema.validators.validator_for(schema)(schema)
    validator.validate(yaml.safe_load(RAYJOB))
    for key in ("backoffLimit", "idleTimeoutSeconds", "secretRef"):
        misspelt = yaml.safe_load(RAYJOB.replace(key, key.upper()))
        assert any(key.upper() in error.message for error in validator.iter_errors(misspelt))


@with_versions
def test_the_rayjobs_entry_point_runs_on_a_job_server_and_resumes_when_retried(server, tmp_path, bfpa):
    entry = yaml.safe_load(RAYJOB)["spec"]["entrypoint"].replace("BUCKET", "bucket").replace("100000", "300").split()
    with head_of(tmp_path, "--num-cpus=1") as (_, url, environment):

        def ask(path, **body):
            token = {"Authorization": f"Bearer {environment['RAY_AUTH_TOKEN']}"}
            return requests.request(
                "POST" if body else "GET", f"{url}/api/jobs/{path}", json=body, headers=token
            ).json()

        assert requests.get(f"{url}/api/jobs/").status_code == 401
        ask("", entrypoint=shlex.join(entry), submission_id="first")
        wait_for(lambda: [*(storage_path(entry[-1]) / "runs").glob("part-*")])
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if process.name() == "bfpa":
                    process.kill()
        wait_for(lambda: ask("first")["status"] == "FAILED")
        ask("", entrypoint=shlex.join(entry), submission_id="retry")
        wait_for(lambda: ask("retry")["status"] == "SUCCEEDED")
        assert "stored already" in ask("retry/logs")["logs"]
    assert bfpa(*entry[1:-1], tmp_path / "whole", "--local")[0] == 0
    assert_same_results(downloaded(server, entry[-1], tmp_path / "copy"), tmp_path / "whole")


@with_versions
@at_the_pins
def test_a_users_algorithm_runs_on_a_cluster_that_has_only_ray(tmp_path, bfpa, monkeypatch):
    programs = VERSIONS / "bare" / "bin"
    assert subprocess.run([programs / "python", "-I", "-c", "import numpy"], capture_output=True).returncode
    work = tmp_path / "work"
    work.mkdir()
    (work / "mine.py").write_text(MINE)
    monkeypatch.chdir(work)
    command = ["run", "kg-a:20", "--algorithm", "mine.py:Mine,bfpa", "--iterations", 20, "--replicates", 4]
    assert bfpa(*command, "--local", "--out", tmp_path / "expected")[0] == 0
    wheels = tmp_path / "wheels"
    wheels.mkdir()
    pip = {"PIP_NO_INDEX": "1", "PIP_FIND_LINKS": str(wheels), "PIP_CONFIG_FILE": os.devnull, "PIP_COMPILE": "0"}
    with head_of(tmp_path, "--num-cpus=1", programs=programs, **pip) as (address, server, environment):
        joined = [*command, "--address", address, "--out", tmp_path / "joined"]
        refusal = finish(start(*joined, env=environment), 1)[1].splitlines()[-1]
        assert "No matching distribution" in refusal and "a folder of wheels" in refusal
        wheels.rmdir()
        wheels.symlink_to(VERSIONS / "wheels")
        errors = finish(start(*joined, env=environment))[1]
        assert "A node lacks bfpa-ray" in errors and "Traceback" not in errors
        errors = finish(start("submit", "--upload", work, server, tmp_path / "sent", *command, env=environment))[1]
        assert "The head lacks bfpa-ray" in errors
    for folder in ("joined", "sent"):
        assert_same_results(tmp_path / folder, tmp_path / "expected")


@with_versions
@at_the_pins
def test_another_version_of_ray_is_named_with_the_cure(tmp_path):
    flags = "--num-cpus=1", "--include-dashboard=false"
    with head_of(tmp_path, *flags, programs=VERSIONS / "oldest" / "bin") as (address, _, environment):
        errors = finish(start("run", "kg-a:9", "--address", address, "--out", tmp_path / "out", env=environment), 1)[1]
    assert "Install bfpa-ray and ray==2.52.0 under Python" in errors.splitlines()[-1]


@pytest.mark.parametrize(
    ("ray", "python", "cure"), [("2.9.3", "3.12.1", "Ray 2.52"), ("2.60.0", "3.9.7", "Python 3.11")]
)
def test_a_cluster_that_is_too_old_is_named(ray, python, cure):
    message = f"Version mismatch: it has\n Ray: {ray}\n Python: {python}\nand we\n Ray: 2.61.0\n Python: 3.11.7\n"
    assert joining._cause_of(RuntimeError(message)).endswith(f"Start it with {cure} or later.")
