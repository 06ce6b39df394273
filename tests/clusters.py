"""A real Ray cluster on loopback, for tests and benchmarks; and ways to notice its failures sooner."""

import secrets
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
from ray.cluster_utils import Cluster

from bfpa_ray.runner.runtime.private import private_start
from tests.support import free_port, ray_environment, ray_node

NODE = {"num_cpus": 1, "object_store_memory": 100 * 1024**2}
# With these a head notices a dead node after one second, not fifteen. A node that is only slow still has ten seconds
# for each answer, so a busy machine loses none.
QUICK_HEALTH_CHECKS = {"RAY_health_check_initial_delay_ms": "1000", "RAY_health_check_period_ms": "200"}
_IMPATIENT_BFPA = """
from bfpa_ray.cli.main import main
from bfpa_ray.runner.runtime import ray_pool

ray_pool.START_SECONDS = 0.5
main()
"""


@contextmanager
def cluster_of(nodes):
    """Start a head with no CPUs, and so many nodes with one each."""
    with private_start():
        cluster = Cluster(initialize_head=True, head_node_args=NODE | {"num_cpus": 0, "include_dashboard": False})
        try:
            for _ in range(nodes):
                cluster.add_node(**NODE)
            yield cluster
        finally:
            cluster.shutdown()


class Head(NamedTuple):
    address: str
    job_server: str
    environment: dict[str, str]  # Of those who may join it.
    folder: Path  # Of Ray's files.


@contextmanager
def head_with_job_server(home):
    """Start a head as users do, with a token, one CPU and the servers for jobs and clients."""
    names = ("port", "dashboard-port", "dashboard-agent-listen-port", "ray-client-server-port")
    ports = {name: free_port() for name in names}
    environment = ray_environment(home) | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    command = ["ray", "start", "--head", "--block", "--disable-usage-stats"]
    command += [
        "--num-cpus=1",
        "--object-store-memory=100000000",
        *(f"--{name}={port}" for name, port in ports.items()),
    ]
    with ray_node(command, environment) as folder:
        yield Head(f"127.0.0.1:{ports['port']}", f"http://127.0.0.1:{ports['dashboard-port']}", environment, folder)


def start_impatient(*arguments, **options):
    """Start the command, with a pool that soon looks for the cause when it has no workers."""
    command = [sys.executable, "-c", _IMPATIENT_BFPA, *map(str, arguments)]
    return psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
