"""A problem as plain arrays, from which the same problem can be made without the files that it was read from."""

from contextlib import suppress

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
    name = str(arrays["name"])
    if "family" in arrays:
        problem = families()[str(arrays["family"])].from_arrays(arrays, name)
    else:
        problem = _problem_of_any_family(arrays, name)
    problem.goal = Goal(*arrays["goal"].tolist()) if "goal" in arrays else None
    return problem


def _problem_of_any_family(arrays: NamedArrays, name: str) -> Problem:
    """Use the first family that finds all its arrays, since version 0.4 did not write whose they are."""
    for family in families().values():
        with suppress(KeyError, NotImplementedError):
            return family.from_arrays(arrays, name)
    raise ValueError("it has the arrays of no known kind of problem")
