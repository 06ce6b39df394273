"""A problem as plain arrays, from which the same problem can be made without the files that it was read from."""

import numpy as np

from bfpa_ray.core.arrays import NamedArrays
from bfpa_ray.search.family import families, family_of
from bfpa_ray.search.goal import Goal
from bfpa_ray.search.problem import Problem

_VERSION = 1


def arrays_of(problem: Problem) -> NamedArrays | None:
    """Return all that it takes to make a problem again; or None, if it is more than numbers."""
    family = family_of(problem)
    numbers = family.to_arrays(problem)
    if numbers is None:
        return None
    common = {"version": _VERSION, "family": family.name, "name": problem.name, "goal": problem.goal}
    return {name: np.asarray(value) for name, value in common.items() if value is not None} | dict(numbers)


def problem_of(arrays: NamedArrays) -> Problem:
    """Make a problem again. Raises KeyError or ValueError for arrays that `arrays_of` did not make."""
    if arrays["version"] > _VERSION:
        raise ValueError(f"it has format {arrays['version']}, from a newer bfpa-ray")
    problem = families()[_family_name(arrays)].from_arrays(arrays, str(arrays["name"]))
    problem.goal = Goal(*arrays["goal"].tolist()) if "goal" in arrays else None
    return problem


def _family_name(arrays: NamedArrays) -> str:
    if "family" in arrays:
        return str(arrays["family"])
    return "knapsack" if "profits" in arrays else "location"  # Version 0.4 wrote no name, and had only these.
