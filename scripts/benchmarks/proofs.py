"""Whole commands of `solve --exact`.

BFPA_YARDSTICK may name a C program to measure against, which is called as PROGRAM FILE OPTIMUM NUMBER_OF_SITES.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path
from statistics import mean

import numpy as np

import bfpa_ray
from benchmarks.common import BFPA, check, timed
from benchmarks.solver import unit
from bfpa_ray.problems.location.plan import Plan
from bfpa_ray.problems.location.solving.enumeration.forecast import forecast
from bfpa_ray.problems.location.solving.relaxations.counted.costs import CountedCosts, unit_for
from bfpa_ray.problems.location.solving.relaxations.counted.relaxation import CountedRelaxation
from bfpa_ray.search.instances.sources import load_all
from tests.clusters import cluster_of


def _proof(name: str, *flags: object) -> tuple[float, list[int]]:
    """The seconds of a command, which must prove the published value, and its sites."""
    cost = timed(BFPA, "solve", name, "--exact", "--json", *flags)
    answer = json.loads(cost.output)
    assert answer["optimal"] and bfpa_ray.load(name).goal.gap(answer["cost"], False) == 0, answer
    return cost.seconds, answer["open"]


def against_yardstick() -> None:
    if not (source := os.environ.get("BFPA_YARDSTICK")):
        return print("It needs BFPA_YARDSTICK.")
    _proof("ga250c-1", "--local")  # Compiles, if this machine has not yet.
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            ["gcc", "-O3", "-march=native", "-ffast-math", source, "-o", f"{folder}/tree", "-lm"], check=True
        )
        for name, most_sites in (("ga250b-1", 20), ("gs250b-1", 20), ("ga500c-1", 12), ("gs500c-1", 12)):
            (path,) = Path(os.environ["BFPA_DATA"]).rglob(name)
            optimum = int(bfpa_ray.load(name).goal.value)
            theirs = sum(timed(f"{folder}/tree", path, optimum, count + 1).seconds for count in range(most_sites))
            ours, _ = _proof(name, "--local")
            check(f"{name}, ours ({ours:.1f} s) over the yardstick's ({theirs:.1f} s)", ours / theirs, at_most=2)


def kratica() -> None:
    _proof("ga250c-1", "--local")
    seconds = [_proof(instance.name, "--local")[0] for instance in load_all("m-kratica")]
    check(f"the longest of {len(seconds)} proofs ({max(seconds):.1f} s), in T", max(seconds) / unit(), at_most=1)


def _speed_up(kind: str, *flags: object) -> None:
    alone, sites = _proof("gs750c-1", "--workers", 1, *flags)
    together, same_sites = _proof("gs750c-1", "--workers", 2, *flags)
    assert same_sites == sites
    check(f"gs750c-1, one {kind} ({alone:.0f} s) over two ({together:.0f} s)", alone / together, at_least=1.8)


def two_threads() -> None:
    _proof("ga250c-1", "--local")
    _speed_up("thread")


def two_nodes() -> None:
    _proof("ga250c-1", "--local")
    with cluster_of(2) as cluster:
        _speed_up("node", "--address", cluster.address)


def class_250a() -> None:
    """No target, since the published 48 s are from another machine."""
    for name in ("ga250a-1", "gs250a-1"):
        print(f"{name}: {_proof(name, '--local')[0]:.0f} s", flush=True)


def class_500b() -> None:
    for name in ("ga500b-1", "gs500b-1"):
        best = bfpa_ray.solve(name, local=True)
        random = np.random.default_rng(0)
        costs = CountedCosts(best.instance, unit_for(best.instance, Plan(np.array(best.site_numbers), best.cost)))
        roots = CountedRelaxation(costs, best.cost - 1).roots(len(best.open), lambda: False)
        hours = sorted(forecast(costs, best.cost - 1, roots, random, lambda _: False).work / 3600 for _ in range(20))
        print(f"{name}: {mean(hours):,.0f} core-hours; single forecasts from {hours[0]:,.0f} to {hours[-1]:,.0f}")


PARTS = [against_yardstick, kratica, two_threads, two_nodes, class_250a, class_500b]
