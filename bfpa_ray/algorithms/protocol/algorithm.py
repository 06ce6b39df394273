"""The class that users' algorithms derive from."""

from typing import TYPE_CHECKING, Any, ClassVar

from bfpa_ray.algorithms.parameter import population_size

if TYPE_CHECKING:
    import numpy as np

    from bfpa_ray.algorithms.protocol.population import Population
    from bfpa_ray.algorithms.protocol.random import Random


class Algorithm:
    """Derive from this, write `iterate`, and give the class itself as the `algorithm` of Settings or a Grid.

    Each `Parameter` of the class is a setting, and `self.NAME` is its value in the run. To change an inherited
    default, assign the new value. If any method is decorated with `numba.njit`, all but `memory` are compiled.

    `self` cannot be changed. What must last from one iteration to the next goes into `memory`, and all chance
    comes from `rng`. That is what lets a run pause, move to another machine and give the same bits.
    """

    pop_size: Any = population_size("1n")
    version: ClassVar[str | None] = None  # Stands in for the hash of the code; change it when the code changes.

    def memory(self, n_bits: int) -> "dict[str, np.ndarray]":
        """The arrays that an island starts with. `iterate` finds them as `population.memory.NAME`."""
        return {}

    def iterate(self, population: "Population", rng: "Random") -> None:
        """One iteration on one island. The initial population has been drawn and evaluated already."""
        raise NotImplementedError
