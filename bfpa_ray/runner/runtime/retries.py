"""Deciding which failed runs are tried again, and which are given up.

A *cell* is an instance with a setting and a seed. A *shard* is some replicates of one cell. Its `errors` count how
often it has raised, and its `losses` how often in a row its worker has died.
"""

from collections import Counter

from bfpa_ray.runner.experiment.cell import Cell
from bfpa_ray.runner.runtime import tasks
from bfpa_ray.runner.runtime.messages import DIED, BatchResult, Shard

MAX_ERRORS = 3  # A run is given up once it has raised this often.
# For a run whose problem and algorithm are known to crash. Two losses may have been beside other runs, but the third
# was alone.
_MAX_LOSSES_IF_CRASHING = 3
_RUNS_TO_GIVE_UP_A_CELL = 5


class RetryPolicy:
    """Tries a failed run again a few times, but gives up sooner on code that kills every worker.

    Each lost worker costs some seconds, while another starts. So once a run has been given up for killing its workers,
    other runs of its problem and algorithm get fewer attempts. After several such runs in a row, the rest of their
    cell is not tried at all.
    """

    def __init__(self) -> None:
        self._crashing: set[tuple[str, str]] = set()  # Problems and algorithms whose latest run killed every worker.
        self._given_up: Counter[str] = Counter()  # For each cell, how many runs in a row have done so.

    def review(self, batch: BatchResult) -> tuple[BatchResult, list[Shard]]:
        """Judge the failures of a batch.

        Returns:
            The batch, whose `raised` now holds just the runs that are given up; and the runs that raised an error
            but are to be tried again.
        """
        given_up = []
        retries = []
        for shard, cause in batch.raised:
            if _was_last_attempt(shard):
                given_up.append((shard, cause))
            else:
                retries.append(shard._replace(errors=shard.errors + 1))
        return self._review_losses(batch._replace(raised=given_up)), retries

    def has_given_up(self, cell: Cell) -> bool:
        """Tell whether so many runs of a cell have killed their workers that no more are tried."""
        return bool(self._given_up) and self._given_up[cell.id] >= _RUNS_TO_GIVE_UP_A_CELL

    def _review_losses(self, batch: BatchResult) -> BatchResult:
        """Give up at once on a run that lost a worker of its own, if its problem and algorithm are known to crash."""
        for shard, cause in batch.raised:
            if cause.startswith(DIED):
                self._crashing.add(_problem_and_algorithm(shard.cell))
                self._given_up[shard.cell.id] += 1
        if not self._crashing:
            return batch
        for cell, *_ in batch.finished:
            self._crashing.discard(_problem_and_algorithm(cell))
            self._given_up.pop(cell.id, None)
        unfinished = []
        raised = list(batch.raised)
        for shard in batch.unfinished:
            if shard.losses >= _MAX_LOSSES_IF_CRASHING and _problem_and_algorithm(shard.cell) in self._crashing:
                self._given_up[shard.cell.id] += 1
                raised += shard.failures(f"{DIED}.")
            else:
                unfinished.append(shard)
        return batch._replace(unfinished=unfinished, raised=raised)


def not_tried(shard: Shard) -> BatchResult:
    """Report some runs as failed, because their cell has been given up."""
    cause = f"Not tried, since every worker died that took one of {_RUNS_TO_GIVE_UP_A_CELL} runs like it."
    return BatchResult.without_rows(raised=shard.failures(cause))


def _was_last_attempt(shard: Shard) -> bool:
    return shard.errors + 1 >= MAX_ERRORS or shard.losses + 1 >= tasks.MAX_LOSSES


def _problem_and_algorithm(cell: Cell) -> tuple[str, str]:
    return cell.problem_key, cell.settings.algorithm
