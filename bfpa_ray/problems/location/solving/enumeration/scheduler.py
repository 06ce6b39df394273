"""Keeping a pool busy with the subtrees of a proof. A large one comes back in parts, which others can then take.

A *proof* is a branch and bound search that is under way, for the plans that cost at most its `limit`. The pool's
`slice_seconds` is how long a worker may keep a batch, and its `nodes` gives the machine of each worker that is ready.
"""

import time
from contextlib import suppress
from typing import Any

from bfpa_ray.errors import RunError
from bfpa_ray.problems.location.solving.enumeration.proof import Batch, Proof, SubtreeSearcher
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts
from bfpa_ray.runner.runtime.messages import WorkerLost
from bfpa_ray.runner.runtime.pool import FEW_CPUS, SECONDS_A_NEW_CPU, Call, Pool
from bfpa_ray.runner.runtime.tasks import MAX_LOSSES

_MOST_SUBTREES_IN_A_BATCH = 32
_SECONDS_WHILE_SOME_ARE_IDLE = 0.05  # So that parts come back soon for them.
_SECONDS_TO_HAND_BACK = 2.0
_WAIT_SECONDS = 0.1
_SECONDS_PER_WORKER = 1.0  # The least that a worker should have to do.


class Scheduler:
    """Sends a proof's waiting subtrees to the idle workers of a pool, and records in the proof what comes back."""

    def __init__(self, pool: Pool, proof: Proof, costs: CountedCosts) -> None:
        self._pool = pool
        self._proof = proof
        self._searcher = pool.share(SubtreeSearcher(costs))
        self._workers: dict[Any, int] = {}  # The busy ones, by the tickets of their calls.
        self._losses_in_a_row = 0

    def step(self, seconds_to_go: float) -> None:
        """Size the pool for the time that one core would still need, assign subtrees, and wait briefly for results."""
        self._resize(seconds_to_go)
        if idle := self._idle_workers():
            self._assign(idle)
        self._collect()

    def recall(self, halt: bool) -> None:
        """Wait for the workers' results. Subtrees that do not come back soon go on waiting, as they were sent.

        With `halt`, the workers are asked to stop at once, and the pool cannot be used again.
        """
        if halt and self._workers:
            self._pool.halt()
        deadline = time.monotonic() + _SECONDS_TO_HAND_BACK + (0 if halt else self._pool.slice_seconds())
        with suppress(RunError):
            while self._workers and time.monotonic() < deadline:
                self._collect()
        for worker in list(self._proof.assigned):
            self._proof.requeue(worker)

    def _idle_workers(self) -> list[int]:
        return [worker for worker in self._pool.nodes if worker not in self._proof.assigned]

    def _resize(self, seconds_to_go: float) -> None:
        n_with_enough_to_do = int(min(seconds_to_go / _SECONDS_PER_WORKER, 1e6))
        n_usable = max(2, len(self._proof.assigned), n_with_enough_to_do)
        n_worth_adding = max(FEW_CPUS, int(n_usable * _SECONDS_PER_WORKER / SECONDS_A_NEW_CPU))
        self._pool.resize(n_usable, self._idle_workers(), n_worth_adding)

    def _assign(self, idle: list[int]) -> None:
        proof = self._proof
        # The subtrees with the fewest sites left to open are the smallest. They are at the end and go first, or the
        # open ones would multiply.
        proof.waiting.sort(key=lambda subtree: (-subtree.to_open, -subtree.bound))
        some_stay_idle = len(proof.waiting) < len(idle)
        seconds = _SECONDS_WHILE_SOME_ARE_IDLE if some_stay_idle else self._pool.slice_seconds() / 2

        subtrees = proof.waiting[-_MOST_SUBTREES_IN_A_BATCH * len(idle) :]
        workers = idle[: len(subtrees)]
        # In this order, a Ctrl-C at any moment leaves each subtree in the proof.
        proof.assigned |= {worker: subtrees[offset :: len(idle)] for offset, worker in enumerate(workers)}
        del proof.waiting[len(proof.waiting) - len(subtrees) :]
        for worker in workers:
            batch = Batch(proof.limit, proof.assigned[worker])
            ticket = self._pool.submit(Call(worker, "advance", ([self._searcher], batch, seconds)))
            self._workers[ticket] = worker

    def _collect(self) -> None:
        for ticket, result in self._pool.wait(_WAIT_SECONDS):
            worker = self._workers.pop(ticket, None)
            if worker is None:  # An earlier scheduler gave up on it.
                continue
            if isinstance(result, Exception):
                self._proof.requeue(worker)
                self._note_failure(result)
            else:
                self._proof.record(worker, result)
                self._losses_in_a_row = 0

    def _note_failure(self, error: Exception) -> None:
        """Raise RunError, unless a worker was only lost and that has not happened too often."""
        self._losses_in_a_row += 1
        if not isinstance(error, WorkerLost) or self._losses_in_a_row > MAX_LOSSES + self._pool.capacity():
            last_line = str(error).strip().splitlines()[-1]
            raise RunError(f"Its workers fail ({last_line}).")
