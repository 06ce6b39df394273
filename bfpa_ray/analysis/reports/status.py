"""How far the experiment in a folder has got, in words or as JSON.

A *race* tunes several algorithms, each in a study, and then compares their winners.
"""

import json
import math
import time
from typing import Any

from bfpa_ray.analysis.reports import table
from bfpa_ray.analysis.reports.leader import leader_of_study, leader_of_sweep
from bfpa_ray.analysis.reports.page import Section
from bfpa_ray.analysis.reports.study.summary import is_finished, read_summary, studies_of_race, winner_in
from bfpa_ray.analysis.reports.table import Column, Table, duration
from bfpa_ray.analysis.statistics.optima import Optima
from bfpa_ray.core.files import StoragePath
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.results.datasets import read_parts
from bfpa_ray.runner.results.folder import read_manifest
from bfpa_ray.runner.results.reading import read_dataset
from bfpa_ray.runner.results.schema import RACE_SUMMARY, STUDY_SUMMARY
from bfpa_ray.runner.results.status import Status, read_status

_SILENT_SECONDS = 60.0


class Progress:
    """One look at a folder.

    Attributes:
        state: That of its latest command: running, finished, failed (it ended, but some runs raised), stopped, killed,
            silent (it may be lost), or none.
        study: In a race, the name of the algorithm whose study is unfinished. All but the counts of runs is of that.
    """

    def __init__(self, folder: StoragePath, optima: Optima) -> None:
        """`optima` finds the proved optimum of an instance that has no best-known value, as the target to rank by."""
        read_manifest(folder)
        self._folder = folder
        self._is_race = (folder / RACE_SUMMARY).exists()
        studies = studies_of_race(folder) if self._is_race else {}
        self.study = next((name for name, study in studies.items() if not is_finished(read_summary(study))), None)
        watched = studies[self.study] if self.study else folder
        self._status = read_status(watched)
        self._summary = read_summary(watched)
        self._runs = sum(len(part) for part in read_parts(folder, "runs", ["replicate"]))
        self._errors = read_dataset(folder, "failures")["error"]
        self.state = self._state()
        is_study = self._status.unit == "trials" if self._status else (watched / STUDY_SUMMARY).exists()
        if is_study:
            self._leader = leader_of_study(watched) if self._summary else None
        else:
            self._leader = None if self.study else leader_of_sweep(folder, optima)

    def section(self) -> Section:
        """Make the section that `bfpa status` prints."""
        section = Section("Status", [f"{self._in_words()}The folder holds {self._runs:,} finished runs."])
        if self._leader:
            section.paragraphs.append(self._leader.sentence)
        if len(self._errors):
            section.paragraphs.append(
                f"{len(self._errors):,} runs failed; see {self._folder / 'failures'}. "
                f"The last error: {self._last_error()}"
            )
        if self._status and self._status.best_so_far:
            section.tables.append(_unfinished(self._status))
        return section

    def as_json(self) -> str:
        """Write it as one line of JSON. What is unknown, or not a finite number, is null."""
        status = self._status
        leader = self._leader and {name: value for name, value in self._leader._asdict().items() if name != "sentence"}
        facts = {
            "state": self.state,
            **{name: status and getattr(status, name) for name in ("done", "total", "unit", "workers", "seconds_left")},
            "study": self.study,
            "runs": self._runs,
            "failures": len(self._errors),
            "last_error": self._last_error(),
            "leader": leader,
            "unfinished": status.best_so_far if status else [],
        }
        return json.dumps(_finite(facts), allow_nan=False)

    def _last_error(self) -> str | None:
        return self._errors[-1].as_py().strip().rpartition("\n")[2] if len(self._errors) else None

    def _state(self) -> str:
        status = self._status
        if status is None:
            return "none"
        if status.running:
            if status.was_killed():
                return "killed"
            return "silent" if time.time() - status.written > _SILENT_SECONDS else "running"
        # After its trials, a study chooses the winner, judges it on fresh seeds, and explains why it wins.
        is_complete = is_finished(self._summary) if status.unit == "trials" else status.done >= status.total
        if is_complete:
            return "finished"
        return "failed" if status.unit == "runs" and status.done + len(self._errors) >= status.total else "stopped"

    def _in_words(self) -> str:
        """Say how far a race, a study or a sweep has got. Text that is not empty ends with a space."""
        said = f"The race waits for the study of {self.study}. " if self.study else ""
        if self._status is None:
            is_uncompared = self._is_race and not self.study
            return (
                "The race has no winner yet, as its studies' winners have not been compared. "
                if is_uncompared
                else said
            )
        said += _progress(self._status, self.state)
        lacks_winner = self._status.unit == "trials" and winner_in(self._summary) is None
        return f"{said}No winner has been chosen yet. " if lacks_winner else said


def _progress(status: Status, state: str) -> str:
    done = f"{status.done:,} of {status.total:,} {status.unit} are done"
    age = duration(time.time() - status.written)
    if state == "finished":
        return f"Finished: {done}. "
    if state == "failed":
        return f"Ended: {done}. Repeat the command to try the others again. "
    if state in ("stopped", "killed"):
        return f"{state.capitalize()} {age} ago: {done}. Repeat the command to go on. "
    if state == "silent":
        return f"No word from the driver on {status.process['host']} for {age}; it may be lost. By then {done}. "
    left = "" if status.seconds_left is None else f", with about {duration(status.seconds_left)} left"
    return f"Running on {counted(status.workers, 'worker')}: {done}{left}. "


def _finite(value: Any) -> Any:
    """Replace each infinity and NaN, which JSON lacks, by None."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [*map(_finite, value)]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
