"""The numbers by which a study scores its runs, kept in memory so that each run is done only once.

A *cell* is an instance with a setting and a seed. A *row* is the bytes of one run's cost and counts of work.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.runner.results.datasets import rows_by_value
from bfpa_ray.runner.results.records import SCORED_COLUMNS
from bfpa_ray.tuning.trial_runs import ROW_BYTES

_FAILED_ROW = np.full(len(SCORED_COLUMNS), np.nan).tobytes()


class CellRows:
    """The rows of one cell, which may come in any order.

    Attributes:
        content: The rows of the first replicates, up to one that is missing.
        asked: How many replicates have been asked for.
    """

    __slots__ = ("_early", "asked", "content")

    def __init__(self) -> None:
        self.asked = 0
        self.content = b""
        self._early: dict[int, bytes] | None = None  # The rows that came before an earlier replicate's.

    def count(self) -> int:
        """Count the replicates up to the first that is missing."""
        return len(self.content) // ROW_BYTES

    def add(self, replicates: Sequence[int], content: bytes) -> None:
        """Take the rows of some replicates, which are in ascending order. A row that it has already stays as it is."""
        have = self.count()
        if not self._early and replicates[0] == have and replicates[-1] == have + len(replicates) - 1:
            self.content += content
            return
        early = self._early = self._early or {}
        for place, replicate in enumerate(replicates):
            if replicate >= have:
                early.setdefault(replicate, content[place * ROW_BYTES : (place + 1) * ROW_BYTES])
        rows = [self.content]
        while have in early:
            rows.append(early.pop(have))
            have += 1
        self.content = b"".join(rows)

    def ask(self, replicates: int) -> Sequence[int]:
        """Note that the first so many replicates are wanted. List those that are neither there nor on their way."""
        new = range(max(self.asked, self.count()), replicates)
        self.asked = max(self.asked, replicates)
        return [replicate for replicate in new if replicate not in self._early] if self._early else new


class RunCache(defaultdict[str, CellRows]):
    """The rows of each cell, by its id.

    Attributes:
        errors: By cell and replicate, what each failed run raised. Its row is all NaN.
        arrived: The cells that have got a row since the reader last emptied this set.
    """

    def __init__(self) -> None:
        super().__init__(CellRows)
        self.errors: dict[str, dict[int, str]] = {}
        self.arrived: set[str] = set()

    def load(self, runs: pa.Table) -> None:
        """Take stored runs, which have a cell, a replicate and the scored columns."""
        runs = runs.sort_by("replicate")
        replicates = runs["replicate"].to_numpy()
        values = np.column_stack([runs[name].to_numpy() for name in SCORED_COLUMNS]).astype(float)
        for cell_id, rows in rows_by_value(runs["cell"]):
            self[cell_id].add(replicates[rows].tolist(), values[rows].tobytes())

    def add(self, cell_id: str, replicates: Sequence[int], content: bytes) -> None:
        self[cell_id].add(replicates, content)
        self.arrived.add(cell_id)

    def add_failure(self, cell_id: str, replicate: int, error: str) -> None:
        self.errors.setdefault(cell_id, {})[replicate] = error
        self.add(cell_id, [replicate], _FAILED_ROW)

    def forget_requests(self) -> None:
        """Count as asked for only what has come."""
        for rows in self.values():
            rows.asked = min(rows.asked, rows.count())
