"""Timing runs on workers that are up and warm.

A *cell* is an instance with a setting and a seed.
"""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bfpa_ray.errors import RunError
from bfpa_ray.runner.experiment.cell import Cell, make_cell
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.messages import Shard
from bfpa_ray.runner.runtime.sweep import Sweep
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

_MOST_SECONDS_TO_START = 600.0


def warm_up(driver: Driver, workers: int, problems: Sequence[Problem], settings: Settings) -> None:
    """Start every worker, and have it load its kernels and instances."""
    deadline = time.monotonic() + _MOST_SECONDS_TO_START
    while len(driver.pool.nodes) < workers:  # It has the node of each worker that is up.
        if driver.halted:
            raise KeyboardInterrupt
        if time.monotonic() > deadline:
            raise RunError(f"Only {len(driver.pool.nodes)} of {workers} workers could start. Is the cluster busy?")
        driver.pool.resize(workers, [])
        driver.pool.wait(0.02)
    least_search: dict[str, Any] = {"iterations": 0, "evaluations": None, "pop_size": 2, "start": None}
    tiny = replace(settings, **least_search, islands=max(2, len(settings.of_islands())), migrants=1, topology="ring")
    # A shard is some replicates of a cell.
    driver.start_everywhere([Shard(make_cell(problem, tiny, 0), [0]) for problem in problems])
    while driver.is_busy():
        driver.step()


def time_runs(driver: Driver, cells: list[Cell], replicates: int) -> tuple[float, float]:
    """Measure seconds on the clock, storing included, and seconds of search over all workers."""
    with tempfile.TemporaryDirectory() as folder:
        return run_in(Path(folder), driver, cells, replicates)


def run_in(folder: Path, driver: Driver, cells: list[Cell], replicates: int) -> tuple[float, float]:
    """Do the runs of some cells into a folder. Return the seconds on the clock, and those of search."""
    with open_store(folder, {}) as store:
        sweep = Sweep(driver, store)
        search_seconds_before = driver.usage.search_seconds
        started = time.monotonic()
        sweep.request(sorted(cells, key=lambda cell: -cell.work), range(replicates))
        while driver.is_busy() or driver.halted:
            sweep.step()
        sweep.raise_failures()
        return time.monotonic() - started, driver.usage.search_seconds - search_seconds_before
