"""Loading long tables."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import bfpa_ray
from benchmarks.common import check


def fastest(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def load_times(customers: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path, pairs = Path(folder, "costs.csv"), np.arange(1000 * customers)
        sites = pa.array([f"S{at}" for at in range(1000)]).take(pairs // customers)
        served = pa.array([f"C{at}" for at in range(customers)]).take(pairs % customers)
        costs = np.random.default_rng(0).uniform(0, 1000, len(pairs)).round(2)
        pyarrow.csv.write_csv(pa.table({"site": sites, "customer": served, "cost": costs}), path)
        spec = bfpa_ray.Tables(costs=path, fixed_cost=100)
        return fastest(lambda: pyarrow.csv.read_csv(path)), fastest(lambda: bfpa_ray.load(spec))


def long_table() -> None:
    (arrow, ours), (_, tenfold) = load_times(1000), load_times(10_000)
    check(f"a million pairs, seconds (pyarrow takes {arrow:.3f})", ours, at_most=3 * arrow + 1)
    check("ten million over one million", tenfold / ours, at_most=12)


PARTS = [long_table]
