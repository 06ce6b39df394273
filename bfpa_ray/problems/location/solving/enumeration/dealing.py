"""Keeping a pool busy with the subtrees of a proof. A large one comes back in parts, which others can then take."""

import time
from contextlib import suppress
from typing import Any

from bfpa_ray.errors import RunError
from bfpa_ray.problems.location.solving.enumeration.proof import Proof, Searcher
from bfpa_ray.runner.runtime.messages import WorkerLost
from bfpa_ray.runner.runtime.pool import FEW_CPUS, SECONDS_A_NEW_CPU, Call, Pool
from bfpa_ray.runner.runtime.tasks import MAX_LOSSES

_MOST_IN_A_PARCEL = 32
_SECONDS_WHILE_SOME_WAIT = 0.05
_SECONDS_TO_HAND_BACK = 2.0
_WAIT_SECONDS = 0.1
_SECONDS_A_WORKER = 1.0


class Dealer:
    def __init__(self, pool: Pool, searcher: Searcher) -> None:
        self.pool = pool
        self._handle = pool.share(searcher)
        self._workers: dict[Any, int] = {}  # By ticket.
        self._losses = 0  # In a row.

    def step(self, proof: Proof, seconds_to_go: float) -> None:
        """Give the idle workers subtrees, and wait briefly for results."""
        pool = self.pool
        usable = max(2, len(proof.out), int(min(seconds_to_go / _SECONDS_A_WORKER, 1e6)))
        pool.resize(usable, self._idle(proof), max(FEW_CPUS, int(usable * _SECONDS_A_WORKER / SECONDS_A_NEW_CPU)))
        if idle := self._idle(proof):
            # The smallest subtrees go first, or the open ones would multiply.
            proof.waiting.sort(key=lambda subtree: (-subtree.to_open, -subtree.bound))
            seconds = _SECONDS_WHILE_SOME_WAIT if len(proof.waiting) < len(idle) else pool.slice_seconds() / 2
            dealt = proof.waiting[-_MOST_IN_A_PARCEL * len(idle) :]
            proof.out |= {worker: dealt[at :: len(idle)] for at, worker in enumerate(idle[: len(dealt)])}
            del proof.waiting[len(proof.waiting) - len(dealt) :]
            for worker in idle[: len(dealt)]:
                call = Call(worker, "advance", ([self._handle], (proof.limit, proof.out[worker]), seconds))
                self._workers[pool.submit(call)] = worker
        self._collect(proof)

    def call_back(self, proof: Proof, halts: bool) -> None:
        """Wait for all that is out, and take back as it was given what does not come soon. A halt is for good."""
        if halts and self._workers:
            self.pool.halt()
        ends = time.monotonic() + _SECONDS_TO_HAND_BACK + (0 if halts else self.pool.slice_seconds())
        with suppress(RunError):
            while self._workers and time.monotonic() < ends:
                self._collect(proof)
        for worker in list(proof.out):
            proof.take_back(worker, None)

    def _idle(self, proof: Proof) -> list[int]:
        return [worker for worker in self.pool.nodes if worker not in proof.out]

    def _collect(self, proof: Proof) -> None:
        for ticket, result in self.pool.wait(_WAIT_SECONDS):
            if (worker := self._workers.pop(ticket, None)) is None:  # An earlier dealer gave up on it.
                continue
            has_failed = isinstance(result, Exception)
            proof.take_back(worker, None if has_failed else result)
            self._losses = self._losses + 1 if has_failed else 0
            if has_failed and (not isinstance(result, WorkerLost) or self._losses > MAX_LOSSES + self.pool.capacity()):
                raise RunError(f"Its workers fail ({str(result).strip().splitlines()[-1]}).")
