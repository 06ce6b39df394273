"""Joining an Algorithm to the kernels: by compiling it, or through a callback into Python."""

import ctypes
import math
import re
import textwrap
from collections import namedtuple
from functools import cache, partial
from typing import Any, Protocol

import numpy as np
from numba.core.errors import NumbaError

from bfpa_ray.core.arrays import Floats, apart
from bfpa_ray.core.compiled.entry import PYTHON_ENTRY, Pinned, entry_of
from bfpa_ray.core.compiled.objects import compile_methods
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Values
from bfpa_ray.search.algorithms.engine import Advance, Engine
from bfpa_ray.search.algorithms.protocol import kernel
from bfpa_ray.search.algorithms.protocol.kernel import Iterate, View
from bfpa_ray.search.algorithms.protocol.population import Channel, EndOfIteration, Population
from bfpa_ray.search.algorithms.protocol.random import Random, warm_up
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import ERROR, Island
from bfpa_ray.search.problem import Scorer


class Declared(Protocol):
    """What has been read from an Algorithm's class."""

    name: str
    is_built_in: bool
    is_compiled: bool
    methods: dict[str, Any]
    traced: tuple[str, ...]

    @property
    def instance_class(self) -> Any: ...

    def __hash__(self) -> int: ...

    def instance(self, values: Values) -> Any: ...

    def first_memory(self, values: Values, n_bits: int) -> dict[str, np.ndarray]: ...


_COMPILE_ERRORS: dict[Declared, str] = {}  # So that every further run fails at once.


class ProtocolEngine(Engine):
    def __init__(self, definition: Declared, values: Values, setup: Setup, scorer: Scorer) -> None:
        shape = (setup.pop_size, setup.n_bits)
        self._view = View(
            np.zeros(shape, bool), np.zeros(setup.n_bits, bool), np.zeros(shape, bool), np.zeros(3), np.zeros(1, bool)
        )
        self._view = apart(self._view)
        super().__init__(kernel.advance, self._view, setup, scorer)
        self._definition = definition
        self._setup = setup
        self._algorithm = definition.instance(values)
        self.quantities = definition.traced
        self._first_memory = definition.first_memory(values, setup.n_bits)
        self._error: BaseException | None = None
        if definition.is_compiled:
            _teach_numba(definition)
        else:
            warm_up()

    def new_memory(self) -> Floats:
        """Lay all the algorithm's arrays in one row, so that an island has the same parts whatever its algorithm."""
        memory = np.zeros((1, sum(map(_words_for, self._first_memory.values()))))
        for array, first in zip(self._arrays_in(memory), self._first_memory.values(), strict=True):
            array[...] = first
        return memory

    def attach(self, pinned: Pinned) -> Advance:
        island = Island(*pinned.value)
        served = Pinned((pinned, *self._shared))
        serve = entry_of(kernel.serve, served, (0, 0, 0, 0, 0.0))
        iterations = float(self._setup.iterations) if self._setup.iterations < UNLIMITED else math.inf
        evaluations = float(island.status["max_evaluations"][0]) if self._setup.evaluations < UNLIMITED else math.inf
        channel = Channel(
            serve.address, served.address, self.scratch.child_costs, island.status, iterations, evaluations
        )
        population = Population(
            members=_read_only(self._view.members),
            costs=_read_only(island.costs),
            leader=_read_only(self._view.leader),
            fresh=_read_only(island.fresh),
            offspring=self._view.offspring,
            memory=self._arrays_in(island.memory),
            vectorized=self.scorer.vectorized,
            channel=channel,
        )
        arguments = self._algorithm, population, Random(island.rng, self.scratch.mask)
        if self._definition.is_compiled:
            kept: Any = Pinned(arguments)
            iterate = Iterate(self._compiled(kept), kept.address)
        else:
            kept = PYTHON_ENTRY(partial(self._called_from_c, island, *arguments))
            iterate = Iterate(ctypes.cast(kept, ctypes.c_void_p).value or 0, 0)
        return self._advance(Pinned((pinned, *self._shared, iterate), keeping=(served, kept)))

    def failure(self) -> BaseException:
        error = self._error
        self._error = None
        return error or super().failure()

    def _compiled(self, arguments: Pinned) -> int:
        words = tuple(value for value in self._algorithm if isinstance(value, str))
        shapes = tuple((name, array.dtype, array.ndim) for name, array in self._first_memory.items())
        definition = self._definition
        if definition not in _COMPILE_ERRORS:
            try:
                return entry_of(
                    _iterate, arguments, (0,), (words, shapes), users_code=not definition.is_built_in, allocates=True
                ).address
            except NumbaError as error:
                _COMPILE_ERRORS[definition] = _root_cause(error)
        raise InputError(
            f"{definition.name}: Numba cannot compile it. Mend that, or take @numba.njit off all its methods "
            f"to run it in Python.\n{_COMPILE_ERRORS[definition]}"
        )

    def _called_from_c(self, island: Island, algorithm: Any, population: Population, rng: Random, *_: int) -> int:
        try:
            algorithm.iterate(population, rng)
        except EndOfIteration:
            pass
        except BaseException as error:  # No exception can cross C.
            self._error = error
            island.status["stop"] = ERROR
        return 0

    def _arrays_in(self, memory: Floats) -> tuple[np.ndarray, ...]:
        arrays = []
        start = 0
        for first in self._first_memory.values():
            words = memory[0, start : start + _words_for(first)]
            arrays.append(words.view(np.uint8)[: first.nbytes].view(first.dtype).reshape(first.shape))
            start += len(words)
        return _memory_class(tuple(self._first_memory))(*arrays)


def _iterate(algorithm: Any, population: Population, rng: Random, _unused: int) -> None:
    algorithm.iterate(population, rng)


@cache
def _teach_numba(definition: Declared) -> None:
    compile_methods(definition.instance_class, definition.methods, checks_bounds=not definition.is_built_in)


@cache
def _memory_class(names: tuple[str, ...]) -> Any:
    return compile_methods(namedtuple("Memory", names), {})


def _root_cause(error: NumbaError) -> str:
    """Cut Numba's message down to its cause.

    Numba tells of every caller in turn. The cause follows the last heading, and ends with a pointer at a line.
    """
    cause = re.split(r"Failed in nopython mode pipeline.*\n", str(error))[-1]
    pointer = re.search(r"^.*\^.*$", cause, re.MULTILINE)
    return textwrap.dedent(cause[: pointer.end() if pointer else None])


def _words_for(array: np.ndarray) -> int:
    return -(-array.nbytes // 8)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
