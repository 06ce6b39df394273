"""One problem, the largest cut of a graph, with each of the three kinds of objective."""

import numba
import numpy as np

import bfpa_ray

NODES = 40
ends = np.random.default_rng(1).integers(NODES, size=(2, 150))
left = ends[0].copy()
right = ends[1].copy()


def cut(side: np.ndarray) -> int:
    return np.sum(side[left] != side[right])


def cuts(sides: np.ndarray) -> np.ndarray:
    return np.sum(sides[:, left] != sides[:, right], axis=1)


problems = [
    bfpa_ray.BinaryProblem(NODES, cut, maximize=True, name="python"),
    bfpa_ray.BinaryProblem(NODES, cuts, maximize=True, vectorized=True, name="numpy"),
    bfpa_ray.BinaryProblem(NODES, numba.njit(cut), maximize=True, name="numba"),
]
for run in bfpa_ray.run(problems, bfpa_ray.Settings(step_size=1), replicates=2).to_pylist():
    print(f"{run['instance']:<7} cut {run['cost']:.0f} in {run['seconds']:.3f} s")
