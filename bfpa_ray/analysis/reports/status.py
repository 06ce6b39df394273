"""How far the experiment in a folder has got, in words.

A *race* tunes several algorithms, each in a study, and then compares their winners.
"""

import time

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.study.summary import is_finished, read_summary, studies_of_race
from bfpa_ray.analysis.reports.table import Column, Table, duration
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.results.schema import RACE_SUMMARY
from bfpa_ray.runner.results.status import Status, read_status

_SILENT_SECONDS = 60.0


def status_section(folder: StoragePath) -> Section:
    """Make the section that `bfpa status` prints."""
    read_manifest(folder)
    status = read_status(folder)
    section = Section("Status")
    finished_runs = sum(len(part) for part in read_parts(folder, "runs", ["replicate"]))
    section.paragraphs.append(f"{_state(folder, status)}The folder holds {finished_runs:,} finished runs.")
    if len(failures := read_dataset(folder, "failures")):
        error = failures["error"][-1].as_py().strip().rpartition("\n")[2]
        section.paragraphs.append(f"{len(failures):,} runs failed; see {folder / 'failures'}. The last error: {error}")
    if status and status.best_so_far:
        section.tables.append(_unfinished(status))
    return section


def _state(folder: StoragePath, status: Status | None) -> str:
    """Say how far a race, a study or a sweep has got. Text that is not empty ends with a space."""
    if (folder / RACE_SUMMARY).exists():
        for name, study in studies_of_race(folder).items():
            if not is_finished(read_summary(study)):
                return f"The race waits for the study of {name}. {_state(study, read_status(study))}"
        if status is None:
            return "The race has no winner yet, as its studies' winners have not been compared. "
    if status is None:
        return ""
    if status.unit != "trials":
        return _progress(status, status.done >= status.total)
    # After the trials, more runs choose the winner, judge it on fresh seeds (the verdict), and explain why it wins.
    summary = read_summary(folder)
    said = _progress(status, status.done >= status.total and is_finished(summary))
    return said if summary.get("verdict") else f"{said}No winner has been chosen yet. "


def _progress(status: Status, is_complete: bool) -> str:
    done = f"{status.done:,} of {status.total:,} {status.unit} are done"
    age = time.time() - status.written
    if not status.running and is_complete:
        return f"Finished: {done}. "
    if not status.running or status.was_killed():
        how = "Killed" if status.running else "Stopped"
        return f"{how} {duration(age)} ago: {done}. Repeat the command to go on. "
    if age > _SILENT_SECONDS:
        return (
            f"No word from the driver on {status.process['host']} for {duration(age)}; it may be lost. By then {done}. "
        )
    left = "" if status.seconds_left is None else f", with about {duration(status.seconds_left)} left"
    return f"Running on {counted(status.workers, 'worker')}: {done}{left}. "


def _unfinished(status: Status) -> Table:
    columns = [
        Column("run"),
        Column("instance"),
        Column("best so far", table.cost),
        Column("gap %", table.three_places),
        Column("done %", table.count),
        Column("seconds", table.count),
    ]
    result = Table("unfinished", f"Unfinished runs: {status.unfinished:,}", columns)
    for run in status.best_so_far:
        gap = None if run["gap"] is None else 100 * run["gap"]
        result.rows.append([run["run_id"], run["instance"], run["cost"], gap, 100 * run["share"], run["seconds"]])
    if len(result.rows) < status.unfinished:
        result.note = f"The first {len(result.rows)} are listed."
    return result.without_empty_columns()
