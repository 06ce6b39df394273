"""The work not yet handed out, drawn lazily from plans and cut into batches.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. A *plan* is an iterator of
shards.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.runtime.messages import Finished, Shard

MAX_BATCH_RUNS = 5000
_OVERHEAD_SECONDS = 1e-4  # Of a run, beyond its search.
_SHARD_SECONDS = 1.5e-4  # To make the arrays that its runs share.


class Backlog:
    """A queue of shards, which learns from finished runs how long the others will take.

    Attributes:
        runs: How many runs are waiting.
        work: The sum of their guessed seconds.
    """

    def __init__(self) -> None:
        self.runs = 0
        self.work = 0.0
        self._front: deque[Shard] = deque()
        self._plans: deque[Iterator[Shard]] = deque()  # Their shards are made only once the front is empty.
        self._pace: dict[tuple[str, str], float] = {}  # Measured seconds over guessed ones, by problem and algorithm.

    def extend(self, shards: Iterable[Shard], runs: int, work: float) -> None:
        """Add a plan, whose shards are drawn only when they are needed. `runs` and `work` are its totals."""
        self._plans.append(iter(shards))
        self.runs += runs
        self.work += work

    def append(self, shards: list[Shard]) -> None:
        """Add shards ahead of any work that is yet to be drawn from a plan."""
        self._front.extend(shards)
        self._add_to_totals(shards, sign=1)

    def put_back(self, shards: list[Shard]) -> None:
        """Add shards ahead of all other work."""
        self._front.extendleft(reversed(shards))
        self._add_to_totals(shards, sign=1)

    def clear(self) -> None:
        self._front.clear()
        self._plans.clear()
        self.runs = 0
        self.work = 0.0

    def peek(self) -> Shard | None:
        """Return the next shard without taking it, or None if there is none."""
        while not self._front and self._plans:
            shard = next(self._plans[0], None)
            if shard is None:
                self._plans.popleft()
            else:
                self._front.append(shard)
        return self._front[0] if self._front else None

    def take_one(self) -> Shard:
        """Take one run of the shard that `peek` has returned."""
        shard = self._take(1)
        self._add_to_totals([shard], sign=-1)
        return shard

    def take_batch(self, seconds: float, belongs: Callable[[Shard], bool]) -> list[Shard]:
        """Take at least one run, and as many more as should fit into `seconds`, while `belongs` admits their shards."""
        batch: list[Shard] = []
        runs_left = MAX_BATCH_RUNS
        while shard := self.peek():
            seconds_each = self.seconds_each(shard.cell)
            fitting = min(runs_left, int(seconds / seconds_each))
            goes_alone = shard.is_suspect()  # It may be killing workers.
            if batch and (fitting < 1 or goes_alone or not belongs(shard)):
                break
            taken = self._take(1 if goes_alone else max(1, fitting))
            batch.append(taken)
            if goes_alone:
                break
            seconds -= _SHARD_SECONDS + len(taken.replicates) * seconds_each
            runs_left -= len(taken.replicates)
        self._add_to_totals(batch, sign=-1)
        return batch

    def seconds_each(self, cell: Cell) -> float:
        """Estimate the seconds of one run of a cell."""
        pace = self._pace.get((cell.problem_key, cell.settings.algorithm), 1.0)
        return cell.work * pace + _OVERHEAD_SECONDS

    def seconds_left(self) -> float:
        """Estimate the seconds of search that are left, by the pace of the work at the front."""
        shard = self.peek()
        return self.work * self.seconds_each(shard.cell) / shard.cell.work if shard else 0.0

    def learn(self, finished: Iterable[Finished]) -> None:
        """Correct the estimates by what some runs took. The newest measurement weighs as much as all before it."""
        for cell, replicates, seconds in finished:
            if seconds is not None:
                key = (cell.problem_key, cell.settings.algorithm)
                pace = seconds / len(replicates) / cell.work
                self._pace[key] = (self._pace.get(key, pace) + pace) / 2

    def _take(self, count: int) -> Shard:
        """Take up to `count` runs of the first shard."""
        shard = self._front.popleft()
        if count < len(shard.replicates):
            self._front.appendleft(shard._replace(replicates=shard.replicates[count:]))
            shard = shard._replace(replicates=shard.replicates[:count])
        return shard

    def _add_to_totals(self, shards: list[Shard], sign: int) -> None:
        self.runs += sign * sum([len(shard.replicates) for shard in shards])
        self.work += sign * sum([len(shard.replicates) * shard.cell.work for shard in shards])
