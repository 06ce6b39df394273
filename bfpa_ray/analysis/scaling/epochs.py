"""How the gain from several workers on one run depends on the length of its epochs."""

import itertools
import math
from dataclasses import replace

import pyarrow as pa

from bfpa_ray.analysis.scaling.marks import Marker
from bfpa_ray.analysis.scaling.options import ScaleOptions
from bfpa_ray.analysis.scaling.timing import time_runs, warm_up
from bfpa_ray.core.wording import logger
from bfpa_ray.errors import counted
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.placement import threads_help
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

EPOCH_SECONDS = (2e-5, 2e-4, 2e-3, 1e-2, 5e-2)
_SHORTEST_SPREAD_SECONDS = 1e-4  # Shorter epochs would be all messages, and take very long.
_LEAST_EPOCHS = 4

log = logger(__name__)


def measure_epochs(
    problem: Problem, settings: Settings, seed: int, options: ScaleOptions, resources: Resources, workers: int
) -> pa.Table:
    """Time one run at several lengths of epoch.

    An epoch's length is the time between two migrations if the workers shared the islands perfectly.
    """
    ring = replace(settings, islands=max(4, workers), topology="ring", evaluations=None, moves=None, iterations=1)
    delay = settings.migration_delay or 1
    ways = [("threads", 0)] * threads_help(problem, settings) + [("spread", 0), ("spread", delay)]
    rows = []
    with open_driver(
        replace(resources, workers=workers, placement="spread"), [problem], settings.algorithms()
    ) as driver:
        warm_up(driver, workers, [problem], settings)

        def seconds_of(placement: str, **changes: int) -> float:
            driver.placement = placement
            return time_runs(driver, [make_cell(problem, replace(ring, **changes), seed)], 1)[0]  # type: ignore[arg-type]

        iterations = 1
        wanted = options.seconds / 2
        while (alone := seconds_of("pack", iterations=iterations)) < 0.8 * wanted:
            iterations = math.ceil(iterations * min(20, wanted / alone))
        each = alone / iterations / workers
        longest = max(1, iterations // _LEAST_EPOCHS)
        intervals = sorted({min(longest, math.ceil(epoch / each)) for epoch in EPOCH_SECONDS})
        for timing, interval in itertools.product(range(options.timings), intervals):
            log.info(
                "Round %d of %d: timing epochs of %s.", timing + 1, options.timings, counted(interval, "iteration")
            )
            run = {"iterations": iterations, "migration_interval": interval}
            marker = Marker(driver, 1)
            packed = seconds_of("pack", **run, migration_delay=0)
            packed_mark = marker.mark()
            for placement, late in ways:
                if placement == "threads" or interval * each >= _SHORTEST_SPREAD_SECONDS:
                    marker = Marker(driver, workers)
                    seconds = seconds_of(placement, **run, migration_delay=late)
                    row = {"placement": placement, "migration_delay": late, "workers": workers, "timing": timing}
                    row |= {"migration_interval": interval, "epoch_seconds": interval * each}
                    rows.append(
                        row | {"seconds": seconds, "speedup": packed / seconds, "mark": marker.mark() or packed_mark}
                    )
    return pa.Table.from_pylist(rows)
