"""Whether stored runs, and unfinished ones, have the logs that a command asks for.

*Logs* are what is stored of a run beside its row: traces, migrations, the islands' diversity and final members. They
are no part of a run's identity, so a stored run is never done again for them. A *switch* is an option that turns one
on. A trace is *full*, *thin* (every fourth row), or has only the *improvements* of the best cost.

A *cell* is an instance with a setting and a seed. A *part* is one Parquet file of a dataset.
"""

import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted, spell
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, WhatToStore
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.folder import recorded_commands
from bfpa_ray.runner.results.store import Store
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.islands.snapshot import Snapshot

_DATASET_OF_SWITCH = {"log_migrations": "migrations", "log_islands": "islands", "keep_population": "populations"}


def refuse_missing_logs(experiment: Experiment, store: Store) -> None:
    """Refuse an experiment if some of its runs are stored without a log or the traces that it asks for."""
    asked = experiment.repetition
    folder = store.folder
    if not store.run_index.counts(experiment.cells().ids, asked.replicates).any():
        return
    # Reading the logs takes long, so they are looked at only if some command has asked for others.
    earlier_options = _recorded_options(folder)
    switches = [name for name in _DATASET_OF_SWITCH if getattr(asked, name)]
    switches_once_off = [name for name in switches if not all(options[name] for options in earlier_options)]
    spacings = {(options["traces"], options["trace_every"]) for options in earlier_options}
    may_lack_traces = asked.traces != "none" and spacings != {(asked.traces, asked.trace_every)}
    if not switches_once_off and not may_lack_traces:
        return
    runs = _stored_runs(experiment, folder)
    for name in switches_once_off:
        parts = read_parts(folder, _DATASET_OF_SWITCH[name], ["run_id"])
        switch = spell(name, True)
        _refuse_any_missing(
            folder,
            expected=_expected_to_log(runs, name, experiment),
            logged=(part["run_id"].unique() for part in parts),
            what=f"the log that {switch} asks for",
            cure=f"leave out {switch}",
        )
    if may_lack_traces:
        option = spell("trace_every", asked.trace_every) if asked.trace_every else spell("traces", asked.traces)
        _refuse_any_missing(
            folder,
            expected=runs["run_id"],
            logged=_runs_with_traces(folder, asked),
            what=f"the traces of {option}",
            cure=f"give the {spell('traces')} and {spell('trace_every')} that they were made with",
        )


def fitted_to_logs(to_store: WhatToStore, snapshot: Snapshot | None, settings: Settings) -> Snapshot | None:
    """Fit an unfinished run to the logs that are asked for now. Return None if it must start again to have them."""
    if snapshot is None or _lacks_a_log(snapshot, to_store, settings):
        return None
    # A log that is broken off here would pass for a whole one.
    if not to_store.migrations:
        snapshot.state.migrations = []
    if not to_store.islands:
        snapshot.state.diversity_rows = []
    return snapshot


def _lacks_a_log(snapshot: Snapshot, to_store: WhatToStore, settings: Settings) -> bool:
    """Tell whether an unfinished run has other traces than those asked for, or has missed the first rows of a log."""
    island = next(iter(snapshot.islands.values()))
    spacing = island.logs_improvements(), int(island.status["trace_every"][0])
    if to_store.traces != "none" and spacing != (to_store.traces == "improvements", to_store.trace_every):
        return True
    epochs_begun = snapshot.epochs_begun()
    has_migrated = migrates(settings) and epochs_begun > settings.migration_delay + 1
    if to_store.migrations and has_migrated and not snapshot.state.migrations:
        return True
    first_row_epoch = max(1, math.ceil(to_store.trace_every / settings.migration_interval))
    is_past_first_row = settings.islands > 1 and epochs_begun > first_row_epoch
    return to_store.islands and is_past_first_row and not snapshot.state.diversity_rows


def _recorded_options(folder: StoragePath) -> list[dict[str, Any]]:
    """List what each of a folder's commands asked to be logged. Where that is not recorded, it may be nothing."""
    unknown = dict.fromkeys([*_DATASET_OF_SWITCH, "traces", "trace_every"])
    entries = recorded_commands(folder) or [{}]
    # The entry of `bfpa reproduce` holds a list of experiments.
    return [unknown | options for entry in entries for options in entry.get("reproduce", [entry])]


def _stored_runs(experiment: Experiment, folder: StoragePath) -> pa.Table:
    cells = pa.array(experiment.cells().ids).cast(pa.string())
    is_wanted = pc.field("cell").isin(cells) & (pc.field("replicate") < experiment.repetition.replicates)
    parts = read_parts(folder, "runs", ["run_id", "cell", "replicate", "islands", "iterations"])
    return pa.concat_tables(part.filter(is_wanted) for part in parts)


def _expected_to_log(runs: pa.Table, switch: str, experiment: Experiment) -> pa.ChunkedArray:
    """Pick the ids of the runs for which a switch would have stored any row."""
    if switch == "keep_population":
        return runs["run_id"]
    if switch == "log_islands":
        return runs["run_id"].filter(pc.greater(runs["islands"], 1))
    first_arrival_iterations = {
        cell.id: cell.settings.migration_interval * (cell.settings.migration_delay + 1)
        for cell in experiment.cells()
        if migrates(cell.settings)
    }
    arrivals = pa.array([first_arrival_iterations.get(cell) for cell in runs["cell"].to_pylist()], pa.int64())
    return runs["run_id"].filter(pc.greater(runs["iterations"], arrivals))


def _runs_with_traces(folder: StoragePath, asked: Repetition) -> Iterator[pa.Array]:
    """List, part by part, the ids of the runs whose traces have at least the rows that are asked for."""
    for part in read_parts(folder, "traces", ["run_id", "island", "iteration", "diversity"]):
        is_improvement = part["diversity"].is_null()
        rows = part.filter(is_improvement if asked.traces == "improvements" else pc.invert(is_improvement))
        if asked.traces == "full":
            yield _runs_with_full_traces(rows, asked.trace_every)
        else:
            yield rows["run_id"].unique()


def _runs_with_full_traces(traces: pa.Table, trace_every: int | None) -> pa.Array:
    """Pick the ids of the runs whose traces have a row for each iteration at which a full one of this spacing has."""
    iterations = traces["iteration"].to_numpy()
    # Unlike a thin trace or one of another spacing, the default one has the first iteration.
    is_due = iterations % trace_every == 0 if trace_every else iterations <= 1
    traces = traces.append_column("is_due", pa.array(is_due))
    islands = traces.group_by(["run_id", "island"]).aggregate([("iteration", "max"), ("is_due", "sum")])
    last_iterations = islands["iteration_max"].to_numpy()
    rows_due = 1 + (last_iterations // trace_every if trace_every else last_iterations.clip(max=1))
    is_whole = islands["is_due_sum"].to_numpy() >= rows_due
    return islands["run_id"].filter(pa.array(is_whole)).unique()


def _refuse_any_missing(
    folder: StoragePath, expected: pa.ChunkedArray, logged: Iterator[pa.Array], what: str, cure: str
) -> None:
    """Refuse the folder if any of the `expected` run_ids is not among the `logged` ones."""
    logged_ids = pa.chunked_array(list(logged), pa.string()).combine_chunks()
    missing = expected.filter(pc.invert(pc.is_in(expected, logged_ids)))
    if len(missing):
        raise InputError(
            f"{folder}: has {counted(len(missing), 'run')} of this experiment without {what}, and a stored run is not "
            f"done again. Choose a new folder, where the runs will be the same; or {cure}."
        )
