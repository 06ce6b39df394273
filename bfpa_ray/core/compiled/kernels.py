"""How kernels are compiled, and chosen by type."""

import gc
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, TypeVar

import numba
from numba.extending import overload, register_jitable

from bfpa_ray.core.compiled.cache import enable_caching, taking_turns
from bfpa_ray.core.compiled.internals import CAN_SKIP_MACHINE_CODE
from bfpa_ray.errors import InputError

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the search exists only as compiled code. Unset it. To debug an objective or an "
        "algorithm of your own, leave out its @numba.njit."
    )

if CAN_SKIP_MACHINE_CODE:
    from bfpa_ray.core.compiled.helpers import HelperCompiler, helper
else:
    helper = numba.njit

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing. That lets them go without reference counts, which cost more than an offspring.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_OVERLOAD_OPTIONS = (
    {"forceinline": True} | _OPTIONS | ({"pipeline_class": HelperCompiler} if CAN_SKIP_MACHINE_CODE else {})
)
_ANY_ORDER = {"reassoc", "nsz", "nnan"}
_COMPILATIONS: list[float] = []


def inlined(function: F) -> F:
    """Compile a helper into its callers."""
    return helper(function, forceinline=True, **_OPTIONS)


def shared(function: F) -> F:
    """Leave a helper as plain Python, and let kernels compile it too."""
    return register_jitable(**_OVERLOAD_OPTIONS)(function)


def subroutine(function: F) -> F:
    """Compile a helper that is too large, or too rarely called, to be forced into its callers."""
    return helper(function, **_OPTIONS)


def vectorised(function: F) -> F:
    """Compile a helper whose sums may be reordered. Only for rounded numbers, whose sums are exact."""
    return helper(function, fastmath=_ANY_ORDER, **_OPTIONS)


class Kernel(Generic[F]):
    """An entry point from Python, compiled once on each machine."""

    def __init__(self, function: F, **options: Any) -> None:
        dispatcher: Any = numba.njit(**({"nogil": True} | _OPTIONS | options))(function)
        enable_caching(dispatcher)
        self.call: F = dispatcher
        self._ready: set[tuple[type, ...]] = set()

    def ready_for(self, *arguments: object) -> F:
        """Return the function, compiled for such arguments, so that no clock is running while it compiles."""
        kinds = tuple(map(type, arguments))
        if kinds not in self._ready:
            dispatcher: Any = self.call
            started = time.monotonic()
            misses = dispatcher.stats.cache_misses.total()
            with taking_turns(dispatcher.py_func.__qualname__), without_collection():
                locked = time.monotonic()
                dispatcher.compile(tuple(map(numba.typeof, arguments)))
            has_compiled = dispatcher.stats.cache_misses.total() > misses
            _COMPILATIONS.append((time.monotonic() if has_compiled else locked) - started)
            self._ready.add(kinds)
        return self.call

    def __call__(self, *arguments: object) -> Any:
        return self.ready_for(*arguments)(*arguments)


@contextmanager
def without_collection() -> Iterator[None]:
    """Switch the garbage collector off for a block.

    The compiler makes millions of objects, which the garbage collector would walk again and again.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def seconds_compiling() -> float:
    """Sum up the time spent compiling, or waiting for another process to. Loading from the cache does not count."""
    return sum(_COMPILATIONS)


def callable_anywhere(function: F) -> F:
    """Compile a small helper into its compiled callers, and once for Python's, which keep the interpreter lock."""
    return Kernel(function, forceinline=True, nogil=False).call


_VARIANTS: dict[tuple[str, type], Any] = {}


def generic(default: F) -> F:
    """Declare a function whose variants are chosen at compile time, by the class of a named tuple."""
    fallback = inlined(default)

    def dispatch(first: Any, *rest: Any) -> Any:
        raise NotImplementedError(f"{default.__name__} exists only in compiled code")

    @overload(dispatch, jit_options=_OVERLOAD_OPTIONS)
    def choose(first, *rest):  # type: ignore[no-untyped-def]
        chosen = _VARIANTS.get((default.__name__, first.instance_class), fallback)
        return lambda first, *rest: chosen(first, *rest)

    dispatch.__name__ = default.__name__
    return dispatch  # type: ignore[return-value]


def variant(function: Callable[..., Any], kind: type) -> Callable[[F], F]:
    """Make the decorated function what the generic `function` does for a `kind`."""

    def register(implementation: F) -> F:
        _VARIANTS[function.__name__, kind] = inlined(implementation)
        return _VARIANTS[function.__name__, kind]

    return register
