"""Starting and sharing Ray in awkward places."""

import ctypes
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bfpa_ray
from bfpa_ray import BinaryProblem, Settings
from bfpa_ray.analysis.scaling.timing import time_runs
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.options import Resources, WhatToStore
from bfpa_ray.runner.runtime import ray_pool
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.messages import Shard
from bfpa_ray.runner.runtime.pool import LocalPool

THREADS = """
import os, threading, ray, bfpa_ray
from ray._private import utils
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.session import session
{limit}
first_is_in, second_is_in = threading.Event(), threading.Event()

def first():
    with session(Resources()):
        print("CPUs", ray.cluster_resources()["CPU"])
        first_is_in.set()
        second_is_in.wait()

@ray.remote(num_cpus=1)
class Holder:
    def run(self):
        return len(bfpa_ray.run("kg-a:9", replicates=2))

thread = threading.Thread(target=first, daemon=True)
thread.start()
assert first_is_in.wait(60)
with session(Resources()):
    second_is_in.set()
    thread.join()
    print("runs", {runs})
print("open", ray.is_initialized())
"""


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
@pytest.mark.parametrize(
    ("limit", "runs"),
    [
        ("os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])", "len(bfpa_ray.run('kg-a:9', replicates=2))"),
        ("utils._get_docker_cpus = lambda: 0.5", "ray.get(Holder.remote().run.remote(), timeout=90)"),
    ],
    ids=["affinity", "half a CPU, held by the actor that calls"],
)
def test_ray_outlives_the_thread_that_began_it_under_a_limit_and_a_long_tmpdir(tmp_path, limit, runs):
    folder = tmp_path / ("long" * 12)
    folder.mkdir()
    command = [sys.executable, "-c", THREADS.format(limit=limit, runs=runs)]
    environment = {"TMPDIR": str(folder)}
    output = subprocess.check_output(command, env=os.environ | environment, text=True, timeout=200)
    assert output.splitlines()[-3:] == ["CPUs 1.0", "runs 2", "open False"]


@pytest.mark.parametrize(("iterations", "least", "most"), [(1, 32, 32), (1000, 33, 20_000)])
def test_new_cpus_are_asked_for_only_while_they_would_have_work(iterations, least, most):
    class Pool(LocalPool):
        def resize(self, usable, idle, worth_adding):
            asked.append(min(usable, worth_adding))

    problem = bfpa_ray.load("kg-a:50")
    asked = []
    driver = Driver(Pool(), [problem], {"bfpa"}, "spread", WhatToStore())
    driver.backlog.append([Shard(make_cell(problem, Settings(islands=16, iterations=iterations), 0), range(120_000))])
    driver.dispatch()
    assert least <= asked[0] <= most


def test_more_silence_is_allowed_only_to_the_work_that_was_lost(new_actors, monkeypatch, caplog, tmp_path):
    marker = str(tmp_path / "hang")

    def hangs_once(bits):
        if os.path.exists(marker):
            os.remove(marker)
            ctypes.PyDLL(None).sleep(60)  # With the interpreter lock held.
        return 1.0

    monkeypatch.setattr(ray_pool, "SILENCE_SECONDS", 1.0)
    monkeypatch.setattr(ray_pool, "slice_for", lambda _: 0.1)
    monkeypatch.setattr(ray_pool.RayPool, "_collect", forgetting(ray_pool.RayPool._collect))
    problem = BinaryProblem(2, hangs_once, version="1")
    with open_driver(Resources(workers=1), [problem], {"bfpa"}) as driver:
        for _ in range(2):
            Path(marker).touch()
            time_runs(driver, [make_cell(problem, Settings(iterations=0), 0)], 1)
    assert caplog.text.count("no answer for 1 s") >= 2


def forgetting(collect):
    """A worker that loads its kernels on a busy machine may answer late, and would earn the others more time."""

    def collect_and_forget(pool, future):
        results = collect(pool, future)
        pool._slowest_answer = 0.0
        return results

    return collect_and_forget
