"""Which runs a folder has.

A *cell* is an instance with a setting and a seed.
"""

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
    """The runs that a folder has, as a sorted array with one key for each.

    A key's high bits are the place of the run's cell among the sorted ids, and its low bits are the replicate.
    """

    def __init__(self, parts: Iterable[pa.Table] = ()) -> None:
        coded_parts = []
        for runs in parts:
            if len(runs):
                ids, codes = coded_cells(runs)
                coded_parts.append((ids, codes, runs["replicate"].to_numpy().astype(np.int32)))
        self._ids = np.unique(np.concatenate([np.zeros(0, CELL_ID), *(ids for ids, _, _ in coded_parts)]))
        keys = [np.zeros(0, np.int64)]
        for ids, codes, replicates in coded_parts:
            first_keys = np.searchsorted(self._ids, ids) << _REPLICATE_BITS
            keys.append(first_keys[codes] | replicates)
        self._keys = np.concatenate(keys)
        self._keys.sort()
        repeats = np.flatnonzero(self._keys[1:] == self._keys[:-1])
        self._keys = np.delete(self._keys, repeats)

    @classmethod
    def of(cls, folder: StoragePath) -> "RunIndex":
        """Index the runs of a folder, also those that are pending."""
        return cls(read_parts(folder, "runs", ["cell", "replicate"]))

    def counts(self, cell_ids: CellIds, replicates: int) -> Indices:
        """Count how many of its first `replicates` each cell has."""
        if not len(self._ids):
            return np.zeros(len(cell_ids), np.int64)
        places = np.searchsorted(self._ids, cell_ids)
        first_keys = places << _REPLICATE_BITS
        counts = np.searchsorted(self._keys, first_keys + replicates) - np.searchsorted(self._keys, first_keys)
        is_stored = self._ids.take(places, mode="clip") == cell_ids
        return np.where(is_stored, counts, 0)

    def replicates_of(self, cell_id: str) -> Indices:
        """Return the stored replicates of a cell, in order."""
        place = int(self._ids.searchsorted(cell_id.encode())) if len(self._ids) else 0
        if place == len(self._ids) or self._ids.item(place) != cell_id.encode():
            return self._keys[:0]
        first_key = place << _REPLICATE_BITS
        start, end = self._keys.searchsorted([first_key, (place + 1) << _REPLICATE_BITS])
        return self._keys[start:end] - first_key

    def missing(self, cell_id: str, replicates: range) -> Sequence[int]:
        """List those of some replicates of a cell that are not stored."""
        stored = self.replicates_of(cell_id)
        if not len(stored):
            return replicates
        is_missing = np.ones(replicates.stop, bool)
        is_missing[: replicates.start] = False
        is_missing[stored[stored < replicates.stop]] = False
        return np.flatnonzero(is_missing).tolist()
