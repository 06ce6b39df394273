"""Timing commands, and judging figures against targets."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

BFPA = str(Path(sys.executable).with_name("bfpa"))
missed: list[str] = []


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
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            sys.exit(f"{command} failed:\n{errors.read()}")
        return Cost(seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024), output.read())


def bfpa(arguments: str) -> Cost:
    """Time a command into a new folder."""
    with tempfile.TemporaryDirectory() as folder:
        return timed(BFPA, *arguments.split(), "--out", folder)
