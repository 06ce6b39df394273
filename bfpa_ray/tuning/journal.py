"""Optuna's journal file, written many records at a time. Only one driver holds the folder, so it needs no lock."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from optuna.storages.journal import BaseJournalBackend

from bfpa_ray.errors import InputError
from bfpa_ray.files import Location, for_each, write_bytes
from bfpa_ray.results.schema import PENDING

JOURNAL = "study.journal"
_MOST_PIECES = 200


class Journal(BaseJournalBackend):
    """An object in a bucket cannot grow. There, new records are pieces named by their offset, until they are joined."""

    def __init__(self, folder: Location) -> None:
        self._path, self._pending = folder / JOURNAL, folder / PENDING
        self._unsaved: list[dict[str, Any]] = []
        self._pieces: list[Location] = sorted(self._pending.glob("journal-*"))
        content = self._stored()
        # A driver killed in mid-line leaves a stump, which the next line must not be joined to.
        self._size = content.rfind(b"\n") + 1
        try:
            self._unread = [json.loads(line) for line in content[: self._size].splitlines()]
        except ValueError as error:
            raise InputError(f"{self._path}: cannot be read ({error}).") from None
        if self._pieces or self._size < len(content):
            self._join()

    def append_logs(self, logs: list[dict[str, Any]]) -> None:
        self._unread += logs
        self._unsaved += logs

    def read_logs(self, log_number_from: int) -> Iterator[dict[str, Any]]:
        """The one reader always asks for what it has not had."""
        logs, self._unread = self._unread, []
        return iter(logs)

    def flush(self, is_last: bool = False) -> None:
        if self._unsaved:
            content = "".join(json.dumps(log, separators=(",", ":")) + "\n" for log in self._unsaved).encode()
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
