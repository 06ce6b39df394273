"""Timing commands, and judging figures against targets."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

BFPA = str(Path(sys.executable).with_name("bfpa"))
missed: list[str] = []
# A process inherits its parent's peak memory, so commands are started by a small one.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
with open(sys.argv[1], "w") as figures:
    print(time.perf_counter() - started, usage.ru_maxrss, file=figures)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Cost(NamedTuple):
    seconds: float
    peak_megabytes: float
    output: str


def check(what: str, value: float, *, at_least: float = -float("inf"), at_most: float = float("inf")) -> None:
    met = at_least <= value <= at_most
    target = f"at most {at_most:g}" if at_most < float("inf") else f"at least {at_least:g}"
    print(f"{'met   ' if met else 'MISSED'} {what}: {value:.4g} ({target})", flush=True)
    missed.extend([] if met else [what])


def timed(*command: object) -> Cost:
    """Peak memory is that of the largest single process."""
    with tempfile.NamedTemporaryFile("r") as figures:
        launch = [sys.executable, "-S", "-c", _LAUNCHER, figures.name, *map(str, command)]
        process = subprocess.run(launch, capture_output=True, text=True)
        if process.returncode:
            sys.exit(f"{command} failed:\n{process.stderr}")
        seconds, peak = map(float, figures.read().split())
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024), process.stdout)


@contextmanager
def release(commit: str) -> Iterator[list[str]]:
    """Yield the command of an earlier release, which is taken from the repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "bfpa_ray"], cwd=Path(__file__).parents[2])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield ["env", f"PYTHONPATH={folder}", sys.executable, "-P", "-m", "bfpa_ray.cli"]


def bfpa(arguments: str) -> Cost:
    """Time a command into a new folder."""
    with tempfile.TemporaryDirectory() as folder:
        return timed(BFPA, *arguments.split(), "--out", folder)
