"""A worker as a Ray actor."""

import os
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import ray
from threadpoolctl import threadpool_limits

from bfpa_ray.core.compiled.cache import source_hash
from bfpa_ray.runner.runtime.shipping import get
from bfpa_ray.runner.runtime.sockets import Channel, Endpoint, listen, uses_tls
from bfpa_ray.runner.runtime.worker import Worker
from bfpa_ray.version import __version__

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def build() -> str:
    """Identify this process's code. Equal builds give equal bits."""
    return f"{__version__} (build {source_hash()[:8]})"


@ray.remote(num_cpus=1, concurrency_groups={"signals": 1}, scheduling_strategy="SPREAD", enable_task_events=False)
class IslandActor(Worker):
    """A worker in a process of its own, whose numerical libraries keep to one thread.

    The methods of the group "signals" run on a thread of their own. Kernels release the interpreter lock, so those
    methods answer while a batch is running.
    """

    def __init__(self) -> None:
        super().__init__()
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))  # For libraries that an objective loads later.
        threadpool_limits(1)
        pa.set_cpu_count(1)
        self._endpoint: Endpoint | None = None
        self._channels: dict[Any, Channel] = {}  # By the actor that each leads to.

    def reset(self) -> tuple[str, str, str]:
        """Forget the problems and algorithms of an earlier driver, and answer as `heartbeat` does."""
        super().__init__()
        return self.heartbeat()

    @ray.method(concurrency_group="signals")
    def heartbeat(self) -> tuple[str, str, str]:
        """Show that this actor is alive, by returning its build, its node's id and its node's IP address."""
        return build(), ray.get_runtime_context().get_node_id(), ray.util.get_node_ip_address()

    @ray.method(concurrency_group="signals")
    def halt(self) -> None:
        """Ask the work in hand to be handed back at once."""
        super().halt()

    @ray.method(concurrency_group="signals", num_returns=0)
    def post(self, message: bytes) -> None:
        """Take a message, such as migrants, from another worker that has islands of the same run."""
        super().post(message)

    @ray.method(concurrency_group="signals")
    def endpoint(self) -> Endpoint:
        """Start to listen, and return the address. Only an actor that is sent migrants ever listens."""
        if self._endpoint is None:
            self._endpoint = listen(ray.util.get_node_ip_address(), super().post)
        return self._endpoint

    def _sender(self, peer: Any) -> Callable[[bytes], object]:
        """Return a function that posts to another actor: over a socket of its own, or else through Ray."""
        if uses_tls():  # Then nothing may travel unencrypted.
            return peer.post.remote
        if peer not in self._channels:
            self._channels[peer] = Channel(lambda: ray.get(peer.endpoint.remote()), fallback=peer.post.remote)
        return self._channels[peer].send

    def _fetch(self, handle: Any) -> Any:
        """Get a problem or a user's algorithm that the driver has put into Ray's object store."""
        return get(handle)
