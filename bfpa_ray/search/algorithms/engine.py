"""An algorithm's kernel, ready to advance islands with one setting on one problem.

Arguments are *pinned* by writing them once into a row of words, which compiled code takes by its address.
"""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.compiled.entry import Entry, Pinned, entry_of
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import ANY_TIMING, Scratch, Timing, new_scratch
from bfpa_ray.search.problem import Scorer


class Advance(NamedTuple):
    """An algorithm's compiled kernel, bound to one island.

    A call takes the island to the iteration `until`, or as far towards it as the time allows.
    """

    entry: Entry  # The compiled function, which is called by its address.
    arguments: Pinned

    def __call__(self, until: int, timing: Timing) -> None:
        self.entry.call(self.arguments.address, (until, timing))


class _WorkingSpace(NamedTuple):
    """A kernel's objective, and its `scratch`: the arrays that carry nothing from one iteration to the next."""

    objective: Pinned
    pinned_scratch: Pinned
    scratch: Scratch


_LAST_WORKING_SPACES: WeakKeyDictionary[Scorer, _WorkingSpace] = WeakKeyDictionary()


def _working_space(scorer: Scorer, setup: Setup) -> _WorkingSpace:
    """Return a scorer's pinned objective and some scratch arrays.

    Those of the scorer's last engine are used again if they fit, since making them takes as long as a tiny run.
    """
    space = _LAST_WORKING_SPACES.get(scorer)
    if space is None or len(space.scratch.children) != setup.pop_size:
        scratch = new_scratch(setup)
        space = _WorkingSpace(Pinned(scorer.objective(setup.pop_size)), Pinned(scratch), scratch)
        _LAST_WORKING_SPACES[scorer] = space
    return space


class Engine:
    """An algorithm's kernel, with all the arguments that its islands share.

    Args:
        kernel: A function `advance(island, objective, setup, parameters, scratch, until, timing)`.
        parameters: The named tuple that the kernel takes as `parameters`.
        memory_rows: The rows of an island's memory, which is what the algorithm keeps beside the members. Each row has
            a float for each bit.

    Attributes:
        quantities: The names of the first numbers in an island's memory, which are stored with its trace.
    """

    quantities: tuple[str, ...] = ()

    def __init__(
        self, kernel: Any, parameters: tuple[Any, ...], setup: Setup, scorer: Scorer, memory_rows: int = 0
    ) -> None:
        self.scorer = scorer
        space = _working_space(scorer, setup)
        self.scratch = space.scratch
        self._kernel = kernel
        self._memory_shape = (memory_rows, setup.n_bits)
        self._shared_arguments = [space.objective, Pinned(setup), Pinned(parameters), space.pinned_scratch]

    def new_memory(self) -> Floats:
        """Make the memory that an island starts with."""
        return np.zeros(self._memory_shape)

    def attach(self, pinned_island: Pinned) -> Advance:
        """Bind the kernel to a pinned island, and compile it if need be."""
        return self._bind(Pinned((pinned_island, *self._shared_arguments)))

    def failure(self) -> BaseException:
        """Return the exception that explains why an island has stopped with ERROR."""
        return self.scorer.failure()

    def _bind(self, arguments: Pinned) -> Advance:
        return Advance(entry_of(self._kernel, arguments, (0, ANY_TIMING)), arguments)
