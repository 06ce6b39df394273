"""Named tuples whose methods and properties work in compiled code as they do in Python."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numba
from numba import types
from numba.core.boxing import box_namedtuple, unbox_tuple
from numba.extending import box, models, overload_attribute, overload_method, register_model, typeof_impl, unbox

T = TypeVar("T", bound=type)

_HONOURED_OPTIONS = ("boundscheck", "fastmath", "error_model")


def compile_methods(tuple_class: T, methods: Mapping[str, Any] | None = None, checks_bounds: bool = False) -> T:
    """Teach Numba a named tuple's `methods`, by default those of its class. They compile when first called.

    A field that holds text is a constant of the compiled code. With `checks_bounds`, an index out of range raises
    IndexError, except in a method that is decorated with `boundscheck=False`.
    """
    numba_type = _register_type(tuple_class)
    members = vars(tuple_class) if methods is None else methods
    for name, member in members.items():
        is_property = isinstance(member, property)
        function = member.fget if is_property else getattr(member, "py_func", member)
        if inspect.isfunction(function) and not name.startswith("__"):
            overload = overload_attribute if is_property else overload_method
            register = overload(numba_type, name, strict=False, jit_options=_jit_options(member, checks_bounds))
            register(_always_choosing(function))
    return tuple_class


def _register_type(tuple_class: type) -> Any:
    """Give a named tuple a Numba type of its own, so that the names of its methods mean nothing to other tuples."""
    numba_type: Any = type(f"{tuple_class.__name__}Type", (types.NamedTuple,), {})
    register_model(numba_type)(models.TupleModel)
    unbox(numba_type)(unbox_tuple)
    box(numba_type)(box_namedtuple)

    @typeof_impl.register(tuple_class)
    def _type_of(value: Any, _context: Any) -> Any:
        field_types = [types.literal(field) if isinstance(field, str) else numba.typeof(field) for field in value]
        return numba_type(field_types, tuple_class)

    return numba_type


def _jit_options(member: Any, checks_bounds: bool) -> dict[str, Any]:
    """Choose how a method is compiled. It keeps some of the options that its author gave to `numba.njit`."""
    requested = getattr(member, "targetoptions", {})
    options = {"forceinline": True} | {name: requested[name] for name in _HONOURED_OPTIONS if requested.get(name)}
    if checks_bounds and requested.get("boundscheck") is not False:
        options["boundscheck"] = True
    return options


def _always_choosing(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make what Numba's `overload` takes: a function of the same signature, which returns the implementation."""
    choose: Any = lambda *_, **__: function  # noqa: E731
    choose.__name__ = function.__name__
    choose.__signature__ = inspect.signature(function)
    return choose
