"""Actors that wait between the calls of a warm session, since starting one takes seconds."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import ray


class Spare(NamedTuple):
    actor: Any
    node: str | None  # None while it has not started, and it may find no CPU to.
    has_worked: bool  # If so, its kernels are loaded.


class Spares:
    """Idle actors, which are kept only while some block is `keeping` them. Threads share them."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._actors: list[Spare] = []
        self._code: frozenset[str] = frozenset()  # The hashes of the users' code that they may have run.
        self._keepers = self._pools = 0
        self._is_shared = False  # Whether several pools have been open at once, since none was.

    @contextmanager
    def keeping(self) -> Iterator[None]:
        with self._lock:
            self._keepers += 1
        try:
            yield
        finally:
            with self._lock:
                self._keepers -= 1
                if not self._keepers:
                    self._dismiss()

    @contextmanager
    def lent(self, code: frozenset[str]) -> Iterator[None]:
        """Open them to a pool that will run some users' code.

        Other code than they have run gets new actors. The old may have left imports behind, and Numba its constants.
        """
        with self._lock:
            if self._code and not code <= self._code:
                self._dismiss()
            self._code |= code
            self._is_shared = self._pools > 0
            self._pools = self._pools + 1
        try:
            yield
        finally:
            with self._lock:
                self._pools -= 1

    def take(self) -> Spare | None:
        """Return the actor that is readiest, if there is any."""
        with self._lock:
            return self._actors.pop(0) if self._actors else None

    def keep(self, spare: Spare) -> bool:
        """Keep an idle actor if that is wanted, and tell whether it was.

        Pools that overlap keep none. Another may be waiting for the CPU, and their code may differ.
        """
        with self._lock:
            if not self._keepers or self._is_shared:
                return False
            self._actors = sorted([*self._actors, spare], key=lambda one: (not one.has_worked, one.node is None))
            return True

    def _dismiss(self) -> None:
        while self._actors:
            ray.kill(self._actors.pop().actor)
        self._code = frozenset()


SPARES = Spares()
