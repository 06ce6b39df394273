"""A real cluster on loopback: a head with no CPUs, and three nodes with one each."""

import os
import platform
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest

import bfpa_ray
from bfpa_ray import Settings
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.session import session
from bfpa_ray.runner.runtime.sweep import run_into
from tests.clusters import NODE, cluster_of
from tests.support import ROOT, actors_under, assert_same_results, count_saved, finish, start, wait_for


@pytest.fixture(scope="module")
def cluster():
    with cluster_of(3) as cluster:
        yield cluster


def raylet(node):
    return psutil.Process(node.all_processes["raylet"][0].process.pid)


def own_node(cluster, driver):
    """The node whose object store the driver uses. Among nodes at one address, older Rays pick any."""

    def stores(process):
        return {one.path for one in process.memory_maps() if "/plasma" in one.path}

    (node,) = (node for node in cluster.list_all_nodes() if stores(raylet(node)) & stores(driver))
    return node


def busy_node(cluster, driver):
    others = cluster.worker_nodes - {own_node(cluster, driver)}
    return wait_for(lambda: next((node for node in others if actors_under(raylet(node))), None))


@contextmanager
def under_way(cluster, sweep, folder, placement):
    """Yield once the sweep is at work. It must then end as if nothing had happened."""
    command, expected = sweep
    driver = start(*command, "--address", cluster.address, "--placement", placement, "--out", folder)
    wait_for(lambda: count_saved(folder), driver)
    yield driver
    assert "worker was lost" in finish(driver)[1]
    assert_same_results(folder, expected)


@pytest.mark.parametrize("placement", ["pack", "spread"])
def test_every_node_works(cluster, tmp_path, placement):
    experiment = Experiment(
        [bfpa_ray.load("kg-b:100:1")],
        [Settings(islands=3, migration_interval=250)],
        Repetition(replicates=200 if placement == "pack" else 60),
    )
    used = run_into(tmp_path, experiment, Resources(address=cluster.address, placement=placement)).tasks_by_nodes
    nodes = frozenset(node.node_id for node in cluster.worker_nodes)
    assert frozenset().union(*used) == nodes
    assert (nodes in used) == (placement == "spread")  # The islands of one run were on three nodes.


def test_a_killed_actor_costs_only_time(cluster, sweep, tmp_path):
    with under_way(cluster, sweep, tmp_path, "pack"):
        wait_for(
            lambda: [
                actor
                for node in cluster.worker_nodes
                for actor in actors_under(raylet(node))
                if actor.cmdline()[0].endswith("run_batch")
            ]
        )[0].kill()


def test_a_killed_node_costs_only_time(cluster, spread_sweep, tmp_path):
    with under_way(cluster, spread_sweep, tmp_path, "spread") as driver:
        cluster.remove_node(busy_node(cluster, driver), allow_graceful=False)
    cluster.add_node(**NODE)


def test_a_node_that_stops_answering_costs_only_time(cluster, spread_sweep, tmp_path):
    frozen = []
    try:
        with under_way(cluster, spread_sweep, tmp_path, "spread") as driver:
            node = busy_node(cluster, driver)
            frozen = [raylet(node), *raylet(node).children(recursive=True)]
            for process in frozen:
                process.suspend()
    finally:
        for process in frozen:
            process.kill()
    cluster.remove_node(node, allow_graceful=False)
    cluster.add_node(**NODE)


def test_a_driver_whose_own_node_dies_does_not_wait_for_ever(tmp_path):
    with cluster_of(0) as cluster:
        driver = start("run", "kg-a:9", "--address", cluster.address, "--out", tmp_path)
        assert any("Waiting for a free CPU" in line for line in driver.stderr)
        raylet(cluster.head_node).kill()
        errors = finish(driver, 1)[1]
    assert "Ray has ended on the node that runs this command" in errors.splitlines()[-1]


def test_the_pool_asks_for_cpus_grows_and_gives_them_back(cluster):
    import ray
    from ray.autoscaler.v2.sdk import get_cluster_resource_state
    from ray.experimental.internal_kv import internal_kv_get_gcs_client

    def requested():
        state = get_cluster_resource_state(internal_kv_get_gcs_client())
        assert not state.cluster_resource_constraints  # These would outlast the driver.
        return sum(one.count for one in state.pending_resource_requests)

    def workers(pool, usable=10):
        pool.resize(usable, [])
        pool.wait(0.05)
        return len(pool.nodes)

    where = Resources(address=cluster.address)
    with session(where):
        with open_driver(where, [], set()) as driver:
            wait_for(lambda: (workers(driver.pool), requested()) == (3, 7))
            joined = cluster.add_node(**NODE)
            wait_for(lambda: (workers(driver.pool), requested()) == (4, 6))
            wait_for(lambda: (workers(driver.pool, 1_920_000), requested()) == (4, 1000))
        wait_for(lambda: requested() == 0 and ray.available_resources().get("CPU", 0) >= 4)
    cluster.remove_node(joined)


def test_code_in_the_users_own_modules_reaches_the_nodes(cluster, tmp_path):
    # Ray passes on the script's folder as a place to import from, so the module is hidden once loaded.
    (tmp_path / "mine.py").write_text(
        "import bfpa_ray, numba\n@numba.njit\ndef ones(bits): return bits.sum()\n"
        "def score(bits):\n import inner\n return ones(bits) + inner.bonus()\n"
        "class Mine(bfpa_ray.BFPA):\n def mutate(self, child, flips, rng): rng.flip(child, 1)"
    )
    (tmp_path / "inner.py").write_text("def bonus(): return 100")
    (tmp_path / "script.py").write_text(
        "import os, sys, bfpa_ray, mine, inner\nos.remove('mine.py')\nos.remove('inner.py')\n"
        "problem = bfpa_ray.BinaryProblem(9, mine.score, maximize=True)\n"
        "settings = bfpa_ray.Settings(algorithm=mine.Mine)\n"
        "print(bfpa_ray.run(problem, settings, replicates=1, address=sys.argv[1])['cost'][0])"
    )
    output = subprocess.check_output([sys.executable, "-B", "script.py", cluster.address], cwd=tmp_path, text=True)
    assert "109.0" in output.splitlines()  # Ray may also tell of a node that an earlier test killed.


def test_a_node_with_other_runtime_code_is_named(cluster, sweep, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "bfpa_ray", tmp_path / "old" / "bfpa_ray")
    with (tmp_path / "old" / "bfpa_ray" / "runner" / "runtime" / "worker.py").open("a") as file:
        file.write("# Changed.")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(tmp_path / "old"))
        node = cluster.add_node(**NODE)
    errors = finish(start(*sweep[0][:-1], 10_000, "--address", cluster.address, "--out", "out", cwd=tmp_path), 1)[1]
    cluster.remove_node(node)
    assert "Install the same version on every node" in errors


def test_a_wrong_token_is_named(cluster, tmp_path):
    environment = os.environ | {"RAY_AUTH_TOKEN": "0" * 64}
    errors = finish(start("run", "kg-a:9", "--address", cluster.address, "--out", tmp_path, env=environment), 1)[1]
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
def test_an_address_with_no_head_is_refused(tmp_path, bfpa, listening):
    with socket.socket() as other:
        other.bind(("127.0.0.1", 0))
        if listening:
            other.listen()
        status, _, errors = bfpa("run", "kg-a:9", "--address", f"127.0.0.1:{other.getsockname()[1]}", "--out", tmp_path)
    assert status == 1
    assert "no Ray head answers there" in errors
