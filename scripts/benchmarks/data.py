"""Loading tables."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import bfpa_ray
from benchmarks.common import check, release


def fastest(work: Callable[[], object]) -> float:
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def load_times(customers: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "costs.csv")
        pairs = np.arange(1000 * customers)
        sites = pa.array([f"S{at}" for at in range(1000)]).take(pairs // customers)
        served = pa.array([f"C{at}" for at in range(customers)]).take(pairs % customers)
        costs = np.random.default_rng(0).uniform(0, 1000, len(pairs)).round(2)
        pyarrow.csv.write_csv(pa.table({"site": sites, "customer": served, "cost": costs}), path)
        spec = bfpa_ray.Tables(costs=path, fixed_cost=100)
        return fastest(lambda: pyarrow.csv.read_csv(path)), fastest(lambda: bfpa_ray.load(spec))


def long_table() -> None:
    arrow, ours = load_times(1000)
    _, tenfold = load_times(10_000)
    check(f"a million pairs, seconds (pyarrow takes {arrow:.3f})", ours, at_most=3 * arrow + 1)
    check("ten million over one million", tenfold / ours, at_most=12)


LOADING = """
import sys, time, bfpa_ray
tables = bfpa_ray.Tables(**dict(one.split("=", 1) for one in sys.argv[1:]), fixed_cost=100)
for _ in range(7):
    started = time.perf_counter()
    bfpa_ray.load(tables)
    print(time.perf_counter() - started)
"""


def against_second_release() -> None:
    """Plain CSV files of each shape, beside a release that made no check of the finished instance."""
    rng = np.random.default_rng(0)
    pairs = np.arange(1_000_000)

    def places(count: int) -> dict:
        ids = [f"P{at}" for at in range(count)]
        return {
            "id": ids,
            "lat": rng.uniform(40, 50, count),
            "lon": rng.uniform(0, 20, count),
            "demand": np.ones(count),
        }

    shapes = {
        "coordinates": {"sites": places(1000), "customers": places(200_000)},
        "a long table": {"costs": {"site": pairs // 1000, "customer": pairs % 1000, "cost": rng.random(len(pairs))}},
        "a matrix": {"costs": {"site": places(1000)["id"]} | {f"C{at}": rng.random(1000) for at in range(1000)}},
    }
    with tempfile.TemporaryDirectory() as folder, release("eca3a47") as earlier:
        pythons = earlier[: earlier.index("-m")], [sys.executable]
        for shape, tables in shapes.items():
            for kind, columns in tables.items():
                pyarrow.csv.write_csv(pa.table(columns), Path(folder, f"{kind}.csv"))
            arguments = ["-c", LOADING, *(f"{kind}={folder}/{kind}.csv" for kind in tables)]
            rounds = [[subprocess.check_output([*python, *arguments]) for python in pythons] for _ in range(3)]
            before, now = (min(map(float, b" ".join(outputs).split())) for outputs in zip(*rounds, strict=True))
            check(f"{shape}, over eca3a47's {before:.3f} s", now / before, at_most=1)


PARTS = [long_table, against_second_release]
