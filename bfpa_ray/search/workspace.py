"""From a problem to what kernels work on: first the part that processes share, then each one's own."""

from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bfpa_ray.problems.custom import BinaryProblem
from bfpa_ray.problems.instance import Instance
from bfpa_ray.problems.knapsack import Knapsack
from bfpa_ray.problems.problem import Problem
from bfpa_ray.search.links import Links, sorted_links
from bfpa_ray.search.neighbourhood import empty_neighbourhood
from bfpa_ray.search.objectives.callback import Bridge
from bfpa_ray.search.objectives.facility import facility_objective
from bfpa_ray.search.objectives.grid import GridCosts, on_grid
from bfpa_ray.search.objectives.knapsack import packing_objective

T = TypeVar("T", GridCosts, Links)


class Prepared(NamedTuple):
    """A problem with its large read-only tables, which the workers of a node share."""

    problem: Problem
    grid: GridCosts | None = None
    links: Links | None = None


def prepare(problem: Problem, algorithms: set[str]) -> Prepared:
    if not isinstance(problem, Instance):
        return Prepared(problem)
    grid = on_grid(*problem.unconstrained())
    links = read_only(sorted_links(grid, problem.n_customers)) if "memetic" in algorithms else None
    return Prepared(problem, grid if algorithms - {"memetic"} else None, links)


def read_only(tables: T) -> T:
    """Arrays from Ray's object store are read-only. If all are, one compiled kernel serves for all."""
    for array in tables:
        np.asarray(array).flags.writeable = False
    return tables


class Workspace:
    """One process's working arrays for a problem. They are reused, and never affect a result."""

    def __init__(self, prepared: Prepared) -> None:
        self.problem, self._grid, self._links = prepared

    def objective(self, algorithm: str, pop_size: int) -> Any:
        if isinstance(self.problem, BinaryProblem):
            return self.bridge.objective(pop_size)
        return self._neighbourhood if algorithm == "memetic" else self._built_in

    @cached_property
    def bridge(self) -> Bridge:
        assert isinstance(self.problem, BinaryProblem)
        return Bridge(self.problem)

    @cached_property
    def _built_in(self) -> Any:
        if isinstance(self.problem, Knapsack):
            return packing_objective(self.problem)
        assert self._grid is not None
        return facility_objective(read_only(self._grid))

    @cached_property
    def _neighbourhood(self) -> Any:
        assert self._links is not None
        return empty_neighbourhood(read_only(self._links))
