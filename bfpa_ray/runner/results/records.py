"""Finished runs as Arrow batches. Workers build them, so that the driver has only to write.

A *cell* is an instance with a setting and a seed. An *archipelago* is what all the runs of a cell have in common.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from bfpa_ray.core.arrays import Floats
from bfpa_ray.runner.experiment.cell import Cell, settings_json
from bfpa_ray.runner.experiment.options import WhatToStore
from bfpa_ray.runner.results.encoding import Encoded, encode
from bfpa_ray.runner.results.schema import (
    ASSIGNMENTS,
    DIVERSITY,
    ISLANDS,
    MIGRATIONS,
    POPULATIONS,
    QUANTITIES,
    RUNS,
    TRACES,
)
from bfpa_ray.search.algorithms.registry import name_in
from bfpa_ray.search.algorithms.state import FOUND_HERE, TRACE_COLUMNS, Island
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.islands.archipelago import Archipelago
from bfpa_ray.search.islands.outcome import Outcome, decoded_members, outcome_of
from bfpa_ray.search.islands.run import Run
from bfpa_ray.search.islands.snapshot import Snapshot
from bfpa_ray.search.problem import Problem

# All that a study knows of a run, and so all that it can score.
# Seconds stay out, since they would make its trials depend on the machine.
SCORED_COLUMNS = (
    "cost",
    "iterations",
    "evaluations",
    "moves",
    "iterations_to_best",
    "evaluations_to_best",
    "moves_to_best",
)
_THIN_TRACE_STRIDE = 4
# The parameters that have a column, with its types. A user's algorithm may have one of that name and another type.
_PARAMETER_COLUMNS = {
    "p": (int, float),
    "xover_prob": (int, float),
    "phi": (int, float),
    "step_size": (int, float),
    "schedule": (str,),
}
_ISLAND_COLUMNS = ("islands", "topology", "migration_interval", "migrants")


class Recorder:
    """Collects the rows that a batch of finished runs has in each dataset.

    The search always minimises, so its costs are multiplied by a `sign` to give those of the user's problem.
    """

    def __init__(self, to_store: WhatToStore) -> None:
        self._to_store = to_store
        self._members: list[dict[str, Any]] = []
        self._runs: list[dict[str, Any]] = []
        self._assignments: list[dict[str, Any]] = []
        self._traces: list[tuple[str, Floats]] = []
        self._migrations: list[tuple[str, Floats]] = []
        self._diversity_rows: list[tuple[str, Floats]] = []
        self._islands: list[tuple[str, Floats]] = []
        self._quantities: list[pa.RecordBatch] = []
        self._cell_columns: dict[str, dict[str, Any]] = {}  # By cell, what all its runs share.

    def add(self, cell: Cell, replicate: int, run: Run) -> Outcome:
        """Record a finished run, and return its outcome."""
        archipelago = run.archipelago
        problem = archipelago.problem
        snapshot = run.snapshot
        run_id = cell.run_id(replicate)
        run.close_traces()
        outcome = outcome_of(snapshot, problem)
        gap = problem.goal.gap(outcome.cost, problem.maximize) if problem.goal else None
        if cell.id not in self._cell_columns:
            self._cell_columns[cell.id] = _columns_of_cell(cell, archipelago)
        run_columns = {"run_id": run_id, "replicate": replicate, "gap": gap, "hit": None if gap is None else gap <= 0}
        self._runs.append(self._cell_columns[cell.id] | outcome._asdict() | run_columns)
        assignment = problem.assignment_to_keep(outcome.solution)
        if assignment is not None:
            self._assignments.append({"run_id": run_id, "sites": assignment})  # The site of each customer.

        sign = -1.0 if problem.maximize else 1.0
        for number, island in sorted(snapshot.islands.items()):
            if self._to_store.traces != "none":
                rows = _trace_rows(island, thin=self._to_store.traces == "thin")
                self._traces.append((run_id, _stored_trace(rows, number, sign)))
                if rows.shape[1] > len(TRACE_COLUMNS) and not island.logs_improvements():
                    self._quantities += _quantity_rows(rows, run_id, number, archipelago.engine(number).quantities)
            if self._to_store.populations:
                self._members += _member_rows(island, run_id, number, problem)
        if snapshot.state.migrations:
            # Its columns are iteration, from_island, to_island, cost and accepted.
            self._migrations.append((run_id, snapshot.state.migration_log() * (1, 1, 1, sign, 1)))
        if archipelago.log_islands and snapshot.state.diversity_rows:
            self._diversity_rows.append((run_id, np.array(snapshot.state.diversity_rows)[:, 1:]))
            self._islands.append((run_id, _island_rows(snapshot, sign)))
        return outcome

    def encode(self) -> Encoded:
        """Encode the rows of all the runs that were added."""
        if not self._runs:
            return {}
        batches = {"runs": pa.RecordBatch.from_pylist(self._runs, RUNS)}
        if self._traces:
            batches["traces"] = _stack(self._traces, TRACES)
        if self._migrations:
            batches["migrations"] = _stack(self._migrations, MIGRATIONS)
        if self._diversity_rows:
            batches["diversity"] = _stack(self._diversity_rows, DIVERSITY)
            batches["islands"] = _stack(self._islands, ISLANDS)
        if self._quantities:
            batches["quantities"] = pa.concat_batches(self._quantities)
        if self._members:
            batches["populations"] = pa.RecordBatch.from_pylist(self._members, POPULATIONS)
        if self._assignments:
            batches["assignments"] = pa.RecordBatch.from_pylist(self._assignments, ASSIGNMENTS)
        return encode(batches)

    def run_count(self) -> int:
        return len(self._runs)

    def scored_columns(self, first: int = 0) -> bytes:
        """Return the SCORED_COLUMNS as a row of floats for each run from the `first` on, in the order of adding."""
        return np.array([[run[name] for name in SCORED_COLUMNS] for run in self._runs[first:]], float).tobytes()


def _trace_rows(island: Island, thin: bool) -> Floats:
    """Return an island's trace. Its TRACE_COLUMNS are iteration, evaluations, best, mean and diversity."""
    rows = island.trace[: island.status["trace_rows"][0]]
    if island.logs_improvements():
        return rows[:, : len(TRACE_COLUMNS)] * (1, 1, 1, np.nan, np.nan)  # The population is not looked at.
    return np.concatenate([rows[:-1:_THIN_TRACE_STRIDE], rows[-1:]]) if thin else rows


def _stored_trace(rows: Floats, island: int, sign: float) -> Floats:
    """Lay out an island's trace as the columns of TRACES that follow run_id."""
    trace = np.empty((len(rows), len(TRACES) - 1))
    trace[:, 0] = island
    trace[:, 1:] = rows[:, : len(TRACE_COLUMNS)] * (1, 1, sign, sign, 1)
    return trace


def _quantity_rows(rows: Floats, run_id: str, island: int, names: tuple[str, ...]) -> Iterator[pa.RecordBatch]:
    """Make a batch for each quantity that an algorithm records. Those are the further columns of its trace."""
    run_ids = pa.repeat(run_id, len(rows))
    islands = pa.repeat(island, len(rows))
    iterations = rows[:, 0].astype(np.int64)
    for name, values in zip(names, rows[:, len(TRACE_COLUMNS) :].T, strict=False):
        yield pa.record_batch([run_ids, islands, iterations, pa.repeat(name, len(rows)), values], schema=QUANTITIES)


def _island_rows(snapshot: Snapshot, sign: float) -> Floats:
    """Say when and whence each island got its best solution. An arrival has the iteration after which it came."""
    statuses = np.concatenate([island.status for _, island in sorted(snapshot.islands.items())])
    has_arrived = statuses["best_from"] != FOUND_HERE
    iterations = statuses["best_iteration"] - has_arrived
    senders = np.where(has_arrived, statuses["best_from"], np.nan)
    costs = statuses["best_cost"]
    has_best = np.zeros(len(costs), bool)
    if np.isfinite(costs.min()):
        has_best = Goal.exactly(costs.min()).gaps(costs, False) <= 0
    return np.column_stack([range(len(costs)), iterations, senders, sign * costs, has_best])


def _columns_of_cell(cell: Cell, archipelago: Archipelago) -> dict[str, Any]:
    problem = archipelago.problem
    settings = cell.settings
    parameters = archipelago.values
    return {
        **{name: parameters[name] for name, types in _PARAMETER_COLUMNS.items() if type(parameters.get(name)) in types},
        **{name: getattr(settings, name) for name in _ISLAND_COLUMNS},
        "algorithm": name_in(settings.algorithm),
        "instance": problem.name,
        "instance_hash": problem.fingerprint,
        "sites": problem.n_bits,
        "maximize": problem.maximize,
        "best_known": problem.goal.value if problem.goal else None,
        "pop_size": archipelago.setup.pop_size,
        "settings": settings_json(cell.settings),
        "seed": cell.seed,
        "cell": cell.id,
    }


def _member_rows(island: Island, run_id: str, number: int, problem: Problem) -> Iterator[dict[str, Any]]:
    shared = {"run_id": run_id, "instance": problem.name, "instance_hash": problem.fingerprint, "island": number}
    for member, (solution, cost) in enumerate(decoded_members(island, problem)):
        yield shared | {"member": member, "cost": cost, "solution": solution}


def _stack(blocks: list[tuple[str, Floats]], schema: pa.Schema) -> pa.RecordBatch:
    """Join blocks of rows into one batch, with each block's run_id as the first column. NaN becomes null."""
    run_ids, arrays = zip(*blocks, strict=True)
    block_of_row = np.repeat(np.arange(len(arrays)), [len(array) for array in arrays])
    columns = [pa.array(run_ids).take(block_of_row)]
    columns += [pa.array(values, from_pandas=True) for values in np.concatenate(arrays).T]
    typed = [column.cast(data_type) for column, data_type in zip(columns, schema.types, strict=True)]
    return pa.RecordBatch.from_arrays(typed, schema=schema)
