"""`solve` with a number of sites, with coverage, and on large maps. All is on one core, and includes reading."""

import csv
import json
import os
import tempfile
import time
from functools import cache
from pathlib import Path
from statistics import mean

import kmedoids
import numpy as np
import pandas as pd
from scipy import stats

import bfpa_ray
from benchmarks.common import BFPA, Cost, check, timed
from benchmarks.solver import unit
from bfpa_ray.problems.location.service.points import EARTH_RADIUS_KM

DATA = Path(os.environ["BFPA_DATA"])
PMED_SEEDS = 10
_SPARE = 0.95  # A limit is a little under the time allowed, which must hold the answer's making too.
_COVERING_SPHERE_KM = 6378.1


@cache
def published(folder: str) -> list[dict]:
    with (DATA / "constrained-values.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["file"].startswith(f"{folder}/")]
    return [
        row | {"path": DATA / row["file"], "n_open": int(row["n_open"]), "value": float(row["value"])} for row in rows
    ]


@cache
def _compile() -> None:
    for spec in ("pmed/pmed1.txt", "tsplib/fl1400.tsp"):
        bfpa_ray.solve(DATA / spec, n_open=7, local=True, time_limit=1)


def solved(source: object, seconds: float, **options: object) -> tuple[bfpa_ray.Solution, float]:
    _compile()
    started = time.perf_counter()
    answer = bfpa_ray.solve(source, local=True, time_limit=_SPARE * seconds, **options)
    return answer, time.perf_counter() - started


def command(seconds: float, *arguments: object) -> tuple[dict, Cost]:
    _compile()
    cost = timed(BFPA, "solve", *arguments, "--local", "--json", "--time-limit", seconds)
    return json.loads(cost.output), cost


def pmed() -> None:
    limit = 0.1 * unit()
    hits = []
    proved = []
    seconds = []
    for row in published("pmed"):
        for seed in range(PMED_SEEDS):
            answer, taken = solved(row["path"], limit, seed=seed)
            hits.append(answer.cost == row["value"] and taken <= limit)
            proved.append(answer.optimal)
            seconds.append(taken)
    print(f"{sum(hits)} of {len(hits)} are optimal, {sum(proved)} proved so; median {np.median(seconds):.2f} s")
    check("pmed, share of runs that are optimal within 0.1 T", mean(hits), at_least=0.99)


def faster_pam(matrix: np.ndarray, count: int, seconds: float) -> float:
    """The best of its restarts. Its matrix is free, and its last restart may finish."""
    started = time.perf_counter()
    costs = []
    while not costs or time.perf_counter() - started < seconds:
        costs.append(kmedoids.fasterpam(matrix, count, random_state=len(costs), n_cpu=1).loss)
    return min(costs)


def tsplib() -> None:
    ours = []
    theirs = []
    times = []
    for name in ("fl1400", "pcb3038", "rl5934"):
        rows = [row for row in published("tsplib") if row["path"].stem == name]
        matrix = bfpa_ray.load(rows[0]["path"], n_open=1, rounding="floor").service_costs.astype(np.float32)
        for row in rows:
            answer, taken = solved(row["path"], unit(), n_open=row["n_open"], rounding="floor")
            times.append(taken)
            ours.append(100 * (answer.cost / row["value"] - 1))
            theirs.append(100 * (faster_pam(matrix, row["n_open"], taken) / row["value"] - 1))
            print(
                f"{name}, p = {row['n_open']}: {ours[-1]:.4f}% in {taken:.1f} s, {100 * answer.gap:.3f}% from the "
                f"bound; FasterPAM {theirs[-1]:.4f}%"
            )
        own = ours[-len(rows) :]
        other = theirs[-len(rows) :]
        print(f"{name}: mean {mean(own):.4f}%, worst {max(own):.4f}%; FasterPAM {mean(other):.3f}%, {max(other):.3f}%")
    check("longest solve, in T", max(times) / unit(), at_most=1)
    check("mean gap, %", mean(ours), at_most=0.03)
    check("worst gap, %", max(ours), at_most=0.15)
    check("cases in which FasterPAM is ahead", sum(np.less(theirs, ours)), at_most=0)


def large() -> None:
    """Each is given less time than its target allows."""
    cases = [("usa13509", count, 2, 5, 0.1) for count in (100, 1000, 5000)] + [("usa115475", 30_000, 3, 15, 0.3)]
    for name, count, given, allowed, most in cases:
        (row,) = [row for row in published("tsplib") if (row["path"].stem, row["n_open"]) == (name, count)]
        answer, cost = command(given * unit(), row["path"], "--n-open", count, "--rounding", "floor")
        print(f"{name}, p = {count}: {100 * answer['gap']:.3f}% from the bound")
        check("  its gap, %", 100 * (answer["cost"] / row["value"] - 1), at_most=most)
        _check_cost(cost, allowed, 4000)


def countries() -> None:
    places = pd.read_csv(DATA / "geonames" / "places.csv.gz", keep_default_na=False)
    towns = places[places.country == "US"]
    peopled = places[places.population > 0]
    cases = [
        ("United States", towns, towns, 1e7, 2, 3, 0.2, 2000),
        ("world", peopled.nlargest(20_000, "population"), peopled, 1.6e8, 5, 15, 0.5, 4000),
    ]
    for name, sites, customers, fixed, given, allowed, most, megabytes in cases:
        answer, cost = _from_tables(sites, customers, given * unit(), "--fixed-cost", fixed)
        print(f"{name}: {len(sites):,} sites and {len(customers):,} customers; {len(answer['open']):,} open")
        check("  its gap to the bound, %", 100 * answer["gap"], at_most=most)
        _check_cost(cost, allowed, megabytes)


def memory() -> None:
    peaks = []
    rng = np.random.default_rng(0)
    for sites in (20_000, 200_000):
        tables = (pd.DataFrame(rng.random((count, 2)) * sites**0.5, columns=["x", "y"]) for count in (sites, 5 * sites))
        answer, cost = _from_tables(*tables, 2 * unit() * sites / 200_000, "--fixed-cost", 50)
        peaks.append(cost.peak_megabytes)
        print(
            f"{sites:,} sites and {5 * sites:,} customers: {len(answer['open']):,} open, {100 * answer['gap']:.2f}% "
            f"from the bound, in {cost.seconds:.0f} s and {peaks[-1]:.0f} MB"
        )
    check("memory for ten times the points", peaks[1] / peaks[0], at_most=15)


def covering() -> None:
    gaps = []
    times = []
    for row in published("covering"):
        radius = float(row["radius_m"]) / 1000 * EARTH_RADIUS_KM / _COVERING_SPHERE_KM
        tables = bfpa_ray.Tables(sites=row["path"], customers=row["path"])
        answer, taken = solved(tables, 2 * unit(), n_open=row["n_open"], cover=radius)
        gaps.append(100 * (1 - answer.covered / row["value"]))
        times.append(taken)
        print(f"{row['path'].stem}, p = {row['n_open']}: {gaps[-1]:.3f}% in {taken:.0f} s")
    check(f"worst gap (the mean is {mean(gaps):.3f}), %", max(gaps), at_most=0.2)
    check("longest solve, in T", max(times) / unit(), at_most=2)


def cooperation() -> None:
    """Four islands as `solve` has them, against the best of four searches that never meet."""
    islands = {"algorithm": "annealing", "islands": 4, "iterations": 116, "migration_interval": 8, "migration_delay": 1}
    for name in ("pcb3038-p300", "rl5934-p800"):
        apart, together = (
            100
            * bfpa_ray.run(name, bfpa_ray.Settings(topology=topology, **islands), replicates=10, local=True)[
                "gap"
            ].to_numpy()
            for topology in ("none", "torus")
        )
        print(f"{name}: mean gap {together.mean():.4f}% together, {apart.mean():.4f}% apart")
        check(
            "  p of the first being lower by chance",
            stats.wilcoxon(together, apart, alternative="less").pvalue,
            at_most=0.05,
        )


def _from_tables(sites: pd.DataFrame, customers: pd.DataFrame, seconds: float, *flags: object) -> tuple[dict, Cost]:
    with tempfile.TemporaryDirectory() as folder:
        sites.to_csv(f"{folder}/sites.csv", index=False)
        customers.to_csv(f"{folder}/customers.csv", index=False)
        return command(seconds, "--sites", f"{folder}/sites.csv", "--customers", f"{folder}/customers.csv", *flags)


def _check_cost(cost: Cost, allowed: float, megabytes: float) -> None:
    check(f"  the whole command ({cost.seconds:.0f} s), in T", cost.seconds / unit(), at_most=allowed)
    check("  its peak memory, MB", cost.peak_megabytes, at_most=megabytes)


PARTS = [pmed, tsplib, large, countries, memory, covering, cooperation]
