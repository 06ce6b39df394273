"""Passing actors on from one run to the next, because starting one takes longer than most tests' work."""

import ray

from bfpa_ray.runner.runtime import ray_pool
from bfpa_ray.runner.runtime.actor import IslandActor
from bfpa_ray.runner.runtime.worker import Worker
from bfpa_ray.search.algorithms import registry


class IdleActors:
    """Stands where a pool looks for the actor class. The actors are real, and forget each run before the next."""

    def __init__(self):
        self._idle = []

    def lend(self, monkeypatch):
        """For one test, have each pool take its actors from here, and leave them here when it closes."""
        close = ray_pool.RayPool.close

        def keep_the_idle_and_close(pool):
            for worker, member in list(pool._members.items()):
                if not member.calls and not pool._halt_sent:
                    self._idle.append(pool._members.pop(worker).actor)
            close(pool)

        monkeypatch.setattr(ray_pool, "IslandActor", self)
        monkeypatch.setattr(ray_pool.RayPool, "close", keep_the_idle_and_close)

    def remote(self):
        """Return an idle actor, or start one if there is none."""

        def forget(actor):  # Nested, so that it travels as code.
            Worker.__init__(actor)
            registry._USERS.clear()

        if not self._idle:
            return IslandActor.remote()
        actor = self._idle.pop(0)
        ray.get(actor.__ray_call__.remote(forget), timeout=120)
        return actor

    def dismiss(self):
        while self._idle:
            ray.kill(self._idle.pop())
