"""Noticing what spoils a timing: a worker that dies, or other programs that take the processors."""

import time
from contextlib import suppress

import psutil

from bfpa_ray.runner.runtime.driver import Driver

WORKER_DIED = "a worker died"
MACHINE_BUSY = "the machine was busy"
_CORES_TOLERATED = 0.25  # What other programs may use, beyond the cores that the workers leave spare.
_LEAST_SECONDS = 0.25  # No shorter timing is judged, since processor time is counted in hundredths of a second.


class DisturbanceWatch:
    """Watches one timing on so many workers, from the moment that it is made."""

    def __init__(self, driver: Driver, workers: int) -> None:
        self._driver = driver
        self._spare_cores = max(0, (psutil.cpu_count() or 1) - workers)
        this_process = psutil.Process()
        self._ours = [this_process, *this_process.children(recursive=True)]
        # The workers of a cluster are not among these, and its machines cannot be seen from here.
        self._sees_workers = any(map(_is_worker, self._ours))
        self._losses = driver.usage.losses  # The tasks so far whose worker died.
        self._started = time.monotonic()
        self._others = self._seconds_of_others()  # At the start.

    def mark(self) -> str:
        """Say what has spoilt the timing so far, if anything has."""
        if self._driver.usage.losses > self._losses:
            return WORKER_DIED
        seconds = time.monotonic() - self._started
        others_seconds = self._seconds_of_others() - self._others
        is_busy = seconds >= _LEAST_SECONDS and others_seconds > seconds * (self._spare_cores + _CORES_TOLERATED)
        return MACHINE_BUSY if is_busy and self._sees_workers else ""

    def _seconds_of_others(self) -> float:
        """Return the processor time that all other programs on this machine have had."""
        times = psutil.cpu_times()._asdict()
        seconds = sum(spent for name, spent in times.items() if name not in ("idle", "iowait", "guest", "guest_nice"))
        for process in self._ours:
            with suppress(psutil.Error):
                seconds -= sum(process.cpu_times()[:2])
        return float(seconds)


def _is_worker(process: psutil.Process) -> bool:
    with suppress(psutil.Error):
        return " ".join(process.cmdline()).startswith("ray::")
    return False
