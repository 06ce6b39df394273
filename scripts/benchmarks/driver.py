"""How the driver bears many runs."""

import sys
import tempfile
import time
from pathlib import Path

import bfpa_ray
from benchmarks.common import check, timed
from bfpa_ray.runner.experiment.experiment import Experiment
from bfpa_ray.runner.experiment.options import Repetition, Resources
from bfpa_ray.runner.results.store import open_store
from bfpa_ray.runner.runtime import driver, ray_pool
from bfpa_ray.runner.runtime.launch import open_driver
from bfpa_ray.runner.runtime.sweep import Sweep

# The driver's own peak; that of a whole command could be one of Ray's processes.
_WITH_PEAK = """
import resource, sys
from bfpa_ray.cli.main import exit_status
assert exit_status(sys.argv[1:]) == 0
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000)
"""


def many_runs() -> None:
    costs = []
    for runs in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as folder:
            grid = ["cap71", "cap72", "--p", "0.1,0.3,0.5,0.7,0.9", "--iterations", 100, "--replicates", runs // 10]
            cost = timed(sys.executable, "-c", _WITH_PEAK, "run", *grid, "--out", folder)
            costs.append((cost.seconds, float(cost.output.split()[-1])))
            files = list(Path(folder).rglob("*.parquet"))
            size = sum(path.stat().st_size for path in files) / 1e6
            print(
                f"{runs:,} runs: {cost.seconds:.1f} s, {costs[-1][1]:.0f} MB peak, {len(files)} files of {size:.0f} MB"
            )
            if runs == 1_000_000:
                check("their files", len(files), at_most=300)
    check("growth of time", costs[1][0] / costs[0][0], at_most=11)
    check("growth of peak memory", costs[1][1] / costs[0][1], at_most=1.3)


def _publish(sweep: Sweep) -> None:
    """Take the runs in hand all the way into Parquet files."""
    sweep.publish(sweep.store.seal())
    while sweep.store._sealed:
        sweep.step()


def _tally(sweep: Sweep) -> tuple[float, ...]:
    usage = sweep.driver.usage
    writer_seconds = sweep.store._writer.submit(time.thread_time).result()
    return time.thread_time(), writer_seconds, usage.batches, usage.busy_seconds, sweep.runs_done


def cores_fed() -> None:
    """The driver has a thread that deals with the workers, and one that writes files. The busier is the bottleneck.

    With only two workers it mostly polls an empty queue, and saves runs as pending before their part is full; a
    busy driver does neither. So here it sleeps until a batch arrives, and each run is written once.
    Batches are as long as they would be with 1000 workers.
    """
    slice_seconds = ray_pool.slice_for(1000)
    ray_pool.slice_for = lambda _workers: slice_seconds
    driver._WAIT_SECONDS = 10
    for name, replicates in (("capc", 2000), ("cap133", 15_000)):
        experiment = Experiment([bfpa_ray.load(name)], [bfpa_ray.Settings()], Repetition())
        with (
            tempfile.TemporaryDirectory() as folder,
            open_store(Path(folder), {}) as store,
            open_driver(Resources(workers=2), experiment.problems, {"bfpa"}) as running,
        ):
            store._is_due = lambda *_: False
            sweep = Sweep(running, store)
            usage = running.usage
            sweep.request(list(experiment.cells()), range(10**6))
            while usage.batches < 6:
                sweep.step()
            _publish(sweep)
            before = _tally(sweep)
            while sweep.runs_done - before[-1] < replicates:
                sweep.step()
            _publish(sweep)
            after = _tally(sweep)
        own, writing, batches, worked, runs = (late - early for early, late in zip(before, after, strict=True))
        print(
            f"{name}: {runs / batches:.0f} runs and {worked / batches:.2f} s a batch, "
            f"which costs the driver {1000 * own / batches:.2f} ms, and its writer {1000 * writing / batches:.2f} ms"
        )
        fed = worked / max(own, writing)
        check("cores that one driver can feed with such runs", fed, at_least=1000 if name == "capc" else 2000)


PARTS = [many_runs, cores_fed]
