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

from bfpa_ray.core.wording import counted
from bfpa_ray.errors import RunError
from bfpa_ray.runner.results.status import SECONDS_BETWEEN_STATUSES, Status, write_status
from bfpa_ray.runner.results.store import Store

# The pauses between two redrawings of the bar, and between two plain lines.
_BAR_SECONDS = 0.1
_LEAST_LINE_SECONDS = 5.0
_MOST_LINE_SECONDS = 120.0
_MOST_UNFINISHED_LISTED = 30
_MOST_SECONDS_LEFT = 1e9


class ProgressReporter:
    """Reports progress within a `with` block: in the folder's status file, and perhaps on standard error.

    Args:
        store: The results folder.
        total: How many runs or trials there are.
        unit: What those are called, such as "runs".
        shown: Whether to write to standard error.
        done: How many were done before.
    """

    def __init__(self, store: Store, total: int, unit: str, shown: bool, done: int = 0) -> None:
        self._store = store
        self._shown = shown
        self._status = Status(done, total, unit, running=True)
        self._share = 0.0  # Of the work that is done, from 0 to 1.
        self._first_progress: tuple[float, float] | None = None  # When work was first seen done, and its share.
        self._started = time.monotonic()
        self._last_saved = self._started
        self._next_print = self._started + _LEAST_LINE_SECONDS
        self._bar: Progress | None = None
        if shown and sys.stderr.isatty():
            self._bar = Progress(
                BarColumn(bar_width=24),
                TextColumn("{task.description}"),
                console=Console(stderr=True),
                transient=True,
                auto_refresh=False,
                redirect_stdout=False,
            )
            self._task = self._bar.add_task("starting", total=1.0)
            self._next_print = 0.0

    def __enter__(self) -> "ProgressReporter":
        self._save()
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._bar:
            self._bar.stop()
        self._status = replace(self._status, running=False, workers=0, seconds_left=None)
        if error_type is None:
            self._status.unfinished = 0
            self._status.best_so_far = []
        self._save()

    def update(self, done: int, share: float, total: int | None = None) -> None:
        """Note the progress, for the next `show`.

        `share` is the part of the work that is done; it weighs long runs more than `done` does.
        """
        self._status.done = done
        self._status.total = total or self._status.total
        self._share = share
        if share > 0 and self._first_progress is None:
            self._first_progress = time.monotonic(), share

    def show(self, workers: int, unfinished: int, best_so_far: Callable[[], Iterable[dict[str, Any]]]) -> None:
        """Save and print the progress, if either is due.

        Args:
            workers: How many workers are ready.
            unfinished: How many runs have been begun and paused.
            best_so_far: Describes those runs. It is called only when the status is saved.
        """
        now = time.monotonic()
        self._status.workers = workers
        self._status.unfinished = unfinished
        self._estimate_time_left(now)
        if now - self._last_saved >= SECONDS_BETWEEN_STATUSES:
            self._status.best_so_far = list(itertools.islice(best_so_far(), _MOST_UNFINISHED_LISTED))
            self._save()
        if self._shown and now >= self._next_print:
            self._print(now)

    def _estimate_time_left(self, now: float) -> None:
        """Extrapolate from the progress since the first that was seen, which leaves out starting and compiling."""
        if self._first_progress is None:
            return
        first_time, first_share = self._first_progress
        if self._share > first_share:
            seconds_left = (now - first_time) * max(0.0, 1 - self._share) / (self._share - first_share)
            self._status.seconds_left = min(seconds_left, _MOST_SECONDS_LEFT)

    def _print(self, now: float) -> None:
        status = self._status
        text = f"{status.done:,}/{status.total:,} {status.unit}, {counted(status.workers, 'worker')}"
        if status.seconds_left is not None:
            text += f", {timedelta(seconds=round(status.seconds_left))} left"
        elif self._share == 0:
            text += ", starting (on first use, kernels compile)"
        if self._bar:
            self._bar.update(self._task, completed=self._share, description=text, refresh=True)
            self._next_print = now + _BAR_SECONDS
        else:
            print(text, file=sys.stderr, flush=True)
            pause = (now - self._started) / 10  # The longer a command takes, the rarer its lines.
            self._next_print = now + min(_MOST_LINE_SECONDS, max(_LEAST_LINE_SECONDS, pause))

    def _save(self) -> None:
        self._last_saved = time.monotonic()
        self._status.written = time.time()
        with suppress(RunError), self._store.writing():  # If this fails, so will the writing that matters.
            write_status(self._store.folder, self._status)
