"""Joining an Algorithm to the kernels: by compiling it, or through a callback into Python.

Arguments are *pinned* by writing them once into a row of words, which compiled code takes by its address. An *entry* is
a function that is called by its address. An island's *memory* is the arrays that the algorithm keeps between
iterations. The kernel `serve` evaluates solutions and replaces members for the algorithm.
"""

import ctypes
import math
import re
import textwrap
from collections import namedtuple
from functools import cache, partial
from typing import Any, Protocol

import numpy as np
from numba.core.errors import NumbaError

from bfpa_ray.core.arrays import Floats, on_own_cache_lines
from bfpa_ray.core.compiled.entry import PYTHON_ENTRY, Pinned, entry_of
from bfpa_ray.core.compiled.objects import compile_methods
from bfpa_ray.core.values import UNLIMITED
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Values
from bfpa_ray.search.algorithms.engine import Advance, Engine
from bfpa_ray.search.algorithms.protocol import kernel
from bfpa_ray.search.algorithms.protocol.kernel import Iterate, UnpackedIsland
from bfpa_ray.search.algorithms.protocol.population import Channel, EndOfIteration, Population
from bfpa_ray.search.algorithms.protocol.random import Random, warm_up
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.algorithms.state import ERROR, Island
from bfpa_ray.search.problem import Scorer


class AlgorithmDeclaration(Protocol):
    """What an engine needs of a `ProtocolDefinition`. That class imports this module, so it cannot be imported here."""

    name: str
    is_built_in: bool
    is_compiled: bool
    methods: dict[str, Any]
    traced: tuple[str, ...]  # The arrays of its memory that are stored with the trace.

    @property
    def instance_class(self) -> Any:
        """The class of the `self` that the algorithm's methods get."""

    def __hash__(self) -> int: ...

    def instance(self, values: Values) -> Any:
        """Make that `self`, with these values of the algorithm's parameters."""

    def first_memory(self, values: Values, n_bits: int) -> dict[str, np.ndarray]: ...


_COMPILE_ERRORS: dict[AlgorithmDeclaration, str] = {}  # So that every further run fails at once.


class ProtocolEngine(Engine):
    """The engine of an `Algorithm`. Its kernel calls the algorithm's `iterate`, compiled or in Python."""

    def __init__(self, definition: AlgorithmDeclaration, values: Values, setup: Setup, scorer: Scorer) -> None:
        shape = (setup.pop_size, setup.n_bits)
        unpacked = UnpackedIsland(
            members=np.zeros(shape, bool),
            leader=np.zeros(setup.n_bits, bool),
            offspring=np.zeros(shape, bool),
            timing=np.zeros(3),
            is_ending=np.zeros(1, bool),
        )
        self._unpacked = on_own_cache_lines(unpacked)
        super().__init__(kernel.advance, self._unpacked, setup, scorer)
        self._definition = definition
        self._setup = setup
        self._algorithm = definition.instance(values)
        self.quantities = definition.traced  # The names of the trace's extra columns.
        self._first_memory = definition.first_memory(values, setup.n_bits)
        self._error: BaseException | None = None  # What an `iterate` in Python has raised.
        if definition.is_compiled:
            _teach_numba(definition)
        else:
            warm_up()

    def new_memory(self) -> Floats:
        """Lay all the algorithm's arrays in one row, so that an island has the same parts whatever its algorithm."""
        words = sum(map(_words_for, self._first_memory.values()))
        memory = np.zeros((1, words))
        for array, initial in zip(self._arrays_in(memory), self._first_memory.values(), strict=True):
            array[...] = initial
        return memory

    def attach(self, pinned_island: Pinned) -> Advance:
        island = Island(*pinned_island.value)
        serve_arguments = Pinned((pinned_island, *self._shared_arguments))
        population = self._population_of(island, serve_arguments)
        rng = Random(island.rng, self.scratch.mask)
        # `callee` is what the addresses in `iterate` point to, so it must stay alive as long as they are used.
        if self._definition.is_compiled:
            callee: Any = Pinned((self._algorithm, population, rng))
            iterate = Iterate(entry=self._compile_iterate(callee), arguments=callee.address)
        else:
            callee = PYTHON_ENTRY(partial(self._iterate_in_python, island, population, rng))
            iterate = Iterate(entry=ctypes.cast(callee, ctypes.c_void_p).value or 0, arguments=0)
        arguments = Pinned((pinned_island, *self._shared_arguments, iterate), keeping=(serve_arguments, callee))
        return self._bind(arguments)

    def failure(self) -> BaseException:
        error = self._error
        self._error = None
        return error or super().failure()

    def _population_of(self, island: Island, serve_arguments: Pinned) -> Population:
        """Make an island's `Population`, whose methods call `kernel.serve` with these arguments."""
        serve = entry_of(kernel.serve, serve_arguments, (0, 0, 0, 0, 0.0))
        setup = self._setup
        channel = Channel(
            entry=serve.address,
            arguments=serve_arguments.address,
            results=self.scratch.child_costs,
            status=island.status,
            iterations=float(setup.iterations) if setup.iterations < UNLIMITED else math.inf,
            evaluations=float(island.status["max_evaluations"][0]) if setup.evaluations < UNLIMITED else math.inf,
        )
        return Population(
            members=_read_only(self._unpacked.members),
            costs=_read_only(island.costs),
            leader=_read_only(self._unpacked.leader),
            fresh=_read_only(island.fresh),
            offspring=self._unpacked.offspring,
            memory=self._arrays_in(island.memory),
            vectorized=self.scorer.vectorized,
            channel=channel,
        )

    def _compile_iterate(self, arguments: Pinned) -> int:
        """Compile the algorithm's `iterate` if need be, and return its address."""
        # The code depends on the parameters that are text, and on the types of the memory's arrays.
        texts = tuple(value for value in self._algorithm if isinstance(value, str))
        array_types = tuple((name, array.dtype, array.ndim) for name, array in self._first_memory.items())
        definition = self._definition
        if definition not in _COMPILE_ERRORS:
            try:
                variant = (texts, array_types)
                is_users_code = not definition.is_built_in
                return entry_of(_iterate, arguments, (0,), variant, users_code=is_users_code, allocates=True).address
            except NumbaError as error:
                _COMPILE_ERRORS[definition] = _root_cause(error)
        raise InputError(
            f"{definition.name}: Numba cannot compile it. Mend that, or take @numba.njit off all its methods "
            f"to run it in Python.\n{_COMPILE_ERRORS[definition]}"
        )

    def _iterate_in_python(self, island: Island, population: Population, rng: Random, *_: int) -> int:
        """Do an iteration for the kernel, which calls this as a C function."""
        try:
            self._algorithm.iterate(population, rng)
        except EndOfIteration:
            pass
        except BaseException as error:  # No exception can cross C.
            self._error = error
            island.status["stop"] = ERROR
        return 0

    def _arrays_in(self, memory: Floats) -> tuple[np.ndarray, ...]:
        """Return a named tuple of the algorithm's arrays, as views of an island's memory."""
        arrays = []
        start = 0
        for initial in self._first_memory.values():
            words = memory[0, start : start + _words_for(initial)]
            content = words.view(np.uint8)[: initial.nbytes]
            arrays.append(content.view(initial.dtype).reshape(initial.shape))
            start += len(words)
        return _memory_class(tuple(self._first_memory))(*arrays)


def _iterate(algorithm: Any, population: Population, rng: Random, _unused: int) -> None:
    algorithm.iterate(population, rng)


@cache
def _teach_numba(definition: AlgorithmDeclaration) -> None:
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
    return math.ceil(array.nbytes / 8)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
