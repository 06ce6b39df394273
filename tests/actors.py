"""Passing actors on from one run to the next, because starting one takes longer than most tests' work."""

import ray

from bfpa_ray.runner.runtime import ray_pool
from bfpa_ray.runner.runtime.actor import IslandActor
from bfpa_ray.runner.runtime.worker import Worker
from bfpa_ray.search.algorithms import registry


class SpareActors:
    """Stands where a pool looks for the actor class. The actors are real, and forget each run before the next."""

    def __init__(self):
        self._spare = []

    def lend(self, monkeypatch):
        close = ray_pool.RayPool.close

        def keep_the_idle_and_close(pool):
            for number, member in list(pool._members.items()):
                awaits_only_greetings = all(pool._pending[ticket][1] for ticket in member.tickets)
                if awaits_only_greetings and not pool._halt_sent:
                    self._spare.append(pool._members.pop(number).actor)
            close(pool)

        monkeypatch.setattr(ray_pool, "IslandActor", self)
        monkeypatch.setattr(ray_pool.RayPool, "close", keep_the_idle_and_close)

    def remote(self):
        def forget(actor):  # Nested, so that it travels as code.
            Worker.__init__(actor)
            registry._USERS.clear()

        if not self._spare:
            return IslandActor.remote()
        actor = self._spare.pop(0)
        ray.get(actor.__ray_call__.remote(forget), timeout=120)
        return actor

    def dismiss(self):
        while self._spare:
            ray.kill(self._spare.pop())
