"""Reading from an Algorithm's class what the rest needs to know of it.

An island's *memory* is the arrays that the algorithm keeps between iterations, which its method `memory` makes.
"""

import inspect
import keyword
import traceback
from collections import namedtuple
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bfpa_ray.core.usercode.hashing import Identity, identify, is_written, with_version
from bfpa_ray.core.values import checked
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

# The seconds that breeding an offspring takes on a typical core: in Python, and for each bit in compiled code.
_WORK_EACH_IN_PYTHON = 2e-5
_WORK_PER_BIT_COMPILED = 2e-9
_SPECIAL_ATTRIBUTES = ("version", "memory", "traced")  # These are neither parameters, constants nor compiled methods.


class ProtocolDefinition(Definition):
    """The Definition of an algorithm that is written as a subclass of `Algorithm`.

    Args:
        name, title: Only a built-in algorithm is given these. It is compiled without decorators, and cached.
        scores_each_member_once: False for a built-in algorithm whose iterations have more evaluations, or fewer.

    Attributes:
        methods: The class's methods and properties, by name, with the inherited ones.
        traced: The arrays of its memory that are stored with the trace.
    """

    def __init__(
        self, algorithm: type[Algorithm], name: str | None = None, title: str = "", scores_each_member_once: bool = True
    ) -> None:
        self.algorithm = algorithm
        self.name = name or algorithm.__name__
        self.is_built_in = name is not None
        self.title = title
        self.parameters: dict[str, Parameter] = {}
        self.methods: dict[str, Any] = {}
        self._constants: dict[str, Any] = {}
        for owner in reversed(algorithm.__mro__[:-1]):  # Bases first, so that overrides come last.
            for key, attribute in vars(owner).items():
                if not key.startswith("__") and key not in _SPECIAL_ATTRIBUTES:
                    self._declare(key, attribute)
        if algorithm.iterate is Algorithm.iterate:
            raise InputError(f"{self.name}: has no iterate method. Write one, or derive it from bfpa_ray.BFPA.")
        if algorithm.__init__ is not object.__init__:
            raise InputError(
                f"{self.name}: cannot have an __init__. Declare settings as Parameters, and state in memory."
            )
        has_numba_method = any(hasattr(method, "py_func") for method in self.methods.values())
        self.is_compiled = self.is_built_in or has_numba_method
        self.scores_each_member_once = scores_each_member_once and _is_ours(algorithm.iterate)
        # Whether its search may depend on how much of the budget is spent.
        self.follows_budget = not self.is_built_in or any(map(_reads_progress, self.methods.values()))
        if hasattr(algorithm, "replace_member"):  # A method of BFPA, which is faster if it is not overridden.
            self._constants["has_own_replacement"] = not _is_ours(algorithm.replace_member)
        self.traced = self._traced_names()
        self.code = None if self.is_built_in else self._identity()  # The hash of a user's code.

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the class of `self`, which cannot be pickled by name. It is made again when needed."""
        return {key: value for key, value in vars(self).items() if key != "instance_class"}

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.search.algorithms.protocol.engine import ProtocolEngine

        return ProtocolEngine(self, values, setup, scorer)

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        # The islands share one unpacked copy of the members and one of the offspring.
        unpacked = 2 * setup.pop_size * setup.n_bits // setup.islands
        arrays = self.first_memory(values, setup.n_bits).values()
        return unpacked + sum(array.nbytes for array in arrays)

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        work_each = _WORK_PER_BIT_COMPILED * setup.n_bits if self.is_compiled else _WORK_EACH_IN_PYTHON
        return super().work(values, setup, problem) + setup.planned_evaluations() * work_each

    @cached_property
    def instance_class(self) -> Any:
        """The class of `self`: the algorithm's own, made a named tuple of its parameters so that Numba can take it."""

        def refuse(_self: Any, key: str, _value: Any) -> None:
            raise AttributeError(f"self.{key} cannot be set. What must last goes into the arrays of memory().")

        fields: Any = namedtuple("Fields", [*self.parameters, *self._constants])  # type: ignore[misc]
        # The algorithm's own attributes come before those of a tuple, such as `count`, and its parameters before both.
        overriding = list(self.parameters)
        if "has_own_replacement" in self._constants:
            overriding.append("has_own_replacement")
        attributes = {key: vars(fields)[key] for key in overriding} | {"__setattr__": refuse}
        name = self.name if self.code is None else f"{self.name}_{self.code.digest}"
        return type(name, (self.algorithm, fields), attributes)

    def instance(self, values: Values) -> Any:
        """Make the `self` that the algorithm's methods get, with these values of its parameters."""
        return self.instance_class(**values, **self._constants)

    def first_memory(self, values: Values, n_bits: int) -> dict[str, np.ndarray]:
        """Return the arrays that an island starts with, checked, and with the traced ones first."""
        arrays = self._call_memory(values, n_bits)
        if not isinstance(arrays, dict):
            raise InputError(f"{self.name}: memory must return a dict of arrays, not {arrays!r:.60}.")
        for base in self.algorithm.__mro__[1:]:
            if _is_ours(base) and vars(base).get("iterate") is self.algorithm.iterate:  # It needs its own arrays too.
                inherited = vars(base).get("memory", Algorithm.memory)(self.instance(values), n_bits)
                arrays = arrays | {name: array for name, array in inherited.items() if name not in arrays}
        for key, array in arrays.items():
            if not _is_field(key) or not _is_array_of_numbers(array):
                raise InputError(
                    f"{self.name}: memory has {key!r} = {array!r:.40}. Give a plain name, and an array of numbers; "
                    "for one number, np.zeros(1)."
                )
        for name in self.traced:
            if name not in arrays or arrays[name].dtype != np.float64 or arrays[name].size != 1:
                raise InputError(f"{self.name}: traced names {name!r}, so memory must have it, as np.zeros(1).")
        return {name: arrays[name] for name in self.traced} | arrays

    def _call_memory(self, values: Values, n_bits: int) -> Any:
        """Call the algorithm's `memory` in Python, even if it is decorated for Numba."""
        memory: Any = getattr(self.algorithm.memory, "py_func", self.algorithm.memory)
        try:
            return memory(self.instance(values), n_bits)
        except MemoryError as error:
            raise InputError(f"{self.name}: its memory does not fit ({error}). Lower pop_size.") from None
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]  # The first is this method's.
            place = f" at {frames[0].filename}, line {frames[0].lineno}" if frames else ""
            raise InputError(f"{self.name}: memory(n_bits) raised {type(error).__name__}{place}: {error}") from error

    def _traced_names(self) -> tuple[str, ...]:
        traced: Any = self.algorithm.traced
        if not isinstance(traced, tuple | list) or not all(isinstance(name, str) for name in traced):
            raise InputError(
                f'{self.name}: traced is {traced!r:.60}. It names arrays of memory, as in traced = ("heat",). '
                "Give anything else another name."
            )
        return tuple(dict.fromkeys(traced))

    def _declare(self, key: str, attribute: Any) -> None:
        """Record a class attribute as a parameter, an inherited parameter's new default, a method or a constant."""
        if isinstance(attribute, Parameter):
            if not _is_field(key) or key != key.lower():
                raise InputError(f"{self.name}: name the parameter {key} in lower case, with no underscore first.")
            self.parameters[key] = attribute
        elif key in self.parameters:
            if callable(attribute):
                raise InputError(f"{self.name}: {key} is one of its parameters, so no method can have that name.")
            inherited = self.parameters[key]
            default = checked(f"{self.name}.{key}", inherited.parse, attribute)
            self.parameters[key] = inherited.with_changes(default=default)
        elif inspect.isfunction(getattr(attribute, "py_func", attribute)) or isinstance(attribute, property):
            self.methods[key] = attribute
        elif _is_field(key) and _is_constant(attribute):
            self._constants[key] = attribute

    def _identity(self) -> Identity:
        """Hash the algorithm's code.

        Defaults and ranges play no part, since a run's identity has the values themselves.
        """
        classes = self.algorithm.__mro__[:-1]
        our_bases = [owner.__name__ for owner in classes if _is_ours(owner)]
        users_attributes = [self._hashed_attributes(owner) for owner in classes if not _is_ours(owner)]
        version = self.algorithm.version
        try:
            code = identify([our_bases, users_attributes], package=self.algorithm.__module__.partition(".")[0])
        except (TypeError, ValueError, RecursionError) as error:  # What objects raise if they cannot be pickled.
            if version is None:
                raise InputError(
                    f"{self.name}: cannot tell whether it has changed ({error}). "
                    'Give the class version = "1", and change that whenever the algorithm changes.'
                ) from None
            return with_version(identify(str(version)), version)
        if version is None:
            return code
        # The version stands in for the hash, so it does not matter what the hash cannot see.
        of_version = with_version(identify(str(version)), version)
        return code._replace(digest=of_version.digest, doubts=[])

    def _hashed_attributes(self, owner: type) -> dict[str, Any]:
        """Return what a class's author wrote in it, apart from its parameters."""
        attributes = vars(owner).items()
        return {key: value for key, value in attributes if is_written(key, value) and key not in self.parameters}


def _is_ours(value: Any) -> bool:
    """Tell whether a class or function belongs to this package, and not to the user."""
    return str(getattr(value, "__module__", "")).partition(".")[0] == "bfpa_ray"


def _reads_progress(method: Any) -> bool:
    """Tell whether a method asks for `population.progress`, the share of the budget that is spent."""
    return inspect.isfunction(method) and "progress" in method.__code__.co_names


def _is_field(name: Any) -> bool:
    """Tell whether a named tuple can have a field of this name."""
    return isinstance(name, str) and name.isidentifier() and not name.startswith("_") and not keyword.iskeyword(name)


def _is_array_of_numbers(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.ndim > 0


def _is_constant(value: Any) -> bool:
    """Tell whether compiled code can have it as `self.NAME`."""
    if isinstance(value, np.ndarray):
        return _is_array_of_numbers(value) and value.flags.c_contiguous
    if type(value) is tuple:
        return all(isinstance(entry, int | float) and _is_constant(entry) for entry in value)
    return isinstance(value, float | str) or (isinstance(value, int) and abs(value) < 2**63)
