"""A variant of bFPA, tuned and then compared with the original. It may be given a folder and a number of trials."""

import sys

import numba
import numpy as np

import bfpa_ray


class SwapFPA(bfpa_ray.BFPA):
    """Now and then a mutation moves one open site, and so keeps the number of open sites."""

    swap_prob = bfpa_ray.Parameter(0.5, 0, 1, help="Chance that a mutation is a swap.")

    @numba.njit
    def mutate(self, child: np.ndarray, flips: int, rng: bfpa_ray.Random) -> None:
        opened = np.flatnonzero(child)
        site = rng.integers(len(child))
        if rng.random() < self.swap_prob and len(opened) and not child[site]:
            child[opened[rng.integers(len(opened))]] = False
            child[site] = True
        else:
            rng.flip(child, flips)


if __name__ == "__main__":
    out = sys.argv[1] if len(sys.argv) > 1 else "results/own-algorithm"
    trials = int(sys.argv[2]) if len(sys.argv) > 2 else 40
    training = ["kg-b:60:1", "euclid:60:1"]
    fresh = [f"{kind}:60:{seed}" for kind in ("kg-b", "euclid") for seed in "234"]
    base = bfpa_ray.Settings(iterations=200, step_size=2)
    variant = bfpa_ray.Settings(iterations=200, step_size=2, algorithm=SwapFPA)
    study = bfpa_ray.tune(training, variant, space="swap_prob=0:1", trials=trials, out=f"{out}/study")
    bfpa_ray.run(fresh, [base, study.best], out=f"{out}/race")
    report = bfpa_ray.report(f"{out}/race")
    report.print()
    print(f"swap_prob is best at {study.best.swap_prob:.2f}. The report is in {report.path}.")
