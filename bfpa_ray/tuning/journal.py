"""Optuna's journal file, written many records at a time, between those of anyone else who has the study open."""

import json
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from optuna.distributions import distribution_to_json
from optuna.storages import BaseStorage
from optuna.storages.journal import BaseJournalBackend
from optuna.storages.journal._storage import JournalOperation

from bfpa_ray.core.files import StoragePath, for_each, write_bytes
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.space import Space
from bfpa_ray.runner.results.schema import PENDING
from bfpa_ray.tuning.trials import Trial, TrialStore, warn_of_added_trials

JOURNAL = "study.journal"
_MOST_PIECES = 200
_SECONDS_UNTIL_A_LOCK_IS_STALE = 5.0
_ENCODER = json.JSONEncoder(separators=(",", ":"))


class Journal(BaseJournalBackend):
    """Optuna's journal, in a folder or a bucket.

    Optuna's own backend locks and syncs the file for each record, which took 3 ms a trial, against 0.1 ms here.

    An object in a bucket cannot grow. There, new records are pieces named by their offset, until they are joined.
    """

    def __init__(self, folder: StoragePath) -> None:
        self._path = folder / JOURNAL
        self._pending = folder / PENDING  # The subfolder that holds the pieces.
        self._unsaved: list[dict[str, Any]] = []
        self._pieces: list[StoragePath] = sorted(self._pending.glob("journal-*"))
        with _locked(self._path):
            content = self._stored()
            self._unread, self._size = self._records_in(content)
            if self._pieces or self._size < len(content):
                self._join()
        self._trials_created = _trials_created_by(self._unread)
        # For each trial's id in this process, its id in the stored journal.
        self._stored_ids = list(range(self._trials_created))
        self._next_id = self._trials_created
        self._has_warned = False

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self._unread += logs
        self._unsaved += logs

    def write(self, record: dict[str, Any]) -> None:
        """Add a record that Optuna is not to read back in this process."""
        self._unsaved.append(record)

    def new_trial_id(self) -> int:
        """Give out the id by which records name the trial whose creation is written next."""
        self._next_id += 1
        return self._next_id - 1

    def read_logs(self, log_number_from: int) -> Iterator[dict[str, Any]]:
        """Read the records from a number on. The one reader always asks for what it has not had."""
        logs = self._unread
        self._unread = []
        return iter(logs)

    def flush(self, is_last: bool = False) -> None:
        """Write the unsaved records. The last flush also joins a bucket's pieces into one file."""
        if self._unsaved or is_last:
            with _locked(self._path):
                self._pass_over_others()
                content, stored_ids = self._unsaved_lines()
                self._append(content)
            self._size += len(content)
            self._trials_created += len(stored_ids) - len(self._stored_ids)
            self._stored_ids = stored_ids
            self._unsaved = []
        if len(self._pieces) > (0 if is_last else _MOST_PIECES):
            self._join()

    def _pass_over_others(self) -> None:
        """Go to the end of what others have written since the last flush."""
        if isinstance(self._path, Path) and self._path.exists():
            with self._path.open("rb") as file:
                file.seek(self._size)
                records, size = self._records_in(file.read())
            self._size += size
            added = _trials_created_by(records)
            self._trials_created += added
            if added and not self._has_warned:
                self._has_warned = True
                warn_of_added_trials()

    def _unsaved_lines(self) -> tuple[bytes, list[int]]:
        """Encode the unsaved records, and return the stored ids of all our trials with them.

        A trial's id is its place among all that were created, by anyone. So it is known only now.
        """
        lines = []
        stored_ids = list(self._stored_ids)
        next_id = self._trials_created
        for log in self._unsaved:
            if log["op_code"] == JournalOperation.CREATE_TRIAL:
                stored_ids.append(next_id)
                next_id += 1
            elif "trial_id" in log:
                log = log | {"trial_id": stored_ids[log["trial_id"]]}
            lines.append(_ENCODER.encode(log) + "\n")
        return "".join(lines).encode(), stored_ids

    def _append(self, content: bytes) -> None:
        """Add whole lines to the stored journal, or nothing."""
        if isinstance(self._path, Path):
            with self._path.open("ab", buffering=0) as file:
                file.truncate(self._size)
                try:
                    while content:
                        content = content[file.write(content) :]
                    os.fsync(file.fileno())
                except BaseException:
                    file.truncate(self._size)  # Else the next attempt would take these records for another's.
                    raise
        elif content:
            piece = self._pending / f"journal-{self._size:015}"
            write_bytes(piece, content)
            self._pieces.append(piece)

    def _records_in(self, content: bytes) -> tuple[list[dict[str, Any]], int]:
        """Parse whole lines, and count their bytes. A writer that was killed in mid-line leaves a stump."""
        size = content.rfind(b"\n") + 1
        try:
            return [json.loads(line) for line in content[:size].splitlines()], size
        except ValueError as error:
            raise InputError(f"{self._path}: cannot be read ({error}).") from None

    def _stored(self) -> bytes:
        """Read the journal's file, and the pieces that follow on from it."""
        content = bytearray(self._path.read_bytes() if self._path.exists() else b"")
        for piece, more in zip(self._pieces, for_each(lambda piece: piece.read_bytes(), self._pieces), strict=True):
            if int(piece.name.removeprefix("journal-")) == len(content):
                content += more
        return bytes(content)

    def _join(self) -> None:
        write_bytes(self._path, self._stored()[: self._size])
        for_each(lambda piece: piece.unlink(missing_ok=True), self._pieces)
        self._pieces = []


class JournalTrialStore(TrialStore):
    """Writes the records of trials itself, in Optuna's format.

    Optuna would read each record back and replay it. That made the driver's work for a short trial a quarter longer:
    0.41 ms against 0.33.
    """

    def __init__(self, storage: BaseStorage, study_id: int, space: Space, journal: Journal) -> None:
        super().__init__(storage, study_id, space)
        self._journal = journal
        self._worker_id = f"bfpa-{secrets.token_hex(4)}"
        self._distributions_json = {name: distribution_to_json(kind) for name, kind in self.distributions.items()}

    def end(self, trial: Trial) -> None:
        for runs, value in trial.reported.items():
            operation = JournalOperation.SET_TRIAL_INTERMEDIATE_VALUE
            self._write(operation, trial_id=trial.id, step=runs, intermediate_value=value)
        for name, value in trial.findings().items():
            self._write(JournalOperation.SET_TRIAL_USER_ATTR, trial_id=trial.id, user_attr={name: value})
        self._write(
            JournalOperation.SET_TRIAL_STATE_VALUES,
            trial_id=trial.id,
            state=int(trial.state),
            values=[*trial.values] or None,
            datetime_complete=_now(),
        )

    def _store_new(self, trial: Trial, attributes: dict[str, Any]) -> int:
        self._write(
            JournalOperation.CREATE_TRIAL,
            study_id=self.study_id,
            datetime_start=_now(),
            distributions={name: self._distributions_json[name] for name in trial.point},
            params={name: self.distributions[name].to_internal_repr(value) for name, value in trial.point.items()},
            user_attrs=attributes,
            system_attrs=dict(trial.notes),
        )
        return self._journal.new_trial_id()

    def _write(self, operation: JournalOperation, **fields: Any) -> None:
        self._journal.write({"op_code": int(operation), "worker_id": self._worker_id, **fields})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")


@contextmanager
def _locked(journal: StoragePath) -> Iterator[None]:
    """Hold the lock file that Optuna takes to write to a journal.

    Optuna's own locks wait for ever on the link that a killed writer leaves, if that was given a relative path.
    """
    if not isinstance(journal, Path):
        yield
        return
    lock = journal.with_name(f"{journal.name}.lock")
    stale = time.monotonic() + _SECONDS_UNTIL_A_LOCK_IS_STALE
    while True:
        try:
            os.close(os.open(lock, os.O_CREAT | os.O_EXCL | os.O_WRONLY))
            break
        except FileExistsError:
            time.sleep(0.002)
            if time.monotonic() > stale:
                lock.unlink(missing_ok=True)
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)


def _trials_created_by(records: list[dict[str, Any]]) -> int:
    return sum(log["op_code"] == JournalOperation.CREATE_TRIAL for log in records)
