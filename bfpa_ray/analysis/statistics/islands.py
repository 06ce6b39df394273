"""What the islands of many runs did: their diversity, the spread of the best solution, and users' own quantities."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.runs import Runs
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.runner.results.datasets import SCHEMAS, read_parts, rows_by_value

Pair = tuple[int, int]  # An instance and a setting.
_MOST_RUNS = 200  # Of each pair.


class Spread(NamedTuple):
    """How the best solution of each of some runs went through its islands."""

    delays: Floats  # By run and island: the iterations from its first finding until the island had it, or infinity.
    finders: Indices  # By run: the islands that found it by themselves.

    def takeover_times(self) -> Floats:
        """Return the iterations until every island had it, for the runs in which that happened."""
        times: Floats = self.delays.max(axis=1)
        return times[np.isfinite(times)]


def rows_by_pair(runs: Runs, pairs: Sequence[Pair], dataset: str) -> dict[Pair, pa.Table]:
    """Read a dataset's rows of the first replicates of some pairs. A pair that has none is left out."""
    replicates = runs.column("replicate")
    found = dict[Pair, list[pa.Table]]()
    firsts = {pair: sorted(runs.groups[pair], key=replicates.__getitem__)[:_MOST_RUNS] for pair in pairs}
    for number, folder in enumerate(runs.folders):
        wanted = [(row, at) for at, pair in enumerate(pairs) for row in firsts[pair] if runs.folder_of[row] == number]
        for part in read_parts(folder, dataset, SCHEMAS[dataset].names) if wanted else ():
            rows, owners = np.array(wanted).T
            places = pc.index_in(part["run_id"], runs.table["run_id"].take(rows).combine_chunks())
            part = part.filter(places.is_valid())
            places = places.drop_null().to_numpy()
            part = part.append_column("replicate", pa.array(replicates[rows][places]))
            for owner, own in rows_by_value(pa.array(owners[places])) if len(part) else ():
                found.setdefault(pairs[owner], []).append(part.take(own))
    return {pair: pa.concat_tables(found[pair]) for pair in pairs if pair in found}


def mean_by_iteration(rows: pa.Table, column: str) -> tuple[Floats, Floats]:
    """Average a column at each iteration that most of the runs have. The others are where single runs ended."""
    means = rows.group_by("iteration").aggregate([(column, "mean"), ("run_id", "count_distinct")]).sort_by("iteration")
    is_common = 2 * means["run_id_count_distinct"].to_numpy() > len(rows["run_id"].unique())
    return means["iteration"].to_numpy()[is_common], means[f"{column}_mean"].to_numpy()[is_common]


def last_of_each_run(rows: pa.Table, column: str) -> Floats:
    ordered = rows.sort_by("iteration").group_by("run_id", use_threads=False)
    return np.asarray(ordered.aggregate([(column, "last")])[f"{column}_last"].to_numpy())


def spread_of(rows: pa.Table) -> Spread:
    """Work out the spread from the rows of the `islands` dataset, for runs of one setting."""
    rows, count = rows.sort_by([("run_id", "ascending"), ("island", "ascending")]), len(rows["run_id"].unique())
    has_best = rows["has_best"].to_numpy().reshape(count, -1)
    iterations = np.where(has_best, rows["iteration"].to_numpy().reshape(count, -1), np.inf)
    finders = (has_best & rows["from_island"].is_null().to_numpy().reshape(count, -1)).sum(axis=1)
    first = iterations.min(axis=1, keepdims=True)
    return Spread(iterations - np.where(np.isfinite(first), first, 0), finders)
