"""Three pseudo-Boolean problems of the ioh package, on Ray.

Its problems cannot be pickled, so each worker makes its own from a factory. Install it with `pip install ioh`.
"""

from functools import partial

import ioh

import bfpa_ray

N_BITS = 49
NAMES = ["LeadingOnes", "IsingTorus", "NQueens"]


def make(name: str) -> ioh.ProblemType:
    return ioh.get_problem(name, instance=1, dimension=N_BITS, problem_class=ioh.ProblemClass.PBO)


if __name__ == "__main__":
    problems = [
        bfpa_ray.BinaryProblem(
            N_BITS, partial(make, name), factory=True, maximize=True, name=name, best_known=make(name).optimum.y
        )
        for name in NAMES
    ]
    runs = bfpa_ray.run(problems, bfpa_ray.Settings(step_size=1, pop_size=10, evaluations=5000), replicates=3)
    agreeing = 0
    for run in runs.to_pylist():
        own = make(run["instance"])([int(bit in run["solution"]) for bit in range(N_BITS)])
        print(f"{run['instance']:12} cost {run['cost']:3g}, by ioh {own:3g}, optimum {run['best_known']:3g}")
        agreeing += own == run["cost"]
    print(f"ioh agrees on {agreeing} of {len(runs)} costs.")
