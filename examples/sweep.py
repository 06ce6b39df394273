"""A grid of settings from Python, on an instance made of NumPy arrays."""

import numpy as np

import bfpa_ray

rng = np.random.default_rng(1)
instance = bfpa_ray.Instance(rng.uniform(200, 400, 40), rng.uniform(0, 500, (40, 80)), name="random")

# With a number of iterations, four islands would get four times the evaluations.
grid = bfpa_ray.Grid(xover_prob=[0.2, 0.8], islands=[1, 4], evaluations=40_000)
runs = bfpa_ray.run(instance, grid, replicates=10)
for row in runs.group_by(["xover_prob", "islands"]).aggregate([("cost", "mean")]).to_pylist():
    print(row)

answer = bfpa_ray.solve(instance)
print(f"solve: {answer.cost:.2f}, at most {answer.gap:.2%} above the optimum")
