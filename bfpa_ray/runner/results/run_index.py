"""Which runs a folder has."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Indices
from bfpa_ray.core.files import StoragePath
from bfpa_ray.runner.experiment.cell import CELL_ID, CellIds
from bfpa_ray.runner.results.datasets import read_parts

_REPLICATE_BITS = 32


def coded_cells(runs: pa.Table) -> tuple[CellIds, Indices]:
    """Return the distinct cells of some runs, and for each run the place of its cell among those."""
    column = runs["cell"].combine_chunks().dictionary_encode()
    return column.dictionary.to_numpy(zero_copy_only=False).astype(CELL_ID), column.indices.to_numpy()


class RunIndex:
    """The stored runs as one sorted number each: the cell's place among the sorted ids, above the replicate."""

    def __init__(self, parts: Iterable[pa.Table] = ()) -> None:
        read = [(*coded_cells(runs), runs["replicate"].to_numpy().astype(np.int32)) for runs in parts if len(runs)]
        self._ids = np.unique(np.concatenate([np.zeros(0, CELL_ID), *(ids for ids, _, _ in read)]))
        keys = [(np.searchsorted(self._ids, ids) << _REPLICATE_BITS)[codes] | numbers for ids, codes, numbers in read]
        self._keys = np.concatenate([np.zeros(0, np.int64), *keys])
        self._keys.sort()
        self._keys = np.delete(self._keys, np.flatnonzero(self._keys[1:] == self._keys[:-1]))

    @classmethod
    def of(cls, folder: StoragePath) -> "RunIndex":
        return cls(read_parts(folder, "runs", ["cell", "replicate"]))

    def counts(self, cell_ids: CellIds, replicates: int) -> Indices:
        """Count how many of its first `replicates` each cell has."""
        if not len(self._ids):
            return np.zeros(len(cell_ids), np.int64)
        places = np.searchsorted(self._ids, cell_ids)
        first = places << _REPLICATE_BITS
        counts = np.searchsorted(self._keys, first + replicates) - np.searchsorted(self._keys, first)
        return np.where(self._ids.take(places, mode="clip") == cell_ids, counts, 0)

    def replicates_of(self, cell_id: str) -> Indices:
        place = int(self._ids.searchsorted(cell_id.encode())) if len(self._ids) else 0
        if place == len(self._ids) or self._ids.item(place) != cell_id.encode():
            return self._keys[:0]
        start, end = self._keys.searchsorted([place << _REPLICATE_BITS, (place + 1) << _REPLICATE_BITS])
        return self._keys[start:end] - (place << _REPLICATE_BITS)

    def missing(self, cell_id: str, replicates: range) -> Sequence[int]:
        if not len(stored := self.replicates_of(cell_id)):
            return replicates
        is_missing = np.ones(replicates.stop, bool)
        is_missing[: replicates.start] = is_missing[stored[stored < replicates.stop]] = False
        return np.flatnonzero(is_missing).tolist()
