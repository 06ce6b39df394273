"""Blocks: work whose runs a worker chooses as it goes, from the results of the earlier ones.

A study sends its short trials in blocks. The driver then pays once for a block, and not for each instance and stage of
each trial.
"""

from collections.abc import Callable
from typing import Any, Protocol

from bfpa_ray.runner.runtime.batch import Batch
from bfpa_ray.search.problem import Problem


class Block(Protocol):
    """Some work for one worker. It travels as a plain pickle.

    Attributes:
        problem_keys: The hash and name of each problem that it runs, as one string.
        least_runs: How many runs it has at least.
    """

    problem_keys: list[str]
    least_runs: int

    def carry_out(self, batch: Batch, problem_of: Callable[[str], Problem]) -> Any:
        """Have `batch` do the runs, and return an answer for the driver. `problem_of` takes a problem's key."""


class BlockSource(Protocol):
    """Where a driver gets blocks. They are cut only when a worker has room, so that they are as large as can be."""

    def runs_waiting(self) -> int:
        """Count the runs that the work which is yet to be taken has at least."""

    def take(self) -> Block:
        """Cut the next block. Some runs must be waiting."""
