"""A real cluster on loopback: a head with no CPUs, and three nodes with one each."""

import os
import platform
import shutil
import socket
import subprocess
import sys
from contextlib import chdir, suppress

import psutil
import pytest
import ray

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.runtime import joining, ray_pool
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.session import session
from bfpa_ray.runner.runtime.sweep import Sweep, run_into
from bfpa_ray.runner.runtime.variables import environment
from tests.clusters import NODE, QUICK_HEALTH_CHECKS, cluster_of, start_impatient
from tests.support import ROOT, actors_under, assert_same_results, finish, start, wait_for

USERS_MODULE = """
import bfpa_ray, numba

@numba.njit
def ones(bits):
    return bits.sum()

def score(bits):
    import inner
    return ones(bits) + inner.bonus()

class Mine(bfpa_ray.BFPA):
    def mutate(self, child, flips, rng):
        rng.flip(child, 1)
"""
# Ray passes on the script's folder as a place to import from, so the modules are removed once loaded.
USERS_SCRIPT = """
import os, sys, bfpa_ray, mine, inner

os.remove("mine.py")
os.remove("inner.py")
problem = bfpa_ray.BinaryProblem(9, mine.score, maximize=True)
settings = bfpa_ray.Settings(algorithm=mine.Mine)
print(bfpa_ray.run(problem, settings, replicates=1, address=sys.argv[1])["cost"][0])
"""


@pytest.fixture(scope="module")
def cluster():
    with environment(QUICK_HEALTH_CHECKS), cluster_of(3) as cluster:
        yield cluster


@pytest.fixture(scope="class")
def warm_session(cluster, tmp_path_factory):
    # Workers import first from the folder in which their driver joined, so that must not hold the package.
    with chdir(tmp_path_factory.mktemp("empty")), bfpa_ray.session(address=cluster.address):
        yield


@pytest.fixture
def actor_on_each_node(cluster, warm_session):
    with open_driver(Resources(address=cluster.address), [], set()) as driver:
        wait_for(lambda: ready_workers(driver.pool, usable=3) == 3)


@pytest.fixture
def run_disturbed(cluster, bfpa, tmp_path, monkeypatch, caplog):
    """Run a sweep on the cluster, and check that it loses a worker but ends as if nothing had happened.

    Once some run has finished, `disturb` is called after each of the driver's steps, until it returns True.
    """
    monkeypatch.setattr(ray_pool, "START_SECONDS", 0.5)  # An actor that replaces one of a lost node never starts.

    def run(sweep, placement, disturb):
        step = Sweep.step
        is_disturbed = False

        def step_and_disturb(running_sweep):
            nonlocal is_disturbed
            step(running_sweep)
            if running_sweep.runs_done and not is_disturbed:
                is_disturbed = disturb()

        monkeypatch.setattr(Sweep, "step", step_and_disturb)
        command, expected = sweep
        status, _, errors = bfpa(*command, "--address", cluster.address, "--placement", placement, "--out", tmp_path)
        assert status == 0, errors
        assert "worker was lost" in caplog.text
        assert_same_results(tmp_path, expected)

    return run


def ready_workers(pool, usable):
    """Let a pool grow for a moment, and count its workers."""
    pool.resize(usable, [])
    pool.wait(0.05)
    return len(pool.nodes)


def raylet(node):
    return psutil.Process(node.all_processes["raylet"][0].process.pid)


def other_node(cluster):
    """Pick a node that this process has not joined by. Among nodes at one address, older Rays join by any."""
    own_node = ray.get_runtime_context().get_node_id()
    return next(node for node in cluster.worker_nodes if node.node_id != own_node)


@pytest.mark.usefixtures("actor_on_each_node")
class TestOnWarmActors:
    """These tests pass their actors on to each other, since starting three takes longer than their work."""

    @pytest.mark.parametrize(("placement", "replicates"), [("pack", 30), ("spread", 6)])
    def test_every_node_works(self, cluster, tmp_path, placement, replicates):
        settings = Settings(islands=3, migration_interval=250)
        experiment = Experiment([bfpa_ray.load("kg-b:100:1")], [settings], Repetition(replicates=replicates))
        used = run_into(tmp_path, experiment, Resources(address=cluster.address, placement=placement)).tasks_by_nodes
        nodes = frozenset(node.node_id for node in cluster.worker_nodes)
        assert frozenset().union(*used) == nodes
        assert (nodes in used) == (placement == "spread")  # The islands of one run were on three nodes.

    def test_a_killed_actor_costs_only_time(self, cluster, sweep, run_disturbed):
        actors = [actor for node in cluster.worker_nodes for actor in actors_under(raylet(node))]

        def kill_a_busy_actor():
            busy = [actor for actor in actors if actor.cmdline()[0].endswith("run_batch")]
            if busy:
                busy[0].kill()
            return bool(busy)

        run_disturbed(sweep, "pack", kill_a_busy_actor)

    def test_a_killed_node_costs_only_time(self, cluster, short_sweep, run_disturbed):
        node = other_node(cluster)
        actors = actors_under(raylet(node))

        def kill_the_node():
            for process in [raylet(node), *actors]:  # Else an actor would work on for a moment, and finish its slice.
                process.kill()
            cluster.remove_node(node, allow_graceful=False)
            return True

        run_disturbed(short_sweep, "spread", kill_the_node)
        cluster.add_node(**NODE)

    def test_a_node_that_stops_answering_costs_only_time(
        self, cluster, short_sweep, run_disturbed, monkeypatch, caplog
    ):
        node = other_node(cluster)
        processes = [raylet(node), *raylet(node).children(recursive=True)]

        def freeze_the_node():
            # Should a busy machine make a sound worker this late, its work is only done again.
            monkeypatch.setattr(ray_pool, "SILENCE_SECONDS", 2.0)
            monkeypatch.setattr(ray_pool, "slice_for", lambda _workers: 0.25)
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.suspend()
            return True

        try:
            run_disturbed(short_sweep, "spread", freeze_the_node)
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        assert "no answer for" in caplog.text
        cluster.remove_node(node, allow_graceful=False)
        cluster.add_node(**NODE)

    def test_a_node_with_other_runtime_code_is_named(self, cluster, sweep, tmp_path, bfpa):
        shutil.copytree(ROOT / "bfpa_ray", tmp_path / "old" / "bfpa_ray")
        with (tmp_path / "old" / "bfpa_ray" / "runner" / "runtime" / "worker.py").open("a") as file:
            file.write("# Changed.")
        with environment({"PYTHONPATH": str(tmp_path / "old")}):
            node = cluster.add_node(**NODE)
        command, _ = sweep
        status, _, errors = bfpa(*command[:-1], 10_000, "--address", cluster.address, "--out", tmp_path / "out")
        cluster.remove_node(node)
        assert status == 1
        assert "Install the same version on every node" in errors


def test_a_driver_whose_own_node_dies_does_not_wait_for_ever(tmp_path):
    with environment(QUICK_HEALTH_CHECKS), cluster_of(0) as cluster:
        driver = start_impatient("run", "kg-a:9", "--address", cluster.address, "--out", tmp_path)
        assert any("Waiting for a free CPU" in line for line in driver.stderr)
        raylet(cluster.head_node).kill()
        errors = finish(driver, 1)[1]
    assert "Ray has ended on the node that runs this command" in errors.splitlines()[-1]


def test_the_pool_asks_for_cpus_grows_and_gives_them_back(cluster):
    from ray.autoscaler.v2.sdk import get_cluster_resource_state
    from ray.experimental.internal_kv import internal_kv_get_gcs_client

    def requested():
        state = get_cluster_resource_state(internal_kv_get_gcs_client())
        assert not state.cluster_resource_constraints  # These would outlast the driver.
        return sum(request.count for request in state.pending_resource_requests)

    resources = Resources(address=cluster.address)
    with session(resources):
        with open_driver(resources, [], set()) as driver:
            wait_for(lambda: (ready_workers(driver.pool, usable=10), requested()) == (3, 7))
            joined = cluster.add_node(**NODE)
            wait_for(lambda: (ready_workers(driver.pool, usable=10), requested()) == (4, 6))
            wait_for(lambda: (ready_workers(driver.pool, usable=1_920_000), requested()) == (4, 1000))
        wait_for(lambda: requested() == 0 and ray.available_resources().get("CPU", 0) >= 4)
    cluster.remove_node(joined)


def test_code_in_the_users_own_modules_reaches_the_nodes(cluster, tmp_path):
    (tmp_path / "mine.py").write_text(USERS_MODULE)
    (tmp_path / "inner.py").write_text("def bonus(): return 100")
    (tmp_path / "script.py").write_text(USERS_SCRIPT)
    output = subprocess.check_output([sys.executable, "-B", "script.py", cluster.address], cwd=tmp_path, text=True)
    assert "109.0" in output.splitlines()  # Ray may also tell of a node that an earlier test killed.


def test_a_wrong_token_is_named(cluster, tmp_path):
    variables = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    driver = start("run", "kg-a:9", "--address", cluster.address, "--out", tmp_path, env=variables)
    _, errors = finish(driver, 1)
    assert "token" in errors.splitlines()[-1]
    assert "Traceback" not in errors


def test_a_command_with_another_python_is_told_the_heads(cluster, tmp_path):
    script = f"""if True:
        import ray, bfpa_ray
        ray._private.utils.compute_version_info = lambda: (ray.__version__, "3.99.0")
        bfpa_ray.run("kg-a:9", address={cluster.address!r}, out={str(tmp_path)!r})
    """
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200).stderr
    assert "this command has Ray" in errors
    assert f"under Python {platform.python_version()}; or use bfpa submit" in errors


@pytest.mark.parametrize("listening", [False, True])
def test_an_address_with_no_head_is_refused(tmp_path, bfpa, monkeypatch, listening):
    monkeypatch.setattr(joining, "_PROBE_SECONDS", 0.2)
    with socket.socket() as other:
        other.bind(("127.0.0.1", 0))
        if listening:
            other.listen()
        status, _, errors = bfpa("run", "kg-a:9", "--address", f"127.0.0.1:{other.getsockname()[1]}", "--out", tmp_path)
    assert status == 1
    assert "no Ray head answers there" in errors
