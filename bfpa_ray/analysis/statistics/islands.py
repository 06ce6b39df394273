"""What the islands of many runs did: their diversity, the spread of the best solution, and users' own quantities."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.analysis.statistics.runs import InstanceAndSetting, Runs
from bfpa_ray.core.arrays import Floats, Indices
from bfpa_ray.runner.results.datasets import SCHEMAS, read_parts, rows_by_value

_MOST_RUNS = 200  # Of each pair of an instance and a setting.


class Spread(NamedTuple):
    """How the best solution of each of some runs went through its islands."""

    delays: Floats  # By run and island: the iterations from its first finding until the island had it, or infinity.
    finders: Indices  # By run: how many islands found it by themselves.

    def takeover_times(self) -> Floats:
        """Return the iterations until every island had it, for the runs in which that happened.

        Without any search, that is the migration interval, times the most steps from the finder to another island,
        times one more than `migration_delay`. Runs that ended sooner are left out, so a mean says little without their
        share.
        """
        times: Floats = self.delays.max(axis=1)
        return times[np.isfinite(times)]


def rows_by_pair(runs: Runs, pairs: Sequence[InstanceAndSetting], dataset: str) -> dict[InstanceAndSetting, pa.Table]:
    """Read a dataset's rows of the first replicates of some pairs. A pair that has none is left out.

    A dataset is one of the tables in a results folder, such as "diversity" or "islands".
    """
    if not pairs:
        return {}
    replicates = runs.column("replicate")
    groups = [runs.groups[pair] for pair in pairs]
    firsts = [rows[np.argsort(replicates[rows], kind="stable")][:_MOST_RUNS] for rows in groups]
    wanted = np.concatenate(firsts)
    pair_of = np.repeat(np.arange(len(pairs)), [len(rows) for rows in firsts])
    tables = defaultdict(list)
    for number, folder in enumerate(runs.folders):
        in_folder = np.flatnonzero(runs.folder_of[wanted] == number)
        if not len(in_folder):
            continue
        run_ids = runs.table["run_id"].take(wanted[in_folder]).combine_chunks()
        for table in read_parts(folder, dataset, SCHEMAS[dataset].names):
            matches = pc.index_in(table["run_id"], run_ids)
            places = in_folder[matches.drop_null().to_numpy()]  # Of each matching row's run, among the wanted ones.
            if not len(places):
                continue
            table = table.filter(matches.is_valid()).append_column("replicate", pa.array(replicates[wanted[places]]))
            for pair_number, rows in rows_by_value(pa.array(pair_of[places])):
                tables[pairs[pair_number]].append(table.take(rows))
    return {pair: pa.concat_tables(tables[pair]) for pair in pairs if pair in tables}


def mean_by_iteration(rows: pa.Table, column: str) -> tuple[Floats, Floats]:
    """Average a column at each iteration that most of the runs have. The others are where single runs ended."""
    means = rows.group_by("iteration").aggregate([(column, "mean"), ("run_id", "count_distinct")]).sort_by("iteration")
    is_common = 2 * means["run_id_count_distinct"].to_numpy() > len(rows["run_id"].unique())
    return means["iteration"].to_numpy()[is_common], means[f"{column}_mean"].to_numpy()[is_common]


def last_of_each_run(rows: pa.Table, column: str) -> Floats:
    """Return each run's value of a column at its last iteration."""
    ordered = rows.sort_by("iteration").group_by("run_id", use_threads=False)
    return np.asarray(ordered.aggregate([(column, "last")])[f"{column}_last"].to_numpy())


def spread_of(rows: pa.Table) -> Spread:
    """Work out the spread from the rows of the `islands` dataset, for runs of one setting."""
    rows = rows.sort_by([("run_id", "ascending"), ("island", "ascending")])
    runs = len(rows["run_id"].unique())

    def by_run_and_island(column: pa.ChunkedArray) -> np.ndarray:
        return column.to_numpy().reshape(runs, -1)

    has_best = by_run_and_island(rows["has_best"])
    found_it_alone = has_best & by_run_and_island(rows["from_island"].is_null())
    iterations = np.where(has_best, by_run_and_island(rows["iteration"]), np.inf)
    first = iterations.min(axis=1, keepdims=True)
    delays = iterations - np.where(np.isfinite(first), first, 0)
    return Spread(delays, finders=found_it_alone.sum(axis=1))
