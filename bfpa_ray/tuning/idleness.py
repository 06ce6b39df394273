"""Telling users when more trials in flight, which are those under way at once, would keep more workers busy."""

import logging
import math
import time

from bfpa_ray.core.wording import spell
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.tuning.plan import StudyPlan

# The workers are watched for at least so many seconds, and so many slices, before their idleness is judged.
SECONDS_TO_JUDGE = 15.0
SLICES_TO_JUDGE = 5  # A slice is the time for which a worker may keep a batch of runs.
_LEAST_BUSY_SHARE = 0.6

log = logging.getLogger(__name__)


class IdlenessWatch:
    """Warns once if a study leaves its workers idle for want of trials in flight."""

    def __init__(self, driver: Driver, plan: StudyPlan) -> None:
        self._driver = driver
        self._in_flight = plan.options.in_flight
        self._has_warned = False
        self._since: tuple[float, float, float] | None = None  # The clock, the workers' time and the driver's.

    def look(self, trials_left: int) -> None:
        """Judge the time since the last judgement, if that is long enough. Call it often."""
        driver = self._driver
        if self._has_warned or not driver.usage.batches:  # Until then, workers are starting and compiling.
            return
        present = time.monotonic(), driver.usage.busy_seconds, time.thread_time()
        self._since = self._since or present
        seconds, worker_seconds, driver_seconds = (
            late - early for early, late in zip(self._since, present, strict=True)
        )
        if seconds < max(SECONDS_TO_JUDGE, SLICES_TO_JUDGE * driver.pool.slice_seconds()):
            return
        self._since = present
        workers = driver.pool.capacity()
        busy_share = worker_seconds / seconds / max(1, workers)
        # More trials would not help if workers wait for the driver, or for CPUs that others hold.
        is_driver_idle = driver_seconds < seconds / 2
        have_all_started = len(driver.pool.nodes) == driver.pool.size()
        would_help = is_driver_idle and have_all_started and trials_left > self._in_flight
        if 0 < busy_share < _LEAST_BUSY_SHARE and would_help:
            self._has_warned = True
            enough = min(2 ** math.ceil(math.log2(1.5 * self._in_flight / busy_share)), 8192)
            log.warning(
                "The %d workers are busy only %.0f%% of the time, for want of trials. Stop, and resume with %s.",
                workers,
                100 * busy_share,
                spell("in_flight", enough),
            )
