"""Reading from an Algorithm's class what the rest needs to know of it."""

import inspect
import keyword
import traceback
from collections import namedtuple
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bfpa_ray.core.usercode.hashing import Identity, identify, is_written, pinned
from bfpa_ray.core.values import checked
from bfpa_ray.errors import InputError
from bfpa_ray.search.algorithms.definition import Definition, Values
from bfpa_ray.search.algorithms.parameter import Parameter
from bfpa_ray.search.algorithms.protocol.algorithm import Algorithm
from bfpa_ray.search.algorithms.setup import Setup
from bfpa_ray.search.problem import Problem, Scorer

if TYPE_CHECKING:
    from bfpa_ray.search.algorithms.engine import Engine

_WORK_EACH_IN_PYTHON = 2e-5


class ProtocolDefinition(Definition):
    """The Definition of an algorithm that is written on the public protocol.

    A built-in algorithm is given its `name` and `title`, and is told whether it is `steady`. It is compiled without
    decorators, and cached.
    """

    def __init__(
        self, algorithm: type[Algorithm], name: str | None = None, title: str = "", steady: bool = True
    ) -> None:
        self.algorithm = algorithm
        self.name = name or algorithm.__name__
        self.is_built_in = name is not None
        self.title = title
        self.parameters: dict[str, Parameter] = {}
        self.methods: dict[str, Any] = {}
        self._constants: dict[str, Any] = {}
        for owner in reversed(algorithm.__mro__[:-1]):
            for key, member in vars(owner).items():
                if not key.startswith("__") and key not in ("version", "memory", "traced"):
                    self._declare(key, member)
        if algorithm.iterate is Algorithm.iterate:
            raise InputError(f"{self.name}: has no iterate method. Write one, or derive it from bfpa_ray.BFPA.")
        if algorithm.__init__ is not object.__init__:
            raise InputError(
                f"{self.name}: cannot have an __init__. Declare settings as Parameters, and state in memory."
            )
        self.is_compiled = self.is_built_in or any(hasattr(method, "py_func") for method in self.methods.values())
        self.steady = steady and _is_ours(algorithm.iterate)
        self.follows_budget = not self.is_built_in or any(map(_reads_progress, self.methods.values()))
        if hasattr(algorithm, "replace_member"):
            self._constants["has_own_replacement"] = not _is_ours(algorithm.replace_member)
        traced: Any = algorithm.traced
        if not isinstance(traced, tuple | list) or not all(isinstance(name, str) for name in traced):
            raise InputError(
                f'{self.name}: traced is {traced!r:.60}. It names arrays of memory, as in traced = ("heat",). '
                "Give anything else another name."
            )
        self.traced: tuple[str, ...] = tuple(dict.fromkeys(traced))
        self.code = None if self.is_built_in else self._identity()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "instance_class"}

    def engine(self, values: Values, setup: Setup, scorer: Scorer) -> "Engine":
        from bfpa_ray.search.algorithms.protocol.engine import ProtocolEngine

        return ProtocolEngine(self, values, setup, scorer)

    def memory_bytes(self, values: Values, setup: Setup) -> int:
        unpacked = 2 * setup.pop_size * setup.n_bits // setup.islands
        return unpacked + sum(array.nbytes for array in self.first_memory(values, setup.n_bits).values())

    def work(self, values: Values, setup: Setup, problem: Problem) -> float:
        each = 2e-9 * setup.n_bits if self.is_compiled else _WORK_EACH_IN_PYTHON
        return super().work(values, setup, problem) + setup.planned_evaluations() * each

    @cached_property
    def instance_class(self) -> Any:
        """The class of `self`: the algorithm's own, made a named tuple of its settings so that Numba can take it."""

        def refuse(_self: Any, key: str, _value: Any) -> None:
            raise AttributeError(f"self.{key} cannot be set. What must last goes into the arrays of memory().")

        fields: Any = namedtuple("Fields", [*self.parameters, *self._constants])  # type: ignore[misc]
        # The algorithm's own members come before those of a tuple, such as `count`, and its settings before both.
        settings = [*self.parameters, *self._constants.keys() & {"has_own_replacement"}]
        members = {key: vars(fields)[key] for key in settings} | {"__setattr__": refuse}
        name = self.name if self.code is None else f"{self.name}_{self.code.digest}"
        return type(name, (self.algorithm, fields), members)

    def instance(self, values: Values) -> Any:
        return self.instance_class(**values, **self._constants)

    def first_memory(self, values: Values, n_bits: int) -> dict[str, np.ndarray]:
        memory: Any = self.algorithm.memory
        try:
            arrays = getattr(memory, "py_func", memory)(self.instance(values), n_bits)
        except MemoryError as error:
            raise InputError(f"{self.name}: its memory does not fit ({error}). Lower pop_size.") from None
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)[1:]
            place = f" at {frames[0].filename}, line {frames[0].lineno}" if frames else ""
            raise InputError(f"{self.name}: memory(n_bits) raised {type(error).__name__}{place}: {error}") from error
        if not isinstance(arrays, dict):
            raise InputError(f"{self.name}: memory must return a dict of arrays, not {arrays!r:.60}.")
        for key, array in arrays.items():
            if (
                not _is_field(key)
                or not isinstance(array, np.ndarray)
                or array.dtype.kind not in "biuf"
                or not array.ndim
            ):
                raise InputError(
                    f"{self.name}: memory has {key!r} = {array!r:.40}. Give a plain name, and an array of numbers; "
                    "for one number, np.zeros(1)."
                )
        for name in self.traced:
            if name not in arrays or (arrays[name].dtype, arrays[name].size) != (np.float64, 1):
                raise InputError(f"{self.name}: traced names {name!r}, so memory must have it, as np.zeros(1).")
        return {name: arrays[name] for name in self.traced} | arrays

    def _declare(self, key: str, member: Any) -> None:
        if isinstance(member, Parameter):
            if not _is_field(key) or key != key.lower():
                raise InputError(f"{self.name}: name the parameter {key} in lower case, with no underscore first.")
            self.parameters[key] = member
        elif key in self.parameters:
            if callable(member):
                raise InputError(f"{self.name}: {key} is one of its parameters, so no method can have that name.")
            inherited = self.parameters[key]
            self.parameters[key] = inherited.but(default=checked(f"{self.name}.{key}", inherited.parse, member))
        elif inspect.isfunction(getattr(member, "py_func", member)) or isinstance(member, property):
            self.methods[key] = member
        elif _is_field(key) and _is_constant(member):
            self._constants[key] = member

    def _identity(self) -> Identity:
        """Hash the algorithm's code.

        Defaults and ranges play no part, since a run's identity has the values themselves.
        """
        written = [
            {key: one for key, one in vars(owner).items() if is_written(key, one) and key not in self.parameters}
            for owner in self.algorithm.__mro__[:-1]
            if not _is_ours(owner)
        ]
        ours = [owner.__name__ for owner in self.algorithm.__mro__ if _is_ours(owner)]
        version = self.algorithm.version
        try:
            code = identify([ours, written], package=self.algorithm.__module__.partition(".")[0])
        except (TypeError, RecursionError) as error:
            if version is None:
                raise InputError(
                    f"{self.name}: cannot tell whether it has changed ({error}). "
                    'Give the class version = "1", and change that whenever the algorithm changes.'
                ) from None
            return pinned(identify(str(version)), version)
        if version is None:
            return code
        return code._replace(digest=pinned(identify(str(version)), version).digest, doubts=[])


def _is_ours(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] == "bfpa_ray"


def _reads_progress(method: Any) -> bool:
    return inspect.isfunction(method) and "progress" in method.__code__.co_names


def _is_field(name: Any) -> bool:
    return isinstance(name, str) and name.isidentifier() and not name.startswith("_") and not keyword.iskeyword(name)


def _is_constant(value: Any) -> bool:
    """Tell whether compiled code can have it as `self.NAME`."""
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "biuf" and value.flags.c_contiguous and value.ndim > 0
    if type(value) is tuple:
        return all(isinstance(one, int | float) and _is_constant(one) for one in value)
    return isinstance(value, float | str) or (isinstance(value, int) and abs(value) < 2**63)
