"""Keeping idle actors between the calls within `bfpa_ray.session`, since starting one takes seconds.

An *actor* is a worker in Ray, and a *pool* is the workers of one call.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import ray


class IdleActor(NamedTuple):
    """An actor that a pool has left behind."""

    actor: Any
    node: str | None  # Its node's id, or None if it has not started yet. It may never find a CPU to start on.
    has_worked: bool  # If so, its kernels are loaded.


class ActorCache:
    """The idle actors that one pool leaves for the next. It holds some only while it is enabled. Threads share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._actors: list[IdleActor] = []
        self._code: frozenset[str] = frozenset()  # The hashes of the users' code that the actors may have run.
        self._warm_sessions = 0  # How many blocks of `enabled` are open.
        self._open_pools = 0
        self._pools_overlap = False  # Whether the latest pool was opened while another was open.

    @contextmanager
    def enabled(self) -> Iterator[None]:
        """Keep idle actors within a block. They are ended when the last such block ends."""
        with self._lock:
            self._warm_sessions += 1
        try:
            yield
        finally:
            with self._lock:
                self._warm_sessions -= 1
                if not self._warm_sessions:
                    self._clear()

    @contextmanager
    def serving_pool(self, code: frozenset[str]) -> Iterator[None]:
        """Serve a pool that will run the users' code with these hashes.

        Code that the actors have not run before gets new actors. Earlier code may have left its imports behind, and
        the constants that Numba compiled into it.
        """
        with self._lock:
            if self._code and not code <= self._code:
                self._clear()
            self._code |= code
            self._pools_overlap = self._open_pools > 0
            self._open_pools += 1
        try:
            yield
        finally:
            with self._lock:
                self._open_pools -= 1

    def take(self) -> IdleActor | None:
        """Return the actor that can begin work soonest, if there is any."""
        with self._lock:
            return self._actors.pop(0) if self._actors else None

    def keep(self, actor: IdleActor) -> bool:
        """Keep an idle actor if that is wanted, and tell whether it was.

        Pools that overlap keep none. The other pool may be waiting for the CPU, and its code may differ.
        """
        with self._lock:
            if not self._warm_sessions or self._pools_overlap:
                return False
            self._actors.append(actor)
            self._actors.sort(key=lambda idle: (not idle.has_worked, idle.node is None))
            return True

    def _clear(self) -> None:
        while self._actors:
            ray.kill(self._actors.pop().actor)
        self._code = frozenset()


ACTOR_CACHE = ActorCache()
