"""The islands of one run: in one process, on one machine's cores, and across nodes."""

import itertools
import tempfile
import time
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
import ray

import bfpa_ray
from benchmarks.common import BFPA, check, release, timed
from bfpa_ray import Settings
from bfpa_ray.analysis.scaling.timing import time_runs, warm_up
from bfpa_ray.runner.experiment.cell import make_cell
from bfpa_ray.runner.experiment.options import Resources
from bfpa_ray.runner.runtime.driver import Driver
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.search.problem import Problem
from tests.clusters import cluster_of

COMMAND = "run capc --step-size 3 --pop-size 25 --islands 4 --replicates 1"


def one_process() -> None:
    instance = bfpa_ray.load("cap133")
    for interval, most in ((50, 1.5), (1, 3)):
        models = [Settings(pop_size=48), Settings(pop_size=6, islands=8, migration_interval=interval)]
        ratios = []
        for seed in range(15):
            seconds = []
            for settings in models:
                started = time.perf_counter()
                runs = bfpa_ray.run(instance, settings, replicates=100, seed=seed, local=True)
                seconds.append((runs["seconds"].to_numpy().sum(), time.perf_counter() - started))
            ratios.append(np.divide(seconds[1], seconds[0]))
        search, whole = np.median(ratios, axis=0)
        check(f"interval {interval}, eight islands' search over one population's", search, at_most=most)
        print(f"       with setting up and storing the runs: {whole:.2f}")


def _command(iterations: int, interval: int, placement: str) -> tuple[float, float]:
    """The seconds of the whole command, and those from its first iteration to its last."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--iterations", iterations, "--migration-interval", interval, "--placement", placement]
        whole = timed(BFPA, *COMMAND.split(), *flags, "--out", folder).seconds
        return whole, bfpa_ray.read_results(folder)["seconds"][0].as_py()


def auto() -> None:
    _command(1, 1, "pack")  # Compiles, if this machine has not yet.
    for iterations, interval in itertools.product((1000, 200_000, 3_000_000), (1, 50, 5000)):
        pairs = 7 if iterations <= 200_000 else 3 if interval == 50 else 1  # Ray's start varies by a second.
        order = (["pack", "auto", "auto", "pack"] * pairs)[: 2 * pairs]  # So that a drift treats both alike.
        times = np.array([_command(iterations, interval, placement) for placement in order])
        pack, chosen = (np.median(times[np.equal(order, placement)], axis=0) for placement in ("pack", "auto"))
        name = f"{iterations:,} iterations, interval {interval}"
        check(f"{name}, auto ({chosen[0]:.1f} s) over pack ({pack[0]:.1f} s)", chosen[0] / pack[0], at_most=1.15)
        if (iterations, interval) == (3_000_000, 50):
            check(f"{name}, speed-up without start-up", pack[1] / chosen[1], at_least=1.5)


def _measured(driver: Driver, problem: Problem, settings: Settings, placement: str) -> tuple[float, int]:
    """The seconds of one run on the driver's clock, storing included, and the calls that the driver made."""
    driver.placement = placement
    calls = driver.usage.calls
    seconds, _ = time_runs(driver, [make_cell(problem, settings, 0)], 1)
    return seconds, driver.usage.calls - calls


def two_nodes() -> None:
    instance = bfpa_ray.load("capc")
    iterations = 600_000
    base = Settings(step_size=3, pop_size=25, islands=4, migration_delay=1, iterations=iterations)
    with cluster_of(2) as cluster, open_driver(Resources(address=cluster.address), [instance], {"bfpa"}) as driver:
        warm_up(driver, 2, [instance], base)
        alone, _ = _measured(driver, instance, base, "pack")

        def with_epochs_of(seconds: float) -> Settings:
            """An epoch is the time between two migrations when each node has half the islands."""
            return replace(base, migration_interval=round(2 * iterations * seconds / alone))

        for epoch, least in ((0.05, 1.6), (0.01, 1.5)):
            pairs = [
                [_measured(driver, instance, with_epochs_of(epoch), placement)[0] for placement in ("pack", "spread")]
                for _ in range(5)
            ]
            ratios = sorted(packed / spread for packed, spread in pairs)
            name = f"epochs of {1000 * epoch:.0f} ms, speed-up on two nodes ({ratios[0]:.2f} to {ratios[-1]:.2f})"
            check(name, median(ratios), at_least=least)
        timed_runs = (replace(with_epochs_of(epoch), iterations=None, time_limit=5) for epoch in (0.05, 0.005))
        few, many = (_measured(driver, instance, settings, "spread")[1] for settings in timed_runs)
        check(f"the driver's calls in 5 s with ten times the epochs, over {few}", many / few, at_most=1)


def sockets() -> None:
    """Elites over the actors' own connections, against the same elites as Ray's calls."""

    def send_by(actor: Any, way: str) -> None:
        vars(actor).pop("_sender", None)
        if way == "calls":
            actor._sender = lambda peer: peer.post.remote

    def seconds(settings: Settings, way: str) -> float:
        ray.get([member.actor.__ray_call__.remote(send_by, way) for member in driver.pool._members.values()])
        return _measured(driver, instance, settings, "spread")[0]

    instance = bfpa_ray.load("capc")
    base = Settings(step_size=3, pop_size=25, islands=4, migration_delay=1)
    with cluster_of(2) as cluster, open_driver(Resources(address=cluster.address), [instance], {"bfpa"}) as driver:
        warm_up(driver, 2, [instance], base)
        for interval, least in ((100, 1.2), (1000, 0.95)):
            settings = replace(base, iterations=150_000, migration_interval=interval)
            calls, own = np.median([[seconds(settings, way) for way in ("calls", "own")] for _ in range(5)], axis=0)
            name = f"epochs of {1000 * own * interval / 150_000:.1f} ms, Ray's calls over own connections"
            check(name, calls / own, at_least=least)


def _sleep(rows: np.ndarray) -> np.ndarray:
    time.sleep(0.05)
    return rows.sum(axis=1)


def many_actors() -> None:
    problem = bfpa_ray.BinaryProblem(40, _sleep, vectorized=True)
    epochs = 400
    with open_driver(Resources(workers=32), [problem], {"bfpa"}) as driver:
        warm_up(driver, 32, [problem], Settings())
        for delay in (0, 1):
            settings = Settings(islands=32, migration_interval=1, migration_delay=delay, iterations=epochs, step_size=1)
            seconds, _ = _measured(driver, problem, settings, "spread")
            check(f"32 sleeping islands, delay {delay}, efficiency", 0.05 * (epochs + 1) / seconds, at_least=0.8)


def _sleep_once(bits: np.ndarray) -> float:
    time.sleep(0.05)
    return float(bits.sum())


def _compute(bits: np.ndarray) -> float:
    ends = time.thread_time() + 0.02
    while time.thread_time() < ends:
        pass
    return float(bits.sum())


def costly() -> None:
    """One population of 48 on workers that are up. Its steps are so long that no solution comes twice."""
    problem = bfpa_ray.BinaryProblem(200, _sleep_once, parallel=True)
    settings = Settings(pop_size=48, iterations=99)
    with open_driver(Resources(workers=16), [problem], {"bfpa"}) as driver:
        warm_up(driver, 16, [problem], settings)
        seconds, _ = _measured(driver, problem, settings, "auto")
        check("sleeping for 50 ms on 16 workers, efficiency", 0.05 * 48 * 100 / 16 / seconds, at_least=0.8)
    problem = bfpa_ray.BinaryProblem(200, _compute, parallel=True)
    settings = replace(settings, iterations=7)
    with open_driver(Resources(workers=2), [problem], {"bfpa"}) as driver:
        warm_up(driver, 2, [problem], settings)
        pairs = [
            [_measured(driver, problem, settings, placement)[0] for placement in ("pack", "auto")] for _ in range(3)
        ]
        check(
            "computing for 20 ms, speed-up on two cores", median(packed / auto for packed, auto in pairs), at_least=1.7
        )


def logs() -> None:
    """Whole commands, against those of the second release, which had no logs of islands."""
    line = [
        "run",
        "cap133",
        "--islands",
        "8",
        "--pop-size",
        "6",
        "--migration-interval",
        "1,50",
        "--replicates",
        "250",
        "--local",
        "--out",
    ]

    def seconds(*command: object) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return timed(*command, folder).seconds

    with release("eca3a47") as earlier:
        commands = [[*earlier, *line], [BFPA, *line], [BFPA, line[0], "--log-islands", *line[1:]]]
        before, off, on = np.array(
            [[seconds(*command) for command in commands] for _ in range(6)][1:]
        ).T  # The first compile.
    check("islands without logs, over the second release's", float(np.median(off / before)), at_most=1.05)
    print(f"       with --log-islands, over without: {np.median(on / off):.2f}")


PARTS = [one_process, auto, two_nodes, sockets, many_actors, costly, logs]
