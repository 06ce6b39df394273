"""Whether stored runs, and unfinished ones, have the logs that a command asks for.

Logs are no part of a run's identity, so a stored run is never done again for them.
"""

import math
from collections.abc import Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from bfpa_ray.core.files import StoragePath
from bfpa_ray.errors import InputError, counted
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Extras, Repetition
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.store import Store
from bfpa_ray.search.algorithms.settings import Settings, migrates
from bfpa_ray.search.islands.snapshot import Snapshot

_SWITCHES = {"log_migrations": "migrations", "log_islands": "islands", "keep_population": "populations"}


def refuse_missing_logs(experiment: Experiment, store: Store) -> None:
    asked = experiment.repetition
    if not store.run_index.counts(experiment.cells().ids, asked.replicates).any():
        return
    # Reading the logs takes long, so they are looked at only if some command has asked for others.
    earlier = _recorded_options(store.folder)
    switches = [name for name in _SWITCHES if getattr(asked, name) and not all(entry[name] for entry in earlier)]
    spacings = {(entry["traces"], entry["trace_every"]) for entry in earlier}
    has_other_traces = asked.traces != "none" and spacings != {(asked.traces, asked.trace_every)}
    if not switches and not has_other_traces:
        return
    runs = _stored_runs(experiment, store.folder)
    for name in switches:
        expected = _expected_to_log(runs, name, experiment)
        logged = (part["run_id"].unique() for part in read_parts(store.folder, _SWITCHES[name], ["run_id"]))
        flag = "--" + name.replace("_", "-")
        _refuse_any_missing(store.folder, expected, logged, f"the log that {flag} asks for", f"leave out {flag}")
    if has_other_traces:
        flag = f"--trace-every {asked.trace_every}" if asked.trace_every else f"--traces {asked.traces}"
        cure = "give the --traces and --trace-every that they were made with"
        traced = _runs_with_traces(store.folder, asked)
        _refuse_any_missing(store.folder, runs["run_id"], traced, f"the traces of {flag}", cure)


def with_logs_of(extras: Extras, snapshot: Snapshot | None, settings: Settings) -> Snapshot | None:
    """Fit an unfinished run to the logs that are asked for now. Return None if it must start again to have them."""
    if snapshot is None:
        return None
    state = snapshot.state
    islands = list(snapshot.islands.values())
    spacing = islands[0].logs_improvements(), int(islands[0].status["trace_every"][0])
    if extras.traces != "none" and spacing != (extras.traces == "improvements", extras.trace_every):
        return None
    epochs_begun = max(int(island.status["epochs_begun"][0]) for island in islands)
    has_migrated = migrates(settings) and epochs_begun > settings.migration_delay + 1
    if extras.migrations and has_migrated and not state.migrations:
        return None
    first_census = max(1, math.ceil(extras.trace_every / settings.migration_interval))
    if extras.islands and settings.islands > 1 and epochs_begun > first_census and not state.censuses:
        return None
    # A log that is broken off here would pass for a whole one.
    if not extras.migrations:
        state.migrations = []
    if not extras.islands:
        state.censuses = []
    return snapshot


def _recorded_options(folder: StoragePath) -> list[dict[str, Any]]:
    """List what each of a folder's commands asked to be logged. Where that is not recorded, it may be nothing."""
    unknown = dict.fromkeys([*_SWITCHES, "traces", "trace_every"])
    entries = read_manifest(folder).get("experiments") or [{}]
    return [unknown | part for entry in entries for part in entry.get("reproduce", [entry])]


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
    first_arrivals = {
        cell.id: cell.settings.migration_interval * (cell.settings.migration_delay + 1)
        for cell in experiment.cells()
        if migrates(cell.settings)
    }
    arrivals = pa.array([first_arrivals.get(cell) for cell in runs["cell"].to_pylist()], pa.int64())
    return runs["run_id"].filter(pc.greater(runs["iterations"], arrivals))


def _runs_with_traces(folder: StoragePath, asked: Repetition) -> Iterator[pa.Array]:
    """List, part by part, the ids of the runs whose traces have at least the rows that are asked for."""
    for part in read_parts(folder, "traces", ["run_id", "island", "iteration", "diversity"]):
        is_improvement = part["diversity"].is_null()
        rows = part.filter(is_improvement if asked.traces == "improvements" else pc.invert(is_improvement))
        if asked.traces != "full":
            yield rows["run_id"].unique()
            continue
        # Unlike a thin trace or one of another spacing, the default one has the first iteration.
        iterations = rows["iteration"].to_numpy()
        is_due = iterations % asked.trace_every == 0 if asked.trace_every else iterations <= 1
        rows = rows.append_column("is_due", pa.array(is_due))
        islands = rows.group_by(["run_id", "island"]).aggregate([("iteration", "max"), ("is_due", "sum")])
        last = islands["iteration_max"].to_numpy()
        due = 1 + (last // asked.trace_every if asked.trace_every else last.clip(max=1))
        yield islands["run_id"].filter(pa.array(islands["is_due_sum"].to_numpy() >= due)).unique()


def _refuse_any_missing(
    folder: StoragePath, expected: pa.ChunkedArray, found: Iterator[pa.Array], what: str, cure: str
) -> None:
    logged = pa.chunked_array(list(found), pa.string()).combine_chunks()
    if missing := len(expected.filter(pc.invert(pc.is_in(expected, logged)))):
        raise InputError(
            f"{folder}: has {counted(missing, 'run')} of this experiment without {what}, and a stored run is not "
            f"done again. Choose a new folder, where the runs will be the same; or {cure}."
        )
