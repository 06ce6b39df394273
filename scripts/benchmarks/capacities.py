"""`solve` with capacities, on one core. Times include reading. HiGHS gets as long on the whole model, after reading."""

import csv
import math
import time
from functools import cache
from statistics import mean, median
from typing import NamedTuple

import bfpa_ray
from benchmarks.common import check
from benchmarks.maps import DATA
from benchmarks.solver import unit
from bfpa_ray.problems.location.solving.mip.highs import solve_in_subprocess
from bfpa_ray.problems.location.solving.mip.models import unreduced_model
from bfpa_ray.search.best_known import benchmarks
from bfpa_ray.search.goal import Goal

HOLMBERG_SEEDS = 3
_SPARE = 0.95  # A limit is a little under the time allowed, which must hold the answer's making too.
# More links would not fit in memory.
_HIGHS_START_SECONDS = 0.5
_HIGHS_MOST_LINKS = 2_000_000


class Row(NamedTuple):
    gap: float  # In per cent.
    seconds: float
    is_proved: bool
    highs_gap: float


@cache
def _compile() -> None:
    for name in ("cap124-split", "holmberg-p71"):
        bfpa_ray.solve(name, local=True, time_limit=1)
        bfpa_ray.run(name, bfpa_ray.Settings(algorithm="memetic", iterations=1), replicates=1, local=True)


def highs_cost(instance: bfpa_ray.Instance, seconds: float) -> float:
    if instance.n_sites * instance.n_customers > _HIGHS_MOST_LINKS:
        return math.inf
    model = unreduced_model(instance)
    values = solve_in_subprocess(model, None, seconds + _HIGHS_START_SECONDS, lambda: False).whole_values
    if values is None:
        return math.inf
    return instance.cost(values > 0.5) if instance.sourcing == "split" else math.fsum(model.costs[values > 0.5])


def solved(source: object, seconds: float, goal: Goal | None = None, seed: int = 0, **options: str) -> Row:
    _compile()
    started = time.perf_counter()
    answer = bfpa_ray.solve(source, local=True, time_limit=_SPARE * seconds, seed=seed, **options)
    taken = time.perf_counter() - started
    goal = goal or answer.instance.goal
    theirs = math.nan if seed else highs_cost(answer.instance, taken)
    row = Row(100 * goal.gap(answer.cost, False), taken, answer.optimal, 100 * goal.gap(theirs, False))
    if not seed:
        print(
            f"{answer.instance.name}: {row.gap:.4f}% in {taken:.1f} s, {100 * answer.gap:.3f}% from the bound; "
            f"HiGHS {row.highs_gap:.4f}%"
        )
    return row


def family(name: str, limit: float, part: str = "", seeds: int = 1) -> list[Row]:
    names = [benchmark.name for benchmark in benchmarks() if benchmark.collection == name and part in benchmark.name]
    return _summed_up(
        name, limit, [solved(instance, limit * unit(), seed=seed) for instance in names for seed in range(seeds)]
    )


def _summed_up(name: str, limit: float, rows: list[Row]) -> list[Row]:
    gaps = [row.gap for row in rows]
    theirs = [row.highs_gap for row in rows if not math.isnan(row.highs_gap)]
    found = [gap for gap in theirs if gap < math.inf]
    print(
        f"{name}: {sum(gap <= 0 for gap in gaps)} of {len(rows)} reach the value, and "
        f"{sum(row.is_proved for row in rows)} are proved optimal; mean {mean(gaps):.4f}%, worst {max(gaps):.4f}%; "
        f"median {median(row.seconds for row in rows):.2f} s. HiGHS: {sum(gap <= 0 for gap in theirs)} of "
        f"{len(theirs)} reach it, and {len(found)} have an answer, with a mean of {mean(found or [math.nan]):.3f}%"
    )
    check("  longest solve, in T", max(row.seconds for row in rows) / unit(), at_most=limit)
    return rows


def split() -> None:
    check("  OR-Library's optima", sum(row.gap <= 0 for row in family("orlib-split", 0.5)), at_least=49)
    check("  mean gap, %", mean(row.gap for row in family("tbed-split", 2, "i300")), at_most=0.05)


def holmberg() -> None:
    check("  share optimal", mean(row.gap <= 0 for row in family("holmberg", 0.5, seeds=HOLMBERG_SEEDS)), at_least=0.95)


def yang() -> None:
    check("  mean gap, %", mean(row.gap for row in family("yang", 1)), at_most=0.1)


def tbed() -> None:
    check("  worst gap, %", max(row.gap for row in family("tbed-single", 4, "i300")), at_most=0.3)


def coursera() -> None:
    """Each is given T, where its target allows 5 T. The marks are whole numbers."""
    with (DATA / "constrained-values.csv").open() as file:
        marks = {row["file"]: float(row["value"]) for row in csv.DictReader(file) if "coursera" in row["file"]}
    options = {"format": "coursera", "capacities": "single"}
    rows = [solved(DATA / name, unit(), Goal(mark, 0.0), **options) for name, mark in marks.items()]
    check("  marks reached", sum(row.gap <= 0 for row in _summed_up("coursera", 5, rows)), at_least=8)


def algorithms() -> None:
    """What `run` gives with nothing but a time limit, over three seeds."""
    for name in ("cap124-split", "capc-5000-split", "i300_1-split", "holmberg-p57", "yang-p1", "i300_1-single"):
        limits = {"time_limit": 0.25 * unit(), "target": "best-known"}
        runs = bfpa_ray.run(name, bfpa_ray.Grid(algorithm=["bfpa", "memetic"], **limits), replicates=3, local=True)
        gaps = 100 * runs["gap"].to_numpy().reshape(2, -1).mean(axis=1)
        print(f"{name}: mean gap in 0.25 T: bFPA {gaps[0]:.3f}%, memetic {gaps[1]:.3f}%")


PARTS = [split, holmberg, yang, tbed, coursera, algorithms]
