"""Reading the traces of chosen runs, one stored file at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.runner.results.datasets import read_parts


class TracePart(NamedTuple):
    """The rows that one file of traces has for the runs that were asked for.

    Attributes:
        table: The columns that were asked for, and the evaluations of each row's own island.
        run: For each row, the place of its run among those that were asked for.
        evaluations: For each row, the evaluations of all the run's islands, taking them to keep in step.
    """

    table: pa.Table
    run: Indices
    evaluations: Indices

    def is_spaced(self) -> Mask:
        """Tell for each row whether it is of a spaced trace, and not of a log of improvements.

        A spaced trace has rows at set iterations. Only those record the diversity, so the table needs that column.
        """
        return self.table["diversity"].is_valid().to_numpy()


def read_traces(runs: Runs, rows: Indices, columns: Sequence[str]) -> Iterator[TracePart]:
    """Read some columns of the traces of the runs with these row numbers."""
    for number, folder in enumerate(runs.folders):
        in_folder = np.flatnonzero(runs.folder_of[rows] == number)
        if not len(in_folder):
            continue
        run_ids = runs.table["run_id"].take(rows[in_folder]).combine_chunks()
        for table in read_parts(folder, "traces", ["run_id", "evaluations", *columns]):
            places = _places_among(run_ids, table["run_id"])
            is_wanted = places >= 0
            table = table.drop_columns("run_id").filter(is_wanted)
            run = in_folder[places[is_wanted]]
            of_all_islands = table["evaluations"].to_numpy() * runs.column("islands")[rows[run]]
            evaluations = np.minimum(of_all_islands, runs.column("evaluations")[rows[run]])
            yield TracePart(table, run, evaluations.astype(np.int64))


def _places_among(wanted_ids: pa.Array, run_ids: pa.ChunkedArray) -> Indices:
    """Return the place of each of a file's run ids among the wanted ones, or -1."""
    coded = run_ids.combine_chunks().dictionary_encode()
    # A file has few runs beside all that are wanted, so it is the one to look things up in.
    codes = pc.index_in(wanted_ids, coded.dictionary)
    place_of_code = np.full(len(coded.dictionary), -1)
    place_of_code[codes.drop_null().to_numpy()] = np.flatnonzero(codes.is_valid().to_numpy(zero_copy_only=False))
    return place_of_code[coded.indices.to_numpy()]
