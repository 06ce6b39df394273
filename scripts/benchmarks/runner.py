"""Whole commands: start-up, speed-up and the reproduction."""

import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import bfpa_ray
from benchmarks.common import BFPA, bfpa, check, release, timed

# Ray's defaults, less its look-up of cloud metadata, which would only make the baseline slower.
_BARE_RAY = """
import os, pathlib, tempfile
os.environ |= {"HOME": tempfile.mkdtemp(), "RAY_USAGE_STATS_ENABLED": "0"}
pathlib.Path(os.environ["HOME"], "ray_bootstrap_config.yaml").write_text("{}")
import ray; ray.init("local"); ray.shutdown()
"""


def start_up() -> None:
    bfpa("run cap71 --algorithm bfpa,fpa --local")  # Compiles, if this machine has not yet.
    pairs = [
        (timed(sys.executable, "-c", _BARE_RAY).seconds, bfpa("run paper --replicates 30").seconds) for _ in range(3)
    ]
    bare, paper = map(median, zip(*pairs, strict=True))
    reproduce = bfpa("reproduce").seconds
    print(f"bare Ray {bare:.1f} s, run paper {paper:.1f} s, reproduce {reproduce:.1f} s")
    check("run paper over bare Ray", paper / bare, at_most=2)
    check("reproduce over run paper", reproduce / paper, at_most=35)  # About three minutes, with the rivals.


def first_run() -> None:
    """The README's quickstart with nothing compiled, and once more."""
    quickstart = Path(__file__).parents[2] / "examples/quickstart.toml"

    def twice(command: list[str]) -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            fresh = ["env", "-C", folder, f"BFPA_CACHE={folder}/kernels"]  # Workers import from the current folder.
            run = [*fresh, *command, "run", "--config", quickstart, "--out"]
            return [timed(*run, f"{folder}/{out}").seconds for out in ("first", "later")]

    with release("eca3a47") as earlier:
        rounds = [twice(earlier) + twice([BFPA]) for _ in range(5)]
    first_before, later_before, first, later = map(median, zip(*rounds, strict=True))
    print(f"first {first:.1f} s and later {later:.1f} s; eca3a47 took {first_before:.1f} s and {later_before:.1f} s")
    check("the first run over eca3a47's", first / first_before, at_most=1)


def warm_session() -> None:
    started = time.perf_counter()
    with bfpa_ray.session():
        bare = time.perf_counter() - started
        seconds = []
        for seed in range(8):
            started = time.perf_counter()
            bfpa_ray.run("cap71", replicates=4, seed=seed)
            seconds.append(time.perf_counter() - started)
    print(f"starting Ray {bare:.2f} s, the first run {seconds[0]:.2f} s, later ones {median(seconds[2:]):.3f} s")
    check(f"the second run in a session ({seconds[1]:.3f} s) over the start of Ray", seconds[1] / bare, at_most=0.1)


def sweep() -> None:
    each = bfpa_ray.run(["capa", "capb", "capc"], replicates=10, local=True)["seconds"].to_numpy().sum() / 10
    command = f"run capa capb capc --replicates {round(60 / each)}"
    local = bfpa(f"{command} --local").seconds
    two = bfpa(f"{command} --workers 2").seconds
    print(f"--local {local:.1f} s, two workers {two:.1f} s")
    check("speed-up on two workers, start-up included", local / two, at_least=1.7)


def many_settings() -> None:
    """Whole commands on Ray, with runs of the paper's length on its smallest instance and with a tenth of that."""
    values = ",".join(str(at / 150) for at in range(150))
    for budget in ("--iterations 1000", "--iterations 100"):
        bfpa(f"run cap71 {budget} --local")  # Compiles, if this machine has not yet.
        grid = f"run cap71 {budget} --replicates 1 --p {values} --xover-prob {values}".split()
        rounds = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as folder:
                times = [timed(BFPA, *grid, "--out", folder).seconds for _ in range(2)]
            rounds.append([bfpa(f"run cap71 {budget} --replicates 22500").seconds, *times])
        replicates, settings, resumed = map(median, zip(*rounds, strict=True))
        print(f"{budget}: 22,500 replicates {replicates:.1f} s, settings {settings:.1f} s, resumed {resumed:.1f} s")
        check(f"{budget}, settings over replicates", settings / replicates, at_most=1.5)
        check(f"{budget}, resuming the settings over replicates", resumed / replicates, at_most=0.3)


def a_million_settings() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [BFPA, *f"run cap71 --design sobol:1000000 --iterations 100 --replicates 1 --out {folder}".split()]
        for what in ("running", "resuming"):
            cost = timed(*command)
            assert "1,000,000 runs in" in cost.output, cost.output
            check(f"{what} them ({cost.seconds:.0f} s), the driver's megabytes", cost.peak_megabytes, at_most=1000)


PARTS = [start_up, first_run, warm_session, sweep, many_settings, a_million_settings]
