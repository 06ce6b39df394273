"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import sys
import time
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_BAR_SECONDS = 0.1
_LEAST_LINE_SECONDS, _MOST_LINE_SECONDS = 5.0, 120.0


class Meter:
    def __init__(self, total: int, unit: str, shown: bool) -> None:
        self._total, self._unit, self._shown = total, unit, shown
        self._started = time.monotonic()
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
        if self._bar:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, done: int, share: float, workers: int) -> None:
        """`share` is the part of the work that is done; it weighs long runs more than `done` does."""
        moment = time.monotonic()
        if share > 0 and self._first is None:
            self._first = moment, share
        if not self._shown or moment < self._next:
            return
        text = f"{done:,}/{self._total:,} {self._unit}, {workers} worker{'' if workers == 1 else 's'}"
        if self._first and share > self._first[1]:
            left = (moment - self._first[0]) * max(0.0, 1 - share) / (share - self._first[1])
            text += f", {timedelta(seconds=round(min(left, 1e9)))} left"
        elif share == 0:
            text += ", starting (on first use, kernels compile)"
        if self._bar:
            self._bar.update(self._task, completed=share, description=text, refresh=True)
            self._next = moment + _BAR_SECONDS
        else:
            print(text, file=sys.stderr, flush=True)
            self._next = moment + min(_MOST_LINE_SECONDS, max(_LEAST_LINE_SECONDS, (moment - self._started) / 10))
