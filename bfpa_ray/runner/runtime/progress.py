"""Progress: a bar on a terminal, plain lines elsewhere, and a status file for those who ask from another shell."""

import itertools
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from bfpa_ray.errors import RunError, counted
from bfpa_ray.runner.results.status import SECONDS_BETWEEN_STATUSES, Status, write_status
from bfpa_ray.runner.results.store import Store

_BAR_SECONDS = 0.1
_LEAST_LINE_SECONDS = 5.0
_MOST_LINE_SECONDS = 120.0
_MOST_UNFINISHED_LISTED = 30


class Meter:
    def __init__(self, store: Store, total: int, unit: str, shown: bool, done: int = 0) -> None:
        self._store = store
        self._shown = shown
        self._status = Status(done, total, unit, running=True)
        self._share = 0.0
        self._started = self._saved = time.monotonic()
        self._first: tuple[float, float] | None = None  # When work was first seen done, and how much.
        self._bar: Progress | None = None
        self._next = self._started + _LEAST_LINE_SECONDS
        if shown and sys.stderr.isatty():
            columns = BarColumn(bar_width=24), TextColumn("{task.description}")
            self._bar = Progress(
                *columns,
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting", total=1.0)
            self._next = 0.0

    def __enter__(self) -> "Meter":
        self._save()
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        self._status = replace(self._status, running=False, workers=0, seconds_left=None)
        if kind is None:
            self._status.unfinished = 0
            self._status.best_so_far = []
        self._save()

    def update(self, done: int, share: float, total: int | None = None) -> None:
        """Show the progress.

        `share` is the part of the work that is done; it weighs long runs more than `done` does.
        """
        self._status.done = done
        self._status.total = total or self._status.total
        self._share = share
        if share > 0 and self._first is None:
            self._first = time.monotonic(), share

    def show(self, workers: int, unfinished: int, best_so_far: Callable[[], Iterable[dict[str, Any]]]) -> None:
        moment = time.monotonic()
        status = self._status
        status.workers = workers
        status.unfinished = unfinished
        if self._first and self._share > self._first[1]:
            left = (moment - self._first[0]) * max(0.0, 1 - self._share) / (self._share - self._first[1])
            status.seconds_left = min(left, 1e9)
        if moment - self._saved >= SECONDS_BETWEEN_STATUSES:
            status.best_so_far = list(itertools.islice(best_so_far(), _MOST_UNFINISHED_LISTED))
            self._save()
        if self._shown and moment >= self._next:
            self._print(moment)

    def _print(self, moment: float) -> None:
        status = self._status
        text = f"{status.done:,}/{status.total:,} {status.unit}, {counted(status.workers, 'worker')}"
        if status.seconds_left is not None:
            text += f", {timedelta(seconds=round(status.seconds_left))} left"
        elif self._share == 0:
            text += ", starting (on first use, kernels compile)"
        if self._bar:
            self._bar.update(self._task, completed=self._share, description=text, refresh=True)
            self._next = moment + _BAR_SECONDS
        else:
            print(text, file=sys.stderr, flush=True)
            self._next = moment + min(_MOST_LINE_SECONDS, max(_LEAST_LINE_SECONDS, (moment - self._started) / 10))

    def _save(self) -> None:
        self._saved = time.monotonic()
        self._status.written = time.time()
        with suppress(RunError), self._store.writing():  # If this fails, so will the writing that matters.
            write_status(self._store.folder, self._status)
