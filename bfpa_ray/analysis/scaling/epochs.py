"""How the gain from several workers on one run depends on the length of its epochs.

A run's *placement* has its islands on one worker (`pack`), on `threads` of one process, or `spread` over several. A
timing's *mark* says what spoilt it, if anything. A *cell* is an instance with a setting and a seed.
"""

import itertools
import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import pyarrow as pa

from bfpa_ray.analysis.scaling.marks import DisturbanceWatch
from bfpa_ray.analysis.scaling.options import ScaleOptions
from bfpa_ray.analysis.scaling.timing import time_runs, warm_up
from bfpa_ray.core.wording import counted
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.placement import threads_help
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

EPOCH_SECONDS = (2e-5, 2e-4, 2e-3, 1e-2, 5e-2)
_SHORTEST_SPREAD_SECONDS = 1e-4  # Shorter epochs would be all messages, and take very long.
_LEAST_EPOCHS = 4

log = logging.getLogger(__name__)


class _Way(NamedTuple):
    """One way to share a run's islands among the workers."""

    placement: str
    migration_delay: int


def measure_epochs(
    problem: Problem, settings: Settings, seed: int, options: ScaleOptions, resources: Resources, workers: int
) -> pa.Table:
    """Time one run of a ring of islands on one worker and on several, at several lengths of epoch.

    An epoch's length is the time between two migrations if the workers shared the islands perfectly.
    """
    ring = replace(settings, islands=max(4, workers), topology="ring", evaluations=None, moves=None, iterations=1)
    ways = [_Way("threads", 0)] if threads_help(problem, settings) else []
    ways += [_Way("spread", 0), _Way("spread", settings.migration_delay or 1)]
    spread_out = replace(resources, workers=workers, placement="spread")
    rows = []
    with open_driver(spread_out, [problem], settings.algorithms()) as driver:
        warm_up(driver, workers, [problem], settings)

        def seconds_of(run: Settings, placement: str) -> float:
            driver.placement = placement
            return time_runs(driver, [make_cell(problem, run, seed)], 1)[0]

        iterations, seconds_alone = _iterations_lasting(
            options.seconds / 2, lambda count: seconds_of(replace(ring, iterations=count), "pack")
        )
        iteration_seconds = seconds_alone / iterations / workers
        longest = max(1, iterations // _LEAST_EPOCHS)
        intervals = sorted({min(longest, math.ceil(epoch / iteration_seconds)) for epoch in EPOCH_SECONDS})
        for round_number, interval in itertools.product(range(options.timings), intervals):
            length = counted(interval, "iteration")
            log.info("Round %d of %d: timing epochs of %s.", round_number + 1, options.timings, length)
            run = replace(ring, iterations=iterations, migration_interval=interval, migration_delay=0)
            epoch_seconds = interval * iteration_seconds
            watch = DisturbanceWatch(driver, 1)
            packed_seconds = seconds_of(run, "pack")
            packed_mark = watch.mark()
            for way in ways:
                if way.placement == "spread" and epoch_seconds < _SHORTEST_SPREAD_SECONDS:
                    continue
                watch = DisturbanceWatch(driver, workers)
                seconds = seconds_of(replace(run, migration_delay=way.migration_delay), way.placement)
                row = {
                    "placement": way.placement,
                    "migration_delay": way.migration_delay,
                    "workers": workers,
                    "timing": round_number,
                    "migration_interval": interval,
                    "epoch_seconds": epoch_seconds,
                    "seconds": seconds,
                    "speedup": packed_seconds / seconds,
                    "mark": watch.mark() or packed_mark,
                }
                rows.append(row)
    return pa.Table.from_pylist(rows)


def _iterations_lasting(wanted_seconds: float, seconds_of: Callable[[int], float]) -> tuple[int, float]:
    """Find by trying how many iterations take about so long. Return them, and the seconds that they took."""
    iterations = 1
    seconds = seconds_of(iterations)
    while seconds < 0.8 * wanted_seconds:
        iterations = math.ceil(iterations * min(20, wanted_seconds / seconds))
        seconds = seconds_of(iterations)
    return iterations, seconds
