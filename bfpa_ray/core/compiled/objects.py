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


def compile_methods(kind: T, methods: Mapping[str, Any] | None = None, checks_bounds: bool = False) -> T:
    """Teach Numba a named tuple's `methods`, by default those of its class. They compile when first called.

    A field that holds text is a constant of the compiled code. With `checks_bounds`, an index out of range raises
    IndexError, except in a method that is decorated with `boundscheck=False`.
    """
    # A type of its own, so that these names mean nothing to other tuples.
    numba_type: Any = type(f"{kind.__name__}Type", (types.NamedTuple,), {})
    register_model(numba_type)(models.TupleModel)
    unbox(numba_type)(unbox_tuple)
    box(numba_type)(box_namedtuple)

    @typeof_impl.register(kind)
    def _type_of(value: Any, _context: Any) -> Any:
        return numba_type([types.literal(one) if isinstance(one, str) else numba.typeof(one) for one in value], kind)

    for name, member in (vars(kind) if methods is None else methods).items():
        function = member.fget if isinstance(member, property) else getattr(member, "py_func", member)
        if inspect.isfunction(function) and not name.startswith("__"):
            given = getattr(member, "targetoptions", {})
            options = {"forceinline": True} | {key: given[key] for key in _HONOURED_OPTIONS if given.get(key)}
            if checks_bounds and given.get("boundscheck") is not False:
                options["boundscheck"] = True
            overload = overload_attribute if isinstance(member, property) else overload_method
            overload(numba_type, name, strict=False, jit_options=options)(_returning(function))
    return kind


def _returning(function: Callable[..., Any]) -> Callable[..., Any]:
    choose: Any = lambda *_, **__: function  # noqa: E731
    choose.__name__ = function.__name__
    choose.__signature__ = inspect.signature(function)
    return choose
