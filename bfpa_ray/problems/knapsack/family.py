"""How the rest of the package reaches the 0-1 knapsack problem."""

from types import MappingProxyType

import numpy as np

from bfpa_ray.core.arrays import NamedArrays
from bfpa_ray.core.reading.tokens import Tokens
from bfpa_ray.problems.knapsack import reader
from bfpa_ray.problems.knapsack.problem import Knapsack
from bfpa_ray.search.family import Family, GivenOptions
from bfpa_ray.search.problem import Problem


class KnapsackFamily(Family):
    """Knapsacks, from arrays or from a file with a profit and a weight for each item."""

    title = "knapsack problems"
    exports = MappingProxyType({"Knapsack": "problem"})  # A class that it adds to `bfpa_ray`, and its module.
    prefixes = ("knapsack",)  # As in knapsack:FILE, which has a file read by this family.
    formats = reader.FORMATS  # The values of the option `format` that do the same.

    def recognises(self, tokens: Tokens) -> bool:
        return reader.is_knapsack(tokens)

    def read_file(self, tokens: Tokens, options: GivenOptions) -> Knapsack:
        return reader.read_knapsack(tokens, options.get("format"))

    def to_arrays(self, problem: Problem) -> NamedArrays | None:
        if type(problem) is not Knapsack:  # A user's subclass may have code of its own.
            return None
        return {"profits": problem.profits, "weights": problem.weights, "capacity": np.asarray(problem.capacity)}

    def from_arrays(self, arrays: NamedArrays, name: str) -> Knapsack:
        return Knapsack(arrays["profits"], arrays["weights"], float(arrays["capacity"]), name=name)

    def quick_optimum(self, problem: Problem) -> float | None:
        assert isinstance(problem, Knapsack)
        return problem.quick_optimum()


FAMILY = KnapsackFamily()
