"""Vary one parameter at a time around the paper's setting: python tuning/one_at_a_time.py [DIR] [REPLICATES]"""

import logging
import sys

import pyarrow.compute as pc

import bfpa_ray

VALUES: dict[str, list[float | str]] = {
    "p": [0, 0.1, 0.25, 0.5, 0.75, 0.9, 1],
    "xover_prob": [0, 0.2, 0.4, 0.6, 0.8, 0.9, 1],
    "phi": [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.03, 0.1],
    "step_size": ["0.02n", "0.04n", "0.06n", "0.1n", "0.15n", "0.2n", "0.3n"],
}


def main(out: str, replicates: int) -> None:
    changes = [(name, value) for name, values in VALUES.items() for value in values]
    grids = [bfpa_ray.Grid(target="best-known", **{name: value}) for name, value in changes]
    bfpa_ray.run("paper", [grid[0] for grid in grids], out=out, replicates=replicates, progress=True)
    logging.getLogger("bfpa_ray").setLevel(logging.ERROR)  # Any warning has been given once.
    print(f"{'parameter':<11}{'value':>7}{'hit %':>8}{'evaluations a hit':>19}")
    for (name, value), grid in zip(changes, grids, strict=True):
        runs = bfpa_ray.run("paper", grid, out=out, replicates=replicates)  # Stored, so only read.
        hits = pc.sum(runs["hit"]).as_py()
        spent = pc.sum(runs["evaluations"]).as_py()
        print(f"{name:<11}{value:>7}{100 * hits / len(runs):>8.1f}{spent / max(hits, 1):>19,.0f}")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "results/one-at-a-time", int(sys.argv[2]) if len(sys.argv) > 2 else 200)
