"""Telling users when more trials in flight would keep more workers busy."""

import math
import time

from bfpa_ray.core.wording import logger
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.tuning.plan import StudyPlan

SECONDS_TO_JUDGE = 15.0
SLICES_TO_JUDGE = 5
_IDLE_BELOW = 0.6

log = logger(__name__)


class IdlenessWatch:
    def __init__(self, driver: Driver, plan: StudyPlan) -> None:
        self._driver = driver
        self._in_flight = plan.options.in_flight
        self._has_spoken = False
        self._since: tuple[float, float, float] | None = None

    def look(self, trials_left: int) -> None:
        driver = self._driver
        if self._has_spoken or not driver.usage.batches:  # Until then, workers are starting and compiling.
            return
        present = time.monotonic(), driver.usage.busy_seconds, time.thread_time()
        self._since = self._since or present
        seconds, worked, own = (late - early for early, late in zip(self._since, present, strict=True))
        if seconds < max(SECONDS_TO_JUDGE, SLICES_TO_JUDGE * driver.pool.slice_seconds()):
            return
        self._since = present
        workers = driver.pool.capacity()
        busy = worked / seconds / max(1, workers)
        # More trials would not help if workers wait for the driver, or for CPUs that others hold.
        would_help = (
            own < seconds / 2 and len(driver.pool.nodes) == driver.pool.size() and trials_left > self._in_flight
        )
        if 0 < busy < _IDLE_BELOW and would_help:
            self._has_spoken = True
            enough = min(2 ** math.ceil(math.log2(1.5 * self._in_flight / busy)), 8192)
            log.warning(
                "The %d workers are busy only %.0f%% of the time, for want of trials. "
                "Stop, and resume with --in-flight %d.",
                *(workers, 100 * busy, enough),
            )
