"""A real Ray cluster on loopback, for tests and benchmarks."""

from contextlib import contextmanager

from ray.cluster_utils import Cluster

from bfpa_ray.runner.runtime.private import private_start

NODE = {"num_cpus": 1, "object_store_memory": 100 * 1024**2}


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
