"""Asking an autoscaler for more CPUs, in a way that ends with the job.

Ray's own request would stay on the head for good if the driver were killed. Tasks that wait for a CPU are demand
too, and go with their owner. Each does nothing, so it leaves a new CPU to the actors at once.
"""

from typing import Any

import ray

_MOST_TASKS = 1000  # An autoscaler looks at no more than this at a time.


class Demand:
    def __init__(self) -> None:
        self._tickets: list[Any] = []
        # A lambda travels as code, so a node needs no bfpa-ray to run it.
        self._task = ray.remote(num_cpus=1, max_retries=0, enable_task_events=False)(lambda: None)

    def ask_for(self, cpus: int, may_rise: bool = True) -> None:
        """Ask for so many CPUs beyond those that the cluster has."""
        if self._tickets:
            self._tickets = ray.wait(self._tickets, num_returns=len(self._tickets), timeout=0)[1]
        while len(self._tickets) > max(0, cpus):
            ray.cancel(self._tickets.pop())
        while may_rise and len(self._tickets) < min(cpus, _MOST_TASKS):
            self._tickets.append(self._task.remote())
