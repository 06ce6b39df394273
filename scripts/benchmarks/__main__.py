"""Runs the functions in each named module's PARTS, and exits with 1 if a target is missed."""

import importlib
import sys

from benchmarks import common

if len(sys.argv) < 2:
    sys.exit(
        "usage: scripts/benchmark NAME... "
        "(kernel, islands, migration, runner, driver, reports, tuning, tuners, reuse, diverse, "
        "solver, proofs, maps, capacities, data)"
    )
for argument in sys.argv[1:]:
    module, _, only = argument.partition(".")
    for part in importlib.import_module(f"benchmarks.{module}").PARTS:
        if only in ("", part.__name__):
            print(f"\n== {module}.{part.__name__}", flush=True)
            part()
sys.exit(1 if common.missed else 0)
