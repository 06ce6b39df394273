"""Which rows of which parts go into a merged folder. It holds a few bytes for each run."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.arrays import Indices, Mask
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import InputError, counted, quoted
from bfpa_ray.runner.experiment.cell import cell_and_replicate
from bfpa_ray.runner.results.added_columns import AddedColumns
from bfpa_ray.runner.results.datasets import StoredPart, rows_by_value
from bfpa_ray.runner.results.schema import BESIDE_RUNS
from bfpa_ray.runner.results.selection import Selection

_REPLICATE_BITS = 32
_NO_PART = -1

log = logger(__name__)


class Merged(NamedTuple):
    runs: int
    repeated: int  # The further copies of runs, which were dropped.
    left_out: int  # The rows that the selection did not choose.


class MergeIndex:
    """Keeps one copy of each chosen run, and gives it the logs and added values that only its other copies have.

    Under a time limit, two copies are two different searches. Neither then gets anything of the other's.
    """

    def __init__(self, parts: list[StoredPart], selection: Selection, labels: dict[str, str]) -> None:
        self._parts = parts
        self._added = AddedColumns(parts)
        self._cells: dict[str, int] = {}
        self._chosen: list[Mask] = []
        keys = [np.zeros(0, np.int64)]
        for part in parts:
            runs = part.read("runs", sorted({"cell", "replicate", *(selection.columns() if selection else ())}))
            self._chosen.append(selection.matches(runs, labels))
            keys.append(self._keys_of(runs)[self._chosen[-1]])
        self._keys, copies = np.unique(np.concatenate(keys), return_counts=True)
        chosen = int(copies.sum())
        self.merged = Merged(len(self._keys), chosen - len(self._keys), sum(map(len, self._chosen)) - chosen)
        # A repeated run is known by its *place* among these keys.
        self._repeated = self._keys[copies > 1]
        self._lenders = {dataset: np.full(len(self._repeated), _NO_PART, np.int32) for dataset in BESIDE_RUNS}
        self._added_values: dict[str, dict[int, Any]] = {}  # By column and place.
        if self.merged.repeated:
            self._drop_copies()

    def has(self, run_id: str) -> bool:
        cell, replicate = cell_and_replicate(run_id)
        key = self._cells.get(cell, -1) << _REPLICATE_BITS | replicate
        return key in self._keys[np.searchsorted(self._keys, key) :][:1]

    def kept_parts(self) -> list[int]:
        return [number for number, chosen in enumerate(self._chosen) if chosen.any()]

    def tables_of(self, number: int) -> Iterator[tuple[str, pa.Table]]:
        """Read what is kept of a part, in each dataset that has any of it, and in the order of writing."""
        part = self._parts[number]
        runs = self._added.read(part, "runs").filter(self._chosen[number])
        rows, places = self._repeated_among(runs)
        repeated_ids = runs["run_id"].take(rows)
        for dataset in BESIDE_RUNS:
            tables = [self._rows_of(part, dataset, runs["run_id"])]
            lenders = self._lenders[dataset][places]
            lacks = (lenders != _NO_PART) & ~pc.is_in(repeated_ids, tables[0]["run_id"].unique()).to_numpy()
            for lender in np.unique(lenders[lacks]):
                lacking = repeated_ids.filter(lacks & (lenders == lender))
                tables.append(self._rows_of(self._parts[lender], dataset, lacking))
            if any(map(len, tables)):
                yield dataset, pa.concat_tables(tables)
        for name, by_place in self._added_values.items():
            values = runs[name].to_pylist()
            for row, place in zip(rows.tolist(), places.tolist(), strict=True):
                values[row] = by_place.get(place, values[row])
            runs = runs.set_column(runs.column_names.index(name), name, pa.array(values, runs[name].type))
        yield "runs", runs

    def _rows_of(self, part: StoredPart, dataset: str, run_ids: pa.ChunkedArray) -> pa.Table:
        rows = self._added.read(part, dataset)
        is_kept = pc.is_in(rows["run_id"], run_ids.combine_chunks())
        return rows if pc.all(is_kept).as_py() else rows.filter(is_kept)

    def _keys_of(self, runs: pa.Table) -> Indices:
        """Give each run a number that stands for its run_id."""
        cells = runs["cell"].combine_chunks().dictionary_encode()
        codes = [self._cells.setdefault(cell, len(self._cells)) for cell in cells.dictionary.to_pylist()]
        return np.array(codes, np.int64)[cells.indices.to_numpy()] << _REPLICATE_BITS | runs["replicate"].to_numpy()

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
        most = np.full(count, -1, np.int32)
        kept_part = np.zeros(count, np.int32)
        kept_row = np.zeros(count, np.int32)
        first_costs = np.full(count, np.nan)
        differs = np.zeros(count, bool)
        for number, (part, chosen) in enumerate(zip(self._parts, self._chosen, strict=True)):
            runs = self._added.read(part, "runs")
            rows, places = self._repeated_among(runs)
            places = places[chosen[rows]]
            rows = rows[chosen[rows]]
            if not len(rows):
                continue
            runs = runs.take(rows)
            is_timed = _has_time_limit(runs)
            costs = runs["cost"].to_numpy()
            first_costs[places] = np.where(most[places] < 0, costs, first_costs[places])
            is_other = costs != first_costs[places]
            if (is_other & ~is_timed).any():
                raise _two_costs(runs.filter(is_other & ~is_timed))
            differs[places] |= is_other
            richness = self._note_extras(number, runs, places, is_timed)
            is_better = richness > most[places]
            most[places[is_better]] = richness[is_better]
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
        """Note what a part's copies of repeated runs can lend to others, and count that for each."""
        part = self._parts[number]
        richness = np.zeros(len(runs), np.int64)
        for dataset, lenders in self._lenders.items():
            has_rows = pc.is_in(runs["run_id"], part.read(dataset, ["run_id"])["run_id"].unique()).to_numpy()
            lenders[places[has_rows & ~is_timed & (lenders[places] == _NO_PART)]] = number
            richness += has_rows * (1 + len(self._added.names_in(part, dataset)))
        for name in self._added.names_in(part, "runs"):
            has_value = runs[name].is_valid().to_numpy()
            richness += has_value
            by_place = self._added_values.setdefault(name, {})
            values = runs[name].to_pylist()
            for row in np.flatnonzero(has_value & ~is_timed).tolist():
                # As text, so that NaN equals itself.
                if repr(by_place.setdefault(int(places[row]), values[row])) != repr(values[row]):
                    raise InputError(
                        f"{part.files['runs']}: the added column {quoted(name)} has another value for run "
                        f"{runs['run_id'][row]} than in another folder. Rename it in one of them."
                    )
        return richness


def _has_time_limit(runs: pa.Table) -> Mask:
    is_timed = np.zeros(len(runs), bool)
    for settings, rows in rows_by_value(runs["settings"]):
        is_timed[rows] = json.loads(settings).get("time_limit") is not None
    return is_timed


def _two_costs(runs: pa.Table) -> InputError:
    return InputError(
        f"Run {runs['run_id'][0]} of {quoted(runs['instance'][0])} has different costs in two folders, and no time "
        "limit. So its objective or algorithm is noisy, or changed while its version did not. Keep those folders "
        "apart, or leave such runs out with --where."
    )
