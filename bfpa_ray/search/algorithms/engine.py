"""An algorithm's kernel, ready to advance islands with one setting on one problem."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from bfpa_ray.core.arrays import Floats
from bfpa_ray.core.compiled.entry import Entry, Pinned, entry_of
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import Scratch, Timing, new_scratch
from bfpa_ray.search.problem import Scorer


class Advance(NamedTuple):
    """Takes one island to an iteration, or as far towards it as the time allows."""

    entry: Entry
    arguments: Pinned

    def __call__(self, until: int, timing: Timing) -> None:
        self.entry.call(self.arguments.address, (until, timing))


class _WorkingSpace(NamedTuple):
    objective: Pinned
    pinned_scratch: Pinned
    scratch: Scratch


_LATEST: WeakKeyDictionary[Scorer, _WorkingSpace] = WeakKeyDictionary()


def _working_space(scorer: Scorer, setup: Setup) -> _WorkingSpace:
    """Pin a scorer's objective and some scratch, or return those of its last engine. New ones cost a tiny run."""
    space = _LATEST.get(scorer)
    if space is None or len(space.scratch.children) != setup.pop_size:
        scratch = new_scratch(setup)
        space = _LATEST[scorer] = _WorkingSpace(Pinned(scorer.objective(setup.pop_size)), Pinned(scratch), scratch)
    return space


class Engine:
    """An algorithm's kernel with its arguments.

    The kernel is `advance(island, objective, setup, parameters, scratch, until, timing)`.
    """

    quantities: tuple[str, ...] = ()  # The names of the first words of the memory, which are traced.

    def __init__(
        self, kernel: Any, parameters: tuple[Any, ...], setup: Setup, scorer: Scorer, memory_rows: int = 0
    ) -> None:
        self.scorer = scorer
        objective, scratch, self.scratch = _working_space(scorer, setup)
        self._kernel = kernel
        self._memory_shape = (memory_rows, setup.n_bits)
        self._shared = [objective, Pinned(setup), Pinned(parameters), scratch]

    def new_memory(self) -> Floats:
        return np.zeros(self._memory_shape)

    def attach(self, pinned: Pinned) -> Advance:
        """Bind the kernel to a pinned island, and compile it if need be."""
        return self._advance(Pinned((pinned, *self._shared)))

    def failure(self) -> BaseException:
        """Say why an island has stopped with ERROR."""
        return self.scorer.failure()

    def _advance(self, arguments: Pinned) -> Advance:
        return Advance(entry_of(self._kernel, arguments, (0, Timing(0.0, 0.0, 0.0))), arguments)
