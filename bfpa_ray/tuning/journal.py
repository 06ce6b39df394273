"""Optuna's journal file, written many records at a time. Only one driver holds the folder, so it needs no lock."""

import itertools
import json
import os
import secrets
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from optuna.distributions import distribution_to_json
from optuna.storages import BaseStorage
from optuna.storages.journal import BaseJournalBackend
from optuna.storages.journal._storage import JournalOperation

from bfpa_ray.errors import InputError
from bfpa_ray.experiment.space import Space
from bfpa_ray.files import StoragePath, for_each, write_bytes
from bfpa_ray.results.schema import PENDING
from bfpa_ray.tuning.trials import Ledger, Trial

JOURNAL = "study.journal"
_MOST_PIECES = 200
_ENCODER = json.JSONEncoder(separators=(",", ":"))


class Journal(BaseJournalBackend):
    """Optuna's journal, in a folder or a bucket.

    An object in a bucket cannot grow. There, new records are pieces named by their offset, until they are joined.
    """

    def __init__(self, folder: StoragePath) -> None:
        self._path, self._pending = folder / JOURNAL, folder / PENDING
        self._unsaved: list[dict[str, Any]] = []
        self._pieces: list[StoragePath] = sorted(self._pending.glob("journal-*"))
        content = self._stored()
        # A driver killed in mid-line leaves a stump, which the next line must not be joined to.
        self._size = content.rfind(b"\n") + 1
        try:
            self._unread = [json.loads(line) for line in content[: self._size].splitlines()]
        except ValueError as error:
            raise InputError(f"{self._path}: cannot be read ({error}).") from None
        self.trials_created = sum(log["op_code"] == JournalOperation.CREATE_TRIAL for log in self._unread)
        if self._pieces or self._size < len(content):
            self._join()

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self._unread += logs
        self._unsaved += logs

    def write(self, log: dict[str, Any]) -> None:
        """Add a record that Optuna is not to read back in this process."""
        self._unsaved.append(log)

    def read_logs(self, log_number_from: int) -> Iterator[dict[str, Any]]:
        """Read the records from a number on. The one reader always asks for what it has not had."""
        logs, self._unread = self._unread, []
        return iter(logs)

    def flush(self, is_last: bool = False) -> None:
        if self._unsaved:
            content = "".join([_ENCODER.encode(log) + "\n" for log in self._unsaved]).encode()
            self._append(content)
            self._size, self._unsaved = self._size + len(content), []
        if len(self._pieces) > (0 if is_last else _MOST_PIECES):
            self._join()

    def _append(self, content: bytes) -> None:
        if isinstance(self._path, Path):
            with self._path.open("ab") as file:
                file.truncate(self._size)  # An earlier attempt may have got part of the way.
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        else:
            write_bytes(piece := self._pending / f"journal-{self._size:015}", content)
            self._pieces.append(piece)

    def _stored(self) -> bytes:
        content = bytearray(self._path.read_bytes() if self._path.exists() else b"")
        for piece, more in zip(self._pieces, for_each(lambda piece: piece.read_bytes(), self._pieces), strict=True):
            if int(piece.name.removeprefix("journal-")) == len(content):
                content += more
        return bytes(content)

    def _join(self) -> None:
        write_bytes(self._path, self._stored()[: self._size])
        for_each(lambda piece: piece.unlink(missing_ok=True), self._pieces)
        self._pieces = []


class JournalLedger(Ledger):
    """A Ledger that writes a trial's records itself. Optuna would also read each one back and replay it."""

    def __init__(self, storage: BaseStorage, study_id: int, space: Space, journal: Journal) -> None:
        super().__init__(storage, study_id, space)
        self._journal, self._worker = journal, f"bfpa-{secrets.token_hex(4)}"
        self._kinds = {name: distribution_to_json(kind) for name, kind in self.distributions.items()}
        self._ids = itertools.count(journal.trials_created)

    def move(self, trial: Trial) -> None:
        place = {"place": [trial.ticket, trial.stage]}
        self._write(JournalOperation.SET_TRIAL_USER_ATTR, trial_id=trial.id, user_attr=place)

    def report(self, trial: Trial, runs: int) -> None:
        operation = JournalOperation.SET_TRIAL_INTERMEDIATE_VALUE
        self._write(operation, trial_id=trial.id, step=runs, intermediate_value=trial.reported[runs])

    def end(self, trial: Trial) -> None:
        outcome = {"state": int(trial.state), "values": [trial.value], "datetime_complete": _now()}
        self._write(JournalOperation.SET_TRIAL_STATE_VALUES, trial_id=trial.id, **outcome)

    def _store_new(self, trial: Trial, attributes: dict[str, Any]) -> int:
        self._write(
            JournalOperation.CREATE_TRIAL,
            study_id=self.study_id,
            datetime_start=_now(),
            distributions={name: self._kinds[name] for name in trial.point},
            params={name: self.distributions[name].to_internal_repr(value) for name, value in trial.point.items()},
            user_attrs=attributes,
            system_attrs=trial.notes,
        )
        return next(self._ids)

    def _write(self, operation: JournalOperation, **fields: Any) -> None:
        self._journal.write({"op_code": int(operation), "worker_id": self._worker, **fields})


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="microseconds")
