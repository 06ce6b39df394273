"""Giving up soon on code that kills every worker. Each death costs some seconds, while another worker starts."""

from collections import Counter

from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.runtime.messages import DIED, BatchResult, Shard

_DEATHS_ONCE_KNOWN = 3  # Two may have been beside other runs, and the third was alone.
_RUNS_TO_GIVE_UP_A_CELL = 5


class DeathWatch:
    def __init__(self) -> None:
        self._deadly: set[tuple[str, str]] = set()  # Problems and algorithms whose latest run was given up.
        self._given_up: Counter[str] = Counter()  # In a row, by cell.

    def review(self, batch: BatchResult) -> BatchResult:
        """Give up at once on a run that has died by itself, if the last one of its kind died every time."""
        for shard, cause in batch.raised:
            if cause.startswith(DIED):
                self._deadly.add(_kind(shard.cell))
                self._given_up[shard.cell.id] += 1
        if not self._deadly:
            return batch
        for cell, *_ in batch.finished:
            self._deadly.discard(_kind(cell))
            self._given_up.pop(cell.id, None)
        unfinished = []
        raised = [*batch.raised]
        for shard in batch.unfinished:
            if shard.losses >= _DEATHS_ONCE_KNOWN and _kind(shard.cell) in self._deadly:
                self._given_up[shard.cell.id] += 1
                raised += self.failures_of(shard, f"{DIED}.")
            else:
                unfinished.append(shard)
        return batch._replace(unfinished=unfinished, raised=raised)

    def is_doomed(self, shard: Shard) -> bool:
        return bool(self._given_up) and self._given_up[shard.cell.id] >= _RUNS_TO_GIVE_UP_A_CELL

    @staticmethod
    def failures_of(shard: Shard, cause: str = "") -> list[tuple[Shard, str]]:
        cause = cause or f"Not tried, since every worker died that took one of {_RUNS_TO_GIVE_UP_A_CELL} runs like it."
        return [(shard._replace(replicates=[replicate]), cause) for replicate in shard.replicates]


def _kind(cell: Cell) -> tuple[str, str]:
    return cell.problem_key, cell.settings.algorithm
