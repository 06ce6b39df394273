"""Asking an autoscaler for more CPUs, in a way that ends with the job."""

from typing import Any

import ray

_MOST_TASKS = 1000  # An autoscaler looks at no more than this at a time.


class CpuRequest:
    """A request for CPUs beyond those that the cluster has, made of Ray tasks that each wait for one.

    Ray's own `request_resources` would stay on the head for good if the driver were killed. Waiting tasks make an
    autoscaler add nodes too, and they end with their owner. Each does nothing, so it leaves a new CPU to the actors
    at once.
    """

    def __init__(self) -> None:
        self._waiting: list[Any] = []
        # A lambda travels as code, so a node needs no bfpa-ray to run it.
        self._empty_task = ray.remote(num_cpus=1, max_retries=0, enable_task_events=False)(lambda: None)

    def update(self, cpus: int, may_rise: bool = True) -> None:
        """Set the number of further CPUs that are asked for. Unless `may_rise`, the number can only fall."""
        if self._waiting:
            _, self._waiting = ray.wait(self._waiting, num_returns=len(self._waiting), timeout=0)
        while len(self._waiting) > max(0, cpus):
            ray.cancel(self._waiting.pop())
        while may_rise and len(self._waiting) < min(cpus, _MOST_TASKS):
            self._waiting.append(self._empty_task.remote())
