"""The cost of an offspring on one core, at a population of n and 1000 generations."""

from statistics import median

import bfpa_ray
from benchmarks.common import check
from benchmarks.peers import run_pygmo, run_pymoo


def offspring() -> None:
    for name, target in (("cap133", 25), ("capc", 5)):
        instance = bfpa_ray.load(name)
        ours, pygmo = [], []
        for seed in range(7):  # In turn, so that both meet the same machine.
            runs = bfpa_ray.run(instance, replicates=10, seed=seed, local=True)
            ours.append(runs["seconds"].to_numpy().mean())
            pygmo.append(run_pygmo(instance, 1000, seed)[0])
        seconds = {"bfpa-ray": median(ours), "pygmo": median(pygmo), "pymoo": run_pymoo(instance, 1000, 0)[0]}
        print(name, ", ".join(f"{tool} {1000 * one / instance.n_sites:.3g} µs" for tool, one in seconds.items()))
        check(f"{name}, pygmo's time over ours", seconds["pygmo"] / seconds["bfpa-ray"], at_least=target)


PARTS = [offspring]
