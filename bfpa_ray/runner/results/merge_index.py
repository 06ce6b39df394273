"""Which rows of which parts go into a merged folder. It holds a few bytes for each run.

A *part* is some runs, with a Parquet file of one name in each dataset, such as `runs` or `traces`.
A run's *logs* are its rows in the datasets other than `runs`. *Added* columns are those that users have put into the
files. A *cell* is an instance with a setting and a seed.
"""

import json
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.wording import counted, quoted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.results.added_columns import AddedColumns
from bfpa_ray.runner.results.datasets import StoredPart, rows_by_value
from bfpa_ray.runner.results.schema import LOG_DATASETS
from bfpa_ray.runner.results.selection import Selection
from bfpa_ray.runner.results.sweep_runs import SweepRuns

_REPLICATE_BITS = 32
_NO_PART = -1

log = logging.getLogger(__name__)


class Merged(NamedTuple):
    """The counts of a merge."""

    runs: int
    repeated: int  # The further copies of runs, which were dropped.
    left_out: int  # The rows that the selection did not choose, and those of studies.


class MergeIndex:
    """Keeps one copy of each chosen run, and gives it the logs and added values that only its other copies have.

    Under a time limit, two copies are two different searches. Neither then gets anything of the other's.

    A run's *key* is one number for its cell and its replicate. A repeated run's *place* is its index among the sorted
    keys of the repeated runs. A *lender* is the number of a part that has a log of a repeated run.
    """

    def __init__(
        self, folders: dict[SweepRuns, list[StoredPart]], selection: Selection, labels: dict[str, str]
    ) -> None:
        """Index the parts of some folders, each of which is given by what tells its sweep's runs from a study's."""
        self._parts = [part for parts in folders.values() for part in parts]
        self._added = AddedColumns(self._parts)
        self._cell_numbers: dict[str, int] = {}
        self._chosen: list[Mask] = []  # For each part, which of its runs go into the merged folder.
        columns = sorted({"cell", "replicate", *(selection.columns() if selection else ())})
        keys = [np.zeros(0, np.int64)]
        for sweep_runs, parts in folders.items():
            for part in parts:
                runs = part.read("runs", columns)
                is_chosen = selection.matches(runs, labels) & sweep_runs.includes(runs)
                self._chosen.append(is_chosen)
                keys.append(self._keys_of(runs)[is_chosen])
        self._keys, copies = np.unique(np.concatenate(keys), return_counts=True)
        all_rows = sum(map(len, self._chosen))
        chosen_rows = int(copies.sum())
        distinct_runs = len(self._keys)
        self.merged = Merged(distinct_runs, repeated=chosen_rows - distinct_runs, left_out=all_rows - chosen_rows)
        self._repeated = self._keys[copies > 1]
        self._lenders = {dataset: np.full(len(self._repeated), _NO_PART, np.int32) for dataset in LOG_DATASETS}
        self._added_values: dict[str, dict[int, Any]] = {}  # By column and place.
        if self.merged.repeated:
            self._drop_copies()

    def has(self, run_id: str) -> bool:
        """Tell whether a run goes into the merged folder."""
        cell, replicate = cell_and_replicate(run_id)
        if cell not in self._cell_numbers:
            return False
        key = self._cell_numbers[cell] << _REPLICATE_BITS | replicate
        index = np.searchsorted(self._keys, key)
        return bool(index < len(self._keys) and self._keys[index] == key)

    def chosen_parts(self) -> list[int]:
        """List the numbers of the parts of which any run is kept."""
        return [number for number, chosen in enumerate(self._chosen) if chosen.any()]

    def tables_of(self, number: int) -> Iterator[tuple[str, pa.Table]]:
        """Read what is kept of a part, in each dataset that has any of it, and in the order of writing."""
        part = self._parts[number]
        runs = self._added.read(part, "runs").filter(self._chosen[number])
        rows, places = self._repeated_among(runs)
        repeated_ids = runs["run_id"].take(rows)
        for dataset in LOG_DATASETS:
            logs = self._rows_of(part, dataset, runs["run_id"])
            tables = [logs, *self._borrowed_logs(dataset, logs, repeated_ids, places)]
            if any(map(len, tables)):
                yield dataset, pa.concat_tables(tables)
        yield "runs", self._with_added_values(runs, rows, places)

    def _borrowed_logs(
        self, dataset: str, logs: pa.Table, repeated_ids: pa.ChunkedArray, places: Indices
    ) -> Iterator[pa.Table]:
        """Read from other parts the rows of those repeated runs that `logs` lacks."""
        lenders = self._lenders[dataset][places]
        has_rows = pc.is_in(repeated_ids, logs["run_id"].unique()).to_numpy()
        borrows = (lenders != _NO_PART) & ~has_rows
        for lender in np.unique(lenders[borrows]):
            run_ids = repeated_ids.filter(borrows & (lenders == lender))
            yield self._rows_of(self._parts[lender], dataset, run_ids)

    def _with_added_values(self, runs: pa.Table, rows: Indices, places: Indices) -> pa.Table:
        """Give the repeated runs, which are at `rows`, the values that any of their copies has in added columns."""
        for name, by_place in self._added_values.items():
            values = runs[name].to_pylist()
            for row, place in zip(rows.tolist(), places.tolist(), strict=True):
                values[row] = by_place.get(place, values[row])
            runs = runs.set_column(runs.column_names.index(name), name, pa.array(values, runs[name].type))
        return runs

    def _rows_of(self, part: StoredPart, dataset: str, run_ids: pa.ChunkedArray) -> pa.Table:
        rows = self._added.read(part, dataset)
        is_kept = pc.is_in(rows["run_id"], run_ids.combine_chunks())
        return rows if pc.all(is_kept).as_py() else rows.filter(is_kept)

    def _keys_of(self, runs: pa.Table) -> Indices:
        """Give each run a number that stands for its run_id."""
        cells = runs["cell"].combine_chunks().dictionary_encode()
        known = self._cell_numbers
        numbers = np.array([known.setdefault(cell, len(known)) for cell in cells.dictionary.to_pylist()], np.int64)
        return numbers[cells.indices.to_numpy()] << _REPLICATE_BITS | runs["replicate"].to_numpy()

    def _repeated_among(self, runs: pa.Table) -> tuple[Indices, Indices]:
        """Return the rows of those runs that are repeated, and their places."""
        if not len(self._repeated):
            return self._repeated, self._repeated
        keys = self._keys_of(runs)
        places = np.searchsorted(self._repeated, keys).clip(max=len(self._repeated) - 1)
        rows = np.flatnonzero(self._repeated[places] == keys)
        return rows, places[rows]

    def _drop_copies(self) -> None:
        """Keep one copy of each repeated run: the first of those that have the most logs and added columns."""
        count = len(self._repeated)
        most_extras = np.full(count, -1, np.int32)  # Below zero until a run's first copy is met.
        kept_part = np.zeros(count, np.int32)
        kept_row = np.zeros(count, np.int32)
        first_costs = np.full(count, np.nan)
        differs = np.zeros(count, bool)
        for number, (part, chosen) in enumerate(zip(self._parts, self._chosen, strict=True)):
            runs = self._added.read(part, "runs")
            rows, places = self._repeated_among(runs)
            is_chosen = chosen[rows]
            rows = rows[is_chosen]
            places = places[is_chosen]
            if not len(rows):
                continue
            runs = runs.take(rows)
            is_timed = _has_time_limit(runs)
            costs = runs["cost"].to_numpy()
            first_costs[places] = np.where(most_extras[places] < 0, costs, first_costs[places])
            has_other_cost = costs != first_costs[places]
            is_unexplained = has_other_cost & ~is_timed
            if is_unexplained.any():
                raise _two_costs(runs.filter(is_unexplained))
            differs[places] |= has_other_cost
            extras = self._note_extras(number, runs, places, is_timed)
            is_better = extras > most_extras[places]
            most_extras[places[is_better]] = extras[is_better]
            kept_part[places[is_better]] = number
            kept_row[places[is_better]] = rows[is_better]
            chosen[rows] = False
        for number, chosen in enumerate(self._chosen):
            chosen[kept_row[kept_part == number]] = True
        if differs.any():
            log.warning(
                "The copies of %s have different costs, since they had a time limit. One copy of each is kept, by "
                "the order of the folders and not by its cost.",
                counted(int(differs.sum()), "run"),
            )

    def _note_extras(self, number: int, runs: pa.Table, places: Indices, is_timed: Mask) -> Indices:
        """Note the logs and added values that a part's copies of repeated runs can lend, and count them for each."""
        part = self._parts[number]
        extras = np.zeros(len(runs), np.int64)
        for dataset, lenders in self._lenders.items():
            logged_ids = part.read(dataset, ["run_id"])["run_id"].unique()
            has_rows = pc.is_in(runs["run_id"], logged_ids).to_numpy()
            is_first_lender = has_rows & ~is_timed & (lenders[places] == _NO_PART)
            lenders[places[is_first_lender]] = number
            extras += has_rows * (1 + len(self._added.names_in(part, dataset)))
        for name in self._added.names_in(part, "runs"):
            has_value = runs[name].is_valid().to_numpy()
            extras += has_value
            by_place = self._added_values.setdefault(name, {})
            values = runs[name].to_pylist()
            for row in np.flatnonzero(has_value & ~is_timed).tolist():
                first_value = by_place.setdefault(int(places[row]), values[row])
                if repr(first_value) != repr(values[row]):  # As text, so that NaN equals itself.
                    raise InputError(
                        f"{part.files['runs']}: the added column {quoted(name)} has another value for run "
                        f"{runs['run_id'][row]} than in another folder. Rename it in one of them."
                    )
        return extras


def _has_time_limit(runs: pa.Table) -> Mask:
    is_timed = np.zeros(len(runs), bool)
    for settings, rows in rows_by_value(runs["settings"]):
        is_timed[rows] = json.loads(settings).get("time_limit") is not None
    return is_timed


def _two_costs(runs: pa.Table) -> InputError:
    return InputError(
        f"Run {runs['run_id'][0]} of {quoted(runs['instance'][0])} has different costs in two folders, and no time "
        "limit. So its objective or algorithm is noisy, or changed while its version did not. Keep those folders "
        f"apart, or leave such runs out with {spell('where')}."
    )
