"""The work not yet handed out, drawn lazily from the plan and cut into batches."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.runtime.messages import Finished, Shard

MAX_BATCH_RUNS = 5000
_OVERHEAD_SECONDS = 1e-4  # Of a run, beyond its search.
_SHARD_SECONDS = 1.5e-4  # To make the arrays that its runs share.


class Backlog:
    def __init__(self) -> None:
        self.runs = 0
        self.work = 0.0
        self._front: deque[Shard] = deque()
        self._plans: deque[Iterator[Shard]] = deque()
        self._pace: dict[tuple[str, str], float] = {}  # Measured seconds over guessed ones.

    def extend(self, shards: Iterable[Shard], runs: int, work: float) -> None:
        self._plans.append(iter(shards))
        self.runs += runs
        self.work += work

    def append(self, shards: list[Shard]) -> None:
        """Add shards ahead of any work that is yet to be drawn from a plan."""
        self._front.extend(shards)
        self._count(shards, 1)

    def put_back(self, shards: list[Shard]) -> None:
        self._front.extendleft(reversed(shards))
        self._count(shards, 1)

    def peek(self) -> Shard | None:
        while not self._front and self._plans:
            self._front.extend(itertools.islice(self._plans[0], 1))
            if not self._front:
                self._plans.popleft()
        return self._front[0] if self._front else None

    def take_one(self) -> Shard:
        self._count([shard := self._take(1)], -1)
        return shard

    def take_batch(self, seconds: float, belongs: Callable[[Shard], bool]) -> list[Shard]:
        """Take at least one run, and as many more that belong in a batch as should fit into `seconds`."""
        batch: list[Shard] = []
        room = MAX_BATCH_RUNS
        while shard := self.peek():
            each = self.seconds_each(shard.cell)
            alone = shard.is_suspect()
            fitting = min(room, int(seconds / each))
            if batch and (fitting < 1 or alone or not belongs(shard)):
                break
            batch.append(taken := self._take(1 if alone else max(1, fitting)))
            if alone:
                break
            seconds -= _SHARD_SECONDS + len(taken.replicates) * each
            room -= len(taken.replicates)
        self._count(batch, -1)
        return batch

    def seconds_each(self, cell: Cell) -> float:
        return cell.work * self._pace.get((cell.problem_key, cell.settings.algorithm), 1.0) + _OVERHEAD_SECONDS

    def seconds_left(self) -> float:
        """Estimate the seconds of search that are left, by the pace of the work at the front."""
        shard = self.peek()
        return self.work * self.seconds_each(shard.cell) / shard.cell.work if shard else 0.0

    def learn(self, finished: Iterable[Finished]) -> None:
        for cell, replicates, seconds in finished:
            if seconds is not None:
                kind = (cell.problem_key, cell.settings.algorithm)
                pace = seconds / len(replicates) / cell.work
                self._pace[kind] = (self._pace.get(kind, pace) + pace) / 2

    def _take(self, count: int) -> Shard:
        shard = self._front.popleft()
        if count < len(shard.replicates):
            self._front.appendleft(shard._replace(replicates=shard.replicates[count:]))
            shard = shard._replace(replicates=shard.replicates[:count])
        return shard

    def _count(self, shards: list[Shard], sign: int) -> None:
        self.runs += sign * sum([len(shard.replicates) for shard in shards])
        self.work += sign * sum([len(shard.replicates) * shard.cell.work for shard in shards])
