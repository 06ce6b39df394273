"""Reports and merges of a million runs."""

import shutil
import statistics
import tempfile
from pathlib import Path

from benchmarks.common import BFPA, Cost, check, release, timed

_TINY = "--iterations 20 --pop-size 8"
SWEEPS = {
    "5 settings on 2 instances": f"cap71 cap72 --p 0.1,0.3,0.5,0.7,0.9 --replicates 100000 {_TINY}",
    "8 settings on 12 instances": f"paper --p 0.2,0.8 --xover-prob 0.2,0.8 --step-size 1,3 --replicates 10417 {_TINY}",
    "1500 settings on 12 instances": f"paper --design sobol:1500 --replicates 56 {_TINY}",
}


def _median(costs: list[Cost]) -> tuple[float, float]:
    return statistics.median(cost.seconds for cost in costs), statistics.median(cost.peak_megabytes for cost in costs)


def million() -> None:
    """Beside the report of 0.2.0, which has no tests by instance, effects, box plots or single panels."""
    with release("eca3a47") as earlier:
        for name, sweep in SWEEPS.items():
            with tempfile.TemporaryDirectory() as folder:
                timed(BFPA, "run", *sweep.split(), "--out", folder)
                rounds = [[timed(*command, "report", folder) for command in (earlier, [BFPA])] for _ in range(3)]
            (old_seconds, old_memory), (seconds, memory) = (_median([*costs]) for costs in zip(*rounds, strict=True))
            print(
                f"{name}: {seconds:.1f} s and {memory:.0f} MB; 0.2.0 takes {old_seconds:.1f} s and {old_memory:.0f} MB"
            )
            check("time, against 0.2.0", seconds / old_seconds, at_most=2)
            check("memory, against 0.2.0", memory / old_memory, at_most=2)


def merging() -> None:
    """Two folders, each with three of five settings."""
    peaks = []
    for runs in (250_000, 1_000_000):
        with tempfile.TemporaryDirectory() as name:
            shared, first, second = (Path(name, part) for part in ("shared", "first", "second"))
            sweep = ["cap71", "cap72", "--iterations", 100, "--pop-size", 8, "--replicates", runs // 10]
            timed(BFPA, "run", *sweep, "--p", 0.5, "--out", shared)
            for folder, values in ((first, "0.1,0.3"), (second, "0.7,0.9")):
                timed(BFPA, "run", *sweep, "--p", values, "--out", shutil.copytree(shared, folder))
            cost = timed(BFPA, "merge", first, second, "--out", Path(name, "both"))
        assert f"has {runs:,} runs" in cost.output
        peaks.append(cost.peak_megabytes)
        print(f"{runs:,} runs: {cost.seconds:.1f} s and {cost.peak_megabytes:.0f} MB")
    check("growth of peak memory", peaks[1] / peaks[0], at_most=1.3)


PARTS = [million, merging]
