"""Strong and weak scaling of a sweep, and of one run whose islands are spread.

The *strong* job is a fixed set of runs, which takes one worker about `seconds`. The *weak* job is that set once for
each worker. The *spread* job is one run of a ring of four or more islands.

A *cell* is an instance with a setting and a seed. A timing's *mark* says what spoilt it, if anything.
"""

import itertools
import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from bfpa_ray.analysis.scaling.marks import DisturbanceWatch
from bfpa_ray.analysis.scaling.options import ScaleOptions
from bfpa_ray.analysis.scaling.timing import time_runs, warm_up
from bfpa_ray.core.wording import counted
from bfpa_ray.errors import InputError
from bfpa_ray.runner.experiment.cell import Cell, make_cell
from bfpa_ray.runner.experiment.options import Resources, core_count
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.search.algorithms.settings import Settings
from bfpa_ray.search.problem import Problem

EPOCH_SECONDS = 0.05  # Of the spread run, with the most workers.

log = logging.getLogger(__name__)


def measure_workers(
    problems: Sequence[Problem], settings: Settings, seed: int, options: ScaleOptions, resources: Resources
) -> pa.Table:
    """Time the jobs on each number of workers.

    Every count of workers gets new actors in one Ray session, which the caller must have open.
    """
    counts, cores = _counts(options, resources)
    sweep = [make_cell(problem, replace(settings, islands=1, topology="ring"), seed) for problem in problems]
    rows: list[dict[str, Any]] = []
    jobs: dict[str, tuple[list[Cell], int]] = {}
    # Each round times every count, so that a machine whose speed drifts treats them alike.
    for round_number, count in itertools.product(range(options.timings), counts):
        log.info("Round %d of %d: timing %s.", round_number + 1, options.timings, counted(count, "worker"))
        started = time.monotonic()
        with open_driver(
            replace(resources, workers=count, placement="spread"), problems, settings.algorithms()
        ) as driver:
            warm_up(driver, count, problems, settings)
            shared = {
                "workers": count,
                "cores": cores,
                "timing": round_number,
                "startup_seconds": time.monotonic() - started,
            }
            jobs = jobs or _size_jobs(driver, sweep, problems[0], settings, options.seconds, counts[-1])
            for kind, (cells, replicates) in jobs.items():
                replicates *= count if kind == "weak" else 1
                watch = DisturbanceWatch(driver, count)
                seconds, search_seconds = time_runs(driver, cells, replicates)
                split = {"search_seconds": search_seconds / count, "waiting_seconds": seconds - search_seconds / count}
                rows.append({"kind": kind, **shared, "runs": len(cells) * replicates, "seconds": seconds, **split})
                rows[-1]["mark"] = watch.mark()
    seconds_on_one_worker = {(row["kind"], row["timing"]): row["seconds"] for row in rows if row["workers"] == 1}
    for row in rows:
        job_copies = row["workers"] if row["kind"] == "weak" else 1
        row["speedup"] = job_copies * seconds_on_one_worker[row["kind"], row["timing"]] / row["seconds"]
        row["efficiency"] = row["speedup"] / row["workers"]
    return pa.Table.from_pylist(rows)


def _counts(options: ScaleOptions, resources: Resources) -> tuple[list[int], int]:
    """Return the numbers of workers to time, and how many cores there are."""
    with open_driver(replace(resources, workers=None), [], set()) as driver:
        most_workers = driver.pool.capacity()
    cores = most_workers if resources.cluster_address() else core_count()
    asked = options.workers or [max(1, most_workers)]
    if asked[-1] > most_workers:
        raise InputError(
            f"workers is {asked[-1]}, but the cluster has {most_workers} CPUs. Add nodes first, or ask for fewer."
        )
    if asked[-1] > cores:
        log.warning("There are more workers (%d) than cores (%d); they will share cores.", asked[-1], cores)
    return worker_counts(asked), cores


def worker_counts(asked: list[int]) -> list[int]:
    """List the numbers of workers to time: one and those asked for, or the powers of two up to a single number."""
    doubling = [2**power for power in range(asked[0].bit_length())] if len(asked) == 1 else [1]
    return sorted({*doubling, *asked})


def _size_jobs(
    driver: Driver, sweep: list[Cell], problem: Problem, settings: Settings, seconds: float, most_workers: int
) -> dict[str, tuple[list[Cell], int]]:
    """Choose each job's cells and replicates, to take about `seconds` on the one worker that `driver` has."""
    seconds_per_replicate = time_runs(driver, sweep, 1)[1]
    replicates = most_workers * math.ceil(seconds / seconds_per_replicate / most_workers)
    # Iterations grow cheaper as a run goes on, so the length of its epochs is found by trying.
    epochs = max(2, round(seconds / (EPOCH_SECONDS * most_workers)))
    interval = 0
    seconds_taken = 0.0
    ring = replace(settings, islands=max(4, most_workers), topology="ring", evaluations=None, moves=None)
    while seconds_taken < 0.9 * seconds:
        interval = math.ceil(interval * min(20, seconds / seconds_taken)) if interval else 1
        run = replace(ring, iterations=epochs * interval, migration_interval=interval)
        spread = make_cell(problem, run, sweep[0].seed)
        seconds_taken = time_runs(driver, [spread], 1)[1]
    return {"strong": (sweep, replicates), "weak": (sweep, replicates), "spread": ([spread], 1)}
