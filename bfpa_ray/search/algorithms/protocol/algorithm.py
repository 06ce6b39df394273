"""The class that users' algorithms derive from."""

from typing import TYPE_CHECKING, Any, ClassVar

from bfpa_ray.search.algorithms.parameter import population_size

if TYPE_CHECKING:
    import numpy as np

    from bfpa_ray.search.algorithms.protocol.population import Population
    from bfpa_ray.search.algorithms.protocol.random import Random


class Algorithm:
    """The base of your own algorithms. Write `iterate`, and make the class the `algorithm` of `Settings` or a `Grid`.

    Each `Parameter` of the class can be given a value, which is `self.NAME` in the run. To change an inherited
    default, assign the new value. If any method is decorated with `numba.njit`, all but `memory` are compiled.

    `self` cannot be changed. What must last from one iteration to the next goes into `memory`, and all chance
    comes from `rng`. That is what lets a run pause, move to another machine and give the same bits.

    An index out of range raises `IndexError` in compiled methods too, unless they have `boundscheck=False`. Nothing
    interrupts a compiled loop, not even a time limit. A run that has stopped evaluating ends as "stagnation".

    Attributes:
        pop_size: The members of each island; by default, as many as there are bits.
        traced: The names of arrays in `memory`, each of one float, to store with every row of the trace.
        version: Stands in for the hash of the code. Change it when the code changes.

    Example:
        >>> class Climber(bfpa_ray.Algorithm):
        ...     def iterate(self, population, rng):
        ...         child = population.leader.copy()
        ...         rng.flip(child, 1)
        ...         population.offer(0, child)
        >>> settings = bfpa_ray.Settings(algorithm=Climber, iterations=50)
        >>> bfpa_ray.run("euclid:10:1", settings, replicates=1, local=True)["evaluations"].to_pylist()
        [60]
    """

    pop_size: Any = population_size("1n")
    traced: ClassVar[tuple[str, ...]] = ()
    version: ClassVar[str | None] = None

    def memory(self, n_bits: int) -> "dict[str, np.ndarray]":
        """Make the arrays that an island starts with. `iterate` finds them as `population.memory.NAME`."""
        return {}

    def iterate(self, population: "Population", rng: "Random") -> None:
        """Do one iteration on one island. The initial population has been drawn and evaluated already."""
        raise NotImplementedError
